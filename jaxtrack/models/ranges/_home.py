"""The home range: a weighted, area-corrected autocorrelated kernel density.

Fleming and others (2015) choose the bandwidth, Fleming and others (2018) the weights, and Fleming
and Calabrese (2017) correct the area. Each is worked out as if the fitted OUF model were true.
"""

from typing import NamedTuple

import chex
import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from .. import ouf
from ._density import Density, Grid, binned, blurred, graded_edges, whitened, with_contours

_CELLS = 128
_LAGS, _ORIGINS, _TERMS = 96, 512, 24


class Smoothing(NamedTuple):
    """How a record's fixes are weighted and spread.

    Attributes:
        position: (T, 2) with the centre in place of any missing fix.
        weights: (T,) which sum to one.
        centre, root: The weighted mean, and the lower Cholesky factor of the range's covariance.
        bandwidth: The kernel's covariance is the range's, times the square of this.
        shares, correlations: (L,) the weight of pairs of fixes in each class of lag, and the
            model's correlation there. The first class pairs each fix with itself.
        error: The fixes' mean error variance, over the range's.
    """

    position: Array
    weights: Array
    centre: Array
    root: Array
    bandwidth: Array
    shares: Array
    correlations: Array
    error: Array

    @property
    def seen(self) -> Array:
        """The variance that the fixes are expected to show about their mean, over the range's."""
        return 1 - jnp.sum(self.shares * self.correlations) + self.error

    def grid(self, narrowest: Array, widest: Array, cells: int) -> Grid:
        points = whitened(self.centre, self.root, self.position)
        scale = jnp.where(self.weights > 0, narrowest, jnp.inf)
        return Grid(self.centre, self.root, graded_edges(points, scale, widest, cells))


def smoothing(fit: ouf.Fit, time: Array, position: Array) -> Smoothing:
    """For (T,) seconds and (T, 2) positions, in which rows of NaN are missing.

    The bandwidth h minimises the integrated squared error of the density, which for correlations ρ
    and weights w is Σ wᵢwⱼ / (h² + 1 - ρᵢⱼ) - 2 / (1 + h²/2) and a constant.
    """
    chex.assert_shape(position, (len(time), 2))
    seen, dtype = jnp.isfinite(position).all(axis=1), position.dtype
    parameters = fit.parameters
    time = jax.lax.cummax(jnp.where(seen, time, time[jnp.argmax(seen)]))
    weights = _weights(parameters, time, seen, jnp.fmax(fit.dof_area, 1) ** (-1 / 3))
    position = jnp.where(seen[:, None], position, 0)
    centre = jnp.sum(weights[:, None] * position, axis=0)
    position = jnp.where(seen[:, None], position, centre[None])

    (xx, xy), (_, yy) = parameters.cov
    floor = 1e-6 * (xx + yy) + jnp.finfo(dtype).tiny ** 0.25  # for fixes on one line
    a = jnp.sqrt(xx + floor)
    root = jnp.array([[a, 0], [xy / a, jnp.sqrt(jnp.maximum(yy - (xy / a) ** 2, 0) + floor)]])
    fixes = fit.fixes
    variance = jnp.mean(fixes.variance, where=jnp.isfinite(fixes.position[:, 0]))
    # Errors as wide as the range leave its size unknown, and must not shrink it to nothing.
    error = jnp.fmin(variance * fixes.units.length**2 / (root[0, 0] * root[1, 1]), 1)

    lags, shares = _pairs(time, weights)
    correlations = ouf.autocorrelation(parameters, lags).at[0].set(1)
    squares = jnp.geomspace(1e-3, 2, 256, dtype=dtype)
    near = jnp.sum(shares[None] / (squares[:, None] + 1 - correlations[None]), axis=1)
    bandwidth = jnp.sqrt(squares[jnp.argmin(near - 2 / (1 + squares / 2))])
    return Smoothing(position, weights, centre, root, bandwidth, shares, correlations, error)


def _weights(parameters: ouf.Parameters, time: Array, seen: Array, square: Array) -> Array:
    """Those that minimise the error, if its first term is taken to fall exponentially with the lag.

    A fix then stands for the time to its neighbours, up to that term's integral time scale.
    """
    longest = jnp.maximum(parameters.tau_position, parameters.tau_velocity)
    lags = longest * jnp.geomspace(1e-4, 20, 128, dtype=time.dtype)
    correlation = ouf.autocorrelation(parameters, lags)
    scale = jnp.trapezoid(square * correlation / (square + 1 - correlation), lags)
    scale = jnp.where(scale > 0, scale, 0)
    before = jax.lax.cummax(jnp.where(seen, time, -jnp.inf))
    after = jax.lax.cummin(jnp.where(seen, time, jnp.inf), reverse=True)
    gaps = jnp.stack(
        [
            time - jnp.pad(before[:-1], (1, 0), constant_values=-jnp.inf),
            jnp.pad(after[1:], (0, 1), constant_values=jnp.inf) - time,
        ]
    )
    raw = seen * jnp.sum(jnp.where(gaps > 0, jnp.tanh(gaps / (2 * scale)), 0), axis=0)
    return raw / raw.sum()


