"""The default model on the counts that people have."""

import arviz
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jaxtrack
from jaxtrack import InputError, ReadOptions
from jaxtrack.factor import Backtest, ForecastOptions
from jaxtrack.inference import mcmc

from .towns import FLAGS, QUICK, UNTIL, counted, means, rates, ratios


@pytest.fixture(scope="module")
def fitted():
    return jaxtrack.forecast(counted(rates(), 0.1), until=UNTIL, **QUICK | {"draws": 100})


def test_it_is_the_default_and_its_far_apart_chains_agree(fitted):
    assert fitted.model == "dynamic" and fitted.converged and len(fitted.factors) == 1
    assert_allclose(ratios(fitted, rates()), 1, atol=0.06)
    assert 0.8 < fitted.scores["coverage"] <= 1
    assert arviz.ess(fitted.posterior()).log_variances.dims == ("site", "component")
    assert fitted.plot().axes


def test_totals_allow_for_what_sites_share(fitted):
    totals = fitted.totals(["step", "day", "forecast"]).set_index(["every", "site"]).sort_index()
    frame, width = fitted.to_frame().set_index("site"), totals.upper - totals.lower
    assert_allclose(totals.loc["step", "a"]["mean"], frame.loc["a", "mean"])
    # The table's intervals are computed, and the totals' are drawn.
    for end in ("lower", "upper"):
        assert_allclose(totals.loc["step", "d"][end], frame.loc["d", end], rtol=0.05)
    assert_allclose(totals.loc["forecast", "all sites"]["mean"], frame["mean"].sum())
    # The weather moves a day's total by a tenth, and independent sites would give half of that.
    relative = width["day", "all sites"] / totals["mean"]["day", "all sites"] / 3.29
    assert 0.08 < relative.mean() < 0.14
    assert width["forecast", "all sites"].item() < 0.7 * width["day", "all sites"].sum()
    pair = fitted.totals("week", {"pair": ["a", "b"]})
    assert_allclose(pair["mean"], frame.loc[["a", "b"], "mean"].sum())
    assert (pair.end - pair.start).item() == pd.Timedelta("7D")
    with pytest.raises(InputError, match="'z', which is no site"):
        fitted.totals(groups={"pair": ["a", "z"]})


def test_an_event_is_discounted_and_a_lasting_shift_is_followed():
    rate = rates()
    rate.loc["2024-02-01":, "b"] *= 1.5
    table = counted(rate, 0.03)
    table.loc["2024-02-10", "a"] *= 6
    table.loc["2024-02-07", ["c", "d"]] //= 5
    assert_allclose(ratios(jaxtrack.forecast(table, until=UNTIL, **QUICK), rate), 1, atol=0.1)


def test_a_site_that_lost_most_of_its_traffic_starts_afresh():
    rate = rates()
    rate.loc["2024-02-02":, "d"] /= 12
    result = jaxtrack.forecast(counted(rate, 0.03), until=UNTIL, **QUICK)
    assert_allclose(ratios(result, rate), 1, atol=0.1)
    assert "earlier counts were left out: d (from 2024-02-02)" in "".join(result.notes)


def test_a_site_that_now_counts_a_trickle_is_not_taken_for_dead():
    rate = rates()
    rate.loc["2024-02-02":, "d"] *= np.tile([0, 0, 0.03, 0], 17)
    result = jaxtrack.forecast(counted(rate, 0.03), until=UNTIL, **QUICK)
    assert_allclose(ratios(result, rate), 1, atol=0.25)
    notes = "".join(result.notes)
    assert "left out: d (from 2024-02-02)" in notes and "dead sensor" not in notes


