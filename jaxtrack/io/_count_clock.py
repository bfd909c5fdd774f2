"""The wall clock of a table of counts: one column, a date with an hour, or a calendar's parts."""

import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ..data import has_calendar, warn, zone
from . import _tables
from ._options import ReadOptions
from ._tables import Column, Sheet, Stamps, key, stated_zone, typical
from ._tracks import PART_SPELLINGS, TIME_SPELLINGS, calendar

SPELLINGS = {
    "time": TIME_SPELLINGS["time"] + " ds",
    "date": TIME_SPELLINGS["date"] + " sensingdate countdate",
    "hour": "hour hr hourofday hourday",
}
_CALENDAR = ("year", "month", "day")
_ABOUT_TIME = re.compile(
    r"year|yr|month|day|mdate|dayof(the)?(week|month|year)|doy|dow|weekday|week(number|no)?|quarter|"
    r"hour|hr|hourofday|hourday|time|date|datetime|(is)?(weekend|holiday)"
)
_WRITTEN = re.compile(r"\d{4}-\d\d-\d\d.*|\d\d?[-/.]\w+[-/.]\d{2,4}.*")
_MONTH = r"^\s*([12]\d{3})-(0[1-9]|1[0-2])\s*$"
_HOUR = re.compile(
    r"(?i)(\d\d?)(?:[:h](\d\d)(?::00)?|h)?\s*(?:([ap])\.?m\.?)?(\s*(-|–|to)\s*\d.*)?"
)


def clock_roles(sheet: Sheet, roles: dict[str, int], named: Mapping[str, str]) -> dict[str, int]:
    """Of the `roles` that names showed, those that say when, or else the column that holds dates."""
    clock = {role: index for role, index in roles.items() if role in SPELLINGS}
    cells = {role: typical(sheet.sample(index)) for role, index in clock.items()}
    if "date" in clock and re.fullmatch(r"\d\d?|[^\d]+", cells["date"]) and "date" not in named:
        del clock["date"]  # the day of the month, or of the week
    parts = sheet.find({role: PART_SPELLINGS[role] for role in _CALENDAR}, {})
    if "time" in clock and not _HOUR.fullmatch(cells["time"]):
        if "date" in clock and not _WRITTEN.fullmatch(cells["time"]):
            return {"date": clock["date"], "time": clock["time"]}
        clock["date"] = clock.pop("time")
    elif "date" not in clock and len(parts) == len(_CALENDAR):
        clock |= parts
    elif "date" not in clock:
        sheet.require_header()
        firsts = [typical(sheet.sample(i)) for i in range(len(sheet.names))]
        dated = [
            i for i, cell in enumerate(firsts) if _WRITTEN.fullmatch(cell) or re.match(_MONTH, cell)
        ]
        if len(dated) == 1:
            clock["date"] = dated[0]
        elif "time" in clock:
            return {"date": clock["time"]}
        else:
            sheet.lacks("time", "time")
    if "time" in clock:
        clock["hour"] = clock.pop("time")
    dates = sheet.sample(clock["date"]) if "date" in clock else []
    if any(re.search(r"[T ](?!0?0:00)\d\d?:\d\d", cell) for cell in dates):
        clock.pop("hour", None)  # it only repeats what the date says
    return clock


def is_about_time(name: str) -> bool:
    """Whether a column's name is that of a part of the calendar, and so of no site."""
    return _ABOUT_TIME.fullmatch(key(name)) is not None


