"""The model's data from an array of counts."""

import datetime
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from ...data import Counts, InputError, check_whole
from .._context import Context
from .._options import ForecastOptions
from ._fit import learnt_from
from ._learning import MOST_ROWS
from ._model import Ahead, Data
from ._window import window_of


def prepare(
    counts: ArrayLike,
    first: str | datetime.date | np.datetime64,
    horizon: int,
    *,
    period: int = 1,
    holidays: Mapping[str, ArrayLike] | None = None,
    weekend: Sequence[int] = (5, 6),
    factors: int | None = None,
    window: int = 84,
) -> tuple[Data, Ahead]:
    """Learn the calendar on the host, as `forecast` does, and give the arrays that the model takes.

    Args:
        counts: (T, N) totals, or (T, N, K) by slot of the day; NaN where missing.
        first: The first row's date.
        horizon: The rows ahead.
        period: The days in a row.
        holidays: The dates of each, by name.
        weekend: Its weekdays, with Monday 0.
        factors: By default, as many as the counts support.
        window: W, the last rows, which the sampler follows.
    """
    values = np.atleast_3d(np.asarray(counts, float))
    for name, number in {"horizon": horizon, "period": period, "window": window}.items():
        check_whole(name, number, 1, MOST_ROWS)
    slots = np.arange(values.shape[2]) * np.timedelta64(86400 // values.shape[2], "s")
    names = tuple(map(str, range(values.shape[1])))
    start = np.datetime64(str(first)).astype("datetime64[D]")
    table = Counts(
        "counts",
        values,
        names,
        start,
        slots,
        period=period,
    ).last(MOST_ROWS)
    named = {name: np.asarray(dates, "datetime64[D]") for name, dates in (holidays or {}).items()}
    options = ForecastOptions(factors=factors or "auto", history=window * period)
    learnt, screened, sites = learnt_from(table, Context(named, {}, tuple(weekend)), options)
    if len(idle := np.setdiff1d(range(len(names)), sites.active)):
        raise InputError(
            f"the counts of site {idle[0]} do not vary, or are all missing; leave it out"
        )
    made = window_of(learnt, table, screened, {}, horizon)
    return made.data, made.ahead
