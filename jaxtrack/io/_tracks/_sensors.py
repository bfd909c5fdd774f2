"""Read a tag's raw record, a block at a time."""

import functools
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import TypeAlias

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from ...data import (
    CHANNELS,
    InputError,
    Instant,
    Sensors,
    about,
    collecting,
    count,
    instant_at,
    label,
    seconds,
    shifted,
    warn,
)
from .. import _tables
from .._ahead import keeps
from .._codes import without_codes
from .._options import ReadOptions
from .._tables import Column, Sheet, Source, Wanted, check_roles, open_blob, open_sheet, sparing
from ._clock import CLOCK_SPELLINGS, find_clock
from ._formats import is_netcdf, open_tag
from ._hygiene import describe
from ._places import POSITION_SPELLINGS, positions
from ._roles import kind_of
from ._tag_sensors import tag_sensors
from ._when import read_times
from ._window import Window, window_of

_PREFIXES = {"acc": ("acc", "accel", "acceleration", "a"), "mag": ("mag", "magnetometer", "m")}
_AXES = {"surge": "x", "sway": "y", "heave": "z"}
CHANNEL_SPELLINGS = {
    f"{sensor}_{axis}": " ".join(prefix + name for name in (axis, letter) for prefix in prefixes)
    for sensor, prefixes in _PREFIXES.items()
    for axis, letter in _AXES.items()
}
_SLOW = {"depth": "depth depthm", "speed": "speed swimspeed velocity"}
_READINGS = CHANNEL_SPELLINGS | _SLOW
_SPELLINGS = CLOCK_SPELLINGS | _READINGS

_Sparse: TypeAlias = tuple[np.ndarray, np.ndarray]
"""The rows in which a slow channel has a value, and those values."""


@keeps
def read_sensors(source: Source, options: ReadOptions) -> Sensors:
    """Only compact arrays are kept, 32 bytes a row, and never the text."""
    window = window_of(options)
    record = _whole_record(source, options)
    with about(record.source):
        return _cut(record, window) if window else record


def _cut(record: Sensors, window: Window) -> Sensors:
    inside = window.holds(shifted(record.start, record.elapsed))
    if inside.sum() < 2:
        span = f"{label(record.start)} to {label(instant_at(record.start, record.elapsed[-1]))}"
        raise InputError(f"it runs from {span}, outside the dates of --from and --until")
    if inside.all():
        return record
    first, outside = float(record.elapsed[np.argmax(inside)]), int(np.sum(~inside))
    warn(f"{record.source}: dropped {count(outside, 'sample')} (outside dates)")
    depth, speed = (slow and (slow[0] - first, slow[1]) for slow in (record.depth, record.speed))
    return replace(
        record,
        start=instant_at(record.start, first),
        elapsed=record.elapsed[inside] - first,
        readings=record.readings[inside],
        depth=depth,
        speed=speed,
        dropped={**record.dropped, "outside_dates": outside},
    )


def _whole_record(source: Source, options: ReadOptions) -> Sensors:
    if not isinstance(source, pd.DataFrame):
        with open_blob(source, options) as blob:
            if is_netcdf(blob):
                with open_tag(blob, options) as tag:
                    return tag_sensors(tag)
    with open_sheet(source, options, _SPELLINGS) as sheet:
        check_roles(options.columns, _SPELLINGS)
        named = {role: name for role, name in options.columns.items() if role in _READINGS}
        roles = find_clock(sheet, options.columns, options) | sheet.find(_READINGS, named)
        for channel in CHANNELS:
            if channel not in roles:
                sheet.lacks(channel, channel)
        time, readings, slow, unreadable = _load(sheet, roles, options)
        place = _first_place(sheet)
    stamped = np.isfinite(time)
    if np.sum(stamped) < 2:
        raise InputError(f"{sheet.source}: fewer than 2 rows have a time")
    origin = time[np.argmax(stamped)]
    elapsed = np.where(stamped, seconds(time, origin), np.nan)
    del time
    elapsed[stamped], rate = _spread(elapsed[stamped], sheet.source, origin)
    timed, whole = np.isfinite(elapsed), np.isfinite(readings).all(axis=1)
    blank = ~stamped & np.isnan(readings).all(axis=1)
    faults = {
        "no_time": ~stamped & ~blank,
        "stray_time": stamped & ~timed,
        "no_reading": timed & ~whole,
    }
    dropped = {reason: int(rows.sum()) for reason, rows in faults.items() if rows.any()}
    if unreadable:
        dropped["unreadable"] = unreadable
    if np.sum(used := timed & whole) < 2:
        raise InputError(f"{sheet.source}: fewer than 2 rows have all six readings")
    if dropped:
        warn(f"{sheet.source}: dropped {count(sum(dropped.values()), 'row')} ({describe(dropped)})")
    first = elapsed[np.argmax(used)]
    elapsed -= first
    series = {
        role: (elapsed[rows[timed[rows]]], values[timed[rows]])
        for role, (rows, values) in slow.items()
        if timed[rows].any()
    }
    if not used.all():
        elapsed, readings = elapsed[used], readings[used]
    return Sensors(
        sheet.source,
        instant_at(origin, first),
        elapsed,
        readings,
        rate,
        series.get("depth"),
        series.get("speed"),
        dropped,
        place=place,
    )


