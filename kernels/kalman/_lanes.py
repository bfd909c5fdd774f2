"""One short state's likelihood under many sets of parameters at once, on a CPU core.

The engine takes the members of a batch in turn, and a step of two states then waits on its own
last result. Here the members are the last axis of every entry, so each operation is a vector one.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from .._loop import scan
from ..switching.entries import Matrix, Vector, add, apply, sandwich, symmetric

_STEPS = 64  # rows built at a time, which stay in the cache
_MULTIPLIED = 8  # variances whose product is taken before its logarithm


class Lanes(NamedTuple):
    """T rows of L models. Every entry is (T, L), and each row's move comes before its observation.

    x = F x + N(0, Q) from N(0, I);    y = x[0] + δ + N(0, R), with δ flat and R positive.
    """

    F: Matrix
    Q: Matrix
    y: Array
    R: Array


class _Filtered(NamedTuple):
    """The `means` are those given y and given a series of ones, whose innovations make up `gram`."""

    means: tuple[Vector, Vector]
    lower: Matrix
    gram: Vector


def _step(_: None, state: _Filtered, row: tuple[Lanes, Array]) -> tuple[_Filtered, Array]:
    (F, Q, y, R), counts = row
    size = len(F)
    cov = add(sandwich(F, symmetric(size, lambda i, j: state.lower[i][j])), Q)
    variance = cov[0][0] + R
    gain = [entry / variance for entry in cov[0]]
    means = [apply(F, mean) for mean in state.means]
    errors = y - means[0][0], 1 - means[1][0]
    of_data, of_ones = (
        [entry + share * error for entry, share in zip(mean, gain, strict=True)]
        for mean, error in zip(means, errors, strict=True)
    )
    lower = [
        [cov[i][j] - gain[i] * cov[0][j] if j else gain[i] * R for j in range(i + 1)]
        for i in range(size)
    ]
    weight, products = counts / variance, (errors[0] ** 2, errors[0] * errors[1], errors[1] ** 2)
    gram = [total + weight * each for total, each in zip(state.gram, products, strict=True)]
    return _Filtered((of_data, of_ones), lower, gram), variance


def log_likelihoods(build: Callable[[Any], Lanes], rows: Any, used: Array) -> Array:
    """(L,) of the first `used` rows, in float64. `build` takes any run of `rows`, none of them NaN."""

    def block(index: Array) -> tuple[Lanes, Array]:
        times = index * _STEPS + jnp.arange(_STEPS, dtype=jnp.int32)
        lanes = build(jax.tree.map(lambda a: jnp.take(a, times, 0, mode="clip"), rows))
        return lanes, (times < used).astype(lanes.y.dtype)

    def turn(index: Array, so_far: tuple[_Filtered, Array]) -> tuple[_Filtered, Array]:
        lanes, counts = block(index)
        state, variances = scan(_step, None, so_far[0], (lanes, counts), size=size)
        variances = jnp.where(counts[:, None] > 0, variances, 1)
        products = jnp.prod(variances.reshape(_MULTIPLIED, -1, len(zero)), axis=0)
        return state, so_far[1] + jnp.sum(jnp.log(products), axis=0)

    like, _ = jax.eval_shape(block, jnp.int32(0))
    size, zero = len(like.F), jnp.zeros(like.y.shape[1], like.y.dtype)
    identity = [[zero + (i == j) for j in range(i + 1)] for i in range(size)]
    start = _Filtered(([zero] * size, [zero] * size), identity, [zero] * 3)
    turns = (used.astype(jnp.int32) + _STEPS - 1) // _STEPS
    (_, _, (squares, both, ones)), logs = jax.lax.fori_loop(0, turns, turn, (start, zero))
    return -(logs + jnp.log(ones) + (used - 1) * jnp.log(2 * jnp.pi) + squares - both**2 / ones) / 2
