"""Stays, and the places at which they recur."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from ...data import DAY_SECONDS
from .gaps import Timeline

REACH = 1.5  # radii from a place's centre, within which a stay is at that place
# A routine has half its time at two places, or this share at places that it keeps to throughout.
_LASTING = 0.4
_HAUNT = 0.1  # the lasting share that makes an anchor even for a roamer, such as a nest


class Stays(NamedTuple):
    """S stays in time order.

    Attributes:
        of_point: (N,) the stay of each point of the timeline, or -1.
        xy: (S, 2) each one's centre.
        begin, end: (S,) in the timeline's seconds.
    """

    of_point: np.ndarray
    xy: np.ndarray
    begin: np.ndarray
    end: np.ndarray

    def at(self, places: np.ndarray, radius: float) -> np.ndarray:
        """(S,) each stay's place, or -1."""
        return nearest(places, self.xy, REACH * radius)


def nearest(places: np.ndarray, xy: np.ndarray, reach: float) -> np.ndarray:
    """(N,) the index of each point's nearest place, or -1 if none is within `reach`."""
    if not len(places):
        return np.full(len(xy), -1)
    _, index = cKDTree(places).query(xy, distance_upper_bound=reach)
    return np.where(index < len(places), index, -1)


def find_stays(line: Timeline, shortest: float) -> Stays:
    """Runs of points that keep within the radius of their mean for `shortest` seconds or more."""
    first = _run_starts(line, shortest)
    last = np.r_[first[1:], len(line.xy)] - 1
    long = (last > first) & (line.end[last] - line.begin[first] >= shortest) & (line.radius > 0)
    # A vaguer fix has less say in where the stay was.
    weight = line.duration / (1 + (4 * line.sd / (line.radius or 1)) ** 2)
    totals = np.add.reduceat(weight, first)[long]
    centres = np.add.reduceat(weight[:, None] * line.xy, first)[long] / totals[:, None]

    # One stray fix, or a moment outside, does not end a stay.
    first, last = first[long], last[long]
    brief = line.begin[first[1:]] - line.end[last[:-1]] < shortest
    resumed = brief & (np.hypot(*np.diff(centres, axis=0).T) <= line.radius)
    opens = np.flatnonzero(np.r_[True, ~resumed][: len(first)])
    closes = np.flatnonzero(np.r_[~resumed, True][: len(first)])
    xy = np.add.reduceat(totals[:, None] * centres, opens) / np.add.reduceat(totals, opens)[:, None]
    of_point = np.full(len(line.xy), -1)
    for stay, (start, stop) in enumerate(zip(first[opens], last[closes], strict=True)):
        of_point[start : stop + 1] = stay
    return Stays(of_point, xy, line.begin[first[opens]], line.end[last[closes]])


def _run_starts(line: Timeline, shortest: float) -> np.ndarray:
    """A run ends at a point too far from its mean so far, or at a long unknown time."""
    reach = np.where(np.r_[True, line.unknown >= shortest], -1, line.radius + 2 * line.sd)
    points = line.xy @ np.array([1, 1j])
    starts, mean, size = [], 0j, 0
    for row, (point, limit) in enumerate(zip(points.tolist(), reach.tolist(), strict=True)):
        if abs(point - mean) > limit:
            starts.append(row)
            mean, size = point, 1
        else:
            size += 1
            mean += (point - mean) / size
    return np.array(starts)


def recurring(line: Timeline, stays: Stays, least_share: float) -> tuple[np.ndarray, bool]:
    """The (A, 2) places where stays recur, and whether they make a routine.

    A roaming animal lies up in the same beds for a while and then moves on. Those are no anchors.
    """
    total, length = line.duration.sum(), stays.end - stays.begin
    middle = line.seconds[np.searchsorted(np.cumsum(line.duration), total / 2)]
    early = np.clip(middle - stays.begin, 0, length)
    groups = _groups(stays.xy, length, line.radius, least_share * total)
    if not groups:
        return np.zeros((0, 2)), False
    everywhere = _sample(line)
    places, shares, lasting = [], [], []
    for centre, members in groups:
        share, before = length[members].sum() / total, early[members].sum() / total
        # In a record of a day or two nothing has had the time to recur.
        returns = (
            np.ptp(stays.begin[members]) > DAY_SECONDS / 2 or share > 0.5 or total < 2 * DAY_SECONDS
        )
        inner, outer = everywhere.query_ball_point(
            [centre, centre], np.array([1, 2]) * line.radius, return_length=True
        )
        # A slow wanderer lingers anywhere, and then spends more time around a spot than in it.
        if returns and inner >= outer - inner:
            places.append(centre)
            shares.append(share)
            lasting.append(2 * min(before, share - before))  # in the half that has less of it
    has_routine = sum(sorted(shares)[-2:]) >= 0.5 or sum(lasting) >= _LASTING
    kept = (np.array(lasting) >= _HAUNT) | has_routine
    return np.reshape(places, (-1, 2))[kept], bool(has_routine)


def _sample(line: Timeline, size: int = 20_000) -> cKDTree:
    """Positions at even steps of the time placed."""
    clock = np.cumsum(line.duration)
    points = line.xy[np.searchsorted(clock, clock[-1] * (np.arange(size) + 0.5) / size)]
    return cKDTree(points, leafsize=256, balanced_tree=False)  # quick to build, for few queries


def _groups(
    xy: np.ndarray, length: np.ndarray, radius: float, least: float
) -> list[tuple[np.ndarray, np.ndarray]]:
    """The centre and the stays of each place, starting from the longest stay that has none."""
    if not len(xy):
        return []
    tree, free, groups = cKDTree(xy), np.ones(len(xy), bool), []
    for seed in np.argsort(-length, kind="stable"):
        if not free[seed]:
            continue
        centre = xy[seed]
        for _ in range(4):  # mean shift, whose mean always has some of its stays within reach
            members = np.array(tree.query_ball_point(centre, REACH * radius))
            members = members[free[members]]
            before, centre = centre, length[members] @ xy[members] / length[members].sum()
            if len(members) == 1 or (centre == before).all():
                break
        free[members] = False
        if length[members].sum() >= least:
            groups.append((centre, members))
    return groups
