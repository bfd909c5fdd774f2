"""Updates of one response's noise and levels, and of their scales."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array

from ...inference import either
from .._families import DEGREES
from ._latent import Point, Shear, likelihood_gain, point_at
from ._surface_prior import Wishart, stretch_log_ratio
from ._variates import Variates, chance_of_moving

_STRETCH_SDS = 0.03, 0.6  # the best step depends on the data, so each is drawn between these

Derivatives = tuple[Array, Array, Array]


def update_noise(variates: Variates, point: Point, shear: Shear, settling: Array) -> Point:
    """Of each row whose z is not given."""
    latent, response = point.latent, shear.response

    def moved_by(step: Array) -> Point:
        return point_at(latent._replace(z=latent.z + step, noise=latent.noise + step), response)

    def derivatives(new: Point) -> Derivatives:
        from_prior = shear.noise_precision * (new.latent.noise - shear.noise_mean)
        curvature = new.likelihood.information + shear.noise_precision
        return shear.row_gain(point, new), new.likelihood.score - from_prior, curvature

    step = _newton_step(variates, point, moved_by, derivatives, settling)
    return moved_by(jnp.where(response.noisy & ~response.pinned, step, 0))


def update_levels(variates: Variates, point: Point, shear: Shear, settling: Array) -> Point:
    def derivatives(new: Point) -> Derivatives:
        curvature = shear.passed**2 * new.likelihood.information
        curvature += (1 - shear.passed) ** 2 * shear.noise_precision
        return (
            shear.by_place(shear.row_gain(point, new)) + shear.level_gain(point, new),
            shear.by_place(shear.row_slope(new)) - shear.level_precision * new.latent.levels,
            shear.by_place(curvature) + shear.level_precision,
        )

    def moved_by(step: Array) -> Point:
        return _raise_levels(point, shear, step)

    return moved_by(_newton_step(variates, point, moved_by, derivatives, settling))


def stretch_noise(
    variates: Variates,
    point: Point,
    shear: Shear,
    precision: Array,
    responses: Array,
    prior: Wishart,
) -> tuple[Point, Array]:
    """Multiply the noise by a factor, which its row and column of Σ must then take too.

    This mixes where each row says little of its own noise. `precision` is its entry in Σ⁻¹, and
    `responses` counts those with noise.
    """
    log_factor, latent, response = _log_factor(variates), point.latent, shear.response
    step = jnp.expm1(log_factor) * latent.noise
    moved = point_at(latent._replace(z=latent.z + step, noise=latent.noise + step), response)
    log_ratio = likelihood_gain(point, moved, response).sum()
    log_ratio += stretch_log_ratio(log_factor, precision, responses, prior)
    accepted = (jnp.log(variates.uniform[1]) < log_ratio) & response.noisy & ~response.pinned.any()
    return either(accepted, moved, point), jnp.where(accepted, jnp.exp(log_factor), 1)


def stretch_levels(variates: Variates, point: Point, shear: Shear, prior: Wishart) -> Point:
    """The same for the levels, whose variance must be drawn next."""
    log_factor = _log_factor(variates)
    moved = _raise_levels(point, shear, jnp.expm1(log_factor) * point.latent.levels)
    log_ratio = shear.row_gain(point, moved).sum()
    log_ratio += stretch_log_ratio(log_factor, shear.level_precision, 1, prior)
    return either(jnp.log(variates.uniform[1]) < log_ratio, moved, point)


def update_tails(
    key: Array, tails: Array, noise: Array, heavy: Array, covariance: Array, precision: Array
) -> Array:
    """The (k, n) factors that make the `heavy` responses' Student noise normal, with covariance Σ.

    Each square is proposed from the gamma conditional that it would have with no other response.
    """
    normal_key, uniform_key = jax.random.split(key)
    normals = jax.random.normal(normal_key, (DEGREES + 1, *noise.shape), noise.dtype)
    uniforms = jax.random.uniform(uniform_key, noise.shape, noise.dtype)
    alone = 1 / jnp.diag(covariance)
    proposed = jnp.sqrt(jnp.sum(normals**2, axis=0) / (DEGREES + alone[:, None] * noise**2))

    def one_response(i: Array, tails: Array) -> Array:
        old, new = tails[i] * noise[i], proposed[i] * noise[i]
        from_others = precision[i].at[i].set(0) @ (tails * noise)
        log_ratio = (old - new) * ((precision[i, i] - alone[i]) * (old + new) / 2 + from_others)
        accepted = heavy[i] & (jnp.log(uniforms[i]) < log_ratio)
        return tails.at[i].set(jnp.where(accepted, proposed[i], tails[i]))

    return jax.lax.fori_loop(0, len(tails), one_response, tails)


def _raise_levels(point: Point, shear: Shear, step: Array) -> Point:
    latent = point.latent._replace(levels=point.latent.levels + step)
    return shear.shift_rows(latent, step[shear.place])


def _log_factor(variates: Variates) -> Array:
    least, most = _STRETCH_SDS
    return least * (most / least) ** variates.uniform[0] * variates.normal


def _newton_step(
    variates: Variates,
    point: Point,
    moved_by: Callable[[Array], Point],
    derivatives: Callable[[Point], Derivatives],
    settling: Array,
) -> Array:
    """Independent Metropolis-Hastings steps from Newton's approximation, zero where refused.

    `derivatives` gives each one's gain in log-density, its slope, and minus its curvature.
    """
    normal, uniform = variates
    _, slope, curvature = derivatives(point)
    step = slope / curvature + normal / jnp.sqrt(curvature)
    gain, new_slope, new_curvature = derivatives(moved_by(step))
    back = new_curvature * (step + new_slope / new_curvature) ** 2
    log_ratio = gain + (jnp.log(new_curvature / curvature) + normal**2 - back) / 2
    return jnp.where(uniform < chance_of_moving(log_ratio, gain, settling), step, 0)
