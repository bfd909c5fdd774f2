"""The paper's collapsed block Gibbs sampler. A sweep's cost is linear in the number of rows."""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import log_ndtr, logit

from ...inference.mcmc import Gibbs
from ...kernels import draws, full_precision
from .._basis import RANGES, SMOOTHNESS
from . import _by_covariate
from ._covariate import (
    INTERCEPT_VARIANCE,
    NULL,
    VARYING,
    Covariate,
    draw_hyperparameters,
)
from ._model import Data, Priors, latent_mean
from ._surface_prior import Wishart, inverse_wishart


class Params(NamedTuple):
    covariates: Covariate  # with a leading axis of p + 1
    residual_covariance: Array  # (k, k) Σ
    zero_inflation: Array  # (k,)
    z: Array  # (n, k) the latent responses


def coefficients(params: Params, data: Data) -> Array:
    """(p + 1, m + 1, k) on the basis."""
    return _by_covariate.coefficients(params.covariates, data)


@dataclass(frozen=True)
class SelectionGibbs(Gibbs[Data, Params]):
    """Run it with `numpyro.infer.MCMC(kernel, ...).run(key, prepare(...))`, or the shared driver.

    Responses are zero-inflated truncated normal if `censored`, otherwise Gaussian. Under the
    driver, even chains start from the empty model and odd ones from the full model.
    """

    censored: bool = True

    def _version_1_names(self) -> dict[type | str, str]:
        """As in release 0.1.0. Change this only to follow a renamed field of the state or data."""
        return {
            SelectionGibbs: "censored",
            Data: "y x basis gram roots priors",
            Priors: "included varying slab wishart pooled",
            Params: "covariates residual_covariance zero_inflation z",
            Covariate: "state whitened omega shape slab chances probabilities",
            "keep": "coefficients effect probability range residual_covariance smoothness state "
            "zero_inflation",
            "summarise": "",
        }

    def start(self, key: Array, data: Data, chain: Array | int = 0) -> Params:
        if data.priors.surfaces is not None:
            raise ValueError("Priors.surfaces needs GeneralisedGibbs")
        return first_params(key, data, chain, self.censored)

    @full_precision
    def sweep(self, key: Array, params: Params, data: Data, adapt: Array) -> Params:
        params, data = jax.tree.map(jnp.asarray, (params, data))
        latent_key, covariates_key, covariance_key = jax.random.split(key, 3)
        precision = jnp.linalg.inv(params.residual_covariance)
        mean = latent_mean(coefficients(params, data), data)
        z, zero_inflation = impute(
            latent_key,
            params.z,
            params.zero_inflation,
            mean,
            precision,
            data.y,
            bool(self.censored),
        )
        covariates, residual = _update_covariates(
            covariates_key, params.covariates, z - mean, precision, data
        )
        every_response = jnp.ones(len(precision), bool)
        covariance = inverse_wishart(
            covariance_key, residual.T @ residual, len(z), every_response, Wishart.vague(data)
        )
        return Params(covariates, covariance, zero_inflation, z)

    @full_precision
    def keep(self, params: Params, data: Data) -> dict[str, Array]:
        data = jax.tree.map(jnp.asarray, data)
        covariates, dtype = params.covariates, params.z.dtype
        on_the_basis = coefficients(params, data)
        return {
            "state": covariates.state[1:].astype(jnp.int8),
            "probability": covariates.probabilities[1:],
            "effect": jnp.einsum("m,jml->jl", data.basis.mean(axis=0), on_the_basis),
            "range": jnp.asarray(RANGES, dtype)[covariates.shape[:, 0]],
            "smoothness": jnp.asarray(SMOOTHNESS, dtype)[covariates.shape[:, 1]],
            "residual_covariance": params.residual_covariance,
            "zero_inflation": params.zero_inflation,
            "coefficients": on_the_basis.astype(jnp.float32),
        }


