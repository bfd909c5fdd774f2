"""The process as a state-space model along each principal axis of the range, and its likelihood."""

from typing import NamedTuple

import chex
import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from ...kernels import kalman, sde

INSTANT = 1e-7
"""In typical steps, what stands for a time scale of zero."""

LEAST_VARIANCE = 1e-8
"""Of a fix's error, in squared typical steps, so that fixes in one line or at one time have a fit."""


class Parameters(NamedTuple):
    """The process, in metres and seconds.

    Attributes:
        mean: (2,) the centre of the range.
        cov: (2, 2) the covariance of position about it, in the long run.
        tau_position: Zero if fixes are independent.
        tau_velocity: Zero if velocity does not persist, as in the OU model.
    """

    mean: Array
    cov: Array
    tau_position: Array
    tau_velocity: Array


class Units(NamedTuple):
    """The model's zero and one: the mean fix, and the length and duration of a typical step."""

    origin: Array
    length: Array
    duration: Array


class Fixes(NamedTuple):
    """T rows, with the `size` fixes first. The others repeat the last `time`, in seconds.

    `position` (T, 2) is in `units`, and NaN where there is no fix. So is `variance` (T,), of each
    fix's error on each axis, where it is unknown.
    """

    time: Array
    position: Array
    variance: Array
    size: Array
    units: Units

    @property
    def steps(self) -> Array:
        """(T,) the time since the row before, in `units`."""
        return jnp.diff(self.time, prepend=self.time[:1]) / self.units.duration


class Axes(NamedTuple):
    """The process in `Units`: principal `variances` (2,), the first one's `angle`, and `taus` (2,)."""

    variances: Array
    angle: Array
    taus: Array

    @property
    def rotation(self) -> Array:
        """(2, 2), with the axes as its rows."""
        cos, sin = jnp.cos(self.angle), jnp.sin(self.angle)
        return jnp.array([[cos, sin], [-sin, cos]])

    def along(self, vectors: Array) -> Array:
        """From (N, 2) on the plane to (2, N) on the axes."""
        rotation = self.rotation
        return rotation[:, :1] * vectors[None, :, 0] + rotation[:, 1:] * vectors[None, :, 1]

    def on_plane(self, values: Array) -> Array:
        """From (2, N) on the axes to (N, 2) on the plane."""
        rotation = self.rotation
        return values[0, :, None] * rotation[:1] + values[1, :, None] * rotation[1:]

    def covariance(self, variances: Array) -> Array:
        """From (2, N) variances on the axes to (N, 2, 2) on the plane."""
        squares = self.rotation[:, :, None] * self.rotation[:, None]
        return variances[0, :, None, None] * squares[:1] + variances[1, :, None, None] * squares[1:]


class Rows(NamedTuple):
    """One axis at T times: the `step` since the row before, the `value` or NaN, and its `error`."""

    step: Array
    value: Array
    error: Array


def gathered(time: ArrayLike, position: ArrayLike, sd: ArrayLike) -> Fixes:
    position = jnp.asarray(position)
    dtype = jnp.result_type(position, float)
    time, position, sd = (jnp.asarray(a, dtype) for a in (time, position, sd))
    chex.assert_rank(time, 1, custom_message="time must be (T,)")
    chex.assert_shape(position, (len(time), 2), custom_message="position must be (T, 2)")
    chex.assert_shape(sd, time.shape[: sd.ndim], custom_message="sd must be (T,), or a number")

    seen = jnp.isfinite(position).all(axis=1) & jnp.isfinite(time)
    size, row = jnp.sum(seen, dtype=jnp.int32), jnp.arange(len(time), dtype=jnp.int32)
    order = jnp.nonzero(seen, size=len(time))[0][jnp.minimum(row, size - 1)]
    time, position, sd = time[order], position[order], jnp.broadcast_to(sd, time.shape)[order]
    position = jnp.where((row < size)[:, None], position, jnp.nan)

    steps, origin = jnp.diff(time), jnp.nanmean(position, axis=0)
    duration = jnp.exp(jnp.mean(jnp.log(jnp.where(steps > 0, steps, 1)), where=steps > 0))
    length = jnp.sqrt(jnp.nanmean(jnp.diff(position, axis=0) ** 2))
    length = jnp.where(length > 0, length, 1)
    # Times out of order make every result NaN.
    units = Units(origin, length, jnp.where(jnp.all(steps >= 0), duration, jnp.nan))
    origin, length, _ = units = jax.lax.stop_gradient(units)
    return Fixes(time, (position - origin[None]) / length, (sd / length) ** 2, size, units)


