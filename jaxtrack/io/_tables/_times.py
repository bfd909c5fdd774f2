"""Instants from one column, or from a date column and a clock column."""

import datetime
import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ...data import InputError, about, label, warn, zone
from .._options import TIME_UNITS, ReadOptions
from . import _values
from ._clocks import from_text
from ._dates import Blame
from ._names import LOCAL, key, stated_zone
from ._sheet import SAMPLE_ROWS, Column, typical

_DIGITS_OF_DATE = r"(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])"
_NAT = np.iinfo(np.int64).min
_UNIT_NAMES = {"sec": "s", "seconds": "s", "minutes": "min", "hours": "h", "days": "d"}
# Each unit's range covers the years 1973 to 2255, and none overlaps another's.
_EPOCH_SIZES = {"ns": 1e17, "us": 1e14, "ms": 1e11}
_EXCEL_EPOCH = 25_569  # 1970-01-01 in days since 1899-12-30
DAY_NUMBERS = (_EXCEL_EPOCH, 55_000)
"""A spreadsheet's numbers for the days from 1970 to 2050."""


class Stamps(NamedTuple):
    """Times as written, before any time zone is assumed."""

    wall: np.ndarray  # datetime64[ns] on the file's own clock, or float seconds with no calendar
    offset: np.ndarray | float  # seconds east of UTC; NaN where the file does not say


def times(
    column: Column,
    date: Column | None,
    options: ReadOptions,
    context: Callable[[], Sequence[str]] = lambda: (),
) -> np.ndarray:
    """UTC instants, NaT where missing; or seconds, NaN where missing, if there is no calendar."""
    wall, offset = stamps(column, date, options, context)
    if wall.dtype.kind == "f":
        return wall
    stated = stated_zone(column.name) or (date and stated_zone(date.name)) or None
    given = options.file_timezone or options.timezone
    if stated == LOCAL and not given and (np.isnan(offset) & ~np.isnat(wall)).any():
        raise InputError(
            f"{column.source}: the column {column.name!r} holds local times; "
            "name their zone with --timezone, such as Europe/Paris or +01:00"
        )
    with about(column.source):
        local = zone(stated if stated and stated != LOCAL else given or "UTC")
    if np.ndim(offset) == 0 and (offset == 0 or local is datetime.UTC):
        return wall
    unstated = np.broadcast_to(np.isnan(offset), wall.shape)
    result = wall - np.nan_to_num(offset).astype("timedelta64[s]")
    if local is not datetime.UTC:
        result[unstated] = _localise(
            column, np.where(unstated, wall, np.datetime64("NaT", "ns")), local
        )[unstated]
        moved = unstated & ~np.isnat(wall) & (result != wall)
        if stated in (None, LOCAL) and moved.any():
            first = np.argmax(moved)
            warn(
                f"{column.source}: the times state no zone and are read as {given}, so "
                f"{pd.Timestamp(wall[first])} becomes {label(result[first])}; if the file's clock "
                "is another, such as UTC, name it with --file-timezone"
            )
    return result


def _localise(column: Column, wall: np.ndarray, local: datetime.tzinfo) -> np.ndarray:
    index = pd.DatetimeIndex(wall).as_unit("ns")
    early, late = (
        index.tz_localize(local, np.full(len(index), summer), "NaT").tz_convert(None).to_numpy()
        for summer in (True, False)
    )
    column.refuse(
        np.isnat(early) & index.notna(), f"never happened in {local}: the clocks went forward"
    )
    twice = (early != late) & index.notna()
    if not twice.any():
        return early
    # A repeated hour is read by the order of the rows: the clock steps back exactly once in it.
    order = np.flatnonzero(index.notna())
    if np.sign(np.diff(early[order]).view(np.int64)).sum() < 0:  # the newest row is first
        order = order[::-1]
    ticks, places = early[order].view(np.int64), np.flatnonzero(twice[order])
    apart = (np.diff(places) > 1) | (np.abs(np.diff(ticks[places])) > 3 * 3600 * 10**9)
    result, unsettled = early.copy(), np.zeros(len(wall), bool)
    for run in np.split(places, np.flatnonzero(apart) + 1):
        steps, rows = np.diff(ticks[run]), order[run]
        # Where the rows before it share their times too, as animals do, a tie is no step back.
        ties = run[0] > 1 and ticks[run[0] - 1] == ticks[run[0] - 2]
        back = np.flatnonzero(steps < 0 if ties or (steps < 0).any() else steps == 0)
        if len(back) == 1:
            result[rows[back[0] + 1 :]] = late[rows[back[0] + 1 :]]
        else:
            unsettled[rows] = True
    column.refuse(unsettled, f"happened twice in {local}; give times with offsets, or in UTC")
    return result


