"""The sampler for every family: Geweke's test, and its shear against a dense Gaussian."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special

from jaxtrack import selection
from jaxtrack.inference import run
from jaxtrack.selection._paper._corrected import usual_grams
from jaxtrack.selection._paper._generalised_model import GeneralisedParams
from jaxtrack.selection._paper._latent import Latent, Shear, point_at
from tests.geweke import assert_unchanged

from . import prior

RNG = np.random.default_rng(0)
FAMILIES = ["count", "binary", "binomial", "zero-inflated", "student"]
PLACE = np.array([0, 0, 0, 1, 1, 2, 2, 2, 3, 4])
XY, X = RNG.random((5, 2))[PLACE], RNG.normal(size=(10, 1))
SIZES = np.c_[RNG.uniform(1, 6, 10), np.ones(10), RNG.integers(1, 30, 10), np.ones((10, 2))]
# The intercept's prior sd is 10, which small spreads bring to rates and odds that data can tell.
CENTRE, SPREAD = np.array([0.5, -0.3, 0.2, 0, 0]), np.array([0.2, 0.4, 0.3, 1, 1])
NOISY = np.array(FAMILIES) != "binary"


def generalised(data, y, place):
    return selection.generalise(
        data._replace(y=y), FAMILIES, sizes=SIZES, place=place, centre=CENTRE, spread=SPREAD
    )


def from_the_prior(rng, data, place):
    covariates, mean = prior.covariates(rng, data)
    sigma, excess = np.eye(5), rng.random() * (np.arange(5) == 3)
    sigma[np.ix_(NOISY, NOISY)] = prior.covariance(rng, 4)
    noise = rng.normal(size=(10, 5)) @ np.linalg.cholesky(sigma).T * NOISY
    tails = np.c_[np.ones((10, 4)), np.sqrt(rng.chisquare(4, 10) / 4)]
    noise /= tails
    variance = prior.covariance(rng, 1, 5).ravel()
    levels = variance**0.5 * rng.normal(size=(0 if place is None else 5, 5))
    z = mean + noise + (0 if place is None else levels[place])
    link = CENTRE + SPREAD * z
    y = np.c_[
        rng.poisson(SIZES[:, 0] * np.exp(link[:, 0])),
        rng.binomial(SIZES[:, 1:3].astype(int), special.expit(link[:, 1:3])),
        np.maximum(z[:, 3], 0) * (rng.random(10) > excess[3]),
        z[:, 4],
    ]
    y[range(5), range(5)] = np.nan
    latent = Latent(z.T, noise.T, levels.T)
    return (covariates, sigma, excess, variance, latent, tails.T), generalised(data, y, place)


def chains(keys, starts, datas):
    """The curvature is fixed and wrong, so that the Metropolis-Hastings tests have work to do."""

    def chain(key, start, data):
        information = 0.3 * data.responses.size * data.responses.spread[:, None] ** 2
        information += data.responses.pinned
        shears = jax.vmap(Shear.of, (0, None, 0, 0, None, None))(
            data.responses, data.place, start[4], information, 2.0, 0.5
        )
        grams = jax.vmap(usual_grams, (0, None))(shears, data.regression)

        def sweep(params, key):
            return selection.GeneralisedGibbs(censored=True, heavy=True).sweep(
                key, params, data, False
            ), None

        params = GeneralisedParams(*start, information, grams, jnp.int32(1))
        return jax.lax.scan(sweep, params, jax.random.split(key, 5))[0][:6]

    return jax.lax.map(lambda each: chain(*each), (keys, starts, datas))


@pytest.mark.parametrize(
    ("place", "replicates"),
    [
        pytest.param(PLACE, 20_000, id="levels", marks=pytest.mark.slow),
        pytest.param(None, 20_000, id="no levels", marks=pytest.mark.slow),
    ],
)
def test_geweke(x64, place, replicates):
    """Of five families in one fit, each with a missing value. Given its factors, Student's is Gaussian."""
    priors = prior.PRIORS._replace(surfaces=(5, 2))
    data = selection.prepare(np.zeros((10, 5)), X, XY, selection.Basis.of(XY, 2), priors)
    rng = np.random.default_rng(1)
    draws = (from_the_prior(rng, data, place) for _ in range(replicates))
    before, datas = jax.tree.map(lambda *leaves: np.stack(leaves), *draws)
    after = jax.device_get(
        run(chains, jax.random.split(jax.random.key(0), replicates), before, datas)
    )

    def statistics(covariates, sigma, excess, variance, latent, tails):
        z, noise, levels = latent
        named = {"sigma": sigma, "excess": excess, "z": z[..., :5], "noise": noise[..., :5]}
        named["noise size"] = np.sum((tails * noise) ** 2, axis=2) / np.einsum("rii->ri", sigma)
        named["tails"] = tails[:, 4]
        if place is not None:
            named |= {"variance": variance, "levels": levels}
            named["level size"] = np.sum(levels**2, axis=2) / variance
        return prior.statistics(covariates) | named

    assert_unchanged(statistics(*before), statistics(*after))

    covariates, (z, noise, levels) = after[0], after[4]
    roots = data.roots[covariates.shape @ [5, 1]]
    mean = np.einsum("ji,rjil->rli", data.x, data.basis @ roots @ covariates.whitened)
    assert_allclose(z, mean + noise + (0 if place is None else levels[..., place]), atol=1e-8)


def test_the_shear_integrates_a_gaussians_levels_out(x64):
    y, change = np.random.default_rng(2).normal(size=(2, 10))
    data = selection.prepare(y[:, None], X, XY, selection.Basis.of(XY, 2))
    general = selection.generalise(data, ["gaussian"], place=PLACE)
    response = jax.tree.map(lambda leaf: leaf[0], general.responses)
    precision = np.linalg.inv(0.5 * np.eye(10) + 3 * (PLACE[:, None] == PLACE))

    @jax.jit
    def found(latent):
        shear = Shear.of(response, PLACE, latent, jnp.zeros(10), 1 / 0.5, 3.0)
        point = point_at(latent, response)
        gain = shear.gain(point, shear.shift(latent, change))
        return gain, shear.slope(point), shear.curved(jnp.eye(10))

    levels = np.arange(5.0)
    gain, slope, curvature = found(Latent(y, y - levels[PLACE], levels))
    assert_allclose(gain, change @ precision @ (y - change / 2))
    assert_allclose(slope, precision @ y)
    assert_allclose(curvature, precision, atol=1e-12)
