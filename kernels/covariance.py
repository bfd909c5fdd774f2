"""Correlation functions of distance, for Gaussian processes.

Each takes distances of any shape and a length scale, and is one at distance zero.
"""

from collections.abc import Callable

import chex
import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import gammaln
from jax.typing import ArrayLike

from ._small import root

_NODES = 96


def exponential(distance: Array, length: ArrayLike) -> Array:
    return jnp.exp(-distance / length)


def squared_exponential(distance: Array, length: ArrayLike) -> Array:
    return jnp.exp(-((distance / length) ** 2) / 2)


def periodic(distance: Array, length: ArrayLike, period: ArrayLike) -> Array:
    """The squared exponential of the chord across a circle of circumference `period`."""
    return squared_exponential(jnp.sin(jnp.pi * distance / period) * period / jnp.pi, length)


def matern(distance: Array, length: ArrayLike, smoothness: ArrayLike = 1.5) -> Array:
    """2^(1-ν)/Γ(ν) x^ν K_ν(x) with x = √(2ν) distance/length, for any real ν > 0.

    ν = ½ is `exponential`, and ν → ∞ is `squared_exponential`. K_ν(x) is the integral of
    exp(-x cosh t) cosh(νt), taken by the trapezoid rule, so it is differentiable in ν too.
    """
    nu = jnp.asarray(smoothness, distance.dtype)
    x = jnp.sqrt(2 * nu) * jnp.where(distance > 0, distance, length) / length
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
    return jnp.where(distance > 0, total * step, 1)


def distances(first: Array, second: Array) -> Array:
    """(A, B) between (A, d) and (B, d) points, with a finite gradient where they coincide."""
    chex.assert_rank([first, second], 2)
    return root(jnp.sum((first[:, None] - second[None]) ** 2, axis=-1))


def matrices(correlation: Callable[..., Array], points: Array, *parameters: Array) -> Array:
    """(S, K, K) for (K, d) points, one for each of S sites' (S,) parameters."""
    apart = distances(points, points)
    return jax.vmap(lambda *own: correlation(apart, *own))(*parameters)
