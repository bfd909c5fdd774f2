"""Holidays, weekends, seasons, months, and counts that are small or wild."""

import holidays
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import jaxtrack
from jaxtrack import InputError, ReadOptions
from jaxtrack.factor._calendar import weekend_of
from jaxtrack.factor.dynamic._design import covered, date_keys, named_by_date
from jaxtrack.io import read_holidays

from .towns import QUICK, SIZES, counted, means


def town(rate, index):
    return pd.DataFrame(np.outer(rate, SIZES), index.rename("time"), list("abcd"))


def at(result, time, site="a"):
    return result.to_frame().set_index(["time", "site"]).loc[(pd.Timestamp(time), site)]


@pytest.fixture(scope="module")
def years():
    """Great holidays have a fifth of a day's count, and small ones nine tenths."""
    days = pd.date_range("2012-01-01", "2015-11-30")
    names = days.map(holidays.US(years=range(2012, 2016)).get).fillna("")
    rate = np.where(days.day_of_week > 4, 300.0, 1000.0)
    rate = np.where(
        names.str.contains("King|Washington|Columbus|Veterans"),
        0.9 * rate,
        np.where(names != "", 200, rate),
    )
    rate[np.flatnonzero(names.str.contains("Thanksgiving")) + 1] *= 0.5
    return counted(town(rate, days), 0.02)


def test_each_holiday_has_its_own_effect_and_so_has_the_day_after(years):
    result = jaxtrack.forecast(years, until="2015-11-08", holidays="US", **QUICK | {"days": 21})
    expected = {"2015-11-11": 900, "2015-11-25": 1000, "2015-11-26": 200, "2015-11-27": 500}
    assert_allclose(
        [at(result, day)["mean"] for day in expected], list(expected.values()), rtol=0.1
    )
    assert 150 < at(result, "2015-11-26").lower < 200 < at(result, "2015-11-26").upper < 260
    assert not result.notes[1:] and "never seen" not in "".join(result.notes)
    ratio = result.special_days().set_index("name").ratio
    assert_allclose(ratio[["Thanksgiving Day", "Columbus Day"]], [0.2, 0.9], rtol=0.08)


def test_dates_that_are_odd_every_year_are_found_with_no_list(years):
    result = jaxtrack.forecast(years, until="2015-11-20", **QUICK)
    assert_allclose(at(result, "2015-11-26")["mean"], 200, rtol=0.2)
    assert "fourth Thursday of November" in "".join(result.special_days().name)


def test_a_new_holiday_is_a_day_of_the_countrys_weekend_with_a_wide_interval():
    days = pd.date_range("2024-01-14", "2024-04-20")
    table = counted(
        town(np.select([days.day_of_week == 4, days.day_of_week == 5], [400, 200], 1000), days)
    )
    result = jaxtrack.forecast(table, holidays="IL", **QUICK)
    feast = at(result, "2024-04-23")
    assert feast["mean"] == pytest.approx(200, rel=0.15) and feast.upper > 3 * feast.lower
    assert at(result, "2024-04-21")["mean"] == pytest.approx(1000, rel=0.06)
    assert "never seen in the counts, and so forecast with a wide interval: Pesach" in result.notes
    listed = jaxtrack.forecast(table, holidays=["2024-04-23"], weekend="fri,sat", **QUICK)
    assert at(listed, "2024-04-23")["mean"] == pytest.approx(200, rel=0.15)


def test_countries_weekends_and_names(tmp_path):
    morocco, other = (read_holidays(code, ReadOptions(), [2024], 2024) for code in ("MAR", "MA"))
    assert morocco.dates.keys() == other.dates.keys() and "Throne Day" in morocco.dates
    assert (weekend_of("Sun,Sat"), weekend_of("sun, mon"), weekend_of("none")) == (
        (5, 6),
        (6, 0),
        (),
    )
    for text in ("s", "frday", ""):
        with pytest.raises(InputError, match="weekend must name its days"):
            weekend_of(text)
    (tmp_path / "days.csv").write_text(
        "Holiday,Date\nEid,2023-04-21\nEid,2024-04-10\n,2024-05-01\n"
    )
    named = read_holidays(tmp_path / "days.csv", ReadOptions(), ()).dates
    assert {name: len(dates) for name, dates in named.items()} == {"": 1, "Eid": 2}


def test_a_bare_list_is_named_by_what_recurs():
    known = holidays.country_holidays("US", "TX", range(2018, 2024), observed=False)
    wanted = {
        "Thanksgiving Day": "fourth Thursday of November",
        "Memorial Day": "last Monday of May",
        "Good Friday": "Easter -2",
        "Christmas Day": "25 December",
    }
    dates = {
        name: np.array(sorted(known.get_named(name, "exact")), "datetime64[D]") for name in wanted
    }
    found = named_by_date(np.concatenate(list(dates.values())))
    for name, description in wanted.items():
        assert_array_equal(found[description], dates[name])


@given(st.dates(pd.Timestamp("1950-01-01").date(), pd.Timestamp("2100-01-01").date()))
def test_a_days_keys_cover_it_and_no_other_day_near_it(day):
    keys = date_keys(np.datetime64(day) + np.arange(-20, 21))
    for key in keys[:, 20][keys[:, 20] >= 0]:
        assert np.flatnonzero(covered(keys, key, 1)).tolist() == [20]


