"""Counts that say nothing of the usual rate: wild ones, a dead sensor's zeros, and idle rows."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import bdtrc, betaln

from ...data import Counts, count
from .._averages import median_of
from .._breaks import find_breaks
from .._sites import listing
from ._design import YEAR, Design

_WILD = 10  # times what the slot reaches once in fifty rows; the noise's tail covers less than that
_LEAST_LOST, _SHORTEST_RUN, _CLOSED_AFTER = 30, 3, 21  # the count that was due; hours; days
_FEWEST_PEERS = 5  # with fewer sites, a large epidemic cannot be told from a break
_UNFINISHED = 0.7  # of what was due; to leave out a step that was merely quiet costs little
_RARE, _HOLIDAY = 0.01, 7


class Screened(NamedTuple):
    """Attributes:
    values: (T, N, K) NaN where a count was wild, dead or idle.
    idle: (T, N) rows in which an intermittent site counted nothing.
    closed: (N,).
    """

    values: np.ndarray
    idle: np.ndarray
    closed: np.ndarray
    notes: list[str]


def screen(counts: Counts, plan: Design, window: int) -> Screened:
    """`plan` has the rows of the counts. The notes tell of the last `window` rows, and of wild counts."""
    values, special = counts.values.copy(), plan.spread[:, 1] > 0
    wild = _wild(values, special, counts.period)
    notes = [_wild_note(counts, wild)] if len(wild) else []
    values[tuple(wild.T)] = np.nan

    rows, sites, _ = values.shape
    idle, dead, closed = (
        np.zeros((rows, sites), bool),
        np.zeros((rows, sites), bool),
        np.zeros(sites, bool),
    )
    for site in np.flatnonzero((values == 0).any(axis=(0, 2))):
        series = values[:, site]
        totals = np.where(np.isfinite(series).any(axis=1), np.nansum(series, axis=1), np.nan)
        idle[:, site] = _idle(totals, plan.holiday)
        series[idle[:, site]] = np.nan
        lost, closed[site] = _outages(
            series, totals, np.maximum(plan.weekday, 0), special, counts.period
        )
        series[lost], dead[:, site] = np.nan, lost.any(axis=1)

    dates, unit, dead = counts.dates()[-window:], counts.unit, dead[-window:]
    spans = [
        f"{name} (in {count(int(lost.sum()), unit)} from {dates[lost.argmax()]})"
        for name, lost in zip(counts.sites, dead.T, strict=True)
    ]
    kinds = {
        "runs of zeros look like a dead sensor, and were taken as missing": (
            spans,
            dead.any(axis=0) & ~closed,
        ),
        "zeros for the last three weeks or more, from a closed site or a dead sensor, are forecast to go on": (
            spans,
            closed,
        ),
        f"whole {unit}s of nothing recur, and are forecast to recur as often": (
            counts.sites,
            idle[-window:].any(axis=0) & ~closed,
        ),
    }
    notes += [
        f"{text}: {listing(names, np.flatnonzero(which))}"
        for text, (names, which) in kinds.items()
        if which.any()
    ]
    return Screened(values, idle, closed, notes)


def _wild(values: np.ndarray, special: np.ndarray, period: int) -> np.ndarray:
    """(n, 3) lone counts far above their slot's others, which no other site or year bears out."""
    rows, sites, slots = values.shape
    known = np.nan_to_num(values)
    rank = max(rows - 1 - max(2, rows // 50), 0)
    high = np.partition(known, rank, axis=0)[rank] + 2
    found = []
    for row, site, slot in np.argwhere((known > _WILD * high) & ~special[:, None, None]):
        value, step, series = known[row, site, slot], row * slots + slot, known[:, site].ravel()
        alone = np.sum(series[max(step - 1, 0) : step + 2] > value / _WILD) == 1
        shared = sites > 2 and np.median(known[row, :, slot] / high[:, slot]) > 2
        years = np.abs(np.arange(rows) - row) * period / YEAR
        anniversary = (years > 0.5) & (np.abs(years - np.rint(years)) * YEAR <= max(7, period / 2))
        if alone and not shared and not (known[anniversary, site, slot] > value / 3).any():
            found.append((row, site, slot))
    return np.array(found, int).reshape(-1, 3)


def _wild_note(counts: Counts, wild: np.ndarray) -> str:
    def named(row: int, site: int, slot: int) -> str:
        time = pd.Timestamp(counts.dates()[row] + counts.slots[slot])
        when = f"{time:%Y-%m-%d %H:%M}" if len(counts.slots) > 1 else f"{time:%Y-%m-%d}"
        return f"{counts.values[row, site, slot]:,.12g} at {counts.sites[site]} on {when}"

    latest = [named(*cell) for cell in wild[::-1][:20]]
    return f"wild counts were left out: {listing(latest, np.arange(len(wild)))}"


def _runs(zero: np.ndarray, positive: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each step's run of zeros, which a gap does not end, and each run's length."""
    run = np.cumsum(positive)
    return run, np.bincount(run, zero)


def _idle(totals: np.ndarray, holiday: np.ndarray) -> np.ndarray:
    """Zeros that come too often for the size of the other counts, and in runs that chance explains."""
    zero, positive = totals == 0, totals > 0
    if positive.sum() < 2 or not zero.any():
        return zero & False
    size = pd.Series(totals[positive]).rolling(9, min_periods=1, center=True).median().to_numpy()
    run, lengths = _runs(zero, positive)
    size = size[np.maximum(run - 1, 0)]
    # The chance of a zero under a negative binomial of shape 5, given the size of what is not zero.
    chance = (1 + (size + np.expm1(-size) / size) / 5) ** -5
    # An outage is one run however long it lasts, so it hardly adds to this share.
    share = min(np.count_nonzero(lengths) / positive.sum(), 1)
    share = min(
        share,
        np.sum(lengths[lengths < lengths.max()])
        / (np.sum(lengths[lengths < lengths.max()]) + positive.sum())
        + 0.1,
    )
    usual = len(totals) * share ** lengths[run] > _RARE
    judged = (chance < 0.2) & (positive | (zero & usual))
    ordinary = judged & ~holiday
    number, zeros = ordinary.sum(), (ordinary & zero).sum()
    if (
        zeros < max(3, 0.04 * number)
        or bdtrc(zeros - 1, number, chance[ordinary].mean()) > _RARE / 10
    ):
        return zero & False
    return zero & judged


def _outages(
    counts: np.ndarray, totals: np.ndarray, weekday: np.ndarray, special: np.ndarray, period: int
) -> tuple[np.ndarray, bool]:
    """(T, K) the zeros of a dead sensor, and whether the last of them has lasted for weeks."""
    (rows, slots), series = counts.shape, counts.ravel()
    zero = series == 0
    run, lengths = _runs(zero, series > 0)
    long = lengths >= max(_SHORTEST_RUN * slots / 24, 2)
    if not long.any():
        return np.zeros(counts.shape, bool), False
    # One long outage must not make zeros look usual.
    rest = np.where(
        zero & (lengths[run] > 7 * slots) & (lengths[run] * period > _CLOSED_AFTER * slots / 3),
        np.nan,
        series,
    ).reshape(rows, slots)
    usual = np.zeros((7, slots))
    for day in np.unique(weekday):
        if len(like := rest[weekday == day]):
            usual[day] = np.nan_to_num(median_of(like))
    due = usual[weekday].ravel()
    # Counts that dwindled to nothing, as a disease does in summer, have not been cut off.
    had, owed = (np.r_[0, np.cumsum(a)] for a in (np.nan_to_num(series), due * np.isfinite(series)))
    first = np.searchsorted(run, np.arange(len(lengths)))
    end = np.r_[first[1:], len(series)]
    sides = (
        (np.maximum(first + 1 - slots, 0), first + 1),
        (end, np.minimum(end + slots, len(series))),
    )
    before, after = ((had[b] - had[a] + 1e-9) / (owed[b] - owed[a] + 1e-9) for a, b in sides)
    level = np.minimum(np.minimum(np.r_[1, before[1:]], after), 1)
    suspect = long & (
        level * np.bincount(run, zero * due * ~special.repeat(slots), len(lengths)) >= _LEAST_LOST
    )
    # Nor has a site that is shut at this time every year.
    year = round(YEAR / period)
    if rows > 2 * year:
        shut = (
            np.r_[np.zeros(year, bool), totals[:-year] == 0]
            | np.r_[totals[year:] == 0, np.zeros(year, bool)]
        )
        reopened = np.r_[
            np.zeros(year, bool), np.maximum.accumulate((totals > 0)[::-1])[::-1][:-year]
        ] | (np.arange(rows) < year)
        yearly = (
            np.bincount(run, zero * (shut & reopened).repeat(slots), len(lengths)) > 0.7 * lengths
        )
        suspect &= ~(yearly & (lengths * period < 0.8 * YEAR * slots))
    closed = bool(suspect[-1] and lengths[-1] * period >= _CLOSED_AFTER * slots)
    return (zero & suspect[run]).reshape(rows, slots), closed


def without_unfinished(counts: Counts) -> tuple[Counts, list[str]]:
    """A live export ends in a step that has only begun, and so is far too low at most sites."""
    seen = np.flatnonzero(np.isfinite(counts.values[-1]).any(axis=0))
    if len(counts.values) < 8 or not len(seen) or not 0 < seen[-1] < len(counts.slots) - 1:
        return counts, []
    slot, today, usual = seen[-1], counts.values[-1], median_of(counts.values[-8::-7][:4])
    earlier = np.isfinite(today + usual)[:, :slot]
    had, owed = (np.sum(a[:, :slot], axis=1, where=earlier) + _LEAST_LOST for a in (today, usual))
    due = usual[:, slot] * had / owed
    known = np.isfinite(due + today[:, slot]) & (due > 0)
    if due[known].sum() < _LEAST_LOST or np.median(today[known, slot] / due[known]) > _UNFINISHED:
        return counts, []
    values = counts.values.copy()
    values[-1, :, slot] = np.nan
    time = pd.Timestamp(counts.dates()[-1] + counts.slots[slot])
    note = f"the last counts, from {time:%H:%M}, are so low that they look unfinished, and were left out"
    return replace(counts, values=values), [note]


def since_breaks(
    values: np.ndarray,
    counted: np.ndarray,
    relative: np.ndarray | float,
    off: np.ndarray,
    period: int,
) -> tuple[np.ndarray, np.ndarray]:
    """(W, N, K) screened `values` without the rows before each site's break, and (N,) its row.

    `counted` are as they were read, and `relative` is what the calendar multiplies them by.
    """
    if period > 1 and values.shape[1] < _FEWEST_PEERS:
        return values, np.zeros(values.shape[1], int)
    # A level that fell to almost nothing has runs of zeros too, but it counts a few each day.
    judged = np.where((counted > 0).any(axis=2, keepdims=True) & (counted == 0), 0, values)
    breaks = find_breaks(judged / relative, off.astype(int), sharp=period == 1)
    since = np.where(np.arange(len(values))[:, None, None] < breaks[:, None], np.nan, judged)
    return np.where(breaks[:, None] > 0, since, values), breaks


def idle_chances(
    idle: np.ndarray, counted: np.ndarray, past: Design, ahead: Design, recent: int
) -> np.ndarray:
    """(2, H, N) the parameters of each row's beta-distributed chance of being idle.

    `counted` marks the (T, N) rows that had a count. Weekdays differ as far as they are seen to.
    """
    parameters = np.zeros((2, len(ahead.x), idle.shape[1]))
    parameters[1] = 1
    late = (np.arange(len(idle)) >= len(idle) - recent) | past.holiday
    kind, coming = (np.where(p.holiday, _HOLIDAY, np.maximum(p.weekday, 0)) for p in (past, ahead))
    strengths = np.array([0.3, 3, 30, 1000])[:, None]
    for site in np.flatnonzero(idle[-recent:].any(axis=0)):
        yes, no = (np.bincount(kind, a[:, site] & late, _HOLIDAY + 1) for a in (idle, counted))
        mean = (yes.sum() + 0.5) / (yes.sum() + no.sum() + 1)
        a, b = strengths * mean, strengths * (1 - mean)
        best = np.argmax(np.sum(betaln(a + yes, b + no) - betaln(a, b), axis=1))
        table = np.stack([a[best] + yes, b[best] + no])
        table *= np.minimum((yes.sum() + no.sum() + 1) / table.sum(axis=0), 1)
        if not yes[_HOLIDAY] + no[_HOLIDAY] and ahead.holiday.any():
            table[:, _HOLIDAY] = table[:, ahead.weekday[ahead.holiday][0]]
        parameters[:, :, site] = table[:, coming]
    return parameters
