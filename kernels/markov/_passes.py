"""The chain, and its likelihood, filter, smoother, sampler and most probable path."""

from functools import partial
from typing import NamedTuple

import chex
import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from . import _forms
from ._forms import Method, in_form, repeated
from ._logarithms import log, log_sum_exp, normalise, rescale


class Model(NamedTuple):
    """A Markov chain. A probability may be zero, and the gradient with respect to it is then zero.

    Attributes:
        initial: (K,) probabilities of the state at the first observation.
        transition: (K, K) or (T-1, K, K). Entry [i, j] is P(next state j | state i).
    """

    initial: Array
    transition: Array


class Filtered(NamedTuple):
    """`probabilities` (T, K) of each state given the observations so far, and log p(y)."""

    probabilities: Array
    log_likelihood: Array


class Smoothed(NamedTuple):
    """Given all observations.

    Attributes:
        probabilities: (T, K) of each state.
        pairs: (T-1, K, K). Entry [t, i, j] is the probability of state i at t and j at t + 1.
        log_likelihood: log p(y).
    """

    probabilities: Array
    pairs: Array
    log_likelihood: Array


@partial(jax.jit, static_argnames="method")
def log_likelihood(model: Model, log_densities: ArrayLike, *, method: Method = "auto") -> Array:
    """log p(y), a scalar. It is -inf if no path of states could give the observations."""
    return _forward(*_in_logarithms(model, log_densities), method)[1]


@partial(jax.jit, static_argnames="method")
def filter(model: Model, log_densities: ArrayLike, *, method: Method = "auto") -> Filtered:
    """The forward pass. Probabilities are NaN from the first impossible observation on."""
    log_filtered, total = _forward(*_in_logarithms(model, log_densities), method)
    possible = jnp.isfinite(log_filtered).any(axis=1, keepdims=True)
    return Filtered(jnp.where(possible, jnp.exp(log_filtered), jnp.nan), total)


@partial(jax.jit, static_argnames="method")
def smooth(model: Model, log_densities: ArrayLike, *, method: Method = "auto") -> Smoothed:
    """The forward-backward pass. Probabilities are NaN if the observations are impossible."""
    log_model, log_densities = _in_logarithms(model, log_densities)
    log_filtered, total = _forward(log_model, log_densities, method)
    steps, states = log_densities.shape

    # reverse[t, i, j] = P(state i at t | state j at t + 1, y). These need no logarithms.
    log_joint = log_filtered[:-1, :, None] + repeated(log_model.transition, steps - 1)
    reverse = jnp.exp(normalise(log_joint, axis=1))
    last = jnp.exp(log_filtered[-1])
    forms = _forms.smooth_in_turn, _forms.smooth_at_once
    earlier = in_form(method, steps, states, *forms, reverse, last)

    probabilities = jnp.concatenate([earlier, last[None]])
    probabilities /= probabilities.sum(axis=1, keepdims=True)  # rounding adds up along the series
    return Smoothed(probabilities, reverse * probabilities[1:, None, :], total)


@partial(jax.jit, static_argnames="method")
def sample(key: Array, model: Model, log_densities: ArrayLike, *, method: Method = "auto") -> Array:
    """One path of states, (T,) int32, from its joint posterior, by backward sampling.

    `vmap` over keys draws many paths and filters only once. The path is -1 throughout if the
    observations are impossible.
    """
    log_model, log_densities = jax.lax.stop_gradient(_in_logarithms(model, log_densities))
    log_filtered, total = _forward(log_model, log_densities, method)
    steps, states = log_densities.shape

    # The largest of log-weights plus Gumbel noise is a draw from those weights.
    scores = log_filtered + jax.random.gumbel(key, log_filtered.shape, log_filtered.dtype)
    last = jax.lax.argmax(scores[-1], 0, jnp.int32)
    forms = _forms.sample_in_turn, _forms.sample_at_once
    earlier = in_form(method, steps, states, *forms, scores[:-1], log_model.transition, last)
    return jnp.where(jnp.isfinite(total), jnp.append(earlier, last), -1)


@partial(jax.jit, static_argnames="method")
def viterbi(model: Model, log_densities: ArrayLike, *, method: Method = "auto") -> Array:
    """The most probable path of states, (T,) int32. It is -1 throughout if none is possible."""
    log_model, log_densities = jax.lax.stop_gradient(_in_logarithms(model, log_densities))
    steps, states = log_densities.shape
    log_densities = rescale(log_densities, axis=1)[0]
    first = log_model.initial + log_densities[0]
    in_turn = partial(_forms.filter_in_turn, total=jnp.max)
    at_once = partial(_forms.filter_at_once, total=jnp.max)
    inputs = first, log_model.transition, log_densities[1:]
    later, _ = in_form(method, steps, states, in_turn, at_once, *inputs)

    # Tracing the best path back is backward sampling with no noise.
    scores = jnp.concatenate([first[None], later])
    last = jax.lax.argmax(scores[-1], 0, jnp.int32)
    back = _forms.sample_in_turn, _forms.sample_at_once
    earlier = in_form(method, steps, states, *back, scores[:-1], log_model.transition, last)
    return jnp.where(jnp.isfinite(scores[-1].max()), jnp.append(earlier, last), -1)


def _in_logarithms(model: Model, log_densities: ArrayLike) -> tuple[Model, Array]:
    """Check the shapes, bring everything to one floating dtype, and take the model's logarithm."""
    arrays = [jnp.asarray(a) for a in (model.initial, model.transition, log_densities)]
    dtype = jnp.result_type(*arrays, float)
    initial, transition, densities = (a.astype(dtype) for a in arrays)
    chex.assert_rank(densities, 2, custom_message="log_densities must be (T, K)")
    chex.assert_axis_dimension_gt(densities, 0, 0, custom_message="log_densities needs a row")
    steps, states = densities.shape
    chex.assert_shape(initial, (states,), custom_message=f"initial, for K={states}")
    shape = (steps - 1, states, states) if transition.ndim > 2 else (states, states)
    chex.assert_shape(transition, shape, custom_message=f"transition, for T={steps}, K={states}")
    return Model(log(initial), log(transition)), densities


def _forward(log_model: Model, log_densities: Array, method: Method) -> tuple[Array, Array]:
    """log P(state at t | y up to t), (T, K), and log p(y).

    Along the way the weights are only scaled to a largest of one, which needs no logarithm.
    """
    steps, states = log_densities.shape
    # Densities may be far from one, and only their ratios should cost digits.
    log_densities, density_scales = rescale(log_densities, axis=1)
    first, first_scale = rescale(log_model.initial + log_densities[0], axis=0)
    forms = _forms.filter_in_turn, _forms.filter_at_once
    inputs = first, log_model.transition, log_densities[1:]
    later, scales = in_form(method, steps, states, *forms, *inputs)
    log_weights = jnp.concatenate([first[None], later])
    log_scale = density_scales.sum() + first_scale.sum() + scales.sum()
    return normalise(log_weights, axis=1), log_scale + log_sum_exp(log_weights[-1], axis=0)
