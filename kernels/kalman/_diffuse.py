"""The likelihood from the innovations, and integration over a diffuse start.

This is de Jong's augmented filter: every mean is affine in the unknown δ, so the innovations
give a least-squares problem for it. With no diffuse directions, δ is empty.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from .. import _small as small
from ._steps import Evidence, Gaussian


class Start(NamedTuple):
    """The posterior of δ: `mean` + `axes` · N(0, 1/`precision`), flat where that is zero."""

    mean: Array
    axes: Array
    precision: Array


def solve(gram: Array) -> Start:
    information = gram[1:, 1:]
    _, precision, whiten = small.eliminate(information, jnp.eye(len(information), dtype=gram.dtype))
    score = -small.matvec(whiten, gram[1:, 0])
    return Start(small.matvec(whiten.T, score * small.reciprocal(precision)), whiten.T, precision)


def log_likelihood(evidence: Evidence) -> Array:
    gram, total, conflicts = evidence
    squares = gram[0, 0]
    if len(gram) > 1:
        start = solve(gram)
        squares = squares + jnp.sum(gram[0, 1:] * start.mean)
        known = jnp.where(start.precision == 0, 1, start.precision / (2 * jnp.pi))
        total = total - jnp.sum(jnp.log(known)) / 2
    return jnp.where(conflicts[0] > 0, -jnp.inf, total - squares / 2)


def integrate(state: Gaussian, start: Start) -> tuple[Array, Array]:
    """One time's mean and covariance. A variance is infinite if the data leave it so."""
    slope = state.mean[:, 1:]
    loading = small.matmul(slope, start.axes)
    cov = state.cov + small.matmul(loading * small.reciprocal(start.precision)[None, :], loading.T)
    size = small.matmul(jnp.abs(slope), jnp.abs(start.axes))
    loads = jnp.abs(loading) > small.roundoff(cov) ** 0.5 * size
    unknown = jnp.any(loads & (start.precision == 0)[None, :], axis=1)
    cov = jnp.where(jnp.eye(len(cov), dtype=bool) & unknown[:, None], jnp.inf, cov)
    return state.mean[:, 0] + small.matvec(slope, start.mean), cov
