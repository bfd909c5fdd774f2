"""`smooth`, `compare` and the other models of `meld`, as a user meets them."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jaxtrack
from jaxtrack import InputError, Track
from jaxtrack.inference import precision
from jaxtrack.paths._melding import _pieces
from jaxtrack.paths.simulate import foraging_trip
from jaxtrack.paths.statespace import StateModel

TRIP = foraging_trip(3, hours=30, step=300, fixes=60, start=None)


def rmse(path, truth=TRIP.truth):
    return np.sqrt(np.mean((path.xy - truth.position) ** 2))


def test_the_default_model_learns_the_errors_and_beats_the_bridge():
    trip = foraging_trip(4, hours=30, step=300, fixes=60, gain_drift=0, resting=0, start=None)
    (path,), (bridge,) = (
        jaxtrack.meld(*trip[:2], gps_sd=50, **o) for o in ({}, {"model": "bridge"})
    )
    assert path.model == "calibrated" and path.converged
    assert rmse(path, trip.truth) < 0.8 * rmse(bridge, trip.truth)
    speed, heading = path.parameters.iloc[0], path.parameters.iloc[1]
    assert heading.lower < 12 < heading.upper and heading.upper - heading.lower < 15
    assert_allclose(speed.estimate, 1 / 1.25, rtol=0.1)
    assert_allclose(np.mean(((path.draw(200) - path.xy) / path.sd) ** 2), 1, atol=0.08)


@pytest.mark.slow
@pytest.mark.headline
def test_the_default_model_on_trip_1(data):
    inputs = (data / "fur_seal" / f"trip1_{name}.csv" for name in ("gps", "dr"))
    facts = jaxtrack.meld(*inputs, gps_sd=250, cv=5).cv.summary()
    assert facts["rmse"] < 665 and 0.93 <= facts["coverage"] <= 0.97 and not facts["failed_folds"]


@pytest.mark.parametrize(
    "options",
    [
        {"model": "calibrated"},
        {"model": "gou"},
        {"model": "downscale"},
        pytest.param({"model": "downscale", "processes": "auto"}, marks=pytest.mark.slow),
    ],
    ids=lambda options: "-".join(options.values()),
)
def test_each_model_beats_interpolation_and_copes_with_stillness(options):
    (path,) = jaxtrack.meld(*TRIP[:2], gps_sd=50, **options)
    assert path.converged and rmse(path) < 0.7 * rmse(jaxtrack.meld(*TRIP[:2], model="linear")[0])
    assert np.mean(np.abs(path.xy - TRIP.truth.position) < 1.96 * path.sd) > 0.85
    facts = path.summary()
    if table := facts.get("aic") or facts.get("dic"):
        assert (
            len(table["x"])
            == {"gou": 81, "downscale": 25 if "processes" in options else 1}[path.model]
        )
        assert np.isfinite(list(table["x"].values())).all()
        assert facts["chosen"]["x"] == min(table["x"], key=table["x"].get)
    if "processes" not in options:
        still = [replace(track, position=0 * track.position + 7) for track in TRIP[:2]]
        (path,) = jaxtrack.meld(*still, gps_sd=50, **options)
        assert path.converged and np.abs(path.xy - 7).max() < 1e-3 and (path.sd < 100).all()


def test_a_long_record_gives_the_fully_integrated_answer(monkeypatch):
    trip = foraging_trip(5, hours=6, step=10, fixes=20, start=None)
    (exact,) = jaxtrack.meld(*trip[:2], model="downscale", gps_sd=50)
    monkeypatch.setattr(StateModel, "_chunk", 512)
    (chunked,) = jaxtrack.meld(*trip[:2], model="downscale", gps_sd=50)
    assert 0 < np.max(np.abs(chunked.xy - exact.xy) / exact.sd) < 0.01
    assert_allclose(chunked.sd, exact.sd, rtol=0.01)


@pytest.mark.parametrize("fixes", [5, 60])
def test_a_long_calibrated_record_is_filled_in_between_knots(monkeypatch, fixes):
    trip = foraging_trip(5, hours=12, step=2, fixes=fixes, start=None)
    (quick,) = jaxtrack.meld(*trip[:2], gps_sd=50)
    monkeypatch.setattr(_pieces, "_KNOTS_THROUGHOUT", 10**6)
    monkeypatch.setattr(_pieces, "_ROWS", 2**15)
    (exact,) = jaxtrack.meld(*trip[:2], gps_sd=50)
    assert 0 < np.max(np.abs(quick.xy - exact.xy) / exact.sd) < 0.03
    assert_allclose(quick.sd, exact.sd, rtol=0.02)


def test_the_default_model_gives_no_interval_where_the_curvature_failed():
    (path,) = jaxtrack.meld(*TRIP[:2], gps_sd=50)
    assert not path.notes and np.isfinite(path.parameters.lower).all()
    steady, varying = path._fit.forms
    covariance = varying.grid.covariance.copy()
    covariance[0, 5, :] = covariance[0, :, 5] = np.nan
    broken = varying._replace(grid=varying.grid._replace(covariance=covariance))
    fit = replace(path._fit, forms=[steady, broken])
    (note,) = fit.notes()
    assert note.startswith("there is no interval for current,")
    assert [each.name for each in fit.estimates() if np.isnan(each.upper)] == ["current"]
    assert np.isfinite([each.estimate for each in fit.estimates()]).all()
    with precision("float64"):
        (fold,) = fit.model.refit(fit, [fit.track.without(np.array([9]))])
    assert fold.converged


def test_any_model_names_a_parameter_that_has_no_interval():
    (path,) = jaxtrack.meld(*TRIP[:2], model="downscale", gps_sd=50)
    east, north = path._fit.posteriors
    north = north._replace(grid=north.grid._replace(covariance=np.diag([np.nan, 1, 1])))
    assert not path.notes
    (note,) = replace(path._fit, posteriors=[east, north]).notes()
    assert note.startswith("there is no interval for lack_of_fit_y,")
    assert north.problem.starting_from(north).preconditioner is None


def swim(count=100):
    time = 60.0 * np.arange(count)
    truth = np.c_[time, 500 * np.sin(time / 900)]
    return Track(time, truth + 20 * np.random.default_rng(0).normal(size=truth.shape)), truth


def test_one_wild_fix_does_not_bend_the_path():
    track, truth = swim()
    (clean,) = jaxtrack.smooth(track)
    for size in (2e3, 1e6):
        position = track.position.copy()
        position[40, 1] += size
        (path,) = jaxtrack.smooth(replace(track, position=position))
        assert path.converged and np.abs(path.xy - clean.xy).max() < 20
        assert path.summary()["doubted_fixes"] == 1
    assert np.std(clean.xy - truth) < 0.6 * np.std(track.position - truth)
    assert_allclose(np.median(clean.velocity[:, 0]), 1, atol=0.02)


def test_prediction_at_any_times_and_draws():
    track, _ = swim(50)
    (path,) = jaxtrack.smooth(track, times=[-600, 30, 330, 1500.5, 4000])
    assert path.sd[0, 0] > 5 * path.sd[1, 0] < path.sd[4, 0]
    ratio = np.std(path.draw(4000), axis=0) / path.sd
    assert_allclose(np.delete(ratio, 1, axis=0), 1, rtol=0.1)
    # The filter cannot yet tell whether the first fix is an outlier, so just after it the sd is wide.
    assert ((ratio[1] > 0.8) & (ratio[1] < 1)).all()
    assert len(jaxtrack.smooth(track, every="10min")[0].time) == 5
    with pytest.raises(InputError, match="raise --max-points"):
        jaxtrack.smooth(track, every="1us")
    with pytest.raises(InputError, match="fixes are at one point"):
        jaxtrack.smooth(replace(track, position=0 * track.position))
    (still,) = jaxtrack.smooth(replace(track, position=0 * track.position), error_sd=10)
    assert np.abs(still.xy).max() < 1e-6 and np.isfinite(still.sd).all()


@pytest.mark.slow
def test_a_track_across_an_ocean_keeps_its_errors_and_speed_on_the_ground():
    lon = np.linspace(120, 240, 100)
    track = Track(
        3600.0 * np.arange(100),
        np.c_[(lon + 180) % 360 - 180, 40 + 0 * lon],
        geographic=True,
        error=np.full(100, 100.0),
    )
    (path,) = jaxtrack.smooth(track, model="ctcrw", tails=None)
    assert_allclose(path.velocity[5:-5], np.tile([103_508 / 3600, 0], (90, 1)), atol=0.05)
    assert (path.sd <= 100.1).all() and (path.sd > 50).all()


@pytest.mark.slow
@pytest.mark.headline
def test_argos_classes(cli, data):
    file = data / "telemetry/argos_classes_fur_seal.csv"
    code, facts, _ = cli(
        "smooth",
        file,
        "--every",
        "6h",
        "--cv",
        5,
        "--velocity",
        "--out",
        "p.csv",
        "--plot",
        "p.png",
    )
    assert (
        code == 0
        and facts["cv"]["rmse"] < jaxtrack.smooth(file, model="linear", cv=5).cv.summary()["rmse"]
    )
    assert list(pd.read_csv("p.csv")) == [
        "id",
        "time",
        "lon",
        "lat",
        "x",
        "y",
        "sd_x",
        "sd_y",
        "vx",
        "vy",
    ]


def test_compare(cli):
    for track, name in zip(TRIP[:2], ("gps.csv", "dr.csv"), strict=True):
        track.to_frame().to_csv(name)
    models = "linear,conventional,bridge,downscale"
    code, facts, _ = cli(
        "compare", "gps.csv", "dr.csv", "--models", models, "--out", "t.csv", "--plot", "t.png"
    )
    table = pd.read_csv("t.csv")
    assert code == 0 and table.model.iloc[-1] == "linear" and facts["best"] == table.model[0]
    alone = jaxtrack.meld(*TRIP[:2], model="bridge", cv=5).cv.summary()
    assert_allclose(facts["models"]["bridge"]["rmse"], alone["rmse"], rtol=1e-6)
    with pytest.raises(InputError, match="option of the bridge model"):
        jaxtrack.meld(*TRIP[:2], bias_order=2)
