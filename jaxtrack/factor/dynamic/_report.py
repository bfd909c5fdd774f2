"""A fit as the `Forecast` that users see."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import ndtri

from ...data import count
from ...inference import mcmc
from .._context import Context
from .._options import ModelOptions
from .._result import Forecast, mixing_note
from .._sites import Sites, blank_note, listing, site_notes
from .._totals import Joint
from ._conditional import Conditional
from ._design import feast
from ._details import Details
from ._future import Ensemble, Future
from ._outlook import Outlook
from ._processes import COMPONENTS
from ._rates import totals_of
from ._saved import Fit
from ._shares import Curves, Scatter, follow_shares, slot_scatter
from ._today import rest_of_today
from ._unsensed import FEWEST_SENSED, unsensed_bands
from ._window import Window

_FORTNIGHT = 14
_SHOWN = {
    "next_day": ("site",),
    "last_day": ("site",),
    "all_days": ("site",),
    "loadings": ("site", "factor"),
    "log_variances": ("site", "component"),
    "factor_log_variances": ("factor", "component"),
}


def report(
    fit: Fit,
    window: Window,
    conditional: Conditional,
    ensemble: Ensemble,
    sites: Sites,
    notes: list[str],
    context: Context,
    options: ModelOptions,
    moved: int = 0,
) -> Forecast:
    """`sites.active` are those of the fit's that are still open."""
    fit, outlook = _outlook(fit, window, conditional, ensemble, options.seed, moved)
    learnt, counts = fit.learnt, fit.counts
    names, live = (
        tuple(counts.sites[i] for i in learnt.active),
        np.searchsorted(learnt.active, sites.active),
    )
    passed = 0 if outlook.today is None else len(counts.slots) - outlook.today.mean.shape[1]
    off = window.plan.off[learnt.window - bool(passed) :]
    blank = learnt.blank[off.astype(int)][:, live]
    bands = np.full((3, len(off), len(counts.sites), len(counts.slots)), np.nan)
    bands[:, :, sites.active] = np.where(blank, np.nan, outlook.bands(options.level)[:, :, live])
    bands[:, :, sites.steady] = sites.highest[sites.steady, None]
    bands[:, 0, :, :passed] = np.nan

    unsensed = sites.silent[:0]
    if (
        context.places is not None
        and options.unsensed
        and len(sites.active) >= FEWEST_SENSED
        and len(sites.silent)
    ):
        xy, unsensed = context.places.xy, sites.silent
        bands[:, :, unsensed] = unsensed_bands(
            bands[:, :, sites.active], xy[sites.active], xy[unsensed], options.level
        )
        notes = [
            *notes,
            f"sites with no counts are forecast from those around them, with wide intervals, "
            f"and are in no total: {listing(counts.sites, unsensed)}",
        ]
    notes = [
        *notes,
        *site_notes(
            counts.last(learnt.window), sites._replace(silent=np.setdiff1d(sites.silent, unsensed))
        ),
    ]
    notes += [
        *window.notes,
        *blank_note(blank, [names[i] for i in live]),
        *_calendar_notes(fit, window),
    ]

    shown = {name: fit.draws[name] for name in _SHOWN}
    if len(names) == 1:  # whose only series is the city's
        shown |= {
            "log_variances": shown["factor_log_variances"],
            "loadings": shown["loadings"][..., :0],
        }
        del shown["factor_log_variances"]
    draws = mcmc.Draws(shown, {}, {})
    factors = tuple(names[i] for i in learnt.factors.leaders) if len(names) > 1 else ()
    tried = [
        (tuple(names[i] for i in learnt.factors.tried[: m + 1]), loss)
        for m, loss in enumerate(learnt.factors.losses)
    ]
    width = 2 * ndtri(0.95) * np.sqrt(shown["next_day"].var(axis=(0, 1)))
    if mixing := mixing_note(draws, width, names, parameters=False):
        notes.append(mixing)
    slopes = learnt.levels.coefficients[:, len(window.plan.group) :] / learnt.scales.sd
    joint = Joint(
        lambda i: outlook.counts(live[i]),
        sites,
        blank,
        learnt.whole,
        never_negative=True,
        level=options.level,
        draw_rows=lambda i: outlook.counts(live[i], by_slot=False),
        passed=passed,
        mean=bands[0],
    )
    history = counts.between(0, len(counts.values) - bool(passed)).last(learnt.window)
    return Forecast(
        model="dynamic",
        factors=factors,
        selection=pd.DataFrame(tried, columns=["factors", "loss"]),
        draws=draws,
        notes=tuple(notes),
        level=options.level,
        regressors=pd.DataFrame(slopes, list(names), list(learnt.regressors))
        if learnt.regressors
        else None,
        _history=history,
        _bands=bands,
        _modelled=names,
        _effects=_weekday_curves(outlook),
        _places=context.places,
        _joint=joint,
        _dims=_SHOWN,
        _labels={"component": list(COMPONENTS)},
        _passed=passed,
        _details=Details(fit, outlook, conditional),
    )


