"""What the report is made from, in the units and colours in which it is shown."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import shapely

from ...data import Plane
from .._options import StudyOptions
from .._parts import Member
from .._population import is_share
from .._space import Region, Space

# Okabe and Ito's, which readers with a colour deficiency tell apart, and then Tol's.
COLOURS = (
    *("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9"),
    *("#332288", "#882255", "#999933", "#444444"),
)
NAMES = {
    "home_range_95": "95% home range",
    "home_range_50": "50% home range",
    "speed": "speed",
    "daily_distance": "daily distance",
    "daily_distance_seen": "daily distance in the hours seen",
    "share_travelling": "time travelling",
    "share_travelling_day": "time travelling by day",
    "share_travelling_twilight": "time travelling at twilight",
    "share_travelling_night": "time travelling at night",
    "share_home": "time at home",
    "share_work": "time at work",
    "share_elsewhere": "time elsewhere",
    "trip_max_distance": "farthest distance of a trip",
    "trip_length": "length of a trip",
    "trip_hours": "duration of a trip",
}


def rounded(value: float) -> str:
    """To three figures, or to a whole number if that has more."""
    if pd.isna(value):
        return ""
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"


def bracket(lower: float = np.nan, upper: float = np.nan) -> str:
    """Limits that are over a hundredfold apart tell a reader only that the sample is too small."""
    if pd.isna(lower):
        return ""
    return (
        " (very uncertain)"
        if upper > 100 * lower > 0 or (lower == 0 and upper >= 100)
        else f" ({rounded(lower)} to {rounded(upper)})"
    )


@dataclass(frozen=True, eq=False)
class View:
    """`step` is the seconds between the times at which contacts were sought."""

    tables: Mapping[str, pd.DataFrame]
    members: Sequence[Member]
    space: Space
    plane: Plane
    left_out: Mapping[str, str]
    notes: Sequence[str]
    options: StudyOptions
    step: float

    @property
    def length(self) -> str:
        return "m" if self.plane.unit == "m" else "units"

    def unit_of(self, quantity: str) -> tuple[float, str]:
        """The factor from the tables' values to those shown, and their unit."""
        metric = self.plane.unit == "m"
        if is_share(quantity):
            return 100, "%"
        if quantity.startswith(("home_range", "away")):
            return (1e-6, "km²") if metric else (1, "units²")
        if quantity == "speed":
            return 1, "m/s" if metric else "units/s"
        if quantity == "trip_hours":
            return 1, "h"
        return (1e-3, "km") if metric else (1, "units")

    def said(self, quantity: str, value: float, *limits: float) -> str:
        """Such as "12.3 km (9.1 to 16.6)"."""
        factor, unit = self.unit_of(quantity)
        if pd.isna(value):
            return ""
        text = rounded(factor * value) + (unit if unit == "%" else f" {unit}")
        return text + bracket(*(factor * limit for limit in limits))

    @cached_property
    def groups(self) -> list[str]:
        return sorted({m.group for m in self.members if m.group is not None})

    @cached_property
    def colours(self) -> dict[str, str]:
        """By group if there are groups, and otherwise by individual."""
        if not self.groups:
            return {m.id: COLOURS[i % len(COLOURS)] for i, m in enumerate(self.members)}
        return {m.id: self.colour_of(m.group) for m in self.members}

    def colour_of(self, group: str | None) -> str:
        return (
            COLOURS[self.groups.index(group) % len(COLOURS)] if group in self.groups else "#777777"
        )

    def path(self, member: Member, most: int) -> tuple[np.ndarray, np.ndarray]:
        """At most so many times of its path, and (N, 2) where it then is on the study's plane."""
        individual = member.individual
        rows = np.flatnonzero(individual.is_fix)
        if len(rows) > most:  # half evenly in time and half along the way, so that no flight is cut
            moved = np.cumsum(
                np.hypot(*np.diff(individual.plane.project(individual.position[rows]), axis=0).T)
            )
            along = np.r_[0, moved] / (moved[-1] or 1) + np.arange(len(rows)) / (len(rows) - 1)
            rows = rows[np.unique(np.searchsorted(along, np.linspace(0, along[-1], most)))]
        return individual.time[rows], self.plane.project(individual.position[rows])

    def rings(self, region: Region, fineness: int = 300) -> list[np.ndarray]:
        """Its outlines on the study's plane, true to one part in `fineness` of its size."""
        if region.shape.is_empty:
            return []
        size = np.ptp(np.reshape(region.shape.bounds, (2, 2)), axis=0).max()
        parts = shapely.get_parts(shapely.simplify(region.shape, size / fineness))
        rings = shapely.get_rings(parts[shapely.area(parts) > (3 * size / fineness) ** 2])
        points = [shapely.get_coordinates(ring) for ring in rings]
        return [self.plane.project(region.plane.unproject(each)) for each in points]

    @cached_property
    def outlines(self) -> dict[str, Region]:
        """Each individual's 95% region: away from its colony, or else its home range."""
        own = [r for r in self.space.regions if r.level == 0.95 and not r.pooled]
        return {region.id: region for region in own if region.kind != "corridor"}

    def places(self, name: str) -> np.ndarray:
        """(N, 2) the rows of the stopovers or the encounters, or the colonies, on the plane."""
        if name == "colonies":
            found = np.reshape([m.colony.position for m in self.members if m.colony], (-1, 2))
        else:
            columns = ["lon", "lat"] if self.plane.geographic else ["x", "y"]
            found = self.tables[name].reindex(columns=columns).to_numpy(float)
        return self.plane.project(found) if len(found) else found
