"""A process of one pace, on animals that have several, and on errors that are misstated."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import jaxtrack
from benchmarks import animals
from benchmarks.trips import GPS_SD, movement_trip
from jaxtrack.paths._smoothing._bursts import _smooth


@given(seed=st.integers(0, 10_000), size=st.integers(3, 12), free=st.booleans())
def test_the_walk_matches_a_dense_gaussian(seed, size, free):
    rng = np.random.default_rng(seed)
    y, error = rng.normal(size=(size, 2)), rng.lognormal(0, 2, size)
    movement, decay = rng.lognormal(0, 2, size - 1), rng.uniform(free, 1, size - 1)
    steps = np.eye(size - 1, size, 1) - decay[:, None] * np.eye(size - 1, size)
    cov = np.linalg.inv(np.diag(1 / error) + steps.T @ (steps / movement[:, None]))
    mean, found = cov @ (y / error[:, None]), _smooth(y, decay, error, movement)
    assert_allclose(found.miss, np.sum((y - mean) ** 2, axis=1), 1e-6, 1e-10)
    assert_allclose(found.miss_variance, np.diag(cov), 1e-6)
    assert_allclose(found.step, np.sum((steps @ mean) ** 2, axis=1), 1e-6, 1e-10)
    assert_allclose(found.step_variance, np.diag(steps @ cov @ steps.T), 1e-6)
    seen = stats.multivariate_normal(cov=np.diag(movement) + steps * error @ steps.T)
    assert_allclose(found.log_likelihood, seen.logpdf((steps @ y).T).sum(), 1e-8)


def resting_and_flying(seed, error_sd=10.0, count=600):
    """Hourly fixes of an animal that flies a kilometre or so in one hour of eight, and the truth."""
    rng = np.random.default_rng(seed)
    pace = np.where(rng.random(count) < 1 / 8, 1000.0, 10.0)
    truth = np.cumsum(pace[:, None] * rng.normal(size=(count, 2)), axis=0)
    fixes = truth + error_sd * rng.normal(size=truth.shape)
    return jaxtrack.Track(3600.0 * np.arange(count), fixes), truth


@pytest.mark.parametrize("seed", range(3))
def test_flights_are_followed_and_a_wild_fix_is_not(seed):
    track, truth = resting_and_flying(seed)
    position = track.position.copy()
    position[300] += 50_000
    (path,) = jaxtrack.smooth(replace(track, position=position), model="ctcrw")
    missed = np.linalg.norm(path.position - truth, axis=1)
    assert path.converged and path.summary()["bursts"]
    assert np.mean(missed > 500) < 0.01 and missed[300] < 2000
    assert 5 < path.parameters.estimate.error_sd < 20
    assert path.parameters.estimate.notna().all()


def test_folds_keep_the_account_of_bursts():
    (path,) = jaxtrack.smooth(resting_and_flying(0, count=200)[0], model="ctcrw", cv=10)
    assert path.summary()["bursts"] and path.cv.summary()["coverage"] > 0.85


def test_a_geolocators_data_overrule_the_receivers_error():
    (path,) = jaxtrack.smooth(animals.geolocator(0).fixes, model="ctcrw")
    assert path.parameters.estimate.error_sd > 50_000


@pytest.mark.parametrize("overstated", [1, 10])
@pytest.mark.parametrize("steady", [True, False])
def test_the_scale_of_stated_errors_is_learned_unless_an_error_is_given(steady, overstated):
    track = movement_trip("ctcrw", 0, 600).fixes if steady else resting_and_flying(0, GPS_SD)[0]
    error = np.tile((overstated * GPS_SD) ** 2 * np.eye(2), (len(track), 1, 1))
    track = jaxtrack.Track(track.time, track.position, geographic=track.geographic, error=error)
    (path,) = jaxtrack.smooth(track, model="ctcrw")
    assert 0.6 < overstated * path.parameters.estimate.error_factor_stated < 1.4
    (given,) = jaxtrack.smooth(track, model="ctcrw", error_sd=5)
    assert list(given.parameters.index) == ["speed", "persistence"]


def test_real_collars_are_followed(data):
    for track in jaxtrack.read(data / "tracks" / "jaguars.csv"):
        (path,) = jaxtrack.smooth(track.take(slice(1400)), model="ctcrw")
        assert path.converged and path.parameters.estimate.error_sd < 30
