"""The latent values of the generalised model, and how they follow a change in the regression.

    z[i] = Σ_j x[i, j] (α_j + β_j(s_i)) + level[place of i] + noise[i]

A count is Poisson with the log rate centre + spread · z, and a binomial has that log odds. A binary
response has no noise, and a continuous one is z itself. The noise is N(0, Σ) across responses, once
that of a Student response is multiplied by the root of a χ² over its degrees of freedom.

Where a row or a place says much about its z, a change in the regression that held the noise and
levels fixed would have to be tiny. So they take up the share of it that they would in a Gaussian
model. That is a shear, whose Jacobian is one, and it mixes as if they were integrated out.

Each function is of one response. Under `vmap` the arrays have a first axis of k.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

_LARGEST_LOG_RATE = 60  # so that a missing count's rate, times its size of zero, is a number


class Response(NamedTuple):
    y: Array  # (n,) a count, or the successes; zero if continuous or missing
    size: Array  # (n,) its exposure or trials; zero likewise
    pinned: Array  # (n,) whether a continuous response gives z
    logit: Array
    noisy: Array
    censored: Array
    heavy: Array  # whether the noise is Student's
    centre: Array
    spread: Array


class Latent(NamedTuple):
    z: Array  # (n,)
    noise: Array  # (n,)
    levels: Array  # (places,), empty if places have no levels


class Likelihood(NamedTuple):
    """Each row's log-likelihood is y · spread · z - cumulant."""

    cumulant: Array
    score: Array  # its derivative in z
    information: Array  # minus its second derivative


def likelihood(z: Array, response: Response) -> Likelihood:
    link, logit = response.centre + response.spread * z, response.logit
    power = jnp.exp(jnp.where(logit, -jnp.abs(link), jnp.minimum(link, _LARGEST_LOG_RATE)))
    cumulant = jnp.where(logit, jnp.maximum(link, 0) + jnp.log(1 + power), power)
    mean = jnp.where(logit, jnp.where(link > 0, 1, power) / (1 + power), power)
    variance = jnp.where(logit, power / (1 + power) ** 2, power)
    return Likelihood(
        response.size * cumulant,
        response.spread * (response.y - response.size * mean),
        response.spread**2 * response.size * variance,
    )


class Point(NamedTuple):
    latent: Latent
    likelihood: Likelihood


def point_at(latent: Latent, response: Response) -> Point:
    return Point(latent, likelihood(latent.z, response))


def likelihood_gain(old: Point, new: Point, response: Response) -> Array:
    """(n,)"""
    linear = response.y * response.spread * (new.latent.z - old.latent.z)
    return linear - (new.likelihood.cumulant - old.likelihood.cumulant)


class Shear(NamedTuple):
    """What stays fixed while one response's latent values move.

    Attributes:
        place: (n,) each row's, or None if places have no levels.
        noise_mean: (n,) given the other responses' noise.
        noise_precision: (n,) likewise.
        passed: (n,) the share of a change that the noise lets through to z.
        row_weight: (n,) a row's usual information, with its noise integrated out.
        place_weight: (places,) a level's usual posterior precision.
    """

    response: Response
    place: Array | None
    noise_mean: Array
    noise_precision: Array
    level_precision: Array
    passed: Array
    row_weight: Array
    place_weight: Array

    @staticmethod
    def of(
        response: Response,
        place: Array | None,
        latent: Latent,
        information: Array,
        noise_precision: Array,
        level_variance: Array,
    ) -> "Shear":
        """From each row's usual `information`, as if the noise's mean were zero."""
        passed = jnp.where(response.noisy, noise_precision / (noise_precision + information), 1)
        passed = jnp.where(response.pinned, 0, passed)
        row_weight = jnp.where(response.pinned, noise_precision, information * passed)
        place_weight = jnp.full_like(latent.levels, 1 / level_variance)
        if place is not None:
            place_weight = place_weight.at[place].add(row_weight)
        precisions = noise_precision, 1 / level_variance
        zeros = jnp.zeros_like(passed)
        return Shear(response, place, zeros, *precisions, passed, row_weight, place_weight)

    def by_place(self, values: Array) -> Array:
        """Sums over the first axis."""
        assert self.place is not None
        return jax.ops.segment_sum(values, self.place, len(self.place_weight))

    def shift_rows(self, latent: Latent, change: Array) -> Point:
        """Add an (n,) change to each row's mean, against which its noise gives way."""
        through = self.passed * change
        moved = latent._replace(z=latent.z + through, noise=latent.noise + (through - change))
        return point_at(moved, self.response)

    def shift(self, latent: Latent, change: Array) -> Point:
        """The same for a change in the regression, against which the levels give way first."""
        if self.place is None:
            return self.shift_rows(latent, change)
        taken = self.by_place(self.row_weight * change) / self.place_weight
        latent = latent._replace(levels=latent.levels - taken)
        return self.shift_rows(latent, change - taken[self.place])

    def row_gain(self, old: Point, new: Point) -> Array:
        """(n,) in the log-density of the response and its noise."""
        noise = _squares_gain(old.latent.noise, new.latent.noise, self.noise_mean)
        return likelihood_gain(old, new, self.response) + self.noise_precision * noise

    def level_gain(self, old: Point, new: Point) -> Array:
        """(places,) in the log-density of the levels."""
        return self.level_precision * _squares_gain(old.latent.levels, new.latent.levels, 0)

    def gain(self, old: Point, new: Point) -> Array:
        return self.row_gain(old, new).sum() + self.level_gain(old, new).sum()

    def row_slope(self, point: Point) -> Array:
        """(n,) the log-density's gradient in the change of `shift_rows`."""
        from_noise = self.noise_precision * (point.latent.noise - self.noise_mean)
        return self.passed * point.likelihood.score + (1 - self.passed) * from_noise

    def slope(self, point: Point) -> Array:
        """(n,) its gradient in the change of `shift`."""
        slope = self.row_slope(point)
        if self.place is None:
            return slope
        of_levels = self.by_place(slope) - self.level_precision * point.latent.levels
        return slope - self.row_weight * (of_levels / self.place_weight)[self.place]

    def curved(self, changes: Array) -> Array:
        """Minus the usual Hessian in that change, times (n, q) changes."""
        weight = self.row_weight[:, None]
        if self.place is not None:
            changes -= (self.by_place(weight * changes) / self.place_weight[:, None])[self.place]
        return weight * changes


def _squares_gain(old: Array, new: Array, mean: Array | float) -> Array:
    return (old - new) * ((old + new) / 2 - mean)
