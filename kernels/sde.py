"""Exact transitions of linear stochastic differential equations over irregular steps.

Each function takes steps `dt` of shape (T,), zero included, and returns F and Q with a leading
axis of T, ready for `kalman.Model`.
"""

import math
from functools import reduce

import chex
import jax
import jax.numpy as jnp
from jax import Array

_DOUBLINGS = 20


def ornstein_uhlenbeck(rate: Array, dt: Array) -> tuple[Array, Array]:
    """dv = -rate·v dt + √(2·rate) dW, whose stationary variance is one. F and Q are (T, 1, 1)."""
    chex.assert_rank(dt, 1)
    x = (rate * dt)[:, None, None]
    return jnp.exp(-x), -jnp.expm1(-2 * x)


def forgetting(x: Array) -> tuple[Array, Array]:
    """Over x time scales: the share of a unit velocity that is lost, and the position's new variance."""
    lost = -jnp.expm1(-x)
    # x - lost - lost²/2 is about x³/3, so for small x it is summed as the tail of -log(1 - lost).
    tail = lost**3 * reduce(lambda total, k: total * lost + 1 / k, range(12, 2, -1), 0 * lost)
    return lost, 2 * jnp.where(x < 0.05, tail, x - lost - lost**2 / 2)


def integrated_ornstein_uhlenbeck(rate: Array, dt: Array) -> tuple[Array, Array]:
    """A position and its velocity, which is `ornstein_uhlenbeck`. F and Q are (T, 2, 2)."""
    chex.assert_rank(dt, 1)
    x = rate * dt
    lost, position = forgetting(x)
    position = position / rate**2
    F = jnp.stack([jnp.ones_like(x), lost / rate, jnp.zeros_like(x), 1 - lost], axis=-1)
    Q = jnp.stack([position, lost**2 / rate, lost**2 / rate, lost * (2 - lost)], axis=-1)
    return F.reshape(-1, 2, 2), Q.reshape(-1, 2, 2)


def linear(drift: Array, diffusion: Array, dt: Array) -> tuple[Array, Array]:
    """dx = drift·x dt + dB with Cov(dB) = diffusion·dt, for small (n, n) matrices.

    A short Taylor step is doubled twenty times, which needs no eigenvectors and keeps Q
    semi-definite. The relative error is below 1e-8 while ‖drift‖·dt is below 10,000.
    """
    chex.assert_rank(dt, 1)
    chex.assert_equal_shape([drift, diffusion])

    def product(a: Array, b: Array) -> Array:  # with time last, so that it vectorises
        return sum(a[:, k, None] * b[None, k] for k in range(len(a)))  # type: ignore[return-value]

    step = (dt / 2**_DOUBLINGS)[None, None]
    A, power, term = drift[..., None], drift[..., None], diffusion[..., None]
    change, Q = power * step, term * step  # change is F - I, which keeps its digits
    for order in range(2, 5):
        moved = product(A, term)
        power, term = product(A, power), moved + moved.swapaxes(0, 1)
        change, Q = (
            x + y * step**order / math.factorial(order) for x, y in ((change, power), (Q, term))
        )

    def double(both: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], None]:
        change, Q = both
        moved = Q + product(change, Q)
        return (
            2 * change + product(change, change),
            Q + moved + product(moved, change.swapaxes(0, 1)),
        ), None

    (change, Q), _ = jax.lax.scan(double, (change, Q), length=_DOUBLINGS)
    return jnp.eye(len(drift), dtype=Q.dtype)[None] + jnp.moveaxis(change, -1, 0), jnp.moveaxis(
        Q, -1, 0
    )
