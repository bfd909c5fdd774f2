"""Each row's time, from the columns that `find_clock` chose."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...data import distances, has_calendar, warn
from .. import _tables
from .._options import TIME_UNITS, ReadOptions
from .._tables import DAY_NUMBERS, LOCAL, Column, Sheet, key, stated_zone
from ._clock import CLOCK_SPELLINGS
from ._time_cells import NO_DAY, first_cell, states_its_zone

_RANGES = {
    "year": (0, 2260),
    "month": (1, 12),
    "day": (1, 31),
    "day_of_year": (1, 367),
    "hour": (0, 24),
    "minute": (0, 60),
    "second": (0, 61),
}
_SECONDS = {"hour": 3600, "minute": 60, "second": 1}
_DAY_NUMBER = r"[2-5]\d{4}([.,]0*)?"  # but not 040324, which is a day, month and year
_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec"
_FASTEST = 150.0  # m/s; no animal keeps this up, and neither does a receiver's noise
_FRAME_RATES = np.array([5, 10, 15, 20, 25, 30, 50, 60, 100, 120])
_ZONE_COLUMNS = ("timezone", "tz", "utcoffset", "gmtoffset", "tzoffset", "timezoneoffset")


def read_times(
    columns: Mapping[str, Column],
    options: ReadOptions,
    context: Callable[[], Sequence[str]] = lambda: (),
) -> np.ndarray:
    """UTC instants, NaT where missing; or seconds, NaN where missing, if there is no calendar."""
    clock = columns.get("time")
    used = [column for role, column in columns.items() if role in CLOCK_SPELLINGS]
    if clock is not None and len(used) == 1:
        return _tables.times(clock, None, options, context)
    date = calendar(columns) if "year" in columns else columns["date"]
    if re.fullmatch(_DAY_NUMBER, _first(date)):
        days = _tables.numbers(date)
        date.refuse(
            (days < DAY_NUMBERS[0]) | (days > DAY_NUMBERS[1]), "is not a spreadsheet's day number"
        )
        date = _as_column(date, _days(date, replace(options, time_unit="excel"), context))
    if clock is not None and not _is_number(clock):
        text = pc.replace_substring_regex(_tables.blanked(clock.values), NO_DAY, "")
        if "am_pm" in columns and not _tables.matches(text, r"^(1[3-9]|2\d):").any():
            text = pc.binary_join_element_wise(text, _tables.trimmed(columns["am_pm"].values), " ")
        return _tables.times(replace(clock, values=text), date, options, context)
    if clock is not None:
        seconds = _time_of_day(clock, options)
    else:
        parts = [_part(columns, role) * size for role, size in _SECONDS.items() if role in columns]
        seconds = np.sum(parts, axis=0) if parts else np.zeros(len(date))
    if "am_pm" in columns and (clock is not None or "hour" in columns):
        half = _tables.trimmed(columns["am_pm"].values)
        morning, afternoon = _tables.matches(half, "(?i)^a"), _tables.matches(half, "(?i)^p")
        seconds = np.where(morning | afternoon, seconds % 43_200 + 43_200 * afternoon, seconds)
    wall = _days(date, replace(options, time_unit=None), context)
    wall = wall + np.round(seconds * 1e3).astype("timedelta64[ms]")
    whole = replace(date, name=" + ".join(column.name for column in used))
    return _tables.times(_as_column(whole, wall), None, options)


def _is_number(column: Column) -> bool:
    return re.fullmatch(r"\d*[.,]?\d+([eE][-+]?\d+)?", _first(column)) is not None


def _first(column: Column) -> str:
    return _tables.typical(pc.drop_null(_tables.blanked(column.values[:10_000]))[:400].to_pylist())


def _as_column(like: Column, wall: np.ndarray) -> Column:
    return replace(like, values=pa.chunked_array([pa.array(wall, from_pandas=True)]))


def _days(date: Column, options: ReadOptions, context: Callable[[], Sequence[str]]) -> np.ndarray:
    wall = _tables.stamps(date, None, options, context).wall
    if not has_calendar(wall):
        date.refuse(np.isfinite(wall), "is not a date; name one with --column date=NAME")
        return np.full(len(wall), "NaT", "datetime64[ns]")
    return wall


def _part(columns: Mapping[str, Column], role: str) -> np.ndarray:
    def month(cell: str) -> float | None:
        names = _MONTHS.split()
        return names.index(cell[:3].lower()) + 1 if cell[:3].lower() in names else None

    values = _tables.numbers(columns[role], other=month if role == "month" else lambda _: None)
    least, most = _RANGES[role]
    columns[role].refuse((values < least) | (values > most), f"is no {role.replace('_', ' ')}")
    return values


def calendar(columns: Mapping[str, Column]) -> Column:
    """Dates from a year with a month and day, or with a day of the year."""
    year = _part(columns, "year")
    year = np.where(year < 100, year + np.where(year < 69, 2000, 1900), year)
    columns["year"].refuse(year < 1680, "is no year")
    role = "day" if "day" in columns else "day_of_year"
    day = _part(columns, role)
    months = (year - 1970) * 12 + (_part(columns, "month") - 1 if role == "day" else 0)
    start = months.astype("timedelta64[M]") + np.datetime64("1970-01")
    wall = start.astype("datetime64[ns]") + np.round((day - 1) * 864e5).astype("timedelta64[ms]")
    unit = "datetime64[M]" if role == "day" else "datetime64[Y]"
    columns[role].refuse(wall.astype(unit) > start.astype(unit), "is no day of that month or year")
    return _as_column(columns[role], wall)


def _time_of_day(clock: Column, options: ReadOptions) -> np.ndarray:
    """Seconds since midnight. With no unit, a spreadsheet's fraction of a day."""
    unit = options.time_unit or _tables.numeric_unit(clock.name)
    seconds = _tables.numbers(clock) * TIME_UNITS.get(unit or "d", 86_400)
    cause = "is not a time of day; set --time-unit, or leave out the date with --column date="
    clock.refuse((seconds < 0) | (seconds > 86_400), cause)
    return seconds


