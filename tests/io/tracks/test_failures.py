"""Rows that are no fixes, in each maker's spelling, and what a track carries besides its fixes."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from jaxtrack import InputError
from jaxtrack._batching._fingerprint import fingerprint
from jaxtrack.io import as_tracks
from tests.io.reading import heard, saved, walk

FAILED = np.isin(np.arange(40), [0, 1, 15, 16, 17])


def assert_five_failed(frame, **options):
    tracks, notes = heard(frame, **options)
    assert len(tracks[0]) == 35 and tracks.dropped == {"failed_fix": 5} and "5 failed fix" in notes
    assert_array_equal(tracks[0].failed, frame.time[FAILED])


@pytest.mark.parametrize(
    ("name", "good", "bad"),
    [
        ("VALID", "SPS", "No fix"),
        ("valid", True, False),
        ("Fix Status", "3D Fix", "No Sats"),
        ("FixType", "val. GPS-3D", "No Fix"),
        ("GPS Fix Attempt", "Succeeded", "Failed"),
        ("gps:fix-type", 3, 0),
        ("Navigation", "3D", "No"),
        ("Status", "A", "V"),
        ("eobs:status", "A", "D"),
        ("fix", "3d", "none"),
        ("is_valid", 1, 0),
        ("Ergebnis", "3D", "No Fix"),
        ("Satellites", 7, 0),
        ("Info", "", "GPS timeout"),
    ],
)
def test_a_status_says_that_a_fix_failed(name, good, bad):
    frame = walk(0, 40).assign(**{name: [bad if failed else good for failed in FAILED]})
    if name in (
        "Status",
        "Satellites",
    ):  # under so plain a name, the stale position must bear it out
        frame[["lon", "lat"]] = (
            frame[["lon", "lat"]].mask(pd.Series(FAILED), axis=0).ffill().fillna(0.5)
        )
    assert_five_failed(frame)
    assert len(heard(frame, columns={"status": ""})[0][0]) == 40


def test_a_failed_nest_and_a_row_number_are_no_failed_fixes():
    frame = walk(0, 40).assign(status=np.where(FAILED, "failed", "fledged"), fix=range(40))
    tracks, notes = heard(
        frame.assign(**{"breeding status": "failed", "Validated": "No", "info": "timeout"})
    )
    assert len(tracks[0]) == 40 and "--column status='status'" in notes
    assert_five_failed(frame, columns={"status": "status"})


@pytest.mark.parametrize(
    "code",
    [
        (200, 200),
        (-9999, -9999),
        (999.9999, 99.9999),
        (181, 91),
        (180, 90),
        (-1, -1),
        ("No Fix", "No Fix"),
    ],
)
def test_coordinates_that_say_so(code):
    frame = walk(0, 40).astype({"lon": object, "lat": object})
    frame.loc[FAILED, ["lon", "lat"]] = code
    assert_five_failed(frame)


@pytest.mark.parametrize("crs", [None, "EPSG:32632"])
@pytest.mark.parametrize("code", [-9999, 0])
def test_planar_coordinates_that_say_so(code, crs):
    frame = walk(0, 40).eval("x = 500000 + 1e4 * lon\ny = 5e6 + 1e4 * lat")[["time", "x", "y"]]
    frame.loc[FAILED, ["x", "y"]] = code
    assert_five_failed(frame, crs=crs)


def test_telonics_messages_dilution_and_rows_from_the_factory():
    frame = walk(0, 23).set_axis(["Acquisition Time", "GPS Longitude", "GPS Latitude"], axis=1)
    more = {
        "GPS Fix Attempt": "Succeeded",
        "GPS Horizontal Dilution": 2.5,
        "Predeployment Data": ["Yes"] * 3 + ["No"] * 20,
        "Error": [None] * 22 + ["Some message"],
    }
    tracks, _ = heard(frame.assign(**more))
    assert tracks.dropped == {"predeployment": 3} and tracks[0].hdop.tolist() == [2.5] * 20
    assert tracks[0].error is None and len(heard(walk(0).assign(Error="Low battery"))[0][0]) == 24


@pytest.mark.parametrize("gravity", [1, 9.81])
def test_accelerations_are_no_positions(gravity):
    axes = gravity * np.random.default_rng(0).normal([0, 0, 1], 0.1, (100, 3))
    frame = pd.DataFrame(axes, columns=list("XYZ")).assign(Timestamp=walk(0, 100, step="40ms").time)
    for columns in ({}, {"location-lat": None, "location-lon": None}):
        with pytest.raises(InputError, match="no positions"):
            heard(frame.assign(**columns))
    assert len(heard(frame, columns={"x": "X", "y": "Y"})[0][0]) == 100


def test_rows_of_another_sensor_are_no_failed_attempts():
    quick, slow = walk(0, 100, step="40ms"), walk(0, 4).assign(datatype=["GPS", "SENSORS"] * 2)
    quick.loc[quick.index % 25 > 0, ["lon", "lat"]] = slow.loc[1:, ["lon", "lat"]] = np.nan
    assert len(heard(quick)[0][0].failed) == 0
    assert_array_equal(heard(slow)[0][0].failed, slow.time[2:3])


def test_x_and_y_that_could_be_degrees():
    frame = walk(0).rename(columns={"lon": "x", "lat": "y"})
    assert "--crs EPSG:4326" in heard(frame)[1]
    assert not heard(frame, crs="EPSG:4326")[1] and not heard(frame, length_unit="km")[1]
    pitch = walk(0, step="s").eval("x = 1e3 * (lon - 11)\ny = 1e3 * (lat - 46)")
    assert not heard(pitch[["time", "x", "y"]])[1]


def test_other_columns_stay_with_their_fixes(tmp_path):
    text = (
        "id;time;lon;lat;depth;habitat;nest;empty;depth\n"
        "b;2020-01-02;1,5;2;7,5;wood;007;;1\n"
        "a;2020-01-03;1,5;2;-9999;;010;;2\n"
        "a;2020-01-02;;;3;moor;010;;3\n"
        "a;2020-01-01;1,5;2;2,25;bog;010;;4\n"
    )
    tracks, notes = heard(saved(tmp_path, text))
    track = pickle.loads(pickle.dumps(tracks["a"]))
    assert list(track.covariates) == ["depth", "habitat", "nest", "depth 2"]
    assert_array_equal(track.covariates["depth"], [2.25, np.nan])
    assert track.covariates["habitat"].tolist() == ["bog", None] and "'depth' is -9999" in notes
    assert track.take([1]).to_frame()[["nest", "depth 2"]].values.tolist() == [["010", 2]]
    assert fingerprint(track) == fingerprint(as_tracks(tmp_path / "file", None)["a"])
