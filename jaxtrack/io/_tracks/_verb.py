"""`read`, and how options for reading pass from one file to another."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np

from ...data import InputError, Track, Tracks, about, collecting, count, warn
from .._ahead import keeps
from .._options import ReadOptions
from .._tables import EITHER_ORDER, Source, key
from ._fixes import read_fixes
from ._hygiene import describe
from ._individuals import Individuals, read_individuals
from ._window import cut, window_of

TrackSource: TypeAlias = Source | Track | Sequence[Track]


def read(source: TrackSource, options: ReadOptions | None = None) -> Tracks:
    """The tracks in a file or DataFrame, with an account of every row that was dropped.

    The format, encoding, separator and columns are detected; `options` overrides them.
    """
    return as_tracks(source, options, covariates=True)


@keeps
def as_tracks(
    source: TrackSource,
    options: ReadOptions | None,
    *,
    prefer_planar: bool = False,
    covariates: bool = False,
    untimed: bool = False,
) -> Tracks:
    """A job that uses no `covariates` saves the time and the memory of reading them."""
    options = options or ReadOptions()
    window = window_of(options)
    table = None if options.individuals is None else read_individuals(options.individuals, options)
    given = _given(source)
    if given is not None:
        tracks = _joined(given, table, options)
    else:
        reading = {"prefer_planar": prefer_planar, "covariates": covariates, "untimed": untimed}
        tracks = _from_table(source, options, table, reading)  # type: ignore[arg-type]
    if window:
        with about(tracks.source):
            tracks = cut(tracks, window)
    if tracks.dropped != (given.dropped if given else {}):
        _warn_of_drops(tracks)
    return tracks


def check_reading(options: ReadOptions) -> None:
    """Refuse the dates and the table of individuals that every file would be refused for."""
    window_of(options)
    if options.individuals is not None:
        with collecting():
            read_individuals(options.individuals, options)


def _given(source: TrackSource) -> Tracks | None:
    if isinstance(source, Tracks):
        return source
    if isinstance(source, Track):
        return Tracks((source,))
    if isinstance(source, list | tuple) and all(isinstance(item, Track) for item in source):
        return Tracks(tuple(source))
    return None


def _from_table(
    source: Source, options: ReadOptions, table: Individuals | None, reading: dict[str, bool]
) -> Tracks:
    """Where the dates could be day/month or month/day, the deployments may show which."""
    attributes = list(table.attributes[0]) if table else []

    def read_as(options: ReadOptions) -> Tracks:
        return _joined(
            read_fixes(source, options, attributes=attributes, **reading), table, options
        )

    try:
        return read_as(options)
    except InputError as error:
        if table is None or EITHER_ORDER not in str(error):
            raise
        fixes = dict.fromkeys(("dmy", "mdy"), 0)
        for order in fixes:
            try:
                with collecting():
                    fixes[order] = sum(map(len, read_as(replace(options, date_format=order))))
            except InputError:
                continue
        if fixes["dmy"] == fixes["mdy"]:
            raise error from None
    order = max(fixes, key=fixes.__getitem__)
    tracks = read_as(replace(options, date_format=order))
    warn(
        f"{tracks.source}: the dates are read as {order}, which puts {count(fixes[order], 'fix')} "
        f"within the deployments, against {min(fixes.values()):,}; see --date-format"
    )
    return tracks


def _joined(tracks: Tracks, table: Individuals | None, options: ReadOptions) -> Tracks:
    """With their individuals' attributes, one of which may be the column of groups."""
    if table is None:
        return tracks
    with about(tracks.source):
        tracks = table.join(tracks)
    by = key(options.columns.get("group", ""))
    name = next((name for name in table.attributes[0] if key(name) == by), None)
    if name is None or tracks[0].group is not None:
        return tracks
    groups = ["" if (value := t.attributes.get(name)) is None else str(value) for t in tracks]
    grouped = (replace(t, group=np.full(len(t), g)) for t, g in zip(tracks, groups, strict=True))
    return replace(tracks, tracks=tuple(grouped))


def _warn_of_drops(tracks: Tracks) -> None:
    note = f"dropped {count(sum(tracks.dropped.values()), 'row')} ({describe(tracks.dropped)})"
    if tracks.emptied:
        note += f", and with them all of {', '.join(tracks.emptied[:10])}"
    if "stray_time" in tracks.dropped:
        note += "; a stray time is years from the rest, and --keep-strays keeps it"
    warn(f"{tracks.source}: {note}")


def spelling_of(options: ReadOptions | None) -> ReadOptions:
    """The options that carry over from a job's main file to its others."""
    own = "crs", "sheet", "header", "max_speed", "individuals", "error_unit", "error_level"
    unset: dict[str, Any] = dict.fromkeys(own)
    return replace(options or ReadOptions(), columns={}, **unset)


def in_zone(options: ReadOptions | None, timezone: str) -> ReadOptions:
    """With times that state no zone taken to be in this one, unless the options name another."""
    options = options or ReadOptions()
    return replace(options, timezone=options.timezone or timezone)


def grouped_by(options: ReadOptions | None, by: object) -> ReadOptions:
    """With `by` as the column of groups, if it is a name."""
    options = options or ReadOptions()
    if not isinstance(by, str):
        return options
    return replace(options, columns={**options.columns, "group": by})
