"""Effects along a covariate or through time, and surfaces that follow another covariate."""

import numpy as np
import pandas as pd

from ._periods import Periods
from ._predict import bounds
from ._surfaces import Rows, Surfaces

_VALUES, _MOST_ROWS = 60, 2000
_FOLLOWS = 0.5  # the least share of a surface's variance that another covariate must explain


def curve_table(surfaces: Surfaces, rows: Rows) -> pd.DataFrame:
    """See `Selection.curves`."""
    design, tables = surfaces.design, []
    x = np.linspace(rows.x.min(axis=0), rows.x.max(axis=0), _VALUES)
    grid = rows.take(np.zeros(_VALUES, int))._replace(x=x)
    # Every place counts, so that the slope is the one in the table of effects.
    average = surfaces.functions(rows.xy[:: len(rows.x) // (10 * _MOST_ROWS) + 1]).mean(axis=0)
    slopes = np.einsum("m,djmk->djk", average, surfaces.coefficients[:, 1:])
    bends = surfaces.terms.get("curves")
    for j, name in enumerate(design.terms):
        if name not in design.covariates or len(np.unique(rows.x[:, j])) < 3:
            continue
        effects = slopes[:, j, :, None] * x[:, j]
        if bends:
            functions = bends.functions(grid, x).reshape(_VALUES, len(design.terms), -1)[:, j]
            size = functions.shape[1]
            effects += bends.coefficients[:, j * size : (j + 1) * size].swapaxes(1, 2) @ functions.T
        values = design.centre[name] + design.spread[name] * x[:, j]
        tables += _summaries(surfaces, effects, covariate=name, value=values)
    if not tables:
        return pd.DataFrame(columns=["response", "covariate", "value", "effect", "lower", "upper"])
    tables.sort(key=lambda table: design.responses.index(table.response.iloc[0]))
    return pd.concat(tables, ignore_index=True)


def trend_table(surfaces: Surfaces, periods: Periods) -> pd.DataFrame:
    """See `Selection.trend`."""
    trend, steps = surfaces.terms["trend"], np.arange(len(periods.values))
    functions = trend.functions(Rows(steps, steps, steps, steps), steps)
    effects = trend.coefficients.swapaxes(1, 2) @ functions.T
    return pd.concat(_summaries(surfaces, effects, period=periods.labels), ignore_index=True)


def _summaries(surfaces: Surfaces, effects: np.ndarray, **labels: object) -> list[pd.DataFrame]:
    """For each response, from (D, k, n) standardised draws."""
    tables = []
    for i, (name, spread) in enumerate(surfaces.design.y_spread.items()):
        lower, upper = spread * bounds(effects[:, i])
        found = {"effect": spread * effects[:, i].mean(axis=0), "lower": lower, "upper": upper}
        tables.append(pd.DataFrame({"response": name} | labels | found))
    return tables


def interaction_table(surfaces: Surfaces, rows: Rows, effects: pd.DataFrame) -> pd.DataFrame:
    """See `Selection.interactions`. The correlation is taken in each draw in which the effect varies."""
    design, found = surfaces.design, []
    rows = rows.take(slice(None, None, len(rows.x) // _MOST_ROWS + 1))
    functions = surfaces.functions(rows.xy)[:, 1:]
    for pair in effects[effects.kind == "varying"].itertuples():
        j, k = design.terms.index(pair.covariate), design.responses.index(pair.response)
        weights = surfaces.coefficients[:, j + 1, 1:, k]
        if not len(values := weights[weights.any(axis=1)] @ functions.T):
            continue
        correlations = _unit(values) @ _unit(rows.x.T).T
        summaries = np.column_stack([correlations.mean(axis=0), *bounds(correlations)])
        for other, summary in zip(design.terms, summaries, strict=True):
            if other != pair.covariate:
                found.append([pair.response, pair.covariate, other, *summary])
    names = ["response", "covariate", "other", "correlation", "lower", "upper"]
    table = pd.DataFrame(found, columns=names)
    return table.assign(
        suggested=(table.correlation**2 > _FOLLOWS) & (table.lower * table.upper > 0)
    )


def interaction_notes(interactions: pd.DataFrame) -> list[str]:
    return [
        f"the effect of {row.covariate} on {row.response} follows {row.other} over the map "
        f"(r = {row.correlation:.2f}), so it may be an interaction; try their product as a covariate"
        for row in interactions[interactions.suggested].itertuples()
    ]


def _unit(values: np.ndarray) -> np.ndarray:
    centred = values - values.mean(axis=1, keepdims=True)
    return centred / np.maximum(np.linalg.norm(centred, axis=1, keepdims=True), 1e-300)
