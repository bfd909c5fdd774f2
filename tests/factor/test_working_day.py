"""The rest of today, updates, alerts, maps and sites with no sensor."""

import json

import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr
from numpy.testing import assert_allclose
from PIL import Image

import jaxtrack
from jaxtrack import InputError
from jaxtrack.factor._backtest import coverage_notes
from jaxtrack.factor.dynamic._unsensed import unsensed_bands
from jaxtrack.io import read_counts

from .towns import FLAGS, QUICK, UNTIL, counted, means, rates, ratios

LAST = "2024-03-24"


@pytest.fixture(scope="module")
def table():
    return counted(rates("3h", days=98), 0.15)


@pytest.fixture(scope="module")
def fitted(table):
    return jaxtrack.forecast(table, until=LAST, holidays="GB", **QUICK)


@pytest.fixture(scope="module")
def saved(fitted, tmp_path_factory):
    path = tmp_path_factory.mktemp("fit") / "fit.nc"
    fitted.save_fit(path)
    return path


def test_a_morning_foretells_the_rest_of_its_day(table, saved):
    morning = table.loc["2024-03-25 00:00":"2024-03-25 09:00"]
    truth = rates("3h", days=98).loc["2024-03-25"] * 0.75
    result = jaxtrack.forecast(counted(truth)[: len(morning)], update=saved, days=2)
    assert (
        means(result).index[0] == pd.Timestamp("2024-03-25 12:00") and len(means(result)) == 4 + 16
    )
    assert_allclose(means(result).loc["2024-03-25"].sum(), truth[4:].sum(), rtol=0.08)
    days = result.totals("day").query("site == 'all sites'")
    assert (
        days.start.iloc[0].hour == 12
        and days.lower.iloc[0] < truth[4:].sum().sum() < days.upper.iloc[0]
    )
    width = (days.upper - days.lower) / days["mean"]
    assert width.iloc[0] < 0.5 * width.iloc[1] and result.to_xarray().notnull().all()["mean"]
    refit = jaxtrack.forecast(table, until="2024-03-25 09:00", **QUICK)
    assert refit.summary()["today_from"] == "12:00" and refit.scores["coverage"] > 0.75


def test_a_week_of_updates_is_like_a_refit(table, fitted, saved, tmp_path):
    same = jaxtrack.forecast(table.loc[LAST], update=saved, days=7)
    assert_allclose(means(same), means(fitted), rtol=0.03)
    risen, path = table.copy(), saved
    risen.loc["2024-03-25":, "a"] = (1.5 * risen.loc["2024-03-25":, "a"]).round()
    for day in pd.date_range("2024-03-25", periods=7).strftime("%F"):
        result = jaxtrack.forecast(risen.loc[day], update=path, days=7)
        result.save_fit(path := tmp_path / "fit.nc")
    refit = jaxtrack.forecast(risen, until="2024-03-31", holidays="GB", **QUICK)
    assert_allclose(means(result).sum(), means(refit).sum(), rtol=0.05)
    assert means(result).sum()["a"] > 1.35 * means(fitted).sum()["a"]


def test_a_saved_fit_is_netcdf_and_is_refused_when_it_does_not_suit(table, saved, tmp_path):
    stored = xr.load_dataset(saved)
    assert stored.fit_version == 1 and stored.counts.dims == ("time", "site", "slot")
    stored.assign_attrs(fit_version=2).to_netcdf(tmp_path / "newer.nc")
    stored.assign(counts=stored.counts + 1).to_netcdf(tmp_path / "edited.nc")
    (tmp_path / "cut.nc").write_bytes(saved.read_bytes()[:5000])
    new = table.loc["2024-03-25":]
    cases = {
        "upgrade jaxtrack": (new, {"update": tmp_path / "newer.nc"}),
        "changed after it was written": (new, {"update": tmp_path / "edited.nc"}),
        "not a whole fit": (new, {"update": tmp_path / "cut.nc"}),
        "not on the steps": (new.resample("D").sum(), {}),
        "none of the saved fit's sites": (new.add_prefix("x"), {}),
        "other holidays": (new, {"holidays": "JP"}),
        "knows the holidays up to": (new, {"days": 2000}),
        "cannot be updated": (new, {"model": "adaptive"}),
    }
    for message, (counts, choices) in cases.items():
        with pytest.raises(InputError, match=message):
            jaxtrack.forecast(counts, **{"update": saved} | choices)


def test_quiet_counts_raise_alerts_at_the_stated_rate(fitted):
    for rate in (0.05, 0.2):
        alerts = fitted.alerts(rate)
        # The weather is one draw a day, so the 70 days judged set the doubt.
        assert len(alerts) / alerts.attrs["checks"] == pytest.approx(
            rate, abs=2 * np.sqrt(rate / 70)
        )
    assert ((alerts["count"] <= alerts.lower) | (alerts["count"] >= alerts.upper)).mean() > 0.97


