"""Stationary processes in time as linear systems (Hartikainen and Särkkä 2010)."""

import math
from functools import reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

_TERMS = 18
_once = jax.lax.optimization_barrier  # or XLA would repeat the work for each entry of a matrix


class System(NamedTuple):
    """The process is h·state. `F` and `Q` are (T, n, n), and `P` is the stationary covariance."""

    F: Array
    Q: Array
    P: Array
    h: Array


def _matrices(rows: list[list[Array]]) -> Array:
    """(T, n, n) from (T,) entries, as a sum that vectorises where a concatenation would not."""
    n = len(rows)
    place = jnp.arange(n * n).reshape(1, n, n)
    entries = [entry[:, None, None] for row in rows for entry in row]
    return jnp.asarray(sum(jnp.where(place == i, entry, 0) for i, entry in enumerate(entries)))


def _gamma_shares(most: int, z: Array, decay: Array) -> list[Array]:
    """The incomplete gamma ratios P(1, z) to P(most, z), given exp(-z).

    Each is the tail of a Poisson distribution, which for small z is summed and not subtracted.
    """
    chances = [decay]
    for k in range(1, most + 1):
        chances.append(chances[-1] * z * (1 / k))
    short = z < most / 3
    near = jnp.where(short, z, 0)
    series = reduce(
        lambda total, k: 1 + total * near * (1 / k), range(most + _TERMS, most, -1), 0 * z
    )
    shares = [_once(jnp.where(short, chances[most] * series, 1 - sum(chances[:most])))]
    for k in range(most - 1, 0, -1):
        shares.insert(0, shares[0] + chances[k])
    return shares


def matern(order: int, length: ArrayLike, dt: Array) -> System:
    """White noise through order + 1 equal lags in a row, whose kth response is exp(-x) xᵏ / k!."""
    x, states = dt * (math.sqrt(2 * order + 1) / length), range(order + 1)
    decay = _once(jnp.exp(-x))
    responses = [decay]
    for k in states[1:]:
        responses.append(responses[-1] * x * (1 / k))
    scale = 4**order / math.comb(2 * order, order)
    P = [[scale * math.comb(i + j, i) / 2 ** (i + j) for j in states] for i in states]
    shares = _gamma_shares(2 * order + 1, 2 * x, decay * decay)
    return System(
        F=_matrices([[responses[i - j] if i >= j else 0 * x for j in states] for i in states]),
        Q=_matrices([[P[i][j] * shares[i + j] for j in states] for i in states]),
        P=jnp.array(P, x.dtype),
        h=jnp.eye(order + 1, dtype=x.dtype)[-1],
    )


def constant(variance: ArrayLike, dt: Array) -> System:
    one = jnp.ones((len(dt), 1, 1), dt.dtype)
    return System(one, 0 * one, jnp.eye(1, dtype=dt.dtype) * variance, jnp.ones(1, dt.dtype))


def cosine(period: ArrayLike, dt: Array) -> System:
    angle, unit = 2 * jnp.pi * dt / period, jnp.eye(2, dtype=dt.dtype)
    F = _matrices([[jnp.cos(angle), -jnp.sin(angle)], [jnp.sin(angle), jnp.cos(angle)]])
    return System(F, jnp.zeros_like(F), unit, unit[0])


def added(a: System, b: System) -> System:
    def beside(x: Array, y: Array) -> Array:
        lead, m, n = [(0, 0)] * (x.ndim - 2), x.shape[-1], y.shape[-1]
        return jnp.pad(x, [*lead, (0, n), (0, n)]) + jnp.pad(y, [*lead, (m, 0), (m, 0)])

    return System(beside(a.F, b.F), beside(a.Q, b.Q), beside(a.P, b.P), jnp.concatenate([a.h, b.h]))


def multiplied(a: System, b: System) -> System:
    def kron(x: Array, y: Array) -> Array:
        n = x.shape[1] * y.shape[1]
        return (x[:, :, None, :, None] * y[:, None, :, None, :]).reshape(-1, n, n)

    # P ⊗ P - (P - Q) ⊗ (P - Q), with nothing large subtracted.
    Q = kron(a.Q, b.P[None]) + kron(a.P[None] - a.Q, b.Q)
    return System(kron(a.F, b.F), Q, kron(a.P[None], b.P[None])[0], jnp.kron(a.h, b.h))
