"""Everything that is learnt from the whole history, before the sampler runs."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...data import Counts, doing
from .._sites import Sites, never_counted
from . import _regressors
from ._design import YEAR, Calendar, design
from ._factors import Factors, choose_factors
from ._levels import Levels, learn_levels
from ._rates import totals_of, usual_curves
from ._regressors import Scales
from ._screening import Screened, since_breaks
from ._shares import Shares, learn_shares

MOST_ROWS = 3660
_FINE = 1e6  # values that are not counts are scaled up to this, where Poisson's noise is negligible


@dataclass(frozen=True, eq=False)
class Learnt:
    """Of the n sites that are `active`, among those of the counts.

    Attributes:
        window: W, the rows that the sampler follows.
        unit: (n,) by which values are multiplied to make them counts.
        whole: Whether they were counts already.
        curves: (2, n, K) the usual shares of a working day and of a day off.
        blank: (2, n, K) the slots that a site never counts.
        shares: None if a row has one slot.
    """

    calendar: Calendar
    window: int
    active: np.ndarray
    unit: np.ndarray
    whole: bool
    curves: np.ndarray
    blank: np.ndarray
    regressors: tuple[str, ...]
    scales: Scales
    levels: Levels
    factors: Factors
    shares: Shares | None


class Known(NamedTuple):
    """What is known besides the counts, as in `Context`."""

    holidays: Mapping[str, np.ndarray]
    effects: Mapping[str, np.ndarray]
    weekend: tuple[int, ...]


def first_calendar(counts: Counts, known: Known) -> Calendar:
    """A season needs two years, since in one it cannot be told from a drift."""
    rows = np.isfinite(counts.values).any(axis=(1, 2)).sum()
    seasonal = bool(rows * counts.period >= 2 * YEAR - 31)
    return Calendar(*known, seasonal, counts.dates()[-1])


def padded(values: np.ndarray, rows: int, fill: float) -> np.ndarray:
    """The last `rows`, with any that are lacking put in front."""
    lacking = np.full((max(rows - len(values), 0), *values.shape[1:]), fill, values.dtype)
    return np.concatenate([lacking, values[-rows:]])


@doing("learning the calendar")
def learn(
    counts: Counts,
    screened: Screened,
    sites: Sites,
    calendar: Calendar,
    regressors: Mapping[str, Counts],
    window: int,
    factors: int | list[int] | None,
) -> Learnt:
    """`factors` are numbered among the active sites."""
    length, active = len(counts.values), sites.active
    rows = -(-length // window) * window
    values, plan = (
        padded(screened.values[:, active], rows, np.nan),
        design(calendar, counts, length - rows, length),
    )
    whole, unit = _units(values[-2 * window :])
    values *= unit[:, None]
    curves = usual_curves(values, plan.off, 2 * window)
    present = np.where(
        padded(screened.idle[:, active], window, False)[..., None], 0, values[-window:]
    )
    blank = never_counted(present, plan.off[-window:]) & (counts.period == 1)
    curves = np.where(blank & ~blank.all(axis=2, keepdims=True), 1e-12, curves)
    curves /= curves.sum(axis=2, keepdims=True)
    if len(active) > 2:  # among a few sites, one's step would pass for the city's
        late = values[-window:]
        values[-window:] = since_breaks(late, late, 1.0, plan.off[-window:], counts.period)[0]
    totals = totals_of(values, curves, plan.off, plan.length)

    given = _regressors.aligned(regressors, counts, active, 0)
    scales = _regressors.scales_of(given, regressors)
    x = padded(_regressors.standardised(given, scales), rows, 0)
    daily = _regressors.by_row(x, curves, plan.off)
    calendar, levels, surprises = learn_levels(calendar, counts, plan, totals, daily, window)
    learnt = Learnt(
        calendar=calendar,
        window=window,
        active=active,
        unit=unit,
        whole=whole,
        curves=curves,
        blank=blank,
        regressors=tuple(regressors),
        scales=scales,
        levels=levels,
        factors=choose_factors(levels, surprises, factors, 2 * window),
        shares=None,
    )
    if len(counts.slots) == 1:
        return learnt
    plan = design(calendar, counts, length - rows, length)
    values /= _regressors.within_rows(x, daily, levels.coefficients)
    totals = totals_of(values, curves, plan.off, plan.length)
    return replace(learnt, shares=learn_shares(values, totals, curves, plan, levels.city, window))


def _units(values: np.ndarray) -> tuple[bool, np.ndarray]:
    """A site of rates that has zeros is taken to count in steps of its least value."""
    if np.mean(values[np.isfinite(values)] % 1 == 0) > 0.99:
        return True, np.ones(values.shape[1])
    least = np.min(values, axis=(0, 2), initial=np.inf, where=values > 0)
    most = np.max(values, axis=(0, 2), initial=0, where=values > 0)
    fine = _FINE / np.where(most > 0, most, 1)
    return False, np.where(
        (values == 0).any(axis=(0, 2)) & (most > 0), np.minimum(1 / least, fine), fine
    )
