"""The Kalman passes against a dense joint Gaussian and statsmodels."""

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from statsmodels.tsa.statespace.kalman_smoother import KalmanSmoother

from jaxtrack.kernels import kalman
from tests.kernels.models import random_model, velocity_model
from tests.oracles import joint_posterior, marginals

pytestmark = [pytest.mark.usefixtures("x64"), pytest.mark.unoptimised, pytest.mark.headline]
both = pytest.mark.parametrize("method", ["sequential", "parallel"])
TIGHT = {"rtol": 1e-8, "atol": 1e-8}


def assert_matches_dense(model, y, method, oracle_y=None):
    mean, cov, log_likelihood = joint_posterior(model, y if oracle_y is None else oracle_y)
    result = kalman.smooth(model, y, method=method)
    assert_allclose(result.mean, mean, **TIGHT)
    assert_allclose(result.cov, marginals(cov), **TIGHT)
    assert_allclose(result.log_likelihood, log_likelihood, **TIGHT)


@both
@given(
    seed=st.integers(0, 10_000),
    missing=st.sampled_from([0.0, 0.3, 0.9, 1.0]),
    known_start=st.booleans(),
    exact=st.booleans(),
)
def test_smoother_matches_dense(method, seed, missing, known_start, exact):
    model, y = random_model(seed, missing=missing)
    if known_start:
        model = model._replace(P0=0 * model.P0)
    if exact:
        model.R[1::3] = 0
    assert_matches_dense(model, y, method)


@both
def test_filter_matches_dense_on_each_prefix(method):
    model, y = random_model(1)
    result = kalman.filter(model, y, method=method)
    for t in range(len(y)):
        mean, cov, total = joint_posterior(model, np.where(np.arange(23)[:, None] <= t, y, np.nan))
        assert_allclose(result.mean[t], mean[t], **TIGHT)
        assert_allclose(result.cov[t], cov[t, :, t], **TIGHT)
    assert_allclose(result.log_likelihood, total, **TIGHT)
    assert_allclose(kalman.log_likelihood(model, y, method=method), total, **TIGHT)


@both
def test_matches_statsmodels(method):
    model, y = random_model(2, steps=500)
    peer = KalmanSmoother(k_endog=2, k_states=3)
    peer.bind(y)
    peer.initialize_known(model.m0, model.P0)
    peer["selection"] = np.eye(3)
    names = {"F": "transition", "Q": "state_cov", "c": "state_intercept"}
    for ours, theirs in (names | {"H": "design", "R": "obs_cov", "d": "obs_intercept"}).items():
        value = getattr(model, ours)
        peer[theirs] = np.moveaxis(np.resize(value, (500, *value.shape[1:])), 0, -1)
    expected = peer.smooth()
    filtered, smoothed = (f(model, y, method=method) for f in (kalman.filter, kalman.smooth))
    assert_allclose(filtered.mean, expected.filtered_state.T, **TIGHT)
    assert_allclose(filtered.cov, expected.filtered_state_cov.T, **TIGHT)
    assert_allclose(smoothed.mean, expected.smoothed_state.T, **TIGHT)
    assert_allclose(smoothed.cov, expected.smoothed_state_cov.T, **TIGHT)
    assert_allclose(smoothed.log_likelihood, expected.llf, **TIGHT)


@both
@pytest.mark.parametrize(("steps", "n", "p"), [(1, 2, 1), (2, 1, 1), (5, 14, 1)])
def test_constant_models_of_extreme_shape(method, steps, n, p):
    varying, _ = random_model(3, n=n, p=p)
    model = kalman.Model(varying.m0, varying.P0, *(a[0] for a in varying[2:8]))
    assert_matches_dense(model, np.ones((steps, p)), method)


@both
def test_zero_time_steps_and_noise_free_repeats(method):
    rng = np.random.default_rng(4)
    dt = rng.exponential(size=39) * (rng.random(39) < 0.6)
    y = rng.normal(size=(40, 1))
    assert_matches_dense(velocity_model(dt), y, method)

    repeat = np.r_[False, dt == 0]
    y = y[np.maximum.accumulate(np.where(repeat, 0, np.arange(40)))]
    exact = velocity_model(dt + 0.3 * (dt > 0), noise=0.0)
    assert_matches_dense(exact, y, method, oracle_y=np.where(repeat[:, None], np.nan, y))
    y[np.argmax(repeat)] += 1
    assert kalman.log_likelihood(exact, y, method=method) == -np.inf


