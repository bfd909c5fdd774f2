"""A Gaussian stand-in for one response's likelihood, which the warm-up learns and then fixes.

Its curvature is a multiple of one fixed matrix. So the rows are multiplied out only a few times in
a run, and the field's conditional is diagonal in a basis that is known in advance.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ._model import AdditiveData, Columns
from ._rows import Dispersion, Rows, Sites, Unfolded

SETTLING = 30  # sweeps in which a chain climbs to the posterior, and is not yet a sampler
_ROWS_AT_ONCE, _TINY = 4096, 1e-30
_ACCEPTANCE, _JUMP = 0.7, 0.8  # what the stiffness and the steps aim at


class Tuning(NamedTuple):
    """Averages over the later part of the warm-up, and the sizes of steps."""

    centre: Array  # (n,) of the predictor
    variance: Array  # (n,) about it
    sites: Sites
    tails: Array  # squared
    log_sds: Array  # (2,) of the deviates and the levels
    stiffness: Array  # about the log of how many times as curved as the stand-in a proposal is
    log_steps: Array  # one for each move of the dispersion


class Curvature(NamedTuple):
    """W, the information about the rows' predictors, with levels and deviates integrated out.

    It has a part for the places' weighted means, and one for the rows' differences from those.
    Where there are no levels, each row is a place.
    """

    between: Array  # (places,) or (n,)
    within: Array  # a multiple of the rows' weights

    def times(self, values: Array, weights: Array, rows: Rows) -> Array:
        if rows.place is None:
            return self.between * values
        return self._shared(
            weights * values, self.within, self.between / _totals(weights, rows), weights, rows
        )

    def noise(self, normal: Array, weights: Array, rows: Rows) -> Array:
        """With covariance W."""
        if rows.place is None:
            return jnp.sqrt(self.between) * normal
        roots = jnp.sqrt(self.within), jnp.sqrt(self.between / _totals(weights, rows))
        return self._shared(jnp.sqrt(weights) * normal, *roots, weights, rows)

    @staticmethod
    def _shared(values: Array, within: Array, between: Array, weights: Array, rows: Rows) -> Array:
        by_place = (between - within) * rows.by_place(values) / _totals(weights, rows)
        return within * values + weights * by_place[rows.place]


def _totals(weights: Array, rows: Rows) -> Array:
    return jnp.maximum(rows.by_place(weights), _TINY)


class Reference(NamedTuple):
    """The state of the tuning when the Gram matrices were formed."""

    sites: Sites
    tails: Array
    weights: Array  # (n,)
    curvature: Curvature

    @staticmethod
    def of(tuning: Tuning, rows: Rows) -> "Reference":
        sd, level_sd = jnp.exp(tuning.log_sds)
        rows = rows._replace(tails=jnp.sqrt(tuning.tails))
        weights = rows.marginal(Dispersion(tuning.centre, sd, sd, level_sd)).information
        curvature = Curvature(_between(weights, level_sd, rows), jnp.ones_like(sd))
        return Reference(rows.sites, rows.tails, weights, curvature)

    def at(self, rows: Rows, dispersion: Dispersion) -> tuple[Curvature, Array]:
        """The curvature at this dispersion, and the least multiple of the reference that bounds it.

        The bound is for Student's factors at their averages, since the largest is far above those.
        """

        def curvature(tails: Array) -> Curvature:
            weights = rows._replace(sites=self.sites, tails=tails).marginal(dispersion).information
            within = weights.sum() / jnp.maximum(self.weights.sum(), _TINY)
            return Curvature(_between(weights, dispersion.level_sd, rows), within)

        usual = curvature(self.tails)
        ratios = usual.between / jnp.maximum(self.curvature.between, _TINY)
        bound = jnp.maximum(ratios.max(), usual.within)
        return usual if rows.response.heavy is None else curvature(rows.tails), bound


def _between(weights: Array, level_sd: Array, rows: Rows) -> Array:
    if rows.place is None:
        return weights
    return rows.by_place(weights) / (1 + level_sd**2 * rows.by_place(weights))


class Grams(NamedTuple):
    """XᵀWX, for the field's m columns and the r others: the linear ones, and then the bends.

    A field of shape s is `rotations[s]` times m independent coefficients, about which the
    information is diagonal.
    """

    reference: Reference
    others: Array  # (r, r)
    cross: Array  # (r, m)
    rotations: Array  # (S, m, m)
    information: Array  # (S, m)
    rotated_cross: Array  # (S, r, m)


def grams_of(tuning: Tuning, rows: Rows, data: AdditiveData) -> Grams:
    reference = Reference.of(tuning, rows)
    count, size = data.columns.field.shape
    chunk = -(-count // -(-count // _ROWS_AT_ONCE))
    width = jax.eval_shape(_matrix, data.columns).shape[1]

    def add(totals: tuple[Array, ...], first: Array) -> tuple[tuple[Array, ...], None]:
        index = first + jnp.arange(chunk)
        weights, index = reference.weights.at[index].get(mode="fill", fill_value=0), index % count
        matrix = _matrix(jax.tree.map(lambda part: part[index], data.columns))
        weighted, (gram, by_place) = weights[:, None] * matrix, totals
        if rows.place is not None:
            by_place = by_place.at[rows.place[index]].add(weighted)
        return (gram + matrix.T @ weighted, by_place), None

    empty = (jnp.zeros((length, width), data.roots.dtype) for length in (width, len(rows.visits)))
    (gram, by_place), _ = jax.lax.scan(add, tuple(empty), jnp.arange(0, count, chunk))
    if rows.place is not None:
        totals = _totals(reference.weights, rows)
        pooling = (1 - reference.curvature.between / totals) / totals
        gram -= by_place.T @ (pooling[:, None] * by_place)

    def diagonalise(root: Array) -> tuple[Array, Array, Array]:
        values, vectors = jnp.linalg.eigh(root.T @ gram[:size, :size] @ root)
        # An eigenvector's sign is arbitrary, and the draws for a seed depend on it.
        signs = jnp.where(jnp.arange(1, size + 1, dtype=root.dtype) ** 1.5 @ vectors < 0, -1, 1)
        rotation = root @ (vectors * signs[None])
        return rotation, jnp.maximum(values, 0), gram[size:, :size] @ rotation

    rotated = jax.lax.map(diagonalise, data.roots)
    return Grams(reference, gram[size:, size:], gram[size:, :size], *rotated)


def _matrix(columns: Columns) -> Array:
    bends = jnp.concatenate([columns.curves, columns.x[..., None] * columns.surface[:, None]], -1)
    flat = bends.reshape(len(bends), bends.shape[1] * bends.shape[2])
    return jnp.concatenate([columns.field, columns.linear, flat], axis=1)


def sites_at(z: Array, rows: Rows, dispersion: Dispersion) -> Sites:
    """By Taylor's expansion. Where the log-likelihood is convex, they are flat."""
    gradient = jax.grad(lambda z: rows.log_likelihood(z, dispersion).sum())
    slope, bend = jax.jvp(gradient, (z,), (jnp.ones_like(z),))
    information, power = jnp.maximum(-bend, 0), rows.power(dispersion.sd)
    return Sites(information / power, (slope + information * z) / power)


