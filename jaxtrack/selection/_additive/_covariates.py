"""The covariates' states and bends, with the field and the linear effects integrated out.

There are three kinds of update: of one covariate; of the bends of two, which lets collinear ones
trade a curve or a surface; and of the linear effects of a cluster.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ...inference import either
from .._priors import CONSTANT, CURVED, NULL, VARYING
from ._clusters import redraw
from ._model import Coefficients

PAIRS = 2  # before the single updates, and again after


class EffectPriors(NamedTuple):
    states: Array  # (p, 4) log probabilities
    linear: Array  # (1 + p + t,) sds, where the effect is not null
    curves: Array  # (p, c) sds
    surfaces: Array  # (p, s) sds


class JointNoise(NamedTuple):
    """With a leading axis of two: for before the single updates, and for after."""

    clusters: Array  # (MOVES, size) covariates
    patterns: Array  # (MOVES, 2 ** size) Gumbel
    pairs: Array  # (PAIRS, p, p) Gumbel, plus the log weight of each pair
    kinds: Array  # (PAIRS, 3, 3) Gumbel
    normal: Array  # (PAIRS, 2, c + s)


class Current(NamedTuple):
    bends: Array  # (p, b)
    state: Array  # (p,)
    linear_score: Array  # (q,) what the bends leave, with the field integrated out
    field_score: Array  # (m,) what they leave, whitened


class Regression(NamedTuple):
    """One response's Gaussian likelihood. Integrating the field out takes TTᵀ off its precision."""

    priors: EffectPriors
    bend_scores: Array  # (p, b)
    among_linear: Array  # (q, q) the precision without the field
    between: Array  # (p, b, q) likewise
    through: Array  # (p, b, m) the bends' rows of T
    grams: Array  # (k, r, r) of which the `response`'s, times `multiple`, is the precision
    response: Array
    multiple: Array

    @staticmethod
    def of(
        score: Coefficients, bends: Array, through: Array, priors: EffectPriors, *precision: Array
    ) -> tuple["Regression", Array]:
        """And the `linear_score`. `score.field` is the `field_score`, and `through` is (r, m)."""
        (grams, response, multiple), count = precision, len(score.linear)
        with_linear = multiple * grams[response, :, :count]
        left = score.linear - bends.ravel() @ with_linear[count:] - through[:count] @ score.field
        with_linear -= through @ through[:count].T
        between, of_bends = (
            m[count:].reshape(*bends.shape, m.shape[1]) for m in (with_linear, through)
        )
        return Regression(
            priors, score.bends, with_linear[:count], between, of_bends, *precision
        ), left

    @property
    def has(self) -> np.ndarray:
        """(4, b) which of a covariate's bends each state has."""
        has = np.zeros((4, self.bend_scores.shape[1]), bool)
        has[CURVED, : self.priors.curves.shape[1]] = has[VARYING, self.priors.curves.shape[1] :] = (
            True
        )
        return has

    def update(
        self, now: Current, gumbel: Array, normal: Array, joint: JointNoise, backwards: Array
    ) -> Current:
        """Every covariate, in an order that is as likely as its reverse."""

        def pairs(now: Current, turn: int) -> Current:
            noise = joint.pairs[turn], joint.kinds[turn], joint.normal[turn]
            return jax.lax.scan(lambda now, each: (self._pair(now, *each), None), now, noise)[0]

        def clusters(now: Current, turn: int) -> Current:
            noise = joint.clusters[turn], joint.patterns[turn]
            return jax.lax.scan(lambda now, each: (self._cluster(now, *each), None), now, noise)[0]

        order = jnp.arange(len(now.state), dtype=jnp.int32)
        order, several = jnp.where(backwards, order[::-1], order), len(order) > 1
        now = pairs(clusters(now, 0), 0) if several else now
        now = jax.lax.scan(
            lambda now, j: (self._one(now, j, gumbel[j], normal[j]), None), now, order
        )[0]
        return clusters(pairs(now, 1), 1) if several else now

    def draw_linear(self, now: Current, normal: Array) -> Array:
        sds = self._linear_sds(now.state)
        lower = _factor(self.among_linear, sds)
        whitened = _solve(lower, (sds * now.linear_score)[:, None]) + normal[:, None]
        return sds * _solve(lower, whitened, transposed=True)[:, 0]

    def _one(self, now: Current, j: Array, gumbel: Array, normal: Array) -> Current:
        # Its linear effect is included, and then tested by Savage and Dickey's ratio.
        is_own = jnp.arange(len(now.linear_score)) == j + 1
        sds = jnp.where(is_own, self.priors.linear, self._linear_sds(now.state))
        information, score, bend_sds, (variance, mean) = self._conditional(now, [j], sds, is_own)
        lower, whitened, gains = self._rivals(information, score[:, None])
        evidence = gains + (jnp.log(variance) + mean**2 / variance) / 2 * (np.arange(4) != NULL)
        state = jax.lax.argmax(evidence + self.priors.states[j] + gumbel, 0, now.state.dtype)
        return self._with(
            now, j, state, bend_sds * self._draw(lower, whitened[:, 0] + normal, state)
        )

    def _pair(self, now: Current, weights: Array, gumbel: Array, normal: Array) -> Current:
        """Two that have effects, and keep them, so that the reverse move is as likely."""
        present, size = now.state != NULL, now.bends.shape[1]
        weights = jnp.where(present[:, None] & present[None], weights, -jnp.inf)
        i, j = jnp.divmod(jax.lax.argmax(weights.ravel(), 0, now.state.dtype), len(present))
        sds = self._linear_sds(now.state)
        information, score, bend_sds, _ = self._conditional(now, [i, j], sds, sds > 0)
        sides = jnp.column_stack([score[:size], information[:size, size:]])
        lower, solved, gains = self._rivals(information[:size, :size], sides)

        def second(has: Array) -> tuple[Array, Array, Array]:
            taken = solved[:, 1:].T @ (has[:, None] * solved)
            return self._rivals(
                information[size:, size:] - taken[:, 1:], score[size:, None] - taken[:, :1]
            )

        lowers, whitened, further = jax.lax.map(second, self.has[1:])
        chances = self.priors.states
        evidence = (
            (gains + chances[i])[1:, None] + (further + chances[j][None])[:, 1:] + gumbel
        ).ravel()
        a, b = jnp.divmod(jax.lax.argmax(evidence, 0, now.state.dtype), 3)
        of_j = self._draw(lowers[a], whitened[a, :, 0] + normal[1], b + 1)
        of_i = self._draw(lower, solved[:, 0] - solved[:, 1:] @ of_j + normal[0], a + 1)
        moved = self._with(
            self._with(now, i, a + 1, bend_sds[:size] * of_i), j, b + 1, bend_sds[size:] * of_j
        )
        return either(present.sum() > 1, moved, now)

    def _cluster(self, now: Current, members: Array, gumbel: Array) -> Current:
        are_own = jnp.arange(len(now.linear_score))[:, None] == members[None] + 1
        sds = jnp.where(are_own.any(axis=1), self.priors.linear, self._linear_sds(now.state))
        sides = jnp.column_stack([are_own, sds * now.linear_score])
        solved = _solve(_factor(self.among_linear, sds), sides)
        products, chances = solved[:, :-1].T @ solved, self.priors.states[members]
        odds = chances[:, CONSTANT] - chances[:, NULL]
        drawn = redraw(gumbel, now.state[members], odds, products[:, :-1], products[:, -1])
        return now._replace(state=now.state.at[members].set(drawn))

    def _conditional(
        self, now: Current, which: list[Array], linear_sds: Array, contrast: Array
    ) -> tuple[Array, Array, Array, Array]:
        """The information and score of these covariates' bends over their sds, and those sds.

        Last are the variance and mean of a contrast of the linear effects over theirs, with no such bends.
        """
        count, (terms, size) = len(linear_sds), now.bends.shape

        def joined(parts: Array) -> Array:
            return jnp.concatenate([parts[j] for j in which])

        starts = [(self.response, count + j * size, jnp.int32(count)) for j in which]
        rows = [jax.lax.dynamic_slice(self.grams, at, (1, size, terms * size))[0] for at in starts]
        row, through, between = (
            self.multiple * jnp.concatenate(rows),
            joined(self.through),
            joined(self.between),
        )
        own = jnp.hstack([jax.lax.dynamic_slice_in_dim(row, j * size, size, 1) for j in which])
        own, bends = own - through @ through.T, joined(now.bends)
        score = (
            joined(self.bend_scores)
            - row @ now.bends.ravel()
            - through @ now.field_score
            + own @ bends
        )
        sides = (
            jnp.column_stack([now.linear_score + bends @ between, between.T]) * linear_sds[:, None]
        )
        solved = _solve(_factor(self.among_linear, linear_sds), jnp.column_stack([contrast, sides]))
        products, sds = (
            solved.T @ solved,
            joined(jnp.hstack([self.priors.curves, self.priors.surfaces])),
        )
        information = sds[:, None] * (own - products[2:, 2:]) * sds[None]
        return information, sds * (score - products[2:, 1]), sds, products[0, :2]

    def _rivals(self, information: Array, sides: Array) -> tuple[Array, Array, Array]:
        """A curve and a surface never come together, so one factor with no cross terms serves both.

        Returns it, the solved `sides`, of which the first is the score, and the (4,) states' log evidence.
        """
        is_curve = self.has[CURVED]
        lower = _factor(information * (is_curve[:, None] == is_curve), jnp.ones_like(sides[:, 0]))
        solved = _solve(lower, sides)
        gains = solved[:, 0] ** 2 / 2 - jnp.log(jnp.diag(lower))
        return lower, solved, jnp.where(self.has, gains[None], 0).sum(axis=1)

    def _draw(self, lower: Array, whitened: Array, state: Array) -> Array:
        drawn = _solve(lower, whitened[:, None], transposed=True)[:, 0]
        return jnp.where(jnp.asarray(self.has)[state], drawn, 0)

    def _with(self, now: Current, j: Array, state: Array, bends: Array) -> Current:
        change = bends - now.bends[j]
        return Current(
            now.bends.at[j].set(bends),
            now.state.at[j].set(state),
            now.linear_score - change @ self.between[j],
            now.field_score - change @ self.through[j],
        )

    def _linear_sds(self, state: Array) -> Array:
        after = len(self.priors.linear) - 1 - len(state)
        return jnp.where(
            jnp.pad(state != NULL, (1, after), constant_values=True), self.priors.linear, 0
        )


def _factor(information: Array, sds: Array) -> Array:
    """Of the posterior precision of coefficients over their prior sds, which may be zero."""
    precision = jnp.eye(len(sds), dtype=sds.dtype) + sds[:, None] * information * sds[None]
    return jax.lax.linalg.cholesky(precision, symmetrize_input=False)


def _solve(lower: Array, sides: Array, *, transposed: bool = False) -> Array:
    return jax.lax.linalg.triangular_solve(
        lower, sides, left_side=True, lower=True, transpose_a=transposed
    )
