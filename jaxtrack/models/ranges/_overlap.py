"""The Bhattacharyya coefficient ∫√(fg) of two ranges, less its bias, with an interval."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import ndtri

from ...kernels import full_precision
from .. import ouf
from ._density import Grid, binned, blurred, interpolated
from ._home import Smoothing

_CELLS, _BLOCKS = 64, 8
_NOISE_DOUBT = 0.2
"""The share by which the formula for `Use.noise` misses, in simulation."""


class Use(NamedTuple):
    """What `overlap` needs of one individual.

    Attributes:
        values: (1 + B, G, G) its density on `grid`, and the same without each of B blocks of time.
        noise: (2,) the distance -log ∫√(fg) that is expected between that density and the true
            one: from its Gaussian moments, and from its finer shape.
        moments: (5,) the fitted centre's x and y, and the covariance's xx, xy and yy.
        doubt: (5, 5) their covariance.
    """

    grid: Grid
    values: Array
    noise: Array
    moments: Array
    doubt: Array


@full_precision
def use(fit: ouf.Fit, spread: Smoothing) -> Use:
    """Smoothing makes any two ranges more alike, so the fixes are first drawn together.

    Each moves up the density's slope (data sharpening, Choi and Hall 1999), by as much as leaves a
    Gaussian range its true covariance. A far cluster stays where it is, with all its weight.
    """
    width, weights, position = spread.bandwidth, spread.weights, spread.position
    grid = spread.grid(width, width, _CELLS)

    def smoothed(position: Array, mass: Array) -> Array:
        return blurred(grid, binned(grid, position, mass), width)

    offset = position - spread.centre[None]
    masses = weights[None] * jnp.pad(offset.T, ((1, 0), (0, 0)), constant_values=1)
    local = interpolated(grid, jax.vmap(smoothed, (None, 0))(position, masses), position)
    shift = jnp.where(local[:1] > 0, local[1:] / local[:1] - offset.T, 0).T
    kept = jnp.clip((1 - width**2) / spread.seen, 0.25, 1)
    position += (1 - jnp.sqrt(kept)) * (spread.seen + width**2) / width**2 * shift

    block = jnp.floor((jnp.cumsum(weights) - weights / 2) * _BLOCKS)
    masses = weights[None] * (block[None] != jnp.arange(-1, _BLOCKS)[:, None])
    masses /= jnp.maximum(masses.sum(axis=1, keepdims=True), 1e-30)
    values = jax.vmap(smoothed, (None, 0))(position, masses)

    # By Mehler's formula, the estimate's χ² divergence has n + 1 terms of degree n, each with the
    # correlation ρⁿ and damped by the kernel. The centre and the area are not damped.
    damped = jnp.minimum(kept, 0.999) * spread.correlations
    gaussian = spread.shares @ (2 * spread.correlations + 2 * damped**2) + 1 / jnp.fmax(
        fit.dof_area, 1
    )
    finer = spread.shares @ (1 / (1 - damped) ** 2 - 1 - 2 * damped - 3 * damped**2)
    noise = jnp.stack([gaussian, jnp.log1p(finer)]) / 8
    (xx, xy), (_, yy) = spread.root @ spread.root.T
    moments = jnp.concatenate([spread.centre, jnp.stack([xx, xy, yy])])
    doubt = jax.scipy.linalg.block_diag(fit.mean_cov, fit.cov_cov)
    return Use(grid, values, noise, moments, doubt)


def _gaussian_distance(first: Array, second: Array, turn: Array, shift: Array) -> Array:
    """From two sets of `Use.moments`, with the first carried to the second's plane."""
    square, unit = jnp.array([[2, 3], [3, 4]]), second[2] + second[4]
    one, other = turn @ first[square] @ turn.T / unit, second[square] / unit
    x, y = (turn @ first[:2] + shift - second[:2]) / jnp.sqrt(unit)
    both = (one + other) / 2
    a, b, c = (m[0, 0] * m[1, 1] - m[0, 1] ** 2 for m in (one, other, both))
    apart = (both[1, 1] * x**2 - 2 * both[0, 1] * x * y + both[0, 0] * y**2) / c
    return apart / 8 + jnp.log(c / jnp.sqrt(a * b)) / 2


@full_precision
def overlap(
    first: Use, second: Use, turn: Array, shift: Array, level: float = 0.95
) -> ouf.Interval:
    """The sum is taken on the first's grid, which should be the finer.

    A position p on the first's plane is `turn @ p + shift` on the second's. The interval is normal
    in the root of the distance -log ∫√(fg), which for two like ranges is how far apart they are.
    Its sd is the two fits', or if that is more, what leaving out blocks of time shows.
    """
    x, y = jnp.meshgrid(*first.grid.middles)
    nodes = first.grid.centre[None] + jnp.stack([x.ravel(), y.ravel()], 1) @ first.grid.root.T
    theirs = jnp.sqrt(interpolated(second.grid, second.values, nodes @ turn.T + shift[None]))
    ours = (jnp.sqrt(first.values) * first.grid.cell_areas[None]).reshape(len(theirs), -1)
    stretch = jnp.sqrt(jnp.abs(turn[0, 0] * turn[1, 1] - turn[0, 1] * turn[1, 0]))
    coefficients = stretch * jnp.stack([ours @ theirs[0], theirs @ ours[0]])
    tiny = 1e-12
    coefficient = jnp.clip(coefficients[0, 0], tiny, 1)
    raw = -jnp.log(coefficient)
    # To first order, since the block with the only visit would leave an endless distance.
    without = jnp.maximum(raw + 1 - coefficients[:, 1:] / coefficient, 0)
    resampled = (_BLOCKS - 1) * jnp.sum(jnp.var(jnp.sqrt(without), axis=1))

    gaussian, slopes = jax.value_and_grad(_gaussian_distance, (0, 1))(
        first.moments, second.moments, turn, shift
    )
    variance = slopes[0] @ first.doubt @ slopes[0] + slopes[1] @ second.doubt @ slopes[1]
    modelled = jnp.nan_to_num(variance / (4 * jnp.maximum(gaussian, 1e-6)), nan=jnp.inf)
    # The further apart two ranges are, the more they meet in their tails, which few fixes show.
    finer = (first.noise[1] + second.noise[1]) * (1 + raw)
    noise = first.noise[0] + second.noise[0] + finer
    # The fits' doubt is about the root of a distance that has none of the finer noise in it.
    modelled *= jnp.clip(1 - finer / jnp.maximum(raw, tiny), 1 / 4, 1)
    margin = ndtri((1 + level) / 2) * jnp.sqrt(jnp.maximum(modelled, resampled))
    sides = jnp.array([0, 1, -1], raw.dtype)
    roots = jnp.maximum(jnp.sqrt(raw) + sides * jnp.minimum(margin, 1e3), 0)
    distances = roots**2 - noise * (1 - _NOISE_DOUBT * sides)
    estimate, lower, upper = jnp.exp(-jnp.maximum(distances, 0))
    met = coefficients[0, 0] > tiny
    return ouf.Interval(met * estimate, met * lower, jnp.where(upper > 1e-9, upper, 0))
