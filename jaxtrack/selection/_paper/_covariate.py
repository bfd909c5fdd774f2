"""The parameters of one covariate, and their full conditionals.

Coefficients are whitened: row 0 is α, and the rest are u with β = root · u, so that u's rows are
N(0, Ω). Surfaces that are not in the model are integrated out, not imputed: conditioning on
their prior draws would pin Ω, the range and the other surfaces where they are.

A block is one covariate's state and m + 1 coefficients for one response.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ... import kernels
from ...kernels import draws
from .._basis import SMOOTHNESS
from .._priors import INTERCEPT_VARIANCE, NULL, VARYING, Priors
from ._model import Data


class Covariate(NamedTuple):
    state: Array  # (k,)
    whitened: Array  # (m + 1, k)
    omega: Array  # (k, k)
    shape: Array  # (2,) indices into RANGES and SMOOTHNESS
    slab: Array  # σ²
    chances: Array  # (2,) π₁ and π₂
    probabilities: Array  # (k, 3) the last update's, whose average has less error than the states'


class BlockNoise(NamedTuple):
    gumbel: Array  # (3,) to choose the state
    normal: Array  # (m + 1,)


class Conditional(NamedTuple):
    """What a block's full conditional needs apart from the residuals.

    Attributes:
        lower: (m + 1, m + 1) the Cholesky factor L of the coefficients' posterior precision.
            α comes first, so its corner alone is the factor of the constant model.
        prior_precision: (m + 1,) of each coefficient.
        prior_mean: (m + 1,).
        state_prior: (3,) the states' prior probabilities.
    """

    lower: Array
    prior_precision: Array
    prior_mean: Array
    state_prior: Array


class Block(NamedTuple):
    state: Array
    probabilities: Array  # (3,)
    standardised: Array  # (m + 1,) Lᵀ times the whitened coefficients


def root_of(shape: Array, data: Data) -> Array:
    """(m + 1, m + 1) from whitened coefficients to those on the basis."""
    return data.roots[shape_index(shape)]


def shape_index(shape: Array) -> Array:
    return shape[0] * len(SMOOTHNESS) + shape[1]


def on_basis(covariate: Covariate, data: Data) -> Array:
    """The (m + 1, k) coefficients of the basis functions."""
    return root_of(covariate.shape, data) @ covariate.whitened


def block_noise(key: Array, covariate: Covariate) -> BlockNoise:
    state_key, coefficient_key = jax.random.split(key)
    size, dtype = len(covariate.whitened), covariate.whitened.dtype
    return BlockNoise(
        gumbel=jax.random.gumbel(state_key, (3,), dtype),
        normal=jax.random.normal(coefficient_key, (size,), dtype),
    )


def conditional(
    covariate: Covariate, response: Array, information: Array, is_intercept: Array
) -> Conditional:
    """A block given the covariate's others. `information` is the likelihood's precision of it."""
    precision, mean = block_prior(covariate, response)
    lower = jnp.linalg.cholesky(information + jnp.diag(precision))
    return Conditional(lower, precision, mean, state_prior(covariate, is_intercept))


def state_prior(covariate: Covariate, is_intercept: Array) -> Array:
    included, varying = covariate.chances
    chances = jnp.stack([1 - included, included * (1 - varying), included * varying])
    return jnp.where(is_intercept, jnp.arange(3) == VARYING, chances)


def state_log_odds(given: Conditional, standard_mean: Array) -> Array:
    """(3,) of a block's states, with its coefficients integrated out (10).

    `standard_mean` is Lᵀ times the coefficients' posterior mean, were the effect to vary.
    """
    lower, precision, mean, chances = given
    terms = (standard_mean**2 + jnp.log(precision) - precision * mean**2) / 2
    terms -= jnp.log(jnp.diag(lower))
    return jnp.log(chances) + jnp.stack([0, terms[0], terms.sum()])


def draw_block(given: Conditional, standard_mean: Array, noise: BlockNoise) -> Block:
    """The state, and then the coefficients that it has."""
    log_odds = state_log_odds(given, standard_mean)
    state = jnp.argmax(log_odds + noise.gumbel).astype(jnp.int32)
    is_alpha = jnp.arange(len(standard_mean)) == 0
    used = jnp.where(is_alpha, state != NULL, state == VARYING)
    return Block(state, jax.nn.softmax(log_odds), jnp.where(used, standard_mean + noise.normal, 0))


def with_block(covariate: Covariate, response: Array, block: Block, whitened: Array) -> Covariate:
    return covariate._replace(
        state=covariate.state.at[response].set(block.state),
        whitened=covariate.whitened.at[:, response].set(whitened),
        probabilities=covariate.probabilities.at[response].set(block.probabilities),
    )


def draw_hyperparameters(
    key: Array, covariate: Covariate, is_intercept: Array, priors: Priors
) -> Covariate:
    """π₁ and π₂ from their beta conditionals, and σ² from its inverse gamma."""
    dtype = covariate.slab.dtype
    included = jnp.sum(covariate.state != NULL).astype(dtype)
    varying = jnp.sum(covariate.state == VARYING).astype(dtype)
    shapes = [
        priors.included[0] + included,
        priors.included[1] + (len(covariate.state) - included),
        priors.varying[0] + varying,
        priors.varying[1] + (included - varying),
        priors.slab[0] + included / 2,
    ]
    some, none, varies, constant, slab_gamma = draws.gamma(key, jnp.stack(shapes))
    chances = jnp.stack([some / (some + none), varies / (varies + constant)])
    slab = (priors.slab[1] + jnp.sum(covariate.whitened[0] ** 2) / 2) / slab_gamma
    return covariate._replace(
        chances=jnp.where(priors.pooled, chances, 0.5),
        slab=jnp.where(is_intercept, INTERCEPT_VARIANCE, jnp.where(priors.pooled, slab, 1)),
    )


def block_prior(covariate: Covariate, response: Array) -> tuple[Array, Array]:
    """The precision and mean of each coefficient, given the other responses' varying surfaces."""
    omega, size = covariate.omega, len(covariate.whitened)
    others = (covariate.state == VARYING) & (jnp.arange(len(omega)) != response)
    with_others = jnp.where(others, omega[response], 0)
    among_others = jnp.where(kernels.outer(others, others), omega, 0)
    weights = kernels.divide(with_others[None], among_others)[0]
    marginal = omega[response, response]
    variance = jnp.maximum(marginal - weights @ with_others, kernels.roundoff(omega) * marginal)
    is_alpha = jnp.arange(size) == 0
    precision = 1 / jnp.where(is_alpha, covariate.slab, variance)
    return precision, jnp.where(is_alpha, 0, covariate.whitened @ weights)
