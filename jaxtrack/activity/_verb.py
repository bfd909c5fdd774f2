import os
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from ..data import InputError, Track, about, check_periods, keywords_of, warn, warn_each
from ..io import ReadOptions, TrackSource, read_locally
from ._analyse import analyse
from ._options import ActivityOptions, check_levels
from ._overlap import Individual, Overlap
from ._result import Activity


@keywords_of(ActivityOptions)
def activity_space(
    fixes: TrackSource, *, id: str | None = None, options: ReadOptions | None = None, **choices: Any
) -> Activity:
    """Where one individual spends time: activity spaces, ranges, anchors, stays and kinds of day.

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
    with about(tracks.source):
        check_periods(track.time, chosen.period)
    result = _analysed(track, tracks.source, chosen)
    warn_each(tracks.source, result.notes)
    return result


@keywords_of(ActivityOptions)
def overlap(
    individuals: TrackSource | Iterable[TrackSource | Activity],
    *,
    level: float = 0.95,
    options: ReadOptions | None = None,
    **choices: Any,
) -> Overlap:
    """How much the ranges of each pair of individuals overlap, with intervals.

    Args:
        individuals: A file or DataFrame of several, or a list of files, DataFrames, tracks or
            results of `activity_space`. A track with no id takes its file's name.
        level: Of the ranges whose areas are compared.
        options: How to read the fixes.
    """
    check_levels([level])
    # The ranges have bandwidths of their own, so the density's need not be searched for.
    choices.setdefault("bandwidth", "paper")
    chosen = ActivityOptions(**choices)
    study: dict[str, Individual] = {}
    notes = []
    for activity in _activities(individuals, options, chosen):
        if activity.id in study:
            raise InputError(f"two individuals have the id {activity.id!r}; give each its own")
        study[activity.id] = activity._individual(level)
        notes += [f"{activity.id}: {note}" for note in activity.notes]
    result = Overlap.among(study, level, notes)
    for note in notes:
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
        result.weights  # noqa: B018 (an interval without fixes is refused now, not on first use)
    return result
