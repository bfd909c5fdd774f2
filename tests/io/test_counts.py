"""The same counts in the layouts that cities and forecasting libraries use."""

import zipfile
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from jaxtrack import InputError, ReadOptions
from jaxtrack.data import collecting
from jaxtrack.io import read_counts, without_total
from tests.io.reading import DAMAGE, damaged

HOURS = pd.date_range("2024-01-20", periods=24 * 50, freq="h")
VALUES = np.random.default_rng(0).poisson([50, 20, 90], (len(HOURS), 3))
SITES = pd.DataFrame(VALUES, columns=list("abc"))
WIDE = pd.concat([HOURS.to_frame(False, "time"), SITES], axis=1)
LONG = WIDE.melt("time", var_name="site")
DATED = SITES.assign(date=HOURS.date)
EXPECTED = VALUES.reshape(50, 24, 3).transpose(0, 2, 1).astype(float)


def heard(source, **options):
    with collecting() as notes:
        counts = without_total(read_counts(source, ReadOptions(**options), (), signed=False))
    return counts, "\n".join(notes)


def assert_the_counts(counts, expected=EXPECTED):
    assert counts.sites == ("a", "b", "c") and counts.first == HOURS[0]
    assert_array_equal(counts.values, expected)


LAYOUTS = {
    "unique_id, ds, y": (LONG.set_axis(["ds", "unique_id", "y"], axis=1), ""),
    "day numbers": (
        LONG.assign(time=(LONG.time - pd.Timestamp("1899-12-30")) / pd.Timedelta("1D")),
        "",
    ),
    "footer": (pd.concat([LONG, pd.DataFrame({"site": ["Source: the city"]})]), ""),
    "date and hour": (DATED.assign(hour=HOURS.hour), ""),
    "hours as spans": (DATED.assign(Time=[f"{h}:00-{h}:59" for h in HOURS.hour]), ""),
    "am and pm": (DATED.assign(Hour=HOURS.strftime("%I %p")), ""),
    "hours 1 to 24": (DATED.assign(hour=HOURS.hour + 1), "the end of its count"),
    "in parts": (
        SITES.assign(Year=HOURS.year, Month=HOURS.month, Day=HOURS.day, Hour=HOURS.hour),
        "",
    ),
    "dates by value": (WIDE.rename(columns={"time": "Zeitpunkt"}), ""),
    "calendar too": (WIDE.assign(year=2024, hour=HOURS.hour, Day=HOURS.day_name()), "'year'"),
    "weather": (WIDE.assign(weather=["rain", "dry"] * 600), "'weather': labels"),
    "one location": (WIDE.assign(Location="Bridge"), "'Location': labels"),
    "one late remark": (WIDE.assign(notes=[None] * 1199 + ["2 lanes shut"]), "'notes': labels"),
    "sites by value": (LONG.set_axis(["time", "counter", "bikes"], axis=1).assign(city="X"), ""),
    "total": (WIDE.assign(All=VALUES.sum(axis=1)), "'All' is the sum of the other sites"),
    "long total": (
        WIDE.assign(Z=VALUES.sum(axis=1)).melt("time", var_name="site"),
        "'Z' is the sum",
    ),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_a_layout(tmp_path, name):
    table, note = LAYOUTS[name]
    table.to_csv(tmp_path / "counts.csv", index=False)
    for source in (table, tmp_path / "counts.csv"):
        counts, notes = heard(source)
        assert_the_counts(counts)
        assert note in notes if note else not notes


def test_one_series_of_ds_and_y():
    counts, _ = heard(pd.DataFrame({"ds": HOURS, "y": VALUES[:, 0]}))
    assert_array_equal(counts.values, EXPECTED[:, :1])


def test_days_that_run_from_morning_to_morning():
    """As in Auckland, whose file also has a year, and a few rows under the wrong date."""
    table = SITES.assign(date=(HOURS - pd.Timedelta("6h")).date, year=2024)[6:]
    table["hour"] = [f"{h}:00-{h}:59" for h in HOURS.hour[6:]]
    table.loc[60, "date"] = table.date[84]
    counts, notes = heard(table)
    expected = EXPECTED.copy()
    expected[0, :, :6] = expected[2:4, :, 12] = np.nan
    assert_the_counts(counts, expected)
    assert (
        "from 6 through midnight" in notes and "appears twice with other counts in 1 row" in notes
    )


def test_a_file_for_each_month(tmp_path):
    (folder := tmp_path / "counts").mkdir()
    files = [folder / f"{month}.csv" for month in ("jan", "feb", "mar")]
    WIDE[HOURS <= "2024-02-01"].to_csv(files[0], index=False)  # with February's first hour
    WIDE[HOURS.month == 2][["time", "c", "a", "b"]].to_csv(files[1], index=False, sep=";")
    LONG[LONG.time.dt.month == 3].to_csv(files[2], index=False)
    (folder / "README.txt").write_text("Counts, by month.")
    with zipfile.ZipFile(tmp_path / "all.zip", "w") as archive:
        for file in folder.iterdir():
            archive.write(file, file.name)
    for source in (files, folder, str(folder / "*.csv"), tmp_path / "all.zip"):
        counts, notes = heard(source)
        order = np.argsort(counts.sites)
        assert_array_equal(counts.values[:, order], EXPECTED)
        assert "used once 3 rows" in notes
    WIDE[HOURS.month == 2].assign(a=1).to_csv(folder / "other.csv", index=False)
    with pytest.raises(InputError, match=r"line \d+ of .*\.csv.*appears twice"):
        heard(folder)


def test_a_file_for_each_site(tmp_path):
    for site in "abc":
        WIDE[["time", site]].set_axis(["time", "count"], axis=1).to_csv(tmp_path / f"{site}.csv")
    assert_the_counts(heard(tmp_path)[0])


@pytest.mark.parametrize("code", [-9999, -999, -99, 99999, 2**31 - 1])
def test_a_code_is_a_missing_count(code):
    table, expected = WIDE.copy(), EXPECTED.copy()
    table.loc[[0, 1], "c"], expected[0, 2, :2] = code, np.nan
    counts, notes = heard(table)
    assert_the_counts(counts, expected)
    assert f"{code} is taken as missing, in 2 cells of 'c'" in notes


def test_a_busy_hour_is_no_code():
    table = WIDE.assign(c=8 * WIDE.c)
    table.loc[0, "c"] = 999
    assert heard(table)[0].values[0, 2, 0] == 999


def test_a_header_in_utc_is_moved_onto_the_local_clock():
    table = WIDE.assign(time=HOURS - pd.Timedelta("9h")).rename(columns={"time": "time (UTC)"})
    assert_the_counts(heard(table, timezone="Asia/Tokyo")[0])


def test_no_header_and_a_row_of_totals(tmp_path):
    path = tmp_path / "counts.csv"
    path.write_text(WIDE.to_csv(index=False, header=False) + "Total,1,2,3\n")
    with pytest.raises(InputError, match=r"there is no header.*--header"):
        heard(path)
    with pytest.raises(InputError, match=r"line 1201.*'Total'.*--skip-unreadable"):
        heard(path, header="time,a,b,c")
    assert_the_counts(heard(path, header="time,a,b,c", skip_unreadable=True)[0])


@settings(max_examples=120)
@given(name=st.sampled_from(list(LAYOUTS)), damage=DAMAGE, skip=st.booleans())
def test_damage_gives_counts_or_a_named_cause(tmp_path, name, damage, skip):
    content = LAYOUTS[name][0][:30].to_csv(index=False).encode()
    (tmp_path / "f").write_bytes(damaged(content, damage))
    with suppress(InputError):
        assert not (heard(tmp_path / "f", skip_unreadable=skip)[0].values < 0).any()


def test_a_long_table_has_its_codes_judged_site_by_site():
    wide = WIDE.assign(c=WIDE.c * 111)
    wide.loc[5, ["a", "c"]] = 9999
    counts, notes = heard(wide.melt("time", var_name="site"))
    assert np.isnan(counts.values[0, 0, 5]) and counts.values[0, 2, 5] == 9999
    assert "9999 is taken as missing, in 1 cell" in notes


def test_months_whose_columns_differ():
    early, late = WIDE[:240].drop(columns="c"), WIDE[240:].rename(columns={"a": "A"})
    expected = EXPECTED.copy()
    expected[:10, 2] = np.nan
    counts = read_counts([early, late], ReadOptions(), (), signed=False, absent="zero")
    assert_the_counts(counts, expected)


@pytest.mark.parametrize("table", [WIDE, LONG], ids=["wide", "long"])
def test_a_clock_in_another_zone_is_moved_onto_the_local_one(table):
    in_utc = table.assign(time=table.time - pd.Timedelta("9h"))
    assert_the_counts(heard(in_utc, timezone="Asia/Tokyo", file_timezone="UTC")[0])
    in_paris = table.assign(time=table.time - pd.Timedelta("8h"))
    assert_the_counts(heard(in_paris, timezone="Asia/Tokyo", file_timezone="Europe/Paris")[0])


@pytest.mark.parametrize("names", [["a", "Station", "c"], ["Sensor", "b"], ["Location"]])
def test_a_site_may_be_named_like_a_column_of_sites(names, tmp_path):
    table = pd.DataFrame(VALUES[:, : len(names)], HOURS.rename("time"), names)
    table.to_csv(tmp_path / "wide.csv")
    for source in (tmp_path / "wide.csv", table.reset_index()):
        counts, notes = heard(source)
        assert list(counts.sites) == names and not notes
        assert_array_equal(counts.values, EXPECTED[:, : len(names)])


def test_a_stations_number_is_no_count():
    counts, _ = heard(SITES.assign(time=HOURS, station=101))
    assert list(counts.sites) == list("abc")