def _load(
    sheet: Sheet, roles: Mapping[str, int], options: ReadOptions
) -> tuple[np.ndarray, np.ndarray, dict[str, _Sparse], int]:
    """(N,) times, (N, 6) readings, the slow channels, and how many rows could not be read."""

    @functools.cache
    def all_dates() -> list[str]:
        index = roles["date"] if "date" in roles else roles["time"]
        found: set[str] = set()
        for chunk in sheet.chunks({index: "time"}):
            text = pc.replace_substring_regex(
                _tables.trimmed(chunk[index].values), r"[T ]\d\d?:.*", ""
            )
            found.update(pc.unique(text).to_pylist())
        return sorted(found)

    def parse(chunk: Mapping[int, Column]) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        columns = {role: chunk[index] for role, index in roles.items()}
        values = {role: _reading(columns[role], options) for role in _READINGS if role in roles}
        return read_times(columns, options, all_dates), values

    wanted: Wanted = {i: kind_of(role) for role, i in roles.items()}
    times, readings, done = [], [], 0
    slow: dict[str, list[_Sparse]] = {role: [] for role in _SLOW if role in roles}
    unreadable, notes = 0, dict[str, str]()
    for chunk in sheet.chunks(wanted):
        with collecting() as heard:
            (time, values), _, skipped = sparing(chunk, parse, skip=options.skip_unreadable)
        for note in heard:  # each kind once, whatever its numbers
            notes.setdefault(re.sub(r"[\d,]+", "", note), note)
        times.append(time)
        readings.append(np.stack([values[c] for c in CHANNELS], 1, dtype=np.float32))
        for role, parts in slow.items():
            rows = np.flatnonzero(np.isfinite(values[role]))
            parts.append((rows + done, values[role][rows]))
        done, unreadable = done + len(time), unreadable + skipped
    for note in notes.values():
        warn(note)
    if not done:
        raise InputError(f"{sheet.source}: there are no rows below the header")
    kind = next((t.dtype for t in times if np.isfinite(t).any()), times[0].dtype)
    time = np.concatenate([t if t.dtype == kind else np.full(len(t), "NaT", kind) for t in times])
    joined = {role: _joined(parts) for role, parts in slow.items()}
    return time, np.concatenate(readings), joined, unreadable + sheet.unreadable


def _reading(column: Column, options: ReadOptions) -> np.ndarray:
    """Raw counts fill the range of 16 bits, so a code is believed only far from the others."""
    values = _tables.numbers(column)
    return values if options.keep_codes else without_codes(values, column, isolated=True)


def _first_place(sheet: Sheet) -> tuple[float, float] | None:
    """Longitude and latitude, if the record has such columns and they can be read."""
    with suppress(InputError):
        roles = sheet.find({role: POSITION_SPELLINGS[role] for role in ("lon", "lat")}, {})
        if len(roles) < 2:
            return None
        for chunk in sheet.chunks(dict.fromkeys(roles.values(), "number")):
            position, _ = positions({role: chunk[i] for role, i in roles.items()}, ReadOptions())
            known = position[np.isfinite(position).all(axis=1) & position.any(axis=1)]
            if len(known):
                return float(known[0, 0]), float(known[0, 1])
    return None


def _joined(parts: list[_Sparse]) -> _Sparse:
    rows, values = zip(*parts, strict=True)
    return np.concatenate(rows), np.concatenate(values)


def _spread(stamps: np.ndarray, source: str, origin: Instant) -> tuple[np.ndarray, float]:
    """Give rows that share a stamp times of their own, NaN for a stray stamp; and the rate."""
    starts = np.flatnonzero(np.r_[True, stamps[1:] != stamps[:-1]])
    values, sizes = stamps[starts], np.diff(np.r_[starts, len(stamps)])
    if len(values) < 2:
        raise InputError(f"{source}: every row has the same time")
    # A clock glitch is one stamp out of line with neighbours that are in order without it.
    good = np.ones(len(values), bool)
    padded = np.r_[-np.inf, values, np.inf]
    for i in np.flatnonzero(values[1:] < values[:-1]):
        ahead, behind = padded[i] <= values[i + 1], values[i] <= padded[i + 3]
        if not (ahead or behind):
            before, after = (label(instant_at(origin, values[j])) for j in (i, i + 1))
            raise InputError(
                f"{source}, data row {starts[i + 1] + 1}: time goes back from {before} to {after}; "
                "sort the record, or set --timezone if the clocks changed"
            )
        good[i if ahead and (not behind or sizes[i] <= sizes[i + 1]) else i + 1] = False
    if not good.all():
        result, rows = np.full(len(stamps), np.nan), np.repeat(good, sizes)
        result[rows], rate = _spread(stamps[rows], source, origin)
        return result, rate
    tick = float(np.median(np.diff(values)))
    usual = float(np.median(sizes[1:-1] if len(sizes) > 2 else sizes.max()))
    step = np.minimum(tick / usual, np.minimum(np.diff(values, append=np.inf), tick) / sizes)
    # A record that starts partway through a second has the end of that second.
    if values[1] - values[0] >= tick:
        values[0] += max(usual - sizes[0], 0) * step[0]
    result = np.arange(len(stamps), dtype=float)
    result -= np.repeat(starts, sizes)
    result *= np.repeat(step, sizes)
    result += np.repeat(values, sizes)
    return result, usual / tick
