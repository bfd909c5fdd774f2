"""The hidden states: decoded from data, or drawn with new data."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ...kernels import markov
from ._model import (
    Data,
    Model,
    Parameters,
    by_block,
    emitting,
    in_blocks,
    in_order,
    like_streams,
    terms,
)


class Decoded(NamedTuple):
    """In the shape of the streams.

    Attributes:
        states: Viterbi's most probable sequence.
        probabilities: (..., K) of each state, given all the data.
        predicted: (..., K) given the steps before, as pseudo-residuals need.
        log_likelihood: Of the data.
        log_joint: Of the data together with `states`.
    """

    states: Array
    probabilities: Array
    predicted: Array
    log_likelihood: Array
    log_joint: Array


def _chain(transitions: Array) -> markov.Model:
    return markov.Model(transitions[0, 0], transitions[1:])


def decode(parameters: Parameters, data: Data, *, model: Model) -> Decoded:
    """The states behind any data, for the population's parameters or the individuals' own."""
    blocks = in_blocks(model, data)
    coefficients = by_block(model, parameters, blocks)
    found = markov.by_blocks(partial(terms, model), coefficients, blocks, blocks.used, states=True)
    assert found.smoothed is not None and found.predicted is not None
    transitions, log_densities = map(in_order, terms(model, coefficients, blocks))
    states, steps = markov.viterbi(_chain(transitions), log_densities), jnp.arange(len(transitions))
    path = jnp.log(transitions[steps, jnp.roll(states, 1), states]) + log_densities[steps, states]
    return Decoded(
        like_streams(states, data),
        like_streams(in_order(found.smoothed), data),
        like_streams(in_order(found.predicted), data),
        jnp.sum(found.log_likelihood),
        jnp.sum(jnp.where(in_order(blocks.observed | ~blocks.first), path, 0)),
    )


def simulate(key: Array, parameters: Parameters, like: Data, *, model: Model) -> tuple[Array, Data]:
    """New states and streams, with the covariates and chains of `like`. No value is missing."""
    blocks = in_blocks(model, like)
    coefficients = by_block(model, parameters, blocks)
    transitions, log_densities = map(in_order, terms(model, coefficients, blocks))
    first, *keys = jax.random.split(key, 1 + len(model.streams))
    states = markov.sample(first, _chain(transitions), jnp.zeros_like(log_densities))

    def in_force(parameter: Array) -> Array:
        whole = in_order(jnp.broadcast_to(parameter, (model.states, *blocks.first.shape)))
        return jnp.take_along_axis(whole, states[:, None], axis=1)[:, 0]

    given = emitting(model, coefficients, blocks)
    streams = {
        name: like_streams(kind.sample(key, *map(in_force, given[name])), like)
        for key, (name, kind) in zip(keys, model.streams, strict=True)
    }
    return like_streams(states, like), like._replace(streams=streams)