def wall_clock(
    columns: Mapping[str, Column], options: ReadOptions
) -> tuple[np.ndarray, str | None]:
    """Each row's time on the local clock, and that clock's zone if it is known.

    People keep to the local clock, so stamps with an offset are moved onto it if it is named.
    """
    wall, offset = _stamps(columns, options)
    if not has_calendar(wall):
        return wall, None
    options = replace(options, timezone=options.timezone or options.file_timezone)
    if options.timezone and "UTC" in (stated_zone(column.name) for column in columns.values()):
        offset = np.nan_to_num(offset)
    offset = np.broadcast_to(offset, wall.shape)
    if options.file_timezone not in (None, options.timezone):
        bare = pa.array(np.where(np.isnan(offset), wall, np.datetime64("NaT")), from_pandas=True)
        clock = replace(next(iter(columns.values())), values=pa.chunked_array([bare]))
        own = (wall - _tables.times(clock, None, options)) / np.timedelta64(1, "s")
        offset = np.where(np.isnan(offset), own, offset)
    stated = np.isfinite(offset) & ~np.isnat(wall)
    if options.timezone is None:
        return wall, "UTC" if stated.any() and not offset[stated].any() else None
    utc = pd.DatetimeIndex(wall - np.nan_to_num(offset).astype("timedelta64[s]"), tz="UTC")
    local = utc.tz_convert(zone(options.timezone)).tz_localize(None).to_numpy()
    return np.where(stated, local, wall), options.timezone


def _stamps(columns: Mapping[str, Column], options: ReadOptions) -> Stamps:
    date = calendar(columns) if "year" in columns else columns["date"]
    if not (options.time_unit or options.date_format):
        if pa.types.is_string(date.values.type) or pa.types.is_large_string(date.values.type):
            date = replace(
                date, values=pc.replace_substring_regex(date.values, _MONTH, r"\1-\2-01")
            )
        date = _tables.as_dates(date)
    if "time" in columns:
        return _tables.stamps(columns["time"], date, options)
    if "hour" not in columns:
        return _tables.stamps(date, None, options)
    if "%H" in (options.date_format or ""):  # which is then of the two together
        return _tables.stamps(columns["hour"], date, options)
    days, offset = _tables.stamps(date, None, options)
    if not has_calendar(days):
        return Stamps(days, offset)
    hours = _in_the_day(columns["hour"], days, _hours(columns["hour"]))
    return Stamps(days + np.round(3600 * hours).astype("timedelta64[s]"), offset)


def _hours(column: Column) -> np.ndarray:
    """From 6, 06:00, 6 am or 6:00-6:59."""

    def hour(cell: str) -> float | None:
        if not (parts := _HOUR.fullmatch(cell[:40])) or int(parts[2] or 0) > 59:
            return None
        whole = int(parts[1])
        if parts[3]:
            whole = whole % 12 + 12 * (parts[3].lower() == "p")
        return whole + int(parts[2] or 0) / 60

    text = pc.replace_substring_regex(_tables.trimmed(column.values), r"\.0+$", "")
    hours = _tables.numbers(replace(column, values=text), other=hour)
    column.refuse((hours < 0) | (hours > 24), "is not an hour of the day")
    return hours


def _in_the_day(column: Column, days: np.ndarray, hours: np.ndarray) -> np.ndarray:
    """Hours since the date's midnight, where days run from 1 to 24, or from morning to morning."""
    about = f"{column.source}: the hours in {column.name!r} run from"
    distinct = np.unique(hours[np.isfinite(hours)])
    if len(distinct) < 2:
        return hours
    step = np.diff(distinct).min()
    if distinct[-1] == 24 and distinct[0] > 0:
        warn(f"{about} {distinct[0]:g} to 24, so each is taken as the end of its count")
        return hours - step
    same_day = days[1:] == days[:-1]
    past_midnight = same_day & np.isclose(np.diff(hours), step - 24)
    firsts = hours[np.r_[True, ~same_day]]
    start = np.nanmedian(firsts)
    if (
        2 * past_midnight.sum() < len(firsts)
        or not start > step
        or 2 * np.sum(firsts == start) < len(firsts)
    ):
        return hours
    warn(f"{about} {start:g} through midnight, so the earlier ones are taken as the next day's")
    return np.where(hours < start, hours + 24, hours)
