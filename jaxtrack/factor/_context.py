"""The tables that a forecast's options name: holidays, other effects, places and regressors."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.spatial import cKDTree

from ..data import Counts, InputError
from ..io import (
    Places,
    ReadOptions,
    read_dates,
    read_holidays,
    read_neighbours,
    read_places,
    read_regressors,
    spelling_of,
)
from ._calendar import WEEKEND, in_order, weekend_of
from ._options import ModelOptions

_NEIGHBOURS = 4
_YEARS_AHEAD = 2  # for which a saved fit knows the holidays


class Context(NamedTuple):
    """What is known of the days and the sites, besides their counts.

    Attributes:
        named_holidays: The dates of each. Those with no name are under "".
        effects: The dates of each further calendar effect.
        weekend: Its weekdays in order, with Monday 0.
        neighbours: (E, 2) pairs of sites, by their place in the counts.
        places: Of the counts' sites, and then of any others that are to be forecast.
        regressors: With a regressor in the place of each site, if all sites share them.
        site_regressors: Otherwise, each regressor's values at the counts' sites.
        calendar_ends: The last day whose holidays are known.
    """

    named_holidays: Mapping[str, np.ndarray]
    effects: Mapping[str, np.ndarray]
    weekend: tuple[int, ...]
    neighbours: np.ndarray | None = None
    places: Places | None = None
    regressors: Counts | None = None
    site_regressors: Mapping[str, Counts] | None = None
    calendar_ends: np.datetime64 = np.datetime64("9999-12-31")

    @property
    def holidays(self) -> np.ndarray:
        return np.concatenate([np.zeros(0, "datetime64[D]"), *self.named_holidays.values()])

    @property
    def regressors_by_name(self) -> Mapping[str, Counts]:
        if (shared := self.regressors) is None:
            return self.site_regressors or {}
        return {name: shared.only([i]) for i, name in enumerate(shared.sites)}


def read_context(
    counts: Counts, options: ModelOptions, reading: ReadOptions | None, *, unsensed: bool = False
) -> Context:
    """With `unsensed`, the places are also those of sites that the counts lack."""
    spelling = spelling_of(reading)
    places = neighbours = None
    if options.sites is not None:
        crs = reading.crs if reading else None
        places = read_places(
            options.sites, counts.sites, replace(spelling, crs=crs), others=unsensed
        )
        neighbours = _nearest_neighbours(places.xy[: len(counts.sites)])
    if options.neighbours is not None:
        neighbours = read_neighbours(options.neighbours, counts.sites, spelling)

    first, last, end = pd.DatetimeIndex(counts.dates(counts.rows(options.days) + 1)).year[
        [0, len(counts.values) - 1, -1]
    ]
    years = range(first, end + _YEARS_AHEAD + 1)
    holidays = read_holidays(
        [] if options.holidays is None else options.holidays, spelling, years, last
    )
    named = options.effects or {}
    effects = {name: read_dates(dates, spelling, years) for name, dates in named.items()}
    weekend = in_order(holidays.weekend or WEEKEND) if options.dynamic else WEEKEND
    if options.weekend is not None:
        weekend = weekend_of(options.weekend)
    context = Context(holidays.dates, effects, weekend, neighbours, places)
    if holidays.weekend is not None:  # they are a country's, and so were made for these years alone
        context = context._replace(calendar_ends=np.datetime64(f"{years[-1]}-12-31"))
    if options.regressors is None:
        return context
    given = read_regressors(options.regressors, spelling, counts.sites)
    if isinstance(given, Counts):
        return context._replace(regressors=given)
    if not options.dynamic:
        raise InputError("only the dynamic model takes regressors that differ by site")
    return context._replace(site_regressors=given)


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
