"""Records on the device. Individuals, their halves and their parts are members of one batch."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..._barriers import Barrier
from ...inference import either, padded, precision, run_batch
from ...models import ouf, ranges
from .._presence import Presence, sample
from .._regions import confinement
from .._timeline.gaps import Timeline

_FITTED, _SMOOTHED, _MOST = 8192, 4096, 32_768  # rows, of which few sizes are compiled
_RUN, _SAMPLED = 16, 2048
_FEWEST_DAYS = 3
_RECEIVER_SD = 10.0  # metres at an HDOP of one, on which the model fits a factor


def _kept(rows: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """The rows that are wanted, unless that would leave fewer than two."""
    return rows[wanted] if 1 < wanted.sum() < len(rows) else rows


@dataclass(frozen=True, eq=False)
class Record:
    """Some of one individual's time, and what has been worked out from it so far.

    Attributes:
        line: The whole timeline, of which `presence` is a part.
        hdop, is_spike: Of each of its points. The first may be NaN.
        has_routine: Whether most time is spent at anchors, so that days repeat one another.
        finest: The least sd of a kernel.
        sd: The error of fixes that state none, or NaN to fit it.
        dtype: Of the arithmetic.
    """

    presence: Presence
    line: Timeline
    hdop: np.ndarray
    is_spike: np.ndarray
    has_routine: bool
    finest: float
    sd: float
    dtype: str
    results: dict[Callable[..., Any], Any] = field(default_factory=dict)
    barrier: Barrier | None = None

    def part(self, rows: np.ndarray) -> "Record":
        return replace(self, presence=self.presence.take(rows), results={})

    @cached_property
    def origin(self) -> np.ndarray:
        """(2,) what is taken from positions before they go to the device."""
        return np.median(self.presence.thinned(20_000).xy, axis=0)

    @cached_property
    def sound(self) -> np.ndarray:
        """Rows of the timeline, less the spikes."""
        rows = self.presence.rows
        return _kept(rows, ~self.is_spike[rows])

    @cached_property
    def fixes(self) -> np.ndarray:
        """Those that are fixes. If the logger slept throughout, its fillers stand in."""
        rows = self.sound
        return _kept(rows, self.line.is_fix[rows])

    @cached_property
    def everyday(self) -> np.ndarray:
        """`fixes` less any wild one or brief far trip, which would swamp every variance.

        They are over three times as far out as 98% of the fixes: for a Gaussian range, 8 sds.
        """
        distance = np.hypot(*(self.line.xy[self.fixes] - self.origin).T)
        usual = np.quantile(distance, 0.98, method="higher")
        return _kept(self.fixes, distance <= (3 * usual or np.inf))

    @cached_property
    def is_routine(self) -> bool:
        return self.has_routine and len(np.unique(self.presence.day)) >= _FEWEST_DAYS

    @cached_property
    def first_half(self) -> "Record | None":
        early = self.presence.blocks(2) == 0
        return self.part(early) if min(early.sum(), (~early).sum()) >= 2 else None

    @cached_property
    def sample(self) -> ranges.Sample:
        return sample(
            self.presence.xy, self.presence.mass, self.presence.day, self.origin, _SAMPLED
        )

    def _rows(self, rows: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
        time = self.line.seconds[rows] - self.presence.seconds[0]
        return padded(time, size), padded(self.line.xy[rows] - self.origin, size, np.nan)

    def to_fit(self) -> tuple[np.ndarray, ...]:
        """A long record gives short runs of fixes, which keep both of its time scales."""
        rows = self.everyday
        size = _FITTED if len(rows) <= _FITTED or self.has_routine else _MOST
        if len(rows) > size:
            starts = np.linspace(0, len(rows) - _RUN, size // _RUN).astype(int)
            rows = rows[(starts[:, None] + np.arange(_RUN)).ravel()]
        diluted = self.hdop[rows] * (_RECEIVER_SD if np.isnan(self.sd) else self.sd)
        sd = np.where(diluted > 0, diluted, self.sd)
        sd = np.where(self.line.sd[rows] > 0, self.line.sd[rows], sd)
        return *self._rows(rows, size), padded(sd, size)

    def to_smooth(self) -> tuple[Any, ...]:
        """The time in a routine's gaps is known well enough to count. A roamer's is not."""
        rows = self.sound if self.has_routine else self.fixes
        size = _SMOOTHED if len(rows) <= _SMOOTHED or self.has_routine else _MOST
        rows = rows[np.linspace(0, len(rows) - 1, min(size, len(rows))).round().astype(int)]
        return self.results[ouf.fit], *self._rows(rows, size), np.float64(self.finest)

    def to_repeat(self) -> tuple[Any, ...]:
        widest = max(np.ptp(self.sample.position, axis=0).max() / 4, 2 * self.finest)
        return self.sample, np.float64(self.finest), np.float64(widest)

    @property
    def fit(self) -> ouf.Fit:
        _solve([self], ouf.fit, Record.to_fit)
        fit: ouf.Fit = self.results[ouf.fit]
        units = fit.fixes.units._replace(origin=fit.fixes.units.origin + self.origin)
        parameters = fit.parameters._replace(mean=fit.parameters.mean + self.origin)
        return fit._replace(parameters=parameters, fixes=fit.fixes._replace(units=units))

    @property
    def maps(self) -> "Maps":
        prepare([self])
        return self.results[_maps]  # type: ignore[no-any-return]

    @property
    def routine(self) -> ranges.Routine:
        _solve([self], ranges.routine, Record.to_repeat)
        return self.results[ranges.routine]  # type: ignore[no-any-return]


class Movement(NamedTuple):
    """What is kept of a fit.

    `bandwidth` is the geometric mean of the kernel's two sds, and `seen` the share of the range's
    variance that such a record is expected to show.
    """

    parameters: ouf.Parameters
    intervals: ouf.Intervals
    kind: Array
    converged: Array
    dof_area: Array
    dof_mean: Array
    dof_speed: Array
    error_variance: Array
    bandwidth: Array
    seen: Array


class Maps(NamedTuple):
    """At each of `ranges.LEVELS`, `dof` and `limits` are those of the home range's area."""

    movement: Movement
    home: ranges.Density
    to_come: ranges.Density
    plain: ranges.Density
    dof: Array
    limits: Array


