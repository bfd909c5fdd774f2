"""One response's density, in coordinates in which its levels and deviates follow the rest.

    gaussian, lognormal   y = z
    student               the same, with each deviate divided by the root of a Gamma(2, 2)
    zero-inflated         y = 0 with chance π, and otherwise max(z, 0)
    count                 y ~ Poisson(size · exp(spread · z))
    binary, binomial      y ~ Binomial(size, expit(centre + spread · z))
    gamma                 exp(spread · (y - z)) ~ Gamma(ν, ν), with ν = 1 / (spread · sd)²

Each row's likelihood has a Gaussian stand-in, its site. Under the sites, a level or a deviate is
normal given the rest, and it is held as so many sds from that mean. Any move of the effects or the
variances then carries it along, much as if it were integrated out (Papaspiliopoulos, Roberts and
Sköld's partial non-centring). The density is exact whatever the sites are. The deviate of a censored
zero is integrated out.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import erfc, gammaln

from ._model import Response


class Sites(NamedTuple):
    """exp(shift · z - information · z² / 2) for each row, over its `Rows.power`."""

    information: Array
    shift: Array


class Dispersion(NamedTuple):
    mean: Array  # (n,) of the deviates, given those of the other responses
    sd: Array  # likewise
    zero_inflation: Array
    level_sd: Array


class Standardised(NamedTuple):
    deviates: Array  # (n,)
    levels: Array  # (places,)


class Unfolded(NamedTuple):
    """The levels and deviates themselves, and the log-density of each row and each place."""

    levels: Array
    mean: Array  # (n,) z without its deviate
    deviates: Array
    of_rows: Array
    of_places: Array


class Rows(NamedTuple):
    """What stays fixed while one response is updated."""

    response: Response
    sites: Sites
    tails: Array  # (n,) the roots of Student's gamma variables; or one
    place: Array | None
    visits: Array

    @property
    def zero(self) -> Array:
        """(n,) the censored zeros."""
        one = self.response
        if one.censored is None:
            return jnp.zeros_like(one.seen)
        return one.censored & one.seen & (one.y == 0)

    @property
    def pinned(self) -> Array:
        """(n,) the rows whose z is observed."""
        return self.response.normal & self.response.seen & ~self.zero

    @property
    def free(self) -> Array:
        """(n,) the rows whose deviate is sampled."""
        return self.response.noisy & ~(self.response.normal & self.response.seen)

    def by_place(self, values: Array) -> Array:
        return jnp.zeros(len(self.visits), values.dtype).at[self.place].add(values)

    def power(self, sd: Array) -> Array:
        """How the sites scale with the dispersion."""
        one = self.response
        power = jnp.where(self.zero, sd**-2, 1)
        return power if one.gamma is None else jnp.where(one.gamma, (one.spread * sd) ** -2, power)

    def log_likelihood(self, z: Array, dispersion: Dispersion) -> Array:
        """(n,) of what is not `pinned`. For a censored zero, z is its mean."""
        one, total = self.response, jnp.zeros_like(z)
        link = jnp.where(one.seen & ~one.normal, one.spread * z, 0)
        if one.poisson is not None:
            total = jnp.where(one.poisson, one.y * link - one.size * jnp.exp(link), total)
        if one.logit is not None:
            failures = one.size * jax.nn.softplus(one.centre + link)
            total = jnp.where(one.logit, one.y * link - failures, total)
        if one.gamma is not None:
            shape = (one.spread * dispersion.sd) ** -2
            ratio = jnp.where(one.gamma, one.spread * one.y - link, 0)
            constant = shape * jnp.log(shape) - gammaln(shape)
            total = jnp.where(one.gamma, shape * (ratio - jnp.exp(ratio)) + constant, total)
        if one.censored is not None:
            excess = dispersion.zero_inflation
            of_zero = excess + (1 - excess) * below_zero(z, dispersion.sd)
            total = jnp.where(
                one.censored, jnp.log(jnp.where(self.zero, of_zero, 1 - excess)), total
            )
        return jnp.where(one.seen, total, 0)

    def marginal(self, dispersion: Dispersion) -> Sites:
        """The sites with the deviates integrated out, as functions of the rest of z."""
        mean, precision, site = self._prior_and_site(dispersion)
        kept = jnp.where(self.free, precision / (precision + site.information), 1)
        return Sites(
            jnp.where(self.pinned, precision, kept * site.information),
            jnp.where(
                self.pinned,
                precision * (self.response.y - mean),
                kept * (site.shift - site.information * mean),
            ),
        )

    def standardise(
        self, predictor: Array, levels: Array, deviates: Array, dispersion: Dispersion
    ) -> Standardised:
        if self.place is not None:
            centre, precision = self._of_levels(predictor, dispersion)
            predictor, levels = predictor + levels[self.place], (levels - centre) * precision**0.5
        centre, precision = self._of_deviates(predictor, dispersion)
        return Standardised((deviates - centre) * jnp.sqrt(precision), levels)

    def unfold(self, predictor: Array, held: Standardised, dispersion: Dispersion) -> Unfolded:
        """The inverse of `standardise`. The densities include its Jacobian."""
        levels, of_places, mean = held.levels, held.levels, predictor
        if self.place is not None:
            centre, precision = self._of_levels(predictor, dispersion)
            levels, variance = centre + held.levels * precision**-0.5, dispersion.level_sd**2
            of_places = -(levels**2 / variance + jnp.log(variance * precision)) / 2
            mean = predictor + levels[self.place]
        expected, prior, _ = self._prior_and_site(dispersion)
        centre, precision = self._of_deviates(mean, dispersion)
        deviates = jnp.where(self.free, centre + held.deviates * jax.lax.rsqrt(precision), expected)
        deviates = jnp.where(self.pinned, self.response.y - mean, deviates)
        scale = jnp.where(self.free, prior / precision, jnp.where(self.pinned, prior, 1))
        of_rows = (jnp.log(scale) - prior * (deviates - expected) ** 2) / 2
        of_rows += self.log_likelihood(mean + deviates, dispersion)
        return Unfolded(levels, mean, deviates, of_rows, of_places)

    def log_density(self, predictor: Array, held: Standardised, dispersion: Dispersion) -> Array:
        found = self.unfold(predictor, held, dispersion)
        return found.of_rows.sum() + found.of_places.sum()

    def _prior_and_site(self, dispersion: Dispersion) -> tuple[Array, Array, Sites]:
        """The deviates' prior mean and precision, and the sites at this dispersion."""
        power = self.power(dispersion.sd)
        site = Sites(power * self.sites.information, power * self.sites.shift)
        return dispersion.mean / self.tails, (self.tails / dispersion.sd) ** 2, site

    def _of_deviates(self, mean: Array, dispersion: Dispersion) -> tuple[Array, Array]:
        expected, prior, site = self._prior_and_site(dispersion)
        precision = prior + site.information
        return (prior * expected + site.shift - site.information * mean) / precision, precision

    def _of_levels(self, predictor: Array, dispersion: Dispersion) -> tuple[Array, Array]:
        site = self.marginal(dispersion)
        precision = dispersion.level_sd**-2 + self.by_place(site.information)
        return self.by_place(site.shift - site.information * predictor) / precision, precision


def below_zero(mean: Array, sd: Array) -> Array:
    return erfc(mean / (2**0.5 * sd)) / 2
