"""`smooth` with no options, on simulated animals and tags whose truth is known.

Give the names of studies to run only those.
"""

import sys
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

import jaxtrack

from .. import animals
from ..animals import Animal
from ..trips import GPS_SD, STEP, movement_trip

REPLICATES = 8

ANIMALS: dict[str, Callable[[int], Animal]] = {
    "switching, irregular fixes": animals.switching_animal,
    "switching, hourly fixes": partial(animals.switching_animal, regular=True),
    "switching, gradual changes": partial(animals.switching_animal, abrupt=False),
    "switching, speeds 1 to 10": partial(animals.switching_animal, speeds=(0.1, 1.0)),
    "switching, errors of 500 m": partial(animals.switching_animal, sd=500.0),
    "switching, 100 fixes": partial(animals.switching_animal, fixes=100),
    "smoothly varying speed": animals.drifting_animal,
    "one flight": animals.one_flight,
    "bursts": animals.in_bursts,
    "geolocator": animals.geolocator,
}


def _against_the_truth(animal: Animal) -> dict[str, float]:
    """At the fixes, and at 2,000 other times among them."""
    first, last = animal.rows[[0, -1]]
    rows = np.union1d(animal.rows, np.linspace(first, last, 2000).astype(int))
    (path,) = jaxtrack.smooth(animal.fixes, times=animal.time[rows])
    miss, at_fix = np.abs(path.position - animal.position[rows]), np.isin(rows, animal.rows)
    covered, travelling, speed = miss < 1.96 * path.sd, path.travelling, path.speed[:, 1:]
    lines = [np.interp(path.time, animal.fixes.time, axis) for axis in animal.fixes.position.T]
    return {
        "converged": path.converged,
        "regimes": path.summary()["regimes"],
        "behaviour": np.mean(((travelling > 0.5) == animal.travelling[rows])[at_fix]),
        "coverage": covered.mean(),
        "at_fixes_x": covered[at_fix, 0].mean(),
        "at_fixes_y": covered[at_fix, 1].mean(),
        "speed_coverage": np.mean(
            (speed[:, 0] < animal.speed[rows]) & (animal.speed[rows] < speed[:, 1])
        ),
        "rmse": np.linalg.norm(miss) / np.linalg.norm(np.transpose(lines) - animal.position[rows]),
        "furthest_fix": np.hypot(*(path.position[at_fix] - animal.fixes.position).T).max(),
    }


def simulated_animals() -> pd.DataFrame:
    """Means over the replicates. `rmse` is a ratio to that of straight lines."""
    means = {
        name: pd.DataFrame(_against_the_truth(make(seed)) for seed in range(REPLICATES)).mean()
        for name, make in ANIMALS.items()
    }
    return pd.DataFrame(means).T


def _true_model(fixes: jaxtrack.Track, times: np.ndarray) -> np.ndarray:
    """The posterior mean under the CTCRW that `movement_trip` simulates, by dense algebra."""
    speed, persistence = 30 / STEP, 40 * STEP

    def cov(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        a, b = a[:, None] / persistence, b[None] / persistence
        shape = 2 * np.minimum(a, b) - 1 + np.exp(-a) + np.exp(-b) - np.exp(-np.abs(a - b))
        return (speed * persistence) ** 2 * shape + 1e8

    spread = cov(fixes.time, fixes.time) + GPS_SD**2 * np.eye(len(fixes))
    return cov(times, fixes.time) @ np.linalg.solve(spread, fixes.position)


def steady_tracks() -> pd.DataFrame:
    """The RMSE over that of the true model, with its parameters `fitted` and with them `known`."""
    rows = {}
    for count in (30, 120, 500):
        squares, switches = np.zeros(3), []
        for seed in range(5 * REPLICATES):
            fixes, _, truth = movement_trip("ctcrw", seed, count, tails=None)
            (path,) = jaxtrack.smooth(fixes, times=truth.time)
            (fitted,) = jaxtrack.smooth(fixes, times=truth.time, model="ctcrw", tails=None)
            means = path.position, fitted.position, _true_model(fixes, truth.time)
            squares += [np.sum((mean - truth.position) ** 2) for mean in means]
            switches.append(path.summary()["regimes"] > 1)
        over_fitted, over_known = np.sqrt(squares[0] / squares[1:])
        rows[f"{count} fixes"] = {
            "fitted": over_fitted,
            "known": over_known,
            "switches": np.mean(switches),
        }
    return pd.DataFrame(rows).T


GAPS: dict[str, Callable[[int], Animal]] = {
    "asleep by day": animals.asleep_by_day,
    "a den at any hour": animals.denning,
    "tag off half the time": animals.duty_cycled,
}


def _in_gaps(animal: Animal) -> dict[str, float]:
    """At every third true time. The distance is over the whole track, and the rest in long gaps."""
    rows, gaps = np.arange(animal.rows[0], animal.rows[-1] + 1, 3), np.diff(animal.rows)
    long = gaps[np.searchsorted(animal.rows[1:], rows)] > 4 * np.median(gaps)
    (path,) = jaxtrack.smooth(animal.fixes, times=animal.time[rows])
    distance = np.hypot(*np.diff(animal.position[rows], axis=0).T).sum()
    median, lower, upper = path.distance_interval(40)
    return {
        "travelling": path.travelling[long].mean(),
        "truly": animal.travelling[rows][long].mean(),
        "coverage": (np.abs(path.position - animal.position[rows]) < 1.96 * path.sd)[long].mean(),
        "distance": median / distance,
        "covered": lower < distance < upper,
    }


def long_gaps() -> pd.DataFrame:
    """Means over replicates whose seeds played no part in the model's design."""
    means = {
        name: pd.DataFrame(_in_gaps(make(100 + seed)) for seed in range(REPLICATES)).mean()
        for name, make in GAPS.items()
    }
    return pd.DataFrame(means).T


def displaced(fixes: jaxtrack.Track, rows: slice, metres: float = 50e3) -> jaxtrack.Track:
    position = fixes.position.copy()
    position[rows, 1] += metres
    return replace(fixes, position=position)


def wild_fixes() -> pd.DataFrame:
    """The most that fixes put 50 km off move the path, in its sds; and how many are doubted."""
    rows = {}
    for length in (1, 3, 12):
        for kind in ("steady", "switching"):
            moves, doubted = [], []
            for seed in range(REPLICATES):
                fixes = animals.switching_animal(seed, regular=True).fixes
                if kind == "steady":
                    fixes = movement_trip("ctcrw", seed, 500, tails=None).fixes
                run = slice(250, 250 + length)
                (wild,) = jaxtrack.smooth(displaced(fixes, run))
                others = fixes.take(np.delete(np.arange(len(fixes)), run))
                (clean,) = jaxtrack.smooth(others, times=fixes.time)
                moves.append(np.max(np.abs(wild.position - clean.position) / wild.sd))
                doubted.append(np.mean(wild.residuals.p_outlier[run] > 0.5))
            rows[f"{length} in a row, {kind}"] = {"move": max(moves), "doubted": np.mean(doubted)}
    return pd.DataFrame(rows).T


def main(*names: str) -> None:
    warnings.simplefilter("ignore")
    for study in (simulated_animals, long_gaps, steady_tracks, wild_fixes):
        if names and study.__name__ not in names:
            continue
        print(study().astype(float).round(3).to_string(), end="\n\n", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
