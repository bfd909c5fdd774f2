"""Forward-backward for fitting: a long series in blocks that are the lanes of each operation.

Each block's matrices are first multiplied together. A short pass over those products gives the
messages at the blocks' ends, and then each block is on its own. So no array is as long as the
series on a CPU, and no loop is on an accelerator. The passes use scaled probabilities, and need
every transition to be possible, as those of a multinomial logit are.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from .. import _loop
from .._chunks import in_chunks
from .._small import least
from ._forms import Method, in_form

WIDTH = 64
"""Blocks that a CPU core takes at once."""

Terms = Callable[[Any, Any], tuple[Array, Array]]
"""From the parameters and the data of B blocks of L steps, whose arrays all end in that axis B:

the transitions (K, K, L, B) into each step, and the log-densities (K, L, B). Where a chain starts,
as it must at the first step, each row of the transition is the initial distribution.
"""


class Messages(NamedTuple):
    """Attributes:
    log_likelihood: (B,) of each block, given those before.
    scores: The whole log-likelihood's slope in each block's parameters.
    predicted: (K, L, B) P(state at t | y before t).
    smoothed: (K, L, B) P(state at t | y).
    """

    log_likelihood: Array
    scores: Any
    predicted: Array | None
    smoothed: Array | None


def _total(weights: Array | list[Array]) -> Array:
    return sum(weights[1:], weights[0])


def _multiply(earlier: Array, later: Array) -> Array:
    """Of (K, K, ...) matrices, up to a factor."""
    product = _total([earlier[:, k, None] * later[None, k] for k in range(len(later))])
    return product * (1 / _total(_total(product)))[None, None]


def _product_in_turn(matrices: Array) -> Array:
    def step(_: None, product: Array, matrix: Array) -> tuple[Array, None]:
        return _multiply(product, matrix), None

    identity = jnp.eye(matrices.shape[1], dtype=matrices.dtype)[:, :, None]
    first = jnp.broadcast_to(identity, matrices.shape[1:])
    return _loop.scan(step, None, first, matrices, size=len(first))[0]


def _product_at_once(matrices: Array) -> Array:
    matrices = jnp.moveaxis(matrices, 0, 2)
    while matrices.shape[2] > 1:
        matrices = _multiply(matrices[:, :, ::2], matrices[:, :, 1::2])
    return matrices[:, :, 0]


def _in_turn(matrices: Array, before: Array, after: Array) -> tuple[Array, Array]:
    """(L, K, B) messages into each of (L, K, K, B) matrices from both sides, each with a sum of one."""

    def step(turned: bool, _: None, message: Array, matrix: Array) -> tuple[Array, Array]:
        following = _total(message[:, None] * (jnp.swapaxes(matrix, 0, 1) if turned else matrix))
        return following * (1 / _total(following))[None], message

    scan = partial(_loop.scan, size=len(before))
    forward = scan(partial(step, False), None, before, matrices)[1]
    return forward, scan(partial(step, True), None, after, matrices, reverse=True)[1]


def _at_once(matrices: Array, before: Array, after: Array) -> tuple[Array, Array]:
    # The backward pass is the forward pass of the transposes, so one scan serves both.
    both = jnp.stack([matrices, jnp.swapaxes(matrices, 1, 2)[::-1]], axis=3)
    ends = jnp.broadcast_to(jnp.stack([before, after], axis=1)[None, None], both[:1].shape)
    elements = jnp.concatenate([ends, both[:-1]])
    rows = jax.lax.associative_scan(jax.vmap(_multiply), elements)[:, 0]
    rows = rows / jnp.sum(rows, axis=1, keepdims=True)
    return rows[:, :, 0], rows[::-1, :, 1]


def _of(arrays: Any, blocks: Array) -> Any:
    return jax.tree.map(
        lambda a: jax.lax.dynamic_slice_in_dim(a, blocks[0], len(blocks), -1), arrays
    )


def _matrices(transition: Array, log_densities: Array) -> tuple[Array, Array, Array]:
    """(L, K, K, B), with the scaled densities that are in them and the log of that scale."""
    largest = jax.lax.stop_gradient(jnp.max(log_densities, axis=0))
    densities = jnp.exp(log_densities - largest[None])
    matrices = (transition + least(transition) ** 0.5) * densities[None]
    return jnp.moveaxis(matrices, 2, 0), densities, largest


def _products(terms: Terms, method: Method, shared: Any, blocks: Array) -> Array:
    parameters, data = _of(shared, blocks)
    # Going through `vjp` unwraps any custom rule in `terms`, which would bar second derivatives.
    matrices = _matrices(*jax.vjp(lambda p: terms(p, data), parameters)[0])[0]
    product = in_form(
        method, len(matrices), matrices.shape[1], _product_in_turn, _product_at_once, matrices
    )
    return jnp.moveaxis(product, 2, 0)


def _within(terms: Terms, method: Method, states: bool, shared: Any, blocks: Array) -> Messages:
    parameters, data, ends = _of(shared, blocks)
    (transition, log_densities), pull = jax.vjp(lambda p: terms(p, data), parameters)
    matrices, densities, largest = _matrices(transition, log_densities)
    passes = in_form(method, len(matrices), matrices.shape[1], _in_turn, _at_once, matrices, *ends)
    before, after = (jnp.moveaxis(each, 0, 1) for each in passes)
    joint = _total(before[:, None] * jnp.moveaxis(matrices, 0, 2))
    weights = after / _total(joint * after)[None]
    smoothed = joint * weights
    # Fisher's identity: the score is the posterior mean of the score with the states known.
    (scores,) = pull((before[:, None] * (densities * weights)[None], smoothed))
    # A logarithm at each step would cost as much as all the exponentials.
    mantissas, powers = jnp.frexp(_total(joint))
    logs = jnp.log(jnp.prod(mantissas, axis=0)) + jnp.sum(math.log(2) * powers + largest, axis=0)
    found = Messages(logs.astype(joint.dtype), scores, None, None)
    if states:
        found = found._replace(predicted=_total(before[:, None] * transition), smoothed=smoothed)
    return jax.tree.map(lambda a: jnp.moveaxis(a, -1, 0), found)


def by_blocks(
    terms: Terms,
    parameters: Any,
    data: Any,
    used: Array,
    *,
    states: bool = False,
    method: Method = "auto",
) -> Messages:
    """The likelihood and its scores, and if `states` are wanted their probabilities.

    Args:
        terms: It may close over no traced value. L must be a power of two, up to 64.
        parameters, data: Its arguments. B must be at most `WIDTH`, or a multiple of that.
        used: How many blocks hold observations. The results of the rest may be left as zeros.
    """
    total = jax.tree.leaves(parameters)[0].shape[-1]
    chunks = used, total, min(total, WIDTH)
    products = in_chunks(partial(_products, terms, method), (parameters, data), *chunks)
    products = jnp.where((jnp.arange(total) < used)[:, None, None], products, 1)[..., None]
    even = jnp.full_like(products[0, 0], 1 / products.shape[1])
    ends = in_form(
        method, len(products), products.shape[1], _in_turn, _at_once, products, even, even
    )
    shared = parameters, data, tuple(each[:, :, 0].T for each in ends)
    found = in_chunks(partial(_within, terms, method, states), shared, *chunks)
    messages: Messages = jax.tree.map(lambda a: jnp.moveaxis(a, 0, -1), found)
    return messages
