"""Calendar dates from text, settling the order of day and month over a whole column."""

import datetime
import re
from collections.abc import Callable, Sequence
from typing import NamedTuple, NoReturn

import numpy as np

_MONTHS = "january february march april may june july august september october november december"
_MONTH = {
    spelling: number
    for number, name in enumerate(_MONTHS.split(), 1)
    for spelling in (name, name[:3], name[:4])
}
_FILLER = re.compile(r"(mon|tues?|wed(nes)?|thu(rs?)?|fri|sat(ur)?|sun)(day)?|t|at|of|st|nd|rd|th")
EITHER_ORDER = "could be day/month or month/day; set --date-format to dmy or mdy"
_EPOCH = datetime.date(1970, 1, 1)
# What `datetime64[ns]` can hold, with a year to spare for offsets.
_YEARS = range(1679, 2261)


class Blame(NamedTuple):
    """How to name the rows of distinct texts: those under a mask, or one that nothing settles."""

    refuse: Callable[[np.ndarray, str], None]
    fail: Callable[[int, str], NoReturn]

    def through(self, codes: np.ndarray) -> "Blame":
        """For the distinct values to which these codes point."""
        return Blame(
            lambda bad, cause: self.refuse(np.r_[bad, False][codes], cause) if bad.any() else None,
            lambda distinct, cause: self.fail(int(np.argmax(codes == distinct)), cause),
        )


def _full_year(digits: str) -> int:
    year = int(digits)
    if len(digits) != 2:
        return year
    return year + (1900 if year >= 69 else 2000)


def _readings(text: str, order: str | None) -> dict[str, int]:
    """Days since 1970 under each order of the parts that gives a real date."""
    tokens = [
        t for t in re.findall(r"[^\W\d_]+|\d+", text[:80].lower()) if not _FILLER.fullmatch(t)
    ]
    if len(tokens) == 1 and len(digits := tokens[0]) == 8:
        cuts = (2, 4) if order in ("dmy", "mdy") else (4, 6)
        tokens = [digits[: cuts[0]], digits[cuts[0] : cuts[1]], digits[cuts[1] :]]
    if len(tokens) != 3:
        return {}
    named = [token in _MONTH for token in tokens]
    if len(tokens[0]) == 4 and not named[0]:
        orders = {"any": "ymd"}
    elif named[0]:
        orders = {"any": "mdy"}
    elif any(named):
        orders = {"any": "ymd" if order == "ymd" else "dmy"}
    else:
        orders = {name: name for name in ([order] if order else ["dmy", "mdy"])}
    readings = {}
    for name, places in orders.items():
        year, month, day = (tokens[places.index(part)] for part in "ymd")
        try:
            date = datetime.date(_full_year(year), _MONTH.get(month) or int(month), int(day))
        except (ValueError, OverflowError):
            continue
        if date.year in _YEARS:
            readings[name] = (date - _EPOCH).days
    return readings


def days(
    texts: Sequence[str],
    order: str | None,
    blame: Blame,
    context: Callable[[], Sequence[str]] = lambda: (),
) -> np.ndarray:
    """Days since 1970 for distinct date texts.

    `context` gives the dates elsewhere in the file, and is asked only if these are ambiguous.
    """
    readings = [_readings(text, order) for text in texts]
    possible = {order} if order else {"dmy", "mdy"}
    unread = np.array([not options for options in readings], bool)
    blame.refuse(unread, "is not a date that can be read; set --date-format")
    for i, options in enumerate(readings):
        if "any" not in options and not (possible := possible & options.keys()):
            blame.fail(i, "has its day and month the other way round from the dates before it")
    unclear = [i for i, options in enumerate(readings) if len(set(options.values())) > 1]
    if len(possible) > 1 and unclear:
        for text in context():
            if len(options := _readings(text, None)) == 1 and "any" not in options:
                possible &= options.keys()
        if len(possible) != 1:
            blame.fail(unclear[0], EITHER_ORDER)
    chosen = min(map(str, possible))
    return np.array([options.get("any", options.get(chosen)) for options in readings], np.int64)
