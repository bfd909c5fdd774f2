"""New effects for one response, under a Gaussian likelihood. Nothing here depends on the rows.

A covariate's state is drawn with its own curve and surface, every linear effect and the field all
integrated out. So a curve competes directly with a surface, with a correlated covariate and with
the field, and none holds its place merely because it came first.

The updates read the same backwards: the field's shape, clusters of covariates, single ones in either
order, clusters again, and the shape again. They are therefore reversible, and serve as one Metropolis proposal.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._priors import CONSTANT, CURVED, NULL, VARYING
from ._clusters import redraw
from ._model import Coefficients
from ._tuning import Grams

# The field's sd over the rows, in the response's standard unit. Its prior is exponential with mean 1.
FIELD_SDS = np.geomspace(0.03, 3, 16)
FIELD_PRIOR = np.log(FIELD_SDS) - FIELD_SDS


class Effects(NamedTuple):
    coefficients: Coefficients
    state: Array  # (p,)
    shape: Array  # the field's


class EffectPriors(NamedTuple):
    states: Array  # (p, 4) log probabilities
    linear: Array  # (1 + p + t,) sds, where the effect is not null
    curves: Array  # (p, c) sds
    surfaces: Array  # (p, s) sds


class EffectNoise(NamedTuple):
    normal: Coefficients
    states: Array  # (p, 4) Gumbel
    shapes: Array  # (2, S, len(FIELD_SDS)) Gumbel
    backwards: Array
    clusters: Array  # (2, MOVES, size) covariates
    patterns: Array  # (2, MOVES, 2 ** size) Gumbel


def propose_effects(
    noise: EffectNoise,
    effects: Effects,
    score: Coefficients,
    multiple: Array,
    grams: Grams,
    response: Array,
    priors: EffectPriors,
) -> Effects:
    """Under the log-likelihood scoreᵀβ - multiple · βᵀGβ / 2, where G is the `response`'s of `grams`."""
    rotations, information = grams.rotations[response], grams.information[response]
    cross, dtype = grams.cross[response], score.field.dtype
    prior = jnp.asarray(FIELD_SDS**2, dtype)[None, :, None]
    ratios = 1 + multiple * prior * information[:, None]
    variances = prior / ratios
    fixed = jnp.asarray(FIELD_PRIOR, dtype)[None] - _sum_of_logs(ratios) / 2

    def draw_shape(gumbel: Array, linear: Array, bends: Array) -> tuple[Array, Array, Array]:
        """And the rotated field's conditional variances, and its score."""
        left = score.field - multiple * (jnp.concatenate([linear, bends.ravel()]) @ cross)
        rotated = left @ rotations
        evidence = fixed + jnp.einsum("sgm,sm->sg", variances, rotated**2) / 2
        shape, size = jnp.divmod(jnp.argmax(evidence + gumbel).astype(jnp.int32), len(FIELD_SDS))
        return shape, variances[shape, size], rotated[shape]

    _, linear, bends = effects.coefficients
    shape, variance, rotated = draw_shape(noise.shapes[0], linear, bends)
    root = jnp.sqrt(variance)
    through = multiple * grams.rotated_cross[response, shape] * root[None]
    field_score = root * rotated + linear @ through[: len(linear)]
    linear, bends, state = _update_covariates(
        noise,
        effects,
        score._replace(field=field_score),
        through,
        multiple,
        grams,
        response,
        priors,
    )
    shape, variance, rotated = draw_shape(noise.shapes[1], linear, bends)
    field = rotations[shape] @ (variance * rotated + jnp.sqrt(variance) * noise.normal.field)
    return Effects(Coefficients(field, linear, bends), state, shape)


