"""Each pass over time in two forms: a step at a time, and as an associative scan."""

from collections.abc import Callable
from functools import partial
from typing import Literal, TypeVar, get_args

import jax
import jax.numpy as jnp
from jax import Array

from .. import _loop, _native
from ._logarithms import log_sum_exp, rescale

Method = Literal["auto", "sequential", "parallel", "plain"]
Total = Callable[[Array, int], Array]
"""How log-weights combine along an axis: their sum for the filter, their largest for Viterbi."""

_PARALLEL_FROM_STEPS = 64
_PARALLEL_UP_TO_STATES = 32
_FULL_BATCH = 2**18  # entries of transition matrices in flight that fill an accelerator

_Result = TypeVar("_Result")


def in_form(
    method: Method,
    steps: int,
    states: int,
    sequential: Callable[..., _Result],
    parallel: Callable[..., _Result],
    *arguments: Array,
) -> _Result:
    """One of two forms of the same pass."""
    if method not in get_args(Method):
        raise ValueError(f"method must be one of {get_args(Method)}, not {method!r}")
    if method == "parallel":
        return parallel(*arguments)
    if method == "plain" or _native.is_plain():
        return _loop.plainly(sequential)(*arguments)
    if method == "sequential" or steps < _PARALLEL_FROM_STEPS or states > _PARALLEL_UP_TO_STATES:
        return sequential(*arguments)

    def for_target(target: _native.Target, *arguments: Array) -> _Result:
        full = target.platform == "cpu" or target.batch * states**2 >= _FULL_BATCH
        return sequential(*arguments) if full else parallel(*arguments)

    # Derivatives follow the platform alone.
    differentiable = partial(jax.lax.platform_dependent, cpu=sequential, default=parallel)
    like = jax.eval_shape(sequential, *arguments)
    return _native.call(for_target, differentiable, *arguments, like=like)


def _advance(
    total: Total, log_weights: Array, log_transition: Array, log_density: Array
) -> tuple[Array, Array]:
    """Predict one step and update: the next log-weights, and the scale taken out of them."""
    log_predicted = total(log_weights[:, None] + log_transition, 0)
    return rescale(log_predicted + log_density, axis=0)


def filter_in_turn(
    first: Array, log_transition: Array, log_densities: Array, total: Total = log_sum_exp
) -> tuple[Array, Array]:
    def step(
        constant: Array | None, log_weights: Array, inputs: tuple[Array, Array | None]
    ) -> tuple[Array, tuple[Array, Array]]:
        log_density, varying = inputs
        log_weights, scale = _advance(total, log_weights, _either(constant, varying), log_density)
        return log_weights, (log_weights, scale)

    constant, varying = _constant_or_varying(log_transition)
    return _loop.scan(step, constant, first, (log_densities, varying), size=len(first))[1]


def filter_at_once(
    first: Array, log_transition: Array, log_densities: Array, total: Total = log_sum_exp
) -> tuple[Array, Array]:
    def multiply(earlier: Array, later: Array) -> Array:
        product = total(earlier[:, :, :, None] + later[:, None, :, :], 2)
        return rescale(product, axis=(1, 2))[0]

    log_transitions = repeated(log_transition, len(log_densities))
    # Every row of the first element is the same, so every row of a product is the filter.
    start = jnp.broadcast_to(first[None, None, :], (1, len(first), len(first)))
    elements = jnp.concatenate([start, log_transitions + log_densities[:, None, :]])
    before = jax.lax.associative_scan(multiply, elements)[:-1, 0]
    return jax.vmap(partial(_advance, total))(before, log_transitions, log_densities)


def smooth_in_turn(reverse: Array, last: Array) -> Array:
    def step(_: None, following: Array, reverse: Array) -> tuple[Array, Array]:
        probabilities = jnp.sum(reverse * following[None, :], axis=1)
        return probabilities, probabilities

    return _loop.scan(step, None, last, reverse, size=len(last), reverse=True)[1]


def smooth_at_once(reverse: Array, last: Array) -> Array:
    def multiply(later: Array, earlier: Array) -> Array:
        return jnp.sum(earlier[:, :, :, None] * later[:, None, :, :], axis=2)

    from_last = jax.lax.associative_scan(multiply, reverse, reverse=True)
    return jnp.sum(from_last * last[None, None, :], axis=2)


def sample_in_turn(scores: Array, log_transition: Array, last: Array) -> Array:
    def step(
        constant: Array | None, following: Array, inputs: tuple[Array, Array | None]
    ) -> tuple[Array, Array]:
        score, varying = inputs
        into = jax.lax.dynamic_index_in_dim(_either(constant, varying), following, 1, False)
        state = jax.lax.argmax(score + into, 0, jnp.int32)
        return state, state

    constant, varying = _constant_or_varying(log_transition)
    inputs = scores, varying
    return _loop.scan(step, constant, last, inputs, size=scores.shape[1], reverse=True)[1]


def sample_at_once(scores: Array, log_transition: Array, last: Array) -> Array:
    def compose(later: Array, earlier: Array) -> Array:
        return jnp.take_along_axis(earlier, later, axis=1, mode="promise_in_bounds")

    # choices[t, j] is the state drawn at t, should the state at t + 1 be j.
    joint_scores = scores[:, :, None] + repeated(log_transition, len(scores))
    choices = jax.lax.argmax(joint_scores, 1, jnp.int32)
    return jax.lax.associative_scan(compose, choices, reverse=True)[:, last]


def repeated(transition: Array, count: int) -> Array:
    return jnp.broadcast_to(transition, (count, *transition.shape[-2:]))


def _constant_or_varying(transition: Array) -> tuple[Array | None, Array | None]:
    return (transition, None) if transition.ndim == 2 else (None, transition)


def _either(constant: Array | None, varying: Array | None) -> Array:
    transition = varying if constant is None else constant
    assert transition is not None
    return transition
