"""From counts to the adaptive model's forecast."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from ...data import Counts, InputError, count
from ...inference import mcmc
from .. import _calendar, _directions
from .._averages import mean_of
from .._breaks import break_note, find_breaks
from .._context import Context, neighbours_among
from .._options import ModelOptions
from .._result import Forecast, mixing_note
from .._sites import blank_note, listing, never_counted, requested_factors, site_notes, sort_sites
from .._totals import Joint
from . import _model
from ._adjustment import adjustment
from ._curves import Transform, fit_curves
from ._future import Future, thinned
from ._gibbs import HIDDEN, AdaptiveGibbs
from ._outages import find_outages

_FEW_A_DAY = 5  # with fewer counts than this, a day with several is chance and not an event
_FORTNIGHT = 14
_DIMS = {
    "noise_variance": ("site", "band"),
    "log_drift": ("site",),
    "log_variances": ("band", "component"),
    "factor_log_variances": ("factor", "band", "factor_component"),
}


def fit(history: Counts, context: Context, options: ModelOptions) -> Forecast:
    """Train on the last days of `history`. The rest serves for the yearly cycle."""
    if history.monthly:
        raise InputError("the adaptive model takes no counts by the month; the dynamic model does")
    counts, ahead = history.last(options.training_rows(history)), history.rows(options.days)
    length, never_negative = len(counts.values), not (counts.values < 0).any()
    values, on_outages = _without_outages(counts) if never_negative else (counts.values, [])
    sites = sort_sites(replace(counts, values=values), options)
    notes = site_notes(counts, sites)
    active, names = sites.active, tuple(counts.sites[i] for i in sites.active)
    values = values[:, active]
    whole = np.mean(values[np.isfinite(values)] % 1 == 0) > 0.99

    calendar = _calendar.by_row(counts, ahead, context.holidays, context.effects)
    weekday = calendar.iloc[:, :7].to_numpy().argmax(axis=1) if counts.period == 1 else None
    kinds = np.zeros(length + ahead, int) if weekday is None else (weekday > 4).astype(int)
    adjusted = adjustment(history, active, values, context, ahead)
    if never_negative:
        # A level that fell to almost nothing has runs of zeros too, but it counts a few each day.
        given = counts.values[:, active]
        judged = np.where((given > 0).any(axis=2, keepdims=True), given, values)
        breaks = np.zeros(len(counts.sites), int)
        breaks[active] = find_breaks(judged / adjusted.multiplier[:length], kinds[:length])
        if breaks.any():
            since = np.where(
                np.arange(length)[:, None, None] < breaks[:, None], np.nan, counts.values
            )
            values, on_outages = _without_outages(replace(counts, values=since))
            values = values[:, active]
            notes.append(break_note(counts.sites, counts.dates()[breaks], breaks))
    lag = 7 if counts.period == 1 and length >= _FORTNIGHT else 1
    transform = Transform.of(options.chosen_transform, values, whole)
    curves, coefficients = fit_curves(
        values / adjusted.multiplier[:length], kinds[:length], lag, transform
    )

    centre, leaders, selection = _factors(
        _directions.surprises(coefficients, lag), counts, active, context, options
    )
    days = _model.days_of(weekday, calendar.iloc[:, 7:].to_numpy())
    y = coefficients[..., : _model.MOST_COEFFICIENTS].transpose(1, 0, 2)
    # These stay NumPy arrays until the sampler takes them, in the precision that it runs in.
    on_host: dict[str, Any] = {
        "y": np.nan_to_num(y),
        "seen": np.isfinite(y[..., 0]),
        "heavy": (mean_of(np.abs(values), (0, 2)) * values.shape[2] >= _FEW_A_DAY) | (not whole),
        "days": _model.Days(*(each[..., : length + 1, : length + 1] for each in days)),
        "centre": centre,
        "axes": np.linalg.qr(centre)[0],
    }
    data = _model.Data(**on_host)
    draws = mcmc.sample(AdaptiveGibbs(), data, **options.sampling())

    future = Future(
        states=thinned(draws.values, ahead * values.shape[2]),
        data=data,
        days=days,
        curves=curves,
        kinds=kinds[length:],
        multiplier=adjusted.multiplier[length:],
        seed=options.seed,
        dtype=options.dtype,
    )
    blank = never_counted(values, kinds[:length])[kinds[length:]]
    joint = Joint(future.paths, sites, blank, whole, never_negative, options.level)
    bands = joint.bands()
    notes += blank_note(blank, names)
    if counts.period == 1 and length < _FORTNIGHT:
        notes.append(f"with only {count(length, 'day')}, the intervals rest largely on the priors")
    draws = replace(draws, values={k: v for k, v in draws.values.items() if k not in HIDDEN})
    # The coefficients were scaled so that a day's level changes by about 1.
    if mixing := mixing_note(draws, np.full(len(names), 2 * ndtri(0.95)), names):
        notes.append(mixing)
    return Forecast(
        model="adaptive",
        factors=tuple(names[i] for i in leaders),
        selection=selection,
        draws=draws,
        notes=(*on_outages, *notes, *adjusted.notes),
        level=options.level,
        _history=counts,
        _bands=bands,
        _modelled=names,
        _effects=_effect_curves(transform.forward(bands[0][:, active]), calendar[length:]),
        _places=context.places,
        _joint=joint,
        regressors=adjusted.slopes,
        _dims=_DIMS,
        _labels={
            "band": list(_model.BANDS)[: len(_model.bands(y.shape[2]))],
            "component": list(_model.COMPONENTS),
            "factor_component": [*_model.COMPONENTS, "noise"],
        },
    )


def _without_outages(counts: Counts) -> tuple[np.ndarray, list[str]]:
    """The values with dead sensors' zeros made missing, and with closed sites all zero."""
    dead, closed = find_outages(counts.values, counts.period)
    values = np.where(closed[:, None], 0, np.where(dead, np.nan, counts.values))
    spans, unit = [], "day" if counts.period == 1 else "week"
    for i, site in enumerate(counts.sites):
        dates = counts.dates()[dead[:, i].any(axis=1)]
        spans.append(
            f"{site} (in {count(len(dates), unit)} from {dates[0]})" if len(dates) else site
        )
    notes = []
    if (failed := np.flatnonzero(dead.any(axis=(0, 2)) & ~closed)).size:
        notes.append(
            f"runs of zeros look like a dead sensor, and were taken as missing: {listing(spans, failed)}"
        )
    if closed.any():
        notes.append(
            "zeros for the last three weeks or more, from a closed site or a dead sensor, "
            f"are forecast to go on: {listing(spans, np.flatnonzero(closed))}"
        )
    return values, notes


