"""The town of Wu et al.'s simulation, read from its tables, and its exact densities."""

from pathlib import Path

import numpy as np
import pandas as pd

from jaxtrack.activity import simulate


def load(folder: Path) -> simulate.Town:
    anchors, segments, routes, patterns = (
        pd.read_csv(folder / f"{n}.csv") for n in ("anchors", "segments", "routes", "patterns")
    )
    places = {f"0-{row.id}": (row.x, row.y) for row in anchors.itertuples()}
    for number, route in routes.groupby("route_no"):
        pieces = [
            segments.loc[segments.id == r.segments, ["X", "Y"]].to_numpy()[:: r.direction]
            for r in route.itertuples()
        ]
        places[f"1-{number}"] = np.concatenate(pieces)
    days = [
        [
            simulate.Leg(
                f"{r.position}-{r.location}",
                r.duration_center,
                *np.nan_to_num([r.duration_dist_para1, r.duration_bound]),
            )
            for r in pattern.itertuples()
        ]
        for _, pattern in patterns.groupby("id")
    ]
    return simulate.Town(places, list(zip((15, 5, 4, 1, 3), days, strict=True)))


def true_density(
    town: simulate.Town, x: np.ndarray, y: np.ndarray, noise: float, hours: tuple[float, float]
) -> np.ndarray:
    """By 500 noise-free days of each pattern, convolved exactly with the noise."""
    rng, total = np.random.default_rng(0), sum(frequency for frequency, _ in town.patterns)
    density = np.zeros((len(y), len(x)))
    for pattern, (frequency, _) in enumerate(town.patterns):
        clocks = hours[0] + np.ptp(hours) * (np.arange(200) + rng.random((500, 1))) / 200
        path = np.concatenate([simulate.positions(town, pattern, clock, rng) for clock in clocks])
        points, counts = np.unique(path @ [1, 1j], return_counts=True)
        east, north = (
            np.exp(-(((a[:, None] - p) / noise) ** 2) / 2)
            for a, p in ((x, points.real), (y, points.imag))
        )
        density += (
            frequency / total * (north * counts) @ east.T / (len(path) * 2 * np.pi * noise**2)
        )
    return density
