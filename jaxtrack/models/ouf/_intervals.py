"""What is quoted of a fit, each with its interval."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy import special
from jax.typing import ArrayLike

from ._fit import Fit
from ._point import RECORDS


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


def _chi_square_interval(dof: ArrayLike, level: float = 0.95) -> tuple[Array, Array]:
    """The factors that take an area to its bounds, if it is χ² with 2·`dof` degrees of freedom."""
    dof = jnp.asarray(dof, jnp.result_type(dof, float))
    shares = jnp.array([1 + level, 1 - level], dof.dtype) / 2
    lower, upper = 1 / jax.vmap(lambda share: _gamma_quantile(dof, share))(shares)
    return lower, upper


def _profile_interval(dof: Array, crossings: Array, z: Array) -> Array:
    """The factors that take an area to where its log-likelihood has fallen by z²/2.

    The steps tell the diffusion rate, so the area is inversely proportional to the pull towards the
    centre, x times its estimate. Their log-likelihood is quadratic in x. What is not comes from the
    first fix, the unknown centre and the prior. The curvature of the whole at x = 1 is `dof`.
    """

    def ends(x: Array) -> Array:
        return jnp.log(x) - jnp.log1p(crossings * x / 2) - 1 / (RECORDS * crossings * x)

    one = jnp.ones_like(dof)
    slope, curvature = jax.value_and_grad(jax.grad(ends))(one)
    steps = jnp.maximum(dof + curvature, 0)

    def halve(_: int, bracket: Array) -> Array:
        middle = bracket.mean(axis=0)
        x = jnp.exp(middle)
        fall = ends(one) - ends(x) + slope * (x - 1) + steps * (x - 1) ** 2 / 2
        inside = fall < z**2 / 2
        return jnp.where(jnp.stack([inside, ~inside]), middle[None], bracket)

    bracket = jax.lax.fori_loop(0, 24, halve, jnp.array([[0, 0], [8, -8]], dof.dtype))
    return jnp.exp(-bracket.mean(axis=0)) + 0 * dof


def intervals(fit: Fit, level: float = 0.95) -> Intervals:
    """The intervals of the area and of `tau_position` follow their likelihood.

    With few crossings that has a long upper tail. With many, or with fixes further apart than a
    crossing takes, the area is χ², as the squared speed is, and the time scales are log-normal.
    """
    _, ((xx, xy), (_, yy)), slow, fast = fit.parameters
    z = special.ndtri(jnp.asarray((1 + level) / 2, slow.dtype))
    area = -2 * jnp.log(0.05) * jnp.pi * jnp.sqrt(xx * yy - xy**2)
    span = fit.fixes.time[-1] - fit.fixes.time[0]

    chi_square = jnp.stack(_chi_square_interval(jnp.stack([fit.dof_area, fit.dof_speed]), level), 1)
    log_normal = jnp.exp(z * fit.log_tau_sd[:, None] * jnp.array([[-1, 1]], slow.dtype))
    profile = jax.vmap(_profile_interval, (0, None, None))(
        jnp.stack([fit.dof_area, fit.log_tau_sd[0] ** -2]), span / (slow + fast), z
    )
    of_area, of_slow = jnp.where(
        slow > fit.fixes.units.duration, profile, jnp.stack([chi_square[0], log_normal[0]])
    )
    return Intervals(
        tau_position=Interval(slow, *(slow * of_slow)),
        tau_velocity=Interval(fast, *(fast * log_normal[1])),
        speed=Interval(fit.speed, *(fit.speed * jnp.sqrt(chi_square[1]))),
        area=Interval(area, *(area * of_area)),
        crossings=Interval(span / slow, *(span / slow / of_slow[::-1])),
    )
