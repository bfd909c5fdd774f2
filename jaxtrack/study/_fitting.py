"""The batch's job: each track's path, drawn paths and home range."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np
import pandas as pd

from .._batching import Job, Task, Verb
from ..activity import Activity, activities
from ..data import (
    DAY_SECONDS,
    InputError,
    Plane,
    Result,
    Track,
    Tracks,
    collecting,
    displacements,
    has_calendar,
    seconds,
    shifted,
)
from ..io import TrackSource, read_locally, typical_plane, zone_of
from ..paths import PathFit, smooth
from ._attributes import with_attribute
from ._individual import FILES, Individual
from ._options import FittingOptions

DRAWS = 20
_PARTS, _MOST_PARTS = 4, 48  # of a usual gap, and of any gap
_MOST_TIMES = (2**14, 2**16, 2**18)  # few sizes, since each is compiled
_CELLS = 128


def _path_times(fixes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The fixes' seconds with evenly spaced ones between, and which are the fixes'."""
    most = next((size for size in _MOST_TIMES if size >= 2 * len(fixes)), _MOST_TIMES[-1])
    fixes = fixes[np.unique(np.linspace(0, len(fixes) - 1, most).astype(int))]
    gaps = np.diff(fixes)
    # The time-weighted lower quartile, so that the short gaps within bursts do not set the pace.
    usual = min(
        np.quantile(gaps, 0.25, weights=gaps, method="inverted_cdf"), np.quantile(gaps, 0.9)
    )
    extra = np.clip(np.round(_PARTS * gaps / usual), 1, _MOST_PARTS) - 1
    extra *= min(1, (most - len(fixes)) / max(extra.sum(), 1))
    parts = 1 + extra.astype(int)
    gap = np.repeat(np.arange(len(gaps)), parts)
    part = np.arange(len(gap)) - (np.cumsum(parts) - parts)[gap]
    return np.r_[fixes[gap] + gaps[gap] * part / parts[gap], fixes[-1]], np.r_[part == 0, True]


def _movement(path: PathFit, believed: Track, seed: int) -> dict[str, np.ndarray]:
    start = believed.time[0]
    elapsed, is_fix = _path_times(seconds(believed.time, start))
    fine = path.at(shifted(start, elapsed))
    deviations, position = fine.deviations(DRAWS, seed=seed), fine.position
    if path.waypoint is None:  # a barrier's draws would be moved onto it
        deviations -= deviations.mean(axis=0)  # so that the draws' own mean is the path
    steps = displacements(position[:-1], position[1:], geographic=believed.geographic)
    steps = np.linalg.norm(steps + np.diff(deviations, axis=1), axis=2)
    if path.waypoint is not None:
        xy, axes = fine.xy, fine.plane.axes(position)
        steps += [
            fine.detours(fine.plane.unproject(xy + (axes @ each[..., None])[..., 0]))
            for each in deviations
        ]
    # Behaviour is dear, and the fixes sample it well enough, with a few more times in long gaps.
    rows = np.arange(len(elapsed))
    asked = (rows - np.maximum.accumulate(rows * is_fix)) % _PARTS == 0
    travelling = np.asarray(path.at(shifted(start, elapsed[asked])).travelling)
    epoch = np.datetime64(0, "ns") if has_calendar(believed.time) else 0.0
    return {
        "time": seconds(believed.time[:1], epoch) + elapsed,
        "is_fix": is_fix,
        "position": position,
        "sd": fine.sd.astype(np.float32),
        "travelling": np.interp(elapsed, elapsed[asked], travelling).astype(np.float32),
        "deviations": (deviations / np.maximum(fine.sd, 1e-12)).clip(-1e3, 1e3).astype(np.float16),
        "travelled": np.pad(np.cumsum(steps, axis=1), ((0, 0), (1, 0))).astype(np.float32),
    }


def _routine(activity: Activity, zone: str) -> dict[str, Any]:
    """The shares of time at home and at work, and whether work keeps to a working week."""
    anchors, facts = activity.anchors, dict[str, Any]()
    for role in ("home", "work"):
        for row in np.flatnonzero(anchors.looks_like == role):
            facts[role] = anchors.iloc[row][["share", "lower", "upper"]].astype(float).tolist()
            stays = activity.diary[activity.diary.anchor == row + 1]
            if role == "work" and pd.api.types.is_datetime64_any_dtype(stays.start):
                weekend = stays.start.dt.tz_convert(zone).dt.dayofweek >= 5
                hours = stays.hours[~weekend].sum() / 5, stays.hours[weekend].sum() / 2
                long_enough = activity.diary.hours.sum() > 6.5 * 24
                facts["working_week"] = bool(long_enough and hours[0] > 4 * hours[1])
    return facts


