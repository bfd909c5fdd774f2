"""Trips from a colony, a nest or a home."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.spatial import cKDTree

from ..data import DAY_SECONDS
from ._individual import Individual

_RADIUS = 1000.0
"""Metres. It holds a seabird colony with the rafts and bathing flights around it."""

_SAMPLE = 1000


class Colony(NamedTuple):
    """`source` is "given" or "found". A trip must `reach` this far, which is at least the `radius`."""

    position: np.ndarray
    radius: float
    source: str
    reach: float


def runs(mask: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first index of each run of true values, and the one after its last."""
    edges = np.flatnonzero(np.diff(np.r_[False, mask, False]))
    return edges[::2], edges[1::2]


def _error(individual: Individual) -> float:
    return 4 * float(np.median(individual.sd[individual.is_fix]))


def _radius(individual: Individual, reach: float) -> float:
    """Small beside the trips, and large beside the path's error at the fixes."""
    return max(min(_RADIUS, reach / 10), _error(individual))


def _colony(position: np.ndarray, radius: float | None, usual: float, source: str) -> Colony:
    """Unless the user chose the radius, hovering about its edge is no trip."""
    return Colony(position, radius or usual, source, radius or 2 * usual)


def colony_at(individual: Individual, position: np.ndarray, radius: float | None) -> Colony:
    away = individual.offsets_from(position, individual.position[individual.is_fix])
    reach = float(np.quantile(np.hypot(*away.T), 0.99))
    return _colony(position, radius, _radius(individual, reach), "given")


def found_colony(individual: Individual, radius: float | None) -> Colony | None:
    """The spot that holds most time, if the individual keeps coming back from far beyond it.

    A nest or a den is a point, where the core of a range is not. So the spot is a fifth of the radius
    wide, and must hold three hundred times the share of time that its area would, and a tenth.
    """
    # Not in long gaps, where the path lingers for want of fixes. A day in a roost is no such gap.
    known = np.diff(individual.time) * individual.seen(individual.time[1:], DAY_SECONDS)
    known = np.r_[0, np.cumsum(known)]
    time = np.interp((np.arange(_SAMPLE) + 0.5) / _SAMPLE * known[-1], known, individual.time)
    xy = individual.plane.project(individual.at(time))
    reach = float(np.quantile(np.hypot(*(xy - np.median(xy, axis=0)).T), 0.99))
    usual, tree = _radius(individual, reach), cKDTree(xy)
    spot = max((radius or usual) / 5, _error(individual))
    densest = xy[np.argmax(tree.query_ball_point(xy, spot, return_length=True))]
    centre = np.median(xy[tree.query_ball_point(densest, spot)], axis=0)
    there = np.flatnonzero(np.hypot(*(xy - centre).T) <= spot)
    enough = len(there) / _SAMPLE >= max(0.1, 300 * (spot / max(reach, spot)) ** 2)
    if not enough or there[0] > _SAMPLE / 4 or there[-1] < 3 * _SAMPLE / 4:
        return None
    colony = _colony(individual.plane.unproject(centre[None])[0], radius, usual, "found")
    trips = trips_of(individual, colony)
    far = trips.max_distance > max(3 * colony.radius, reach / 4)
    return colony if np.sum(far & trips.left & trips.returned) >= 2 else None


def trips_of(individual: Individual, colony: Colony) -> pd.DataFrame:
    """Each runs from the last fix at the colony to the next one there. Times are seconds."""
    time = individual.time[individual.is_fix]
    away = individual.offsets_from(colony.position, individual.position[individual.is_fix])
    distance = np.hypot(*away.T)
    first, after = runs(distance > colony.radius)
    far = np.array(
        [distance[i:j].max() > colony.reach for i, j in zip(first, after, strict=True)], bool
    )
    first, after = first[far], after[far]
    start, end = np.maximum(first - 1, 0), np.minimum(after, len(time) - 1)
    pairs = list(zip(start, end, strict=True))
    farthest = np.array([i + np.argmax(distance[i : j + 1]) for i, j in pairs], int)
    gap = np.array([np.diff(time[i : j + 1]).max() for i, j in pairs])
    left, returned, lasted = first > 0, after < len(time), time[end] - time[start]
    length, lower, upper = individual.lengths(time[start], time[end])
    return pd.DataFrame(
        {
            "id": individual.id,
            "start": time[start],
            "end": time[end],
            "max_distance": distance[farthest],
            "complete": left & returned & individual.is_whole(gap, lasted),
            "trip": np.arange(len(first)) + 1,
            "hours": lasted / 3600,
            "length": length,
            "length_lower": lower,
            "length_upper": upper,
            "bearing": np.degrees(np.arctan2(*away[farthest].T)) % 360,
            "fixes": after - first,
            "left": left,
            "returned": returned,
            "longest_gap_hours": gap / 3600,
        }
    )