@both
def test_noise_free_observation_of_a_state_with_no_noise_of_its_own(method):
    F, Q = np.array([[1.0, 1], [0, 0.9]]), np.diag([0.0, 1])
    model = kalman.Model(np.zeros(2), np.eye(2), F, Q, np.eye(1, 2), np.zeros((1, 1)))
    assert_matches_dense(model, np.random.default_rng(5).normal(size=(30, 1)), method)


@both
@pytest.mark.parametrize("exact", [False, True])
def test_diffuse_start(method, exact):
    model, y = random_model(6)
    model = model._replace(diffuse=np.eye(3)[:, :2], P0=0 * model.P0, R=model.R * (not exact))
    assert_matches_dense(model, y, method)


def test_diffuse_filter_says_what_is_still_unknown():
    model = velocity_model(np.ones(5))._replace(diffuse=np.eye(2))
    y = np.array([np.nan, 3, 4, 6, 7, 7])[:, None]
    result = kalman.filter(model, y)
    assert np.isinf(np.diagonal(result.cov[0])).all()
    assert np.isinf(result.cov[1, 1, 1])
    assert_allclose([result.mean[1, 0], result.cov[1, 0, 0]], [3, 0.25])
    mean, cov, _ = joint_posterior(model, y)
    assert_allclose(result.mean[-1], mean[-1], **TIGHT)
    assert_allclose(result.cov[-1], cov[-1, :, -1], **TIGHT)


@both
def test_a_very_wide_prior_approaches_the_diffuse_one(method):
    model = velocity_model(np.full(19, 0.7))
    y = np.random.default_rng(7).normal(size=(20, 1))
    mean, cov, _ = joint_posterior(model._replace(diffuse=np.eye(2)), y)
    result = kalman.smooth(model._replace(P0=1e8 * np.eye(2)), y, method=method)
    assert_allclose(result.mean, mean, atol=1e-6)
    assert_allclose(result.cov, marginals(cov), atol=1e-6)


@both
@pytest.mark.parametrize("diffuse", [None, np.eye(2, 1)])
def test_draws_have_the_joint_posterior(method, diffuse):
    model, y = random_model(8, steps=6, n=2, p=1)
    model.R[2], y[2] = 0, 1.0
    model = model._replace(diffuse=diffuse)
    count = 40_000
    keys = jax.random.split(jax.random.key(0), count)
    draws = np.asarray(jax.vmap(lambda key: kalman.sample(key, model, y, method=method))(keys))
    mean, cov, _ = joint_posterior(model, y)
    cov = cov.reshape(12, 12)
    sd = np.sqrt(np.diag(cov))
    assert np.all(np.abs(draws.mean(0) - mean).ravel() <= 4.5 * sd / count**0.5)
    error = np.cov(draws.reshape(count, -1).T) - cov
    assert np.all(np.abs(error) <= 4.5 * np.outer(sd, sd) * (2 / count) ** 0.5)
    assert_allclose(draws[:, 2] @ model.H[2, 0] + model.d[2, 0], 1.0, atol=1e-7)


def test_unequal_tracks_in_one_batch():
    models, ys = zip(*(random_model(steps, steps=steps) for steps in (2, 9, 23)), strict=True)
    batch = jax.vmap(kalman.smooth)(*kalman.stack(models, ys))
    for i, (model, y) in enumerate(zip(models, ys, strict=True)):
        mean, cov, log_likelihood = joint_posterior(model, y)
        assert_allclose(batch.mean[i, : len(y)], mean, **TIGHT)
        assert_allclose(batch.cov[i, : len(y)], marginals(cov), **TIGHT)
        assert_allclose(batch.log_likelihood[i], log_likelihood, **TIGHT)


def test_faults_are_not_hidden():
    model, y = random_model(9, missing=0)
    with pytest.raises(AssertionError, match="F, for T=23"):
        kalman.smooth(model._replace(F=model.F[:-1]), y)
    with pytest.raises(ValueError, match="method must be"):
        kalman.smooth(model, y, method="fast")
    assert np.isnan(kalman.log_likelihood(model._replace(R=-model.R), y))
    assert np.isnan(kalman.log_likelihood(model._replace(Q=model.Q * np.nan), y))
    assert np.isnan(kalman.log_likelihood(model._replace(d=model.d * np.nan), y))
