"""Places of long stays (Section 5.2), with resampled intervals for their shares of time."""

import numpy as np
from scipy import sparse
from scipy.spatial import cKDTree

from ...data import DAY_SECONDS
from .._density.lattice import Lattice
from ..bounds import least_density
from .diary import Diary
from .stays import REACH, nearest


def find(
    xy: np.ndarray, weights: np.ndarray, bandwidth: float, noise: float, least_share: float
) -> tuple[np.ndarray, np.ndarray]:
    """The modes above the threshold of (16), (A, 2), and each fix's anchor or -1.

    Bumps closer than the noise cannot be separate places, so modes are sought at that scale.
    The threshold allows for the smoothing, which widens a point by the bandwidth.
    """
    scale, width = max(bandwidth, noise), float(np.hypot(bandwidth, noise))
    lowest_peak = float(least_density(least_share, np.hypot(scale, noise))) / 2
    tree = cKDTree(xy, balanced_tree=False, compact_nodes=False)
    found = np.empty((0, 2))
    for peak in _peaks(xy, weights, scale, lowest_peak):
        rows = tree.query_ball_point(peak, 6 * scale, return_sorted=False)
        near, mass = xy[rows], weights[rows]
        mode = _mean_shift(peak, near, mass, scale)
        density = mass @ _kernel(near - mode, bandwidth) / (2 * np.pi * bandwidth**2)
        is_new = (np.hypot(*(found - mode).T) > scale).all()
        if is_new and density >= least_density(least_share, width):
            found = np.vstack([found, mode])
    if not len(found):
        return found, np.full(len(xy), -1)
    _, owner = cKDTree(found).query(xy, distance_upper_bound=3 * width)  # A, if none is near
    order = np.argsort(-np.bincount(owner, weights, len(found) + 1)[:-1])
    return found[order], np.r_[np.argsort(order), -1][owner]


def of_stays(
    diary: Diary, xy: np.ndarray, weights: np.ndarray, least_share: float
) -> tuple[np.ndarray, np.ndarray]:
    """As `find`, for the diary's recurring places that hold enough of these `weights`."""
    owner = nearest(diary.places, xy, REACH * diary.line.radius)
    shares = np.bincount(owner + 1, weights, len(diary.places) + 1)[1:]
    order = np.argsort(-shares, kind="stable")[: np.sum(shares >= least_share)]
    rank = np.full(len(shares) + 1, -1)
    rank[order] = np.arange(len(order))
    return diary.places[order], rank[owner]


def roles(diary: Diary, places: np.ndarray) -> list[str]:
    """ "home", "work" or "" for each place, by the whole record.

    Home holds the most time, and a quarter at least. Work is the other place with the most time on
    weekdays, a tenth at least, if it has no more at weekends and is used when home usually is not.
    No hour is named, so a night shift or a wrong time zone does no harm.
    """
    days, found = diary.days, [""] * len(places)
    if days.period != DAY_SECONDS or len(days) < 3 or not len(places):
        return found
    owner = nearest(places, days.xy, REACH * diary.line.radius) + 1
    weekend, hour = days.among("weekends")[days.day], (days.phase * 24).astype(int)
    spent = np.bincount((owner * 2 + weekend) * 24 + hour, days.span, (len(places) + 1) * 48)
    spent = spent.reshape(-1, 2, 24)

    def shares(table: np.ndarray) -> np.ndarray:
        return table[1:] / np.maximum(table.sum(axis=0), 1e-300)

    overall, hourly = shares(spent.sum(axis=(1, 2))), shares(spent.sum(axis=1))
    if overall[home := int(np.argmax(overall))] < 0.25:
        return found
    weekdays, weekends = shares(spent.sum(axis=2)).T
    home_meanwhile = hourly @ hourly[home] / np.maximum(hourly.sum(axis=1), 1e-300)
    could = (weekdays >= 0.1) & (weekdays > 0.9 * weekends) & (home_meanwhile < overall[home] / 2)
    if could.any():
        found[int(np.argmax(weekdays * could))] = "work"
    found[home] = "home"
    return found


def _peaks(xy: np.ndarray, weights: np.ndarray, bandwidth: float, least: float) -> np.ndarray:
    """(P, 2) the nodes where the density is above `least`, and that of their eight neighbours."""
    lattice = Lattice(xy, bandwidth, xy[0], most=2**62)
    cells, heights = lattice.above(lattice.smooth(lattice.binning @ weights), least)
    first, second = cKDTree(cells).query_pairs(1.5, output_type="ndarray").T
    beaten = np.where(heights[first] < heights[second], first, second)
    return lattice.origin + lattice.spacing * np.delete(cells, beaten, axis=0)


def _kernel(offsets: np.ndarray, bandwidth: float) -> np.ndarray:
    return np.exp(-np.sum(offsets**2, axis=1) / (2 * bandwidth**2))


def _mean_shift(mode: np.ndarray, xy: np.ndarray, mass: np.ndarray, bandwidth: float) -> np.ndarray:
    """Climb from a first guess at a `mode` of the kernel density."""
    for _ in range(50):
        offsets = xy - mode
        weights = mass * _kernel(offsets, bandwidth)
        shift = weights @ offsets / weights.sum()
        mode = mode + shift
        if np.hypot(*shift) < 1e-3 * bandwidth:
            break
    return mode


def share_intervals(
    owner: np.ndarray, day: np.ndarray, weights: np.ndarray, places: int, counts: np.ndarray
) -> np.ndarray:
    """(2, places) percentile intervals."""
    table = sparse.coo_array(
        (weights, (day, owner + 1)), shape=(counts.shape[1], places + 1)
    ).toarray()
    totals = counts @ table
    totals = totals[totals.sum(axis=1) > 0]
    return np.quantile(totals[:, 1:] / totals.sum(axis=1, keepdims=True), [0.025, 0.975], axis=0)
