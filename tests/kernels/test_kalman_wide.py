"""Many series with missing values, and more noise-free series than shocks."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

from jaxtrack.kernels import kalman
from jaxtrack.kernels.kalman import _engine, _wide
from tests.kernels.models import random_model
from tests.oracles import joint_posterior, marginals

pytestmark = [pytest.mark.usefixtures("x64"), pytest.mark.unoptimised]
STEPS = 256


def wide(seed=0):
    """Only the first 30 rows hold data that the dense oracle needs; the rest are nearly empty."""
    varying, y = random_model(seed, STEPS, n=3, p=8, missing=0.15)
    y[3], y[7, :6], y[30:] = np.nan, np.nan, np.nan
    return kalman.Model(*varying[:2], *(a[0] for a in varying[2:8])), y


@pytest.mark.parametrize("start", ["known", "diffuse"])
def test_the_wide_filter_is_accurate_by_itself(start):
    model, y = wide()
    model = model._replace(P0=0 * model.P0, diffuse=np.eye(3, 2) if start == "diffuse" else None)

    @jax.jit
    def smooth(model, y):
        first, series, _ = kalman._passes.prepare(model, y, "auto")
        found = _wide.forward(kalman._factored.factor(first), series, _engine.Linked)
        return found.evidence.conflicts, _wide.pays(series), kalman.smooth(model, y)

    faults, pays, found = smooth(model, y)
    mean, cov, total = joint_posterior(model, y[:30])
    assert pays and faults == 0
    assert_allclose(found.mean[:30], mean, atol=1e-9)
    assert_allclose(found.cov[:30], marginals(cov), atol=1e-9)
    assert_allclose(found.log_likelihood, total, atol=1e-9)


@pytest.mark.parametrize("trouble", ["none", "exact series", "wide prior", "indefinite"])
def test_the_usual_filter_takes_over_when_digits_are_lost(trouble):
    model, y = wide(1)
    if trouble == "exact series":
        model.R[0], model.R[:, 0] = 0, 0
    elif trouble == "wide prior":
        model, y[0, 1:] = model._replace(P0=1e9 * np.eye(3)), np.nan
    elif trouble == "indefinite":
        model.Q[0, 0] *= -1
        assert np.isnan(kalman.filter(model, y).log_likelihood)
        return
    mean, cov, total = joint_posterior(model, y[:30])
    found = kalman.filter(model, y)
    assert_allclose(found.mean[29], mean[-1], atol=1e-6)
    assert_allclose(found.cov[29], marginals(cov)[-1], atol=1e-6)
    assert_allclose(found.log_likelihood, total, atol=1e-5)


def one_shock(seed, n):
    """Two noise-free series, of which the first alone would recover the state unstably."""
    rng = np.random.default_rng(seed)
    while True:
        F, shock = 0.95 * np.linalg.qr(rng.normal(size=(n, n)))[0], rng.normal(size=n)
        H = rng.normal(size=(2, n))
        closed = F - np.outer(shock, H[0] @ F) / (H[0] @ shock)
        if 1.5 < np.abs(np.linalg.eigvals(closed)).max() < 5:
            break
    states, normals = [rng.normal(size=n)], rng.normal(size=STEPS - 1)
    for normal in normals:
        states.append(F @ states[-1] + shock * normal)
    Q, R = np.outer(shock, shock), np.zeros((2, 2))
    # Given a known start, each step's first series reveals its shock.
    total = -np.sum(normals**2 + np.log(2 * np.pi * (H[0] @ shock) ** 2)) / 2
    return kalman.Model(states[0], 0 * Q, F, Q, H, R), np.array(states), normals, total


@pytest.mark.parametrize(
    ("n", "method"),
    [(3, "sequential"), (13, "sequential"), pytest.param(3, "parallel", marks=pytest.mark.slow)],
)
def test_more_noise_free_series_than_shocks(n, method):
    for seed in range(5):
        model, states, _, total = one_shock(seed, n)
        y = states @ model.H.T
        found = kalman.smooth(model, y, method=method)
        assert_allclose(found.mean, states, atol=1e-9)
        assert_allclose(found.cov, 0, atol=1e-9)
        assert_allclose(found.log_likelihood, total, rtol=1e-10)
        y[200, 1] += 1e-3
        assert kalman.smooth(model, y, method=method).log_likelihood == -np.inf


@pytest.mark.slow
def test_the_score_with_more_noise_free_series_than_shocks():
    model, states, normals, _ = one_shock(0, 3)

    def of(scale):
        return kalman.log_likelihood(model._replace(Q=scale * model.Q), states @ model.H.T)

    assert_allclose(jax.grad(of)(1.0), np.sum(normals**2 - 1) / 2, rtol=1e-7)