def stamps(
    column: Column,
    date: Column | None,
    options: ReadOptions,
    context: Callable[[], Sequence[str]] = lambda: (),
) -> Stamps:
    """`column` is the whole time, or the clock if it has no date and `date` is given."""
    kind = column.values.type
    if pa.types.is_timestamp(kind) or pa.types.is_date(kind):
        zoned = getattr(kind, "tz", None)
        try:
            wall = column.values.cast(pa.timestamp("ns", zoned)).to_numpy()
            return Stamps(wall, 0.0 if zoned else np.nan)
        except pa.ArrowInvalid:
            pass  # out of range; reading it as text names the row
    elif pa.types.is_duration(kind):
        return Stamps(column.values.to_numpy() / np.timedelta64(1, "s"), 0.0)
    text = column.values if _values.is_numeric(column.values) else _values.blanked(column.values)
    first = typical(pc.drop_null(text)[:SAMPLE_ROWS].cast(pa.string()).to_pylist()) or "0"
    if date is not None and not re.search(r"\d[-/ ]\w+[-/ ,]+\d|\d\.\d+\.\d{4}|^\d{9}", first):
        column = _joined(date, column, text)
        text = column.values
    elif "%" not in (options.date_format or "") and re.fullmatch(
        r"[-+]?[\d.,]+([eE][-+]?\d+)?", first
    ):
        compact = re.fullmatch(_DIGITS_OF_DATE + r"([0-2]\d[0-5]\d([0-5]\d)?)?", first)
        dated = compact and (compact[4] or "date" in key(column.name)) and not options.time_unit
        if not dated and first.count(".") < 2:
            return _numeric(column, options)
    # Rows often share a stamp, so each distinct text is read once.
    encoded = text.cast(pa.string()).combine_chunks().dictionary_encode()
    codes = pc.fill_null(encoded.indices, -1).to_numpy()
    blame = Blame(column.refuse, column.fail).through(codes)
    ticks, offset = from_text(pa.chunked_array([encoded.dictionary]), options, blame, context)
    return Stamps(np.r_[ticks, _NAT][codes].view("datetime64[ns]"), np.r_[offset, np.nan][codes])


def _joined(date: Column, clock: Column, text: pa.ChunkedArray) -> Column:
    text = text.cast(pa.string())
    clock.refuse(
        text.is_valid().to_numpy() & ~_values.matches(text, r"^\d\d?:\d\d"), "is not a time of day"
    )
    both = pc.binary_join_element_wise(date_texts(date), text, " ")
    return replace(clock, values=both, name=f"{date.name} + {clock.name}")


def as_dates(column: Column) -> Column:
    """A column that is known to hold dates, with a spreadsheet's day numbers spelt as such."""
    first = typical(pc.drop_null(_values.blanked(column.values[:SAMPLE_ROWS])).to_pylist())
    if not re.fullmatch(r"[2-5]\d{4}([.,]\d*)?", first):
        return column
    wall = _numeric(column, ReadOptions(time_unit="excel")).wall
    return replace(column, values=pa.chunked_array([pa.array(wall, from_pandas=True)]))


def date_texts(date: Column) -> pa.ChunkedArray:
    """A date column as text, without the midnight that spreadsheets append."""
    return pc.replace_substring_regex(_values.blanked(date.values), r"[T ]00:00(:00(\.0+)?)?$", "")


def numeric_unit(name: str) -> str | None:
    """The unit of time that a column's name states."""
    bracket = re.search(r"[(\[_]\s*(\w+)\s*[)\]]?$", name.lower())
    word = bracket[1] if bracket else key(name)
    return _UNIT_NAMES.get(word) or (word if word in TIME_UNITS else None)


def _spell_dates(values: np.ndarray) -> bool:
    """Whether all the numbers look like 20240304 or 2024030412."""
    given = np.unique(values[:10_000])
    given = given[np.isfinite(given)]
    if len(given) < 3 or (given % 1).any():
        return False
    pattern = re.compile(_DIGITS_OF_DATE + r"([01]\d|2[0-3])?")
    return all(pattern.fullmatch(f"{value:.0f}") for value in given)


def _numeric(column: Column, options: ReadOptions) -> Stamps:
    values = _values.numbers(column)
    size = np.nanmedian(np.abs(values)) if np.isfinite(values).any() else 0.0
    unit = options.time_unit or numeric_unit(column.name)
    if unit is None and _spell_dates(values):
        column.fail(
            int(np.argmax(np.isfinite(values))),
            "could be a date or a count of seconds; set --date-format, such as %Y%m%d%H, "
            "or --time-unit",
        )
    if unit is None and "date" in key(column.name) and 1e4 < size < 1e5:
        unit = "excel"
    if unit == "d" and not options.time_unit and DAY_NUMBERS[0] < size < DAY_NUMBERS[1]:
        unit = "excel"  # as days since 1970, these would be after 2040
    if unit == "excel":
        # A day count in a double is good to a microsecond, and a spreadsheet keeps milliseconds.
        seconds = np.round((values - _EXCEL_EPOCH) * 86_400, 3)
    else:
        guess = next((name for name, least in _EPOCH_SIZES.items() if size > least), "s")
        seconds = values * TIME_UNITS[unit or guess]
        if size * TIME_UNITS[unit or guess] < 1e8:
            return Stamps(seconds, 0.0)
        if unit is None and guess != "s":
            cause = f"is in a coarser unit than the other times, which are in {guess}"
            column.refuse((values > 1e8) & (values < _EPOCH_SIZES[guess] / 10), cause)
    column.refuse(
        np.abs(seconds) > 9e9, "is not a time between the years 1685 and 2255; set --time-unit"
    )
    micros = np.round(np.nan_to_num(seconds) * 1e6).astype(np.int64)
    ticks = np.where(np.isnan(seconds), _NAT, micros * 1000)
    return Stamps(ticks.view("datetime64[ns]"), np.nan if unit == "excel" else 0.0)
