"""Sites whose level has changed several-fold and stayed there, as after building works.

Drift cannot follow so large a step, and heavy tails would take every day since for an odd one.
"""

from collections.abc import Sequence

import numpy as np

from ._averages import mean_of, median_of
from ._sites import listing

_LEAST_STEP, _FEWEST_ROWS, _FEWEST_PEERS = np.log(3), 7, 5
_LEAST_SHARP, _SHARPNESS = np.log(1.25), 6  # standard deviations, which no drift gives in a row
_LEAST_COUNT = 30  # in a row
_SHARE = 0.85  # of the rows since, which must lie nearer the new level


def find_breaks(counts: np.ndarray, kinds: np.ndarray, *, sharp: bool = False) -> np.ndarray:
    """(N,) the row of (T, N, K) counts at which each site's present level began, or zero.

    With `sharp`, a smaller step counts too if it stands far out of the site's own scatter.
    """
    usual = np.stack([mean_of(counts[kinds == kind], 0) for kind in (0, 1)])[kinds]
    seen = np.isfinite(counts + usual)
    actual, due = (np.sum(each, axis=2, where=seen) for each in (counts, usual))
    logs = np.log((actual + 0.02 * due + 1) / (1.02 * due + 1))
    logs[(due < _LEAST_COUNT) | (due < np.nansum(usual, axis=2) / 2)] = np.nan
    sharp &= logs.shape[1] > 2
    if sharp or logs.shape[1] >= _FEWEST_PEERS:  # what all sites share is left to the factors
        logs -= median_of(logs.T)[:, None]
    return np.array(
        [_break_in(column, _LEAST_SHARP if sharp else _LEAST_STEP) for column in logs.T]
    )


def _break_in(logs: np.ndarray, least: float) -> int:
    """The best single step, if it is large and has lasted; or a further one that came after it."""
    rows = np.flatnonzero(np.isfinite(logs))
    known, splits = logs[rows], range(_FEWEST_ROWS, len(rows) - _FEWEST_ROWS + 1)
    if not splits or np.ptp(known) < least:
        return 0

    def misfit(split: int) -> float:
        return sum(np.abs(part - np.median(part)).sum() for part in np.split(known, [split]))

    # All splits are scored at once, and `misfit` settles those that tie within rounding.
    early = np.arange(len(known))[:, None] < np.array(splits)
    parts = (np.where(side, known[:, None], np.nan) for side in (early, ~early))
    misfits = sum(np.nansum(np.abs(part - median_of(part)), axis=0) for part in parts)
    split = min(np.array(splits)[misfits <= np.min(misfits) + 1e-9], key=misfit)
    first, since = int(rows[split]), known[split:]
    if later := _break_in(logs[first:], least):
        return first + later
    before, after = np.median(known[:split]), np.median(since)
    nearer = np.abs(since - after) < np.abs(since - before)
    lasting = nearer.mean() >= _SHARE and nearer[-3:].all()
    sd = np.sqrt(np.pi / 2) * misfit(split) / len(known)
    large = abs(after - before) > np.clip(_SHARPNESS * sd, least, _LEAST_STEP)
    return first if lasting and large else 0


def break_note(sites: Sequence[str], dates: np.ndarray, breaks: np.ndarray) -> str:
    since = [f"{name} (from {date})" for name, date in zip(sites, dates, strict=True)]
    return (
        "a level that rose or fell abruptly is taken to last, and earlier counts were left "
        f"out: {listing(since, np.flatnonzero(breaks))}"
    )