def _outlook(
    fit: Fit, window: Window, conditional: Conditional, ensemble: Ensemble, seed: int, moved: int
) -> tuple[Fit, Outlook]:
    learnt, size = fit.learnt, fit.learnt.window
    past, ones = window.plan.rows(slice(size)), np.ones((*window.offset.shape, 1))
    curves = Curves(ones[:size], ones[size:], ones[size:, 0, 0])
    scatter, today = Scatter(0 * learnt.curves, 0.0), None
    if learnt.shares is not None:
        within = ones * window.within
        values = window.values / within[:size]
        totals = totals_of(values, learnt.curves, past.off, past.length)
        shares, curves = follow_shares(
            learnt.shares, values, totals, learnt.curves, window.plan, moved
        )
        fit, both = (
            replace(fit, learnt=replace(learnt, shares=shares)),
            np.r_[curves.past, curves.ahead] * within,
        )
        both /= both.sum(axis=2, keepdims=True)
        curves = Curves(both[:size], both[size:], curves.growth)
        scatter = slot_scatter(window.values, window.totals, curves.past, past)
        scatter = scatter._replace(variance=scatter.variance * learnt.levels.inflation[0, 0])
        seen = np.flatnonzero(np.isfinite(fit.counts.values[-1]).any(axis=0))
        if len(seen) and not learnt.blank[int(past.off[-1]), :, seen[-1] + 1 :].all():
            logs = np.r_[conditional.foretold[:-1], conditional.without_last()[None]]
            foretold = np.exp(window.offset[:size] + logs)[..., None] * curves.past
            today = rest_of_today(window.values, foretold, past.off, seen[-1] + 1)
    return fit, Outlook(
        fit.learnt, window, Future(learnt, window, ensemble, seed), curves, scatter, today, seed
    )


def _calendar_notes(fit: Fit, window: Window) -> list[str]:
    learnt, counts, notes = fit.learnt, fit.counts, []
    first, end = counts.starts(
        len(counts.values) + np.array([0, len(window.offset) - learnt.window])
    )
    known = {
        name for name, seen in zip(window.plan.names, learnt.levels.seen, strict=False) if seen
    }
    coming = {
        feast(name): True
        for name, dates in {**learnt.calendar.holidays, **learnt.calendar.effects}.items()
        if ((dates >= first) & (dates < end)).any()
    }
    if unseen := [name for name in coming if not {name, f"{name}, off work"} & known]:
        notes.append(
            f"never seen in the counts, and so forecast with a wide interval: {listing(unseen, np.arange(len(unseen)))}"
        )
    if counts.period == 1 and len(counts.values) < _FORTNIGHT:
        notes.append(
            f"with only {count(len(counts.values), 'day')}, the intervals rest largely on the priors"
        )
    if not learnt.calendar.seasonal and (end - first).astype(int) > 92:
        notes.append(
            "with under two years of counts there is no yearly season, which may matter so far ahead"
        )
    return notes


def _weekday_curves(outlook: Outlook) -> dict[str, np.ndarray]:
    """(n, K) the recent counts to expect on each ordinary weekday."""
    window, learnt = outlook.window, outlook.learnt
    past = window.plan.rows(slice(learnt.window))
    usual = (
        np.exp(window.offset[: learnt.window])[..., None]
        * outlook.curves.past
        / learnt.unit[:, None]
    )
    return {
        pd.Timestamp(2024, 1, 1 + day).day_name().lower(): usual[rows].mean(axis=0)
        for day in range(7)
        if (rows := (past.weekday == day) & ~past.holiday).any()
    }
