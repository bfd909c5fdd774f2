"""When each deployment in a table of individuals starts and ends."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...data import DAY, has_calendar, warn
from .. import _tables
from .._options import ReadOptions
from .._tables import Column, Sheet, key, without_zone
from ._window import TICK, Window

_CLOCK = "date|day|time|datetime|timestamp|dateandtime"
_DATE = re.compile(r"^\d{4}-\d\d-\d\d|^\d\d?[-/.]\w{1,3}[-/.]\d{2,4}")
_DEATH = "death|mortality|died"
_STILL_ON = re.compile(
    r"(?i)on-?going|active|alive|current|present|open|(still )?(on|deployed)"
    r"|-9999|9999-\d\d-\d\d.*|\d\d[-/.]\d\d[-/.]9999.*"
)
_EVENTS = {  # for each end of a deployment, the surest names first
    "start": "deployon (deployment|deploy|track|tracking)start deployment|deployed|deploy "
    "released? start|begin|from|on attach(ed|ment)?|fitted|tagg(ed|ing)|collared captured?",
    "end": "deployoff (deployment|deploy|track|tracking)(end|stop) retriev(al|ed?) "
    f"recover(y|ed)|recaptured?|remov(al|ed)|dropoff end|stop|until|to|off {_DEATH}",
}


def deployments(
    sheet: Sheet, columns: Mapping[int, Column], options: ReadOptions
) -> tuple[list[Window], list[int]]:
    """Each row's deployment, and the columns that gave them. The `columns` are text."""
    if {"deployondate", "deployontimestamp"} & set(map(key, sheet.names)):
        options = replace(options, timezone=None)  # Movebank's reference data is in UTC
    ends = {i: _without_open_ends(column) for i, column in columns.items()}
    first = _clock_of(columns, _EVENTS["start"])
    last, death = _clock_of(ends, _EVENTS["end"]), _clock_of(ends, _DEATH)
    unused = [
        name for i, name in enumerate(sheet.names) if _DATE.search(_tables.typical(sheet.sample(i)))
    ]
    if unused and not (first or last):
        warn(
            f"{sheet.source}: no track is trimmed; if {unused[0]!r} is when a deployment starts or "
            "ends, name it start or end"
        )
    # One column's dates may show which of day and month comes first in the other's.
    cells = [c for i in (*first[:1], *last[:1], *death[:1]) for c in ends[i].values.to_pylist()]
    dates = [re.sub(r"[T ]\d\d?:.*", "", cell) for cell in cells if cell]
    start = _instants([columns[i] for i in first], options, dates, is_end=False)
    end: dict[int, np.datetime64] = {}
    for clock in (last,) if death == last else (last, death):  # a tag may outlast its animal
        for row, time in _instants([ends[i] for i in clock], options, dates, is_end=True).items():
            if row in start and time < start[row]:
                columns[clock[0]].fail(row, "is before the start of its deployment")
            end[row] = min(time, end.get(row, time))
    rows = len(next(iter(columns.values())))
    return [Window(start.get(row), end.get(row)) for row in range(rows)], [*first, *last]


def _without_open_ends(column: Column) -> Column:
    """With a blank for each way of saying that the tag is still on, such as 9999-12-31."""
    cells = ["" if _STILL_ON.fullmatch(cell) else cell for cell in column.values.to_pylist()]
    return replace(column, values=pa.chunked_array([cells]))


def _clock_of(columns: Mapping[int, Column], events: str) -> list[int]:
    """The column of an event's date, and then any column of its time of day."""
    for event in events.split():
        form = re.compile(rf"({_CLOCK})?(of)?({event})(at|on)?({_CLOCK})?")
        cells = {
            index: _tables.typical([c for c in column.values.to_pylist() if re.search(r"\d", c)])
            for index, column in columns.items()
            if form.fullmatch(without_zone(column.name))
        }
        of_day = [
            i for i, cell in cells.items() if re.fullmatch(r"(?i)\d\d?:\d\d[\d:.\s]*([ap]m)?", cell)
        ]
        dated = [
            i
            for i, cell in cells.items()
            if i not in of_day
            and re.search(r"\d[-/. ]\w+[-/., ]+\d|\d, \d{4}|^\d{5,}(\.\d+)?$", cell)
        ]
        if dated:
            return [dated[0], *of_day[:1]]
    return []


def _instants(
    columns: Sequence[Column], options: ReadOptions, dates: list[str], *, is_end: bool
) -> dict[int, np.datetime64]:
    """By row. A deployment that ends on a date, at no stated time, lasts to the end of that day."""
    if not columns:
        return {}
    worded = _tables.matches(columns[0].values, r"^\D+$")
    if worded.any():
        columns[0].fail(int(np.argmax(worded)), "is not a date; leave it blank if none is known")
    column, of_day = _tables.as_dates(columns[0]), columns[1:]
    whole_day = np.zeros(len(column), bool)
    if of_day:
        clock = _tables.blanked(of_day[0].values)
        whole_day = clock.is_null().to_numpy()
        both = pc.binary_join_element_wise(
            _tables.date_texts(column), clock.fill_null("00:00"), " "
        )
        column = replace(column, values=both, name=f"{column.name} + {of_day[0].name}")
    wall, offset = _tables.stamps(column, None, options, lambda: dates)
    if not has_calendar(wall):
        column.fail(int(np.argmax(np.isfinite(wall))), "is not a date")
    if not of_day:
        midnight = wall == wall.astype("datetime64[D]")
        # A spreadsheet adds midnight to every date, but Movebank's times have milliseconds.
        text = _tables.trimmed(column.values)
        bare = ~_tables.matches(text, ":")
        added = (midnight | np.isnat(wall)).all() and not _tables.matches(
            text, r":\d\d\.000$"
        ).any()
        whole_day = midnight & (bare | added)
    whole_day &= is_end
    wall = wall + DAY * whole_day
    unstated = np.broadcast_to(np.isnan(offset), wall.shape)
    local = replace(
        column, values=pa.chunked_array([np.where(unstated, wall, np.datetime64("NaT"))])
    )
    stated = wall - np.nan_to_num(offset).astype("timedelta64[s]")
    time = np.where(unstated, _tables.times(local, None, options), stated) - TICK * whole_day
    return {row: instant for row, instant in enumerate(time) if not np.isnat(instant)}
