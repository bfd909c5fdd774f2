"""Gibbs sampling of regimes and error classes, with the states integrated out.

A sweep runs backwards to sum up what later rows say of each state, and then forwards, drawing each
row's regime and class given those of all other rows. It leaves their exact posterior unchanged.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from .._small import roundoff
from ._filter import filter
from ._lanes import along, identity, matmul, outer, squares, total, transpose, whiten
from ._model import Gaussian, Model, Row, predict, rows_of, update
from .mixtures import FLOOR


class Labels(NamedTuple):
    """Each row's regime and class of error, as integers of shape (..., T, L)."""

    regimes: Array
    classes: Array


class _Future(NamedTuple):
    """The later rows, as one observation z = G x + N(0, I) of the state.

    Unlike an information matrix and vector, this square root keeps its digits in float32.
    """

    G: Array
    z: Array


def _choose(weights: Array, uniform: Array) -> Array:
    """An index along the first axis, in proportion to `weights`."""
    threshold = uniform * total(weights)
    index, running = jnp.zeros(uniform.shape, jnp.int32), weights[0]
    for weight in weights[1:]:
        index += running < threshold
        running += weight
    return index


def _pick(options: Array, index: Array, axis: int) -> Array:
    """The option at `index`, which broadcasts from the right. The axis is kept."""
    chosen, *others = along(options, axis)
    index = jnp.broadcast_to(index, chosen.shape)
    for i, option in enumerate(others, 1):
        chosen = jnp.where(index == i, option, chosen)
    return chosen


def _indicator(index: Array, like: Array) -> Array:
    """(..., L) indices as (..., K, L) ones and zeros."""
    options = jnp.arange(like.shape[-2]).reshape(*[1] * (like.ndim - 2), -1, 1)
    return (index[..., None, :] == options).astype(like.dtype)


def _chances_of(following: Array, stay: Array, enter: Array) -> Array:
    """For each regime, the chance that the next row's is `following`."""
    same = _indicator(following, stay)
    return stay * same + (1 - stay) * jnp.sum(enter * same, axis=-2, keepdims=True)


def _compress(stacked: Array, size: int) -> _Future:
    """[G z] with more rows than states, rotated to `size` rows by modified Gram-Schmidt."""
    rows = []
    for j in range(size):
        column = stacked[:, j : j + 1]
        length = jnp.sqrt(squares(column))[None, None]
        direction = column / jnp.where(length > 0, length, 1)
        rows.append(matmul(transpose(direction), stacked))
        stacked = stacked - direction * rows[-1]
    both = jnp.concatenate(rows)
    return _Future(both[:, :size], both[:, size:])


def _backward(future: _Future, step: tuple[Array, ...]) -> tuple[_Future, _Future]:
    F, Q, c, observed = step
    G, z = _compress(jnp.concatenate([jnp.concatenate(future, axis=1), observed]), len(F))
    spread = identity(len(G), G) + outer(matmul(G, Q), G)
    _, earlier = whiten(spread, matmul(G, F), z - matmul(G, c), floor=1)
    return _Future(*earlier), future


def _futures(rows: Row, labels: Labels) -> _Future:
    regime, kind = (a[:, None, None, None] for a in labels)
    R = _pick(rows.R[..., 0, :], kind, axis=3)
    seen = rows.seen[:, None, None]
    observed = jnp.concatenate([rows.H, rows.y], axis=2) * seen
    _, (observed,) = whiten(jnp.moveaxis(R, 0, 2), jnp.moveaxis(observed, 0, 2))
    steps = *(_pick(a, regime, axis=3) for a in (rows.F, rows.Q)), rows.c
    nothing = _Future(jnp.zeros_like(steps[0][0]), jnp.zeros_like(rows.c[0]))
    return jax.lax.scan(_backward, nothing, (*steps, jnp.moveaxis(observed, 2, 0)), reverse=True)[1]


