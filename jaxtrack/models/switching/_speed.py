"""The speed's posterior, from each regime's share of it."""

import jax
import jax.numpy as jnp
from jax import Array

from ._posterior import Regimes


def speed_quantiles(regimes: Regimes) -> Array:
    """(N, 3) the median and the 2.5% and 97.5% points.

    In each regime the squared speed is taken as gamma, whose cube root is nearly normal (Wilson and Hilferty).
    """
    chance = regimes.chance
    mean, fourth = (a / jnp.where(chance > 0, chance, 1) for a in regimes[1:])
    mean = jnp.maximum(mean, jnp.finfo(mean.dtype).tiny ** 0.5)[:, None]
    ninth = jnp.clip((fourth[:, None] / mean**2 - 1) / 9, 1e-7, 1 / 4)
    centre, sd = jnp.cbrt(mean) * (1 - ninth), jnp.cbrt(mean) * jnp.sqrt(ninth)
    hidden = 1 - jnp.sum(chance, axis=1, keepdims=True)
    levels = jnp.array([[0.5, 0.025, 0.975]], mean.dtype)

    def halve(turn: Array, low: Array) -> Array:
        middle = low + top * jnp.exp2(-1 - turn.astype(top.dtype))
        below = hidden + jnp.sum(
            chance[:, None] * jax.scipy.special.ndtr((middle[..., None] - centre) / sd), axis=2
        )
        return jnp.where(below < levels, middle, low)

    top = jnp.max(centre + 3 * sd, axis=2)
    return jax.lax.fori_loop(0, 24, halve, jnp.zeros_like(top + levels)) ** 1.5
