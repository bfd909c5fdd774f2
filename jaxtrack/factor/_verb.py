from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..data import Counts, InputError, about, check_whole, doing, keywords_of, warn_each
from ..inference import precision
from ..io import CountSource, ReadOptions, read_counts, read_dates, without_total
from . import _adaptive, _fit
from ._backtest import Backtest
from ._calendar import days_off
from ._context import Context, read_context
from ._options import BacktestOptions, Date, ForecastOptions, ModelOptions
from ._result import Forecast
from ._scores import baselines, score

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
    stop = _training_days(table, chosen.until)
    table.check_horizon(chosen.days)
    return _forecast(table, stop, read_context(table, chosen, options), chosen)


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
    rows, notes, converged = [], [], True
    for origin in origins:
        stop = _training_days(table, origin)
        result = _forecast(table, stop, context, chosen)
        if not result.scores:
            raise InputError(f"{table.source}: there are no counts after {origin} to score")
        last, methods = table.dates()[stop - 1], {result.model: result.scores}
        for name, baseline in baselines(table.between(0, stop), len(result.dates)).items():
            if chosen.adaptive:  # where a baseline has nothing, it ties
                baseline = np.where(
                    np.isnan(baseline + result._bands[0]), result._bands[0], baseline
                )
            if chosen.adaptive or name in _ANCHORED_BASELINES:
                methods[name] = _score(baseline[None], table, stop, context)
        rows += [
            {"origin": str(last), "method": name, **scores} for name, scores in methods.items()
        ]
        notes += [f"from {last}: {note}" for note in result.notes]
        converged &= result.converged
    return Backtest(pd.DataFrame(rows), converged, tuple(notes))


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


def _training_days(table: Counts, until: Date | None) -> int:
    if until is None:
        return len(table.values)
    try:
        (last,) = read_dates([until], ReadOptions(), ())
    except ValueError:
        raise InputError(f"until must be a date such as 2024-05-31, not {until!r}") from None
    if not table.first <= last < table.dates(1)[-1]:
        raise InputError(
            f"{table.source}: until is {last}, and the counts run from {table.first} to {table.dates()[-1]}"
        )
    return int((last - table.first).astype(int)) // table.period + 1


def _forecast(table: Counts, stop: int, context: Context, chosen: ModelOptions) -> Forecast:
    """From the days before `stop`, scored on any counts after it."""
    fit = _adaptive.fit if chosen.adaptive else _fit.fit
    with about(table.source), precision(chosen.dtype), doing("forecasting"):
        result = fit(table.between(0, stop), context, chosen)
    warn_each(table.source, result.notes)
    if np.isnan(table.values[stop : stop + len(result.dates)]).all():
        return result
    return replace(result, scores=_score(result._bands, table, stop, context))


def _score(bands: np.ndarray, table: Counts, stop: int, context: Context) -> dict[str, float]:
    later = table.between(stop, stop + bands.shape[1])
    return score(
        bands, later.values, days_off(later.dates(), context.holidays) & (table.period == 1)
    )