def test_the_command_with_dead_closed_and_late_sites(cli):
    table = counted(rates(), 0.03).assign(closed=lambda t: t.a, never=np.nan)
    table.loc["2024-02-07":UNTIL, "a"] = table.loc["2024-01-18":, "closed"] = 0
    table.loc[:"2024-02-01", "b"], table.loc[:"2024-01-28", "c"] = np.nan, 0
    table.iloc[::9, 3] = np.nan
    table.to_csv("counts.csv")
    outputs = "--out", "f.csv", "--totals", "t.csv"
    code, facts, err = cli("forecast", "counts.csv", "--until", UNTIL, *outputs, *FLAGS)
    assert code == 0 and facts["files"] == ["f.csv", "t.csv"]
    assert "taken as missing: a (in 5 days from 2024-02-07), c (in 28 days" in err
    assert "forecast to go on: closed" in err and "no forecast, for: never" in err
    sums = pd.read_csv("t.csv").query("every == 'forecast'").set_index("site")["mean"]
    assert_allclose(sums[list("abcd")], rates()["2024-02-12":].sum(), rtol=0.1)
    assert sums["closed"] == 0 and "never" not in sums
    code, _, err = cli("forecast", "counts.csv", "--model", "seasonal", *outputs)
    assert code == 2 and "only the adaptive model" in err


def test_rows_left_out_for_zeros(cli):
    rate = rates() * 0 + np.resize([0.05, 4, 6, 3], 196)[:, None]
    long = counted(rate).rename_axis(columns="site").stack().rename("count")
    long[long > 0].to_csv("counts.csv")
    command = "forecast", "counts.csv", "--until", UNTIL, "--out", "f.csv", *FLAGS
    assert "--absent zero" in cli(*command)[2]
    code, _, err = cli(*command, "--absent", "zero")
    by_hour = pd.read_csv("f.csv", parse_dates=["time"]).set_index("time").groupby(lambda t: t.hour)
    assert code == 0 and "--absent" not in err and "dead" not in err
    assert_allclose(by_hour["mean"].mean(), [0.05, 4, 6, 3], rtol=0.15, atol=0.04)


def test_a_regressor_known_in_advance():
    rate, rng = rates(), np.random.default_rng(1)
    rain = pd.DataFrame({"rain": rng.exponential(3, 49)}, rate.index[::4])
    rate = rate.mul(np.exp(-0.08 * rain.rain.reindex(rate.index, method="ffill")), axis=0)
    result = jaxtrack.forecast(counted(rate, 0.02), until=UNTIL, regressors=rain, **QUICK)
    assert_allclose(result.regressors.rain, -0.08, atol=0.01)
    assert_allclose(means(result).sum(axis=1), rate["2024-02-12":].sum(axis=1), rtol=0.1)
    with pytest.raises(InputError, match="'rain' for all of 2024-02-17"):
        jaxtrack.forecast(counted(rate), until=UNTIL, regressors=rain[:-2], **QUICK)


def test_earlier_years_foretell_a_season_and_a_feast():
    rate = rates(start="2021-01-01", days=1200)
    rate = rate.mul(np.exp(0.8 * np.sin(2 * np.pi * (rate.index.day_of_year - 100) / 365)), axis=0)
    rate[rate.index.strftime("%m-%d") == "04-10"] *= 0.3
    result = jaxtrack.forecast(counted(rate, 0.03), until="2024-04-06", **QUICK)
    daily = means(result).sum(axis=1).resample("D").sum()
    assert_allclose(daily, rate.sum(axis=1).resample("D").sum()[daily.index], rtol=0.12)


def test_a_day_on_which_the_clocks_go_forward():
    table, paris = counted(rates(start="2024-02-15")), ReadOptions(timezone="Europe/Paris")
    result = jaxtrack.forecast(table, until="2024-03-27", options=paris, **QUICK)
    days = result.totals("day", {"a": "a"})
    assert ((days.end - days.start) / pd.Timedelta("1h")).tolist() == [24] * 3 + [23] + [24] * 3


def test_weekly_and_daily_counts_at_one_site():
    weeks = pd.date_range("2023-01-02", periods=42, freq="7D", name="date")
    table = counted(pd.DataFrame({"north": 700.0}, weeks))
    result = jaxtrack.forecast(table, warmup=10, draws=30, days=45)
    assert_array_equal(means(result).index, weeks[-1] + pd.to_timedelta(range(7, 50, 7), "D"))
    assert_allclose(means(result), 700, rtol=0.04)
    assert result.factors == () and set(result.totals().every) == {"week", "forecast"}
    with pytest.raises(InputError, match="use --model adaptive"):
        jaxtrack.forecast(table, model="seasonal")

    rate = rates("1D")[["d"]]
    result = jaxtrack.forecast(counted(rate), until=UNTIL, **QUICK)
    assert_allclose(means(result), rate["2024-02-12":], rtol=0.1)
    assert result.plot().axes


