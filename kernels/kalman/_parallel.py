"""The parallel-in-time form: about √T blocks of √T steps, all blocks at once.

Each block is first run from an unknown start, which gives its effect on any state. A short
scan then carries the true state across the blocks, and each block is run again from its true
start. The depth is 3√T steps in place of T, for about three times the arithmetic.
"""

import math
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.custom_batching import custom_vmap

from .. import _loop
from .. import _small as small
from . import _sequential
from ._sequential import Forward, Keep, Series
from ._steps import Filtered, Gaussian, Inputs


def forward(init: Gaussian, series: Series, keep: Keep) -> tuple[Any, Filtered]:
    """The summed evidence, and the kept outputs of every step."""
    steps, k = len(series.varying.y), init.mean.shape[1]
    blocks = _split(series.varying)
    real = jnp.arange(blocks.y[..., 0].size).reshape(*blocks.y.shape[:2], 1) < steps
    blocks = blocks._replace(y=jnp.where(real, blocks.y, jnp.nan))

    def run(start: Gaussian, block: Inputs, keep: Keep = "nothing") -> Forward:
        return _sequential.forward(start, Series(block, series.constant), keep, size=None)

    def cross(state: Gaussian, x: tuple[Forward, Inputs]) -> tuple[Gaussian, Gaussian]:
        (end, evidence, _), block = x
        products = evidence.gram[k:]
        # Noise-free observations can fix a block's start outright, which no finite information
        # matrix describes. Such blocks, and ill-conditioned ones, are crossed step by step.
        limit = float(jnp.finfo(products.dtype).eps) ** -0.4
        easy = jnp.all(evidence.conflicts == 0) & (jnp.sum(state.cov * products[:, k:]) < limit)
        following = jax.lax.cond(
            _in_any_lane(jax.lax.stop_gradient(~easy)),
            lambda: run(state, block).end,
            lambda: _carry(_condition(state, products), end),
        )
        return following, state

    summaries = jax.vmap(run, (None, 0))(_unknown(init), blocks)
    _, starts = jax.lax.scan(cross, init, (summaries, blocks))
    result = jax.vmap(lambda start, block: run(start, block, keep))(starts, blocks)
    return jax.tree.map(lambda a: a.sum(axis=0), result.evidence), _join(result.steps, steps)


def backward(init: Gaussian, series: Series) -> Gaussian:
    def run(start: Gaussian, block: Any) -> tuple[Gaussian, Gaussian]:
        return _sequential.backward(start, Series(block, series.constant), size=None)

    blocks = _split(series.varying)
    ends, _ = jax.vmap(run, (None, 0))(_unknown(init), blocks)
    _, starts = jax.lax.scan(lambda s, end: (_carry(s, end), s), init, ends, reverse=True)
    return _join(jax.vmap(run)(starts, blocks)[1], len(series.varying.correction))


def _split(xs: Any) -> Any:
    """Cut the time axis into (blocks, steps), filling the last block with zeros."""
    steps = max(map(len, jax.tree.leaves(xs)))
    size = math.isqrt(steps - 1) + 1
    count = -(-steps // size)
    xs = _loop.extend(xs, count * size)
    return jax.tree.map(lambda a: a.reshape(count, size, *a.shape[1:]), xs)


def _join(blocks: Any, steps: int) -> Any:
    return jax.tree.map(lambda a: a.reshape(-1, *a.shape[2:])[:steps], blocks)


def _unknown(like: Gaussian) -> Gaussian:
    """A start whose extra mean columns follow the derivative with respect to itself."""
    n, k = like.mean.shape
    return Gaussian(jnp.eye(n, k + n, k, dtype=like.mean.dtype), jnp.zeros_like(like.cov))


def _condition(state: Gaussian, products: Array) -> Gaussian:
    """The state at a block's start, given the block's observations."""
    n, k = state.mean.shape
    score, information = -products[:, :k], products[:, k:]
    system = jnp.eye(n, dtype=score.dtype) + small.matmul(state.cov, information)
    cov = small.symmetric(jnp.linalg.solve(system, state.cov))
    change = small.matmul(cov, score - small.matmul(information, state.mean))
    return Gaussian(state.mean + change, cov)


def _carry(state: Gaussian, end: Gaussian) -> Gaussian:
    """The state at a block's end, from the one at its start."""
    k = state.mean.shape[1]
    offset, slope = end.mean[:, :k], end.mean[:, k:]
    cov = small.symmetric(small.sandwich(slope, state.cov)) + end.cov
    return Gaussian(offset + small.matmul(slope, state.mean), cov)


@custom_vmap
def _in_any_lane(flag: Array) -> Array:
    """One flag for a whole `vmap`, so that `cond` stays a branch and does not run both sides."""
    return flag


@_in_any_lane.def_vmap
def _(size: int, batched: list[bool], flag: Array) -> tuple[Array, bool]:
    return _in_any_lane(jnp.any(flag)), False
