"""The highest mode, from many starts that the data suggest."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ...inference import maximize
from ...kernels import full_precision, on_cpu
from ._model import (
    INITIAL,
    TRANSITION,
    Blocks,
    Data,
    Model,
    Parameters,
    by_block,
    in_blocks,
    of_blocks,
)
from ._space import Layout, Space, flat, is_collapsed, space_of

SEARCHED = 256
"""Blocks. The starts of a longer series climb on so many, taken evenly from it."""

SAME_MODE = 1.0
"""Log-likelihoods that differ by less are taken for one mode, since no data could choose."""

_MOST_STEPS = 150
# Roughly what a step tells of each kind of parameter, against a mean. It only scales the search.
_INFORMATION = {INITIAL: 0.01, "zero_mass": 0.02, TRANSITION: 0.1}


class Search(NamedTuple):
    """Where each start ended, highest first, and its log posterior there, or -inf if it collapsed."""

    ends: Parameters
    heights: Array

    @property
    def best(self) -> Parameters:
        return {part: each[0] for part, each in self.ends.items()}

    @property
    def reached(self) -> Array:
        """How many starts came to the best mode."""
        return (self.heights > self.heights[..., :1] - SAME_MODE).sum(axis=-1)


def side_by_side(function: Callable[[Any], Any], members: Array, widest: int) -> Any:
    """`vmap`, for at most `widest` at once. A CPU gains nothing by it, so takes them in turn."""
    if on_cpu() or widest < 2:
        return jax.lax.map(function, members)
    if widest >= len(members):
        return jax.vmap(function)(members)
    return jax.lax.map(function, members, batch_size=widest)


def _sample(blocks: Blocks) -> Blocks:
    if len(blocks.owner) <= SEARCHED:
        return blocks
    so_far = jnp.cumsum(jnp.sum(blocks.observed, axis=0))
    chosen = jnp.searchsorted(so_far, (jnp.arange(SEARCHED) + 0.5) * (so_far[-1] / SEARCHED))
    advance = jnp.diff(chosen, prepend=-2)
    taken: Blocks = jax.tree.map(lambda a: a[..., chosen], blocks)
    return taken._replace(
        seen={name: seen & (advance > 0)[None] for name, seen in taken.seen.items()},
        first=taken.first.at[0].set(taken.first[0] | (advance != 1)),
    )


def _start(model: Model, layout: Layout, space: Space, index: Array, key: Array) -> Array:
    """Steps are sorted by a random mix of their streams, and cut into a random share for each state.

    The first start cuts the first stream into equal shares.
    """
    blocks, states, dtype = space.blocks, model.states, space.centre.dtype
    keys = jax.random.split(jax.random.fold_in(key, index), 3)
    uniform = jax.random.uniform(keys[0], (2, len(model.streams)), dtype)
    mix = (jnp.tan(jnp.pi * uniform[0]) * (uniform[1] < 0.5) * (index > 0) / 2).at[0].set(1)
    score = 1e-3 * jax.random.uniform(keys[1], blocks.first.shape, dtype)  # to break ties
    for weight, (name, _) in zip(mix, model.streams, strict=True):
        values = jnp.where(blocks.seen[name], blocks.statistics[name][0], jnp.nan)
        score += weight * jnp.nan_to_num((values - jnp.nanmean(values)) / jnp.nanstd(values))
    uniform = jnp.where(index > 0, jax.random.uniform(keys[2], (states + 1,), dtype), 0.5)
    shares = jnp.cumsum(0.05 - jnp.log1p(-uniform[1:]))
    cuts = jnp.nanquantile(jnp.where(blocks.observed, score, jnp.nan), shares[:-1] / shares[-1])
    member = jnp.sum(score.ravel()[None] > cuts[:, None], axis=0)
    weights = 1e-3 + (member[None] == jnp.arange(states)[:, None]).astype(dtype)

    intercepts = {TRANSITION: -1 - 2 * uniform[0] - np.log(states - 1).item()}
    for name, kind in model.streams:
        statistics = tuple(each.ravel() for each in blocks.statistics[name])
        found = kind.estimate(statistics, weights * blocks.seen[name].reshape(1, -1))
        intercepts |= {f"{name}.{p}": a for p, a in zip(kind.parameters, found, strict=True)}
    start = layout.parts(space.centre)
    start |= {part: start[part].at[:, 0].set(value) for part, value in intercepts.items()}
    return (flat(start) - space.centre) / space.unit


def relabelled(model: Model, parameters: Parameters, order: Array) -> Parameters:
    """The same model, in which state k is the old state `order[k]`."""
    leaving, entering = order[np.array(model.pairs).T]
    initial = jnp.pad(parameters[INITIAL], [(1, 0), (0, 0)])[order]
    return {part: parameters[part][order] for part in model.parts[2:]} | {
        INITIAL: initial[1:] - initial[:1],
        TRANSITION: parameters[TRANSITION][
            leaving * (model.states - 1) + entering - (entering > leaving)
        ],
    }


@full_precision
def search(data: Data, seed: Array | int = 0, *, model: Model, starts: int = 20) -> Search:
    """Climb from each start by L-BFGS, with no random effects and a fixed smoothness."""
    space = space_of(model, in_blocks(model, data))
    space = space._replace(blocks=_sample(space.blocks))
    blocks, layout, dtype = space.blocks, Layout.of(model, space.blocks), space.centre.dtype
    precision = space.precision + np.diag(layout.smooths.any(axis=0))
    information = np.ones(layout.size, dtype)
    for part, places in layout.places.items():
        information[places] = _INFORMATION.get(part.rpartition(".")[2], 1)
    each_state = jnp.sum(blocks.observed).astype(dtype) / model.states
    curvature = information[:, None] * space.gram + precision / each_state
    root = jnp.linalg.inv(jnp.linalg.cholesky(curvature)).T

    def log_posterior(point: Array) -> Array:
        coefficients = by_block(model, layout.parts(space.centre + space.unit * point), blocks)
        return of_blocks(model, coefficients, blocks) - point @ precision @ point / 2

    def climb(index: Array) -> tuple[Array, Array]:
        start = _start(model, layout, space, index, jax.random.key(seed))
        found = maximize(
            lambda move: log_posterior(start + root @ move),
            jnp.zeros_like(start),
            max_steps=_MOST_STEPS,
            tolerance=2e-3,
            max_move=1.0,
            memory=8,
        )
        point = start + root @ found.params
        usable = jnp.isfinite(found.value) & ~is_collapsed(model, layout.parts(point))
        return point, jnp.where(usable, found.value, -jnp.inf)

    def as_given(point: Array) -> Parameters:
        order = jnp.argsort(layout.parts(point)[model.parts[2]][:, 0])
        return relabelled(model, layout.parts(space.centre + space.to_given @ point), order)

    points, heights = side_by_side(climb, jnp.arange(starts), starts)
    ranks = jnp.argsort(-heights)
    return Search(jax.vmap(as_given)(points[ranks]), heights[ranks])