def settle_numbers(
    column: Column,
    seconds: np.ndarray,
    track: np.ndarray,
    position: np.ndarray,
    options: ReadOptions,
    *,
    geographic: bool,
) -> np.ndarray:
    """Numbers of no stated unit are seconds, unless they prove to be a spreadsheet's days.

    Day numbers of our time are also seconds since midnight in the working day. Read as seconds
    they need an absurd speed, or a rate of sampling that no instrument has.
    """
    rows = np.flatnonzero(np.isfinite(seconds + position[:, 0]))[:200_000]
    rows = rows[np.lexsort((seconds[rows], track[rows]))]
    gaps = np.diff(seconds[rows])
    steps = (track[rows][1:] == track[rows][:-1]) & (gaps > 0)
    if not steps.any():
        return seconds
    lengths = distances(position[rows[:-1]], position[rows[1:]], geographic=geographic)
    speed = float(np.median(lengths[steps] / gaps[steps])) if geographic else 0.0
    gap = float(np.median(gaps[steps]))
    about = f"{column.source}: the numbers in {column.name!r} are read as"
    if not DAY_NUMBERS[0] <= np.median(seconds[rows]) <= DAY_NUMBERS[1]:
        if speed > _FASTEST and len(rows) > 10:
            warn(f"{about} seconds, which needs {speed:,.0f} m/s; see --time-unit")
        return seconds
    if speed > _FASTEST:
        warn(f"{about} a spreadsheet's days, since seconds would need {speed:,.0f} m/s")
        return _tables.times(column, None, replace(options, time_unit="excel"))
    if gap < 1 and not np.isclose(1 / gap, _FRAME_RATES, rtol=0.002).any():
        column.fail(
            rows[0], "could be seconds or a spreadsheet's day number; set --time-unit to s or excel"
        )
    warn(f"{about} seconds; if they are a spreadsheet's day numbers, set --time-unit excel")
    return seconds


def describe_clock(
    sheet: Sheet, roles: Mapping[str, int], time: np.ndarray, options: ReadOptions, *, is_utc: bool
) -> tuple[str | None, str | None]:
    """The unit and the time zone in which the times were read. Warns if a column disputes it."""
    indices = [index for role, index in roles.items() if role in CLOCK_SPELLINGS]
    cell, unit = first_cell(sheet, indices[0]), None
    if len(indices) == 1 and re.fullmatch(r"[-+]?\d*\.?\d+([eE][-+]?\d+)?", cell):
        unit = _unit_of(float(cell), time, sheet.names[indices[0]], options)
    if not has_calendar(time):
        return unit or "s", None
    if states_its_zone(cell):
        return unit, "as each value states"
    if unit and unit.endswith("1970"):
        return unit, "UTC"
    stated = [stated_zone(sheet.names[index]) for index in indices]
    given = options.file_timezone or options.timezone
    if zone := next((zone for zone in stated if zone not in (None, LOCAL)), given):
        return unit, zone
    if is_utc:
        return unit, "UTC, as the format fixes"
    for index, name in enumerate(sheet.names):
        if key(name) in _ZONE_COLUMNS:
            zones = [z for z in sheet.sample(index) if re.sub(r"(?i)utc|gmt|etc|z|[-+0:./]", "", z)]
            if zones:
                warn(
                    f"{sheet.source}: the times are read as UTC, but {name!r} says "
                    f"{zones[0][:40]!r}; if they are local, set --timezone"
                )
    return unit, "UTC (assumed)"


def _unit_of(number: float, time: np.ndarray, name: str, options: ReadOptions) -> str | None:
    """The unit that turned the first number into the first time."""
    if not has_calendar(time):
        return options.time_unit or _tables.numeric_unit(name)
    first = time[np.argmax(~np.isnat(time))]
    seconds = (first - np.datetime64(0, "ns")) / np.timedelta64(1, "s")
    if abs(seconds / 86_400 + DAY_NUMBERS[0] - number) < 1:
        return "spreadsheet days"
    units = [unit for unit, size in TIME_UNITS.items() if abs(number * size - seconds) < 1]
    return f"{units[0]} since 1970" if units else None
