"""Cut tracks to spans of time."""

import datetime
import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from ...data import DAY, InputError, Instant, Track, Tracks, collecting, count, has_calendar, label
from .. import _tables
from .._options import Moment, ReadOptions
from .._tables import Column, as_text

TICK = np.timedelta64(1, "ns")


class Window(NamedTuple):
    """Both ends are within it. An end of None is open."""

    start: Instant | None
    end: Instant | None

    def holds(self, time: np.ndarray) -> np.ndarray:
        inside = np.ones(len(time), bool)
        for end, compare in zip(self, (np.greater_equal, np.less_equal), strict=True):
            if end is not None and isinstance(end, np.datetime64) != has_calendar(time):
                has, lacks = ("dates", "seconds") if has_calendar(time) else ("seconds", "dates")
                raise InputError(f"its times are {has}, so they cannot be cut by {lacks}")
            if end is not None:
                inside &= compare(time, end)
        return inside


def window_of(options: ReadOptions) -> Window | None:
    """What `since` and `until` ask for. A date with no time of day stands for the whole day."""
    if options.since is None and options.until is None:
        return None
    start, end = (
        _instant("--from", options.since, options),
        _instant("--until", options.until, options),
    )
    if start is not None and end is not None and (type(start) is not type(end) or start > end):  # type: ignore[operator]
        raise InputError(f"--from {options.since} is not before --until {options.until}")
    return Window(start, end)


def clock_options(options: ReadOptions, timezone: str | None) -> ReadOptions:
    """For dates that are not the fixes' own, and share only the order of day and month."""
    order = None if "%" in (options.date_format or "") else options.date_format
    return ReadOptions(timezone=timezone, date_format=order)


def _instant(flag: str, moment: Moment | None, options: ReadOptions) -> Instant | None:
    if moment is None:
        return None
    text = as_text([moment])[0].as_py().strip()
    if isinstance(moment, str) and re.fullmatch(r"(19|20)\d{6}", text):
        text = f"{text[:4]}-{text[4:6]}-{text[6:]}"
    if re.fullmatch(r"[-+]?\d+\.?\d*", text):
        return float(text)
    reading = clock_options(options, options.timezone or options.file_timezone)
    column = Column(pa.chunked_array([[text]]), "date", flag, lambda _: "")
    whole_day = flag == "--until" and ":" not in text and not isinstance(moment, datetime.datetime)
    try:
        with collecting():
            if whole_day:  # the next midnight, which is not always 24 hours on
                following = _tables.stamps(column, None, reading).wall + DAY
                column = replace(column, values=pa.chunked_array([following]))
            (instant,) = _tables.times(column, None, reading)
    except (InputError, TypeError):
        instant = None
    if not isinstance(instant, np.datetime64) or np.isnat(instant):
        raise InputError(f"{flag} must be such as 2024-05-31 or 2024-05-31T18:00, not {text!r}")
    return np.subtract(instant, TICK) if whole_day else instant


def within(track: Track, windows: Sequence[Window]) -> Track | None:
    """The fixes and failed attempts in any of the windows, or None if there is no such fix."""

    def held(time: np.ndarray) -> np.ndarray:
        return np.logical_or.reduce([window.holds(time) for window in windows])

    if not (inside := held(track.time)).any():
        return None
    failed = None if track.failed is None else track.failed[held(track.failed)]
    return replace(track if inside.all() else track.take(inside), failed=failed)


def narrowed(
    tracks: Tracks, kept: Sequence[Track], emptied: Iterable[str], reason: str, what: str
) -> Tracks:
    """With only the `kept`, and the other fixes counted as dropped. `what` they are outside."""
    before = sum(map(len, tracks))
    if not kept:
        first, last = min(t.time[0] for t in tracks), max(t.time[-1] for t in tracks)
        raise InputError(
            f"its {count(before, 'fix')}, from {label(first)} to {label(last)}, are all outside {what}"
        )
    dropped = dict(tracks.dropped)
    if lost := before - sum(map(len, kept)):
        dropped[reason] = dropped.get(reason, 0) + lost
    return replace(tracks, tracks=tuple(kept), dropped=dropped, emptied=(*tracks.emptied, *emptied))


def cut(tracks: Tracks, window: Window) -> Tracks:
    parts = {track.id: within(track, [window]) for track in tracks}
    kept = [part for part in parts.values() if part is not None]
    emptied = [name for name, part in parts.items() if part is None]
    return narrowed(tracks, kept, emptied, "outside_dates", "the dates of --from and --until")