def _ranges(activity: Activity, zone: str) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    core, whole = activity.home_range_at([0.5, 0.95]).to_dict("records")
    bounds = np.reshape(whole["geometry"].bounds, (2, 2))
    reach = 0.8 * np.ptp(bounds, axis=0).max()
    grid = bounds.mean(axis=0)[:, None] + np.linspace(-reach, reach, _CELLS)
    facts = {
        "centre": activity.plane.centre,
        "metres": activity.plane.metres,
        "range_status": activity.trust.status,
        "crossings": activity.trust.crossings,
        "movement": activity.movement,
        "areas": {
            level: [row[name] for name in ("area", "lower", "upper", "dof")]
            for level, row in (("50", core), ("95", whole))
        },
        "regions": {"50": core["geometry"].wkb_hex, "95": whole["geometry"].wkb_hex},
        "routine": _routine(activity, zone),
    }
    return facts, {"grid": grid, "density": activity.use(*grid).to_numpy().astype(np.float32)}


def _without_range(plane: Plane) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    facts = {"centre": plane.centre, "metres": plane.metres, "range_status": "none"}
    arrays: dict[str, np.ndarray] = {
        "grid": np.zeros((2, 0)),
        "density": np.zeros((0, 0), np.float32),
    }
    return facts | {"routine": {}}, arrays


def fit_individuals(tracks: Tracks, options: FittingOptions) -> list[Individual]:
    """Those that can be fitted. Each stage takes all the tracks as one batch."""
    with collecting():  # each result has its own notes
        paths = list(
            smooth(
                tracks,
                error_sd=options.error_sd,
                dtype=options.dtype,
                barrier=options.barrier,
                shore=options.shore,
            )
        )
        believed = [path.fixes.take(path.residuals.p_outlier.to_numpy() < 1) for path in paths]
        found = activities(
            Tracks(tuple(believed), tracks.source),
            skip_faulty=True,
            keep_thin=True,
            **{name: value for name, value in options.keywords().items() if name != "error_sd"},
        )
    by_id, individuals = {activity.id: activity for activity in found}, []
    for path, fixes in zip(paths, believed, strict=True):
        activity, plane = by_id.get(path.id), typical_plane(fixes)
        zone = zone_of(plane, options.timezone)
        facts, arrays = _ranges(activity, zone) if activity else _without_range(plane)
        if (
            activity and seconds(fixes.time[-1:], activity.last_used)[0] > DAY_SECONDS
        ):  # the tag lay still
            fixes = fixes.take(seconds(fixes.time, activity.last_used) < 1e-3)
        facts |= {
            "id": path.id,
            "fixes": len(path.fixes),
            "converged": path.converged,
            "dated": has_calendar(fixes.time),
            "timezone": zone,
            "notes": [
                *(note.split("; --max-gap")[0] for note in path.notes),
                *(activity.notes if activity else ()),
            ],
        }
        if len(fixes) > _MOST_TIMES[-1]:
            facts["notes"].append(
                f"days, trips and contacts use {_MOST_TIMES[-1]:,} times of its path, so its distances "
                "leave out the finest movement"
            )
        individuals.append(Individual(facts, **_movement(path, fixes, options.seed), **arrays))
    return individuals


@dataclass(frozen=True, eq=False)
class Fitting(Job):
    """`by` is the column that groups the individuals, which may be among the fixes' own."""

    by: str | None = None

    @property
    def verb(self) -> Verb:
        return Verb(fit_individuals, FittingOptions, files=FILES)  # type: ignore[arg-type]

    @property
    def vmapped(self) -> bool:
        return True

    def read(self, source: TrackSource) -> Tracks:
        timezone = cast(FittingOptions, self.options).timezone
        tracks = read_locally(source, self.reading, timezone, covariates=self.by is not None)
        return replace(tracks, tracks=tuple(with_attribute(track, self.by) for track in tracks))

    def also_used(self, task: Task) -> tuple[object, ...]:
        return (cast(Track, task.data).failed,)

    def run_together(self, tasks: Sequence[Task]) -> dict[str, Result]:
        tracks = Tracks(tuple(cast(Track, task.data) for task in tasks), tasks[0].source)
        return {each.id: each for each in fit_individuals(tracks, cast(Any, self.options))}

    def run(self, tasks: Sequence[Task]) -> Result:
        (found,) = self.run_together(tasks).values()
        if len(cast(Individual, found).time) < 2:
            raise InputError("too few of its fixes are believed")
        return found
