"""Moves of one covariate's Ω, range and smoothness.

Each is moved both with the surfaces fixed and with their whitened form fixed, since the first
mixes where the data are strong and the second where they are weak.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.linalg import solve_triangular
from jax.typing import ArrayLike

from ...inference import either
from ...kernels import draws, outer
from .._basis import RANGES, SMOOTHNESS
from ._covariate import VARYING, Covariate, on_basis, root_of
from ._model import Data

_GRID = len(RANGES), len(SMOOTHNESS)
_STRETCH_SD = 0.3
# Of the proposals of a shape, a quarter jump anywhere, and two fifths hold the surfaces fixed.
_JUMP_BELOW, _FIXED_ABOVE = 0.25, 0.6


class SurfaceNoise(NamedTuple):
    omega_key: Array | None
    response: Array  # whose surface to stretch
    log_stretch: Array
    stretch_uniform: Array
    kind_uniform: Array
    shape_uniform: Array
    step: Array  # (2,) to a neighbouring shape
    jump: Array  # (2,) any shape


class Wishart(NamedTuple):
    """The prior InvWishart(k + extra, scale · I)."""

    extra: Array
    scale: Array

    @staticmethod
    def vague(data: Data) -> "Wishart":
        epsilon = jnp.asarray(data.priors.wishart, data.x.dtype)
        return Wishart(epsilon, epsilon)


class Proposal(NamedTuple):
    """A Metropolis-Hastings move, accepted if the log-likelihood gains more than `threshold`.

    `change` (m + 1, k) is what it adds to the coefficients on the basis.
    """

    covariate: Covariate
    change: Array
    threshold: Array


def surface_noise(key: Array, covariate: Covariate) -> SurfaceNoise:
    keys, dtype = jax.random.split(key, 6), covariate.omega.dtype
    stretch_uniform, kind_uniform, shape_uniform = jax.random.uniform(keys[3], (3,), dtype)
    return SurfaceNoise(
        omega_key=keys[0],
        response=jax.random.randint(keys[1], (), 0, len(covariate.state)),
        log_stretch=_STRETCH_SD * jax.random.normal(keys[2], (), dtype),
        stretch_uniform=stretch_uniform,
        kind_uniform=kind_uniform,
        shape_uniform=shape_uniform,
        step=jax.random.randint(keys[4], (2,), -1, 2, jnp.int32),
        jump=jax.random.randint(keys[5], (2,), 0, jnp.array(_GRID, jnp.int32), jnp.int32),
    )


def surface_noise_from(normal: Array, uniforms: Array, responses: int) -> SurfaceNoise:
    """The same from one normal and eight uniforms, for a sampler that draws Ω elsewhere."""
    whole = (uniforms[3:] * jnp.array([responses, 3, 3, *_GRID], uniforms.dtype)).astype(jnp.int32)
    return SurfaceNoise(
        omega_key=None,
        response=whole[0],
        log_stretch=_STRETCH_SD * normal,
        stretch_uniform=uniforms[0],
        kind_uniform=uniforms[1],
        shape_uniform=uniforms[2],
        step=whole[1:3] - 1,
        jump=whole[3:],
    )


def inverse_wishart(key: Array, scatter: Array, rows: int, active: Array, prior: Wishart) -> Array:
    """The posterior, given `rows` observations of the `active` columns."""
    return from_bartlett(draw_bartlett(key, rows, active, prior), scatter, active, prior)


def draw_bartlett(key: Array, rows: ArrayLike, active: Array, prior: Wishart) -> Array:
    """With the active columns first, Bartlett's factor has rows from the posterior, then the prior."""
    normal_key, gamma_key = jax.random.split(key)
    k = len(active)
    degrees = prior.extra + jnp.arange(1, k + 1) + rows * (jnp.arange(k) < active.sum())
    chi = jnp.sqrt(2 * draws.gamma(gamma_key, degrees / 2))
    return jnp.tril(jax.random.normal(normal_key, (k, k), chi.dtype), -1) + jnp.diag(chi)