def first_params(key: Array, data: Data, chain: Array | int, censored: bool) -> Params:
    data = jax.tree.map(jnp.asarray, data)
    terms, size, _ = data.gram.shape
    responses, dtype = data.y.shape[1], data.y.dtype
    is_intercept = jnp.arange(terms) == 0
    included = jnp.broadcast_to((is_intercept | (chain % 2 == 1))[:, None], (terms, responses))
    state = jnp.where(included, VARYING, NULL).astype(jnp.int32)
    whitened = 0.1 * jax.random.normal(key, (terms, size, responses), dtype)
    identity = jnp.eye(responses, dtype=dtype)
    middle = jnp.array([len(RANGES) // 2, len(SMOOTHNESS) // 2], jnp.int32)
    covariates = Covariate(
        state=state,
        whitened=jnp.where(included[:, None, :], whitened, 0),
        omega=jnp.broadcast_to(0.1 * identity, (terms, responses, responses)),
        shape=jnp.broadcast_to(middle, (terms, 2)),
        slab=jnp.where(is_intercept, INTERCEPT_VARIANCE, 1).astype(dtype),
        chances=jnp.full((terms, 2), 0.5, dtype),
        probabilities=jax.nn.one_hot(state, 3, dtype=dtype),
    )
    zero_inflation = jnp.full(responses, 0.1 if censored else 0, dtype)
    return Params(covariates, identity, zero_inflation, jnp.nan_to_num(data.y))


def impute(
    key: Array,
    z: Array,
    zero_inflation: Array,
    mean: Array,
    precision: Array,
    y: Array,
    censored: Array | bool,
) -> tuple[Array, Array]:
    """(n, k) z at censored zeros and missing values, a response at a time, and the zero inflation."""
    responses = jnp.arange(len(precision))
    keys = jax.vmap(partial(jax.random.split, num=3))(jax.random.split(key, len(responses)))
    missing, zero = jnp.isnan(y), (y == 0) & censored

    def one_response(z: Array, inputs: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        response, excess_key, value_key = inputs
        sd = precision[response, response] ** -0.5
        centre = z[:, response] - (z - mean) @ precision[response] * sd**2
        # A zero is either an excess one, whatever z is, or comes from a negative z.
        log_odds = logit(zero_inflation[response]) - log_ndtr(-centre / sd)
        is_zero = zero[:, response]
        excess = is_zero & jax.random.bernoulli(excess_key, jax.nn.sigmoid(log_odds))
        highest = jnp.where(is_zero & ~excess, 0, jnp.inf)
        drawn = draws.truncated_normal(value_key, centre, sd, -jnp.inf, highest)
        column = jnp.where(is_zero | missing[:, response], drawn, y[:, response])
        return z.at[:, response].set(column), excess.sum()

    z, excesses = jax.lax.scan(one_response, z, (responses, keys[:, 0], keys[:, 1]))
    if censored is False:
        return z, jnp.zeros_like(zero_inflation)
    counts = jnp.stack([excesses, jnp.sum(~missing, axis=0) - excesses], axis=1)
    gammas = jax.vmap(draws.gamma)(keys[:, 2], 1 + counts.astype(z.dtype))
    return z, gammas[:, 0] / gammas.sum(axis=1)


def _update_covariates(
    key: Array, covariates: Covariate, residual: Array, precision: Array, data: Data
) -> tuple[Covariate, Array]:
    """Everything that belongs to the covariates, and the (n, k) residuals that they leave."""
    terms = len(data.x)
    keys = jax.vmap(partial(jax.random.split, num=3))(jax.random.split(key, terms))
    covariates, residual = _by_covariate.update(
        covariates,
        jax.vmap(partial(jax.random.split, num=len(precision)))(keys[:, 0]),
        keys[:, 1],
        residual,
        precision,
        data,
    )
    draw_each = jax.vmap(draw_hyperparameters, (0, 0, 0, None))
    return draw_each(keys[:, 2], covariates, jnp.arange(terms) == 0, data.priors), residual
