"""`meld` as a user meets it."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import jaxtrack
from jaxtrack import InputError, Track
from jaxtrack.paths._melding import _bridge
from jaxtrack.paths.simulate import foraging_trip

TRIP = foraging_trip(1, hours=24, step=120, fixes=40)
PLANAR = foraging_trip(1, hours=24, step=120, fixes=40, start=None)


def meld(gps=TRIP.fixes, dr=TRIP.reckoned, **options):
    return jaxtrack.meld(gps, dr, **{"model": "bridge", "gps_sd": 50} | options)


@pytest.fixture
def files(tmp_path):
    TRIP.fixes.to_frame().to_csv(tmp_path / "gps.csv", index=False)
    TRIP.reckoned.to_frame().to_parquet(tmp_path / "dr.parquet")
    return "gps.csv", "dr.parquet", "--model", "bridge"


@pytest.mark.parametrize(
    ("model", "north", "east", "within"),
    [("bridge", 800, 750, 30), ("linear", 1160, 1130, 20), ("conventional", 1250, 1040, 20)],
)
def test_cross_validation_on_trip_1(cli, data, model, north, east, within):
    inputs = data / "fur_seal/trip1_gps.csv", data / "fur_seal/trip1_dr.csv"
    code, facts, _ = cli(
        "meld", *inputs, "--model", model, "--gps-sd", 250, "--cv", 5, "--out", "p.csv"
    )
    assert code == 0 and facts["converged"]
    assert_allclose([facts["cv"]["rmse_y"], facts["cv"]["rmse_x"]], [north, east], atol=within)
    if model == "bridge":
        assert all(0.93 <= facts["cv"][f"coverage_{axis}"] <= 0.99 for axis in "xy")
    table = pd.read_csv("p.csv")
    assert list(table) == ["id", "time", "lon", "lat", "x", "y", "sd_x", "sd_y"]
    assert len(table) == 1187


def test_melding_beats_interpolation_and_covers_the_truth():
    def errors(model):
        (path,) = meld(model=model)
        return path.xy - path.plane.project(TRIP.truth.position), path

    (error, path), (linear, _) = errors("bridge"), errors("linear")
    assert np.std(error) < 0.6 * np.std(linear)
    assert np.mean(np.abs(error) < 1.96 * path.sd) > 0.93
    assert errors("linear")[1].distance < path.distance


def test_baselines_by_hand():
    fixes = Track([0, 10], [[0, 0], [10, 20]])
    reckoned = Track([0, 5, 10], [[0, 0], [9, 1], [14, 0]])
    assert_allclose(meld(fixes, reckoned, model="linear")[0].xy[1], [5, 10])
    assert_allclose(meld(fixes, reckoned, model="conventional")[0].xy[1], [7, 11])
    assert_allclose(meld(fixes, reckoned, model="linear")[0].distance, np.hypot(10, 20))


@pytest.mark.unoptimised
@pytest.mark.slow
def test_units_origin_and_precision_do_not_matter():
    (metres,) = meld(PLANAR.fixes, PLANAR.reckoned)
    far = replace(PLANAR.fixes, position=PLANAR.fixes.position / 1000 + [500, 6000])
    small = replace(PLANAR.reckoned, position=PLANAR.reckoned.position / 1000 - 77)
    (km,) = meld(far, small, gps_sd=0.05)
    assert_allclose((km.xy - [500, 6000]) * 1000, metres.xy, atol=1e-3)
    assert_allclose(km.sd * 1000, metres.sd, rtol=1e-6)
    (single,) = meld(far, small, gps_sd=0.05, dtype="float32")
    assert single.converged and np.max(np.abs(single.xy - km.xy) / km.sd) < 0.02


def test_moving_a_trip_across_the_180th_meridian_changes_nothing():
    lon, lat = TRIP.fixes.position.T
    shift = 180 - lon.mean()
    (moved,) = meld(replace(TRIP.fixes, position=np.c_[(lon + shift + 180) % 360 - 180, lat]))
    (path,) = meld()
    assert np.ptp(moved.position[:, 0]) > 350
    assert_allclose(moved.xy, path.xy, atol=1e-3)
    assert_allclose(moved.sd, path.sd, atol=1e-3)


def test_known_ends_and_each_fix_with_its_own_error():
    (known,) = meld(known_ends=True)
    assert_allclose(known.sd[[0, -1]], 0, atol=1e-3)
    assert_allclose(known.position[[0, -1]], TRIP.fixes.position[[0, -1]], atol=1e-8)
    assert (meld()[0].sd[0] > 30).all()

    position, sd = PLANAR.fixes.position.copy(), np.full(40, 50.0)
    position[20] += 3000
    sd[20] = 1e6
    (doubted,) = meld(replace(PLANAR.fixes, position=position, error=sd), PLANAR.reckoned)
    assert np.abs(doubted.xy - PLANAR.truth.position).max() < 1500


def test_records_of_different_spans():
    (longer,) = meld(TRIP.fixes.take(slice(10, 30)))
    assert len(longer.time) == len(TRIP.reckoned)
    before = longer.time < longer.fixes.time[0]
    assert (np.diff(longer.sd[before, 0]) < 0).all()
    with pytest.warns(jaxtrack.JaxtrackWarning, match="outside the dead-reckoned record"):
        (shorter,) = meld(dr=TRIP.reckoned.take(slice(300)))
    assert len(shorter.fixes) + shorter.summary()["unused_fixes"] == 40


def test_prediction_in_chunks_is_the_same(monkeypatch):
    whole = meld()[0]
    monkeypatch.setattr(_bridge, "_CHUNK", 100)
    assert_allclose(meld()[0].xy, whole.xy)


def test_draws_spread_as_the_sd_says():
    (path,) = meld(PLANAR.fixes, PLANAR.reckoned)
    draws = path.draw(400, seed=1)
    assert_allclose(np.mean(((draws - path.xy) / path.sd) ** 2), 1, atol=0.05)
    assert_allclose(path.draw(2, seed=5), path.draw(2, seed=5))


def test_another_length_reuses_compiled_code(compilations):
    meld()
    compilations.clear()
    other = foraging_trip(2, hours=30, step=50, fixes=77)
    meld(other.fixes, other.reckoned, cv=5)
    assert not compilations


@pytest.mark.parametrize("gps_sd", [0, 50])
def test_an_animal_that_never_moves(gps_sd):
    still = replace(TRIP.fixes, position=np.tile([10.0, 50.0], (40, 1)))
    (path,) = meld(
        still, replace(TRIP.reckoned, position=0 * TRIP.reckoned.position), gps_sd=gps_sd
    )
    assert path.converged and path.distance < 1e-3
    assert_allclose(path.position, np.tile([10.0, 50.0], (len(path.time), 1)))
    assert (path.sd <= max(gps_sd, 0.1)).all()


def test_individuals_are_paired_by_id_and_one_bad_one_spoils_nothing():
    gps = [
        TRIP.fixes,
        replace(TRIP.fixes.take(slice(2)), id="short"),
        replace(TRIP.fixes, id="lone"),
    ]
    result = meld(gps, [replace(TRIP.reckoned, id="short"), TRIP.reckoned])
    assert_allclose(result["seal"].xy, meld()[0].xy)
    assert "too few fixes" in result.skipped["short"] and "no path" in result.skipped["lone"]


def test_clear_refusals():
    later = replace(TRIP.fixes, time=TRIP.fixes.time + np.timedelta64(9, "D"))
    cases = {
        "too few fixes: it has 3": {"gps": TRIP.fixes.take(slice(3))},
        "do not overlap in time": {"gps": later},
        "no latitude column": {"gps": TRIP.fixes.to_frame().drop(columns="lat")},
        "too few to leave out 39": {"cv": 39},
        "gps_sd must be": {"gps_sd": float("nan")},
        "model must be one of": {"model": "magic"},
    }
    for message, options in cases.items():
        with pytest.raises(InputError, match=message):
            meld(**options)


def test_every_output_format(cli, files):
    expected = meld().to_frame()
    for name in ("p.csv", "p.csv.gz", "p.parquet", "p.nc", "p.geojson"):
        assert cli("meld", *files, "--gps-sd", 50, "--out", name)[0] == 0
    for table in (pd.read_csv("p.csv"), pd.read_csv("p.csv.gz"), pd.read_parquet("p.parquet")):
        assert (pd.to_datetime(table.time) == expected.time).all()
        assert_allclose(table[expected.columns[2:]], expected.iloc[:, 2:], atol=1e-6)
    with xr.open_dataset("p.nc") as dataset:
        assert_allclose(dataset.sd_x, expected.sd_x)
        assert dataset.sd_x.units == "m" and "aeqd" in dataset.crs_of_x_y.item()
    with open("p.geojson") as file:  # noqa: PTH123
        (feature,) = json.load(file)["features"]
    assert_allclose(feature["geometry"]["coordinates"][0], expected[["lon", "lat"]])


def test_exit_codes_and_protected_files(cli, files, tmp_path, monkeypatch):
    before = (tmp_path / "gps.csv").read_bytes()
    code, facts, err = cli("meld", *files, "--out", "./gps.csv")
    assert code == 2 and "would replace an input" in err and "error" in facts
    assert (tmp_path / "gps.csv").read_bytes() == before
    assert cli("meld", "absent.csv", "dr.parquet", "--out", "p.csv")[0] == 2

    (tmp_path / "p.csv").write_text("earlier")
    monkeypatch.setattr(_bridge._BridgeFit, "converged", False)
    code, facts, err = cli("meld", *files, "--out", "p.csv")
    assert code == 1 and "did not converge" in err and facts["converged"] is False
    assert (tmp_path / "p.csv").read_text() == "earlier"
    assert (tmp_path / "unconverged-p.csv").exists()


def test_demo(cli, tmp_path):
    code, facts, _ = cli("demo")
    assert code == 0 and len(pd.read_csv("jaxtrack-demo/path.csv")) == facts["points"]
    assert (tmp_path / "jaxtrack-demo/path.png").read_bytes().startswith(b"\x89PNG")
