"""Sites with no sensor, by kriging the log forecasts of the sites around them."""

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import ndtri, stdtrit

FEWEST_SENSED = 5
_NEIGHBOURS, _MOST_FITTED = 60, 200
_RANGES, _NUGGETS = np.geomspace(0.02, 2, 7), (0.05, 0.2, 0.4, 0.6, 0.8, 0.95)


def unsensed_bands(
    bands: np.ndarray, sensed: np.ndarray, targets: np.ndarray, level: float
) -> np.ndarray:
    """(3, R, targets, K) from the (3, R, N, K) `bands` of the sites at the (N, 2) places `sensed`.

    The interval is Student's, with the scatter that the neighbours have at that very time. So it
    is as wide as sites differ, which in a city is usually severalfold.
    """
    known = np.isfinite(bands[0])
    shift = 0.01 * np.mean(bands[0], where=known) + 1e-12
    logs = np.log(bands.transpose(0, 2, 1, 3).reshape(3, len(sensed), -1) + shift)
    complete = np.isfinite(logs[0])
    # A slot that a site never counts takes the other sites' value, at this site's usual ratio.
    typical = np.sum(logs[0], axis=0, where=complete) / np.maximum(complete.sum(axis=0), 1)
    usual = np.sum(logs[0] - typical, axis=1, where=complete) / np.maximum(complete.sum(axis=1), 1)
    y = np.where(complete, logs[0], typical + usual[:, None])
    noise = np.sum((logs[2] - logs[0]) ** 2, axis=0, where=complete) / np.maximum(
        complete.sum(axis=0), 1
    )
    reach, nugget = _covariance(sensed, usual)

    each = []
    for target in targets:
        distance = np.hypot(*(sensed - target).T)
        near = np.argsort(distance)[:_NEIGHBOURS]
        precision = np.linalg.inv(_correlation(cdist(sensed[near], sensed[near]), reach, nugget))
        cross, ones = (1 - nugget) * np.exp(-distance[near] / reach), precision.sum(axis=0)
        rest = 1 - cross @ ones
        weights = precision @ cross + ones * rest / ones.sum()
        variance = 1 - cross @ precision @ cross + rest**2 / ones.sum()
        contrasts = precision - np.outer(ones, ones) / ones.sum()
        left_out = contrasts @ y[near] * np.sqrt(variance / np.diag(contrasts))[:, None]
        centre, sd = weights @ y[near], np.sqrt(np.mean(left_out**2, axis=0))
        p = (1 + level) / 2
        half = stdtrit(len(near) - 1, p) * np.sqrt(sd**2 + noise / ndtri(p) ** 2)
        mean = np.exp(centre) * np.exp(left_out).mean(axis=0)
        found = np.maximum(
            np.stack([mean, np.exp(centre - half), np.exp(centre + half)]) - shift, 0
        )
        found[2] = np.maximum(found[0], found[2])
        each.append(np.where(complete.any(axis=0), found, np.nan).reshape(3, bands.shape[1], -1))
    return np.stack(each, axis=2)


def _correlation(distance: np.ndarray, reach: float, nugget: float) -> np.ndarray:
    return (1 - nugget) * np.exp(-distance / reach) + nugget * np.eye(len(distance))


def _covariance(places: np.ndarray, levels: np.ndarray) -> tuple[float, float]:
    """The posterior mean range and nugget of the sites' usual log levels, on a grid."""
    some = np.argsort(np.hypot(*(places - np.median(places, axis=0)).T))[:_MOST_FITTED]
    distance, y = cdist(places[some], places[some]), levels[some]
    grid = [(reach * (distance.max() or 1.0), nugget) for reach in _RANGES for nugget in _NUGGETS]
    evidence = []
    for reach, nugget in grid:
        correlation = _correlation(distance, reach, nugget)
        solved, ones = np.linalg.solve(correlation, np.c_[y, np.ones(len(y))]).T
        misfit = y @ solved - solved.sum() ** 2 / ones.sum() + 1e-12
        evidence.append(
            -np.linalg.slogdet(correlation)[1] - np.log(ones.sum()) - (len(y) - 1) * np.log(misfit)
        )
    weights = np.exp((evidence - np.max(evidence)) / 2)
    reaches, nuggets = np.array(grid).T
    return float(np.exp(np.average(np.log(reaches), weights=weights))), float(
        np.average(nuggets, weights=weights)
    )
