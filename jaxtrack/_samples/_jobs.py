"""For each command, what writes its sample input, and how the manual runs it."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

from . import _tables, _tracks


class Sample(NamedTuple):
    """Each of the `writers` takes a folder and a seed."""

    writers: Sequence[Callable[[Path, int], None]]
    arguments: str


JOBS = {
    "inspect": Sample([_tracks.seal], "gps.csv"),
    "reckon": Sample([_tracks.tag], "sensors.csv --calibration tag.csv --out swim.csv"),
    "meld": Sample(
        [_tracks.seal], "gps.csv dr.csv --gps-sd 50 --cv 5 --out path.csv --plot path.png"
    ),
    "smooth": Sample(
        [_tracks.seal], "gps.csv --every 10min --distance --residuals fixes.csv --out smooth.csv"
    ),
    "compare": Sample([_tracks.seal], "gps.csv dr.csv --models ctcrw,conventional,linear"),
    "behaviour": Sample(
        [_tracks.reindeer],
        "reindeer.csv --states 2 --formula temperature+wind --random --out reindeer",
    ),
    "activity": Sample([_tracks.wolves, _tracks.phone], "wolf.csv --levels 0.5,0.95 --out wolf"),
    "overlap": Sample([_tracks.wolves], "wolves.csv --out overlap.csv"),
    "field": Sample(
        [_tracks.deer, _tables.walkers],
        "deer.csv --covariate forage=forage.tif --out deer",
    ),
    "forecast": Sample(
        [_tables.counts],
        "counts.csv --sites sites.csv --until 2024-05-31 "
        "--out forecast.csv --totals totals.csv --plot forecast.png",
    ),
    "backtest": Sample([_tables.counts], "counts.csv --sites sites.csv --origins 2"),
    "select": Sample(
        [_tables.birds, _tables.plots],
        "birds.csv --responses wrens,pipits --covariates shrubs,grazing "
        "--family count --exposure hours --out birds",
    ),
    "study": Sample(
        [_tracks.gannets], "gannets.csv --individuals rings.csv --by sex --out gannets"
    ),
    "batch": Sample([_tracks.colony], "smooth tags --every 10min --out study"),
}
