"""The parameters as the search sees them: their special cases, their prior, and where it starts."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ...kernels import sde
from ._process import INSTANT, Axes, Fixes

KINDS = ("IID", "OU", "OUF")
"""Independent fixes; a position that persists; a velocity that does too.

OUF includes two equal time scales. As a case of its own, that would often be chosen with few
crossings, and would then give too small a range and too narrow an interval.
"""

IID, OU, OUF = range(len(KINDS))

_RECEIVER_SD = 10.0
"""Metres: the usual error of a GPS fix at an HDOP of one, and so the median of an unknown one."""

RECORDS = 2.0
"""The prior mean of the time to cross the range, in lengths of the record.

It moves the area by a share of order 1/crossings², like the bias that restricted likelihood leaves.
At five crossings, halving it takes 7% off the mean area; at ten, 1%.
"""


def _uncorrelated(tau: Array, other: Array, lags: Array) -> Array:
    """One less the autocorrelation, in a form that keeps its digits."""
    F, Q = sde.ornstein_uhlenbeck_foraging(1 / tau, 1 / other, lags)
    return (Q[:, 0, 0] + F[:, 0, 1] ** 2) / (1 + F[:, 0, 0])


class Point(NamedTuple):
    """Where the search is: seven logs in `Units`, chosen so that their errors are little correlated.

    Attributes:
        step: The semivariance over a typical step, which is well known even if the range is not.
        stretch, shear: The traceless part of the logarithm of the covariance.
        tau, other_tau: The time scales, in either order.
        unknown, stated: Factors on the errors' sds.
    """

    step: Array
    stretch: Array
    shear: Array
    tau: Array
    other_tau: Array
    unknown: Array
    stated: Array

    def axes(self, kind: Array) -> Axes:
        tau = jnp.where(kind == IID, INSTANT, jnp.exp(self.tau))
        other = jnp.where(kind == OUF, jnp.exp(self.other_tau), INSTANT)
        lost = _uncorrelated(tau, other, jnp.ones(1, tau.dtype))[0]
        stretch = jnp.where((self.stretch == 0) & (self.shear == 0), 1e-3, 0) + self.stretch
        length = jnp.sqrt(stretch**2 + self.shear**2)
        variances = jnp.exp(self.step + jnp.stack([length, -length])) / lost
        return Axes(variances, jnp.arctan2(self.shear, stretch) / 2, jnp.stack([tau, other]))

    def error_sd(self, fixes: Fixes) -> Array:
        """Fixes that are close together, or not in metres, cannot have a receiver's whole error."""
        return jnp.minimum(_RECEIVER_SD / fixes.units.length, 0.25) * jnp.exp(self.unknown)

    def error(self, fixes: Fixes) -> Array:
        stated = jnp.nan_to_num(fixes.variance) * jnp.exp(2 * self.stated)
        return jnp.where(jnp.isnan(fixes.variance), self.error_sd(fixes) ** 2, stated)

    def log_prior(self, kind: Array, fixes: Fixes) -> Array:
        """With few crossings, the restricted likelihood may be highest for an endless range.

        An exponential prior on the time scales keeps it finite. The errors are within a factor of a
        few of what is expected.
        """
        crossing = jnp.sum(self.axes(kind).taus) / (RECORDS * jnp.sum(fixes.steps))
        vague = self.stretch**2 + self.shear**2 + self.tau**2 + self.other_tau**2
        return -crossing - (self.unknown**2 + self.stated**2 + vague / 100) / 2


def free_in(kind: Array, fixes: Fixes) -> Array:
    """(7,) which parts of a `Point` this kind fits. Independent fixes cannot tell their error."""
    moves, always = kind != IID, jnp.array(True)
    unknown, stated = jnp.isnan(fixes.variance).any(), jnp.any(fixes.variance > 0)
    return jnp.stack([always, always, always, moves, kind == OUF, moves & unknown, moves & stated])


def _moves(fixes: Fixes, stride: Array | int) -> Array:
    """(T, 2) to the fix that is `stride` rows on, or NaN."""
    later = jnp.arange(len(fixes.time)) + stride
    return jnp.take(fixes.position, later, axis=0, fill_value=jnp.nan) - fixes.position


def _clear_of_errors(fixes: Fixes) -> tuple[Array, Array]:
    """The errors' variance, from how steps double back, and a stride at which movement exceeds it."""
    moves, strides = _moves(fixes, 1), 2 ** jnp.arange(7)
    expected = jnp.nan_to_num(fixes.variance, nan=(_RECEIVER_SD / fixes.units.length) ** 2)
    error = jnp.clip(-jnp.nanmean(moves[1:] * moves[:-1]), 0, 25 * jnp.mean(expected))
    semivariance = jax.lax.map(lambda stride: jnp.nanmean(_moves(fixes, stride) ** 2) / 2, strides)
    clear = (semivariance > 3 * error) & (4 * strides < fixes.size)
    return jnp.where(clear.any(), error, 0), strides[jnp.argmax(clear)]


def starts(fixes: Fixes) -> Array:
    """(3, 7) for each kind, from the moments of the positions, their moves and their turns.

    A start that took errors for movement would find no velocity, and stay there.
    """
    error, stride = _clear_of_errors(fixes)
    moves, total = _moves(fixes, stride), jnp.nanmean(fixes.position**2)
    moved, lag = jnp.fmax(jnp.nanmean(moves**2) / 2 - error, 1e-6), stride.astype(total.dtype)
    turning = (jnp.nanmean(moves * jnp.roll(moves, -stride, axis=0)) + error) / (2 * moved)
    spacing = lag * jnp.sum(jnp.minimum(fixes.steps, 10)) / fixes.size
    tau = jnp.minimum(jnp.maximum(spacing * total / moved, 0.5), jnp.sum(fixes.steps) / 2)
    fast = jnp.minimum(-2 / 3 * lag / jnp.log(jnp.fmin(jnp.fmax(turning, 0.1), 0.99)), tau / 3)
    slow = jnp.maximum(tau / (1 + 2 * fast / lag), 2 * fast)
    usual = Point(*jnp.zeros(7, total.dtype)).error_sd(fixes)
    unknown = jnp.log(jnp.maximum(error / usual**2, 1)) / 2

    def of(kind: Array, slow: Array, fast: Array) -> Array:
        x, y = jnp.where(kind == IID, fixes.position, moves / 2**0.5).T
        floor = 1e-4 * moved
        xx, xy, yy = jnp.nanmean(x * x) + floor, jnp.nanmean(x * y), jnp.nanmean(y * y) + floor
        spread = jnp.hypot((xx - yy) / 2, xy) + floor / 100
        shape = jnp.arctanh(jnp.minimum(2 * spread / (xx + yy), 0.9999)) / spread
        one, whole = _uncorrelated(slow, fast, jnp.stack([1, lag]))
        step = jnp.log((xx * yy - xy**2) ** 0.5 * one / whole * moved / (moved + error))
        taus = jnp.log(slow), jnp.log(fast)
        point = Point(step, shape * (xx - yy) / 2, shape * xy, *taus, unknown, 0 * unknown)
        return jnp.where(free_in(kind, fixes), jnp.stack(point), 0)

    slows, fasts = jnp.stack([INSTANT, tau, slow]), jnp.stack([INSTANT, INSTANT, fast])
    return jax.vmap(of)(jnp.arange(len(KINDS)), slows, fasts)
