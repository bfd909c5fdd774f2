"""Iterating a pass until the states at which it linearises are those that it gives back."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from .. import _small as small

_SHORTEST_STEP = 1 / 32


class Settled(NamedTuple):
    states: Any
    converged: Array
    turns: Array


class _Turn(NamedTuple):
    states: Any
    change: Array  # (T, m) the last one asked for, in units of what is negligible
    step: Array  # (T,) the share of it that was taken
    turns: Array


def in_rows(arrays: Any) -> Array:
    """(T, m) all the entries of arrays that share a time axis."""
    return jnp.concatenate([a.reshape(len(a), -1) for a in jax.tree.leaves(arrays)], axis=1)


def iterate(improve: Callable[[Any], tuple[Any, Any]], start: Any, most: int) -> Settled:
    """Seek states, with a time axis, that `improve` leaves as they are.

    It also returns how much change in each entry is negligible. A plain iteration can swing for
    ever where the model bends sharply. So each time has a step of its own, which is shortened by
    Aitken's rule: if a change is λ times the last, a step 1 / (1 - λ) as long would have ended it.
    """

    def turn(last: _Turn) -> _Turn:
        new, negligible = improve(last.states)
        difference = jax.tree.map(jnp.subtract, new, last.states)
        change = in_rows(
            jax.tree.map(lambda a, b: a / (b + small.least(b)), difference, negligible)
        )
        change = jnp.clip(change, -1e15, 1e15)
        ratio = jnp.sum(change * last.change, axis=1) / (jnp.sum(last.change**2, axis=1) + 1)
        step = jnp.clip(last.step / jnp.maximum(1 - ratio, 1 / 2), _SHORTEST_STEP, 1)

        def moved(a: Array, b: Array) -> Array:
            return a + jnp.expand_dims(step, range(1, a.ndim)) * b

        return _Turn(jax.tree.map(moved, last.states, difference), change, step, last.turns + 1)

    def goes_on(last: _Turn) -> Array:
        return (last.turns == 0) | ((last.turns < most) & jnp.any(jnp.abs(last.change) > 1))

    zero = jnp.zeros_like(in_rows(start))
    end = jax.lax.while_loop(goes_on, turn, _Turn(start, zero, 1 + zero[:, 0], jnp.int32(0)))
    return Settled(end.states, jnp.all(jnp.abs(end.change) <= 1), end.turns)


def solve(improve: Callable[[Any], tuple[Any, Any]], start: Any, most: int) -> Settled:
    """`iterate`, with the derivatives of the fixed point itself, in either mode.

    By the implicit function theorem they solve a linear problem, which is iterated likewise. They
    are NaN if that does not settle.
    """

    def excess(states: Any) -> Any:
        return jax.tree.map(jnp.subtract, states, improve(states)[0])

    def search(_: object, start: Any) -> tuple[Any, Array]:
        states, *status = iterate(improve, start, most)
        return states, jnp.array(status, in_rows(start).dtype)

    def invert(matrix: Callable[[Any], Any], target: Any) -> Any:
        linear = partial(_solve_linear, most=4 * most)
        return jax.lax.custom_linear_solve(matrix, target, linear, linear)

    states, status = jax.lax.custom_root(
        excess, jax.lax.stop_gradient(start), search, invert, has_aux=True
    )
    return Settled(states, status[0] > 0, status[1].astype(jnp.int32))


def _solve_linear(matrix: Callable[[Any], Any], target: Any, *, most: int) -> Any:
    def improve(x: Any) -> tuple[Any, Any]:
        new = jax.tree.map(lambda a, b, c: a + b - c, x, target, matrix(x))
        return new, jax.tree.map(negligible, new)

    def negligible(a: Array) -> Array:
        size = jnp.max(jnp.abs(a), axis=0, keepdims=True)
        rounding = 16 * small.roundoff(a) * jnp.max(jnp.abs(in_rows(target)))
        return jnp.broadcast_to(small.roundoff(a) ** 0.45 * size + rounding, a.shape)

    found = iterate(improve, target, most)
    return jax.tree.map(lambda a: jnp.where(found.converged, a, jnp.nan), found.states)


def negligible(mean: Array, cov: Array, tolerance: float) -> tuple[Array, Array]:
    """For (T, n) means and their covariances: `tolerance` in units of the sds, and rounding."""
    sd = small.root(jax.vmap(small.diagonal)(cov))
    size = jnp.abs(mean) + sd
    # A state that is known exactly is still rounded like the others.
    rounding = 4 * small.roundoff(mean) * (size + jnp.mean(size, axis=0, keepdims=True))
    shift = tolerance * sd + rounding
    both = shift[:, :, None] * (sd + shift)[:, None, :]
    return shift, both + both.mT
