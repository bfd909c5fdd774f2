"""Nonlinear filters against the linear one, dense optimisation, quadrature and dynamax."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize

from jaxtrack.kernels import kalman, nonlinear
from jaxtrack.kernels.nonlinear import _rules, particle
from tests.kernels.models import random_model
from tests.oracles import joint_posterior, marginals

pytestmark = [pytest.mark.usefixtures("x64"), pytest.mark.unoptimised]
slow = partial(pytest.param, marks=pytest.mark.slow)
EXACT = {"rtol": 1e-8, "atol": 1e-8}


def affine(x, row):
    return row[0] @ x + row[1]


def restated(m):
    return nonlinear.Model(m.m0, m.P0, affine, m.Q, affine, m.R, (m.F, m.c), (m.H, m.d))


def swing(rate, x):
    return jnp.stack([x[0] + 0.1 * x[1], x[1] - 0.1 * rate * jnp.sin(x[0])])


def height(x):
    return jnp.sin(x[0])


def pendulum(rate=9.8, noise=0.05):
    f = jax.tree_util.Partial(swing, rate)
    Q, R = np.array([[4e-4, 1e-3], [1e-3, 2e-2]]), noise * np.eye(1)
    return nonlinear.Model(np.array([0.8, 0]), 0.05 * np.eye(2), f, Q, height, R)


@pytest.fixture(scope="module")
def swings():
    rng, x, y = np.random.default_rng(0), np.array([0.8, 0]), []
    for _ in range(23):
        y.append(np.sin(x[:1]) + 0.05**0.5 * rng.normal())
        x = x + 0.1 * np.array([x[1], -9.8 * np.sin(x[0])])
        x += rng.multivariate_normal([0, 0], pendulum().Q)
    return np.array(y)


@pytest.mark.parametrize("rule", ["extended", "unscented"])
@given(seed=st.integers(0, 10**6), exact=st.booleans())
def test_a_linear_model_gives_the_linear_smoother(rule, seed, exact):
    model, y = random_model(seed, n=2, p=1)
    model.R[::3] *= not exact
    mean, cov, total = joint_posterior(model, y)
    found = nonlinear.smooth(restated(model), y, rule=rule)
    assert found.converged and found.iterations <= 2
    assert_allclose(found.mean, mean, **EXACT)
    assert_allclose(found.cov, marginals(cov), **EXACT)
    assert_allclose(found.log_likelihood, total, **EXACT)


@pytest.mark.parametrize("rule", ["extended", slow("cubature")])
def test_a_linear_model_gives_the_linear_filter(rule):
    model, y = random_model(0, n=2, p=2)
    model = model._replace(R=kalman.Diagonal(np.array([0.5, 2])))
    found = nonlinear.filter(restated(model), y, rule=rule)
    for ours, exact in zip(found, kalman.filter(model, y), strict=False):
        assert_allclose(ours, exact, **EXACT)


def test_the_iterated_smoother_finds_the_most_probable_path(swings):
    model, y = pendulum(), np.where(np.arange(23)[:, None] % 5 == 3, np.nan, swings)
    white = np.linalg.inv(np.linalg.cholesky(model.Q))

    def residuals(flat):
        x = flat.reshape(-1, 2)
        moved = x[:-1] + 0.1 * np.c_[x[:-1, 1], -9.8 * np.sin(x[:-1, 0])]
        misses = np.r_[x[0] - model.m0, np.nan_to_num(y[:, 0] - np.sin(x[:, 0]))] / 0.05**0.5
        return np.r_[misses, ((x[1:] - moved) @ white.T).ravel()]

    found = nonlinear.smooth(model, y)
    best = optimize.least_squares(residuals, np.round(found.mean, 1).ravel(), "3-point", ftol=1e-15)
    assert found.converged and found.iterations > 2
    assert_allclose(found.mean.ravel(), best.x, atol=1e-5)
    cov = np.linalg.inv(best.jac.T @ best.jac).reshape(23, 2, 23, 2)
    assert_allclose(found.cov, marginals(cov), atol=1e-5)
    assert not nonlinear.smooth(model._replace(m0=np.array([np.nan, 0])), y).converged


@pytest.mark.slow
def test_too_few_iterations_say_so_and_a_start_spares_them(swings):
    once = nonlinear.smooth(pendulum(), swings, iterations=1)
    assert not once.converged and once.iterations == 1
    best = nonlinear.smooth(pendulum(), swings)
    assert nonlinear.smooth(pendulum(), swings, iterations=1, start=best).converged
    linear = nonlinear.linearise(pendulum(), swings, best)
    assert_allclose(kalman.smooth(linear, swings).mean, best.mean, atol=1e-5)
    assert not nonlinear.filter(pendulum(), swings, iterations=1).converged
    assert nonlinear.filter(pendulum(), swings, iterations=40).converged


@pytest.mark.slow
def test_a_plain_iteration_would_swing_for_ever():
    """No x has x² = -1, and Gauss-Newton's steps overshoot the best one, zero, threefold."""
    one = np.eye(1)
    model = nonlinear.Model(np.full(1, 0.1), one, lambda x: x, one, lambda x: x**2, 2 / 3 * one)
    found = nonlinear.smooth(model, -one)
    best = optimize.brentq(lambda x: x - 0.1 + 3 * x * (1 + x * x), -1, 1)
    assert found.converged
    assert_allclose(found.mean, [[best]], atol=1e-5)


