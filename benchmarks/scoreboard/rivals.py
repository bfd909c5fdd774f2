"""The rivals. Each takes a `Task`, and gives (3, rows ahead, N, K) bands.

The bands are the point forecast, and the ends of a 90% interval.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import stdtrit


class Task(NamedTuple):
    """(T, N, K) `values`, with the `dates` of their rows and of those ahead.

    `holidays` numbers each of those days' holiday, or counts those in each week.
    """

    values: np.ndarray
    dates: pd.DatetimeIndex
    holidays: np.ndarray | None
    period: int

    @property
    def leads(self) -> np.ndarray:
        return np.arange(1, len(self.dates) - len(self.values) + 1)

    @property
    def cycle(self) -> int:
        return 7 // self.period

    def years_back(self, rows: np.ndarray, site: np.ndarray | slice) -> np.ndarray:
        """(5, ...) the same weekday of the same week, in each of the five years before."""
        back = rows - self.cycle * np.rint(365.25 / 7 * np.arange(1, 6)).astype(int)[:, None]
        found = self.values[np.maximum(back, 0), site]
        found[back < 0] = np.nan
        return found


_WEEKS = 8
_ROWS = 8000  # site-days on which LightGBM is trained


def _weighted(weeks: np.ndarray) -> np.ndarray:
    weights = 0.75 ** np.arange(len(weeks))[::-1].reshape(-1, *[1] * (weeks.ndim - 1))
    return np.nansum(weights * weeks, axis=0) / np.sum(weights * np.isfinite(weeks), axis=0)


_AVERAGES: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "mean of 8 weeks": partial(np.nanmean, axis=0),
    "median of 8 weeks": partial(np.nanmedian, axis=0),
    "weighted mean": _weighted,
}


def _with_interval(point: np.ndarray, sample: np.ndarray) -> np.ndarray:
    """The interval is for one more of a `sample` of normal square roots."""
    roots, number = np.sqrt(sample), np.isfinite(sample).sum(axis=0)
    centre, sd = np.nanmean(roots, axis=0), np.nan_to_num(np.nanstd(roots, axis=0, ddof=1))
    half = stdtrit(np.maximum(number - 1, 1), 0.95) * np.sqrt(1 + 1 / number) * sd
    return np.stack([point, np.maximum(centre - half, 0) ** 2, (centre + half) ** 2])


def recent(average: Callable[[np.ndarray], np.ndarray], number: int, task: Task) -> np.ndarray:
    """An average of the same weekday, over a `number` of weeks."""
    weeks = task.values[-task.cycle * number :].reshape(number, task.cycle, *task.values.shape[1:])
    return _with_interval(average(weeks), weeks)[:, (task.leads - 1) % task.cycle]


def yearly(task: Task) -> np.ndarray:
    years = task.years_back(len(task.values) - 1 + task.leads, slice(None))
    return _with_interval(np.nanmean(years, axis=0), years)


def mstl(task: Task) -> np.ndarray:
    """With daily and weekly seasons, on eight weeks whose gaps hold the weekday's median."""
    from statsforecast.models import MSTL

    values, days = task.values, len(task.leads)
    weeks = values[-7 * _WEEKS :].reshape(_WEEKS, 7, *values.shape[1:])
    filled = np.where(np.isnan(weeks), np.nanmedian(weeks, axis=0), weeks)
    bands = np.full((3, days, *values.shape[1:]), np.nan)
    for site in np.flatnonzero(np.isfinite(filled).all(axis=(0, 1, 3))):
        made = MSTL([24, 168]).forecast(filled[:, :, site].ravel(), 24 * days, level=[90])
        bands[:, :, site] = [made[name].reshape(days, 24) for name in ("mean", "lo-90", "hi-90")]
    return np.maximum(bands, 0)


