"""A path model, and its fit, with a barrier."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import cast

import numpy as np
import shapely

from ...._barriers import Barrier, BarrierSource, barrier_around, crossing_note
from ....data import count, label, warn
from ..._fitting import (
    Behaviour,
    Estimate,
    Fit,
    PathFit,
    PathModel,
    Prediction,
    Regime,
    ScaledTrack,
    Timeline,
)
from ._bending import bent, between
from ._chain import Chain
from ._knots import Knots, cholesky, knots_of

_MOST_BENT = 2**21  # drawn points at once
_FAR = 5.0  # sds of a fix's error


@dataclass(frozen=True, eq=False, kw_only=True)
class BoundedTrack(ScaledTrack):
    """A track with its `barrier`, in its own units."""

    barrier: Barrier

    @cached_property
    def depth(self) -> np.ndarray:
        """(K,) how far into the barrier each fix lies."""
        return np.hypot(*(self.barrier.afloat(self.position) - self.position).T)

    @cached_property
    def is_stray(self) -> np.ndarray:
        """(K,) fixes far further into the barrier than their errors, or their neighbours, allow.

        One of several in a row is no stray: the animal hauled out there, or the map is wrong.
        """
        depth, position = (
            np.pad(self.depth, 1, "reflect"),
            np.pad(self.position, ((1, 1), (0, 0)), "reflect"),
        )
        error = np.sqrt(np.trace(self.error, axis1=1, axis2=2) / 2)
        step = np.hypot(*(position[2:] - position[:-2]).T) / 2
        return np.asarray(
            self.depth - np.maximum(depth[2:], depth[:-2]) > np.maximum(_FAR * error, step)
        )


def bounded(track: ScaledTrack, source: BarrierSource, shore: float | None) -> BoundedTrack:
    origin, length = track.units[:2]
    barrier = barrier_around(source, shore, track.plane, track.position * length + origin)
    given = {each.name: getattr(track, each.name) for each in fields(track)}
    return BoundedTrack(**given, barrier=barrier.in_units(origin, length))


def finished(path: PathFit, source: str, *, more_times: bool) -> PathFit:
    """With its steps taken round its barrier. If it has none, with a note if it may need one."""
    if isinstance(path._fit, BarrierFit):
        return path._by_water(more_times=more_times)
    if not path.plane.geographic:
        return path
    notes = crossing_note(path.plane, path.fixes.position, path.xy, path._joined)
    for note in notes:
        warn(f"{source}, track {path.id!r}: {note}")
    return replace(path, notes=path.notes + notes) if notes else path


@dataclass(frozen=True)
class BarrierModel(PathModel):
    """It fits `BoundedTrack`s."""

    free: PathModel

    @property
    def name(self) -> str:
        return self.free.name

    @property
    def fewest_fixes(self) -> int:
        return self.free.fewest_fixes

    def _believed(self, track: ScaledTrack) -> ScaledTrack:
        strays = np.flatnonzero(cast(BoundedTrack, track).is_stray)
        return track.without(strays) if len(track) - len(strays) >= self.fewest_fixes else track

    def fit(self, tracks: Sequence[ScaledTrack]) -> Sequence[Fit]:
        fits = self.free.fit([self._believed(track) for track in tracks])
        return [
            BarrierFit(cast(BoundedTrack, track), fit)
            for track, fit in zip(tracks, fits, strict=True)
        ]

    def refit(self, whole: Fit, folds: Sequence[ScaledTrack]) -> Sequence[Fit]:
        fits = self.free.refit(
            cast(BarrierFit, whole).free, [self._believed(fold) for fold in folds]
        )
        return [
            BarrierFit(cast(BoundedTrack, fold), fit) for fold, fit in zip(folds, fits, strict=True)
        ]

    def predict(self, fits: Sequence[Fit], timelines: Sequence[Timeline]) -> list[Prediction]:
        """In turn, since prepared geometry may not be shared among threads."""
        ours = cast(Sequence[BarrierFit], fits)
        found = self.free.predict([fit.free for fit in ours], timelines)
        return [
            fit.kept_out(at, each) for fit, at, each in zip(ours, timelines, found, strict=True)
        ]


@dataclass(frozen=True, eq=False)
class BarrierFit(Fit):
    """The `free` fit is to the track less its strays."""

    track: BoundedTrack
    free: Fit
    _at_fixes: list[Prediction] = field(default_factory=list)  # the free one, if it is at hand

    @cached_property
    def _knots(self) -> Knots:
        at_fixes = self._at_fixes or [self.free.predict(self.track.timeline)]
        return knots_of(self.free, at_fixes[0], self.track, self.track.barrier)

    @property
    def _is_uncertain(self) -> bool:
        return bool(self._knots.near.any() and self._knots.root.any())

    def _chain(self) -> Chain:
        """Not kept, since it takes 14 kB for each knot."""
        return Chain.of(self._knots, self.track.barrier)

    @cached_property
    def _at_knots(self) -> tuple[np.ndarray, np.ndarray]:
        """(K, 2) the positions, and (K, 2, 2) what turns a free deviation into one with the barrier."""
        knots, barrier = self._knots, self.track.barrier
        point, scale = barrier.afloat(knots.mean), np.tile(np.eye(2), (len(knots.time), 1, 1))
        if self._is_uncertain:
            point[knots.active], cov = self._chain().moments(barrier)
            scale[knots.active] = cholesky(cov, barrier.margin) @ np.linalg.inv(
                knots.root[knots.active]
            )
        return point, scale

    def kept_out(self, at: Timeline, free: Prediction) -> Prediction:
        if not all(array is None or np.isfinite(array).all() for array in free):
            return free  # which is reported as a failed fit
        if not self._at_fixes and np.array_equal(at.time, self.track.time):
            self._at_fixes.append(free)
        knots, (point, scale), mean = self._knots, self._at_knots, np.array(free.mean, float)
        given = mean[None, :, :2], knots.mean[None], point[None]
        (mean[:, :2],), (velocity,) = bent(self.track.barrier, knots, at.time, *given)
        mean[:, 2:] += velocity[:, : mean.shape[1] - 2]
        if free.cov is None:
            return Prediction(mean, None)
        knot, share = between(knots, at.time)
        before, after = (1 - share) * knots.sd[knot], share * knots.sd[knot + 1]
        share = (after / (before + after))[:, None, None]
        scale = (1 - share) * scale[knot] + share * scale[knot + 1]
        return Prediction(mean, scale @ free.cov @ scale.mT)

    def predict(self, at: Timeline) -> Prediction:
        return self.kept_out(at, self.free.predict(at))

    def draw(self, seed: int, count: int, at: Timeline) -> np.ndarray:
        knots, barrier = self._knots, self.track.barrier
        time, place = np.unique(np.r_[at.time, knots.time[knots.active]], return_inverse=True)
        drawn = self.free.draw(seed, count, self.track.timeline_at(time))
        paths, was = drawn[:, place[: len(at.time)]], np.repeat(knots.mean[None], count, axis=0)
        was[:, knots.active] = drawn[:, place[len(at.time) :]]
        now, slack = was.copy(), self._slack(self.predict(at))
        if self._is_uncertain:
            rng = np.random.default_rng(seed % 2**32)
            now[:, knots.active] = self._chain().drawn(barrier, was[:, knots.active], rng)
        steps = np.flatnonzero(self._may_cross(at.time))
        for some in np.array_split(np.arange(count), min(count, paths.size // _MOST_BENT + 1)):
            found = bent(barrier, knots, at.time, paths[some], was[some], now[some])[0]
            every = (steps + len(at.time) * np.arange(len(some))[:, None]).ravel()
            found = barrier.eased(found.reshape(-1, 2), np.tile(slack, len(some)), every)
            paths[some] = found.reshape(len(some), -1, 2)
        return paths

    @staticmethod
    def _slack(path: Prediction) -> np.ndarray:
        """(N,) how far a point may be moved to clear a corner: its least sd."""
        if path.cov is None:
            return np.zeros(len(path.mean))
        return np.sqrt(np.linalg.eigvalsh(path.cov)[:, 0].clip(0))

    def _may_cross(self, time: np.ndarray) -> np.ndarray:
        """(N - 1,) false for a step that is known to keep to open water, or that spans a gap."""
        knots, jumps = self._knots, self.track.timeline_at(time).jumps
        knot = np.searchsorted(knots.time, time[:-1], "right") - 1
        within = time[1:] <= np.r_[knots.time, -np.inf][knot + 1]
        may = np.r_[knots.near, True][knot] | ~within
        return np.asarray(may if jumps is None else may & (np.diff(jumps) == 0))

    def detours(self, time: np.ndarray, path: np.ndarray) -> np.ndarray:
        return self.track.barrier.detours(path, np.where(self._may_cross(time), 0, np.inf))

    def by_water(
        self, at: Timeline, path: Prediction, *, more_times: bool
    ) -> tuple[Timeline, Prediction]:
        barrier, time, mean = self.track.barrier, at.time, path.mean.copy()

        def blocked() -> np.ndarray:
            steps = np.flatnonzero(self._may_cross(time))
            return steps[barrier.blocks(mean[steps, :2], mean[steps + 1, :2])]

        def add(times: np.ndarray, points: np.ndarray | None = None) -> None:
            nonlocal time, mean, path
            if len(times):
                more = self.predict(self.track.timeline_at(times))
                more.mean[:, :2] = more.mean[:, :2] if points is None else points
                order = np.argsort(np.r_[time, times], kind="stable")
                time, mean = np.r_[time, times][order], np.vstack([mean, more.mean])[order]
                if path.cov is not None and more.cov is not None:
                    path = Prediction(mean, np.vstack([path.cov, more.cov])[order])

        mean[:, :2] = barrier.eased(
            mean[:, :2], self._slack(path), np.flatnonzero(self._may_cross(time))
        )
        if more_times:
            # The knots say which way it went, and then each line is taken round what is left.
            knots = np.setdiff1d(self._knots.time, time)
            add(knots[np.isin(np.searchsorted(time, knots) - 1, blocked())])
            steps = blocked()
            corners, route, share = barrier.routes(mean[steps, :2], mean[steps + 1, :2]).corners
            add(
                time[steps[route]] + share.clip(1e-4, 1 - 1e-4) * np.diff(time)[steps[route]],
                corners,
            )
        return self.track.timeline_at(time), Prediction(mean, path.cov)

    @cached_property
    def water(self) -> shapely.Geometry:
        origin, length = self.track.units[:2]
        return shapely.transform(self.track.barrier.water, lambda xy: xy * length + origin)

    def behaviour(self, at: Timeline) -> Behaviour | None:
        """The speed gains what the detour adds to that of the mean path."""
        if (found := self.free.behaviour(at)) is None:
            return None
        free = self.free.predict(at)
        was, now = (np.hypot(*each.mean[:, 2:].T) for each in (free, self.kept_out(at, free)))
        return found._replace(speed=found.speed + np.maximum(now - was, 0)[:, None])

    @property
    def _strays(self) -> np.ndarray:
        return np.asarray(self.track.is_stray & (len(self.free.track) < len(self.track)))

    @property
    def outlier_probability(self) -> np.ndarray | None:
        own, strays = self.free.outlier_probability, self._strays
        if own is None and not strays.any():
            return None
        probability = strays.astype(float)
        probability[~strays] = np.nan if own is None else own
        return probability

    def details(self) -> dict[str, object]:
        barrier, details = self.track.barrier, self.free.details()
        if "doubted_fixes" in details:
            details["doubted_fixes"] = int(np.sum(np.nan_to_num(self.outlier_probability) > 0.5))  # type: ignore[arg-type]
        facts = {"name": barrier.name, "encloses": barrier.encloses}
        facts |= {
            "fixes_beyond": int(np.sum(self.track.depth > 0)),
            "strays": int(self._strays.sum()),
        }
        return details | {"barrier": facts}

    def notes(self) -> tuple[str, ...]:
        track, barrier = self.track, self.track.barrier
        notes = [*self.free.notes(), *barrier.notes]
        if self._strays.any():
            notes.append(
                f"the path leaves out {count(int(self._strays.sum()), 'lone fix')} far beyond the shore of "
                f"{barrier.name}, the first at {label(track.fixes.time[self._strays][0])}"
            )
        knots = self._knots
        depth = np.hypot(*(barrier.afloat(knots.mean) - knots.mean).T)
        if (deep := knots.is_fix & (depth > _FAR * knots.sd) & (depth > 0)).any():
            first = track.fixes.time[track.nearest(knots.time[deep][:1])][0]
            notes.append(
                f"the fixes put the animal up to {depth[deep].max() * track.units.length:,.0f} "
                f"{track.plane.unit} beyond the shore of {barrier.name}, first at {label(first)}, and "
                "the path waits on the shore; if it hauls out so far, or the map is rough, raise --shore"
            )
        return tuple(notes)

    @property
    def most_folds(self) -> int:
        return min(self.free.most_folds or 10, 10)

    @property
    def converged(self) -> bool:
        return self.free.converged

    @property
    def regimes(self) -> list[Regime]:
        return self.free.regimes

    def estimates(self) -> list[Estimate]:
        return self.free.estimates()

    def half_width(self, variance: np.ndarray, whole: ScaledTrack, rows: np.ndarray) -> np.ndarray:
        return self.free.half_width(variance, whole, rows)
