"""The covariates' updates in the generalised model.

A block is proposed from the conditional of a Gaussian model that has the true gradient and the
usual curvature, and a Metropolis-Hastings test makes the draw exact. The curvature is learnt in the
warm-up, so that no sweep has to form a Gram matrix for each block.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.linalg import block_diag, solve_triangular
from jax.scipy.special import logsumexp

from ...inference import either
from ...kernels import outer
from ._covariate import (
    NULL,
    VARYING,
    BlockNoise,
    Conditional,
    Covariate,
    block_prior,
    draw_block,
    root_of,
    shape_index,
    state_log_odds,
    state_prior,
    with_block,
)
from ._latent import Latent, Point, Shear
from ._model import Data
from ._surface_prior import Wishart, propose_shape, propose_stretch, surface_noise_from
from ._variates import SweepNoise, Variates, chance_of_moving


class Terms(NamedTuple):
    """What every response's updates share."""

    data: Data
    inverses: Array  # (G, m + 1, m + 1) of roots · rootsᵀ
    columns: Array  # (n, p + m + 1) the covariates, and the intercept's basis
    transposed: Array  # those again, since a CPU multiplies by a stored transpose twice as fast

    @staticmethod
    def of(data: Data, inverses: Array) -> "Terms":
        columns = jnp.concatenate([data.x.T, data.basis[:, 1:]], axis=1)
        return Terms(data, inverses, columns, jax.lax.optimization_barrier(columns.T))

    def prior(self, covariate: Covariate, precision: Array, mean: Array) -> tuple[Array, Array]:
        """A block's whitened prior as a precision matrix and a shift on the basis.

        That spares each block the two matrix products that would whiten its Gram matrix.
        """
        root = root_of(covariate.shape, self.data)
        shift = solve_triangular(root, precision * mean, lower=True, trans=1)
        return precision[:, None] * self.inverses[shape_index(covariate.shape)], shift


def usual_grams(shear: Shear, data: Data) -> Array:
    """(p + 1, m + 1, m + 1). A place's rows share their basis, so the levels only alter weights."""
    weights = data.x * shear.curved(data.x.T).T
    return jax.lax.map(lambda weight: data.basis.T @ (weight[:, None] * data.basis), weights)


class Expansion(NamedTuple):
    """The Gaussian model about some coefficients: shift · θ - θᵀ information θ / 2 in logs."""

    coefficients: Array
    shift: Array
    standard_mean: Array


class Quadratic(NamedTuple):
    """The Gaussian models of a block. `score` takes the rows' slopes to the block's."""

    score: Callable[[Array], Array]
    information: Array
    lower: Array
    prior_shift: Array

    def about(self, coefficients: Array, slope: Array) -> Expansion:
        shift = self.score(slope) + self.information @ coefficients
        standard_mean = solve_triangular(self.lower, shift + self.prior_shift, lower=True)
        return Expansion(coefficients, shift, standard_mean)

    def log_ratio(self, old: Expansion, new: Expansion) -> Array:
        """Of going back to going forth, apart from the priors and the models' evidence."""
        a, b = old.coefficients, new.coefficients
        return new.shift @ a - old.shift @ b + (b - a) @ self.information @ (b + a) / 2


def update_blocks(
    sweep_noise: SweepNoise,
    covariates: Covariate,
    response: Array,
    point: Point,
    shear: Shear,
    grams: Array,
    settling: Array,
    terms: Terms,
) -> tuple[Covariate, Point]:
    """One response's block of every covariate, and then its constant effects together."""
    data, dtype = terms.data, grams.dtype
    joint_gram = terms.transposed @ shear.curved(terms.columns)
    # The variances have moved since the grams were formed.
    scales = jnp.diag(joint_gram)[: len(grams)] / jnp.maximum(grams[:, 0, 0], jnp.finfo(dtype).tiny)

    def one_block(
        point: Point, inputs: tuple[Array, Covariate, Array, BlockNoise, Array]
    ) -> tuple[Point, Covariate]:
        term, covariate, gram, noise, uniform = inputs
        x, root = data.x[term], root_of(covariate.shape, data)
        information, (precision, mean) = scales[term] * gram, block_prior(covariate, response)
        prior, prior_shift = terms.prior(covariate, precision, mean)
        lower = jnp.linalg.cholesky(information + prior, symmetrize_input=False)
        model = Quadratic(lambda slope: (x * slope) @ data.basis, information, lower, prior_shift)
        # The states' odds need only the diagonal that the whitened factor would have.
        white = jnp.diag(jnp.diag(lower) * jnp.diag(root))
        given = Conditional(white, precision, mean, state_prior(covariate, term == 0))
        whitened, state = covariate.whitened[:, response], covariate.state[response]
        old = model.about(root @ whitened, shear.slope(point))
        block = draw_block(given, old.standard_mean, noise)

        def test() -> tuple[Array, Array, Point]:
            drawn = solve_triangular(lower, block.standardised, lower=True, trans=1)
            change = x * (data.basis @ (drawn - old.coefficients))
            moved = shear.shift(point.latent, change)
            new, gain = model.about(drawn, shear.slope(moved)), shear.gain(point, moved)
            forth, back = (logsumexp(state_log_odds(given, e.standard_mean)) for e in (old, new))
            log_ratio = gain + model.log_ratio(old, new) + forth - back
            chance = chance_of_moving(log_ratio, gain, settling)
            drawn = solve_triangular(root, drawn, lower=True)
            return chance, *either(uniform < chance, (drawn, moved), (whitened, point))

        stays_null = (state == NULL) & (block.state == NULL)
        chance, whitened, point = jax.lax.cond(
            stays_null, lambda: (jnp.ones((), dtype), whitened, point), test
        )
        block = block._replace(
            state=jnp.where(uniform < chance, block.state, state),
            probabilities=chance * jax.nn.one_hot(block.state, 3, dtype=dtype)
            + (1 - chance) * jax.nn.one_hot(state, 3, dtype=dtype),
        )
        return point, with_block(covariate, response, block, whitened)

    normals, uniforms = sweep_noise.blocks
    noise = BlockNoise(-jnp.log(-jnp.log(uniforms[:, :3])), normals)
    inputs = jnp.arange(len(grams)), covariates, grams, noise, uniforms[:, 3]
    point, covariates = jax.lax.scan(one_block, point, inputs)
    return _update_jointly(
        sweep_noise.joint, covariates, response, point, shear, joint_gram, settling, terms
    )


