"""The default meld at the array level: padded, in any units, and as the verb gives it."""

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import jaxtrack
from jaxtrack.data import seconds
from jaxtrack.inference import padded, precision
from jaxtrack.models import calibrated
from jaxtrack.models.calibrated._rows import reckoned_at
from jaxtrack.paths.simulate import foraging_trip


def trip_in_seconds(seed):
    trip = foraging_trip(seed, hours=12 + seed, step=300, fixes=30 + 9 * seed, start=None)
    start = trip.reckoned.time[0]
    return trip._make(jaxtrack.Track(seconds(each.time, start), each.position) for each in trip)


TRIPS = [trip_in_seconds(seed) for seed in range(2)]


def arrays(trip, sd, rows=48, points=170):
    def pad(array, length):
        return padded(np.asarray(array, float), length, np.nan)

    fixes, dr = trip.fixes, trip.reckoned
    reckoned = calibrated.Reckoned(pad(dr.time, points), pad(dr.position, points))
    return pad(fixes.time, rows), pad(fixes.position, rows), np.full(rows, float(sd)), reckoned


@pytest.mark.unoptimised
def test_the_steady_log_density_is_that_of_a_dense_gaussian(x64):
    """Of the steps between fixes, with a fix that is missing and one whose error is not stated."""
    time, position, sd, reckoned = arrays(TRIPS[0], 40)
    position[7], sd[3] = np.nan, np.nan
    used = ~np.isnan(position[:, 0])
    dr = TRIPS[0].reckoned
    along = np.r_[0, np.cumsum(np.hypot(*np.diff(dr.position, axis=0).T))]
    at_fixes = np.column_stack([np.interp(time[used], dr.time, a) for a in (*dr.position.T, along)])
    dt, steps, sensed = (np.diff(a, axis=0) for a in (time[used], position[used], at_fixes))
    length, duration = np.median(np.hypot(*steps.T)), np.median(dt)
    moves = sensed[:, :2] * np.hypot(*steps.T).sum() / np.hypot(*sensed[:, :2].T).sum()
    design = np.column_stack([moves.ravel(), (moves @ [[0, 1], [-1, 0]]).ravel()])
    differences = np.diff(np.eye(used.sum()), axis=0)
    mean, spread = np.array([*calibrated.PRIORS.values(), (-0.5, 1.2)]).T

    def expected(theta):
        by_time, by_distance, *_, factor = np.exp(2 * theta)
        noise = by_time * dt + by_distance * sensed[:, 2] * dt.sum() / sensed[:, 2].sum()
        error = np.where(np.isnan(sd), factor * 50**2, sd**2)[used]
        cov = np.diag(noise * length**2 / duration) + differences * error @ differences.T
        cov = np.kron(cov, np.eye(2)) + 4 * design @ design.T
        prior = stats.norm(mean, spread).logpdf(theta).sum()
        return stats.multivariate_normal(cov=cov).logpdf(steps.ravel()) + prior

    thetas = mean + np.random.default_rng(0).normal(size=(4, 8))
    ours = [calibrated.log_density(t, time, position, sd, reckoned, varies=False) for t in thetas]
    assert_allclose(np.diff(ours), np.diff(list(map(expected, thetas))), rtol=1e-8)


@pytest.mark.unoptimised
@given(seed=st.integers(0, 10**6))
def test_the_reckoned_path_is_interpolated_around_its_gaps(seed):
    rng = np.random.default_rng(seed)
    time, position = np.cumsum(rng.uniform(1, 2, 12)), rng.normal(size=(12, 2))
    position[rng.choice(12, rng.integers(9), replace=False), rng.integers(2)] = np.nan
    kept = ~np.isnan(position).any(axis=1)
    first, last = time[kept][[0, -1]]
    at = np.r_[rng.uniform(first, last, 6), -100, 100]
    path, distance = jax.jit(reckoned_at)(calibrated.Reckoned(time, position), at)
    along = np.r_[0, np.cumsum(np.hypot(*np.diff(position[kept], axis=0).T))]
    for ours, column in zip((*path.T, distance), (*position[kept].T, along), strict=True):
        assert_allclose(ours[:6], np.interp(at[:6], time[kept], column), atol=1e-4)
        assert np.isnan(ours[6:]).all()


def test_a_blank_fit_has_the_shapes_of_a_real_one():
    real = jax.eval_shape(calibrated.fit, *arrays(TRIPS[0], 50))
    assert real == jax.eval_shape(lambda fit: fit, calibrated.Fit.blank(48))
    found = jax.eval_shape(calibrated.search, *arrays(TRIPS[0], 50))
    assert found == jax.eval_shape(lambda fit: fit, calibrated.Fit.blank(48, integrate=False))


@pytest.mark.slow
@pytest.mark.parametrize(("dtype", "within"), [("float64", 1e-3), ("float32", 0.03)])
def test_a_padded_study_agrees_with_the_verb(dtype, within):
    backwards, short = (list(arrays(TRIPS[0], 50)) for _ in range(2))
    backwards[0][[4, 5]] = backwards[0][[5, 4]]
    short[1][3:] = np.nan
    members = arrays(TRIPS[0], 50), arrays(TRIPS[1], np.nan), tuple(backwards), tuple(short)
    study = jax.tree.map(lambda *each: np.stack(each), *members)
    with precision(dtype):
        fit = jax.jit(jax.vmap(calibrated.fit))(*study)
        path = jax.jit(jax.vmap(calibrated.predict))(fit, study[3].time, study[3])
        parameters, converged = np.asarray(fit.parameters), fit.converged.tolist()
    assert converged == [True, True, False, False] and path.mean.dtype == dtype
    for i, (trip, sd) in enumerate(zip(TRIPS, (50, None), strict=True)):
        (verb,) = jaxtrack.meld(trip.fixes, trip.reckoned, gps_sd=sd)
        mean, cov, points = np.asarray(path.mean)[i], np.asarray(path.cov)[i], len(verb.time)
        assert np.max(np.abs(mean[:points] - verb.xy) / verb.sd) < within
        assert np.isnan(mean[points:]).all()
        assert_allclose(np.einsum("nii->ni", cov[:points]) ** 0.5, verb.sd, rtol=within)
        reported = verb.parameters.estimate.reindex(calibrated.PARAMETERS)
        assert_allclose(parameters[i], reported, rtol=10 * within)