def axes_of(parameters: Parameters, units: Units) -> Axes:
    dtype = units.length.dtype
    (xx, xy), (_, yy) = jnp.asarray(parameters.cov, dtype) / units.length**2
    round_ = (xx == yy) & (xy == 0)
    angle = jnp.arctan2(2 * xy, jnp.where(round_, 1, xx - yy)) / 2
    spread = jnp.cos(2 * angle) * (xx - yy) / 2 + jnp.sin(2 * angle) * xy
    variances = jnp.maximum((xx + yy) / 2 + jnp.stack([spread, -spread]), 0)
    taus = jnp.array([parameters.tau_position, parameters.tau_velocity], dtype) / units.duration
    return Axes(variances, angle, jnp.maximum(taus, INSTANT))


def along_axis(constants: tuple[Array, Array], rows: Rows) -> tuple[kalman.Model, Array]:
    """From an axis's variance and the time scales. The states are offset, velocity and centre."""
    variance, taus = constants
    F, Q = sde.ornstein_uhlenbeck_foraging(1 / taus[0], 1 / taus[1], rows.step[1:])
    centre, after = jnp.array([0, 0, 1], F.dtype), ((0, 0), (0, 1), (0, 1))
    model = kalman.Model(
        m0=0 * centre,
        P0=variance * jnp.diag(1 - centre),
        F=jnp.pad(F, after) + jnp.diag(centre)[None],
        Q=variance * jnp.pad(Q, after),
        H=jnp.array([[1, 0, 1]], F.dtype),
        R=(rows.error + LEAST_VARIANCE)[:, None, None],
        diffuse=centre[:, None],
    )
    return model, rows.value[:, None, None]


def restricted_likelihood(axes: Axes, fixes: Fixes, error: Array, used: Array) -> Array:
    """In `Units`, with (T,) variances of `error`. A CPU filters only the first `used` rows."""

    def of_axis(variance: Array, value: Array) -> Array:
        rows = Rows(fixes.steps, jnp.where(seen, value, jnp.nan), error)
        constants = variance, axes.taus
        return kalman.blocks.log_likelihood(along_axis, constants, rows, used, regular=True)

    seen = ~jnp.isnan(fixes.position[:, 0])
    return jnp.sum(jax.vmap(of_axis)(axes.variances, axes.along(jnp.nan_to_num(fixes.position))))


def in_metres(log_likelihood: Array, fixes: Fixes) -> Array:
    """The centre takes up one fix."""
    return log_likelihood - 2 * (fixes.size - 1) * jnp.log(fixes.units.length)


def log_density(
    parameters: Parameters, time: ArrayLike, position: ArrayLike, sd: ArrayLike = 0.0
) -> Array:
    """The restricted log-likelihood: that of the fixes, integrated over the centre of the range.

    So `parameters.mean` is not used. The arguments are those of `fit`, but an `sd` is taken as it
    is given, and NaN as zero.
    """
    fixes = gathered(time, position, jnp.nan_to_num(jnp.asarray(sd)))
    axes = axes_of(parameters, fixes.units)
    return in_metres(restricted_likelihood(axes, fixes, fixes.variance, fixes.size), fixes)


def autocorrelation(parameters: Parameters, lag: ArrayLike) -> Array:
    """The correlation of positions that are `lag` seconds apart, in the shape of `lag`."""
    slow = jnp.maximum(parameters.tau_position, parameters.tau_velocity)
    fast = jnp.minimum(parameters.tau_position, parameters.tau_velocity)
    lag = jnp.abs(jnp.asarray(lag, jnp.result_type(slow, float)))
    unit = jnp.where(slow > 0, slow, 1)
    rate = 1 / jnp.maximum(fast / unit, 1e-12)
    F, _ = sde.ornstein_uhlenbeck_foraging(jnp.ones_like(rate), rate, lag.ravel() / unit)
    return jnp.where(slow > 0, F[:, 0, 0].reshape(lag.shape), lag == 0)
