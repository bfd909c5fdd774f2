import os
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..data import (
    DAY_SECONDS,
    InputError,
    Track,
    Tracks,
    about,
    check_periods,
    keywords_of,
    warn,
    warn_each,
)
from ..io import ReadOptions, TrackSource, read_locally
from ._analyse import analyse, with_ranges
from ._options import ActivityOptions, check_levels
from ._ranges.faults import unused_fixes
from ._ranges.overlap import Individual, Overlap
from ._ranges.records import uses
from ._ranges.trust import of_home_range, trust
from ._regions.contours import Placed
from ._result import Activity


@keywords_of(ActivityOptions)
def activity_space(
    fixes: TrackSource, *, id: str | None = None, options: ReadOptions | None = None, **choices: Any
) -> Activity:
    """Where one individual spends time: home range, activity spaces, anchors, stays and kinds of day.

    Args:
        fixes: A file, a DataFrame, or tracks.
        id: The individual, if there are several.
        options: How to read `fixes`.
    """
    chosen = ActivityOptions(**choices)
    tracks = read_locally(fixes, options, chosen.timezone)
    names = [track.id for track in tracks]
    if id not in names and (id is not None or len(names) > 1):
        raise InputError(
            f"{tracks.source}: choose one of {', '.join(map(repr, names[:20]))} with --id, or use batch"
        )
    track = tracks[0 if id is None else id]
    (result,) = activities(Tracks((track,), tracks.source), **choices)
    warn_each(tracks.source, result.notes)
    return result


def activities(tracks: Tracks, *, skip_faulty: bool = False, **choices: Any) -> list[Activity]:
    """`activity_space` for each track, with no warnings, and all the ranges fitted in one batch."""
    chosen, results = ActivityOptions(**choices), []
    for track in tracks:
        with suppress(*[InputError] * skip_faulty):
            with about(tracks.source):
                check_periods(track.time, chosen.period)
            results.append(_analysed(track, tracks.source, chosen))
    with about(tracks.source):
        with_ranges(results)
    return results


@keywords_of(ActivityOptions)
def overlap(
    individuals: TrackSource | Iterable[TrackSource | Activity],
    *,
    level: float = 0.95,
    options: ReadOptions | None = None,
    **choices: Any,
) -> Overlap:
    """How much the home ranges of each pair of individuals overlap, with intervals.

    Args:
        individuals: A file or DataFrame of several, or a list of files, DataFrames, tracks or
            results of `activity_space`. A track with no id takes its file's name.
        level: Of the home ranges whose areas are compared.
        options: How to read the fixes.
    """
    check_levels([level])
    # The ranges have weights and bandwidths of their own, so the density's are the quickest.
    choices = {"bandwidth": "paper", "estimator": "stays"} | choices
    chosen = ActivityOptions(**choices)
    given: dict[str, Activity] = {}
    for activity in _activities(individuals, options, chosen):
        if activity.id in given:
            raise InputError(f"two individuals have the id {activity.id!r}; give each its own")
        given[activity.id] = activity
    study: dict[str, Individual] = {}
    notes = []
    records = [activity._record for activity in given.values()]
    for activity, record, found in zip(given.values(), records, uses(records), strict=True):
        verdict = trust(record, found.movement, foretelling=False)
        status = of_home_range(verdict, record, found.movement)
        said = [*activity._mended, *unused_fixes(record, activity._diary)]
        said += [verdict.reason] * (verdict.status != "good")
        notes += [f"{activity.id}: {note}" for note in said]
        (shape,), plane = (
            Placed(found.home, record.origin).regions(np.array([level])),
            activity.plane,
        )
        start = np.array(activity._diary.start)
        seconds = start.astype(float) / (1e9 if start.dtype.kind == "M" else 1)
        dates = np.unique((seconds + record.line.seconds[record.fixes]) // DAY_SECONDS)
        study[activity.id] = Individual(
            plane, record.origin, found.use, shape, plane.area(shape), status, dates
        )
    result = Overlap.among(study, level, notes)
    for note in result.notes:
        warn(note)
    return result


def _activities(
    individuals: Any, reading: ReadOptions | None, options: ActivityOptions
) -> Iterator[Activity]:
    is_one = isinstance(individuals, str | pd.DataFrame) or not isinstance(individuals, Iterable)
    for source in [individuals] if is_one else individuals:
        if isinstance(source, Activity):
            yield source
            continue
        tracks = read_locally(source, reading, options.timezone)
        for track in tracks:
            if track.id == Track.id and isinstance(source, str | os.PathLike):
                track = replace(track, id=Path(source).name.partition(".")[0])
            yield _analysed(track, f"{tracks.source}, track {track.id!r}", options)


def _analysed(track: Track, source: str, options: ActivityOptions) -> Activity:
    with about(source):
        if len(track) < 2:
            raise InputError("there is only 1 fix, which shows nothing of how time is spent")
        result = analyse(track, options)
        result.weights, result._record  # noqa: B018 (an interval without fixes is refused now, not on first use)
    return result