def test_alerts_name_the_hour_the_site_and_the_city(table, saved):
    new = counted(rates("3h", days=98).loc["2024-03-25":"2024-03-27"])
    new.loc["2024-03-25 15:00", "b"] *= 3
    new.loc["2024-03-27"] = (0.4 * new.loc["2024-03-27"]).round()
    alerts = (
        jaxtrack.forecast(new, update=saved, days=1).alerts(0.001).query("time >= '2024-03-25'")
    )
    found = set(
        zip(alerts.time.astype(str), alerts.site, alerts.every, alerts.direction, strict=True)
    )
    assert ("2024-03-25 15:00:00", "b", "step", "high") in found
    assert ("2024-03-27 00:00:00", "all sites", "day", "low") in found
    assert not (alerts.time.dt.day == 26).any()


def test_a_thin_outbreak_shows_in_the_sum_of_the_sites():
    rng, weeks = (
        np.random.default_rng(0),
        pd.date_range("2022-01-03", periods=90, freq="7D", name="time"),
    )
    table = pd.DataFrame(rng.poisson(0.3, (90, 6)), weeks, list("abcdef"))
    table.iloc[-1] = [2, 1, 2, 2, 1, 2]
    alerts = jaxtrack.forecast(table, **QUICK).alerts()
    assert alerts[alerts.time == weeks[-1]].site.tolist() == ["all sites"]


def test_the_denoised_history_is_nearer_the_rates_than_the_counts_are():
    rate = rates(days=84) / 20
    table = counted(rate)
    table.loc["2024-02-05":"2024-02-06", "a"] = np.nan
    history = jaxtrack.forecast(table, level=0.95, **QUICK).denoised()
    mean, count = (history.pivot(index="time", columns="site", values=v) for v in ("mean", "count"))
    assert count.equals(
        table.rename_axis(columns="site").set_axis(count.index)
    ) and mean.notna().all(axis=None)
    assert ((mean - rate) ** 2).mean(axis=None) < 0.15 * ((count - rate) ** 2).mean(axis=None)


def test_the_level_sets_the_interval(table, saved):
    frames = [
        jaxtrack.forecast(table.loc[LAST], update=saved, days=3, level=p).to_frame()
        for p in (0.5, 0.9)
    ]
    narrow, wide = (frame.upper - frame.lower for frame in frames)
    assert (narrow.sum() / wide.sum()) == pytest.approx(0.674 / 1.645, rel=0.15)
    with pytest.raises(InputError, match="level must be a share"):
        jaxtrack.forecast(table, level=95)


def test_regressors_that_differ_by_site_and_by_hour():
    rate, rng = rates(), np.random.default_rng(1)
    offer = pd.DataFrame(rng.random(rate.shape) < 0.3, rate.index, rate.columns, float)
    rate = rate * np.exp(0.5 * offer)
    given = (
        offer.rename_axis(columns="site")
        .stack()
        .rename("offer")
        .reset_index()
        .assign(wind=lambda t: rng.random(len(t)))
    )
    result = jaxtrack.forecast(counted(rate, 0.03), until=UNTIL, regressors=given, **QUICK)
    assert_allclose(result.regressors, [[0.5, 0]] * 4, atol=0.1)
    assert np.abs(np.log(means(result) / rate["2024-02-12":])).mean(axis=None) < 0.05
    with pytest.raises(InputError, match="no rows for the site 'd'"):
        jaxtrack.forecast(counted(rate), until=UNTIL, regressors=given[given.site != "d"], **QUICK)


def test_sites_with_no_sensor_have_honest_intervals_and_follow_their_neighbours():
    rng, inside, errors = np.random.default_rng(0), [], []
    for _ in range(12):
        xy = rng.random((60, 2))
        near = np.exp(-np.linalg.norm(xy[:, None] - xy, axis=2) / 0.4)
        logs = 5 + rng.multivariate_normal(np.zeros(60), 0.9 * near + 0.1 * np.eye(60))
        bands = np.broadcast_to(np.exp(logs)[:, None], (3, 1, 60, 1))
        mean, lower, upper = unsensed_bands(bands[:, :, :40], xy[:40], xy[40:], 0.9)[:, 0, :, 0]
        inside.append((lower < np.exp(logs[40:])) & (np.exp(logs[40:]) < upper))
        errors.append([np.std(np.log(mean) - logs[40:]), np.std(logs[40:])])
    assert 0.85 < np.mean(inside) < 0.95 and np.divide(*np.mean(errors, axis=0)) < 0.85


