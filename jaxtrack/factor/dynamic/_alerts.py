"""The rows and slots whose counts were unlike what the days before them foretold."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from .._totals import ALL_SITES
from . import _counting
from ._conditional import Conditional
from ._outlook import Outlook

_LEAST_P = 1e-15  # below which rounding hides the difference
_LEAD_IN = 14  # rows, or half of those that there are, before the first that is judged


def alerts(
    outlook: Outlook,
    conditional: Conditional,
    dates: np.ndarray,
    slots: np.ndarray,
    names: Sequence[str],
    unit: str,
    rate: float,
) -> tuple[pd.DataFrame, int]:
    """The table of `Forecast.alerts`, and how many counts were checked. `dates` are the window's."""
    tables, checks = [], 0
    for every, sites, (counted, mean, variance, idle, scale) in _checks(
        outlook, conditional, names, unit
    ):
        judged = np.isfinite(counted)
        where, checks = np.nonzero(judged), checks + int(judged.sum())
        counted, mean, variance, idle, scale = (
            np.broadcast_to(a, judged.shape)[judged] for a in (counted, mean, variance, idle, scale)
        )
        chance = _counting.below(counted, mean, variance)
        chance = np.where(counted > 0, idle, idle / 2) + (1 - idle) * chance
        p_value = 2 * np.minimum(chance, 1 - chance)
        odd = p_value < rate
        lower, upper = (
            _counting.quantile((p - idle[odd]) / (1 - idle[odd]), mean[odd], np.sqrt(variance[odd]))
            for p in (rate / 2, 1 - rate / 2)
        )
        row, site, *slot = (index[odd] for index in where)
        start = dates[row] + (slots[slot[0]] if slot else slots[0] * (len(slots) == 1))
        expected = (1 - idle[odd]) * np.exp(mean[odd] + variance[odd] / 2)
        # A count on the very end of its range is outside it, if half of its chance is.
        high = chance[odd] > 0.5
        lower = np.where(high, lower, np.maximum(lower, counted[odd] + 1))
        upper = np.where(high, np.minimum(upper, np.maximum(counted[odd] - 1, 0)), upper)
        values = {"count": counted[odd], "expected": expected, "lower": lower, "upper": upper}
        table = {
            "time": pd.DatetimeIndex(start).as_unit("s"),
            "site": np.array(sites, object)[site],
            "every": every,
        }
        table |= {name: value / scale[odd] for name, value in values.items()}
        table |= {
            "direction": np.where(high, "high", "low"),
            "p_value": np.maximum(p_value[odd], _LEAST_P),
        }
        tables.append(pd.DataFrame(table))
    return pd.concat(tables).sort_values(
        ["time", "p_value"], kind="stable", ignore_index=True
    ), checks


def _checks(
    outlook: Outlook, conditional: Conditional, names: Sequence[str], unit: str
) -> Iterator[tuple[str, Sequence[str], tuple]]:
    """The counts of each kind, their log rates' mean and variance, idle chance and unit."""
    window, learnt, shares = outlook.window, outlook.learnt, outlook.curves.past
    size, counted, idle = learnt.window, window.counted.copy(), window.idle_chance[: learnt.window]
    before: np.ndarray = np.cumsum(window.totals.exposure > 0, axis=0) - (
        window.totals.exposure > 0
    )
    counted[before < np.clip(before[-1] // 2, 3, _LEAD_IN)] = np.nan
    seen = np.isfinite(counted)
    coverage = np.sum(shares, axis=2, where=seen)
    total = np.where(seen.any(axis=2), np.nansum(counted, axis=2), np.nan)
    rates = np.exp(window.offset[:size] + conditional.foretold) * (1 - idle) / learnt.unit
    weights = rates * coverage / (np.sum(rates * coverage, axis=1, keepdims=True) + 1e-300)
    mean, variance, own, common = conditional.expected(weights)
    variance, own, common = (
        a * learnt.levels.inflation[:, 0].mean() for a in (variance, own, common)
    )
    mean = window.offset[:size] + mean

    slot_variance = outlook.scatter.variance[window.plan.off[:size].astype(int)]
    # Part of a day also varies in its share of the whole, and neighbouring slots vary together.
    part = (
        np.sum(shares * slot_variance, axis=2, where=seen)
        / (coverage + 1e-300)
        * np.maximum(1 - coverage, 0)
        / 2
    )
    logs = mean + np.log(coverage + 1e-300)
    yield unit, names, (total, logs, variance + part, idle, learnt.unit)
    if len(names) > 1:
        yield (
            unit,
            [ALL_SITES],
            _summed(total, logs + variance / 2, own + part, common, idle, learnt.unit),
        )
    if shares.shape[2] == 1:
        return
    mean, variance, own, idle, scale = (
        a[..., None] for a in (mean, variance, own, idle, learnt.unit)
    )
    logs = mean + np.log(shares)
    yield "step", names, (counted, logs - slot_variance / 2, variance + slot_variance, idle, scale)
    if len(names) > 1:
        shared, due = outlook.scatter.shared, np.exp(logs) * seen / scale
        together = (
            shared
            * (np.sum(due * np.sqrt(slot_variance), axis=1) / (due.sum(axis=1) + 1e-300)) ** 2
        )
        yield (
            "step",
            [ALL_SITES],
            _summed(
                counted,
                logs + variance / 2,
                own + (1 - shared) * slot_variance,
                common[:, None] + together,
                idle,
                scale,
            ),
        )


def _summed(
    counted: np.ndarray,
    logs: np.ndarray,
    own: np.ndarray,
    common: np.ndarray,
    idle: np.ndarray,
    scale: np.ndarray,
) -> tuple:
    """Over the sites, on axis 1, with the log-normal rate that has the sum's mean and variance."""
    seen, unit = np.isfinite(counted), scale.max()
    due = np.where(seen, np.exp(logs) * (1 - idle) / scale, 0) * unit
    total = due.sum(axis=1, keepdims=True) + 1e-100
    variance = common[:, None] + np.log1p(
        np.sum(
            (due / total) ** 2 * (np.exp(np.minimum(own, 5)) / (1 - idle) - 1),
            axis=1,
            keepdims=True,
        )
    )
    summed = np.where(seen.any(axis=1), np.nansum(counted / scale, axis=1) * unit, np.nan)[:, None]
    return summed, np.log(total) - variance / 2, variance, 0.0, unit