def test_a_winter_peak_that_varies_in_time_and_size():
    rng, weeks = np.random.default_rng(2), pd.date_range("2001-01-01", "2007-12-31", freq="7D")
    rate = np.full(len(weeks), 0.8)
    for year in range(2001, 2009):
        days = (weeks - pd.Timestamp(year, 2, 10)).days - rng.normal(0, 10)
        rate += 80 * rng.lognormal(0, 0.4) * np.exp(-((days / 28) ** 2) / 2)
    result = jaxtrack.forecast(
        counted(town(rate, weeks)), until="2007-02-19", **QUICK | {"days": 182}
    )
    totals = result.totals("step").query("site == 'all sites'").set_index("start")
    assert totals["mean"]["2007-07-02"] == pytest.approx(0.8 * SIZES.sum(), rel=0.35)
    assert result.scores["coverage"] > 0.86 and "zeros" not in "".join(result.notes)
    # While the peak is falling, its timing is the greatest doubt.
    falling = totals.loc["2007-04-02"]
    assert falling.upper - falling.lower > 2 * 3.29 * np.sqrt(falling["mean"])


@pytest.mark.parametrize("step", ["MS", "ME"])
def test_months_have_a_season_a_trend_and_their_own_lengths(step):
    months = pd.date_range("2015-01-01", periods=108, freq=step)
    rate = (
        100
        * months.days_in_month
        * np.exp(0.4 * np.sin(months.month * np.pi / 6) + 0.004 * np.arange(108))
    )
    truth = town(rate, months)
    result = jaxtrack.forecast(counted(truth, 0.02), until="2022-12-31", **QUICK | {"days": 365})
    assert_array_equal(means(result).index, pd.date_range("2023-01-01", periods=12, freq="MS"))
    assert_allclose(means(result), truth[-12:], rtol=0.06)
    assert result.totals().end.max() == pd.Timestamp("2024-01-01") and result.plot().axes


def test_intermittent_rare_and_wild_counts():
    rng, days = np.random.default_rng(3), pd.date_range("2024-01-01", periods=84, name="time")
    table = pd.DataFrame(
        {
            "lumpy": rng.poisson(40, 84) * (rng.random(84) < 0.2),
            "rare": rng.poisson(0.15, 84),
            "shut on Sundays": rng.poisson(60, 84) * (days.day_of_week < 6),
            "glitch": rng.poisson(50, 84),
        },
        days,
    )
    clean = table.astype(float)
    table.loc["2024-03-01", "glitch"], clean.loc["2024-03-01", "glitch"] = 250_000, np.nan
    result = jaxtrack.forecast(table, **QUICK)
    by_site, notes = (
        result.to_frame().groupby("site").mean(numeric_only=True),
        "".join(result.notes),
    )
    assert_allclose(by_site["mean"], clean.mean()[by_site.index], rtol=0.15, atol=0.05)
    assert by_site.lower["lumpy"] == 0 and 38 < by_site.upper["lumpy"] < 50
    assert by_site.upper["rare"] == 1 and at(result, "2024-03-31", "shut on Sundays")["mean"] < 2
    assert "dead sensor" not in notes and "250,000 at glitch on 2024-03-01" in notes
    assert result.to_frame().equals(jaxtrack.forecast(clean, **QUICK).to_frame())
    week = result.totals("week").set_index("site")
    assert week.lower["lumpy"] == 0 and week.upper["lumpy"] > 100


def test_values_that_are_not_counts():
    rng, days = np.random.default_rng(4), pd.date_range("2024-01-01", periods=70)
    truth = town(np.where(days.day_of_week > 4, 0.01, 0.03), days)
    result = jaxtrack.forecast(
        truth * rng.lognormal(0, 0.05, truth.shape), until="2024-03-03", **QUICK
    )
    frame = result.to_frame()
    assert_allclose(means(result), truth[-7:], rtol=0.06)
    assert_allclose(((frame.upper - frame.lower) / frame["mean"]).mean(), 3.29 * 0.05, rtol=0.25)


def commuters(days_off):
    """Weekdays have rush hours, and rain makes some of them as quiet as a holiday."""
    time, rng = pd.date_range("2014-01-01", "2017-09-05", freq="3h")[:-1], np.random.default_rng(1)
    off = (time.day_of_week > 4) | time.normalize().isin(days_off)
    curves = np.array([[5, 20, 300, 150, 100, 320, 120, 30], [10, 5, 30, 110, 130, 100, 50, 20]])
    rain = np.where(rng.random(len(time) // 8) < 0.1, 0.45, 1).repeat(8)
    return counted(town(curves[off.astype(int), time.hour // 3] * rain, time), 0.05)


def test_unnamed_holidays_are_found_by_their_shape():
    named = holidays.US(years=range(2014, 2018))
    kept = [day for day, name in named.items() if name.startswith(("Labor", "Independence"))]
    result = jaxtrack.forecast(commuters(pd.to_datetime(kept)), until="2017-09-03", **QUICK)
    (note,) = [note for note in result.notes if "taken as holidays" in note]
    assert set(note.split(": ")[1].split(";")[0].split(", ")) == {
        "4 July",
        "first Monday of September",
    }
    assert_allclose(at(result, "2017-09-04 06:00")["mean"], 30, rtol=0.25)
    assert_allclose(at(result, "2017-09-05 06:00")["mean"], 300, rtol=0.25)


def test_rain_makes_no_holiday():
    result = jaxtrack.forecast(commuters([]), **QUICK)
    assert "taken as holidays" not in "".join(result.notes)