@pytest.mark.parametrize("polygons", [False, True])
def test_the_commands_further_files(cli, polygons):
    rate = rates().assign(e=lambda t: t.a)
    counted(rate, 0.05).to_csv("counts.csv")
    places = pd.DataFrame(
        {
            "site": list("abcdez"),
            "lon": 174.7 + np.arange(6) % 3 / 50,
            "lat": -36.8 - np.arange(6) // 3 / 50,
        }
    )
    sites = "areas.geojson" if polygons else "sites.csv"
    places.to_csv("sites.csv", index=False)
    features = [
        {
            "type": "Feature",
            "properties": {"name": site},
            "geometry": shapely.box(x, y, x + 0.02, y + 0.02).__geo_interface__,
        }
        for site, x, y in places.itertuples(index=False)
    ]
    with open("areas.geojson", "w") as file:  # noqa: PTH123
        json.dump({"type": "FeatureCollection", "features": features}, file)
    command = "forecast", "counts.csv", "--out", "f.csv", "--sites", sites
    more = "--alerts a.csv --denoised d.csv --special-days s.csv --save-fit fit.nc --totals t.csv --map m.gif"
    code, facts, err = cli(*command, *more.split(), "--until", UNTIL, "--level", 0.8, *FLAGS)
    assert (
        code == 0
        and facts["level"] == 0.8
        and facts["alerts"]["number"] == len(pd.read_csv("a.csv"))
    )
    assert "are in no total: z" in err and "z" not in set(pd.read_csv("t.csv").site)
    frame = pd.read_csv("f.csv").groupby("site").mean(numeric_only=True)
    assert frame.lower["z"] < frame["mean"].min() and frame.upper["z"] > frame["mean"].median()
    with Image.open("m.gif") as animation:
        assert animation.n_frames == 4

    again = "--update", "fit.nc", "--save-fit", "fit.nc", "--days", 1
    assert cli(*command, *again, "--map", "m.geojson")[0] == 0
    with open("m.geojson") as file:  # noqa: PTH123
        written = json.load(file)["features"]
    assert len(written) == 24 and written[0]["geometry"]["type"] == (
        "Polygon" if polygons else "Point"
    )
    assert_allclose(
        shapely.centroid(shapely.geometry.shape(written[0]["geometry"])).x, 174.7, atol=0.011
    )
    assert [each["properties"]["sensor"] for each in written[:6]] == [True] * 5 + [False]
    code, _, err = cli("forecast", "counts.csv", "--out", "f.csv", "--map", "m.png")
    assert code == 2 and "give --sites" in err


def test_a_backtest_scores_each_site_and_warns_of_poor_coverage():
    rate = rates()
    rate.loc["2024-02-12":, "c"] *= 2
    with pytest.warns(jaxtrack.JaxtrackWarning, match="too few of the counts at c"):
        result = jaxtrack.backtest(counted(rate, 0.03), origins=1, **QUICK)
    sites = result.by_site().query("method == 'dynamic'").set_index("site")
    assert_allclose(sites.bias, [0, 0, -0.5, 0], atol=0.06)
    assert sites.srmse.mean() == pytest.approx(result.to_frame().srmse[0])
    fair = pd.DataFrame({"site": ["a", "b"], "coverage": [0.86, 0.8]})
    assert (
        coverage_notes(fair, fair, 0.9, 7) == []
        and "only 83%" in coverage_notes(fair, fair, 0.9, 90)[0]
    )


def test_the_factors_mean_the_same_whatever_the_seed(table, fitted):
    other = jaxtrack.forecast(table, until=LAST, holidays="GB", seed=1, **QUICK)
    assert other.factor_table().equals(fitted.factor_table())
    assert_allclose(other.loadings, fitted.loadings, atol=0.1)
    assert_allclose(
        ratios(other, rates("3h", days=98))[:], ratios(fitted, rates("3h", days=98)), rtol=0.03
    )


def test_an_unfinished_last_step_is_left_out_and_an_event_widens_the_interval(saved):
    morning = counted(rates("3h", days=98).loc["2024-03-25"])[:4]
    cut, event = morning.copy(), morning.copy()
    cut.iloc[-1] //= 6
    event.iloc[-2:, 0] *= 5
    short, unfinished, whole, busy = (
        jaxtrack.forecast(each, update=saved, days=1) for each in (morning[:3], cut, morning, event)
    )
    assert "from 09:00, are so low that they look unfinished" in unfinished.notes[0]
    assert unfinished.to_frame().equals(short.to_frame()) and "unfinished" not in "".join(
        whole.notes
    )
    usual, wide = (each.to_frame().iloc[0] for each in (whole, busy))
    assert wide.upper - wide.lower > 1.5 * (usual.upper - usual.lower)


def test_months_that_are_written_without_a_day(tmp_path):
    (tmp_path / "m.csv").write_text(
        "month,zoo\n" + "".join(f"2015-{m:02},{m}\n" for m in range(1, 13))
    )
    counts = read_counts(tmp_path / "m.csv", jaxtrack.ReadOptions(), (), signed=False)
    assert (
        counts.monthly
        and counts.sites == ("zoo",)
        and counts.values.ravel().tolist() == list(range(1, 13))
    )
