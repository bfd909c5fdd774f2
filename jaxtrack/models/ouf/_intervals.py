"""What is quoted of a fit, each with its interval."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy import special
from jax.typing import ArrayLike

from ._fit import Fit


class Interval(NamedTuple):
    estimate: Array
    lower: Array
    upper: Array


class Intervals(NamedTuple):
    """In metres and seconds. The bounds are NaN for what the fixes do not resolve.

    Attributes:
        area: Of the ellipse that holds 95% of the process's time.
        speed: The root mean square.
        crossings: The record's length over `tau_position`.
    """

    tau_position: Interval
    tau_velocity: Interval
    speed: Interval
    area: Interval
    crossings: Interval


def _gamma_quantile(shape: Array, share: Array) -> Array:
    """Over the mean. Wilson and Hilferty's cube, refined by Newton's method where it is rough."""

    def cube(shape: Array) -> Array:
        return (1 - 1 / (9 * shape) + special.ndtri(share) / (3 * jnp.sqrt(shape))) ** 3

    small = jnp.minimum(shape, 100)

    def refine(_: int, log: Array) -> Array:
        density = jnp.exp(small * log - jnp.exp(log) - special.gammaln(small))
        return log - jnp.clip((special.gammainc(small, jnp.exp(log)) - share) / density, -1, 1)

    least = (jnp.log(share) + special.gammaln(small + 1)) / small
    start = jnp.maximum(least, jnp.log(jnp.maximum(small * cube(small), 0)))
    refined = jnp.exp(jax.lax.fori_loop(0, 5, refine, start)) / small
    return jnp.where(shape > 100, cube(shape), refined)


def chi_square_interval(dof: ArrayLike, level: float = 0.95) -> tuple[Array, Array]:
    """The factors that take an area to its bounds, if it is χ² with 2·`dof` degrees of freedom."""
    dof = jnp.asarray(dof, jnp.result_type(dof, float))
    shares = jnp.array([1 + level, 1 - level], dof.dtype) / 2
    lower, upper = 1 / jax.vmap(lambda share: _gamma_quantile(dof, share))(shares)
    return lower, upper


def intervals(fit: Fit, level: float = 0.95) -> Intervals:
    """Time scales are log-normal about their estimates. The area and squared speed are χ²."""
    parameters = fit.parameters
    sds = special.ndtri(jnp.asarray((1 + level) / 2, fit.speed.dtype)) * fit.log_tau_sd
    taus = [
        Interval(tau, tau * jnp.exp(-sd), tau * jnp.exp(sd))
        for tau, sd in zip(parameters[2:], sds, strict=True)
    ]
    (xx, xy), (_, yy) = parameters.cov
    area = -2 * jnp.log(0.05) * jnp.pi * jnp.sqrt(xx * yy - xy**2)
    lower, upper = chi_square_interval(jnp.stack([fit.dof_area, fit.dof_speed]), level)
    span = fit.fixes.time[-1] - fit.fixes.time[0]
    return Intervals(
        *taus,
        speed=Interval(fit.speed, fit.speed * jnp.sqrt(lower[1]), fit.speed * jnp.sqrt(upper[1])),
        area=Interval(area, area * lower[0], area * upper[0]),
        crossings=Interval(span / taus[0].estimate, span / taus[0].upper, span / taus[0].lower),
    )
