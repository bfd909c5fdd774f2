"""Gaussian processes against dense NumPy, SciPy's Bessel functions and tinygp."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from jaxtrack.kernels import covariance, gp
from tests.kernels.test_covariance_and_draws import DISTANCES, matern
from tests.oracles import condition

pytestmark = [pytest.mark.usefixtures("x64"), pytest.mark.unoptimised]
RNG = np.random.default_rng(0)
TIME, Y, AT = RNG.uniform(0, 9, 30), RNG.normal(size=30), np.array([4.0, -1, 12, 3])


@pytest.mark.parametrize("nu", [0.5, 1.5, 2.5, 3.5, 10.5])
def test_the_closed_forms_match_bessel_functions(nu):
    closed = jax.jit(partial(covariance.matern, smoothness=nu))
    assert "scan" not in str(jax.make_jaxpr(closed)(DISTANCES, 1.3))
    assert_allclose(closed(DISTANCES, 1.3), matern(DISTANCES, 1.3, nu), rtol=1e-12)
    assert_allclose(jax.jit(covariance.matern)(DISTANCES, 1.3, nu), closed(DISTANCES, 1.3))


@pytest.mark.parametrize(
    ("correlation", "kernel", "curvature"),
    [
        (covariance.squared_exponential, gp.SquaredExponential(2.0), 1),
        (partial(covariance.periodic, period=7.0), gp.Periodic(2.0, 7.0), 1),
        *[
            (partial(covariance.matern, smoothness=nu), gp.Matern(2.0, nu), nu / (nu - 1))
            for nu in (1.5, 2.5, 1.8)
        ],
    ],
)
def test_the_curvature_where_two_points_meet(correlation, kernel, curvature):
    def between(a, b):
        return correlation(covariance.distances(a[None], b[None]), 2.0)[0, 0]

    @jax.jit
    def both(x):
        return [jax.jacfwd(jax.grad(f), 1)(x, x) for f in (between, kernel.between)]

    for dtype in (np.float64, np.float32):
        assert_allclose(both(np.array([0.3, 1], dtype)), [curvature / 4 * np.eye(2)] * 2, rtol=1e-6)
    assert not np.diag(covariance.distances(np.eye(2), np.eye(2))).any()


def test_the_fourth_derivative_of_matern_five_halves():
    function = lambda a: gp.Matern(2.0, 2.5).between(a, 1.0)  # noqa: E731
    assert_allclose(jax.jit(jax.hessian(jax.hessian(function)))(1.0), 25 / 2**4)


@pytest.mark.parametrize(
    "make",
    [
        lambda a, b: b * gp.Matern(a),
        pytest.param(lambda a, b: gp.Matern(a, 2.5) + b, marks=pytest.mark.slow),
        lambda a, b: gp.Exponential(a) * gp.Cosine(b) + 0.5,
    ],
)
@given(a=st.floats(0.05, 50), b=st.floats(0.3, 3))
def test_both_solvers_match_a_dense_gaussian(make, a, b):
    """The times are out of order, and some are repeated."""
    kernel, x, noise = make(a, b), np.round(TIME), 0.1 + Y**2
    y = np.where(np.arange(30) % 7, Y, np.nan)
    cov = np.asarray(jax.jit(lambda k: k(np.r_[x, AT]))(kernel))
    mean, cov, total = condition(np.zeros(34), cov, np.eye(30, 34), np.diag(noise), y)
    for solver in ("dense", "kalman"):
        found = gp.condition(kernel, x, y, noise, AT, solver=solver, full=solver == "dense")
        assert_allclose(found.mean, mean[30:], atol=1e-9)
        assert_allclose(found.variance, np.diag(cov)[30:], atol=1e-9)
        assert_allclose(found.log_likelihood, total, atol=1e-9)
        assert solver == "kalman" or np.allclose(found.cov, cov[30:, 30:], atol=1e-9)


@pytest.mark.parametrize("nu", [0.5, 1.5, 2.5, 4.5])
def test_a_short_step_keeps_its_digits_in_float32(nu):
    from scipy import special

    dt, order = np.geomspace(1e-3, 30, 40), int(nu)
    _, Q, P, _ = jax.jit(gp.Matern(1.0, nu).system)(dt.astype(np.float32))
    powers = np.add.outer(*[np.arange(order + 1)] * 2) + 1
    exact = np.asarray(P) * special.gammainc(powers, 2 * np.sqrt(2 * nu) * dt[:, None, None])
    assert Q.dtype == "float32"
    assert_allclose(Q, exact, rtol=2e-5)


@pytest.mark.parametrize("solver", ["dense", "kalman"])
def test_the_likelihood_and_its_gradient_match_tinygp(solver):
    tinygp = pytest.importorskip("tinygp")

    def theirs(theta):
        kernel = theta[0] * tinygp.kernels.Matern32(theta[1]) + tinygp.kernels.Exp(3.0)
        return tinygp.GaussianProcess(kernel, TIME, diag=theta[2]).log_probability(Y)

    def ours(theta):
        kernel = theta[0] * gp.Matern(theta[1]) + gp.Exponential(3.0)
        return gp.log_likelihood(kernel, TIME, Y, theta[2], solver=solver)

    thetas = np.array([[1.3, 0.7, 0.2], [0.4, 5, 1]])
    found = [jax.jit(jax.vmap(jax.value_and_grad(f)))(thetas) for f in (ours, theirs)]
    for a, b in zip(*found, strict=True):
        assert_allclose(a, b, rtol=1e-9)


def test_a_surface_and_its_slope_match_tinygp():
    tinygp = pytest.importorskip("tinygp")
    points, k = np.c_[TIME, Y[::-1]], tinygp.kernels
    euclid = k.L2Distance()
    theirs = k.ExpSquared(2.0) * k.Matern52(3.0, euclid) + k.RationalQuadratic(1.5, euclid, 2.0)
    ours = gp.SquaredExponential(2.0) * gp.Matern(3.0, 2.5) + gp.RationalQuadratic(1.5, 2.0)

    def by_them(at):
        found = tinygp.GaussianProcess(theirs, points, diag=0.1).condition(Y, at, diag=0.0).gp
        return jnp.stack([found.loc, found.variance])

    def by_us(at):
        return jnp.stack(gp.condition(ours, points, Y, 0.1, at)[:2])

    at = points[:3] + 0.1
    found = [jax.jit(lambda at, f=f: (f(at), jax.jacfwd(f)(at)))(at) for f in (by_us, by_them)]
    for a, b in zip(*found, strict=True):
        assert_allclose(a, b, atol=1e-10)


@pytest.mark.parametrize("solver", ["dense", "kalman"])
def test_draws_have_the_posterior_covariance(solver):
    given = gp.Matern(2.0), TIME, Y, 0.5, AT
    keys = jax.random.split(jax.random.key(0), 4000)
    draws = jax.vmap(lambda key: gp.sample(key, *given, solver=solver))(keys)
    exact = gp.condition(*given, full=True)
    white = np.linalg.solve(
        np.linalg.cholesky(exact.cov), (np.asarray(draws) - np.asarray(exact.mean)).T
    )
    assert_allclose(white.mean(axis=1), 0, atol=4 / 4000**0.5)
    assert_allclose(np.cov(white), np.eye(4), atol=4 / 2000**0.5)


def test_the_kalman_solver_refuses_what_is_no_linear_system():
    with pytest.raises(ValueError, match="the kalman solver needs"):
        gp.log_likelihood(np.float64(2) * gp.SquaredExponential(1.0), TIME, Y, solver="kalman")


def test_a_whole_number_is_a_variance_with_a_gradient():
    assert (
        jax.grad(lambda kernel: kernel.between(0.0, 0.0))(4 * gp.Matern(1.0)).second.variance == 1
    )
