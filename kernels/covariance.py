"""Correlation functions of distance, for Gaussian processes.

Each takes distances of any shape and a length scale, and is one at distance zero. `gp` builds
whole processes from them.

A distance has a cusp where two points meet, though a smooth correlation does not. So derivatives
are taken through the squared distance. `distances` gives a zero the curvature 1/ε, and `_squared`
gives it the slope 2ε, and the two cancel exactly.
"""

import math
import numbers
from collections.abc import Callable
from functools import partial, reduce

import chex
import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import gammaln
from jax.typing import ArrayLike

from ._small import root

_NODES = 96
_HIGHEST_CLOSED = 10.5


def _epsilon(a: Array) -> float:
    """A power of two that is far below any distance, and whose square is still a normal number."""
    return 2.0 ** (jnp.finfo(a.dtype).minexp // 4)


def _floats(distance: ArrayLike) -> Array:
    return jnp.asarray(distance, jnp.result_type(distance, float))


def _squared(distance: Array, length: ArrayLike) -> Array:
    return (
        jnp.where(distance == 0, distance + 2 * _epsilon(distance), distance)
        * distance
        / length
        / length
    )


def exponential(distance: Array, length: ArrayLike) -> Array:
    return jnp.exp(-distance / length)


def squared_exponential(distance: Array, length: ArrayLike) -> Array:
    return jnp.exp(-_squared(_floats(distance), length) / 2)


def periodic(distance: Array, length: ArrayLike, period: ArrayLike) -> Array:
    """The squared exponential of the chord across a circle of circumference `period`."""
    return squared_exponential(jnp.sin(jnp.pi * distance / period) * period / jnp.pi, length)


def matern(distance: Array, length: ArrayLike, smoothness: ArrayLike = 1.5) -> Array:
    """2^(1-ν)/Γ(ν) x^ν K_ν(x) with x = √(2ν) distance/length, for any real ν > 0.

    ν = ½ is `exponential`, and ν → ∞ is `squared_exponential`. At ½, 3/2, 5/2 and so on it is a
    polynomial times exp(-x). Otherwise K_ν(x) is the integral of exp(-x cosh t) cosh(νt), taken by
    the trapezoid rule, so it is differentiable in ν too.
    """
    distance = _floats(distance)
    return _matern(distance * (1 / length), _squared(distance, length), smoothness)


def matern_of_offset(offset: Array, smoothness: ArrayLike) -> Array:
    """`matern` of one (d,) offset in lengths, with every derivative that exists at zero."""
    square = reduce(jnp.add, (each * each for each in offset))
    size = jnp.abs(offset[0]) if len(offset) == 1 else root(square)
    return _matern(size, square, smoothness)


def polynomial_order(smoothness: ArrayLike) -> int | None:
    """ν - ½, if ν is a plain number that has a closed form."""
    if not isinstance(smoothness, numbers.Real):
        return None
    nu = float(smoothness)
    return int(nu) if 0 < nu <= _HIGHEST_CLOSED and nu % 1 == 0.5 else None


def _matern(scaled: Array, square: Array, smoothness: ArrayLike) -> Array:
    if (order := polynomial_order(smoothness)) is not None:
        return _closed(order, math.sqrt(2 * order + 1) * scaled, (2 * order + 1) * square)
    nu = jnp.asarray(smoothness, scaled.dtype)
    return (_by_quadrature if nu.ndim else _at_any_order)(scaled, square, nu)


def _closed(order: int, x: Array, square: Array) -> Array:
    """At ν = order + ½, given x and x²."""
    return _polynomial(order, x, square) if order else jnp.exp(-x)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _polynomial(order: int, x: Array, square: Array) -> Array:
    terms = [2**k * math.comb(order, k) / math.perm(2 * order, k) for k in range(order + 1)]
    if order > 2:
        x = jnp.minimum(x, 1000)  # past which it is zero, and a power might overflow
    return jnp.exp(-x) * reduce(lambda total, term: total * x + term, terms[::-1])


@_polynomial.defjvp
def _(order: int, primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    """The slope in x² is the correlation of the order below, over -4(ν - 1)."""
    slope = _closed(order - 1, *primals) / (2 - 4 * order)
    return _polynomial(order, *primals), slope * tangents[1]


@jax.custom_jvp
def _at_any_order(scaled: Array, square: Array, nu: Array) -> Array:
    """A traced ν may yet prove to be one of the usual three."""
    usual = [partial(_matern, scaled, square, each) for each in (0.5, 1.5, 2.5)]
    index = (nu == 0.5) + 2 * (nu == 1.5) + 3 * (nu == 2.5)
    return jax.lax.switch(index, [partial(_by_quadrature, scaled, square, nu), *usual])


_at_any_order.defjvp(lambda primals, tangents: jax.jvp(_by_quadrature, primals, tangents))


def _by_quadrature(scaled: Array, square: Array, nu: Array) -> Array:
    x = jnp.sqrt(2 * nu) * jnp.where(scaled == 0, 1, scaled)
    # The window holds all of the integrand that is within e⁻⁴⁰ of its peak.
    peak, curvature = jnp.arcsinh(nu / x), jnp.hypot(x, nu)
    reach = jnp.arccosh(1 + 45 / curvature)
    start, stop = jax.lax.stop_gradient((jnp.maximum(peak - 45 / nu - reach, 0), peak + reach))
    step = (stop - start) / _NODES
    front = nu * jnp.log(x / 2) - gammaln(nu)

    def add(total: Array, node: Array) -> tuple[Array, None]:
        t = start + step * node
        return total + jnp.exp(front + nu * t - x * jnp.cosh(t)) * (1 + jnp.exp(-2 * nu * t)), None

    total, _ = jax.lax.scan(jax.checkpoint(add), 0 * front, jnp.arange(_NODES, dtype=x.dtype) + 0.5)
    # At zero, the terms of its series in x² that exist give it its derivatives.
    first, second = (jnp.where(nu > k, nu / jnp.where(nu > k, nu - k, 1), 0) for k in (1, 2))
    return jnp.where(scaled == 0, 1 - first * square / 2 * (1 - second * square / 4), total * step)


def distances(first: Array, second: Array) -> Array:
    """(A, B) between (A, d) and (B, d) points.

    Where two coincide, the first and second derivatives of this module's smooth correlations are right.
    """
    chex.assert_rank([first, second], 2)
    chex.assert_equal_shape_suffix([first, second], 1)
    apart = [_floats(a[:, None] - b[None]) for a, b in zip(first.T, second.T, strict=True)]
    square = reduce(jnp.add, (each * each for each in apart))
    size = jnp.abs(apart[0]) if len(apart) == 1 else root(square)
    return jnp.where(square == 0, square * (0.5 / _epsilon(square)), size)


def matrices(correlation: Callable[..., Array], points: Array, *parameters: Array) -> Array:
    """(S, K, K) for (K, d) points, one for each of S sites' (S,) parameters."""
    apart = distances(points, points)
    return jax.vmap(lambda *own: correlation(apart, *own))(*parameters)
