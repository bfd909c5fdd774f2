"""Random numbers. Made in the usual way, they would take half of a sweep and of its compilation."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import ndtr
from scipy.special import ndtri

_QUANTILES = ndtri((np.arange(2**16) + 0.5) / 2**16).astype(np.float32)


def quick_keys(key: Array, number: int) -> Array:
    """Keys of XLA's own generator."""
    return jax.random.wrap_key_data(jax.random.bits(key, (number, 4), jnp.uint32), impl="rbg")


def normals(key: Array, like: Array, *shapes: tuple[int, ...]) -> list[Array]:
    """An array of each shape, looked up among 65,536 quantiles of the standard normal."""
    ends = np.cumsum([math.prod(shape) for shape in shapes])
    bits = jax.random.bits(key, (ends[-1] // 2 + 1,), jnp.uint32)
    places = jax.lax.bitcast_convert_type(bits, jnp.uint16).ravel()
    values = jax.lax.optimization_barrier(jnp.asarray(_QUANTILES)[places].astype(like.dtype))
    return list(map(jnp.reshape, jnp.split(values, ends), shapes))


def pick(normal: Array, odds: Array) -> Array:
    """An index into the last axis of `odds`, with chances in proportion to them."""
    total = jnp.cumsum(odds, axis=-1)
    below = total[..., :-1] < ndtr(normal)[..., None] * total[..., -1:]
    return jnp.sum(below, axis=-1).astype(jnp.int8)