class Uses(NamedTuple):
    movement: Movement
    home: ranges.Density
    use: ranges.Use


def _smoothed(
    fit: ouf.Fit, time: Array, position: Array, finest: Array
) -> tuple[ouf.Fit, ranges.Smoothing, Movement]:
    """A fit with no standard errors counts as one crossing. With no estimates, it takes the scatter."""
    offset = jnp.nan_to_num(position - jnp.nanmean(position, axis=0)[None])
    scatter = offset.T @ offset / jnp.sum(jnp.isfinite(position[:, 0]))
    scatter += finest**2 * jnp.eye(2, dtype=scatter.dtype)
    zero, one = jnp.zeros_like(finest), jnp.ones_like(finest)

    def finite_or(found: Any, rough: Any) -> Any:
        is_finite = jnp.stack([jnp.isfinite(each).all() for each in jax.tree.leaves(found)]).all()
        return either(is_finite, found, rough)

    parameters = finite_or(fit.parameters, ouf.Parameters(0 * scatter[0], scatter, zero, zero))
    cov, errors = parameters.cov, (fit.mean_cov, fit.cov_cov, fit.dof_area, fit.dof_mean)
    rough = cov, jnp.trace(cov) ** 2 / 4 * jnp.eye(3, dtype=cov.dtype), one, one
    mean_cov, cov_cov, dof_area, dof_mean = finite_or(errors, rough)
    fit = fit._replace(
        parameters=parameters,
        mean_cov=mean_cov,
        cov_cov=cov_cov,
        dof_area=dof_area,
        dof_mean=dof_mean,
    )
    spread = ranges.smoothing(fit, time, position)
    variance, fixes = spread.root[0, 0] * spread.root[1, 1], fit.fixes
    movement = Movement(
        fit.parameters,
        ouf.intervals(fit),
        fit.kind,
        fit.converged,
        fit.dof_area,
        fit.dof_mean,
        fit.dof_speed,
        jnp.nanmean(jnp.where(jnp.isnan(fixes.position[:, 0]), jnp.nan, fixes.variance))
        * fixes.units.length**2,
        spread.bandwidth * jnp.sqrt(variance),
        spread.seen - spread.error,
    )
    return fit, spread, movement


def _maps(fit: ouf.Fit, time: Array, position: Array, finest: Array) -> Maps:
    fit, spread, movement = _smoothed(fit, time, position, finest)
    levels = jnp.asarray(ranges.LEVELS, position.dtype)
    dof = jax.vmap(ranges.area_dof, (None, None, 0))(fit, spread, levels)
    home, ahead = ranges.home_range(spread), ranges.to_come(fit, spread)
    return Maps(
        movement, home, ahead, ranges.plain_kde(position), dof, ranges.area_limits(fit, dof)
    )


def _uses(fit: ouf.Fit, time: Array, position: Array, finest: Array) -> Uses:
    fit, spread, movement = _smoothed(fit, time, position, finest)
    return Uses(movement, ranges.home_range(spread), ranges.use(fit, spread))


def _solve(
    records: Sequence[Record],
    function: Callable[..., Any],
    arguments: Callable[[Record], tuple[Any, ...]],
) -> None:
    waiting = [record for record in records if function not in record.results]
    if not waiting:
        return
    with precision(waiting[0].dtype):
        found = run_batch(function, waiting, arguments)
    for record, result in zip(waiting, found, strict=True):
        record.results[function] = result if record.barrier is None else _kept_out(record, result)


def _spread(fit: ouf.Fit, time: Array, position: Array, finest: Array) -> ranges.Smoothing:
    return _smoothed(fit, time, position, finest)[1]


def _kept_out(record: Record, result: Any) -> Any:
    """A result with each of its densities confined by the record's barrier."""
    if record.barrier is None or not isinstance(result, Maps | Uses | ranges.Routine):
        return result
    barrier = record.barrier.in_units(record.origin, 1.0)
    if isinstance(result, ranges.Routine):
        return result._replace(density=confinement.routine(result, record.sample, barrier))
    _solve([record], _spread, Record.to_smooth)
    spread = record.results.pop(_spread)
    result = result._replace(home=confinement.home_range(result.home, spread, barrier))
    if isinstance(result, Uses):
        return result
    return result._replace(to_come=confinement.to_come(result.to_come, spread, barrier))


def prepare(records: Sequence[Record], *, routines: Sequence[Record] = ()) -> None:
    """Work out the `maps` of some records, and the `routine` of others."""
    _solve(records, ouf.fit, Record.to_fit)
    _solve(records, _maps, Record.to_smooth)
    _solve(routines, ranges.routine, Record.to_repeat)


def uses(records: Sequence[Record]) -> list[Uses]:
    _solve(records, ouf.fit, Record.to_fit)
    _solve(records, _uses, Record.to_smooth)
    return [record.results.pop(_uses) for record in records]
