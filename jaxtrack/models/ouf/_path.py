"""Where the animal was between its fixes, and new tracks from the process."""

from collections.abc import Callable
from typing import NamedTuple

import chex
import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from ...kernels import kalman
from ._fit import Fit
from ._process import Axes, Parameters, Rows, Units, along_axis, axes_of


class Path(NamedTuple):
    """The posterior at N times: `mean` (N, 2), `cov` (N, 2, 2), and the mean `velocity` (N, 2)."""

    mean: Array
    cov: Array
    velocity: Array


def _on_each_axis(
    function: Callable[..., Array], fit: Fit, at: ArrayLike, *each: Array
) -> tuple[Axes, Array]:
    """`function(*each, model, y)` on the fixes and `at` together: (2, N, ...) at those times."""
    fixes = fit.fixes
    at, axes = jnp.asarray(at, fixes.time.dtype), axes_of(fit.parameters, fixes.units)
    chex.assert_rank(at, 1, custom_message="at must be (N,)")
    known = jnp.isfinite(at)
    time = jnp.concatenate([fixes.time, jnp.where(known, at, fixes.time[0])])
    order = jnp.argsort(time)
    steps = fixes._replace(time=time[order]).steps
    error = jnp.pad(fixes.variance, (0, len(at)))[order]
    places = jnp.zeros_like(order).at[order].set(jnp.arange(len(order)))[len(fixes.time) :]

    def of_axis(variance: Array, value: Array, *given: Array) -> Array:
        rows = Rows(steps, jnp.pad(value, (0, len(at)), constant_values=jnp.nan)[order], error)
        model, y = along_axis((variance, axes.taus), rows)
        return jnp.where(known[:, None], function(*given, model, y[..., 0])[places], jnp.nan)

    return axes, jax.vmap(of_axis)(axes.variances, axes.along(fixes.position), *each)


def predict(fit: Fit, at: ArrayLike) -> Path:
    """The path at times (N,) in any order, within the fixes' span or outside it. NaN gives NaN.

    Far from any fix it is the range itself. It allows for doubt about the centre, and takes the
    other parameters at their estimates.
    """

    def moments(model: kalman.Model, y: Array) -> Array:
        mean, cov, _ = kalman.smooth(model, y)
        variance = cov[:, 0, 0] + 2 * cov[:, 0, 2] + cov[:, 2, 2]
        return jnp.stack([mean[:, 0] + mean[:, 2], jnp.maximum(variance, 0), mean[:, 1]], axis=1)

    axes, found = _on_each_axis(moments, fit, at)
    origin, length, duration = fit.fixes.units
    speed = length / duration / jnp.prod(jnp.sqrt(axes.taus))
    return Path(
        origin[None] + length * axes.on_plane(found[..., 0]),
        length**2 * axes.covariance(found[..., 1]),
        speed * axes.on_plane(found[..., 2]),
    )


def draw(key: Array, fit: Fit, at: ArrayLike, count: int = 1) -> Array:
    """(count, N, 2) whole paths from the posterior, at times as for `predict`."""

    def paths(keys: Array, model: kalman.Model, y: Array) -> Array:
        states = jax.vmap(kalman.sample, (0, None, None))(keys, model, y)
        return (states[..., 0] + states[..., 2]).T

    axes, found = _on_each_axis(paths, fit, at, jax.random.split(key, (2, count)))
    origin, length, _ = fit.fixes.units
    return origin[None, None] + length * jax.vmap(axes.on_plane, 2)(found)


def simulate(key: Array, time: ArrayLike, parameters: Parameters) -> Array:
    """(T, 2) true positions at (T,) seconds in order, starting anywhere in the range."""
    dtype = jnp.result_type(parameters.cov, float)
    time, mean = jnp.asarray(time, dtype), jnp.asarray(parameters.mean, dtype)
    chex.assert_rank(time, 1, custom_message="time must be (T,)")
    duration = jnp.where(time[-1] > time[0], time[-1] - time[0], 1) / len(time)
    axes = axes_of(parameters, Units(mean, jnp.ones((), dtype), duration))
    rows = Rows(jnp.diff(time, prepend=time[:1]) / duration, jnp.nan * time, 0 * time)

    def of_axis(key: Array, variance: Array) -> Array:
        model, y = along_axis((variance, axes.taus), rows)
        return kalman.sample(key, model._replace(diffuse=None), y[..., 0])[:, 0]

    return mean[None] + axes.on_plane(jax.vmap(of_axis)(jax.random.split(key), axes.variances))
