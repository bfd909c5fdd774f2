"""From counts to a forecast by an anchored model: scale them, choose anchors, sample, scale back."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from ...data import Counts, InputError
from ...inference import mcmc
from .. import _calendar
from .._context import Context
from .._options import ModelOptions
from .._result import Forecast, mixing_note
from .._sites import site_notes, sort_sites
from ._anchors import choose_anchors
from ._gibbs import FactorGibbs
from ._model import Spec
from ._scaling import Z90, Scaling, shared_level
from ._training import Training, anchors_first

_MOST_SLOTS = 96


def fit(history: Counts, context: Context, options: ModelOptions) -> Forecast:
    """Train on the last days of `history`, and forecast the days after."""
    if history.period > 1 or len(history.slots) > _MOST_SLOTS:
        raise InputError(
            f"the {options.chosen_model} model takes steps from 15 minutes to a day; use --model adaptive or dynamic"
        )
    counts, horizon = history.last(options.training_rows(history)), options.days
    sites = sort_sites(counts, options)
    scaling = Scaling.of(counts.values, options.chosen_transform, options.seasonal)
    effects = _calendar.indicators(
        options.chosen_model, counts.dates(horizon), context.holidays, context.effects
    )
    calendar, profile = effects.to_numpy(), scaling.profile
    y = scaling.forward(counts.values)
    level = level_variance = np.zeros(len(calendar))
    if options.seasonal:
        level, level_variance = shared_level(
            y[:, sites.active], profile[sites.active], calendar, Spec.level_memory
        )
    y = y - level[:-horizon, None, None] * profile
    training = Training(y, profile, calendar, context.neighbours, options)

    anchors, candidates = choose_anchors(training, counts.sites, sites.active)
    modelled = anchors_first(anchors, sites.active)
    spec, data = training.prepared(modelled, len(anchors), horizon=horizon)
    draws = mcmc.sample(FactorGibbs(spec), data, **options.sampling())

    mean = level[-horizon:, None, None] * profile
    variance = level_variance[-horizon:, None, None] * profile**2
    mean[:, modelled] += draws.mean["forecast"]
    variance[:, modelled] += draws.mean["forecast_variance"] + draws.variance["forecast"]
    sd = np.sqrt(variance)
    bands = scaling.backward(mean, sd, options.level)
    bands[:, :, sites.steady] = sites.highest[sites.steady, None]
    bands[:, :, sites.silent] = np.nan

    notes = site_notes(counts, sites)
    if mixing := mixing_note(
        draws, 2 * Z90 * sd[0, modelled].mean(axis=1), _names(counts, modelled)
    ):
        notes.append(mixing)
    tried = [(_names(counts, each.anchors), each.loss) for each in candidates]
    curves = _effect_curves(draws, options.seasonal) * scaling.spread[modelled][:, None]
    return Forecast(
        model=options.chosen_model,
        factors=_names(counts, anchors),
        selection=pd.DataFrame(tried, columns=["factors", "loss"]),
        draws=replace(draws, mean={}, variance={}),
        notes=tuple(notes),
        level=options.level,
        _history=counts,
        _bands=bands,
        _modelled=_names(counts, modelled),
        _effects={str(name): curves[:, i] for i, name in enumerate(effects)},
        _places=context.places,
    )


def _names(counts: Counts, sites: Iterable[int]) -> tuple[str, ...]:
    return tuple(counts.sites[i] for i in sites)


def _effect_curves(draws: mcmc.Draws, seasonal: bool) -> np.ndarray:
    """(N, E, K) each calendar effect at each modelled site, on the model's scale."""
    if seasonal:
        return draws.mean["curves"].transpose(1, 0, 2)
    loadings = draws.values["loadings"].mean(axis=(0, 1))
    effects = draws.values["effects"].mean(axis=(0, 1))
    return np.einsum("sm,mek->sek", loadings, effects)
