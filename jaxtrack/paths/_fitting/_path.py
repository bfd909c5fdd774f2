"""One individual's estimated path."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ...data import (
    InputError,
    Plane,
    Track,
    as_column,
    as_times,
    check_whole,
    count,
    distances,
    frozen,
    shifted,
    warn,
)
from ...inference import CrossValidation, precision
from ._behaviour import bouts_of
from ._model import Behaviour, Estimate, Fit, Prediction
from ._scaled import Timeline, ground_variances

MOST_DRAWN = 250_000_000
"""Draws times rows: 4 GB."""
_MOST_MEASURED = 10_000_000  # drawn points at once, for their length alone


def _rounded(value: float) -> str:
    return f"{value:,.0f}" if value >= 1000 else f"{value:.4g}"


@dataclass(frozen=True, eq=False, repr=False)
class PathFit:
    """One individual's path.

    Attributes:
        model: The model's name.
        time: (T,) the times of the path.
        cv: Cross-validation, if it was asked for.
        notes: What was assumed or left out.
        waypoint: (T,) with a barrier, which times were added to take the path round it.
    """

    model: str
    time: np.ndarray
    cv: CrossValidation | None
    notes: tuple[str, ...]
    _fit: Fit
    _at: Timeline
    _mean: np.ndarray
    _cov: np.ndarray | None
    _dtype: str
    _details: Mapping[str, object] = field(default_factory=dict)
    waypoint: np.ndarray | None = None

    @property
    def id(self) -> str:
        return self.fixes.id

    @property
    def fixes(self) -> Track:
        """The fixes that the model used."""
        return self._fit.track.fixes

    @property
    def plane(self) -> Plane:
        return self._fit.track.plane

    @property
    def converged(self) -> bool:
        return self._fit.converged

    @property
    def _remarks(self) -> list[str]:
        """The notes, and what did not converge."""
        remarks = list(self.notes)
        if not self.converged:
            remarks.append("the fit did not converge")
        if self.cv and self.cv.failed:
            remarks.append(f"{count(self.cv.failed, 'cross-validation fold')} did not converge")
        if self.cv:
            remarks += self.cv.warnings()
        return remarks

    def _on_plane(self, path: np.ndarray) -> np.ndarray:
        units = self._fit.track.units
        return path * units.length + units.origin

    @cached_property
    def _to_ground(self) -> np.ndarray:
        return self._fit.track.to_ground[self._fit.track.nearest(self._at.time)]

    @cached_property
    def xy(self) -> np.ndarray:
        """(T, 2) the posterior mean on `plane`."""
        return frozen(self._on_plane(self._mean[:, :2]))

    @cached_property
    def position(self) -> np.ndarray:
        """(T, 2) the posterior mean in the coordinates of the fixes."""
        return frozen(self.plane.unproject(self.xy))

    @cached_property
    def sd(self) -> np.ndarray:
        """(T, 2) standard deviations east and north; NaN for a method that states none."""
        if self._cov is None:
            return frozen(np.full((len(self.time), 2), np.nan))
        return frozen(np.sqrt(np.maximum(ground_variances(self._to_ground, self._cov), 0)))

    @cached_property
    def velocity(self) -> np.ndarray | None:
        """(T, 2) east and north per second, if the model has a velocity."""
        if self._mean.shape[1] == 2:
            return None
        per_second = self._mean[:, 2:] / self._fit.track.units.duration
        return frozen(np.einsum("nij,nj->ni", self._to_ground, per_second))

    @cached_property
    def _behaviour(self) -> Behaviour | None:
        with precision(self._dtype):
            return self._fit.behaviour(self._at)

    @property
    def travelling(self) -> np.ndarray | None:
        """(T,) the probability of travelling and not resting, if the model tells them apart."""
        return None if self._behaviour is None else frozen(self._behaviour.travelling)

    @property
    def regimes(self) -> pd.DataFrame | None:
        """The regimes that the fixes tell apart, numbered from the one with the shortest steps.

        Each has its `behaviour`, its `share` of the time, its root mean square `speed` over the
        ground with a 95% interval, its `persistence` in seconds, and its `step` over the median
        time between fixes. It is None if the model has no regimes.
        """
        if not self._fit.regimes:
            return None
        table = pd.DataFrame(self._fit.regimes)
        table.insert(0, "id", self.id)
        return table

    @property
    def regime_probability(self) -> np.ndarray | None:
        """(T, R) the probability of each of the `regimes`."""
        return None if self._behaviour is None else frozen(self._behaviour.regimes)

    @cached_property
    def speed(self) -> np.ndarray | None:
        """(T, 3) for such a model, the median speed per second and the ends of its 95% interval."""
        if self._behaviour is None:
            return None
        units = self._fit.track.units
        return frozen(self._behaviour.speed * units.length / units.duration)

    @cached_property
    def segment(self) -> np.ndarray | None:
        """(T,) which piece each time is in, counting from one, if `max_gap` was given."""
        jumps = self._fit.track.timeline.jumps
        if jumps is None or self._at.jumps is None:
            return None
        return frozen(np.searchsorted(np.unique(jumps), self._at.jumps) + 1)

    @cached_property
    def _joined(self) -> np.ndarray:
        """(T - 1,) whether the path runs on from each time to the next."""
        if self.segment is None:
            return np.ones(len(self.time) - 1, bool)
        return np.diff(self.segment) == 0

    def _steps(self, position: np.ndarray) -> np.ndarray:
        """(T - 1,) the length of each step of a path at our times, and zero across a gap."""
        steps = distances(position[:-1], position[1:], geographic=self.plane.geographic)
        return np.where(self._joined, steps + self.detours(position), 0)

    def detours(self, position: np.ndarray) -> np.ndarray:
        """(T - 1,) how much longer each step of a (T, 2) path at our times is, going round any barrier."""
        if self._fit.water is None:
            return np.zeros(len(self.time) - 1)
        origin, length = self._fit.track.units[:2]
        path = (self.plane.project(position) - origin) / length
        return np.asarray(length * self._fit.detours(self._at.time, path))

    def _by_water(self, *, more_times: bool) -> "PathFit":
        """With no step across the barrier, if there is one."""
        if self._fit.water is None:
            return self
        with precision(self._dtype):
            given = self._at, Prediction(self._mean, self._cov)
            at, (mean, cov) = self._fit.by_water(*given, more_times=more_times)
        units, added = self._fit.track.units, np.ones(len(at.time), bool)
        ties = np.arange(len(self.time)) - np.searchsorted(self._at.time, self._at.time)
        added[np.searchsorted(at.time, self._at.time) + ties] = False
        time = shifted(units.start, at.time * units.duration)
        time[~added] = self.time
        return replace(self, time=time, _at=at, _mean=mean, _cov=cov, waypoint=frozen(added))

    @cached_property
    def distance(self) -> float:
        """The length of the posterior mean path, which is smoother than the true one."""
        return float(self._steps(self.position).sum())

    def distance_interval(self, count: int = 100, *, seed: int = 0) -> tuple[float, float, float]:
        """The median length of `count` drawn paths, and the ends of its 95% interval.

        Paths are measured from one of our times to the next, so closer times give more. If our times
        are only the fixes', which would leave out all that is uncertain, times between are added.
        """
        check_whole("count", count, 2)
        between = self._fit.track.reckoning is None and self._asked_at_fixes
        path = self._between_fixes if between else self
        lengths: list[float] = []
        at_once = max(1, _MOST_MEASURED // len(path.time))
        for start in range(0, count, at_once):
            drawn = path.draw(min(at_once, count - start), seed=seed + start)
            lengths += [path._steps(position).sum() for position in drawn]
        # Of so few draws, the usual sample quantiles would cover less than they claim.
        median, lower, upper = np.quantile(lengths, [0.5, 0.025, 0.975], method="weibull").tolist()
        if self._fit.track.reckoning is None:
            for doubt in path._doubts_of(median):
                warn(f"track {self.id!r}: {doubt}")
        return median, lower, upper

    def _doubts_of(self, drawn: float) -> Iterator[str]:
        """Why the length of drawn paths may not be the distance that the animal travelled."""
        ours, fixes = np.diff(self._at.time), np.diff(self._fit.track.time)
        if len(ours) and np.median(ours) > 1.5 * np.median(fixes):
            yield (
                "the distance is measured at times that are further apart than the fixes, so it "
                "leaves out turns that they show; shorten --every, or leave it out"
            )
        if drawn > 2 * self.distance:
            yield (
                "over half of the distance is movement that the model expects between the fixes, and "
                "that they do not show; if the tag was off while the animal rested, give --max-gap"
            )

    @property
    def _is_at_fixes(self) -> bool:
        return np.array_equal(self._at.time, self._fit.track.time)

    @property
    def _asked_at_fixes(self) -> bool:
        asked = self._at.time if self.waypoint is None else self._at.time[~self.waypoint]
        return np.array_equal(asked, self._fit.track.time)

    def _at_times(self, at: Timeline) -> "PathFit":
        """The same fit at other times, in the track's units."""
        with precision(self._dtype):
            mean, cov = self._fit.predict(at)
        units = self._fit.track.units
        time = shifted(units.start, at.time * units.duration)
        return replace(self, time=time, _at=at, _mean=mean, _cov=cov, waypoint=None)

    @cached_property
    def _between_fixes(self) -> "PathFit":
        """The same fit at the fixes, and at several times between each pair."""
        track = self._fit.track
        time = track.times_between()
        return self._at_times(track.timeline_at(time[~track.in_gap(time)]))._by_water(
            more_times=True
        )

    def _resampled(self, most: int) -> "PathFit":
        """At no more than `most` times, and enough of them to show the path between fixes."""
        track, path = self._fit.track, self
        spans_fixes = self._at.time[0] >= track.time[0] and self._at.time[-1] <= track.time[-1]
        if track.reckoning is None and spans_fixes and len(self.time) < 4 * len(track):
            path = self._between_fixes
        if len(path.time) <= most:
            return path
        rows = np.linspace(0, len(path.time) - 1, most).astype(int)
        if path.waypoint is not None:
            rows = np.union1d(rows, np.flatnonzero(path.waypoint))
            path = replace(path, waypoint=None)
        cov = None if path._cov is None else path._cov[rows]
        at = path._at.take(rows)
        return replace(path, time=path.time[rows], _at=at, _mean=path._mean[rows], _cov=cov)

    @property
    def bouts(self) -> pd.DataFrame | None:
        """Each stretch of resting or travelling, over the whole track whatever our times are.

        The columns are `id, behaviour, start, end, seconds, distance` and the mean `probability`
        of that behaviour. It is None if the model does not tell them apart.
        """
        path = None if self._fit.track.reckoning else self._between_fixes
        if path is None or path.travelling is None:
            return None
        segment = np.ones(len(path.time)) if path.segment is None else path.segment
        table = bouts_of(path.time, path.travelling, path._steps(path.position), segment)
        table.insert(0, "id", self.id)
        return table

    @property
    def _outlier_probability(self) -> np.ndarray:
        probability = self._fit.outlier_probability
        return np.full(len(self.fixes), np.nan) if probability is None else probability

    @property
    def residuals(self) -> pd.DataFrame:
        """The fixes, each with how far east and north of the path it is, and `p_outlier`.

        That is the probability that the fix is wild, and NaN for a model that doubts none.
        """
        track = self._fit.track
        path = self if self._is_at_fixes else self._at_times(track.timeline)
        offset = track.position - path._mean[:, :2]
        east, north = np.einsum("nij,nj->in", track.to_ground, offset)
        return self.fixes.to_frame().assign(
            residual_x=east, residual_y=north, p_outlier=self._outlier_probability
        )

    @property
    def parameters(self) -> pd.DataFrame:
        """`estimate`, the 95% `lower` and `upper`, and `unit`, indexed by name."""
        return pd.DataFrame(self._estimates, columns=Estimate._fields).set_index("name")

    @cached_property
    def _estimates(self) -> list[Estimate]:
        return [p._replace(unit=p.unit.format(m=self.plane.unit)) for p in self._fit.estimates()]

    def draw(self, count: int, *, seed: int = 0) -> np.ndarray:
        """(count, T, 2) whole paths from the posterior, in the coordinates of the fixes."""
        check_whole("count", count, 1, MOST_DRAWN // len(self.time))
        with precision(self._dtype):
            paths = self._on_plane(self._fit.draw(seed, count, self._at))
        return self.plane.unproject(paths.reshape(-1, 2)).reshape(paths.shape)

    def deviations(self, count: int, *, seed: int = 0) -> np.ndarray:
        """(count, T, 2) how far east and north of `position` the paths of `draw` lie, on the ground."""
        check_whole("count", count, 1, MOST_DRAWN // len(self.time))
        with precision(self._dtype):
            x, y = np.moveaxis(self._fit.draw(seed, count, self._at) - self._mean[:, :2], 2, 0)
        return np.asarray(
            x[..., None] * self._to_ground[..., 0] + y[..., None] * self._to_ground[..., 1]
        )

    def at(self, times: ArrayLike) -> "PathFit":
        """The same fit at other increasing times, for a path from fixes alone."""
        time, track = as_times(times), self._fit.track
        if track.reckoning is not None:
            raise InputError("a melded path is known only at the times of its DR path")
        if time.dtype != self.time.dtype or not len(time) or not np.all(time[1:] >= time[:-1]):
            raise InputError("times must be in order, and of the same kind as the fixes'")
        return replace(self._at_times(track.timeline_at(track.clock(time))), time=time)

    def to_frame(self) -> pd.DataFrame:
        pairs = {("lon", "lat"): self.position} if self.plane.geographic else {}
        pairs |= {("x", "y"): self.xy, ("sd_x", "sd_y"): self.sd}
        columns = {"id": self.id, "time": as_column(self.time)}
        for names, values in pairs.items():
            columns |= dict(zip(names, values.T, strict=True))
        if self.segment is not None:
            columns["segment"] = self.segment
        if self.waypoint is not None:
            columns["waypoint"] = self.waypoint
        return pd.DataFrame(columns)

    def summary(self) -> dict[str, Any]:
        return {
            "id": self.id,
            "model": self.model,
            "converged": self.converged,
            "fixes": len(self.fixes),
            "points": len(self.time),
            "distance": self.distance,
            "unit": self.plane.unit,
            "crs": self.plane.crs,
            "parameters": {
                p.name: {"estimate": p.estimate, "lower": p.lower, "upper": p.upper, "unit": p.unit}
                for p in self._estimates
            },
            **self._fit.details(),
            **self._details,
            **({"cv": self.cv.summary()} if self.cv else {}),
            "notes": list(self.notes),
        }

    def __repr__(self) -> str:
        lines = [
            f"{self.id}: {self.model} model, {count(len(self.fixes), 'fix')}, "
            f"{count(len(self.time), 'point')}, {_rounded(self.distance)} {self.plane.unit} travelled, "
            + ("converged" if self.converged else "DID NOT CONVERGE")
        ]
        for name, estimate, lower, upper, unit in self._estimates:
            lines.append(
                f"  {name:<20}{estimate:>11.4g}  ({lower:.4g} to {upper:.4g}) {unit}".rstrip()
            )
        if len(regimes := self._fit.regimes) > 1:
            lines += [
                f"  {f'regime {each.regime}':<20}{each.speed:>11.4g}  ({each.speed_lower:.4g} to "
                f"{each.speed_upper:.4g}) {self.plane.unit}/s over the ground, {each.behaviour}, "
                f"{each.share:.1%} of the time, steps of {_rounded(each.step)} {self.plane.unit}, "
                f"persistence {_rounded(each.persistence)} s"
                for each in regimes
            ]
        if chosen := self._fit.details().get("chosen"):
            lines.append(f"  chosen: {chosen}")
        if doubted := int(np.sum(self._outlier_probability > 0.5)):
            lines.append(f"  doubted {count(doubted, 'fix')}; see the residuals")
        if self.cv:
            lines.append(f"  {self.cv}")
        return "\n".join(lines + [f"  note: {note}" for note in self.notes])
