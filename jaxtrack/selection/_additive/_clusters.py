"""Moves that put several collinear covariates in or out at once.

Three of them may matter together when no one or two do, and no path of single changes leads there.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._basis import namespace
from .._priors import CONSTANT, NULL

LARGEST, MOVES = 4, 3  # covariates in a cluster, and clusters before and after the single updates
_FOR_EACH = 4


def clusters_of(x: Any) -> Any:
    """(C, size) covariates' numbers: each one, with others picked by their partial correlation."""
    xp, terms = namespace(x), x.shape[1]
    if terms < 2:
        return np.zeros((0, 0), int)
    precision = xp.linalg.inv(x.T @ x / len(x) + 1e-4 * np.eye(terms))
    scale = xp.diag(precision)
    closeness = xp.log(precision**2 / scale[:, None] / scale[None] + 1e-6) + 100 * np.eye(terms)
    chance = np.random.default_rng(0).gumbel(size=(_FOR_EACH, terms, terms))
    order = xp.argsort(-(closeness[None] + chance), axis=-1)
    return order.reshape(-1, terms)[:, :LARGEST]


def redraw(gumbel: Array, state: Array, log_odds: Array, covariance: Array, mean: Array) -> Array:
    """A cluster's states, each null or linear unless it bends, from all their combinations.

    `mean` and `covariance` are those of its coefficients over their prior sds, with all included.
    Leaving one out multiplies the evidence by its posterior over its prior density at zero.
    """
    evidence, mean, covariance = jnp.zeros(1, mean.dtype), mean[None], covariance[None]
    for i in range(len(state)):
        variance, slope = covariance[:, :1, 0], covariance[:, 1:, 0] / covariance[:, :1, 0]
        gain = -(jnp.log(variance) + mean[:, :1] ** 2 / variance)[:, 0] / 2 - log_odds[i]
        gain = jnp.where(state[i] > CONSTANT, -jnp.inf, gain)
        evidence = jnp.concatenate([evidence + gain, evidence])
        mean = jnp.concatenate([mean[:, 1:] - slope * mean[:, :1], mean[:, 1:]])
        rest = covariance[:, 1:, 1:]
        covariance = jnp.concatenate([rest - slope[..., None] * covariance[:, :1, 1:], rest])
    present = (
        jax.lax.argmax(evidence + gumbel, 0, state.dtype)
        >> jnp.arange(len(state), dtype=state.dtype)
        & 1
    )
    return jnp.where(state > CONSTANT, state, jnp.where(present, CONSTANT, NULL))


def pair_weights(x: Any) -> Any:
    """(p, p) the log weight with which two covariates are updated together: more if they correlate."""
    xp = namespace(x)
    weights = xp.log((x.T @ x / len(x)) ** 2 + 0.05)
    return xp.where(np.eye(x.shape[1], dtype=bool), -np.inf, weights)