def from_bartlett(bartlett: Array, scatter: Array, active: Array, prior: Wishart) -> Array:
    identity, order = jnp.eye(len(active), dtype=scatter.dtype), jnp.argsort(~active)
    seen = active[order]
    scale = prior.scale * identity + jnp.where(outer(seen, seen), scatter[order][:, order], 0)
    whiten = solve_triangular(jnp.linalg.cholesky(scale), identity, lower=True)
    precision_root = jnp.where(seen[:, None], bartlett @ whiten, bartlett / jnp.sqrt(prior.scale))
    root = solve_triangular(precision_root, identity, lower=True)[jnp.argsort(order)]
    return root @ root.T


def draw_omega(covariate: Covariate, noise: SurfaceNoise, data: Data) -> Covariate:
    assert noise.omega_key is not None
    u, active = covariate.whitened[1:], covariate.state == VARYING
    omega = inverse_wishart(noise.omega_key, u.T @ u, len(u), active, Wishart.vague(data))
    return covariate._replace(omega=omega)


def stretch_log_ratio(
    log_factor: Array, precision: Array, size: ArrayLike, prior: Wishart
) -> Array:
    """The inverse Wishart's ratio, with the Jacobian, for multiplying one row and column.

    `precision` is that row's diagonal entry in the inverse of the matrix, which has `size` rows.
    """
    from_scale = prior.scale * precision * jnp.expm1(-2 * log_factor) / 2
    return -(prior.extra + size) * log_factor - from_scale


def propose_stretch(
    covariate: Covariate, noise: SurfaceNoise, data: Data, prior: Wishart | None = None
) -> Proposal:
    """Multiply one response's surface, and its row and column of Ω, by a common factor."""
    responses, prior = len(covariate.state), prior or Wishart.vague(data)
    factors = jnp.where(jnp.arange(responses) == noise.response, jnp.exp(noise.log_stretch), 1)
    stretched = covariate._replace(
        whitened=covariate.whitened.at[1:].multiply(factors[None]),
        omega=covariate.omega * outer(factors, factors),
    )
    precision = jnp.linalg.inv(covariate.omega)[noise.response, noise.response]
    log_ratio = stretch_log_ratio(noise.log_stretch, precision, responses, prior)
    change = root_of(covariate.shape, data) @ (stretched.whitened - covariate.whitened)
    return Proposal(stretched, change, jnp.log(noise.stretch_uniform) - log_ratio)


def propose_shape(covariate: Covariate, noise: SurfaceNoise, data: Data) -> Proposal:
    """Another range and smoothness, holding either the surfaces or their whitened form."""
    grid = jnp.array(_GRID, jnp.int32)
    shape = jnp.where(noise.kind_uniform < _JUMP_BELOW, noise.jump, covariate.shape + noise.step)
    on_grid = jnp.all((shape >= 0) & (shape < grid))
    shape = jnp.clip(shape, 0, grid - 1)
    old_root, new_root = root_of(covariate.shape, data), root_of(shape, data)
    coefficients = on_basis(covariate, data)

    # With the surfaces held, the likelihood stays and their prior density changes.
    rewhitened = solve_triangular(new_root, coefficients, lower=True)
    active = covariate.state == VARYING
    both, identity = outer(active, active), jnp.eye(len(active), dtype=coefficients.dtype)
    precision = jnp.where(both, jnp.linalg.inv(jnp.where(both, covariate.omega, identity)), 0)
    old_u, new_u = covariate.whitened[1:], rewhitened[1:]
    log_ratio = jnp.sum(precision * (old_u.T @ old_u - new_u.T @ new_u)) / 2
    log_ratio += active.sum() * jnp.sum(jnp.log(jnp.diag(old_root) / jnp.diag(new_root)))

    held = noise.kind_uniform > _FIXED_ABOVE
    whitened = jnp.where(held, rewhitened, covariate.whitened)
    change = jnp.where(held, 0, new_root @ covariate.whitened - coefficients)
    threshold = jnp.log(noise.shape_uniform) - jnp.where(held, log_ratio, 0)
    moved = covariate._replace(shape=shape, whitened=whitened)
    return Proposal(moved, change, jnp.where(on_grid, threshold, jnp.inf))


def settle(accepted: Array, proposal: Proposal, covariate: Covariate) -> Covariate:
    """The proposed covariate if it was accepted, and otherwise the present one."""
    return either(accepted, proposal.covariate, covariate)
