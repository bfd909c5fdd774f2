"""Path models on simulated trips, scored against the true path."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import click
import numpy as np
import pandas as pd

import jaxtrack
from jaxtrack.paths.simulate import SimulatedTrip, foraging_trip

from ..trips import GOU_SPLINES, GPS_SD, melding_trip, movement_trip

MOVEMENT = ("ctcrw", "ctcrw-drift", "brownian", "ou")
SEAS = {
    "clean": {},
    "currents": {"current": 0.25},
    "drifting gain": {"gain_drift": 0.3},
    "rests": {"resting": 0.4},
    "unsensed speed": {"unsensed": 0.5},
    "all, with long gaps": {"current": 0.15, "gain_drift": 0.2, "resting": 0.25, "gap_spread": 1.4},
}


def score(
    make: Callable[[int], SimulatedTrip], trips: int, model: str, **options: Any
) -> dict[str, float]:
    made = [make(seed) for seed in range(trips)]
    fixes, reckoned = ([replace(trip[k], id=str(i)) for i, trip in enumerate(made)] for k in (0, 1))
    if model in MOVEMENT:
        paths = jaxtrack.smooth(fixes, model=model, times=made[0].truth.time, **options)
    else:
        paths = jaxtrack.meld(fixes, reckoned, model=model, gps_sd=GPS_SD, **options)
    errors = np.stack(
        [path.xy - trip.truth.position for path, trip in zip(paths, made, strict=True)]
    )
    sd = np.stack([path.sd for path in paths])
    return {
        "rmise": np.sqrt(np.mean(errors**2, axis=(1, 2))).mean(),
        "coverage": np.where(np.isnan(sd), np.nan, np.abs(errors) <= 1.96 * sd).mean(),
        "unconverged": sum(not path.converged for path in paths),
    }


def show(rows: dict[Any, dict[str, float]]) -> None:
    print(pd.DataFrame(rows).T.round(3).to_string())


@click.group()
def main() -> None: ...


@main.command()
@click.option("--trips", default=200)
@click.argument("models", nargs=-1)
def coverage(trips: int, models: tuple[str, ...]) -> None:
    """Each model on trips simulated from itself."""
    rows = {}
    for model in models or ("bridge", "gou", "downscale", "calibrated", *MOVEMENT):
        make = movement_trip if model in MOVEMENT else melding_trip
        options = {"splines": GOU_SPLINES} if model == "gou" else {}
        rows[model] = score(lambda seed: make(model, seed), trips, model, **options)  # noqa: B023
    show(rows)


@main.command()
@click.option("--trips", default=200)
def thesis(trips: int) -> None:
    """Liu's Section 4.4.2: five methods and ours, under three generating models."""
    methods = ("linear", "ctcrw-drift", "conventional", "bridge", "downscale", "calibrated")
    show(
        {
            (source, model): score(lambda seed: melding_trip(source, seed), trips, model)  # noqa: B023
            for source in ("bridge", "ctcrw", "downscale")
            for model in methods
        }
    )


@main.command()
@click.option("--trips", default=24)
def seas(trips: int) -> None:
    """The forms of calibrated melding on foraging trips that follow none of the models."""
    calm = {"hours": 72, "step": 300, "fixes": 120, "start": None, "gps_sd": GPS_SD}
    calm |= {"gain_drift": 0, "current": 0, "resting": 0}
    rows = {}
    for name, sea in SEAS.items():

        def make(seed: int, sea: Any = sea) -> SimulatedTrip:
            return foraging_trip(seed, **calm | sea)

        rows[name, "bridge"] = score(make, trips, "bridge")
        rows |= {
            (name, g): score(make, trips, "calibrated", gain=g)
            for g in ("steady", "varying", "both")
        }
    show(rows)


if __name__ == "__main__":
    main()
