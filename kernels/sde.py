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


def ornstein_uhlenbeck_foraging(rate: Array, other_rate: Array, dt: Array) -> tuple[Array, Array]:
    """The OUF process of Fleming and others (2014): x'' = -(r₁ + r₂)·x' - r₁r₂·x + noise.

    The states are the position and its velocity over √(r₁r₂), whose stationary covariance is the
    identity. The two rates may be equal, and in either order. F and Q are (T, 2, 2).
    """
    chex.assert_rank(dt, 1)
    F, Q = (jnp.stack([*a, *b], axis=-1) for a, b in foraging_entries(rate, other_rate, dt))
    return F.reshape(-1, 2, 2), Q.reshape(-1, 2, 2)


def foraging_entries(rate: Array, other_rate: Array, dt: Array) -> tuple[list, list]:
    """That F and Q as lists of rows, each entry in the shape to which the arguments broadcast."""
    slow, fast = jnp.minimum(rate, other_rate), jnp.maximum(rate, other_rate)
    ratio, x, y = slow / fast, fast * dt, slow * dt
    near = x - y < 1e-3
    apart, close = jnp.where(near, 1, x - y), jnp.where(near, x - y, 0)
    series = 1 - close / 2 * (1 - close / 3 * (1 - close / 4))
    # The position that a unit of velocity leads to, times the faster rate.
    reach = x * jnp.exp(-y) * jnp.where(near, series, -jnp.expm1(-apart) / apart)
    cross = jnp.sqrt(ratio) * reach
    lost, spent = -jnp.expm1(-y) - ratio * reach, -jnp.expm1(-x) + ratio * reach

    # Over a short step the position's new variance is of order x³, and is summed as a series, in
    # the complete symmetric polynomials of -2y, -x - y and -2x.
    short = x < 0.15
    a, b = -jnp.where(short, y, 0), -jnp.where(short, x, 0)
    one = two = three = jnp.ones_like(x)
    tail = three / 6
    for order in range(4, 11):
        one = 2 * a * one
        two = one + (a + b) * two
        three = two + 2 * b * three
        tail += three / math.gamma(order + 1)
    position = jnp.where(short, -4 * a * b * (a + b) * tail, lost * (2 - lost) - cross**2)
    shared = (1 + ratio) * cross * reach
    velocity = spent * (2 - spent) - cross**2
    return [[1 - lost, cross], [-cross, 1 - spent]], [[position, shared], [shared, velocity]]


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
