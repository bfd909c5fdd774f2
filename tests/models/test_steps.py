"""Step selection at the array level, each part against something independent."""

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

from jaxtrack.inference import Scored, Status, newton, run
from jaxtrack.models import steps

pytestmark = [pytest.mark.unoptimised, pytest.mark.usefixtures("x64")]


def chosen(rng, coefficients, strata=120, options=6):
    """A design whose first alternatives were chosen by (P,) or (strata, P) coefficients."""
    design = rng.normal(size=(strata, options, np.shape(coefficients)[-1]))
    utility = np.sum(design * np.atleast_2d(coefficients)[:, None], axis=2)
    order = np.argsort(-utility - rng.gumbel(size=utility.shape), axis=1)
    return np.take_along_axis(design, order[..., None], axis=1)


def test_the_fit_equals_statsmodels_conditional_logit():
    from statsmodels.discrete.conditional_models import ConditionalLogit

    rng = np.random.default_rng(0)
    design = chosen(rng, [0.8, -0.4, 0.1]) * [1, 500, 0.01] + [0, 4e4, 0]
    allowed = np.c_[np.ones((120, 2), bool), rng.random((120, 4)) < 0.7]
    allowed[:5, 0] = False
    stratum, option = np.nonzero(allowed & allowed[:, :1])
    peer = ConditionalLogit(
        1 * (option == 0), design[stratum, option] - [0, 4e4, 0], groups=stratum
    )
    expected = peer.fit(method="newton")
    for given_ in (
        (design, allowed),
        (np.where(allowed[..., None], design, np.nan), allowed | True),
    ):
        fit = run(steps.fit, *given_)
        assert fit.converged
        assert_allclose(fit.coefficients, expected.params, 1e-6)
        assert_allclose(fit.log_likelihood, expected.llf, 1e-9)
    assert_allclose(
        np.sqrt(np.diag(fit.covariance)), expected.bse, 1e-4
    )  # its Hessian is numerical
    assert_allclose(
        run(steps.log_likelihood, fit.coefficients, design, allowed).sum(), expected.llf
    )
    assert_allclose(
        run(steps.chances, fit.coefficients, design, allowed).sum(axis=1), allowed[:, 0]
    )


def test_it_runs_under_vmap_in_float32_and_says_when_a_column_is_useless():
    design = np.array(
        [chosen(np.random.default_rng(seed), [1.0, 0.0]) for seed in range(2)], "float32"
    )
    design[1, :, :, 1] = 3
    fit = jax.jit(jax.vmap(steps.fit))(design)
    assert fit.coefficients.dtype == "float32" and fit.converged.tolist() == [True, False]
    slope = jax.grad(lambda b: steps.log_likelihood(b, design[0]).sum())
    assert np.abs(jax.jit(slope)(fit.coefficients[0])).max() < 0.05


@given(st.integers(0, 999), st.floats(0.2, 20), st.floats(0.3, 30))
def test_the_tentative_kernel_is_scipy_s_maximum_likelihood(seed, shape, concentration):
    rng = np.random.default_rng(seed)
    length, turn = rng.gamma(shape, 300, 200), rng.vonmises(rng.uniform(-3, 3), concentration, 200)
    kernel = run(steps.tentative, np.r_[length, np.nan], np.r_[np.nan, turn])
    expected = *stats.gamma.fit(length, floc=0)[::2], stats.vonmises.fit(turn, fscale=1)[0]
    assert_allclose(kernel, expected, 1e-5)


@given(st.floats(0.2, 20), st.floats(0, 10), st.floats(0.001, 0.999), st.floats(-1, 1))
def test_any_available_step_has_the_same_evenly_spread_companions(
    shape, concentration, share, turn
):
    kernel, lengths = steps.Kernel(shape, 40.0, concentration), stats.gamma(shape, scale=40)
    first = run(steps.available, kernel, lengths.ppf([share] * 13), np.full(13, turn), count=12)
    again = run(steps.available, kernel, first[0][0], first[1][0], count=12)
    for each, distribution in zip(
        again, (lengths, stats.vonmises(concentration + 1e-9)), strict=True
    ):
        places = np.exp(2j * np.pi * distribution.cdf(each))
        assert np.abs(places[0].sum()) < 0.01
        for row in range(13):
            assert_allclose(places[row], np.roll(places[0], -row), atol=3e-3)


