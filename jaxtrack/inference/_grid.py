"""Integration over a few hyperparameters on an adaptive grid (Liu 2017, Appendix A.6)."""

import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ._differences import probes, slope_and_curvature

_REACH = 5  # steps from the mode, each way
_PROBE = 0.05  # for the finite-difference Hessian
_NEGLIGIBLE = 0.01  # a share of a variance that does not show in its interval


class Grid(NamedTuple):
    """Integration `points` (G, d) in order of falling `weights` (G,), which sum to one.

    Unused points have weight zero. `covariance` (d, d) is the Laplace approximation's. It is
    NaN for a parameter in which the curvature at the mode is negative or is not a number.
    """

    points: Array
    weights: Array
    mode: Array
    covariance: Array

    @classmethod
    def at(cls, mode: Array, covariance: Array) -> "Grid":
        """All weight on the mode: empirical Bayes."""
        return cls(mode[None], jnp.ones(1, mode.dtype), mode, covariance)


class _Curvature(NamedTuple):
    """The Laplace approximation's `sd` (d,), largest first, along the `axes` in columns (d, d)."""

    sd: Array
    axes: Array
    covariance: Array


def _probes(d: int) -> np.ndarray:
    return _PROBE * probes(d)


def _curvature(values: Array, free: Array, widest: float = 2.0) -> _Curvature:
    """From the log-density at the `_probes`. A parameter that is not `free` has no variance.

    So that there are points to integrate on, a direction that is nearly flat or bends upwards gets
    the sd `widest`, and a curvature that is not a number gets none. Neither of the last two is an
    interval, so the covariance is NaN for each parameter that they move.
    """
    d = len(free)
    hessian, unit = slope_and_curvature(values, d, _PROBE)[1], jnp.eye(d, dtype=bool)
    hessian = jnp.where(free[:, None] & free[None], hessian, 0)
    finite = jnp.isfinite(hessian).all()
    hessian = jnp.where(finite, hessian, 0)
    # Above every other eigenvalue, so that the fixed parameters' axes come last.
    stiff = 1 + 2 * jnp.abs(hessian).sum(axis=0).max()
    bend, axes = jnp.linalg.eigh(jnp.where(unit & ~free[None], stiff, hessian))
    # Fix each axis's arbitrary sign, so that seeded draws do not depend on the device.
    axes *= jnp.sign(jnp.take_along_axis(axes, jnp.argmax(jnp.abs(axes), axis=0)[None], axis=0))
    axes = jnp.where(free[:, None], axes, 0)  # rounding leaves them a little of each direction
    sd = jnp.where(finite & (jnp.arange(d) < free.sum()), jnp.maximum(bend, widest**-2) ** -0.5, 0)
    root = axes * sd[None]
    unfounded = jnp.sum(jnp.where(bend[None] < 0, root**2, 0), axis=1)
    unknown = free & (~finite | (unfounded > _NEGLIGIBLE * jnp.sum(root**2, axis=1)))
    covariance = jnp.matmul(root, root.T, precision="highest")
    return _Curvature(sd, axes, jnp.where(unknown[:, None] | unknown[None], jnp.nan, covariance))


def _curvature_at(
    log_density: Callable[[Array], Array], mode: Array, widest: float = 2.0
) -> _Curvature:
    values = jax.lax.map(log_density, mode[None] + jnp.asarray(_probes(len(mode)), mode.dtype))
    return _curvature(values, jnp.ones(len(mode), bool), widest)


def _where_wanted(log_density: Callable[[Array], Array], points: Array, wanted: Array) -> Array:
    """The log-density at each of the points that are wanted, and minus infinity at the rest."""
    order = jnp.argsort(~wanted)

    def fill(i: Array, values: Array) -> Array:
        return values.at[order[i]].set(log_density(points[order[i]]).astype(values.dtype))

    blank = jnp.full(len(points), -jnp.inf, points.dtype)
    values: Array = jax.lax.fori_loop(0, wanted.sum(), fill, blank)
    return values


def laplace(log_density: Callable[[Array], Array], mode: Array, free: Array | None = None) -> Grid:
    """The mode alone, with its covariance. Only the `free` (d,) parameters vary; by default, all."""
    if free is None:
        return Grid.at(mode, _curvature_at(log_density, mode).covariance)
    values = _where_wanted(log_density, *_free_probes(mode, free))
    return Grid.at(mode, _curvature(values, free).covariance)


def _free_probes(mode: Array, free: Array) -> tuple[Array, Array]:
    """The probes about the mode, and which of them move only free parameters."""
    offsets = jnp.asarray(_probes(len(mode)), mode.dtype)
    return mode[None] + offsets, jnp.all(free[None] | (offsets == 0), axis=1)


