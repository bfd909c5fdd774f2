"""Attempts that gave no fix, however the maker says so."""

import re
from collections.abc import Collection, Iterable

import numpy as np

from ...data import count, seconds, warn
from .. import _tables
from .._tables import Column, Sheet, key, words

NO_FIX = re.compile(
    r"(no|not|un|without|lost)(gps|gnss|valid)?(fix(ed)?|gps|gnss|sats?|satellites?|position)|"
    r"(gps|fix)(failed|failure|timeout|invalid)|(failed|invalid|bad)(fix|gps|position)|"
    r"(notenough|toofew|insufficient)sat\w*|unresolvedqfp"
)
FAILED = re.compile(
    r"fail(ed|ure)?|invalid|void|error|unsuccessful|time(d)?out|no(data|signal|lock|solution|location)"
)
"""Words that speak of the fix only in a column that does."""
_OF_THE_FIX = re.compile(
    r"(is|has)?(gps|gnss|eobs)?(fix(ed)?|nav|navigation|position|location|typeoffix)?"
    r"(status|attempt|type|mode|quality|result|outcome|success|ok|valid|validity)?(raw)?"
)
_OF_ANYTHING = re.compile(
    r"(is|has)?(status|result|outcome|mode|type|quality|success|ok|attempt|raw)?"
)
_SATELLITES = re.compile(r"(gps)?(n|num|no)?(of)?sat(ellite)?s?(count|used)?")
_REMARKS = ("info", "note", "notes", "comment", "comments", "remark", "remarks", "message", "2d3d")
_SENSOR_COLUMNS = ("sensortype", "datatype", "recordtype")


def status_columns(sheet: Sheet, taken: Collection[int]) -> list[int]:
    """The columns that could say whether an attempt failed, by their names or their first cells."""

    def could(index: int, name: str) -> bool:
        if _OF_THE_FIX.fullmatch(name) or _SATELLITES.fullmatch(name):
            return bool(name)
        texts = (cell for cell in set(sheet.sample(index)) if cell[0].isalpha())
        return name in (*_REMARKS, *_SENSOR_COLUMNS) or any(NO_FIX.fullmatch(key(w)) for w in texts)

    return [i for i, name in enumerate(sheet.names) if i not in taken and could(i, key(name))]


def failed_rows(statuses: Iterable[Column], position: np.ndarray, *, named: bool) -> np.ndarray:
    """Which rows some status marks as no fix. `named` says that the user chose the column."""
    failed = np.zeros(len(position), bool)
    for column in statuses:
        codes, values = _tables.labels(column)
        name, spelled = key(column.name), [key(re.sub(r"\.0$", "", value)) for value in values]
        failed |= np.array([bool(NO_FIX.fullmatch(value)) for value in spelled], bool)[codes]
        if _SATELLITES.fullmatch(name):  # some loggers write 0 for unknown
            none = np.array([value == "0" for value in spelled], bool)[codes]
            failed |= none & (not none.all() and _have_no_new_position(none, position))
        if not (named or _OF_THE_FIX.fullmatch(name)):
            continue
        signs = _signs_of_failure("valid" if named else name, set(spelled) - {""}, len(codes))
        marked = np.array([v in signs or bool(FAILED.fullmatch(v)) for v in spelled], bool)[codes]
        if named or not _OF_ANYTHING.fullmatch(name) or _have_no_new_position(marked, position):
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
        signs |= {"no", "n", "nf", "0d", "false", "f", "none"}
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