def test_a_wrong_tentative_kernel_is_corrected():
    rng, wrong = np.random.default_rng(1), steps.Kernel(1.0, 150.0, 0.0)
    real = rng.gamma(2, 50, 3000), rng.vonmises(np.pi, 0.8, 3000)
    length, turn = run(steps.available, wrong, *real, count=12)
    fit = run(steps.fit, np.stack([length, np.log(length), np.cos(turn)], axis=-1))
    z = (fit.coefficients - np.array([1 / 150 - 1 / 50, 1, -0.8])) / np.sqrt(
        np.diag(fit.covariance)
    )
    assert np.abs(z).max() < 3
    assert_allclose(steps.corrected(wrong, *fit.coefficients), (2, 50, -0.8), 0.1)


def log_likelihoods(design, coefficients):
    """Summed over the strata, for each of (M, P) coefficients."""
    return special.log_softmax(design @ coefficients.T, axis=1)[:, 0].sum(axis=0)


def test_random_slopes_match_the_restricted_likelihood_by_quadrature():
    rng, owner, grid = np.random.default_rng(2), np.arange(720) // 90, np.linspace(-3, 5, 321)
    design = chosen(rng, rng.normal(1, 0.6, (8, 1))[owner], 720)
    each = np.array([log_likelihoods(design[owner == i], grid[:, None]) for i in range(8)])

    def of_mean(sd):
        return special.logsumexp(each[:, None] + stats.norm.logpdf(grid, grid[:, None], sd), 2).sum(
            0
        )

    sd = optimize.minimize_scalar(lambda sd: -special.logsumexp(of_mean(sd)), bounds=(0.1, 2)).x
    posterior = special.softmax(of_mean(sd))
    mean = posterior @ grid
    fit = jax.jit(steps.fit, static_argnames="individuals")(
        design, individual=owner, individuals=10
    )
    assert fit.converged and not fit.deviations[8:].any()
    assert_allclose([fit.coefficients[0], fit.sd[0]], [mean, sd], 0.03)
    assert_allclose(fit.covariance[0, 0], posterior @ (grid - mean) ** 2, 0.06)


def test_a_curve_s_variance_maximises_laplace_s_evidence():
    rng = np.random.default_rng(3)
    design = chosen(rng, np.r_[1, rng.normal(0, 0.3, 5), np.zeros(3)], 400)
    curves = np.arange(9) >= np.array([[1], [6]])
    curves[0] &= ~curves[1]
    fit, fixed = jax.jit(steps.fit)(design, curves=curves), jax.jit(steps.fit)

    def evidence(log_sd):
        sd = np.where(curves[0], np.exp(log_sd), np.asarray(fit.precision + 1e-12) ** -0.5)
        own = fixed(design, prior_sd=sd)
        log_prior = stats.norm.logpdf(own.coefficients, 0, sd).sum()
        return own.log_likelihood + log_prior + np.linalg.slogdet(own.covariance)[1] / 2

    best = optimize.minimize_scalar(lambda x: -evidence(x), bounds=(-3, 1)).x
    assert fit.converged and np.abs(fit.coefficients[6:]).max() < 0.1
    assert_allclose(fit.precision[1] ** -0.5, np.exp(best), 0.02)


def test_newton_halves_a_step_that_loses_and_says_when_it_cannot_start():
    def evaluate(x):
        root = jax.numpy.sqrt(1 + x @ x)
        return Scored(-root, -x / root, jax.numpy.eye(1) / root**3, 0)

    found = jax.jit(jax.vmap(lambda x: newton(evaluate, x)))(np.array([[5.0], [np.nan]]))
    assert found.solution.status.tolist() == [Status.CONVERGED, Status.NOT_FINITE]
    assert_allclose(
        [found.solution.params[0, 0], found.root[0, 0, 0], found.log_evidence[0]],
        [0, 1, -1],
        atol=1e-6,
    )