@pytest.mark.parametrize("rule", ["extended", slow("unscented")])
def test_the_classical_smoothers_match_dynamax(swings, rule):
    peer = pytest.importorskip("dynamax.nonlinear_gaussian_ssm")
    m = pendulum()
    given = peer.ParamsNLGSSM(*map(jnp.asarray, m[:2]), m.f, m.Q, lambda x: height(x)[None], m.R)
    if rule == "extended":
        theirs = peer.extended_kalman_smoother(given, jnp.asarray(swings))
    else:
        rule = nonlinear.Unscented(1.2, 2.0, 1.0)
        with jax.numpy_rank_promotion("allow"):
            theirs = peer.unscented_kalman_smoother(
                given, jnp.asarray(swings), peer.UKFHyperParams(*rule)
            )
    ours = nonlinear.smooth(m, swings, rule=rule, iterations=0)
    # It adds 1e-9 to each matrix that it inverts.
    assert_allclose(ours.mean, theirs.smoothed_means, atol=1e-6)
    assert_allclose(ours.cov, theirs.smoothed_covariances, atol=1e-6)
    assert_allclose(ours.log_likelihood, theirs.marginal_loglik, atol=1e-6)


def test_sigma_points_give_the_moments_of_a_square():
    at = kalman.Gaussian(jnp.array([1.5]), jnp.array([[0.3]]))
    slope, offset, noise = _rules.linear(nonlinear.Unscented(), lambda x, _: x**2, at, None)
    assert_allclose([slope[0, 0], 1.5 * slope[0, 0] + offset[0]], [3, 1.5**2 + 0.3])
    assert_allclose(noise, 2 * 0.3**2)


@pytest.mark.slow
@pytest.mark.parametrize("rule", ["extended", "unscented"])
def test_the_parallel_filter_is_the_sequential_one(swings, rule):
    both = [
        nonlinear.filter(pendulum(), swings, rule=rule, method=m) for m in ("parallel", "plain")
    ]
    for ours, plain in zip(*both, strict=True):
        assert_allclose(ours, plain, atol=1e-7)


@pytest.mark.parametrize(
    "function",
    [
        nonlinear.log_likelihood,
        slow(lambda *a: nonlinear.smooth(*a, tolerance=1e-11).log_likelihood),
        slow(lambda *a: nonlinear.smooth(*a, rule="unscented", tolerance=1e-11).mean[5, 1]),
    ],
)
def test_gradients_reach_what_the_functions_close_over(swings, function):
    def value(theta):
        model = pendulum(noise=theta[1])._replace(f=lambda x: swing(theta[0], x))
        return function(model, swings)

    both, at = jax.jit(jax.value_and_grad(value)), np.array([9.0, 0.07])
    differences = [(both(at + h)[0] - both(at - h)[0]) / 2e-5 for h in 1e-5 * np.eye(2)]
    assert_allclose(both(at)[1], differences, rtol=1e-5)


