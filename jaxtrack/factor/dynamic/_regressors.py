"""Things known in advance, such as rain or a promotion, on the counts' clock."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ...data import Counts, InputError, count
from .._averages import mean_of


class Scales(NamedTuple):
    """(Q,) of each regressor, over the rows on which the model was fitted."""

    centre: np.ndarray
    sd: np.ndarray
    low: np.ndarray
    high: np.ndarray


def aligned(
    given: Mapping[str, Counts], counts: Counts, active: np.ndarray, ahead: int
) -> np.ndarray:
    """(T + H, N or 1, K, Q). A table with one site serves them all."""
    each = []
    for name, table in given.items():
        values = table.resampled(counts, ahead)
        values = values if len(table.sites) == 1 else values[:, active]
        # One slot may be lacking, as when the clocks go forward.
        if (
            unknown := np.isnan(values[len(counts.values) :]).sum(axis=2) > len(counts.slots) // 23
        ).any():
            row, site = np.argwhere(unknown)[0]
            where = f" at {counts.sites[active[site]]}" * (len(table.sites) > 1)
            day = counts.dates(ahead)[len(counts.values) + row]
            raise InputError(
                f"{table.source} does not give {name!r}{where} for all of {day}, a day ahead"
            )
        each.append(values)
    if not each:
        return np.zeros((len(counts.values) + ahead, 1, len(counts.slots), 0))
    return np.stack(np.broadcast_arrays(*each), axis=-1)


def scales_of(past: np.ndarray, given: Mapping[str, Counts]) -> Scales:
    axes = 0, 1, 2
    low, high = (
        f(past, axes, initial=i, where=np.isfinite(past))
        for f, i in ((np.min, np.inf), (np.max, -np.inf))
    )
    for (name, table), varies in zip(given.items(), high > low, strict=True):
        if not varies:
            raise InputError(f"{name!r} in {table.source} does not vary over the training days")
    centre = mean_of(past, axes)
    return Scales(centre, np.sqrt(mean_of((past - centre) ** 2, axes)), low, high)


def standardised(values: np.ndarray, scales: Scales) -> np.ndarray:
    """A storm far worse than any seen is not extrapolated without bound. A gap is taken as average."""
    margin = (scales.high - scales.low) / 2
    return np.nan_to_num(
        (np.clip(values, scales.low - margin, scales.high + margin) - scales.centre) / scales.sd
    )


def remarks(values: np.ndarray, names: tuple[str, ...], scales: Scales) -> list[str]:
    notes = [
        f"{name!r} was taken as average at {count(int(gaps), 'time')} when it is missing"
        for name, gaps in zip(names, np.isnan(values).sum(axis=(0, 1, 2)), strict=True)
        if gaps
    ]
    if (np.abs(values - (scales.low + scales.high) / 2) > scales.high - scales.low).any():
        notes.append("regressors far outside their range on the training days were brought nearer")
    return notes


def by_row(x: np.ndarray, curves: np.ndarray, off: np.ndarray) -> np.ndarray:
    """(R, N, Q) each row's mean of (R, N or 1, K, Q) values, weighted by when people come."""
    return (curves[off.astype(int)][:, :, None] @ x)[:, :, 0]


def within_rows(x: np.ndarray, rows: np.ndarray, coefficients: np.ndarray) -> np.ndarray | float:
    """(R, N, K) by how much a regressor that changes through the day multiplies each slot's share."""
    if not x.shape[3]:
        return 1.0
    slopes = coefficients[:, -x.shape[3] :, None]
    return np.exp((x @ slopes - rows[:, :, None] @ slopes)[..., 0])
