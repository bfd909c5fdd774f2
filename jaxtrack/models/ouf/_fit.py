"""The restricted likelihood's mode for each special case, and the choice among them."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from ...inference import Laplace, Scored, maximize_by_scoring
from ...kernels import eliminate, full_precision, kalman, sde
from ._process import (
    INSTANT,
    Axes,
    Fixes,
    Parameters,
    Rows,
    along_axis,
    gathered,
    in_metres,
    restricted_likelihood,
)

KINDS = ("IID", "OU", "OUf", "OUF")
"""Independent fixes; no persistent velocity; two equal time scales; two that differ."""

IID, OU, CRITICAL, OUF = range(len(KINDS))

_RECEIVER_SD = 10.0
"""Metres: the usual error of a GPS fix at an HDOP of one, and so the median of an unknown one."""

_OUT_OF_REACH = 20.0
"""A lead in log evidence that is several times what AICc could forgive. It only saves time."""


class Fit(NamedTuple):
    """A fitted track, in metres and seconds.

    Attributes:
        parameters: The estimates.
        kind: The place in `KINDS` of the case that AICc chose.
        converged: Whether its search ended at a maximum. If not, quote nothing.
        log_likelihood: Its restricted log-likelihood.
        aicc: (4,) of each of the `KINDS`. NaN for one that was dropped, far behind.
        mean_cov: (2, 2) the covariance of the estimated centre.
        cov_cov: (3, 3) that of the estimated covariance's xx, xy and yy.
        log_tau_sd: (2,) the standard errors of the logs of the two time scales.
        speed: The root mean square speed. NaN unless the fixes resolve a velocity.
        dof_area, dof_mean, dof_speed: How many independent fixes, or velocities, would tell as
            much about each. `dof_area` is about the number of times that the range was crossed.
        error_sd: The fitted error on each axis of fixes that state none, or NaN if all do.
        error_factor: The fitted factor on stated errors.
        fixes: What `predict` needs, with each fix's fitted error.
    """

    parameters: Parameters
    kind: Array
    converged: Array
    log_likelihood: Array
    aicc: Array
    mean_cov: Array
    cov_cov: Array
    log_tau_sd: Array
    speed: Array
    dof_area: Array
    dof_mean: Array
    dof_speed: Array
    error_sd: Array
    error_factor: Array
    fixes: Fixes


class _Point(NamedTuple):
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
        other = jnp.select([kind == OUF, kind == CRITICAL], [jnp.exp(self.other_tau), tau], INSTANT)
        F, Q = sde.ornstein_uhlenbeck_foraging(1 / tau, 1 / other, jnp.ones(1, tau.dtype))
        # One less the correlation over a step, in a form that keeps its digits.
        lost = (Q[0, 0, 0] + F[0, 0, 1] ** 2) / (1 + F[0, 0, 0])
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

        An exponential prior on the time scales, whose mean is the record's length, keeps it finite.
        It moves the area by a share of about 1/crossings², which is the order of the bias that
        restricted likelihood leaves. The errors are within a factor of a few of what is expected.
        """
        crossing = jnp.sum(self.axes(kind).taus) / jnp.sum(fixes.steps)
        vague = self.stretch**2 + self.shear**2 + self.tau**2 + self.other_tau**2
        return -crossing - (self.unknown**2 + self.stated**2 + vague / 100) / 2


def _free(kind: Array, fixes: Fixes) -> Array:
    """(7,) which parts of a `_Point` this kind fits. Independent fixes cannot tell their error."""
    moves, always = kind != IID, jnp.array(True)
    unknown, stated = jnp.isnan(fixes.variance).any(), jnp.any(fixes.variance > 0)
    return jnp.stack([always, always, always, moves, kind == OUF, moves & unknown, moves & stated])