def learn(
    tuning: Tuning,
    sweeps: Array,
    predictor: Array,
    found: Unfolded,
    rows: Rows,
    dispersion: Dispersion,
    acceptance: Array,
    jumps: Array,
) -> Tuning:
    """After one more sweep of the warm-up. The averages forget the climb, and then lengthen."""
    age = sweeps.astype(predictor.dtype)
    rate, gain = 3 / jnp.maximum(age - SETTLING / 2, 3), (1 + age / 5) ** -0.6

    def average(old: Array, new: Array) -> Array:
        return old + rate * (new - old)

    sites = jax.tree.map(
        average, tuning.sites, sites_at(found.mean + found.deviates, rows, dispersion)
    )
    return Tuning(
        centre=average(tuning.centre, predictor),
        variance=(1 - rate) * (tuning.variance + rate * (predictor - tuning.centre) ** 2),
        sites=sites,
        tails=tuning.tails + jnp.minimum(rate, 0.05) * (rows.tails**2 - tuning.tails),
        log_sds=average(tuning.log_sds, jnp.log(jnp.stack([dispersion.sd, dispersion.level_sd]))),
        stiffness=jnp.clip(tuning.stiffness + 2 * gain * (_ACCEPTANCE - acceptance), -3, 6),
        log_steps=jnp.minimum(tuning.log_steps + gain * (jumps - _JUMP) / 2, 1),
    )
