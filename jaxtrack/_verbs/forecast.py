import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from ..data import InputError
from ..data._counts import Counts
from ..data._errors import about, check_choice, check_whole, warn_each
from ..data._time import DAY
from ..factor import Backtest, Forecast, _fit
from ..factor._calendar import MODELS
from ..factor._model import KERNELS
from ..factor._result import seasonal_baseline
from ..factor._scaling import TRANSFORMS
from ..inference._batch import precision
from ..io import ReadOptions, _counts
from ..io._formats import Source
from .read import spelling_of

Dates: TypeAlias = Source | Iterable[Any]
_SEASONAL_HISTORY, _MOST_FORECAST = 56, 50_000_000


def forecast(
    counts: Source,
    *,
    until: Any = None,
    days: int = 30,
    sites: Source | None = None,
    neighbours: Source | None = None,
    holidays: Dates | None = None,
    effects: Mapping[str, Dates] | None = None,
    missing: str | float | Sequence[str | float] = (),
    model: str = "seasonal",
    history: int | None = None,
    transform: str | None = None,
    factors: str | int | Sequence[str] = "auto",
    kernel: str = "exponential",
    sparse: bool = True,
    chains: int = 2,
    warmup: int = 300,
    draws: int = 700,
    thin: int = 1,
    seed: int = 0,
    checkpoint: str | os.PathLike[str] | None = None,
    dtype: str = "float64",
    options: ReadOptions | None = None,
) -> Forecast:
    """Forecast counts at many sites with the functional factor model.

    Args:
        counts: A wide table, with a time and a column for each site, or a long one with `time`,
            `site` and `value`.
        until: The last training day; by default the table's last. Later counts are scored.
        days: How many days to forecast.
        sites: A table of `site` and coordinates, for the map and each site's 4 nearest neighbours.
        neighbours: A table of two columns of sites, in place of the nearest.
        holidays: Dates, a file of them, or a country code such as "JP" or "AU-VIC".
        effects: Further calendar effects, each a name and its dates.
        missing: What marks a missing count, besides a blank.
        model: "seasonal" gives each site its own curves by kind of day and a shifting level.
            "paper" is the paper's, and "paper-1" and "paper-2" its two extensions.
        history: The most training days: 56 for "seasonal", otherwise all.
        transform: "sqrt", "log" or "none". By default "sqrt" for "seasonal", otherwise "none".
        factors: "auto" to select them by predictive loss and shrinkage, a number, or sites.
        kernel: Of a site's deviations within a day: "exponential", "squared_exponential",
            "matern" or "periodic".
        sparse: Shrink the loadings with the horseshoe.
        chains: Of the sampler.
        warmup: Sweeps to discard.
        draws: Kept from each chain.
        thin: Sweeps for each kept draw.
        seed: Of the sampler.
        checkpoint: A file in which to save progress, and from which to resume.
        dtype: "float64" or "float32".
        options: How to read `counts`. Its `timezone` is that of the local clock.
    """
    check_choice("model", model, MODELS)
    check_choice("kernel", kernel, KERNELS)
    transform = transform or ("sqrt" if model == "seasonal" else "none")
    check_choice("transform", transform, TRANSFORMS)
    check_whole("history", history, _fit.FEWEST_DAYS)
    check_whole("seed", seed, 0)
    if isinstance(factors, str):
        check_choice("factors, unless a number or a list,", factors, ["auto"])
    table = counts if isinstance(counts, Counts) else _read(counts, options, missing, transform)
    check_whole("days", days, 1, min(_MOST_FORECAST // table.values[0].size, 3660))
    other, years = (
        spelling_of(options),
        pd.DatetimeIndex(table.dates(days + 1)).year.unique().tolist(),
    )
    places = (
        None
        if sites is None
        else _counts.read_sites(
            sites, table.sites, replace(other, crs=options.crs if options else None)
        )
    )
    pairs = places and _fit.nearest_neighbours(places[0])
    chosen = _fit.Options(
        model,
        transform,
        kernel,
        sparse,
        factors,
        holidays=_counts.read_dates([] if holidays is None else holidays, other, years),
        effects={
            name: _counts.read_dates(dates, other, years) for name, dates in (effects or {}).items()
        },
        neighbours=pairs
        if neighbours is None
        else _counts.read_neighbours(neighbours, table.sites, other),
        places=places,
        sampling={
            "chains": chains,
            "warmup": warmup,
            "draws": draws,
            "thin": thin,
            "seed": seed,
            "checkpoint": checkpoint,
        },
    )
    stop = _training_days(table, until)
    start = stop - (history or (_SEASONAL_HISTORY if model == "seasonal" else stop))
    with about(table.source), precision(dtype):
        result = _fit.fit(table.between(start, stop), days, chosen)
    warn_each(table.source, result.notes)
    later = table.values[stop : stop + days]
    return replace(result, scores=result._score(later)) if np.isfinite(later).any() else result


def _read(
    counts: Source, options: ReadOptions | None, missing: Any, transform: str | None
) -> Counts:
    markers = [str(marker) for marker in np.atleast_1d(missing)]
    return _counts.read_counts(
        counts, options or ReadOptions(), markers, signed=transform == "none"
    )


def _training_days(table: Counts, until: Any) -> int:
    if until is None:
        return len(table.values)
    try:
        (last,) = _counts.read_dates([until], ReadOptions(), ())
    except ValueError:
        raise InputError(f"until must be a date such as 2024-05-31, not {until!r}") from None
    if not table.first <= last <= table.dates()[-1]:
        raise InputError(
            f"{table.source}: until is {last}, and the counts run from {table.first} to {table.dates()[-1]}"
        )
    return int((last - table.first).astype(int)) + 1


def backtest(
    counts: Source, *, origins: int | Sequence[Any] = 3, days: int = 30, **choices: Any
) -> Backtest:
    """Score rolling forecasts against the last week and the mean of the last eight weeks.

    `origins` are last training days, or how many to take, `days` apart, from the table's end.
    The other arguments are those of `forecast`.
    """
    transform = choices.get("transform") or (
        "sqrt" if choices.get("model", "seasonal") == "seasonal" else "none"
    )
    table: Any = _read(counts, choices.get("options"), choices.get("missing", ()), transform)
    if isinstance(origins, int):
        check_whole("days", days, 1)
        check_whole("origins", origins, 1, len(table.values) // days)
        origins = list(table.dates()[-1] - DAY * days * np.arange(origins, 0, -1))
    rows, notes, converged = [], [], True
    for origin in origins:
        result, stop = (
            forecast(table, until=origin, days=days, **choices),
            _training_days(table, origin),
        )
        if not result.scores:
            raise InputError(f"{table.source}: there are no counts after {origin} to score")
        methods = {result.model: result.scores}
        for name, weeks in (("last week", 1), ("mean of 8 weeks", 8)):
            methods[name] = result._score(
                table.values[stop : stop + days],
                seasonal_baseline(table.values[:stop], days, weeks),
            )
        rows += [
            {"origin": str(table.dates()[stop - 1]), "method": name, **scores}
            for name, scores in methods.items()
        ]
        notes += [f"from {table.dates()[stop - 1]}: {note}" for note in result.notes]
        converged &= result.converged
    return Backtest(pd.DataFrame(rows), converged, tuple(notes))
