"""The restricted likelihood's mode for each special case, and the choice among them."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from ...inference import Laplace, Scored, maximize_by_scoring
from ...kernels import eliminate, full_precision, kalman
from ._curvature import quadratic
from ._point import IID, KINDS, OUF, Point, free_in, starts
from ._process import (
    Axes,
    Fixes,
    Parameters,
    Rows,
    along_axis,
    gathered,
    in_metres,
)

_OUT_OF_REACH = 20.0
"""A lead in log evidence that is several times what AICc could forgive. It only saves time."""


class Fit(NamedTuple):
    """A fitted track, in metres and seconds.

    Attributes:
        parameters: The estimates.
        kind: The place in `KINDS` of the case that AICc chose.
        converged: Whether its search ended at a maximum, on at least four fixes that are not all at
            one point. If not, quote nothing.
        log_likelihood: Its restricted log-likelihood.
        aicc: (3,) of each of the `KINDS`. NaN for one that was dropped, far behind.
        mean_cov: (2, 2) the covariance of the estimated centre.
        cov_cov: (3, 3) that of the estimated covariance's xx, xy and yy.
        log_tau_sd: (2,) the standard errors of the logs of the two time scales. The first allows
            for the choice between OU and OUF.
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


def _search(kind: Array, start: Array, fixes: Fixes, rival: Array) -> Laplace:
    """Newton's method. `extra` is the log-likelihood at the mode, and the curvature there."""
    identity = jnp.eye(len(start), dtype=start.dtype)

    def evaluate(flat: Array, wanted: Array) -> Scored:
        value, slope, curvature, total = quadratic(flat, kind, fixes, wanted * fixes.size)
        # Far from the mode it may not be positive, and then its pivots are turned round.
        factor, pivots, _ = eliminate(curvature, regular=True, rolled=True)
        positive = (factor * jnp.abs(pivots)[None]) @ factor.T
        return Scored(value, slope, positive, 1e-3 * identity, (total, curvature))

    return maximize_by_scoring(
        evaluate,
        start,
        like=(identity[0, 1], 0 * identity),
        tolerance=0.002 if start.dtype == jnp.float64 else 0.05,
        max_move=1.5,
        rival=rival,
        exact=True,
    )


def _each_kind(fixes: Fixes) -> Laplace:
    """The fullest first, so that a simpler one is dropped once it has no prospect of being chosen."""

    def search(best: Array, case: tuple[Array, Array]) -> tuple[Array, Laplace]:
        found = _search(*case, fixes, best - _OUT_OF_REACH)
        return jnp.fmax(best, found.log_evidence), found

    nothing = jnp.array(-jnp.inf, fixes.time.dtype)
    return jax.lax.scan(search, nothing, (jnp.arange(len(KINDS)), starts(fixes)), reverse=True)[1]


def _aicc(log_likelihood: Array, fixes: Fixes) -> Array:
    """The centre takes two of the coordinates, and the covariance three parameters."""
    fitted, values = jnp.array([3, 4, 5], log_likelihood.dtype), 2 * (fixes.size - 1)
    penalty = jnp.where(values > fitted + 1, 2 * fitted * values / (values - fitted - 1), jnp.inf)
    return penalty - 2 * log_likelihood


def _reported(flat: Array, kind: Array) -> tuple[Array, Array, Array, Array]:
    """The covariance's entries, and the logs of the time scales, the area and the squared speed."""
    axes = Point(*flat).axes(kind)
    cov, taus = axes.covariance(axes.variances[:, None])[0], jnp.log(axes.taus)
    squared_speed = jnp.log(jnp.sum(axes.variances)) - jnp.sum(taus)
    return (
        jnp.stack([cov[0, 0], cov[0, 1], cov[1, 1]]),
        jnp.stack([taus.max(), taus.min()]),
        jnp.mean(jnp.log(axes.variances)),
        squared_speed,
    )


def _with_errors(kind: Array, found: Laplace, fixes: Fixes) -> tuple[tuple, tuple, Array]:
    """`_reported`, its changes along (7,) independent errors of one sd, and the curvature's pivots."""
    _, pivots, inverse = eliminate(found.extra[1], regular=True, rolled=True)
    root = jnp.where(free_in(kind, fixes)[:, None], inverse.T * jax.lax.rsqrt(pivots)[None], 0)
    values, linear = jax.linearize(partial(_reported, kind=kind), found.solution.params)
    return values, jax.vmap(linear)(root.T), pivots


def _across_kinds(logs: Array, changes: Array, aicc: Array, kind: Array) -> Array:
    """The root mean square error of the chosen log τp, if OU and OUF are true by their Akaike weights.

    A velocity that the fixes barely show is taken for a longer τp by OU, which is then too sure of it.
    """
    squares = jnp.sum(changes**2, axis=1) + (logs - logs[kind]) ** 2
    rivals = (jnp.arange(len(KINDS)) != IID) & jnp.isfinite(squares + aicc)
    weights = jnp.where(rivals, jnp.exp((aicc[kind] - aicc) / 2), 0)
    return jnp.sqrt(jnp.sum(weights * jnp.where(rivals, squares, 0)) / jnp.sum(weights))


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
    point = Point(*best.solution.params)

    each = jax.vmap(_with_errors, (0, 0, None))(jnp.arange(len(KINDS)), found, fixes)
    (entries, taus, _, squared_speed), changes, pivots = jax.tree.map(lambda a: a[kind], each)
    by_entry, by_tau, by_area, by_speed = changes
    slow_sd = _across_kinds(each[0][1][:, 0], each[1][1][:, :, 0], aicc, kind)
    tau_sd = jnp.stack([slow_sd, jnp.linalg.norm(by_tau[:, 1])])

    axes, (origin, length, duration) = point.axes(kind), fixes.units
    fitted = fixes._replace(variance=point.error(fixes))
    centre, doubt = _centre(axes, fitted)
    resolved = jnp.stack([kind != IID, kind == OUF])
    parameters = Parameters(
        origin + length * axes.on_plane(centre)[0],
        length**2 * entries[jnp.array([[0, 1], [1, 2]])],
        *jnp.where(resolved, duration * jnp.exp(taus), 0),
    )
    unknown = jnp.isnan(fixes.variance).any()
    enough = jnp.isfinite(aicc[kind]) & jnp.any(jnp.abs(fixes.position) > 0)
    return Fit(
        parameters=parameters,
        kind=kind.astype(jnp.int32),
        converged=best.solution.converged & jnp.all(pivots > 0) & enough,
        log_likelihood=totals[kind],
        aicc=jnp.where(found.solution.converged, aicc, jnp.nan),
        mean_cov=length**2 * axes.covariance(doubt)[0],
        cov_cov=length**4 * by_entry.T @ by_entry,
        log_tau_sd=jnp.where(resolved, tau_sd, jnp.nan),
        speed=jnp.where(resolved[1], jnp.exp(squared_speed / 2) * length / duration, jnp.nan),
        dof_area=1 / jnp.sum(by_area**2),
        dof_mean=jnp.sqrt(jnp.prod(axes.variances / doubt[:, 0])),
        dof_speed=jnp.where(resolved[1], 1 / jnp.sum(by_speed**2), 0),
        error_sd=jnp.where(unknown, length * point.error_sd(fixes), jnp.nan),
        error_factor=jnp.exp(point.stated),
        fixes=fitted,
    )
