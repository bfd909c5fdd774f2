"""Which columns say when: the universal time if there is one, whole or in parts."""

import re
from collections.abc import Mapping

import numpy as np

from ...data import InputError
from .._options import ReadOptions
from .._tables import LOCAL, Sheet, key, stated_zone, without_zone
from ._places import TIME_SPELLINGS
from ._time_cells import (
    NUMBER,
    TIME_OF_DAY,
    by_values,
    first_cell,
    halves_by_values,
    has_time_of_day,
    lacks_date,
    states_its_zone,
)

PART_SPELLINGS = {
    "year": "year yr yyyy",
    "month": "month mon mo",
    "day": "day dd dayofmonth",
    "day_of_year": "dayofyear doy yday julianday jday julian",
    "hour": "hour hr hh hours",
    "minute": "minute min mi minutes",
    "second": "second sec ss seconds",
    "am_pm": "ampm meridiem",
}
_OF_DAY = {"hour", "minute", "second"}
CLOCK_SPELLINGS = TIME_SPELLINGS | PART_SPELLINGS


def find_clock(sheet: Sheet, named: Mapping[str, str], options: ReadOptions) -> dict[str, int]:
    """The columns of the roles in `CLOCK_SPELLINGS` that together give each row's time."""
    given = {role: name for role, name in named.items() if role in CLOCK_SPELLINGS}
    clock = _date_and_time(sheet, given, options)
    halves = _ranked(sheet, "am_pm", given)
    # Beside a whole time, such a column only repeats what that says.
    if (
        halves
        and len(clock) > 1
        and not any(re.search("(?i)[ap]m", first_cell(sheet, i)) for i in clock.values())
    ):
        clock["am_pm"] = halves[0]
    return clock


def _date_and_time(sheet: Sheet, given: Mapping[str, str], options: ReadOptions) -> dict[str, int]:
    parts = _parts(sheet, given)
    calendar = {role: parts[role] for role in _calendar_roles(parts)}
    of_day = {role: parts[role] for role in PART_SPELLINGS if role in parts.keys() & _OF_DAY}
    if "hour" not in of_day:
        of_day = {}
    dates = [i for i in _ranked(sheet, "date", given) if i not in calendar.values()]
    times = _ranked(sheet, "time", given)
    if of_day and (calendar or dates) and "time" not in given:
        times = [i for i in times if i not in of_day.values() and not _is_duration(sheet, i)]

    if not given.keys() & {"time", "date"} and not calendar:
        best = times or dates
        if not best or stated_zone(sheet.names[best[0]]) == LOCAL:
            times = by_values(sheet, universal=bool(best)) or times
    if not calendar and not of_day and "date" not in given:
        times, dates = halves_by_values(sheet, times, dates, "time" in given)
    if times:
        return _with_date(sheet, times, dates, calendar, given, options)
    if dates and not (calendar and of_day and not has_time_of_day(first_cell(sheet, dates[0]))):
        date = _only_best(sheet, dates, "date")
        if of_day and not any(map(has_time_of_day, sheet.sample(date))):
            return {"date": date, **of_day}
        return {"time": date}
    if not calendar:
        sheet.lacks("time", "time")
    return calendar | of_day


def _parts(sheet: Sheet, given: Mapping[str, str]) -> dict[str, int]:
    """Columns such as year and hour. One called day that holds whole dates is no part."""
    found = {}
    for role in PART_SPELLINGS.keys() - {"am_pm"}:
        for index in _ranked(sheet, role, given):
            cell = first_cell(sheet, index)
            if role in given or re.fullmatch(r"\d{1,4}([.,]\d+)?", cell) or role == "month":
                found[role] = index
                break
    return found


def _is_duration(sheet: Sheet, index: int) -> bool:
    """Small numbers that go up and down, as the seconds spent on each fix do."""
    cells = sheet.sample(index)
    if not all(re.fullmatch(r"\d{1,4}(\.\d+)?", cell) for cell in cells):
        return False
    return bool(np.sum(np.diff(np.array(cells, float)) > 0) < 0.8 * (len(cells) - 1))


