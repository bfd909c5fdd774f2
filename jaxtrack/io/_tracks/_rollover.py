"""GPS counts weeks in ten bits, so an old receiver's dates can jump by 1,024 weeks."""

import numpy as np

from ...data import count, has_calendar, label, warn
from ._hygiene import most_strays
from ._who import Who

_ERA = np.timedelta64(1024, "W").astype("timedelta64[ns]")


def undo_rollover(source: str, time: np.ndarray, who: Who, *, mend: bool) -> np.ndarray:
    """The times, with the part of a track that jumped put back, if the two parts then join."""
    if not has_calendar(time) or not len(time):
        return time
    ticks = time.view(np.int64)  # which are much quicker to search, and in which NaT is least
    earliest = np.fmin.reduce(time) if np.isnat(time[ticks.argmin()]) else time[ticks.argmin()]
    if not time[ticks.argmax()] - earliest > _ERA / 2:
        return time
    time, dated = time.copy(), np.flatnonzero(~np.isnat(time))
    order = dated[np.lexsort((time[dated], who.codes[dated]))]
    for rows in np.split(order, np.flatnonzero(np.diff(who.codes[order])) + 1):
        if len(rows) < 4:
            continue
        gaps = np.diff(time[rows])
        cut = int(np.argmax(gaps)) + 1
        early, late = rows[:cut], rows[cut:]
        spans = gaps.sum() - gaps[cut - 1]
        # The time between the parts once the early one is moved; negative if they would overlap.
        between = max(time[early[0]] + _ERA - time[late[-1]], gaps[cut - 1] - _ERA)
        if gaps[cut - 1] < _ERA / 2 or between > spans:
            continue
        if min(len(early), len(late)) <= most_strays(len(rows)):
            continue
        in_future = time[early[-1]] + _ERA > np.datetime64("now")
        wrong, shift, way = (late, -_ERA, "late") if in_future else (early, _ERA, "early")
        joins = np.timedelta64(0) < between <= 2 * np.delete(gaps, cut - 1).max()
        note = (
            f"{source}, track {who.ids[who.codes[rows[0]]]!r}: {count(len(wrong), 'row')} of "
            f"{len(rows):,}, from {label(time[wrong[0]])}, {'are' if joins else 'may be'} 1,024 "
            f"weeks {way}, as when a GPS receiver's count of weeks rolls over"
        )
        if joins and mend:
            time[wrong] += shift
            note += (
                f"; they now start at {label(time[wrong[0]])}, and --keep-strays would leave them"
            )
        warn(note)
    return time
