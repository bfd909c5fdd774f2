"""The jobs that a batch can run, each through its own verb."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple, cast

from .. import activity, fields, paths
from ..data import Options, Result, Track, Tracks, check_choice, declarations, duration, seconds
from ..io import TABLE_SUFFIXES, ReadOptions, TrackSource, as_tracks, grouped_by, read_locally
from ._result import COLUMNS
from ._task import Task

# Of the host's memory: for a fix while it is fitted there, and for any row that is only held.
_FIX_BYTES, _ROW_BYTES = 8192, 512
_MAP_ROWS = 8192  # as many rows as would take the memory of an activity's fits and maps


class Verb(NamedTuple):
    """Its result is saved as one file with one of the `suffixes`, or as a folder of `files`."""

    function: Callable[..., Result]
    options: type[Options]
    suffixes: tuple[str, ...] = (".csv",)
    files: tuple[str, ...] = ()


VERBS = {
    "smooth": Verb(paths.smooth, paths.SmoothOptions, paths.PATH_SUFFIXES),
    "meld": Verb(paths.meld, paths.MeldOptions, paths.PATH_SUFFIXES),
    "compare": Verb(paths.compare, paths.CompareOptions, TABLE_SUFFIXES),
    "reckon": Verb(paths.reckon, paths.ReckonOptions, TABLE_SUFFIXES),
    "activity": Verb(activity.activity_space, activity.ActivityOptions, files=activity.FILES),
    "field": Verb(fields.potential_field, fields.FieldOptions, files=fields.FILES),
}


@dataclass(frozen=True, eq=False)
class Job:
    """A verb by its command's name, with its options and the way to read its inputs."""

    name: str
    options: Options
    reading: ReadOptions

    @classmethod
    def of(cls, name: str, choices: Mapping[str, Any], reading: ReadOptions) -> "Job":
        """A wrong option is refused here, once, and not for each track."""
        check_choice("job", name, VERBS)
        known = [each.name for each in declarations(VERBS[name].options)]
        for key in choices:
            check_choice(f"an option of {name}", key, known)
        options = VERBS[name].options(**choices)
        if isinstance(options, fields.FieldOptions):
            reading = grouped_by(reading, options.by)
        if isinstance(options, activity.ActivityOptions) and options.by not in activity.CALENDAR:
            reading = grouped_by(reading, options.by)  # so that a rerun sees the column change
        return cls(name, options, reading)

    @property
    def verb(self) -> Verb:
        return VERBS[self.name]

    def portable(self) -> "Job":
        """For a worker, which may have another working folder."""
        if not isinstance(self.options, fields.FieldOptions):
            return self
        return replace(self, options=self.options.with_files(lambda file: Path(file).absolute()))

    def read(self, source: TrackSource) -> Tracks:
        if isinstance(self.options, activity.ActivityOptions):
            return read_locally(source, self.reading, self.options.timezone)
        return as_tracks(source, self.reading)

    @property
    def vmapped(self) -> bool:
        """Whether several tracks gain from being fitted together."""
        return self.name in ("smooth", "meld", "activity")

    def also_used(self, task: Task) -> tuple[object, ...]:
        """What its result depends on, of the parts of a track that a fingerprint leaves out."""
        switches = (
            isinstance(self.options, paths.SmoothOptions) and self.options.model == "switching"
        )
        failed = task.data.failed if switches and isinstance(task.data, Track) else None
        return () if failed is None or not len(failed) else (failed,)

    def memory(self, task: Task, *, in_group: bool = False) -> int:
        """About how many bytes of the host's memory the task needs while it runs.

        A group's workspace is not counted, since each vmapped call is cut to fit its device.
        """
        if not isinstance(track := task.data, Track):
            return 2 * os.path.getsize(track) if isinstance(track, os.PathLike) else 0  # noqa: PTH202
        points: float = len(task.partner) if isinstance(task.partner, Track) else 0
        if isinstance(self.options, paths.SmoothOptions):
            if self.options.sorted_times is not None:
                points = len(self.options.sorted_times)
            elif self.options.every is not None:
                span = seconds(track.time[-1:], track.time[0])[0]
                points = span / duration("every", self.options.every)
        if in_group and self.name == "activity":
            points = _MAP_ROWS
        return int((_ROW_BYTES if in_group else _FIX_BYTES) * len(track) + _ROW_BYTES * points)

    def run(self, tasks: Sequence[Task]) -> Result:
        """The verb's result for one task, or for several if they are paths."""
        first, choices = tasks[0], self.options.keywords()
        if self.name == "reckon":
            return self.verb.function(first.data, first.partner, options=self.reading, **choices)
        inputs = [Tracks(tuple(cast(Track, task.data) for task in tasks), first.source)]
        if first.partner is not None:
            inputs.append(Tracks(tuple(cast(Track, task.partner) for task in tasks), "the DR path"))
        return self.verb.function(*inputs, **choices)

    def run_together(self, tasks: Sequence[Task]) -> dict[str, Result]:
        """For a job that is `vmapped`, the results of those tasks that went smoothly."""
        if self.name == "activity":
            tracks = Tracks(tuple(cast(Track, task.data) for task in tasks), tasks[0].source)
            found = activity.activities(tracks, skip_faulty=True, **self.options.keywords())
            return {each.id: each for each in found}
        cv = cast(paths.MeldOptions | paths.SmoothOptions, self.options).cv
        fitted = cast(paths.Paths, self.run(tasks))
        return {path.id: paths.Paths((path,)) for path in fitted if path.cv or not cv}


