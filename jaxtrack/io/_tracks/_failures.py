"""Attempts that gave no fix, however the maker says so."""

import re
from collections.abc import Collection, Iterable

import numpy as np

from ...data import count, seconds, warn
from .. import _tables
from .._tables import Column, Sheet, key, words

NO_FIX = re.compile(
    r"(no|not|un|without|lost)(gps|gnss|valid)?(fix(ed)?|gps|gnss|sats?|satellites?|position|"
    r"location|signal|lock|solution)|(gps|fix)(failed|failure|timeout|invalid)|unresolvedqfp|"
    r"(failed|invalid|bad)(fix|gps|position)|(notenough|toofew|insufficient)sat\w*|time(d)?out|0d"
)
FAILED = re.compile(r"fail(ed|ure)?|invalid|void|error|unsuccessful|nodata")
_OF_THE_FIX = re.compile(
    r"(gps|gnss|eobs)?(fix|nav|navigation|position|location|typeoffix)?"
    r"(status|attempt|type|mode|quality|result|success|valid|validity)?(raw)?"
)
_OF_ANYTHING = ("status", "result", "mode", "type", "quality", "success", "attempt", "raw")
_REMARKS = ("info", "note", "notes", "comment", "comments", "remark", "remarks", "message", "2d3d")
_SENSOR_COLUMNS = ("sensortype", "datatype", "recordtype")


def status_columns(sheet: Sheet, taken: Collection[int]) -> list[int]:
    """The columns that could say whether an attempt failed."""
    return [
        index
        for index, name in enumerate(map(key, sheet.names))
        if index not in taken
        and name
        and (_OF_THE_FIX.fullmatch(name) or name in (*_REMARKS, *_SENSOR_COLUMNS))
    ]


def failed_rows(statuses: Iterable[Column], position: np.ndarray, *, named: bool) -> np.ndarray:
    """Which rows some status marks as no fix. `named` says that the user chose the column."""
    failed = np.zeros(len(position), bool)
    for column in statuses:
        codes, values = _tables.labels(column)
        name, spelled = key(column.name), [key(re.sub(r"\.0$", "", value)) for value in values]
        failed |= np.array([bool(NO_FIX.fullmatch(value)) for value in spelled], bool)[codes]
        if name in (*_REMARKS, *_SENSOR_COLUMNS) and not named:
            continue
        signs = _signs_of_failure("valid" if named else name, set(spelled) - {""}, len(codes))
        marked = np.array([v in signs or bool(FAILED.fullmatch(v)) for v in spelled], bool)[codes]
        if named or name not in _OF_ANYTHING or _have_no_new_position(marked, position):
            failed |= marked
        else:  # a nest can fail too
            warn(
                f"{column.source}: {column.name!r} is {values[codes[marked][0]]!r} in "
                f"{count(int(marked.sum()), 'row')}, which are kept; if those fixes failed, set "
                f"--column status={column.name!r}"
            )
    return failed


def _signs_of_failure(name: str, values: set[str], rows: int) -> set[str]:
    """The codes that mean failure in a column with this name and these values."""
    if name == "eobsstatus":  # only A says that the position is valid
        return set("bcd")
    signs = {"v"} if values <= {"a", "v"} else set()  # as in NMEA
    if re.search("fix|nav|valid|success", name):
        signs |= {"no", "n", "false", "f", "none"}
        # "Fix" may number the rows, and a logger that knows no types may write 0 in each.
        if values <= set("012345678") and 1 < len(values) < rows:
            signs.add("0")
    return signs


def _have_no_new_position(marked: np.ndarray, position: np.ndarray) -> bool:
    rows = np.flatnonzero(marked)
    stale = (position[rows] == position[rows - 1]).all(axis=1) | ~position[rows].any(axis=1)
    return 2 * np.sum(stale | np.isnan(position[rows, 0])) >= len(rows)


def were_attempts(blank: np.ndarray, time: np.ndarray, statuses: Iterable[Column]) -> np.ndarray:
    """Which of the `blank` rows, which have no position, are no reading of another sensor."""
    if not blank.any():
        return blank
    for column in statuses:
        codes, values = _tables.labels(column)
        if key(column.name) in _SENSOR_COLUMNS:
            locating = [bool(re.search("gps|gnss|argos|fastloc|fix|pos", key(v))) for v in values]
            blank = blank & np.array(locating, bool)[codes]
        elif {"attempt", "status"} & set(words(column.name)) and "fix" in key(column.name):
            blank = blank & np.array([bool(value) for value in values], bool)[codes]
    stamps = time[blank & ~np.isnan(time)][:10_000]
    # No receiver gives up and tries again within a second, but an accelerometer is that quick.
    if len(stamps) > 1 and np.median(np.abs(seconds(stamps[1:], stamps[:-1]))) <= 1:
        return np.zeros_like(blank)
    return blank