@pytest.mark.slow
def test_two_sites_counted_every_five_minutes_for_nine_days_in_single_precision():
    rate = rates("5min", days=16)[["a", "b"]] / 50
    result = jaxtrack.forecast(counted(rate, 0.03), until="2024-01-09", days=7, dtype="float32")
    assert_allclose(ratios(result, rate), 1, atol=0.08)
    assert 0.86 < result.scores["coverage"] < 0.98 and "only 9 days" in "".join(result.notes)


def test_a_checkpoint_resumes(tmp_path, fitted):
    options = QUICK | {"draws": 100, "until": UNTIL, "checkpoint": tmp_path / "run.npz"}
    for _ in range(2):
        result = jaxtrack.forecast(counted(rates(), 0.1), **options)
        assert result.model == "dynamic" and result.to_frame().equals(fitted.to_frame())


def test_a_backtest_shows_the_baselines_and_names_the_winner():
    rate = rates()
    rate.loc["2024-02-01":] *= 1.6
    result = jaxtrack.backtest(counted(rate, 0.1), origins=1, **QUICK)
    table = result.to_frame()
    weeks, fading = counted(rate, 0.1).to_numpy().reshape(7, 28, 4), 0.75 ** np.arange(6)[::-1]
    baselines = (
        weeks[5],
        weeks[:6].mean(0),
        np.median(weeks[:6], 0),
        np.average(weeks[:6], 0, fading),
    )
    errors = np.linalg.norm(baselines - weeks[6], axis=1) / np.linalg.norm(weeks[6], axis=0)
    assert_allclose(table.srmse[1:], errors.mean(axis=1))
    assert result.winner == "dynamic" and "The dynamic model won" in repr(result)
    lost = Backtest(table.assign(srmse=[0.2, 0.3, 0.15, 0.4, 0.5]), True)
    assert "A baseline won: the error of 'mean of 8 weeks' is 25.0% below" in repr(lost)


def test_options_of_the_anchored_models_are_not_ignored():
    assert ForecastOptions(kernel="matern").chosen_model == "seasonal"
    assert ForecastOptions(transform="none").chosen_model == "adaptive"
    with pytest.raises(InputError, match="no choice of kernel"):
        ForecastOptions(model="adaptive", sparse=False)
    with pytest.raises(InputError, match="takes no regressors"):
        ForecastOptions(model="paper", regressors="rain.csv")


@pytest.mark.slow
def test_the_adaptive_model_with_a_regressor_a_dead_sensor_and_another_level():
    rate, rng = rates(), np.random.default_rng(1)
    rain = pd.DataFrame({"rain": rng.exponential(3, 49)}, rate.index[::4])
    rate = rate.mul(np.exp(-0.08 * rain.rain.reindex(rate.index, method="ffill")), axis=0)
    table = counted(rate, 0.02)
    table.loc["2024-02-07":UNTIL, "a"] = 0
    choices = {"model": "adaptive", "regressors": rain, "level": 0.5, "warmup": 30, "days": 7}
    result = jaxtrack.forecast(table, until=UNTIL, **choices)
    assert_allclose(result.regressors.rain, -0.08, atol=0.01)
    assert_allclose(ratios(result, rate), 1, atol=0.1)
    assert 0.35 < result.scores["coverage"] < 0.7 and "dead sensor" in "".join(result.notes)
    assert result.plot().axes
    with pytest.raises(InputError, match="the adaptive model has no alerts"):
        result.alerts()


def test_chains_that_disagree_run_again_unless_their_length_was_given(monkeypatch):
    thins, sample = [], mcmc.sample

    def briefly(kernel, data, **options):
        thins.append(options["thin"])
        return sample(kernel, data, **options | {"warmup": 10, "draws": 30, "thin": 1})

    monkeypatch.setattr(mcmc, "sample", briefly)
    monkeypatch.setattr(mcmc.Draws, "problem", lambda *_: "the chains have not converged")
    assert not jaxtrack.forecast(counted(rates()), days=7).converged
    jaxtrack.forecast(counted(rates()), **QUICK)
    assert thins == [1, 4, 1]
