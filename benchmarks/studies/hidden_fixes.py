"""`smooth` with no options, at real GPS fixes that it was not given.

Of each track's first 1,400 fixes, every fifth pair is hidden, in two rounds. Errors and interval
scores are ratios to the errors of straight lines. Give a model's name to score another.
"""

import sys
import warnings
from collections.abc import Callable

import numpy as np
import pandas as pd
import pyproj

import jaxtrack

from . import data

FILES = ("pelican_gps", "deer", "booby", "wolves", "jaguars", "gazelles", "coati")
SET_ASIDE = ("gazelles", "jaguars Troncha", "wolves Rose")
"""Their scores played no part in the model's design."""

_FIXES, _FIX_SD, _STRAY = 1400, 20.0, 500.0

Smoother = Callable[[jaxtrack.Track, np.ndarray], tuple[np.ndarray, np.ndarray]]
"""From fixes and times to the mean and the sd there."""


def smoother(model: str) -> Smoother:
    def smooth(fixes: jaxtrack.Track, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        (path,) = jaxtrack.smooth(fixes, times=times, model=model)
        assert path.converged
        return path.position, path.sd

    return smooth


def planar(track: jaxtrack.Track) -> jaxtrack.Track:
    """Bare times and places in metres, with nothing said of their errors."""
    track = track.take(slice(_FIXES))
    position = track.position
    if track.geographic:
        lon, lat = position.mean(axis=0)
        position = np.transpose(pyproj.Proj(proj="aeqd", lon_0=lon, lat_0=lat)(*position.T))
    return jaxtrack.Track((track.time - track.time[0]) / np.timedelta64(1, "s"), position)


def scores(track: jaxtrack.Track, smooth: Smoother) -> dict[str, float]:
    pair, rounds, missed = np.arange(len(track)) // 2, [], []
    for turn in (0, 2):
        hidden = pair % 5 == turn
        hidden[:2] = hidden[-2:] = False
        given = track.take(~hidden)
        mean, sd = smooth(given, track.time)
        miss = mean - track.position
        missed.append(np.linalg.norm(miss[~hidden], axis=1) > _STRAY)
        times, speeds = track.time[hidden], np.linalg.norm(np.diff(given.position, axis=0), axis=1)
        for axis in range(2):
            line = np.interp(times, given.time, given.position[:, axis])
            columns = {
                "error": np.abs(miss[hidden, axis]),
                "linear": np.abs(line - track.position[hidden, axis]),
                "reach": 1.96 * np.sqrt(sd[hidden, axis] ** 2 + _FIX_SD**2),
                "speed": (speeds / np.diff(given.time))[np.searchsorted(given.time, times) - 1],
            }
            rounds.append(pd.DataFrame(columns))
    table = pd.concat(rounds)
    beyond = table.error - table.reach
    return {
        "error": table.error.mean() / table.linear.mean(),
        "rmse": np.linalg.norm(table.error) / np.linalg.norm(table.linear),
        "interval": (2 * table.reach + 2 / 0.05 * beyond.clip(0)).mean() / table.linear.mean(),
        "coverage": (beyond < 0).mean(),
        "fast": (beyond < 0)[table.speed > table.speed.quantile(0.9)].mean(),
        "strays": np.concatenate(missed).mean(),
    }


def overall(table: pd.DataFrame) -> pd.Series:
    """Geometric means of the ratios, and plain means of the shares."""
    ratios = ["error", "rmse", "interval"]
    return pd.concat([np.exp(np.log(table[ratios]).mean()), table.drop(columns=ratios).mean()])


def tracks() -> dict[str, jaxtrack.Track]:
    return {
        f"{name} {track.id}".removesuffix(" track"): planar(track)
        for name in FILES
        for track in jaxtrack.read(data("tracks") / f"{name}.csv")
    }


def main(model: str = "switching") -> None:
    warnings.simplefilter("ignore")
    table = pd.DataFrame({name: scores(t, smoother(model)) for name, t in tracks().items()}).T
    aside = table.index.str.startswith(SET_ASIDE)
    groups = {"seen in design": table[~aside], "set aside": table[aside], "all": table}
    means = pd.DataFrame({name: overall(group) for name, group in groups.items()}).T
    print(pd.concat([table, means]).round(4).to_string())
    peers = pd.read_csv(data("peers") / "paths_gps.csv")
    groups = {name: rows[table.columns] for name, rows in peers.groupby("package")}
    groups[model] = table[table.index.str.split().str[-1].isin(peers.track)]
    print(f"\nOn the {len(groups[model])} tracks that the R packages were run on:")
    print(pd.DataFrame({name: overall(group) for name, group in groups.items()}).T.round(3))


if __name__ == "__main__":
    main(*sys.argv[1:])