def _factors(
    changes: np.ndarray, counts: Counts, active: np.ndarray, context: Context, options: ModelOptions
) -> tuple[np.ndarray, list[int], pd.DataFrame]:
    """The loadings' prior mean, the site after which each factor is named, and what was tried."""
    factors, losses = requested_factors(options.factors, counts.sites, active), []
    if factors is None and len(active) > 1:
        losses = _directions.held_out_losses(changes)
    if isinstance(factors, list):
        factors = np.searchsorted(active, factors).tolist()
    neighbours = neighbours_among(context.neighbours, active, len(counts.sites))
    centre = _directions.prior_loadings(changes, factors or len(losses), neighbours)
    leaders = factors if isinstance(factors, list) else _directions.leading_sites(centre)
    names = [counts.sites[active[i]] for i in leaders]
    tried = [(tuple(names[: m + 1]), loss) for m, loss in enumerate(losses)]
    number = _directions.supported(losses) if losses else len(leaders)
    return centre[:, :number], leaders[:number], pd.DataFrame(tried, columns=["factors", "loss"])


def _effect_curves(mean: np.ndarray, calendar: pd.DataFrame) -> dict[str, np.ndarray]:
    """(N, K) how each kind of day ahead differs from the average one."""
    return {
        str(name): mean_of(mean[days > 0], 0) - mean_of(mean, 0)
        for name, days in calendar.items()
        if days.any()
    }