def grid(
    log_density: Callable[[Array], Array],
    mode: Array,
    *,
    step: float = 1.0,
    cutoff: float = 3.0,
    drop: float = 6.0,
    directions: int = 3,
    explained: float = 1.0,
    widest: float = 2.0,
) -> Grid:
    """Lay a grid along the principal axes at the mode, and weight it by the density.

    Args:
        log_density: A (d,) vector to a scalar.
        mode: Its maximum.
        step: The spacing, in standard deviations.
        cutoff: An axis ends at the first point where the log-density has fallen this far.
        drop: Points this far below the mode get no weight.
        directions: The most axes to search, widest first; the rest stay at the mode.
        explained: Search only the leading axes that hold this share of the variance (6.2.1).
        widest: The standard deviation given to a direction in which the density is flat.
    """
    sd, axes, covariance = _curvature_at(log_density, mode, widest)
    k = min(directions, len(mode))
    steps = (step * axes * sd[None]).T[:k]
    needed = (jnp.cumsum(sd**2) - sd**2 < explained * jnp.sum(sd**2))[:k]

    def at(offsets: np.ndarray, wanted: Array) -> tuple[Array, Array]:
        points = mode[None] + jnp.sum(jnp.asarray(offsets, mode.dtype)[..., None] * steps[None], 1)
        values = _where_wanted(log_density, points, wanted)
        return points, jnp.where(jnp.isnan(values), -jnp.inf, values)

    # Rays from the mode, as (axis, side, distance).
    rays = np.einsum("ab,s,r->asrb", np.eye(k), [-1, 1], np.arange(_REACH + 1))
    _, values = at(rays.reshape(-1, k), jnp.repeat(needed, 2 * (_REACH + 1)))
    values = values.reshape(k, 2, _REACH + 1)
    reach = jnp.cumprod(values > values[0, 0, 0] - cutoff, axis=-1).sum(axis=-1)

    lattice = np.array(list(itertools.product(range(-_REACH, _REACH + 1), repeat=k)))
    inside = (-reach[None, :, 0] <= lattice) & (lattice <= reach[None, :, 1])
    points, values = at(lattice, inside.all(axis=1))
    weights = jax.nn.softmax(jnp.where(values >= values.max() - drop, values, -jnp.inf))
    order = jnp.argsort(-weights)
    return Grid(points[order], weights[order], mode, covariance)


def axial(log_density: Callable[[Array], Array], mode: Array, free: Array | None = None) -> Grid:
    """The mode and two points on each principal axis, for more parameters than a grid can take.

    The rule is exact for quadratics under a Gaussian. Its weights are corrected by the ratio of
    the density to that Gaussian, which allows for skew. `free` is as in `laplace`.
    """
    d = len(mode)
    varied = jnp.ones(d, bool) if free is None else free
    squared_radius = varied.sum().astype(mode.dtype) + 1
    used = jnp.asarray(np.r_[-1, np.arange(d), np.arange(d)]) < varied.sum()

    # The first turn probes the curvature and the second weighs the points that follow from it. As
    # turns of one loop they share one compiled log-density.
    def turn(asked: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], tuple[Array, ...]]:
        values = _where_wanted(log_density, *asked)
        sd, axes, covariance = _curvature(values, varied)
        steps = squared_radius**0.5 * (axes * sd[None]).T
        points = mode[None] + jnp.concatenate([jnp.zeros_like(steps[:1]), steps, -steps])
        spare = len(values) - len(points)
        following = jnp.pad(points, ((0, spare), (0, 0))), jnp.pad(used, (0, spare))
        return following, (points, covariance, values[: len(points)])

    _, (points, covariances, values) = jax.lax.scan(turn, _free_probes(mode, varied), length=2)
    values = values[1] + (squared_radius / 2 - math.log(2)) * (jnp.arange(2 * d + 1) > 0)
    # Where the density is flat the Gaussian is a poor guide, so no point may outweigh the mode.
    values = jnp.where(jnp.isnan(values), -jnp.inf, values)
    weights = jax.nn.softmax(jnp.minimum(values, values[0]))
    order = jnp.argsort(-weights)
    return Grid(points[0][order], weights[order], mode, covariances[0])


def mixture(moments: Callable[[Array], tuple[Array, Array]], grid: Grid) -> tuple[Array, Array]:
    """The mean (..., m) and covariance (..., m, m) of a mixture over the grid (A.18, A.19).

    `moments` gives them at one point. Memory does not grow with the number of points.
    """

    def add(i: Array, total: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        weight, mean, cov = total
        new_mean, new_cov = moments(grid.points[i])
        share, gap = grid.weights[i] / (weight + grid.weights[i]), new_mean - mean
        cov = (1 - share) * (cov + share * gap[..., :, None] * gap[..., None, :]) + share * new_cov
        return weight + grid.weights[i], mean + share * gap, cov

    moments = jax.jit(moments)  # so that it is traced once
    shapes = jax.eval_shape(moments, grid.mode)
    zeros = [jnp.zeros(s.shape, s.dtype) for s in shapes]
    used = jnp.maximum(jnp.sum(grid.weights > 0), 1)
    return jax.lax.fori_loop(0, used, add, (jnp.zeros((), grid.weights.dtype), *zeros))[1:]
