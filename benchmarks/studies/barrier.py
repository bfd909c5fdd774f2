"""Paths and ranges with a barrier, beside the same without: `seals`, `swimmers` or `lakes`.

A second word, `design`, takes the animals and seeds that the method was designed on.
"""

import itertools
import sys
import time
import warnings

import numpy as np
import pandas as pd
import shapely

import jaxtrack
from jaxtrack.data import land
from jaxtrack.paths import PathFit

from ..swimmers import fish, swimmer
from . import data


def _seals(design: bool) -> list[jaxtrack.Track]:
    bearded = jaxtrack.read(data("telemetry/argos_ellipses_bearded_seals.csv.gz"))
    harbour = jaxtrack.read(data("telemetry/wc-Locations.csv"))[0]
    half = len(harbour) // 2
    if design:
        return [harbour.take(slice(half)), bearded["EB2011_3002"]]
    return [harbour.take(slice(half, None)), bearded["EB2011_3000"], bearded["EB2011_3001"]]


def _steps_inland(path: PathFit) -> int:
    """Those that go more than the shore's 500 m, and 10 m for rounding, into the land."""
    rings = land(path.plane, path.xy.min(axis=0) - 50e3, path.xy.max(axis=0) + 50e3)
    inland = shapely.buffer([shapely.Polygon(ring) for is_dry, ring in rings if is_dry], -510)
    lines = shapely.STRtree(shapely.linestrings(np.stack([path.xy[:-1], path.xy[1:]], axis=1)))
    return len(np.unique(lines.query(inland, "intersects")[1]))


def seals(design: bool) -> None:
    """Leave-five-out errors in metres, and the CPU seconds of a warm fit."""
    for track in _seals(design):
        rows = []
        for barrier in (None, "land"):
            scores = jaxtrack.smooth(track, barrier=barrier, cv=5).cv
            start = time.process_time()
            (path,) = jaxtrack.smooth(track, barrier=barrier)
            row = {"barrier": barrier, "seconds": time.process_time() - start}
            row |= {"steps_inland": _steps_inland(path), "points": len(path.time)}
            row |= {key: scores.summary()[key] for key in ("rmse", "coverage")}
            rows.append(row | {"median": np.median(np.hypot(*scores.residual.T))})
        print(track.id, len(track), "fixes")
        print(pd.DataFrame(rows).round(3).to_string(index=False), flush=True)


def scores(path: PathFit, truth: jaxtrack.Track) -> dict[str, float]:
    """Of a path at the truth's times: its error, and how often its 95% ellipse holds the truth."""
    miss, cov = truth.position - path.xy, path._cov * path._fit.track.units.length**2
    squares = np.sum(miss * np.linalg.solve(cov, miss[..., None])[..., 0], axis=1)
    return {"rmse": np.sqrt(np.mean(miss**2) * 2), "coverage": np.mean(squares < 5.991)}


def swimmers(design: bool) -> None:
    for error, hours in ((50, 3), (500, 2), (1500, 1)):
        rows = []
        for seed in range(4) if design else range(100, 105):
            fixes, truth, islands = swimmer(seed, error=error, hours=hours)
            truth = truth.take(slice(None, None, 3))
            for barrier in (None, islands):
                (path,) = jaxtrack.smooth(fixes, barrier=barrier, times=truth.time)
                rows.append({"barrier": barrier is not None, **scores(path, truth)})
        table = pd.DataFrame(rows)
        wins = np.sum(np.diff(table.rmse)[::2] < 0)
        print(f"error {error} m, every {hours} h: better for {wins} of {len(rows) // 2}")
        print(table.groupby("barrier").mean().round(3).to_string(), flush=True)


def lakes(design: bool) -> None:
    """The 95% home range's area over the true one, and the share of it on land."""
    rows = []
    for days, home in itertools.product((60, 20), (np.inf, 300.0)):
        for seed in range(2) if design else range(100, 102):
            fixes, water, area = fish(seed, home=home, days=days)
            for barrier in (None, water):
                found = (
                    jaxtrack.activity_space(fixes, barrier=barrier).home_range_at([0.95]).iloc[0]
                )
                dry = (found.geometry - water).area / found.area
                rows.append((days, home, seed, barrier is not None, found.area / area, dry))
    table = pd.DataFrame(rows, columns=["days", "home", "seed", "barrier", "area", "on_land"])
    print(table.pivot_table(index=["days", "home", "seed"], columns="barrier").round(3).to_string())


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    {"seals": seals, "swimmers": swimmers, "lakes": lakes}[sys.argv[1]]("design" in sys.argv)
