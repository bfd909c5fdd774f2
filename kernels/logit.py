"""The conditional logit: in each of N strata, the first of K alternatives was chosen.

Its chance is exp(η₀) / Σₖ exp(ηₖ), over the alternatives that are available. The strata are the last
axis of every array, since a CPU vectorises only along that one, and K is small.
"""

from typing import NamedTuple

import chex
import jax.numpy as jnp
from jax import Array

from ._small import computed_once, full_precision


class Choice(NamedTuple):
    """Both are zero in a stratum whose first alternative is not available, which pads.

    Attributes:
        log_likelihood_ratios: (N,) of the first alternative, against all being alike.
        chances: (K, N) of each alternative.
    """

    log_likelihood_ratios: Array
    chances: Array


def choose(utility: Array, available: Array) -> Choice:
    """From (K, N) utilities η, and whether each alternative is available."""
    chex.assert_equal_shape([utility, available])
    real = available[0]
    utility = jnp.where(available & real[None], utility - utility[:1], -jnp.inf)
    most = jnp.maximum(utility.max(axis=0), 0)
    odds = jnp.exp(utility - most[None])
    total = jnp.where(real, odds.sum(axis=0), 1)
    number = jnp.where(real, available.sum(axis=0), 1).astype(total.dtype)
    return Choice(jnp.log(number / total) - most, odds / total[None])


@full_precision
def utility(design: Array, coefficients: Array) -> Array:
    """(K, N) for a (P, K, N) design, and (P,) coefficients or each stratum's own (P, N)."""
    own = coefficients.astype(design.dtype)
    if own.ndim == 2:
        return jnp.sum(design * own[:, None], axis=0).astype(coefficients.dtype)
    flat = own @ design.reshape(len(design), -1)
    return flat.reshape(design.shape[1:]).astype(coefficients.dtype)


def _residuals(chances: Array) -> Array:
    first = jnp.arange(len(chances))[:, None] == 0
    return jnp.where(first, chances.sum(axis=0, keepdims=True), 0) - chances


@full_precision
def gradient(design: Array, chances: Array) -> Array:
    """(P,) of the log-likelihood."""
    residuals = _residuals(chances).astype(design.dtype)
    return (design.reshape(len(design), -1) @ residuals.ravel()).astype(chances.dtype)


def moments(design: Array, chances: Array) -> tuple[Array, Array]:
    """Each stratum's (P, N) score, and (P, K, N) rows whose products sum to the information."""
    chances = chances.astype(design.dtype)
    expected = computed_once(jnp.sum(design * chances[None], axis=1))
    scores = design[:, 0] * chances.sum(axis=0)[None] - expected
    return scores, (design - expected[:, None]) * jnp.sqrt(chances)[None]


@full_precision
def products(first: Array, second: Array) -> Array:
    """(P, Q) summed over the alternatives and the strata of (P, K, N) and (Q, K, N) rows."""
    return first.reshape(len(first), -1) @ second.reshape(len(second), -1).T


@full_precision
def each_information(rows: Array) -> Array:
    """(N, P, P) that of each stratum."""
    if len(rows) > 8:
        return jnp.einsum("pkn,qkn->npq", rows, rows)
    return jnp.moveaxis(jnp.sum(rows[:, None] * rows[None], axis=2), 2, 0)