def _update_covariates(
    noise: EffectNoise,
    effects: Effects,
    score: Coefficients,
    through: Array,
    multiple: Array,
    grams: Grams,
    response: Array,
    priors: EffectPriors,
) -> tuple[Array, Array, Array]:
    """The linear coefficients, the bends and the states, with the field integrated out.

    That takes `through` · `through`ᵀ off the (r, r) precision. `score.field` is whitened to match,
    and is what the present bends leave.
    """
    count, (terms, size) = len(score.linear), score.bends.shape
    bends, state = effects.coefficients.bends, effects.state
    of_linear, of_bends = through[:count], through[count:].reshape(terms, size, through.shape[1])
    with_linear = multiple * grams.others[response, :, :count]
    left = score.linear - bends.ravel() @ with_linear[count:] - of_linear @ score.field
    with_linear -= through @ of_linear.T
    among_linear, between = with_linear[:count], with_linear[count:].reshape(terms, size, count)
    is_curve = np.arange(size) < priors.curves.shape[1]
    bend_sds = jnp.concatenate([priors.curves, priors.surfaces], axis=1)

    def linear_sds(state: Array) -> Array:
        present = jnp.pad(state != NULL, (1, count - 1 - terms), constant_values=True)
        return jnp.where(present, priors.linear, 0)

    def one(carry: tuple[Array, ...], j: Array) -> tuple[tuple[Array, ...], None]:
        bends, state, left, field_score = carry
        start = (response, count + j * size, jnp.int32(count))
        row = multiple * jax.lax.dynamic_slice(grams.others, start, (1, size, terms * size))[0]
        own = jax.lax.dynamic_slice_in_dim(row, j * size, size, 1) - of_bends[j] @ of_bends[j].T
        own_left = score.bends[j] - row @ bends.ravel() - of_bends[j] @ field_score + own @ bends[j]

        # The linear effects, with this one among them. Savage and Dickey's ratio then tests it.
        is_own = jnp.arange(count) == j + 1
        sds = jnp.where(is_own, priors.linear, linear_sds(state))
        sides = jnp.column_stack([left + bends[j] @ between[j], between[j].T]) * sds[:, None]
        solved = _solve(_factor(among_linear, sds), jnp.column_stack([is_own, sides]))
        products = solved.T @ solved
        of_line = (jnp.log(products[0, 0]) + products[0, 1] ** 2 / products[0, 0]) / 2

        # The curve and the surface are rivals, so one factor with no cross terms serves both.
        lower = _factor((own - products[2:, 2:]) * (is_curve[:, None] == is_curve), bend_sds[j])
        whitened = _solve(lower, (bend_sds[j] * (own_left - products[2:, 1]))[:, None])
        gains = whitened[:, 0] ** 2 / 2 - jnp.log(jnp.diag(lower))
        has = np.zeros((4, size), bool)
        has[CURVED], has[VARYING] = is_curve, ~is_curve
        evidence = jnp.where(has, gains[None], 0).sum(axis=1) + of_line * (np.arange(4) != NULL)
        chosen = jnp.argmax(evidence + priors.states[j] + noise.states[j]).astype(state.dtype)
        drawn = _solve(lower, whitened + noise.normal.bends[j][:, None], transposed=True)[:, 0]
        drawn = jnp.where(jnp.asarray(has)[chosen], bend_sds[j] * drawn, 0)
        change = drawn - bends[j]
        left, field_score = left - change @ between[j], field_score - change @ of_bends[j]
        return (bends.at[j].set(drawn), state.at[j].set(chosen), left, field_score), None

    def cluster(state: Array, left: Array, members: Array, gumbel: Array) -> tuple[Array, None]:
        are_own = jnp.arange(count)[:, None] == members[None] + 1
        sds = jnp.where(are_own.any(axis=1), priors.linear, linear_sds(state))
        solved = _solve(_factor(among_linear, sds), jnp.column_stack([are_own, sds * left]))
        products, chances = solved[:, :-1].T @ solved, priors.states[members]
        odds = chances[:, CONSTANT] - chances[:, NULL]
        drawn = redraw(gumbel, state[members], odds, products[:, :-1], products[:, -1])
        return state.at[members].set(drawn), None

    def clusters(state: Array, left: Array, turn: int) -> Array:
        if terms < 2:
            return state
        inputs = noise.clusters[turn], noise.patterns[turn]
        return jax.lax.scan(lambda state, each: cluster(state, left, *each), state, inputs)[0]

    if terms:
        state = clusters(state, left, 0)
        order = jnp.arange(terms, dtype=jnp.int32)
        order = jnp.where(noise.backwards, order[::-1], order)
        (bends, state, left, _), _ = jax.lax.scan(one, (bends, state, left, score.field), order)
        state = clusters(state, left, 1)
    sds = linear_sds(state)
    lower = _factor(among_linear, sds)
    whitened = _solve(lower, (sds * left)[:, None]) + noise.normal.linear[:, None]
    return sds * _solve(lower, whitened, transposed=True)[:, 0], bends, state


def _factor(information: Array, sds: Array) -> Array:
    """Of the posterior precision of coefficients over their prior sds, which may be zero."""
    precision = jnp.eye(len(sds), dtype=sds.dtype) + sds[:, None] * information * sds[None]
    return jax.lax.linalg.cholesky(precision, symmetrize_input=False)


def _solve(lower: Array, sides: Array, *, transposed: bool = False) -> Array:
    return jax.lax.linalg.triangular_solve(
        lower, sides, left_side=True, lower=True, transpose_a=transposed
    )


def _sum_of_logs(values: Array) -> Array:
    """Along the last axis. A logarithm is slow, so each serves as many values as cannot overflow."""
    group = values.dtype.itemsize - 2
    padded = jnp.pad(values, [(0, 0), (0, 0), (0, -values.shape[-1] % group)], constant_values=1)
    first, *others = jnp.split(padded, group, axis=-1)
    for other in others:
        first *= other
    return jnp.log(first).sum(axis=-1)