def _update_jointly(
    variates: Variates,
    covariates: Covariate,
    response: Array,
    point: Point,
    shear: Shear,
    gram: Array,
    settling: Array,
    terms: Terms,
) -> tuple[Covariate, Point]:
    """Every α in the model with the intercept's surface, for which a smooth covariate can stand in."""
    alphas, intercept = len(covariates.slab), jax.tree.map(lambda leaf: leaf[0], covariates)
    root, own = root_of(intercept.shape, terms.data)[1:, 1:], covariates.whitened[:, :, response]
    used = jnp.pad(covariates.state[:, response] != NULL, (0, len(root)), constant_values=True)
    prior, prior_shift = terms.prior(intercept, *block_prior(intercept, response))
    prior = block_diag(jnp.diag(1 / covariates.slab), prior[1:, 1:])
    information = jnp.where(outer(used, used), gram, 0)
    model = Quadratic(
        lambda slope: jnp.where(used, slope @ terms.columns, 0),
        information,
        jnp.linalg.cholesky(information + prior),
        jnp.pad(prior_shift[1:], (alphas, 0)),
    )

    old = model.about(jnp.concatenate([own[:, 0], root @ own[0, 1:]]), shear.slope(point))
    standardised = jnp.where(used, old.standard_mean + variates.normal, 0)
    drawn = solve_triangular(model.lower, standardised, lower=True, trans=1)
    moved = shear.shift(point.latent, terms.columns @ (drawn - old.coefficients))
    new, gain = model.about(drawn, shear.slope(moved)), shear.gain(point, moved)
    evidence = jnp.sum(old.standard_mean**2 - new.standard_mean**2) / 2
    chance = chance_of_moving(gain + model.log_ratio(old, new) + evidence, gain, settling)

    surface = solve_triangular(root, drawn[alphas:], lower=True)
    changed = own.at[:, 0].set(drawn[:alphas]).at[0, 1:].set(surface)
    own, point = either(variates.uniform < chance, (changed, moved), (own, point))
    return covariates._replace(whitened=covariates.whitened.at[:, :, response].set(own)), point


def update_surfaces(
    of_terms: Variates,
    covariates: Covariate,
    points: Point,
    shears: Shear,
    precision: Array,
    tails: Array,
    data: Data,
) -> tuple[Covariate, Latent]:
    """Every covariate's scales, range and smoothness, which move all the responses at once."""
    with_others = precision - jnp.diag(jnp.diag(precision))

    def one_covariate(
        points: Point, inputs: tuple[Array, Covariate, Variates, Wishart]
    ) -> tuple[Point, Covariate]:
        x, covariate, variates, prior = inputs
        noise = surface_noise_from(variates.normal, variates.uniform, len(precision))
        moves = partial(propose_stretch, prior=prior), propose_shape

        def test(move: Array, now: tuple[Point, Covariate]) -> tuple[Point, Covariate]:
            points, covariate = now
            proposal = jax.lax.switch(move, moves, covariate, noise, data)
            changes = x[None] * (data.basis @ proposal.change).T
            moved = jax.vmap(Shear.shift)(shears, points.latent, changes)
            old, new = tails * points.latent.noise, tails * moved.latent.noise
            gain = jax.vmap(Shear.gain)(shears, points, moved).sum()
            gain -= jnp.sum((new - old) * (with_others @ (new + old))) / 2
            return either(gain > proposal.threshold, (moved, proposal.covariate), now)

        # With no surface to answer to, the shape is drawn from its prior.
        has_surface = jnp.any(covariate.state == VARYING)
        covariate = covariate._replace(shape=jnp.where(has_surface, covariate.shape, noise.jump))
        return jax.lax.fori_loop(0, len(moves) * has_surface, test, (points, covariate))

    inputs = data.x, covariates, of_terms, omega_priors(data)
    points, covariates = jax.lax.scan(one_covariate, points, inputs)
    return covariates, points.latent


def omega_priors(data: Data) -> Wishart:
    """With a leading axis of p + 1."""
    vague, is_intercept = Wishart.vague(data), jnp.arange(len(data.x)) == 0
    return either(is_intercept, vague, Wishart(*data.priors.surfaces or vague))  # type: ignore[arg-type]
