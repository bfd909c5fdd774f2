"""The log-likelihood of a track, with its score and information, from blocks side by side."""

from functools import partial

import jax
import jax.numpy as jnp
from jax import Array

from ...kernels import in_chunks
from ...kernels.switching import mixtures
from . import _dynamics
from ._form import Form
from ._parameters import across_lanes, natural
from ._steps import Step

_OWN, _LEAD = 32, 4  # a block's own fixes, and those before them on which it is conditioned
_WINDOW = 4  # fixes whose scores are summed before they are squared
_LARGE_SCORE = 4.0 * _WINDOW  # four times the sd of a window's score for its log scale
_WIDTH = 4  # blocks at a time on a CPU
_MOST_BLOCKS, _FASTEST = 252, 8
MOST_FIXES = _OWN * _MOST_BLOCKS
"""A longer track's parameters come from about this many of its fixes."""


def blocks_of(table: Array, count: Array) -> Array:
    """The first fix of each block that is used, in order, and then the track's end.

    A long track's are spread evenly, and take in its fastest steps so that no rare flight is missed.
    """
    most = -(-(len(table) - 1) // _OWN)
    if most <= _MOST_BLOCKS:
        return _OWN * jnp.arange(-(-most // _WIDTH) * _WIDTH, dtype=jnp.int32)
    number, index = -(-count // _OWN), jnp.arange(most, dtype=jnp.int32)
    step = Step.at(table, jnp.arange(most * _OWN))
    pace = jnp.sum(step.displacement**2, axis=(0, 1)) / jnp.maximum(step.duration[0, 0], 1) ** 2
    fastest = jax.lax.top_k(pace.reshape(most, _OWN).max(axis=1), _FASTEST)[1]
    even = _MOST_BLOCKS - _FASTEST
    chosen = ((index * even % number < even) | (number <= _MOST_BLOCKS)).at[fastest].set(True)
    found = jnp.nonzero(chosen & (index < number), size=_MOST_BLOCKS, fill_value=most)[0]
    return (_OWN * found).astype(jnp.int32)


def _own_rows(
    form: Form, values: Array, table: Array, firsts: Array
) -> tuple[Array, tuple[Array, Array]]:
    """The blocks' log-likelihood; and each one's (L,), with its tallies (L, 3, K + 1).

    Those are the two times of `Fit.shares`, and the first of them weighted as `Fit.effort`.

    `values` are (N or 1, d, L or 1).
    """
    offsets = jnp.arange(-_LEAD, _OWN, dtype=jnp.int32)[:, None]
    fixes = firsts[None] + offsets
    rows, shares = _dynamics.rows(across_lanes(values), table, fixes, False, form)
    densities, filtered = mixtures.filter(*rows)
    step = Step.at(table, fixes)
    counted = (offsets >= 0) & (step.starts[:, 0, 0] == 0)
    each = jnp.sum(jnp.where(counted, densities[:, 0, 0], 0), axis=0)
    about = jnp.sum(shares * filtered.chances, axis=2)
    hidden = jnp.maximum(1 - jnp.sum(about, axis=1, keepdims=True), 0)
    spans = jnp.concatenate([jnp.minimum(step.duration, 2), step.duration], axis=1)
    time = jnp.concatenate([about, hidden], axis=1)[:, None] * spans
    p = 1 + form.coupled
    square = sum(filtered.mean[i] ** 2 + filtered.lower[i][i] for i in range(p, 2 * p))
    square = jnp.sum(square, axis=1, keepdims=True) / 2
    effort = time[:, :1] * jnp.concatenate([square, jnp.ones_like(square[:, :, :1])], axis=2)
    time = jnp.concatenate([time, effort], axis=1) * counted[:, None, None]
    return jnp.sum(each), (each, jnp.moveaxis(jnp.sum(time, axis=0), -1, 0))


def log_likelihood(theta: Array, table: Array, firsts: Array, form: Form) -> Array:
    return _own_rows(form, natural(theta)[0][None, :, None], table, firsts)[0]


def _with_scores(
    form: Form, shared: tuple[Array, Array, Array], blocks: Array
) -> tuple[Array, Array, Array]:
    """Each block's log-likelihood, its time in each regime, and its windows' scores, (L, windows, d).

    The parameters are given to every row apart, so one reverse pass finds all their scores.
    """
    values, table, firsts = shared
    values = jnp.broadcast_to(values[None, :, None], (_LEAD + _OWN, len(values), len(blocks)))
    scores, (each, time) = jax.grad(partial(_own_rows, form), has_aux=True)(
        values, table, firsts[blocks]
    )
    windows = sum(scores[i::_WINDOW] for i in range(_WINDOW))
    return each, time, jnp.moveaxis(windows, -1, 0)


def scored(
    theta: Array, table: Array, firsts: Array, used: Array, form: Form, native: bool = False
) -> tuple[Array, Array, Array, Array]:
    """Of the first `used` blocks: the log-likelihood, its score and information, and the tallies."""
    values, slopes = natural(theta)
    shared = values, table, firsts
    each, time, scores = in_chunks(
        partial(_with_scores, form),
        shared,
        used,
        len(firsts),
        _WIDTH,
        small=native and not form.coupled,
    )
    scores = scores.reshape(-1, len(theta)) * slopes[None]
    score = jnp.sum(scores, axis=0)
    # A window far out in the tails has a curvature like its score, and not like its square.
    weighed = scores * jax.lax.rsqrt(
        1 + jnp.sum(scores**2, axis=1, keepdims=True) / _LARGE_SCORE**2
    )
    information = weighed.T @ scores
    return jnp.sum(each), score, information, jnp.sum(time, axis=0)