def _start(kind: Array, fixes: Fixes) -> Array:
    """From the moments of the steps, of the turns between them, and of the positions."""
    moves, lasted = jnp.diff(fixes.position, axis=0), fixes.steps[1:]
    total = jnp.nanmean(fixes.position**2)
    tau = jnp.maximum(total * jnp.nansum(jnp.minimum(lasted, 10)) / jnp.nansum(moves**2) * 4, 0.5)
    tau = jnp.minimum(tau, jnp.sum(lasted) / 2)
    turning = jnp.nanmean(moves[1:] * moves[:-1])
    other = jnp.minimum(-2 / 3 / jnp.log(jnp.clip(turning, 0.1, 0.99)), tau / 3)
    slow = jnp.select([kind == OUF, kind == CRITICAL], [tau / (1 + 2 * other), jnp.sqrt(tau)], tau)
    slow = jnp.maximum(slow, 2 * other)
    x, y = jnp.where(kind == IID, fixes.position[1:], moves / 2**0.5).T
    xx, xy, yy = jnp.nanmean(x * x) + 1e-4, jnp.nanmean(x * y), jnp.nanmean(y * y) + 1e-4
    spread = jnp.hypot((xx - yy) / 2, xy) + 1e-6
    shape = jnp.arctanh(jnp.minimum(2 * spread / (xx + yy), 0.9999)) / spread
    logs = jnp.log(jnp.maximum(xx * yy - xy**2, 1e-8)) / 2, jnp.log(slow), jnp.log(other)
    point = _Point(logs[0], shape * (xx - yy) / 2, shape * xy, *logs[1:], 0 * xx, 0 * xx)
    return jnp.where(_free(kind, fixes), jnp.stack(point), 0)


def _search(kind: Array, fixes: Fixes, rival: Array) -> Laplace:
    """Newton's method. `extra` is the log-likelihood at the mode, and the curvature there."""
    free, dtype = _free(kind, fixes), fixes.time.dtype
    size, rough = len(free), dtype != jnp.float64
    nudge, identity = 2e-2 if rough else 1e-5, jnp.eye(len(free), dtype=dtype)

    def log_posterior(flat: Array, wanted: Array) -> tuple[Array, Array]:
        point = _Point(*jnp.where(free, flat, 0))
        used = jnp.where(wanted, fixes.size, 0)
        total = restricted_likelihood(point.axes(kind), fixes, point.error(fixes), used)
        return total + point.log_prior(kind, fixes), total

    def evaluate(flat: Array, wanted: Array) -> Scored:
        points = flat[None] + nudge * jnp.eye(size + 1, size, -1, dtype=dtype)
        (values, totals), slopes = jax.vmap(jax.value_and_grad(log_posterior, has_aux=True))(
            points, wanted & jnp.append(True, free)
        )
        curvature = (slopes[:1] - slopes[1:]) / nudge
        curvature = jnp.where(free[:, None] & free[None], (curvature + curvature.T) / 2, identity)
        # Far from the mode it may not be positive, and then its pivots are turned round.
        factor, pivots, _ = eliminate(curvature, regular=True, rolled=True)
        positive = (factor * jnp.abs(pivots)[None]) @ factor.T
        return Scored(values[0], slopes[0], positive, 1e-3 * identity, (totals[0], curvature))

    return maximize_by_scoring(
        evaluate,
        _start(kind, fixes),
        like=(identity[0, 1], 0 * identity),
        tolerance=0.05 if rough else 0.002,
        max_move=1.5,
        rival=rival,
    )


def _each_kind(fixes: Fixes) -> Laplace:
    """The fullest first, so that a simpler one is dropped once it has no prospect of being chosen."""

    def search(best: Array, kind: Array) -> tuple[Array, Laplace]:
        found = _search(kind, fixes, best - _OUT_OF_REACH)
        return jnp.fmax(best, found.log_evidence), found

    nothing = jnp.array(-jnp.inf, fixes.time.dtype)
    return jax.lax.scan(search, nothing, jnp.arange(len(KINDS)), reverse=True)[1]


def _aicc(log_likelihood: Array, fixes: Fixes) -> Array:
    """The centre takes two of the coordinates, and the covariance three parameters."""
    fitted, values = jnp.array([3, 4, 4, 5], log_likelihood.dtype), 2 * (fixes.size - 1)
    penalty = jnp.where(values > fitted + 1, 2 * fitted * values / (values - fitted - 1), jnp.inf)
    return penalty - 2 * log_likelihood


