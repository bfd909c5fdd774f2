"""From counts to the dynamic model's forecast, by a fit or from a saved one."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import jax
import numpy as np

from ...data import Counts, InputError, count
from ...inference import mcmc, serial_blas
from .._context import Context
from .._options import ModelOptions
from .._result import FORECAST_PARTS, Forecast
from .._sites import Sites, listing, requested_factors, sort_sites
from ._conditional import Conditional, Point, moved_on
from ._design import Calendar, design, feast, named_by_date
from ._future import Ensemble, forecast_draws
from ._gibbs import DynamicGibbs
from ._learning import MOST_ROWS, Known, Learnt, first_calendar, learn
from ._model import Data
from ._processes import ODDS, UNSEEN
from ._report import report
from ._saved import Fit
from ._screening import Screened, screen, without_unfinished
from ._unnamed import unnamed_holidays
from ._window import Window, window_of

_LONGEST_WINDOW, _PAIRS = 366, 250
_LONGER, _MOST_TO_RUN_AGAIN = 4, 500  # times as many sweeps, if the chains disagree; and sites
_STALE = 28  # days, or rows if they are longer


def fit(history: Counts, context: Context, options: ModelOptions) -> Forecast:
    """The calendar is learnt from all the `history`, and the sampler follows its last rows."""
    history, unfinished = without_unfinished(history)
    with serial_blas:
        counts, ahead = history.last(MOST_ROWS), history.rows(options.days)
        learnt, screened, sites = learnt_from(counts, context, options)
        window = window_of(learnt, counts, screened, context.regressors_by_name, ahead)
    sampling = options.sampling()
    values, multiples = _sampled(window, sampling)
    is_left_to_us = options.draws is None and options.warmup is None and options.thin == 1
    unsettled = mcmc.Draws({name: values[name] for name in FORECAST_PARTS}, {}, {}).problem()
    if unsettled and is_left_to_us and len(learnt.active) <= _MOST_TO_RUN_AGAIN:
        longer = {"warmup": _LONGER * sampling["warmup"], "thin": _LONGER, "checkpoint": None}
        values, multiples = _sampled(window, sampling | longer)
    ensemble = _ensemble(values)
    variances = np.exp(ensemble.logs.mean(axis=0))
    point = Point(
        variances, multiples, ODDS[ensemble.tail].mean(axis=0), ensemble.loadings.mean(axis=0)
    )
    made = Fit(
        counts.last(2 * learnt.window),
        learnt,
        point,
        values,
        counts.dates()[-1],
        context.calendar_ends,
    )
    notes = [*unfinished, *screened.notes]
    if not len(context.holidays) and (
        found := list(dict.fromkeys(map(feast, learnt.calendar.holidays)))
    ):
        notes.append(
            "taken as holidays, since each year they look like days off: "
            f"{listing(found, np.arange(len(found)))}; --holidays gives the true ones"
        )
    if options.training_rows(history) > _LONGEST_WINDOW:
        notes = [
            *notes,
            f"the last {count(_LONGEST_WINDOW, counts.unit)} were followed, and earlier ones gave the calendar",
        ]
    with serial_blas:
        return report(
            made, window, Conditional(window.data, point), ensemble, sites, notes, context, options
        )


def _sampled(
    window: Window, sampling: Mapping[str, Any]
) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """The chains' draws, with those of the forecast, and each row's multiple of the noise variance."""
    padded, number, chains = _padded(window.data), len(window.data.y), sampling["chains"]
    draws = mcmc.sample(DynamicGibbs(), padded, **sampling)
    values = dict(draws.values)
    for name in ("log_variances", "tail", "state", "loadings"):
        values[name] = values[name][:, :, :number]
    ahead = forecast_draws(window, _ensemble(values), chains, sampling["seed"])
    values |= {name: each.reshape(chains, -1, number) for name, each in ahead.items()}
    logs = np.delete(draws.mean["log_multiples"], np.s_[number : len(padded.y)], axis=0)
    return values, np.exp(logs)


def learnt_from(
    counts: Counts, context: Context, options: ModelOptions
) -> tuple[Learnt, Screened, Sites]:
    if (counts.values < 0).any():
        raise InputError("the dynamic model takes no negative values; use --transform none")
    size = min(options.training_rows(counts), _LONGEST_WINDOW)
    holidays = {name: dates for name, dates in context.named_holidays.items() if name}
    holidays |= named_by_date(context.named_holidays[""]) if "" in context.named_holidays else {}
    calendar = first_calendar(counts, Known(holidays, context.effects, context.weekend))
    if not holidays:
        calendar = replace(calendar, holidays=unnamed_holidays(counts, calendar))
    screened, sites = _sorted(counts, calendar, size, options)
    factors = requested_factors(options.factors, counts.sites, sites.active)
    if isinstance(factors, list):
        factors = np.searchsorted(sites.active, factors).tolist()
    return (
        learn(counts, screened, sites, calendar, context.regressors_by_name, size, factors),
        screened,
        sites,
    )


def _sorted(
    counts: Counts, calendar: Calendar, size: int, options: ModelOptions
) -> tuple[Screened, Sites]:
    """A rare event may have no case in the window, and yet have had some before it."""
    screened = screen(counts, design(calendar, counts, 0, len(counts.values)), size)
    values = np.where(
        screened.idle[-2 * size :, :, None] | screened.closed[:, None],
        0,
        screened.values[-2 * size :],
    )
    recent = values[-size:]
    rare = ~(recent > 0).any(axis=(0, 2)) & (recent == 0).any(axis=(0, 2))
    values[:-size, ~rare] = np.nan
    return screened, sort_sites(replace(counts.last(2 * size), values=values), options)


def update(saved: Fit, counts: Counts, context: Context, options: ModelOptions) -> Forecast:
    """`counts` are the saved ones with the new ones added. The variances and the calendar stay."""
    counts, unfinished = without_unfinished(counts)
    learnt, ahead, last = saved.learnt, counts.rows(options.days), counts.dates()[-1]
    if counts.dates(ahead)[-1] > saved.calendar_ends:
        raise InputError(
            f"the saved fit knows the holidays up to {saved.calendar_ends}; fit again, without --update"
        )
    if set(context.regressors_by_name) != set(learnt.regressors):
        needed = ", ".join(map(repr, learnt.regressors)) or "none"
        raise InputError(
            f"the saved fit's regressors are {needed}; give the same with --regressors"
        )
    regressors = {name: context.regressors_by_name[name] for name in learnt.regressors}
    moved, counts = (
        counts.row_of(last) - counts.row_of(saved.counts.dates()[-1]),
        counts.last(2 * learnt.window),
    )
    with serial_blas:
        screened, now = _sorted(counts, learnt.calendar, learnt.window, options)
        window = window_of(learnt, counts, screened, regressors, ahead)
        conditional = moved_on(window.data, saved.point, moved, window.broken)
        states, ensemble = (
            conditional.states(np.random.default_rng(options.seed), _PAIRS),
            _ensemble(saved.draws),
        )
        some = np.arange(len(states)) % len(ensemble.state)
        loadings = np.broadcast_to(saved.point.loadings, (len(states), *saved.point.loadings.shape))
        ensemble = Ensemble(
            states, ensemble.logs[some], ensemble.tail[some], loadings, ensemble.shocks[some]
        )

        notes, new = [*unfinished, *screened.notes], np.setdiff1d(now.active, learnt.active)
        if len(new):
            notes.append(
                f"no forecast until the next fit, for sites that have only now begun to count: "
                f"{listing(counts.sites, new)}"
            )
        if (since := counts.row_of(last) - counts.row_of(saved.fitted)) > _STALE:
            notes.append(
                f"the calendar and the variances were learnt {count(since, counts.unit)} ago; "
                "fit again, without --update"
            )
        made = replace(saved, counts=counts, point=conditional.point)
        return report(
            made,
            window,
            conditional,
            ensemble,
            now._replace(active=np.intersect1d(now.active, learnt.active)),
            notes,
            context,
            options,
            moved,
        )


def _ensemble(draws: Mapping[str, np.ndarray]) -> Ensemble:
    flat = {name: values.reshape(-1, *values.shape[2:]) for name, values in draws.items()}
    state, logs, tail = (
        np.concatenate([flat[name], flat[f"factor_{name}"]], axis=1)
        for name in ("state", "log_variances", "tail")
    )
    return Ensemble(
        state.astype(float),
        logs.astype(float),
        tail,
        flat["loadings"].astype(float),
        flat["shocks"],
    )


def _padded(data: Any) -> Data:
    """With a few sites that have no counts, so that a sensor more or fewer needs no new code."""
    sites = len(data.y)
    step = 2 if sites <= 2 else 6 if sites <= 6 else 1 << max(sites.bit_length() - 3, 2)
    extra = (0, -sites % step), (0, 0)
    y, loadings = (np.pad(a, extra) for a in (data.y, data.loadings))
    sd, mean, prior_sd = jax.tree.map(
        lambda a: np.pad(a, extra, "edge"), (data.loading_sd, *data.sites[:2])
    )
    noise = np.pad(data.noise, extra, constant_values=UNSEEN)
    return data._replace(
        y=y,
        noise=noise,
        loadings=loadings,
        loading_sd=sd,
        sites=data.sites._replace(mean=mean, sd=prior_sd),
    )
