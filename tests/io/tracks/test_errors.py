"""How accurate each fix is: in which unit, whether it is known, and by which sensor."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import rayleigh

import jaxtrack
from jaxtrack.data import ERROR_KINDS
from tests.io.reading import heard, saved, walk


def sds(tracks):
    return np.sqrt(tracks[0].error[:, 0, 0])


@pytest.mark.parametrize(
    ("name", "metres"),
    [
        ("Error radius (km)", 1500),
        ("error_km", 1500),
        ("Accuracy [ft]", 0.4572),
        ("accuracyMeters", 1.5),
        ("GPS horizontal error (cm)", 0.015),
        ("sd in nautical miles", 2778),
    ],
)
def test_the_unit_in_a_header(name, metres):
    assert_allclose(sds(heard(walk(0).assign(**{name: 1.5}))[0]), metres)


def test_ellipses_and_planes_have_units_too():
    axes = {"Semi-major axis (km)": 2.0, "Semi-minor axis (m)": 200, "Orientation (rad)": np.pi / 2}
    error = heard(walk(0).assign(**axes))[0][0].error[0]
    assert_allclose(error, np.diag([2000**2, 200**2]) / 2, atol=1e-6)
    plane = pd.DataFrame({"t": [0, 1], "x (km)": 1.0, "y (km)": 2.0, "sd (m)": 500})
    assert_allclose(sds(heard(plane)[0]), 0.5)
    assert_allclose(sds(heard(plane, length_unit="km")[0]), 500)
    tracks, notes = heard(walk(0).assign(**{"accuracy (deg)": 0.01}))
    assert tracks[0].error is None and "not a length" in notes


def test_an_accuracy_of_zero_or_less_is_unknown():
    tracks, notes = heard(walk(0, 3).assign(accuracy=[20, 0, -1], hdop=[1, -1, 0]))
    assert tracks[0].has_error.tolist() == [True, False, False] and "in 2 rows" in notes
    assert np.isnan(tracks[0].hdop[1:]).all()


def test_a_wild_fix_of_zero_accuracy_does_not_pull_the_path():
    rng = np.random.default_rng(0)
    truth = np.outer(np.arange(100), [55.0, 30.0])
    seen = truth + rng.normal(0, 20, truth.shape)
    seen[40, 1] += 5000
    frame = pd.DataFrame({"time": 60 * np.arange(100), "x": seen[:, 0], "y": seen[:, 1]})
    (path,) = jaxtrack.smooth(frame.assign(accuracy=np.where(frame.index == 40, 0, 20)))
    assert abs(path.position[40, 1] - truth[40, 1]) < 100 and path.sd[40].min() > 1


def test_each_row_follows_its_own_sensor(tmp_path):
    text = (
        "timestamp,location-long,location-lat,argos:lc,argos:error-radius,"
        "eobs:horizontal-accuracy-estimate,sensor-type\n"
        "2020-01-01 00:00,10.2,50.1,B,,,argos-doppler-shift\n"
        "2020-01-01 00:00,10,50,,,,gps\n"
        "2020-01-01 01:00,10.01,50,Z,9000,,gps\n"
        "2020-01-01 02:00,10.02,50,2,,7,argos-doppler-shift\n"
        "2020-01-01 03:00,10.03,50,1,800,,argos-doppler-shift\n"
        "2020-01-01 04:00,10.04,50,,,7,gps\n"
    )
    tracks, _ = heard(saved(tmp_path, text))
    assert tracks[0].position[:2, 0].tolist() == [10, 10.01]
    assert_allclose(sds(tracks), [50, 50, 500, 800, 7])
    assert [ERROR_KINDS[kind] for kind in tracks[0].error_kind[:3]] == ["gps", "gps", "2"]


def test_an_argos_fix_of_no_class_is_not_trusted_like_gps():
    frame = walk(0, 2).assign(**{"sensor-type": ["gps", "argos-doppler-shift"]})
    assert_allclose(sds(heard(frame)[0]), [50, 8000])


def test_a_fix_with_an_hdop_beats_an_argos_class():
    frame = pd.DataFrame({"t": 0, "lon": [1, 2], "lat": 5, "lc": ["3", ""], "hdop": [None, 2]})
    assert heard(frame)[0][0].position[0, 0] == 2


@pytest.mark.parametrize(
    ("name", "options", "level"),
    [
        ("accuracy (68%)", {}, 0.68),
        ("Horizontal error (95%, m)", {}, 0.95),
        ("CEP", {}, 0.5),
        ("cep95", {}, 0.95),
        ("2DRMS (m)", {}, 1 - np.exp(-4)),
        ("accuracy", {"error_level": 0.9}, 0.9),
    ],
)
def test_a_radius_holds_its_share_of_the_errors(name, options, level):
    tracks, _ = heard(walk(0).assign(**{name: 30}), **options)
    assert_allclose(rayleigh(scale=sds(tracks)).cdf(30), level)
    assert "radius" in tracks.columns["sd"].unit


def test_androids_accuracy_is_a_68_percent_radius(tmp_path):
    record = {
        "latitudeE7": 481e6,
        "longitudeE7": 115e6,
        "accuracy": 30,
        "timestampMs": "1682935200000",
    }
    google = saved(tmp_path, json.dumps({"locations": [record]}))
    for source in (google, walk(0).assign(accuracy=30, provider="gps")):
        assert_allclose(sds(heard(source)[0]), 19.9, atol=0.05)


def test_fastloc_errors_follow_the_satellites_that_were_used():
    frame = walk(0, 5).assign(Satellites=[5, 11, 12, 8, 6], **{"Bad Sats": [None, 0, 0, 0, 1]})
    assert_allclose(sds(heard(frame.assign(Residual=3.0))[0]), [70, 10, 10, np.sqrt(700), 70])
    assert heard(frame)[0][0].error is None  # an ordinary receiver is better than that
    assert heard(frame, columns={"satellites": "Satellites"})[0][0].has_error.all()


def test_errors_of_positions_from_daylight_are_degrees():
    frame = walk(0, lon=70, lat=-51.259).assign(**{"x.sd": 0.3, "y.sd": 1.0})
    frame["lon"] += np.arange(24) % 2
    with pytest.raises(jaxtrack.InputError, match="could be degrees or metres; set --error-unit"):
        heard(frame)
    for tracks, _ in (
        heard(frame.assign(lc="GL")),
        heard(frame, error_unit="degrees"),
        heard(frame.rename(columns={"x.sd": "lon sd (deg)", "y.sd": "lat sd (deg)"})),
    ):
        assert_allclose(np.sqrt(np.diag(tracks[0].error[0])), [21e3, 111e3], rtol=0.01)
    assert_allclose(sds(heard(frame, error_unit="m")[0]), 0.3)
    tracks, notes = heard(walk(0, 2).assign(lc=["GL", "2"]))
    assert_allclose(sds(tracks), [111e3, 500], rtol=0.01)
    assert "1 fix of class GL" in notes


def test_a_code_in_place_of_an_error_is_named():
    assert "'hdop' is 9999 in 1 row" in heard(walk(0, 3).assign(hdop=[1, 2, 9999]))[1]