@pytest.mark.slow
def test_a_batch_of_models_in_float32(swings):
    rates = np.array([8.0, 9.8, 11])
    batch = jax.vmap(lambda rate: nonlinear.smooth(pendulum(rate), np.float32(swings)))
    with jax.enable_x64(False):
        single = jax.device_get(jax.jit(batch)(rates))
    assert single.mean.dtype == "float32" and single.converged.all()
    for rate, mean in zip(rates, single.mean, strict=True):
        assert_allclose(mean, nonlinear.smooth(pendulum(float(rate)), swings).mean, atol=2e-3)


@pytest.mark.slow
def test_a_bearing_may_cross_the_back_of_the_compass():
    truth = np.c_[np.full(23, -5.0), np.linspace(-1, 1, 23)]
    y = np.arctan2(truth[:, 1:], truth[:, :1])
    noise = np.diag([1e-8, 0.01]), lambda x: jnp.arctan2(x[1], x[0]), 1e-6 * np.eye(1)
    model = nonlinear.Model(truth[0], 1e-8 * np.eye(2), lambda x: x, *noise, period=[2 * np.pi])
    assert_allclose(nonlinear.smooth(model, y).mean, truth, atol=0.01)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"f": lambda x: x[:1]}, r"f must give shape \(2,\)"),
        ({"Q": np.zeros((23, 2, 2))}, "Q, for T=23"),
        ({"h_inputs": np.zeros(22)}, "h_inputs needs 23 rows"),
    ],
)
def test_a_misshapen_model_is_refused(swings, change, words):
    with pytest.raises((ValueError, AssertionError), match=words):
        nonlinear.smooth(pendulum()._replace(**change), swings)


class TestParticles:
    KEYS = 400

    @pytest.fixture(scope="class")
    @staticmethod
    def linear():
        model, y = random_model(3, steps=12, n=2, p=2)
        y[4] = np.nan
        return model._replace(R=model.R + np.eye(2)), y

    def test_the_likelihood_is_unbiased_and_the_paths_are_the_posterior(self, linear):
        model, y = linear
        mean, cov, total = joint_posterior(model, y)
        run = partial(particle.smooth, model=restated(model), y=y, particles=100)
        found = jax.device_get(jax.vmap(run)(jax.random.split(jax.random.key(0), self.KEYS)))
        ratios = np.exp(found.log_likelihood - total)
        assert abs(ratios.mean() - 1) < 3 * ratios.std() / self.KEYS**0.5 < 0.1
        # Weighted by its likelihood, each run's paths are exact whatever the number of particles.
        weights = np.repeat(ratios, 100)
        paths = found.paths.reshape(len(weights), -1)
        assert_allclose(np.average(paths, 0, weights), mean.ravel(), atol=0.04)
        assert_allclose(np.cov(paths.T, aweights=weights), cov.reshape(24, 24), atol=0.06)
        assert np.mean([len(np.unique(each[:, 0, 0])) for each in found.paths]) > 35

    def test_counts_against_quadrature_with_the_gradient(self):
        y, grid = np.array([[3.0], [np.nan], [0], [5]]), np.linspace(-7, 7, 561)

        def exact(level):
            normal = lambda z: np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi) * 0.025  # noqa: E731
            mass = normal(grid)
            for (count,) in y:
                if not np.isnan(count):
                    mass = mass * jax.scipy.stats.poisson.pmf(count, np.exp(level + grid))
                mass = normal(grid[:, None] - 0.5 * grid) @ mass
            return np.log(mass.sum())

        def estimate(level):
            model = particle.Model(
                lambda key: jax.random.normal(key, (1,)),
                lambda key, x: 0.5 * x + jax.random.normal(key, (1,)),
                lambda y, x: jax.scipy.stats.poisson.logpmf(y[0], jnp.exp(level + x[0])),
            )
            return particle.filter(jax.random.key(0), model, y, particles=50_000).log_likelihood

        value, slope = jax.jit(jax.value_and_grad(estimate))(0.2)
        assert_allclose([value, slope], [exact(0.2), (exact(0.21) - exact(0.19)) / 0.02], atol=0.04)
