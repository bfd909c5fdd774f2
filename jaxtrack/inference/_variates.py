"""A sweep's random numbers, made in a few calls and dealt out.

On a CPU each call to the generator is a loop of its own, so in the usual way they would take half
of a sweep and of its compilation. `kernels.draws` has the distributions.
"""

import math
from collections.abc import Sequence
from functools import cache
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import ndtr

_Tree = TypeVar("_Tree")


@cache
def _quantiles() -> np.ndarray:
    from scipy.special import ndtri

    return ndtri((np.arange(2**16) + 0.5) / 2**16).astype(np.float32)


def dealt(values: Array, shapes: Sequence[tuple[int, ...]]) -> list[Array]:
    """An array of each shape, from the front of flat `values`."""
    sizes = [math.prod(shape) for shape in shapes]
    return list(map(jnp.reshape, jax.lax.split(values, [*sizes, len(values) - sum(sizes)]), shapes))


def quick_keys(key: Array, number: int) -> Array:
    """Keys of XLA's own generator."""
    return jax.random.wrap_key_data(jax.random.bits(key, (number, 4), jnp.uint32), impl="rbg")


def normals(key: Array, like: Array, *shapes: tuple[int, ...]) -> list[Array]:
    """An array of each shape, looked up among 65,536 quantiles of the standard normal."""
    bits = jax.random.bits(key, (sum(map(math.prod, shapes)) // 2 + 1,), jnp.uint32)
    places = jax.lax.bitcast_convert_type(bits, jnp.uint16).ravel()
    values = jax.lax.optimization_barrier(jnp.asarray(_quantiles())[places].astype(like.dtype))
    return dealt(values, shapes)


def pick(normal: Array, odds: Array) -> Array:
    """An index into the last axis of `odds`, with chances in proportion to them."""
    total = jnp.cumsum(odds, axis=-1)
    below = total[..., :-1] < ndtr(normal)[..., None] * total[..., -1:]
    return jnp.sum(below, axis=-1).astype(jnp.int8)


def either(condition: Array, if_so: _Tree, otherwise: _Tree) -> _Tree:
    """A proposal or the state before it, leaf by leaf."""
    scalar = jnp.ndim(condition) == 0  # or even a leaf that both share takes the condition's shape
    chosen: _Tree = jax.tree.map(
        lambda a, b: a if scalar and a is b else jnp.where(condition, a, b), if_so, otherwise
    )
    return chosen
