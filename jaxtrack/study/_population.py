"""The table of population means, for all individuals and for each group."""

from collections.abc import Iterator, Mapping
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from ..inference import population
from ._days import Rate

COLUMNS = (
    *("quantity", "group", "estimate", "lower", "upper", "unit", "individuals"),
    *("spread", "spread_lower", "spread_upper", "converged"),
)
_BORROWED = 8  # degrees of freedom
_ALL_PAIRS = 6  # with more groups, each is compared with the first


def is_share(quantity: str) -> bool:
    return quantity.startswith("share_")


def unit_of(quantity: str, length: str) -> str:
    if is_share(quantity):
        return "share"
    if quantity.startswith(("home_range", "away")):
        return f"{length}²"
    return {"speed": f"{length}/s", "trip_hours": "h"}.get(quantity, length)


def _moderated(se: np.ndarray, samples: np.ndarray) -> np.ndarray:
    """An error from a few days or trips is itself noisy, so it leans on the others' (Smyth 2004)."""
    if np.isinf(samples).any():
        return se
    own, freedom = np.nan_to_num(se) ** 2 * samples, samples - 1
    usual = freedom @ own / max(freedom.sum(), 1)
    return np.sqrt((freedom * own + _BORROWED * usual) / (freedom + _BORROWED) / samples)


def _rows(
    quantity: str, rates: Mapping[str, Rate], groups: Mapping[str, str], length: str
) -> Iterator[tuple[Any, ...]]:
    """Shares are pooled as they are, and compared by difference. The rest go by logs and ratios."""
    logs, unit = not is_share(quantity), unit_of(quantity, length)
    members = {"all": list(rates)}
    for name in sorted({groups[id] for id in rates if id in groups}):
        members[name] = [id for id in rates if groups.get(id) == name]
    estimate, se, samples = np.array(list(rates.values())).T
    values = pd.Series(np.log(estimate) if logs else estimate, list(rates))
    errors = pd.Series(_moderated(se / estimate if logs else se, samples), list(rates))
    found = {}
    for name, ids in members.items():
        given = values[ids].to_numpy(), errors[ids].to_numpy()
        mean, spread, converged = found[name] = population(*given, logs=logs)
        limits = np.exp(mean.interval()) if logs else mean.interval().clip(0, 1)
        spread = spread if logs else spread.clip(0, 0.5)
        yield quantity, name, *limits, unit, len(ids), *spread, converged
    named = list(found)[1:]
    pairs = (
        combinations(named, 2) if len(named) <= _ALL_PAIRS else ((n, named[0]) for n in named[1:])
    )
    for one, other in pairs:
        limits = found[one].mean.less(found[other].mean).interval()
        name, kind = (f"{one} / {other}", "ratio") if logs else (f"{one} - {other}", "difference")
        number = len(members[one]) + len(members[other])
        converged = found[one].converged and found[other].converged
        limits = np.exp(limits) if logs else limits.clip(-1, 1)
        yield quantity, name, *limits, kind, number, np.nan, np.nan, np.nan, converged


def population_table(
    rates: Mapping[str, Mapping[str, Rate]], groups: Mapping[str, str], length: str
) -> pd.DataFrame:
    """From each individual's `rates` by quantity, and its group if it has one."""
    rows: list[tuple[Any, ...]] = []
    for quantity in dict.fromkeys(name for each in rates.values() for name in each):
        usable = {
            id: rate
            for id, each in rates.items()
            if (rate := each.get(quantity))
            and np.isfinite(rate.estimate)
            and (is_share(quantity) or rate.estimate > 0)
        }
        if usable:
            rows += _rows(quantity, usable, groups, length)
    return pd.DataFrame(rows, columns=list(COLUMNS))
