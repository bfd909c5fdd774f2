"""No flag moves a time whose zone is known, and none moves another in silence."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import jaxtrack
from jaxtrack import InputError, ReadOptions
from jaxtrack.data import collecting
from jaxtrack.io import read_locally, read_sensors
from tests.io.reading import heard, saved, sizes, walk
from tests.io.samples import DOCUMENTS, FRAME, TABLES, TIMES, fit_file, write_tag

KNOWN = {
    name: text.encode() for name, text in (TABLES | DOCUMENTS).items() if "delimited" not in name
}
KNOWN["FIT"] = fit_file()
ZONES = st.timezone_keys(allow_prefix=False) | st.sampled_from(["auto", "+05:45", "UTC-8"])
MOVEBANK = {"time": "timestamp", "lon": "location-long", "lat": "location-lat"}


@pytest.mark.parametrize("name", KNOWN)
@settings(max_examples=4)
@given(zone=ZONES)
def test_no_timezone_moves_a_fix_of_a_known_format(tmp_path, name, zone):
    (tmp_path / "file").write_bytes(KNOWN[name])
    for timezone in (zone, "Asia/Kolkata"):
        with collecting() as notes:
            assert_array_equal(read_locally(tmp_path / "file", None, timezone)[0].time, TIMES)
        assert not notes


def test_every_makers_layout_is_among_those():
    from jaxtrack.io._tracks._formats._vendors import VENDORS

    assert {vendor.name for vendor in VENDORS if vendor.is_utc} <= KNOWN.keys()


def test_a_foxs_den_hours_are_local_and_its_diary_starts_in_utc():
    time = pd.date_range("2021-01-05", periods=48 * 8, freq="30min")
    hour = ((time - pd.Timedelta("5h")).hour + time.minute / 60).to_numpy()
    away = np.where((hour > 7) & (hour < 17), 0, 0.004 + 0.002 * ((hour - 17) % 24))
    angle = 0.7 * np.arange(len(time))
    noise = np.random.default_rng(0).normal(0, 5e-5, (2, len(time)))
    lon, lat = [[-77.6], [40.7]] + away * [np.cos(angle), np.sin(angle)] + noise
    frame = pd.DataFrame({"time": time, "lon": lon, "lat": lat}).rename(columns=MOVEBANK)
    result = jaxtrack.activity_space(frame, timezone="auto", bandwidth=50, resamples=0)
    assert result.diary.start[0] == pd.Timestamp("2021-01-05T00:00Z")
    assert result.anchors.usual_hours[0] == "07:00-17:00"


def test_a_moved_time_is_shown_before_and_after():
    for options in ({"timezone": "America/New_York"}, {"file_timezone": "America/New_York"}):
        tracks, notes = heard(FRAME, **options)
        assert_array_equal(tracks[0].time, TIMES + pd.Timedelta("4h"))
        assert "2024-03-14 10:00:00 becomes 2024-03-14T14:00:00Z" in notes
        assert "--file-timezone" in notes
    tracks, notes = heard(FRAME, timezone="America/New_York", file_timezone="UTC")
    assert_array_equal(tracks[0].time, TIMES)
    assert not notes


def test_a_makers_zone_yields_to_the_files_and_spares_other_columns():
    frame, later = FRAME.rename(columns=MOVEBANK), TIMES + pd.Timedelta("8h")
    assert_array_equal(heard(frame, file_timezone="-08:00")[0][0].time, later)
    assert_array_equal(
        heard(frame, timezone="-08:00", columns={"time": "timestamp"})[0][0].time, TIMES
    )
    for name in ("study-local-timestamp", "mine"):
        tracks, _ = heard(frame.assign(**{name: TIMES}), timezone="-08:00", columns={"time": name})
        assert_array_equal(tracks[0].time, later)


@pytest.mark.parametrize(("history", "start"), [("read_cats", "01T18"), ("read_dtag", "02T01")])
def test_a_cats_tag_starts_in_utc_beside_its_local_offset(tmp_path, history, start):
    readings = np.ones((9, 3))
    clock = {"dephist_device_datetime_start": "2020-08-01 18:00:00", "dephist_device_tzone": "-7"}
    more = [("T", readings, {"history": history})]
    path = write_tag(tmp_path / "tag.nc", readings, readings, more=more, **clock)
    for zone in (None, "Asia/Tokyo"):
        assert read_sensors(path, ReadOptions(timezone=zone)).start == np.datetime64(
            f"2020-08-{start}"
        )


@pytest.mark.parametrize(
    ("way", "rows"), [("early", slice(40, 60)), ("late", slice(40, 60)), ("early", slice(5, 60))]
)
def test_a_rollover_of_gps_weeks_is_named_and_undone(way, rows):
    frame, true = walk(0, 60), walk(0, 60).time
    frame.iloc[rows, 0] += pd.Timedelta(weeks=1024 if way == "late" else -1024)
    tracks, notes = heard(frame)
    assert_array_equal(tracks[0].time, true)
    assert f"{60 - rows.start} rows of 60" in notes and f"are 1,024 weeks {way}" in notes
    tracks, notes = heard(frame, keep_strays=True)
    assert_array_equal(tracks[0].time, frame.time.sort_values())
    assert "1,024 weeks" in notes


def test_an_albatross_tracked_again_after_twenty_years_keeps_its_dates():
    frame = pd.concat([walk(0, 300, "2000-01-01", "D"), walk(1, 300, "2019-11-01", "D")])
    assert_array_equal(heard(frame)[0][0].time, frame.time)


def test_from_and_until_take_whole_local_days():
    frame = walk(0, 24 * 9, "2021-03-24", "h").rename(columns=MOVEBANK)
    tracks, notes = heard(frame, since="2021-03-27", until="2021-03-28", timezone="Europe/Paris")
    assert tracks.summary()["start"] == "2021-03-26T23:00:00Z"
    assert len(tracks[0]) == 47 and "169 outside dates" in notes  # the clocks went forward
    cut, _ = heard(heard(frame)[0], until=pd.Timestamp("2021-03-24 05:00"))
    assert len(cut[0]) == 6 and cut.summary()["rows"] == len(frame)
    assert sizes(heard(frame.assign(timestamp=range(216)), since="10", until=19.5)[0]) == {
        "track": 10
    }


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"since": "soon"}, "--from must be such as"),
        ({"until": "03/04/2021"}, "--until must be such as"),
        ({"since": "2021-04-03", "until": "2021-04-02"}, "is not before"),
        ({"since": "2022-01-01"}, "from 2021-04-01T00:00:00Z to .* are all outside"),
        ({"until": 100}, "its times are dates"),
    ],
)
def test_dates_that_cannot_cut(options, message):
    with pytest.raises(InputError, match=message):
        heard(walk(0), **options)


def test_a_sensor_record_is_cut_and_its_move_is_told_once(tmp_path):
    lines = [f"2021-04-01 10:00:{s:02},0,0,1,1,0,0,{-9999 if s == 12 else s}" for s in range(60)]
    path = saved(tmp_path, "\n".join(["time,ax,ay,az,mx,my,mz,depth", *lines]))
    with collecting() as notes:
        record = read_sensors(path, ReadOptions(timezone="+02:00", since="2021-04-01 10:00:10"))
    assert record.start == np.datetime64("2021-04-01T08:00:10") and len(record) == 50
    assert np.interp([0, 2], *record.depth).tolist() == [10, 12]
    assert sum("--file-timezone" in note for note in notes) == 1
