"""The interacting multiple model filter, which keeps one Gaussian for each regime."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ._lanes import matmul, outer, squares, whiten
from ._model import Gaussian, Model, Row, predict, rows_of, update
from .mixtures import FLOOR, over_regimes


class Filtered(NamedTuple):
    """The `log_likelihood` (L,), and the chances of `regimes` (T, K, L) and `classes` (T, C, L)."""

    log_likelihood: Array
    regimes: Array
    classes: Array


def _interact(chances: Array, state: Gaussian, row: Row) -> tuple[Array, Gaussian]:
    """Each regime's chance and state after the switch, by matching moments.

    All that leave a regime enter the next alike, so they are pooled once, and not pair by pair.
    """
    mean, cov = state
    leaving = chances * (1 - row.stay) + FLOOR
    left = over_regimes(leaving)
    weight = (leaving / left)[None, None]
    offset = mean - over_regimes(weight * mean)
    scatter = outer(offset, offset) / mean.shape[1]
    pooled = over_regimes(weight * (cov + scatter))
    chances = chances * row.stay + left * row.enter
    new = (left * row.enter / chances)[None, None]
    return chances, Gaussian(mean - new * offset, (1 - new) * (cov + new * scatter) + new * pooled)


def _step(
    shares: Array, carry: tuple[Array, Gaussian], row: Row
) -> tuple[tuple[Array, Gaussian], tuple[Array, ...]]:
    chances, state = _interact(*carry, row)
    state = predict(state, row)
    innovation = row.y - matmul(row.H, state.mean)
    p, columns = innovation.shape[:2]
    spread = outer(matmul(row.H, state.cov), row.H)[:, :, None] + row.R
    precision, (standardised,) = whiten(spread, innovation[:, :, None])
    exponent = -squares(standardised) * row.seen[None] / 2
    largest = jax.lax.stop_gradient(exponent.max(axis=(0, 1), keepdims=True))
    density = jnp.where(row.seen[None] > 0, precision**columns, 1)
    density *= shares[:, None, None] * (jnp.exp(exponent - largest) + FLOOR)

    # One update stands for those of all classes. For p = 1 it gives the mixture's own mean.
    gains = density / jnp.sum(density, axis=0, keepdims=True) * precision ** (2 // p or 1)
    gains = gains / jnp.sum(gains, axis=0, keepdims=True)
    state = update(state, row, jnp.sum(gains[None, None] * row.R, axis=2))
    joint = chances[None] * density
    chances = jnp.sum(joint, axis=0)
    likelihood = over_regimes(chances)
    chances = chances / likelihood
    return (chances, state), (likelihood[0], largest[0, 0], chances, joint.sum(axis=1) / likelihood)


def filter(model: Model, y: Array) -> Filtered:
    """Filter y (T, p, A, L), in which NaN marks a missing row.

    It is exact with one regime and one class. Otherwise mixtures are collapsed at every row, and
    the result is the likelihood of predictions that are close to the model's own.
    """
    rows = rows_of(model, y)
    _, n, _, regimes, series = model.F.shape
    _, p, columns, _ = y.shape
    zeros = partial(jnp.zeros, dtype=y.dtype)
    start = Gaussian(zeros((n, columns, regimes, series)), zeros((n, n, regimes, series)))
    step = jax.checkpoint(partial(_step, model.shares), prevent_cse=False)
    _, (likelihood, largest, *chances) = jax.lax.scan(step, (model.enter[0], start), rows)
    constant = rows.seen[:, 0] * (p * columns / 2) * jnp.log(2 * jnp.pi)
    return Filtered(jnp.sum(jnp.log(likelihood) + largest - constant, axis=0), *chances)