def facts_of(result: Result) -> dict[str, object]:
    """The summary's plain values, with each parameter's estimate and any cross-validation."""
    summary = result[0].summary() if isinstance(result, paths.Paths) else result.summary()
    facts = {name: v for name, v in summary.items() if isinstance(v, int | float | str)}
    for name, parameter in summary.get("parameters", {}).items():
        # A parameter of a user's own model may be named like one of the other columns.
        facts[f"parameter_{name}" if name in (*facts, *COLUMNS) else name] = parameter["estimate"]
    facts |= {f"cv_{name}": v for name, v in summary.get("cv", {}).items()}
    facts |= {f"rmse_{name}": v["rmse"] for name, v in summary.get("models", {}).items()}
    if isinstance(result, activity.Activity):
        facts |= _areas(summary)
    if isinstance(result, fields.HabitatField):
        facts |= _effects(summary)
    if "crs" in facts:  # PROJ reads it without the plus, which a spreadsheet takes for a formula
        facts["crs"] = summary["crs"].removeprefix("+")
    return {name: v for name, v in facts.items() if name not in ("id", "fixes", "converged")}


def _effects(summary: Mapping[str, Any]) -> dict[str, float]:
    """Columns such as `estimate_forest` and `lower_forest`, for each named effect."""
    columns: dict[str, float] = {}
    for effect in summary["effects"]:
        name = effect["term"] if effect["part"] == "all" else f"{effect['term']}_{effect['part']}"
        columns |= {f"{key}_{name}": effect[key] for key in ("estimate", "se", "lower", "upper")}
    return columns


def _areas(summary: Mapping[str, Any]) -> dict[str, float]:
    """Columns such as `home_range_95`, `range_95_lower` and `space_95`, and the movement model."""
    areas = {}
    for home in summary["home_range"]:
        percent = f"{100 * home['level']:g}"
        areas[f"home_range_{percent}"] = home["area"]
        areas |= {f"home_range_{percent}_{name}": home[name] for name in ("lower", "upper", "dof")}
        areas |= {f"{name}_{percent}": home[name] for name in ("mcp", "kde")}
    for ahead, space in zip(summary["ranges"], summary["spaces"], strict=True):
        percent = f"{100 * ahead['level']:g}"
        areas[f"range_{percent}"] = ahead["area"]
        areas |= {f"range_{percent}_{name}": ahead[name] for name in ("lower", "upper", "held")}
        areas[f"space_{percent}"] = space["area"]
    movement = {
        name: v for name, v in summary["movement"].items() if name not in ("converged", "weakness")
    }
    return areas | movement
