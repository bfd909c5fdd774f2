import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..data import Counts, InputError, about, check_whole, doing, keywords_of, warn, warn_each
from ..inference import precision
from ..io import CountSource, ReadOptions, read_counts, read_dates, without_total
from . import _adaptive, _anchored, dynamic
from ._backtest import Backtest, coverage_notes
from ._calendar import days_off
from ._context import Context, read_context
from ._options import BacktestOptions, Date, ForecastOptions, ModelOptions
from ._result import Forecast
from ._scores import baselines, score, site_scores, wild_notes
from ._updating import check_calendar, merged

_ANCHORED_BASELINES = "last week", "mean of 8 weeks"  # those models' tables keep their rows


@keywords_of(ForecastOptions)
def forecast(
    counts: CountSource, *, options: ReadOptions | None = None, **choices: Any
) -> Forecast:
    """Forecast counts at one site or many with the functional factor model.

    Args:
        counts: A wide table, with a time and a column for each site, or a long one with `time`,
            `site` and `value`. Or several: a list, a folder, a pattern or a zip.
        options: How to read `counts`. Its `timezone` is that of the local clock.
    """
    chosen = ForecastOptions(**choices).resuming()
    table = _read(counts, chosen, options)
    saved = None if chosen.update is None else dynamic.load_fit(chosen.update)
    if saved is not None:
        table = merged(saved.counts, table)
    if table.monthly and chosen.days < 28:
        warn(f"{table.source}: --days is in days, so this is one month; give 365 for a year")
    history = _training(table, chosen.until)
    table.check_horizon(chosen.days)
    context = read_context(
        table, chosen, options, unsensed=chosen.dynamic and chosen.unsensed and not saved
    )
    if context.places is not None and len(context.places.sites) > len(table.sites):
        table, history = (_widened(each, context.places.sites) for each in (table, history))
    if saved is not None:
        context = check_calendar(saved, history, context, chosen)
    return _forecast(table, history, context, chosen, saved)


def backtest(
    counts: CountSource,
    *,
    origins: int | Sequence[Date] = BacktestOptions.origins,
    days: int = BacktestOptions.days,
    options: ReadOptions | None = None,
    **choices: Any,
) -> Backtest:
    """Score rolling forecasts against averages of the same weekday, and say which won.

    `origins` are last training days, or how many to take, `days` apart, from the table's end.
    The other arguments are those of `forecast`.
    """
    chosen = BacktestOptions(origins=origins, days=days, **choices).resuming()
    table = _read(counts, chosen, options)
    origins = _origins(table, chosen)
    table.check_horizon(chosen.days)
    context = read_context(table, chosen, options)
    rows, of_sites, notes, converged, scored = [], [], [], True, 0
    for origin in origins:
        history = _training(table, origin)
        result = _forecast(table, history, context, chosen)
        if not result.scores or result._later is None:
            raise InputError(f"{table.source}: there are no counts after {origin} to score")
        last, mean, methods = history.dates()[-1], result._bands[0], {result.model: result._bands}
        for name, baseline in baselines(
            table.between(0, table.row_of(result.dates[0])), len(mean)
        ).items():
            if not chosen.anchored:  # where a baseline has nothing, it ties
                methods[name] = np.where(np.isnan(baseline + mean), mean, baseline)[None]
            elif name in _ANCHORED_BASELINES:
                methods[name] = baseline[None]
        for name, bands in methods.items():
            rows.append(
                {"origin": str(last), "method": name, **_score(bands, result._later, context)}
            )
            labels = {"site": table.sites, "method": name}
            of_sites.append(pd.DataFrame(labels | site_scores(bands, result._later.values)))
        notes += [f"from {last}: {note}" for note in wild_notes(result._bands, result._later)]
        scored += len(result._later.values)
        notes += [f"from {last}: {note}" for note in result.notes]
        converged &= result.converged
    scores = pd.DataFrame(rows)
    by_site = pd.concat(of_sites).groupby(["site", "method"], sort=False, as_index=False).mean()
    overall, own = (each[each.method == chosen.chosen_model] for each in (scores, by_site))
    warn_each(table.source, poor := coverage_notes(overall, own, chosen.level, scored))
    return Backtest(scores, converged, (*notes, *poor), by_site)


def _read(counts: CountSource, chosen: ModelOptions, options: ReadOptions | None) -> Counts:
    markers = [str(marker) for marker in np.atleast_1d(chosen.missing)]
    signed = chosen.chosen_transform == "none"
    table = read_counts(
        counts, options or ReadOptions(), markers, signed=signed, absent=chosen.absent
    )
    return without_total(table)


def _origins(table: Counts, chosen: BacktestOptions) -> Sequence[Date]:
    if not isinstance(chosen.origins, int):
        return chosen.origins
    apart = table.rows(chosen.days)
    check_whole("origins", chosen.origins, 1, (len(table.values) - 1) // apart)
    return list(table.dates()[-1 - apart * np.arange(chosen.origins, 0, -1)])


def _training(table: Counts, until: Date | None) -> Counts:
    """Up to a day, or up to a time of day if `until` has one after midnight."""
    if until is None:
        return table
    try:
        (last,) = read_dates([until], ReadOptions(), ())
    except ValueError:
        raise InputError(f"until must be a date such as 2024-05-31, not {until!r}") from None
    if not table.first <= last < table.dates(1)[-1]:
        raise InputError(
            f"{table.source}: until is {last}, and the counts run from {table.first} to {table.dates()[-1]}"
        )
    history = table.between(0, table.row_of(last) + 1)
    clock = re.search(r"[T ](\d\d?):(\d\d)", str(until))
    if len(table.slots) == 1 or not clock or not (minutes := 60 * int(clock[1]) + int(clock[2])):
        return history
    values = history.values.copy()
    values[-1, :, table.slots > np.timedelta64(minutes, "m")] = np.nan
    return replace(history, values=values)


def _widened(counts: Counts, sites: tuple[str, ...]) -> Counts:
    extra = (0, 0), (0, len(sites) - len(counts.sites)), (0, 0)
    return replace(counts, values=np.pad(counts.values, extra, constant_values=np.nan), sites=sites)


def _forecast(
    table: Counts,
    history: Counts,
    context: Context,
    chosen: ModelOptions,
    saved: dynamic.Fit | None = None,
) -> Forecast:
    """From the `history`, scored on any counts that the `table` has after it."""
    fit = dynamic.fit if chosen.dynamic else _adaptive.fit if chosen.adaptive else _anchored.fit
    with about(table.source), precision(chosen.dtype), doing("forecasting"):
        result = (
            fit(history, context, chosen)
            if saved is None
            else dynamic.update(saved, history, context, chosen)
        )
    warn_each(table.source, result.notes)
    start = table.row_of(result.dates[0])
    later = table.between(start, start + len(result.dates))
    result = replace(result, _later=later)
    if np.isnan(later.values + result._bands[0, : len(later.values)]).all():
        return result
    return replace(result, scores=_score(result._bands, later, context))


def _score(bands: np.ndarray, later: Counts, context: Context) -> dict[str, float]:
    off = days_off(later.dates(), context.holidays, context.weekend)
    return score(bands, later.values, off & (later.period == 1))
