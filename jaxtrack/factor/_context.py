"""The tables that a forecast's options name: holidays, other effects, places and regressors."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.spatial import cKDTree

from ..data import Counts, Plane
from ..io import ReadOptions, read_counts, read_dates, read_neighbours, read_sites, spelling_of
from ._options import ModelOptions

_NEIGHBOURS = 4


class Context(NamedTuple):
    """What is known of the days and the sites, besides their counts.

    Attributes:
        holidays: Dates.
        effects: The dates of each further calendar effect.
        neighbours: (E, 2) pairs of sites, by their place in the counts.
        places: The sites' (N, 2) positions and their plane.
        regressors: With a regressor in the place of each site.
    """

    holidays: np.ndarray
    effects: Mapping[str, np.ndarray]
    neighbours: np.ndarray | None
    places: tuple[np.ndarray, Plane] | None
    regressors: Counts | None


def read_context(counts: Counts, options: ModelOptions, reading: ReadOptions | None) -> Context:
    spelling = spelling_of(reading)
    places = neighbours = None
    if options.sites is not None:
        crs = reading.crs if reading else None
        places = read_sites(options.sites, counts.sites, replace(spelling, crs=crs))
        neighbours = _nearest_neighbours(places[0])
    if options.neighbours is not None:
        neighbours = read_neighbours(options.neighbours, counts.sites, spelling)

    years = pd.DatetimeIndex(counts.dates(counts.rows(options.days) + 1)).year.unique().tolist()
    holidays = read_dates([] if options.holidays is None else options.holidays, spelling, years)
    named = options.effects or {}
    effects = {name: read_dates(dates, spelling, years) for name, dates in named.items()}
    regressors = None
    if options.regressors is not None:
        regressors = read_counts(
            options.regressors, spelling, (), signed=True, absent="missing", any_column=True
        )
    return Context(holidays, effects, neighbours, places, regressors)


def neighbours_among(pairs: np.ndarray | None, sites: np.ndarray, total: int) -> np.ndarray | None:
    """The pairs with both ends in `sites`, some of the `total`, numbered by their place there."""
    if pairs is None:
        return None
    place = np.full(total, -1)
    place[sites] = range(len(sites))
    return place[pairs][(place[pairs] >= 0).all(axis=1)]


def _nearest_neighbours(xy: np.ndarray) -> np.ndarray:
    """Pairs of each site with those nearest it, among which it is itself."""
    number = min(_NEIGHBOURS + 1, len(xy))
    _, nearest = cKDTree(xy).query(xy, list(range(1, number + 1)))
    return np.column_stack([np.repeat(np.arange(len(xy)), number), nearest.ravel()])
