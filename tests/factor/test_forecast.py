"""The anchored models, and the files of a forecast, as a user meets them."""

import arviz
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jaxtrack
from jaxtrack import InputError, ReadOptions
from jaxtrack.io import read_counts, read_dates, read_neighbours

QUICK = {"warmup": 40, "draws": 60, "days": 7}


def city(days=42, sites=6):
    """Poisson counts, four a day, with quiet weekends and shared weather."""
    rng, time = np.random.default_rng(0), pd.date_range("2024-01-01", periods=4 * days, freq="6h")
    rate = np.tile([20, 200, 300, 80], days) * np.where(time.day_of_week > 4, 0.5, 1)
    rate = rate * np.repeat(rng.lognormal(0, 0.1, days), 4)
    counts = rng.poisson(np.outer(rate, rng.uniform(0.5, 3, sites))).astype(float)
    return pd.DataFrame(counts, pd.Index(time, name="time"), [f"00{i}" for i in range(sites)])


@pytest.mark.slow
def test_the_command_with_awkward_sites_and_days(cli):
    table = city().assign(closed=0.0, later=np.nan)
    table.loc["2024-01-20"] = -1
    table.to_csv("counts.csv")
    pd.DataFrame({"a": ["000", "001"], "b": ["001", "002"]}).to_csv("pairs.csv", index=False)
    quick = [part for name, value in QUICK.items() for part in (f"--{name}", value)]
    command = [
        "forecast",
        "counts.csv",
        "--until",
        "2024-02-04",
        "--neighbours",
        "pairs.csv",
        "--model",
        "seasonal",
        "--out",
        "f.csv",
        *quick,
    ]
    code, _, err = cli(*command)
    assert code == 2 and "line 78" in err and "set --missing" in err
    code, facts, err = cli(*command, "--missing", -1, "--plot", "f.png", "--dtype", "float32")
    assert code == 0 and "no forecast, for: later" in err and 1 <= len(facts["factors"]) <= 2
    assert facts["scores"]["srmse"] < 0.2 and facts["scores"]["coverage"] > 0.75
    result = pd.read_csv("f.csv", dtype={"site": str})
    assert list(result) == ["time", "site", "mean", "lower", "upper"] and len(result) == 7 * 4 * 7
    assert (result.lower >= 0).all() and (result.lower <= result.upper).all()
    assert not result[result.site == "closed"].upper.any()


@pytest.mark.slow
def test_the_papers_model_learns_the_day_off_and_gives_arviz_its_draws():
    choices = {"model": "paper-1", "factors": ["000"], "dtype": "float32", **QUICK}
    result = jaxtrack.forecast(city(), until="2024-02-04", **choices)
    by_day = result.to_frame().set_index("time")["mean"].resample("D").mean()
    assert_allclose(by_day.iloc[5:].mean() / by_day.iloc[:5].mean(), 0.5, atol=0.15)
    assert arviz.ess(result.posterior()).loadings.dims == ("site", "factor")
    table = jaxtrack.backtest(city(), origins=1, **choices).to_frame()
    assert table.method.tolist() == ["paper-1", "last week", "mean of 8 weeks"]
    assert table.srmse[0] == result.scores["srmse"]
    weeks = city().to_numpy().reshape(6, 28, 6)
    assert_allclose(
        table.srmse[2],
        np.mean(
            np.linalg.norm(weeks[:5].mean(0) - weeks[5], axis=0) / np.linalg.norm(weeks[5], axis=0)
        ),
    )


def read(table, **options):
    return read_counts(table, ReadOptions(**options), (), signed=False)


def test_long_and_wide_tables_agree():
    long = city().rename_axis(columns="Site").stack().rename("Value").reset_index()
    assert_array_equal(read(long.iloc[::-1]).values[:, ::-1], read(city()).values)
    with pytest.warns(jaxtrack.JaxtrackWarning, match="used once 1 row"):
        assert_array_equal(read(pd.concat([long, long.iloc[[5]]])).values, read(long).values)
    with pytest.raises(InputError, match=r"row 50.*appears twice"):
        read(pd.concat([long, long.iloc[50:60].assign(Value=12345.0)]))


@pytest.mark.parametrize(("first", "hours"), [("2023-03-25", 23), ("2023-10-28", 25)])
@pytest.mark.parametrize("naive", [True, False])
def test_days_of_23_and_25_hours(first, hours, naive):
    time = pd.date_range(first, periods=48 + hours, freq="h", tz="Europe/Paris")
    table = pd.DataFrame({"time": time.tz_localize(None) if naive else time, "a": time.hour})
    counts = read(table, timezone="Europe/Paris")
    expected = np.tile(np.arange(24.0), (3, 1))
    expected[1, 2] = np.nan if hours == 23 else 2
    assert_array_equal(counts.values[:, 0], expected)
    times, rows = counts.times(counts.dates())
    assert (times == time).all() and (rows % 24 == time.hour).all()


def test_holidays_and_neighbours_without_a_header(tmp_path):
    (tmp_path / "days.csv").write_text("25/12/2024\n01/01/2025\n")
    (tmp_path / "pairs.csv").write_text("a,b\nb,c\n")
    assert read_dates(tmp_path / "days.csv", ReadOptions(), ()).astype(str).tolist() == [
        "2024-12-25",
        "2025-01-01",
    ]
    assert np.datetime64("2022-11-01") in read_dates("AU-VIC", ReadOptions(), [2022])
    assert sorted(read_neighbours(tmp_path / "pairs.csv", "abc", ReadOptions()).tolist()) == [
        [0, 1],
        [1, 2],
    ]


@pytest.mark.parametrize(
    "title", ["", "Holidays, 2024\n\n", "Public holidays 2024\n", "Holidays\n"]
)
@pytest.mark.parametrize("day", ["2024-12-25", "25 December 2024", '"December 25, 2024"'])
def test_one_column_of_holidays_under_a_title(tmp_path, title, day):
    (tmp_path / "days.csv").write_text(f"{title}Date\n{day}\n{day.replace('25', '26')}\n")
    days = read_dates(tmp_path / "days.csv", ReadOptions(), ())
    assert days.astype(str).tolist() == ["2024-12-25", "2024-12-26"]


def test_refusals():
    cases = {
        "too few days: 6": {"until": "2024-01-06"},
        "too few days: 9": {"until": "2024-01-09", "model": "seasonal"},
        "the counts run from": {"until": "2030-01-01"},
        "no country code": {"holidays": "ZZ"},
    }
    for message, options in cases.items():
        with pytest.raises(InputError, match=message):
            jaxtrack.forecast(city(), **options)