def _reported(flat: Array, kind: Array) -> tuple[Array, Array, Array, Array]:
    """The covariance's entries, and the logs of the time scales, the area and the squared speed."""
    axes = _Point(*flat).axes(kind)
    cov, taus = axes.covariance(axes.variances[:, None])[0], jnp.log(axes.taus)
    squared_speed = jnp.log(jnp.sum(axes.variances)) - jnp.sum(taus)
    return (
        jnp.stack([cov[0, 0], cov[0, 1], cov[1, 1]]),
        jnp.stack([taus.max(), taus.min()]),
        jnp.mean(jnp.log(axes.variances)),
        squared_speed,
    )


def _centre(axes: Axes, fixes: Fixes) -> tuple[Array, Array]:
    """Its mean and variance on each axis."""

    def report(states: kalman.Gaussian) -> tuple[Array, Array]:
        return states.mean[:, 2, 0], states.cov[:, 2, 2]

    def of_axis(variance: Array, value: Array) -> tuple[Array, Array]:
        rows, constants = Rows(fixes.steps, value, fixes.variance), (variance, axes.taus)
        found = kalman.blocks.smooth(along_axis, report, constants, rows, fixes.size, regular=True)
        return found[0][:1], found[1][:1]

    return jax.vmap(of_axis)(axes.variances, axes.along(fixes.position))


@full_precision
def fit(time: ArrayLike, position: ArrayLike, sd: ArrayLike = jnp.nan) -> Fit:
    """Fit one track, as `activity` and `smooth --model ouf` do. Under `vmap`, a study.

    Args:
        time: (T,) seconds, in order. In float32, count them from the track's start.
        position: (T, 2) centred metres, whose dtype the fit keeps. A row of NaN is no fix, so
            such rows pad a short track, or hide fixes from a fold.
        sd: (T,) each fix's stated error on each axis, zero for none, or NaN for unknown. One
            number serves all. An unknown error is fitted, and so is a factor on stated ones.
    """
    fixes = gathered(time, position, sd)
    found = _each_kind(fixes)
    totals = in_metres(found.extra[0], fixes)
    # The errors are not counted as parameters, but pay for any distance from their prior.
    aicc = _aicc(totals, fixes) + jnp.sum(found.solution.params[:, -2:] ** 2, axis=1)
    kind = jnp.argmin(jnp.where(jnp.isfinite(found.solution.value + aicc), aicc, jnp.inf))
    best = jax.tree.map(lambda a: a[kind], found)
    point = _Point(*best.solution.params)

    _, pivots, inverse = eliminate(best.extra[1], regular=True, rolled=True)
    root = jnp.where(_free(kind, fixes)[:, None], inverse.T * jax.lax.rsqrt(pivots)[None], 0)
    (entries, taus, _, squared_speed), linear = jax.linearize(
        partial(_reported, kind=kind), best.solution.params
    )
    by_entry, by_tau, by_area, by_speed = jax.vmap(linear)(root.T)

    axes, (origin, length, duration) = point.axes(kind), fixes.units
    fitted = fixes._replace(variance=point.error(fixes))
    centre, doubt = _centre(axes, fitted)
    resolved = jnp.stack([kind != IID, kind > OU])
    parameters = Parameters(
        origin + length * axes.on_plane(centre)[0],
        length**2 * entries[jnp.array([[0, 1], [1, 2]])],
        *jnp.where(resolved, duration * jnp.exp(taus), 0),
    )
    unknown = jnp.isnan(fixes.variance).any()
    return Fit(
        parameters=parameters,
        kind=kind.astype(jnp.int32),
        converged=best.solution.converged & jnp.all(pivots > 0),
        log_likelihood=totals[kind],
        aicc=jnp.where(found.solution.converged, aicc, jnp.nan),
        mean_cov=length**2 * axes.covariance(doubt)[0],
        cov_cov=length**4 * by_entry.T @ by_entry,
        log_tau_sd=jnp.where(resolved, jnp.sqrt(jnp.sum(by_tau**2, axis=0)), jnp.nan),
        speed=jnp.where(resolved[1], jnp.exp(squared_speed / 2) * length / duration, jnp.nan),
        dof_area=1 / jnp.sum(by_area**2),
        dof_mean=jnp.sqrt(jnp.prod(axes.variances / doubt[:, 0])),
        dof_speed=jnp.where(resolved[1], 1 / jnp.sum(by_speed**2), 0),
        error_sd=jnp.where(unknown, length * point.error_sd(fixes), jnp.nan),
        error_factor=jnp.exp(point.stated),
        fixes=fitted,
    )