def _features(
    task: Task, origin: np.ndarray, site: np.ndarray, lead: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """A row for each slot of each (origin, site, lead), and the scale of each site's counts."""
    values, cycle = task.values, task.cycle
    target, totals = origin + lead, values.mean(axis=2)
    latest = target - cycle * ((lead + cycle - 1) // cycle)
    weeks = values[latest - cycle * np.arange(_WEEKS)[::-1, None], site]
    days = totals[np.maximum(origin - np.arange(7 * _WEEKS)[:, None], 0), site]
    scale = np.nanmean(days, axis=0)[:, None] + 1
    curves = [average(weeks) for average in _AVERAGES.values()]
    curves += [weeks[-1], values[origin, site]]
    curves.append(np.nanmean(values[origin - np.arange(7)[:, None], site], axis=0))
    years = task.years_back(target, site)
    curves.append(years[0])

    usual = np.nanmean([np.roll(totals, cycle * week, axis=0) for week in range(1, 5)], axis=0)
    surprise = (totals + 1) / (usual + 1)
    daily = [np.nanmean(days[:n], axis=0) / scale[:, 0] for n in (1, 3, 7, 14, 28)]
    daily += [surprise[origin - back, site] for back in (0, 1)]
    daily += [np.nanmedian(surprise, axis=1)[origin - back] for back in (0, 1)]
    when = task.dates[target]
    daily += [site, lead, when.day_of_week, when.day_of_year * (len(values) * task.period > 730)]
    if task.holidays is not None:
        curves += [np.nanmean(task.years_back(row, site), axis=0) for row in (target, origin)]
        daily += [task.holidays[target + shift] for shift in (-1, 0, 1)]
    columns = [curve / scale for curve in curves] + [np.asarray(each)[:, None] for each in daily]
    table = np.stack(np.broadcast_arrays(*columns, np.arange(values.shape[2])), axis=-1)
    return table.reshape(-1, table.shape[-1]), scale


def lightgbm(task: Task) -> np.ndarray:
    """One model for all sites and leads, trained on forecasts from the last 1,095 rows.

    It sees the weekday averages, recent curves and levels, the city's latest surprises, the
    calendar, any holidays and earlier years' counts. Two more models give the quantiles.
    """
    import lightgbm

    values, leads = task.values, task.leads
    rng, (days, sites, slots) = np.random.default_rng(0), values.shape
    lead = rng.choice(leads, _ROWS, p=1 / leads / np.sum(1 / leads))
    origin, site = rng.integers(max(7 * _WEEKS, days - 1095), days - lead), rng.choice(sites, _ROWS)
    table, scale = _features(task, origin, site, lead)
    target = (values[origin + lead, site] / scale).ravel()
    rows = np.flatnonzero(np.isfinite(target))

    def trained(rows: np.ndarray, **aim: object) -> lightgbm.Booster:
        training = lightgbm.Dataset(table[rows], target[rows])
        return lightgbm.train(aim | {"verbose": -1, "num_threads": 1}, training)

    # l1 scored better on the design origins, but a median is no use for counts that are mostly zero.
    models = [trained(rows, objective="l1" if np.nanmedian(values) else "l2")]
    models += [trained(rows[::5], objective="quantile", alpha=alpha) for alpha in (0.05, 0.95)]

    lead, site = leads.repeat(sites), np.tile(np.arange(sites), len(leads))
    table, scale = _features(task, np.full_like(lead, days - 1), site, lead)
    bands = np.stack([model.predict(table).reshape(-1, slots) * scale for model in models])
    return np.maximum(bands, 0).reshape(3, -1, sites, slots)


def rivals(slots: int, period: int) -> dict[str, Callable[[Task], np.ndarray]]:
    found: dict[str, Callable[[Task], np.ndarray]] = {
        name: partial(recent, average, _WEEKS) for name, average in _AVERAGES.items()
    }
    if period > 1:
        found["mean of 52 weeks"] = partial(recent, partial(np.nanmean, axis=0), 52)
    return (
        found
        | ({"MSTL": mstl} if slots > 1 else {"same week of 5 years": yearly})
        | {"LightGBM": lightgbm}
    )