def _evidence(state: Gaussian, row: Row, future: _Future) -> Array:
    """(C, K, L) in proportion to the density of this row and all later ones."""
    (mean, cov), (G, z) = state, future
    columns, reach = mean.shape[1], matmul(G, cov)
    spread = identity(len(G), G) + outer(reach, G)
    later, (innovation, cross) = whiten(spread, z - matmul(G, mean), outer(reach, row.H), floor=1)
    # What this row's observation is expected to be, given all the others.
    expected = matmul(row.H, mean) + matmul(transpose(cross), innovation)
    before = outer(matmul(row.H, cov), row.H)
    before *= 1 + roundoff(before) * identity(len(before), before)
    spread = (before - matmul(transpose(cross), cross))[:, :, None] + row.R
    own, (standardised,) = whiten(spread, (row.y - expected)[:, :, None], floor=FLOOR)
    exponent = -(squares(innovation)[None] + squares(standardised) * row.seen[None]) / 2
    scale = later[None] / later.max(axis=0)[None, None] * jnp.where(row.seen[None] > 0, own, 1)
    return scale**columns * jnp.exp(exponent - exponent.max(axis=(0, 1), keepdims=True))


def _forward(
    shares: Array, carry: tuple[Gaussian, Array], step: tuple[Row, _Future, Array, Array]
) -> tuple[tuple[Gaussian, Array], Labels]:
    (state, previous), (row, future, onward, uniforms) = carry, step
    stays = row.stay * _indicator(previous, row.stay)
    prior = (stays + (1 - jnp.sum(stays, axis=0, keepdims=True)) * row.enter) * onward + FLOOR
    state = predict(state, row)
    weights = _evidence(state, row, future) * prior[None] * shares[:, None, None]
    regime = _choose(jnp.sum(weights, axis=0), uniforms[0])
    kind = _choose(_pick(weights, regime, axis=1)[:, 0], uniforms[1])
    state = Gaussian(*(_pick(a, regime, axis=2) for a in state))
    return (update(state, row, _pick(row.R, kind, axis=2)[:, :, 0]), regime), Labels(regime, kind)


def _start(key: Array, model: Model, y: Array) -> Labels:
    """Regimes drawn backwards from the filter's chances, which is nearly their posterior."""

    def step(onward: Array, row: tuple[Array, ...]) -> tuple[Array, Array]:
        chances, stay, enter, uniform = row
        regime = _choose(chances * onward, uniform)
        return _chances_of(regime, stay, enter), regime

    filtered = filter(model, y)
    rows = filtered.regimes, model.stay, model.enter, _uniforms(key, y[:, 0, 0].shape, y)
    _, regimes = jax.lax.scan(step, jnp.ones_like(model.stay[0]), rows, reverse=True)
    return Labels(regimes, jnp.argmax(filtered.classes, axis=1).astype(jnp.int32))


def _uniforms(key: Array, shape: tuple[int, ...], like: Array) -> Array:
    """The same in either precision, so that float32 makes nearly the same choices as float64."""
    return jax.random.uniform(key, shape, jnp.float32).astype(like.dtype)


def sample(key: Array, model: Model, y: Array, sweeps: int) -> Labels:
    """The labels after each sweep, (sweeps, T, L), of one Markov chain for each series.

    The chains start close to the posterior, so only the first few sweeps need be dropped.
    """
    rows, (length, _, series) = rows_of(model, y), model.stay.shape
    nothing = Gaussian(jnp.zeros_like(rows.c[0]), jnp.zeros_like(rows.Q[0, :, :, :1]))

    def sweep(labels: Labels, key: Array) -> tuple[Labels, Labels]:
        onward = _chances_of(labels.regimes[1:], model.stay[1:], model.enter[1:])
        onward = jnp.concatenate([onward, jnp.ones_like(model.stay[:1])])
        steps = rows, _futures(rows, labels), onward, _uniforms(key, (length, 2, series), y)
        start = nothing, labels.regimes[0]
        _, labels = jax.lax.scan(partial(_forward, model.shares), start, steps)
        return labels, labels

    keys = jax.random.split(key, sweeps + 1)
    return jax.lax.scan(sweep, _start(keys[0], model, y), keys[1:])[1]
