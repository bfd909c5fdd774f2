"""Holidays that nobody named, found from the shape of their days.

Rain makes a quiet day too, but only a day off loses its rush hours. So a few years of hourly counts
reveal a holiday that their daily totals cannot. A candidate is a date, the nth or last weekday of a
month, or a day near Easter. It is admitted by its Bayes factor.
"""

import numpy as np
from scipy import stats

from ...data import DAY, Counts
from ._design import KEYS, Calendar, Recurring, date_keys, describe
from ._recurring import PRIOR_ODDS

_LIKE_A_DAY_OFF = 0.9  # the share of a holiday's working days that are
_BY_CHANCE = 8 / 260  # and of all working days: about eight public holidays in a year
_DEGREES, _MOST_SITES, _DAYS_AHEAD = 4, 200, 3660


def unnamed_holidays(counts: Counts, calendar: Calendar) -> dict[str, np.ndarray]:
    """The dates of each, past and to come, by a name such as "first Monday of September"."""
    if len(counts.slots) == 1 or not calendar.seasonal or not calendar.weekend:
        return {}
    days = counts.dates()[0] + DAY * np.arange(len(counts.values) + _DAYS_AHEAD)
    keys, off = date_keys(days), calendar.off(counts.dates())
    odds = _odds_of_a_day_off(counts.values[:, :: -(-len(counts.sites) // _MOST_SITES)], off)
    gains = np.log((1 + _LIKE_A_DAY_OFF * (odds - 1)) / (1 + _BY_CHANCE * (odds - 1))) * ~off
    # A fixed date on a weekend may give a day in lieu: the next working day, or the nearest.
    rules = [keys] + [
        np.r_[keys, _in_lieu(keys[0], calendar.off(days), near)] for near in (False, True)
    ]
    found: dict[str, np.ndarray] = {}
    while True:
        evidence = [
            np.bincount(each[:, : len(off)].ravel() + 1, np.tile(gains, len(each)), KEYS + 1)[1:]
            for each in rules
        ]
        rule, key = np.unravel_index(np.argmax(evidence), (len(rules), KEYS))
        if evidence[rule][key] < -np.log(PRIOR_ODDS):
            return found
        name, marked = describe(Recurring(int(key), 1, False)), rules[rule] == key
        found[name] = days[marked[: len(keys)].any(axis=0)]
        if rule:
            found[f"{name} (observed)"] = days[marked[len(keys) :].any(axis=0)]
        gains[marked.any(axis=0)[: len(off)]] = 0


def _in_lieu(dates: np.ndarray, off: np.ndarray, nearest: bool) -> np.ndarray:
    """(7, days) for each working day, the keys of the dates that it would stand in for, or -1."""
    lieu, working = np.full((7, len(dates)), -1), np.flatnonzero(~off)
    weekend = np.flatnonzero(off[working[0] : working[-1]]) + working[0]
    before, after = (working[np.searchsorted(working, weekend) - back] for back in (1, 0))
    taken = np.where(nearest & (weekend - before < after - weekend), before, after)
    lieu[weekend % 7, taken] = dates[weekend]
    return lieu


def _odds_of_a_day_off(values: np.ndarray, off: np.ndarray) -> np.ndarray:
    """Each day's likelihood ratio, along Fisher's discriminant of the roots of its slots' shares."""
    totals = values.sum(axis=2, keepdims=True)
    whole = totals > 0
    roots = np.sqrt(np.where(whole, values, 0) / np.where(whole, totals, 1))
    # Each site is taken about its own mean, so that one which is missing changes nothing.
    roots -= whole * roots.sum(axis=0) / np.maximum(whole.sum(axis=0), 1)
    seen, odds = whole.any(axis=(1, 2)), np.ones(len(off))
    shapes, off = (roots.sum(axis=1) / np.maximum(whole.sum(axis=1), 1))[seen], off[seen]
    if min(off.sum(), (~off).sum()) < shapes.shape[1]:
        return odds
    scatter = np.cov(shapes[off].T) + np.cov(shapes[~off].T)
    ridge = (np.trace(scatter) / len(scatter) + 1e-12) * np.eye(len(scatter))
    apart = shapes[off].mean(axis=0) - shapes[~off].mean(axis=0)
    score = shapes @ np.linalg.solve(scatter + ridge, apart)
    first, second = (
        stats.t.pdf(score, _DEGREES, np.median(own), stats.iqr(own, scale="normal") + 1e-12)
        for own in (score[off], score[~off])
    )
    odds[seen] = first / second
    return odds
