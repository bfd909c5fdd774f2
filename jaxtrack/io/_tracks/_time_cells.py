"""What a column's first cells show about whether it holds times, and of which kind."""

import re

from ...data import InputError
from .._tables import LOCAL, Sheet, stated_zone, typical, words

_DATE = re.compile(r"\d[-/ ]\w+[-/ ,]+\d|\d\.\d+\.\d|\d{8}[T _]\d|[a-zA-Z]{3} \d+,? \d{4}")
TIME_OF_DAY = re.compile(r"\d\d?:\d\d")
NUMBER = re.compile(r"[-+]?\d*[.,]?\d+([eE][-+]?\d+)?")
_OWN_ZONE = re.compile(r"(?i):\d\d([.,]\d+)?\s*(z|utc|gmt|[-+]\d\d(:?\d\d)?)$")
_OF_THE_FIX = re.compile("(?i)fix|acq|gps|collect|record|position")
NO_DAY = r"^(1899-12-3[01]|1900-01-01)[T ]"
"""The date that spreadsheets give to a time of day that has none."""


def first_cell(sheet: Sheet, index: int) -> str:
    """The first that is of the column's usual form."""
    return typical([cell for cell in sheet.sample(index) if re.search(r"\d", cell)])


def has_time_of_day(cell: str) -> bool:
    """Whether a date goes on to a time other than midnight."""
    if NUMBER.fullmatch(cell):
        return len(cell) > 8 or re.search(r"[.,]0*[1-9]", cell) is not None
    return any(clock.strip("0:") for clock in TIME_OF_DAY.findall(cell[:80])[:1])


def states_its_zone(cell: str) -> bool:
    return _OWN_ZONE.search(cell) is not None


def lacks_date(cell: str) -> bool:
    return bool(re.match(NO_DAY, cell) or (TIME_OF_DAY.match(cell) and not _DATE.search(cell)))


def by_values(sheet: Sheet, *, universal: bool) -> list[int]:
    """The one column that holds dates with times, whatever it is called."""
    found = []
    for index, name in enumerate(sheet.names):
        cell = first_cell(sheet, index)
        written = _DATE.search(cell) and TIME_OF_DAY.search(cell)
        epoch = re.fullmatch(r"1\d{9}(\d{3}){0,3}(\.\d+)?", cell)
        if written or (epoch and {"time", "timestamp", "ts", "epoch", "tst"} & set(words(name))):
            found.append(index)
    marked = [i for i in found if stated_zone(sheet.names[i]) not in (None, LOCAL)]
    if universal:
        return marked if len(marked) == 1 else []
    return _of_the_fix(sheet, found, "time")


def halves_by_values(
    sheet: Sheet, times: list[int], dates: list[int], time_is_named: bool
) -> tuple[list[int], list[int]]:
    """The date that a time of day needs, or the reverse, if no name has shown it."""
    if times and (dates or not lacks_date(first_cell(sheet, times[0]))):
        return times, dates
    named_dates = dates
    cells = [first_cell(sheet, index) for index in range(len(sheet.names))]
    if not dates:
        days = [
            i for i, cell in enumerate(cells) if _DATE.search(cell) and not has_time_of_day(cell)
        ]
        zone = stated_zone(sheet.names[times[0]]) if times else None
        dates = _of_the_fix(
            sheet, [i for i in days if zone in (None, stated_zone(sheet.names[i]))], "date"
        )
    if dates and not times and not time_is_named:
        written = sheet.sample(dates[0])
        # A date that comes once needs no more, and a duration may look like a time of day.
        if len(set(written)) < max(len(written), 2) and not any(map(has_time_of_day, written)):
            times = _of_the_fix(
                sheet, [i for i, cell in enumerate(cells) if lacks_date(cell)], "time"
            )
    return times, dates if times else named_dates  # a lone date could be that of anything


def _of_the_fix(sheet: Sheet, found: list[int], role: str) -> list[int]:
    """One at most: by whether it is universal, and then by whether its name speaks of the fix."""
    found = [i for i in found if stated_zone(sheet.names[i]) not in (None, LOCAL)] or found
    found = [i for i in found if _OF_THE_FIX.search(sheet.names[i])] or found
    if len(found) > 1:
        both = " and ".join(repr(sheet.names[i]) for i in found[:2])
        raise InputError(
            f"{sheet.source}: {both} both hold {role}s; name one with --column {role}=NAME"
        )
    return found
