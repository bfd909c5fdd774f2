"""A migrant's residences and stopovers, and the legs between them."""

import numpy as np
import pandas as pd

from ..data import DAY_SECONDS
from ._individual import Individual
from ._trips import runs

_RESIDENCE = 30 * DAY_SECONDS

_EDGE = 2.5
"""In medians of the distance from a stay's centre. A normal scatter has 1% beyond it."""


def _windows(time: np.ndarray, xy: np.ndarray, shortest: float) -> tuple[np.ndarray, np.ndarray]:
    """For each fix, the last that is the `shortest` stay before it, and how far they range between."""
    back = np.searchsorted(time, time - shortest, side="right") - 1
    # Every other result of `reduceat` is over one window.
    bounds = np.column_stack([np.maximum(back, 0), np.arange(len(time)) + 1]).ravel()
    padded = np.vstack([xy, xy[-1]])
    box = np.maximum.reduceat(padded, bounds)[::2] - np.minimum.reduceat(padded, bounds)[::2]
    return back, np.where(back >= 0, np.hypot(*box.T), np.inf)


def _diameter(time: np.ndarray, xy: np.ndarray, ranged: np.ndarray) -> float:
    """Under half of what a window on a journey spans, and a few times what one in a stay does."""
    known = np.isfinite(ranged)
    if not known.any():
        return 0.0
    # By squares, since it is the long moves that make a migration, however few they are.
    weights = (ranged[known] + 1e-9) ** 2 * np.gradient(time)[known]
    journey = np.quantile(ranged[known], 0.5, weights=weights, method="inverted_cdf")
    most = min(journey / 2, np.hypot(*np.ptp(xy, axis=0)) / 10)
    local = ranged[ranged <= most]
    return float(min(most, 4 * np.quantile(local, 0.75)) if len(local) else most)


def _arrival(xy: np.ndarray, least: float) -> int:
    """The first of some fixes that belongs to their scatter, and not to the leg that leads to it."""
    distance = np.hypot(*(xy - np.median(xy, axis=0)).T)
    edge = max(_EDGE * np.median(distance), least)
    # A little further out, it has arrived if it comes no nearer, or if its last stride was longer.
    nearing = -np.diff(distance, prepend=np.inf, append=np.inf)
    settles = (distance <= 2 * edge) & ((nearing[1:] <= 0) | (nearing[:-1] > 2 * edge))
    return int(np.argmax((distance <= edge) | settles))


def _stays(
    time: np.ndarray,
    xy: np.ndarray,
    back: np.ndarray,
    still: np.ndarray,
    shortest: float,
    least: float,
) -> np.ndarray:
    """(S, 2) the first and last fix of each stretch that `still` windows cover."""
    covering, found = np.bincount(back[still], minlength=len(time)) - still, []
    for first, last in zip(*runs(np.cumsum(covering) > 0), strict=True):
        when, where = time[first : last + 1], xy[first : last + 1]
        early, late = where[when <= when[0] + 3 * shortest], where[when >= when[-1] - 3 * shortest]
        found.append((first + _arrival(early, least), last - _arrival(late[::-1], least)))
    stays = np.array(found, int).reshape(-1, 2)
    return stays[np.diff(time[stays])[:, 0] >= 0.75 * shortest]


def _settled(
    time: np.ndarray, xy: np.ndarray, shortest: float, diameter: float, halvings: int = 2
) -> np.ndarray:
    """`_stays`, with any that drifts by over half the diameter looked at more closely."""
    back, ranged = _windows(time, xy, shortest)
    found = [np.zeros((0, 2), int)]
    for first, last in _stays(time, xy, back, ranged <= diameter, shortest, diameter / 100):
        rows, quarter = slice(first, last + 1), (last - first) // 4 + 1
        drift = np.median(xy[rows][-quarter:], axis=0) - np.median(xy[rows][:quarter], axis=0)
        if halvings and np.hypot(*drift) > diameter / 2:
            found.append(
                first + _settled(time[rows], xy[rows], shortest, diameter / 2, halvings - 1)
            )
        else:
            found.append(np.array([[first, last]]))
    return _merged(np.concatenate(found), xy, diameter / 2)


def _merged(stays: np.ndarray, xy: np.ndarray, diameter: float) -> np.ndarray:
    """Neither an outing that ends where it began nor a short hop parts two stays."""
    kept: list[np.ndarray] = []
    for stay in stays:
        if kept:
            centres = [np.median(xy[i : j + 1], axis=0) for i, j in (kept[-1], stay)]
            farthest = np.hypot(*(xy[kept[-1][1] : stay[0] + 1] - centres[0]).T).max()
            returns = np.hypot(*(centres[1] - centres[0])) < diameter and farthest < 6 * diameter
            if returns or np.hypot(*np.ptp(xy[kept[-1][1] : stay[0] + 1], axis=0)) < diameter / 2:
                stay = np.array([kept.pop()[0], stay[1]])
        kept.append(stay)
    return np.array(kept, int).reshape(-1, 2)


def migration_of(
    individual: Individual, shortest: float, radius: float | None
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Its stays and its legs, with times in seconds."""
    time, position = individual.time[individual.is_fix], individual.position[individual.is_fix]
    xy = individual.plane.project(position)
    diameter = 2 * radius if radius else _diameter(time, xy, _windows(time, xy, shortest)[1])
    stays = _settled(time, xy, shortest, diameter)
    if not radius:  # stays that a map of the whole journey would not tell apart
        stays = _merged(stays, xy, np.hypot(*np.ptp(xy, axis=0)) / 40)
    start, end = time[stays].T
    centres = np.array([np.median(xy[i : j + 1], axis=0) for i, j in stays]).reshape(-1, 2)
    spread = [np.hypot(*(xy[i : j + 1] - at).T) for (i, j), at in zip(stays, centres, strict=True)]
    inside = (start > time[0] + shortest / 2) & (end < time[-1] - shortest / 2)
    gaps = np.diff(time, prepend=time[0], append=time[-1])  # before each fix, and after the last
    table = {
        "id": individual.id,
        "start": start,
        "end": end,
        "kind": np.where(inside & (end - start < _RESIDENCE), "stopover", "residence"),
        "days": (end - start) / DAY_SECONDS,
        **individual.columns(individual.plane.unproject(centres)),
        "radius": np.array([np.quantile(each, 0.95) for each in spread]),
        "fixes": stays[:, 1] - stays[:, 0] + 1,
        "complete": inside
        & individual.is_whole(gaps[stays + np.arange(2)].max(axis=1), end - start),
    }
    ends = np.r_[0, stays.ravel(), len(time) - 1].reshape(-1, 2)
    moved = individual.offsets_from(position[ends[:, 0]], position[ends[:, 1]])
    inner = (np.arange(len(ends)) > 0) & (np.arange(len(ends)) < len(ends) - 1)
    is_leg = inner | (np.hypot(*moved.T) > diameter) | (len(stays) == 0)
    (start, end), moved = time[ends[is_leg]].T, moved[is_leg]
    longest = np.array([gaps[i + 1 : j + 1].max(initial=0) for i, j in ends[is_leg]])
    length, lower, upper = individual.lengths(start, end)
    legs = {
        "id": individual.id,
        "start": start,
        "end": end,
        "days": (end - start) / DAY_SECONDS,
        "displacement": np.hypot(*moved.T),
        "bearing": np.degrees(np.arctan2(*moved.T)) % 360,
        "length": length,
        "length_lower": lower,
        "length_upper": upper,
        "complete": inner[is_leg] & individual.is_whole(longest, end - start),
    }
    return pd.DataFrame(table), pd.DataFrame(legs)
