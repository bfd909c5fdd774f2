"""The default path model as a researcher calls it, and its judgement of wild fixes."""

from dataclasses import replace
from functools import partial

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

from benchmarks import animals
from jaxtrack import Track, smooth
from jaxtrack.inference import Status
from jaxtrack.models import switching
from jaxtrack.models.switching._screen import _measured, screened
from jaxtrack.models.switching._wild import BLUR, FAULT, FEW, HOMING, wild_runs
from jaxtrack.paths._smoothing import SmoothOptions, prepare_smoothing
from jaxtrack.paths._smoothing._switching._inputs import fixes_of

pytestmark = pytest.mark.unoptimised
HOUR, ROWS = 3600, 160


def displaced(fixes, rows, metres=50e3):
    position = fixes.position.copy()
    position[rows, 1] += metres
    return replace(fixes, position=position)


@pytest.fixture(scope="module")
def study():
    """Three tracks, one with a wild fix and one that states its error, and their paths by the verb."""
    tracks = [animals.switching_animal(seed, n).fixes for seed, n in enumerate((150, 90, 120))]
    tracks[0], tracks[1] = displaced(tracks[0], 70), replace(tracks[1], error=np.full(90, 20.0))
    time, sd = np.full((2, 5, ROWS), np.nan)
    position = np.full((5, ROWS, 2), np.nan)
    for i, track in enumerate([*tracks, tracks[2]]):
        time[i, : len(track)], position[i, : len(track)] = track.time, track.position
    sd[1], time[3, [50, 51]] = 20, time[3, [51, 50]]  # and one out of order, and one with no fix
    at = HOUR * np.linspace(-5, 95, 77)
    return (time, position, sd), at, [smooth(track, times=at)[0] for track in tracks]


@pytest.mark.parametrize(
    ("dtype", "tolerance"),
    [("float64", 1e-4), pytest.param("float32", 0.05, marks=pytest.mark.slow)],
)
def test_a_vmapped_study_gives_what_the_verb_gives(study, dtype, tolerance):
    arrays, at, paths = study
    with jax.enable_x64(dtype == "float64"):
        fits = jax.jit(jax.vmap(switching.fit))(*(a.astype(dtype) for a in arrays))
        found = jax.jit(jax.vmap(switching.predict, (0, None)))(fits, np.r_[at[::-1], np.nan])
        assert found.mean.dtype == found.cov.dtype == fits.spread.dtype == dtype
        assert fits.converged.tolist() == [True] * 3 + [False] * 2
    assert np.array(fits.status)[3:].tolist() == [Status.NOT_FINITE] * 2
    assert np.argwhere(np.array(fits.wild)).tolist() == [[0, 70]]
    for path, mean, cov in zip(paths, np.array(found.mean), np.array(found.cov), strict=False):
        assert np.isnan(mean[-1]).all() and np.isnan(cov[-1]).all()
        assert (np.abs(mean[-2::-1] - path.position) < tolerance * path.sd).all()
        assert_allclose(np.sqrt(np.einsum("nii->ni", cov[-2::-1])), path.sd, rtol=tolerance)


def test_wrong_shapes_are_refused():
    with pytest.raises(AssertionError, match=r"position must be \(T, 2\)"):
        switching.fit(np.arange(5.0), np.zeros((2, 5)))
    with pytest.raises(AssertionError, match="sd must be"):
        switching.fit(np.arange(5.0), np.zeros((5, 2)), np.ones(4))


@pytest.mark.slow
def test_the_fit_is_at_the_mode_of_the_log_density(study, x64):
    fit = jax.jit(partial(switching.fit, form=switching.Form(shared=False)))(
        *(a[2] for a in study[0])
    )
    slope = jax.jit(jax.grad(switching.log_density))(fit.parameters, fit).flat()
    assert np.linalg.norm(slope @ fit.spread) < 1  # standard errors from it


_screen = jax.jit(screened)


def wild(track):
    fixes = fixes_of(prepare_smoothing(track, SmoothOptions()).track, None)
    believed = _screen(fixes, ~np.isnan(fixes.position[:, 0]))[0]
    return np.flatnonzero(~np.array(believed)[: len(track)]).tolist()


def test_wild_fixes_are_told_from_short_trips():
    rng = np.random.default_rng(0)
    nest = Track(HOUR * np.arange(600.0), 10 * rng.normal(size=(600, 2)))
    faults = [0, 40, 41, 300, 599]
    assert wild(nest) == [] and wild(displaced(nest, faults)) == faults
    assert wild(displaced(nest, slice(5, None, 50))) == list(range(5, 600, 50))
    pairs = [i + j for i in range(50, 550, 100) for j in (0, 1)]
    assert wild(displaced(nest, pairs)) == pairs
    trips = nest.position.copy()
    for start in range(10, 590, 24):
        length = rng.integers(1, 4)
        trips[start : start + length] += 5000 * rng.normal(size=2) + 900 * rng.normal(
            size=(length, 2)
        )
    assert wild(replace(nest, position=trips)) == []


def test_a_flight_is_no_fault_and_vouches_for_none():
    bird = animals.one_flight(0).fixes  # which flies 36 km an hour, but straight
    assert wild(bird) == [] and wild(displaced(bird, 50)) == [50]
    assert wild(animals.one_flight(0, hours=3).fixes) == []


def test_a_whole_burst_can_be_wild():
    bursts = animals.in_bursts(0).fixes
    assert wild(displaced(bursts, slice(200, 210))) == list(range(200, 210))
    assert wild(displaced(bursts, 200)) == [200]


def test_a_fix_that_says_it_may_be_far_off_is_left_to_its_error():
    fixes = displaced(animals.switching_animal(0, 300).fixes, 150)
    assert wild(replace(fixes, error=np.where(np.arange(300) == 150, 2e4, 20))) == []


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("faults", [[100], [250, 251]])
def test_the_verdict_does_not_hang_on_the_priors(seed, faults):
    """Each prior chance may be three times larger or smaller, and the other constants twice."""
    track = displaced(animals.switching_animal(seed, 400, regular=True).fixes, faults, 1e5)
    fixes = fixes_of(prepare_smoothing(track, SmoothOptions()).track, None)
    chain, units, _ = jax.jit(_measured)(fixes, ~np.isnan(fixes.position[:, 0]))
    for powers in np.r_[np.eye(4), -np.eye(4)]:
        constants = np.array([FAULT, HOMING, FEW, BLUR]) * np.array([3, 3, 2, 2]) ** powers
        found = jax.jit(wild_runs)(chain, units, 0 * fixes.time, *constants.tolist())
        assert np.flatnonzero(found).tolist() == faults
