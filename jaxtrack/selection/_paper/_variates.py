"""The random numbers of a generalised sweep, and its Metropolis-Hastings test."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ...inference import dealt


class Variates(NamedTuple):
    normal: Array
    uniform: Array  # between 0 and 1, but neither


class SweepNoise(NamedTuple):
    """What each of a response's updates uses, with a leading axis of k."""

    blocks: Variates
    joint: Variates
    noise: Variates
    levels: Variates
    stretches: Variates


def draw_sweep_noise(
    key: Array, grams: Array, rows: int, places: int
) -> tuple[Variates, SweepNoise]:
    """For the surfaces' priors, and for the responses.

    `grams` (k, p + 1, m + 1, m + 1) gives the other sizes, and the dtype.
    """
    k, terms, size, _ = grams.shape
    normal_shapes, uniform_shapes = zip(
        ((terms,), (terms, 8)),
        ((k, terms, size), (k, terms, 4)),
        ((k, terms + size - 1), (k,)),
        ((k, rows), (k, rows)),
        ((k, places), (k, places)),
        ((k, 2), (k, 2, 2)),
        strict=True,
    )
    normal_key, uniform_key = jax.random.split(key)
    normals = jax.random.normal(normal_key, (sum(map(math.prod, normal_shapes)),), grams.dtype)
    count, tiny = sum(map(math.prod, uniform_shapes)), float(jnp.finfo(grams.dtype).tiny)
    uniforms = jax.random.uniform(uniform_key, (count,), grams.dtype, tiny)
    # Or XLA would compile the generator's last steps into every use.
    normals, uniforms = jax.lax.optimization_barrier((normals, uniforms))
    first, *others = map(Variates, dealt(normals, normal_shapes), dealt(uniforms, uniform_shapes))
    return first, SweepNoise(*others)


def chance_of_moving(log_ratio: Array, gain: Array, settling: Array) -> Array:
    """Far from the posterior even a good move is hard to reverse, so a `settling` chain takes any."""
    chance = jnp.where(jnp.isnan(log_ratio), 0, jnp.exp(jnp.minimum(log_ratio, 0)))
    return jnp.where(settling & (gain > 0), 1, chance)