def _pairs(time: Array, weights: Array) -> tuple[Array, Array]:
    """The classes of lag, and the sum of wᵢwⱼ in each, from an even sample of the fixes i."""
    total, steps = jnp.cumsum(weights), jnp.diff(time)
    span = jnp.maximum(time[-1] - time[0], 1e-6)
    least = jnp.clip(jnp.min(jnp.where(steps > 0, steps, jnp.inf)), 1e-7 * span, span)
    ratio = (span / least) ** (1 / (_LAGS - 1)) * 1.001
    lags = least * ratio ** jnp.arange(_LAGS, dtype=time.dtype)
    marks = (jnp.arange(_ORIGINS, dtype=time.dtype) + 0.5) / _ORIGINS
    origins = jnp.searchsorted(total, marks * total[-1])
    ends = time[origins, None] + lags[None] * jnp.sqrt(ratio)
    reached = total[jnp.searchsorted(time, ends, side="right") - 1] - total[origins, None]
    own, later = jnp.sum(weights**2), reached.mean(axis=0)
    shares = (1 - own) * jnp.diff(jnp.pad(later, (1, 0))) / jnp.maximum(later[-1], 1e-30)
    return jnp.pad(lags, (1, 0)), jnp.concatenate([own[None], shares])


def home_range(spread: Smoothing) -> Density:
    """The estimate of the long-run density, with the area that smoothing adds taken off again."""
    width = spread.bandwidth
    grid = spread.grid(width, width, _CELLS)
    values = blurred(grid, binned(grid, spread.position, spread.weights), width)
    return with_contours(grid, values, inflation=spread.seen + width**2)


def plain_kde(position: Array) -> Density:
    """The conventional density, which takes fixes for independent, with Worton's (1989) bandwidth."""
    seen = jnp.isfinite(position).all(axis=1)
    centre, size = jnp.nanmean(position, axis=0), jnp.sum(seen, dtype=position.dtype)
    position = jnp.where(seen[:, None], position, centre[None])
    sd = jnp.sqrt(jnp.sum((position - centre[None]) ** 2) / (2 * jnp.maximum(size - 1, 1)))
    root, width = sd * jnp.eye(2, dtype=position.dtype), size ** (-1 / 6)
    scale = jnp.where(seen, width, jnp.inf)
    grid = Grid(centre, root, graded_edges(whitened(centre, root, position), scale, width, 96))
    return with_contours(grid, blurred(grid, binned(grid, position, seen / size), width))


def area_dof(fit: ouf.Fit, spread: Smoothing, level: ArrayLike) -> Array:
    """The effective sample size of a contour's area: one over the variance of its logarithm.

    The share of time outside a contour is a function of the squared distance from the centre. Its
    nth Laguerre term has the correlation ρ²ⁿ, and smoothing damps it by (1 + h²)ⁿ. The first term
    alone is the Gaussian area, whose sample size the fit knows. The rest is the price of a free shape.
    """
    dtype = spread.shares.dtype
    radius = -jnp.log1p(-jnp.asarray(level, dtype))

    def term(pair: tuple[Array, Array], n: Array) -> tuple[tuple[Array, Array], Array]:
        before, now = pair
        size = (now - before) / radius / (1 + spread.bandwidth**2) ** (n - 1)
        following = ((2 * n + 1 - radius) * now - n * before) / (n + 1)
        return (now, following), size**2 * jnp.sum(spread.shares * spread.correlations ** (2 * n))

    orders = jnp.arange(1, _TERMS + 1, dtype=dtype)
    variances = jax.lax.scan(term, (jnp.ones_like(radius), 1 - radius), orders)[1]
    return fit.dof_area * variances[0] / variances.sum(axis=0)


def area_limits(fit: ouf.Fit, dof: Array) -> Array:
    """(2, ...) the factors from an area with this `area_dof` to its 95% limits.

    They are those of the Gaussian area, widened for the free shape.
    """
    estimate, *limits = ouf.intervals(fit).area
    return jnp.stack([(limit / estimate) ** jnp.sqrt(fit.dof_area / dof) for limit in limits])
