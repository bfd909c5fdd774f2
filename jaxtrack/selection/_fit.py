"""From a table to a `Selection`."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ..data import InputError, Plane, about, count
from ..inference import mcmc
from ..io import Regression
from ._additive import AdditiveGibbs, AdditiveModel
from ._cautions import following_place, on_following_place, on_outlying_places
from ._checks import check_table, failures
from ._choice import Responses, choose
from ._cross_validation import cross_validate, shortfalls
from ._curves import interaction_notes
from ._design import Design
from ._fitted import Observed, fitted_table, naming_column, reference_rates
from ._new_places import Targets, predict_places
from ._options import SelectOptions, names
from ._paper import PaperModel
from ._periods import Periods
from ._priors import Priors
from ._problem import Model, Problem, find_separation
from ._result import Selection
from ._strata import standardised
from ._surfaces import Rows
from ._tables import STATES, inclusion_table
from ._totals import Totals

_FEWEST_ROWS, _FEWEST_REPEATS = 10, 0.05


def fit(table: Regression, targets: Targets, options: SelectOptions) -> Selection:
    is_paper = _takes_the_papers_model(options)
    if options.strata:
        table, options = standardised(table, options)
    responses = choose(table, options, amounts=not is_paper)
    with about(table.source):
        observed, problem, notes = _state(table, responses, options)
        model: Model = (PaperModel if is_paper else AdditiveModel)(problem, options)
    new_rows = targets.rows(problem.design, observed)  # what is wrong with them is said at once
    with about(table.source):
        sample = model.sample(model.priors, options.checkpoint)
        scores = cross_validate(model, problem, options.cv) if options.cv else None
    rates, on_rates = reference_rates(problem, options)
    rows, outside = new_rows or (problem.rows, np.zeros(len(problem.y), bool))
    totals = Totals(targets.regions, rows, outside, observed) if targets.regions else None
    fitted = fitted_table(
        sample, problem, observed, rates, options.threshold, None if new_rows else totals
    )
    prediction = None
    if targets.places and new_rows:
        prediction = predict_places(sample.surfaces, targets.places, new_rows, totals)
    result = Selection(
        plane=observed.plane,
        censored="zero-inflated" in problem.design.families.values(),
        draws=mcmc.Draws(sample.values, {}, {}),
        sensitivity=None,
        notes=(),
        _surfaces=sample.surfaces,
        _observed=observed,
        checks=check_table(sample.surfaces, problem.rows, problem.y, options.seed),
        cross_validation=scores,
        model="paper" if is_paper else "additive",
        sweeps=sample.sweeps,
        fitted=fitted,
        _prediction=prediction,
        _forced=names(options.smooth),
        _following_place=following_place(sample.surfaces, problem.rows),
        totals=totals.table() if totals else None,
        _until_converged=options.draws is None and not is_paper,
    )

    if result.problem:
        notes.insert(0, result.problem)
    if is_paper and options.model == "auto":
        notes.append("this is the paper's model, which has no curves; --model additive has them")
    if result.fitted is not None:
        notes += on_rates
    if outside.any():
        notes.append(
            f"{outside.sum():,} of the {len(outside):,} predictions are outside the data's places or values"
        )
    doubted = set(result.effects.covariate[result.effects.kind == "none"])
    notes += on_following_place([name for name in result._following_place if name in doubted])
    notes += on_outlying_places(sample.surfaces, problem.rows, table.y.index.to_numpy())
    notes += interaction_notes(result.interactions) + failures(result.checks)
    if scores is not None:
        notes += shortfalls(scores)
    if options.sensitivity:
        result = replace(result, sensitivity=_sensitivity(result.inclusion, model, problem.design))
    return replace(result, notes=tuple(notes))


def _takes_the_papers_model(options: SelectOptions) -> bool:
    if options.model != "auto":
        return options.model == "paper"
    if options.beyond_the_paper():
        return False
    if options.checkpoint and (sampler := mcmc.sampler_of(options.checkpoint)) is not None:
        return sampler != AdditiveGibbs.__name__
    families = options.for_each("family")
    is_named = all(families.get(name) == "zero-inflated" for name in names(options.responses))
    return is_named or bool(options.priors and options.priors.surfaces)


def _state(
    table: Regression, responses: Responses, options: SelectOptions
) -> tuple[Observed, Problem, list[str]]:
    """The rows, the problem to solve, and notes on what was found in the table."""
    y = responses.y.to_numpy()
    if len(y) < _FEWEST_ROWS:
        raise InputError(f"too few rows: {len(y)}, and at least {_FEWEST_ROWS} are needed")
    design = Design.of(table.x, responses)
    plane = Plane.around(table.places.to_numpy(), geographic=table.geographic)
    xy = plane.project(table.places.to_numpy())
    periods = Periods.of(table.labels[options.time]) if options.time else None
    period = periods.number(table.labels[periods.name]) if periods else np.zeros(len(y))
    rows = Rows(design.standardise(table.x), xy, responses.sizes.to_numpy(), period)

    notes, places = list(responses.notes), len(np.unique(xy, axis=0))
    place_levels = options.place_levels == "on"
    if options.place_levels == "auto" and len(y) - places >= _FEWEST_REPEATS * len(y):
        place_levels = True
        notes.append(
            f"the {len(y):,} rows are at {places:,} places, so each has a level of its own"
        )
    if table.like_time and len(y) - places >= _FEWEST_REPEATS * len(y):
        notes.append(
            f"places repeat beside the column {table.like_time[0]!r}; if it is a time, give --time "
            f"{table.like_time[0]}, or a trend may hide an effect or be taken for one"
        )
    could_be_strata = table.areas and table.sizes.shape[1] and not table.like_time
    if could_be_strata and len(np.unique(np.c_[table.area, period], axis=0)) <= len(y) / 2:
        notes.append(
            "areas have several rows, and each row gets its own risk; if they are ages or "
            "sexes, name those columns with --strata for a map of standardised risks"
        )
    if periods and periods.values.dtype.kind not in "fM":
        notes.append(f"the periods are taken in this order: {', '.join(periods.values[:12])}")
    if table.areas and len(empty := np.setdiff1d(range(len(table.areas)), table.area)):
        name = naming_column(table.areas)
        which = table.areas.attributes[name][empty[0]] if name else f"feature {empty[0] + 1}"
        notes.append(f"the table has no row for {count(len(empty), 'area')}, such as {which}")
    if collinear := design.collinear(rows.x):
        notes.append(
            f"collinear covariates may share or swap their effects: {', '.join(collinear)}"
        )
    separated, on_separation = find_separation(design, rows, y)
    problem = Problem(design, rows, y, separated, place_levels)
    return Observed(table, plane, rows, periods), problem, notes + on_separation


def _alternatives(priors: Priors) -> dict[str, Priors]:
    return {
        "sparse": priors._replace(included=(1, 4), varying=(1, 4)),
        "dense": priors._replace(included=(4, 1), varying=(4, 1)),
        "strongly pooled": priors._replace(included=(0.5, 0.5), varying=(0.5, 0.5)),
        "narrow slab": priors._replace(slab=(0.5, 0.05)),
        "wide slab": priors._replace(slab=(0.5, 5)),
        "wishart 0.01": priors._replace(wishart=0.01),
        "wishart 1": priors._replace(wishart=1),
        "fixed": priors._replace(pooled=False),
    }


def _sensitivity(chosen: pd.DataFrame, model: Model, design: Design) -> pd.DataFrame:
    """The `chosen` prior's inclusion probabilities, and each other's with their largest change."""
    inclusions = {"chosen": chosen}
    for name, priors in _alternatives(model.priors).items():
        values = model.sample(priors, None).values
        inclusions[name] = inclusion_table(mcmc.Draws(values, {}, {}), design)
    tables = []
    for name, inclusion in inclusions.items():
        change = (inclusion[STATES] - chosen[STATES]).abs().max(axis=1)
        table = inclusion[["response", "covariate", *STATES[:3]]]
        tables.append(table.assign(prior=name, change=change, p_curved=inclusion.p_curved))
    return pd.concat(tables, ignore_index=True)