def _calendar_roles(parts: Mapping[str, int]) -> tuple[str, ...]:
    choices = (("year", "month", "day"), ("year", "day_of_year"))
    return next((roles for roles in choices if parts.keys() >= set(roles)), ())


def _ranked(sheet: Sheet, role: str, given: Mapping[str, str]) -> list[int]:
    """The columns that could take a role, the best first."""
    if role in given:
        return [sheet.index(given[role])] if given[role] else []
    taken = {sheet.index(name) for name in given.values() if name}
    ranks = {i: _rank(sheet, i, role) for i in range(len(sheet.names)) if i not in taken}
    return sorted((i for i, rank in ranks.items() if rank), key=lambda i: ranks[i])


def _rank(sheet: Sheet, index: int, role: str) -> tuple[int, ...]:
    """Filled before empty, local last, and then by spelling. Empty if it has no such spelling."""
    name, spellings = sheet.names[index], CLOCK_SPELLINGS[role].split()
    for inexact, spelled in enumerate((key(name), without_zone(name))):
        if spelled in spellings:
            empty, local = not first_cell(sheet, index), stated_zone(name) == LOCAL
            return empty, local, inexact, spellings.index(spelled), stated_zone(name) is None
    return ()


def _only_best(sheet: Sheet, ranked: list[int], role: str) -> int:
    tied = [i for i in ranked if _rank(sheet, i, role) == _rank(sheet, ranked[0], role)]
    return sheet.only(tied, f"; name one with --column {role}=NAME")


def _with_date(
    sheet: Sheet,
    times: list[int],
    dates: list[int],
    calendar: dict[str, int],
    given: Mapping[str, str],
    options: ReadOptions,
) -> dict[str, int]:
    """The best of `times`, with the date that is on the same clock if it needs one."""

    def date_for(time: int) -> dict[str, int] | None:
        zone = stated_zone(sheet.names[time])
        same = [i for i in dates if stated_zone(sheet.names[i]) == zone or "date" in given]
        if same:
            return {"date": _only_best(sheet, same, "date")}
        # A date that states no zone belongs to the time that states none, if there is one.
        if zone and any(stated_zone(sheet.names[i]) is None for i in times):
            return None
        unopposed = [i for i in dates if None in (zone, stated_zone(sheet.names[i]))]
        return {"date": unopposed[0]} if unopposed else calendar or None

    time = _only_best(sheet, times, "time")
    if (universal := _universal_rival(sheet, time, times)) is not None:
        if not lacks_date(first_cell(sheet, universal)) or date_for(universal):
            time = universal
        elif not (options.timezone or options.file_timezone):
            raise InputError(
                f"{sheet.source}: {sheet.names[time]!r} differs from {sheet.names[universal]!r}, "
                "which has no date, so it is local time; name its zone with --timezone"
            )
    cell = first_cell(sheet, time)
    if lacks_date(cell):
        if date := date_for(time):
            return {"time": time, **date}
        if dated := [i for i in times if i != time and date_for(i)]:
            return {"time": dated[0], **(date_for(dated[0]) or {})}
    elif NUMBER.fullmatch(cell) and not re.search(r"^\d{9}", cell) and (date := date_for(time)):
        # A small number beside a date can only be a time of day.
        spellings = {key(sheet.names[i]) for i in date.values()}
        if spellings & set(TIME_SPELLINGS["date"].split()) and "date" not in key(sheet.names[time]):
            return {"time": time, **date}
    return {"time": time}


def _universal_rival(sheet: Sheet, time: int, times: list[int]) -> int | None:
    """A column marked as universal whose clock reads otherwise, which shows `time` to be local."""
    cell = first_cell(sheet, time)
    clock = TIME_OF_DAY.search(cell)
    if stated_zone(sheet.names[time]) or states_its_zone(cell) or not clock:
        return None
    for index in times:
        other = first_cell(sheet, index)
        marked = stated_zone(sheet.names[index]) not in (None, LOCAL)
        theirs = TIME_OF_DAY.search(other)
        if marked and theirs and theirs[0].zfill(5) != clock[0].zfill(5):
            return index
    return None
