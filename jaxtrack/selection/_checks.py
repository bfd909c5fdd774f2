"""Posterior predictive checks: do data simulated from the fit look like the data?"""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy.spatial import cKDTree

from ..data import doing
from ._predict import Predictive
from ._surfaces import Rows, Surfaces

_NEIGHBOURS, _RAREST = 8, 0.005
_MOST_VALUES = 10**7  # of draws times rows; a large table is checked on fewer draws
_FAILURES = {
    "mean": "the mean",
    "sd": "the sd",
    "zeros": "the share of zeros",
    "largest": "the largest value",
    "skewness": "the residuals' skewness",
    "curvature": "the residuals' curvature",
    "moran": "the spatial correlation left in the residuals",
}

Statistic = Callable[[np.ndarray], np.ndarray]


@doing("checking the fit against simulated data")
def check_table(surfaces: Surfaces, rows: Rows, y: np.ndarray, seed: int) -> pd.DataFrame:
    """See `Selection.checks`. Each simulation draws new levels, as for a survey of other places."""
    surfaces = surfaces.fewer(max(100, _MOST_VALUES // len(y)))
    rng, functions, found = np.random.default_rng(seed), surfaces.functions(rows.xy), []
    for response, name in enumerate(surfaces.design.outcomes):
        family = surfaces.design.families[name]
        seen = ~np.isnan(y[:, response])
        own = rows.take(seen)
        predictive = Predictive.of(surfaces, own, functions[seen], response, known=False)
        simulated = predictive.simulate(rng)
        for check, statistic in _statistics(predictive, family, own.xy).items():
            observed, expected = statistic(y[None, seen, response]), statistic(simulated)
            p_value = np.mean(expected > observed) + np.mean(expected == observed) / 2
            bounds = np.quantile(expected, [0.025, 0.975])
            found.append([name, check, observed.mean(), *bounds, p_value])
    return pd.DataFrame(
        found, columns=["response", "check", "observed", "lower", "upper", "p_value"]
    )


def failures(checks: pd.DataFrame) -> list[str]:
    """A note for each response that has a statistic outside 99% of the simulations'."""
    failed = checks[(checks.p_value < _RAREST) | (checks.p_value > 1 - _RAREST)]
    notes = []
    for name, own in failed.groupby("response", sort=False):
        parts = [
            f"{_FAILURES[row['check']]} ({row['observed']:.3g}, "
            f"not {row['lower']:.3g} to {row['upper']:.3g})"
            for row in own.to_dict("records")
        ]
        notes.append(f"for {name}, the model does not reproduce {', '.join(parts)}")
    return notes


def _statistics(predictive: Predictive, family: str, xy: np.ndarray) -> dict[str, Statistic]:
    """Each takes (D, n) or (1, n) responses. Those of residuals use each draw's own means."""
    means, link = predictive.means(), predictive.link
    bend = _standardised(_standardised(link) ** 2)

    def residuals(y: np.ndarray) -> np.ndarray:
        return np.sign(y - means) * np.sqrt(predictive.family.deviance(y, means, predictive.size))

    statistics: dict[str, Statistic] = {"mean": lambda y: y.mean(axis=1)}
    if family != "binary":
        statistics["sd"] = lambda y: y.std(axis=1)
        statistics["largest"] = lambda y: y.max(axis=1)
        statistics["skewness"] = lambda y: np.mean(_standardised(residuals(y)) ** 3, axis=1)
    if family in ("zero-inflated", "binomial", "count") or predictive.family.two_part:
        statistics["zeros"] = lambda y: np.mean(y == 0, axis=1)
    statistics["curvature"] = lambda y: np.mean(_standardised(residuals(y)) * bend, axis=1)
    statistics["moran"] = lambda y: morans_i(residuals(y), xy)
    return statistics


def morans_i(values: np.ndarray, xy: np.ndarray) -> np.ndarray:
    """Of (D, n) values averaged by place, with equal weights on each place's nearest others."""
    places, place, visits = np.unique(xy, axis=0, return_inverse=True, return_counts=True)
    averages = _standardised(np.stack([np.bincount(place, row) / visits for row in values]))
    nearest = cKDTree(places).query(places, range(2, min(_NEIGHBOURS + 1, len(places)) + 1))[1]
    return np.mean([np.mean(averages * averages[:, other], axis=1) for other in nearest.T], axis=0)


def _standardised(values: np.ndarray) -> np.ndarray:
    centred = values - values.mean(axis=1, keepdims=True)
    return centred / np.maximum(centred.std(axis=1, keepdims=True), 1e-300)
