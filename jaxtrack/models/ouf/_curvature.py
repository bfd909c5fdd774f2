"""The log posterior at a point, with its slope and curvature, from its neighbours side by side."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ...inference import probes, slope_and_curvature
from ...kernels import by_device, kalman, sde
from ._point import Point, free_in
from ._process import LEAST_VARIANCE, Axes, Fixes, restricted_likelihood

_SIZE = len(Point._fields)
_UNIT = np.eye(_SIZE)
_NEIGHBOURS = probes(_SIZE, central=False)
"""The 36 points, in nudges from the first, whose values fix a quadratic."""

_NUDGE = 5e-4
"""Rounding and the cubic terms then each change the curvature of a long record by about 0.01."""


class Quadratic(NamedTuple):
    """Of the log posterior. `curvature` is minus its Hessian."""

    value: Array
    slope: Array
    curvature: Array
    log_likelihood: Array


def quadratic(flat: Array, kind: Array, fixes: Fixes, used: Array) -> Quadratic:
    """At a `Point`, for the first `used` fixes. What `kind` does not fit has no slope.

    Differences of values are ten times as quick on a CPU as those of slopes, but need float64.
    """
    vector = jax.ShapeDtypeStruct(flat.shape, flat.dtype)
    number, matrix = (jax.ShapeDtypeStruct(flat.shape * rank, flat.dtype) for rank in (0, 2))
    on_core = _from_values if flat.dtype == jnp.float64 else _from_slopes
    like = Quadratic._make([number, vector, matrix, number])
    found = by_device(on_core, _from_slopes, flat, kind, fixes, used, like=like)
    free = free_in(kind, fixes)
    curvature = jnp.where(free[:, None] & free[None], found.curvature, _UNIT.astype(flat.dtype))
    return found._replace(slope=jnp.where(free, found.slope, 0), curvature=curvature)


def _from_slopes(flat: Array, kind: Array, fixes: Fixes, used: Array) -> Quadratic:
    free, nudge = free_in(kind, fixes), 1e-5 if flat.dtype == jnp.float64 else 2e-2

    def log_posterior(flat: Array, wanted: Array) -> tuple[Array, Array]:
        point = Point(*jnp.where(free, flat, 0))
        total = restricted_likelihood(point.axes(kind), fixes, point.error(fixes), wanted * used)
        return total + point.log_prior(kind, fixes), total

    points = flat[None] + nudge * _NEIGHBOURS[: 1 + _SIZE].astype(flat.dtype)
    (values, totals), slopes = jax.vmap(jax.value_and_grad(log_posterior, has_aux=True))(
        points, jnp.append(True, free)
    )
    curvature = (slopes[:1] - slopes[1:]) / nudge
    return Quadratic(values[0], slopes[0], (curvature + curvature.T) / 2, totals[0])


def _from_values(flat: Array, kind: Array, fixes: Fixes, used: Array) -> Quadratic:
    points = Point(*jnp.where(free_in(kind, fixes)[None], flat[None] + _NUDGE * _NEIGHBOURS, 0).T)
    totals = _likelihoods(points, jax.vmap(Point.axes, (0, None))(points, kind), fixes, used)
    values = totals + jax.vmap(Point.log_prior, (0, None, None))(points, kind, fixes)
    return Quadratic(values[0], *slope_and_curvature(values, _SIZE, _NUDGE), totals[0])


def _likelihoods(points: Point, axes: Axes, fixes: Fixes, used: Array) -> Array:
    """`restricted_likelihood` at each of the neighbours. Each axis of each is a lane, in its own sds."""
    # Only six pairs of time scales differ, and the transitions are dearer than the filter.
    taus = _NEIGHBOURS[:, [Point._fields.index(name) for name in ("tau", "other_tau")]]
    _, distinct, pair = np.unique(taus, return_index=True, return_inverse=True, axis=0)
    rates, to_lanes = 1 / axes.taus[distinct].T, np.eye(len(distinct))[:, np.repeat(pair, 2)]
    scale = jax.lax.rsqrt(axes.variances.ravel())
    onto = jax.vmap(lambda each: each.rotation)(axes).reshape(-1, 2).T * scale[None]
    errors = jnp.stack([points.error_sd(fixes) ** 2, jnp.exp(2 * points.stated)])
    unknown, stated = (jnp.repeat(errors, 2, axis=1) * scale[None] ** 2)[:, None]

    def build(rows: tuple[Array, Array, Array]) -> kalman.Lanes:
        step, position, variance = rows[0][:, None], jnp.nan_to_num(rows[1]), rows[2][:, None]
        entries = sde.foraging_entries(rates[:1], rates[1:], step)
        F, Q = jax.tree.map(lambda entry: entry @ to_lanes, entries)
        error = jnp.where(jnp.isnan(variance), unknown, stated * variance)
        y = position[:, :1] * onto[:1] + position[:, 1:] * onto[1:]
        return kalman.Lanes(F, Q, y, error + LEAST_VARIANCE * scale[None] ** 2)

    totals = kalman.log_likelihoods(build, (fixes.steps, fixes.position, fixes.variance), used)
    return jnp.sum((totals + (used - 1) * jnp.log(scale)).reshape(-1, 2), axis=1)
