"""A migrant's residences and stopovers, and the legs between them."""

import numpy as np
import pandas as pd

from ._days import DAY
from ._individual import Individual
from ._trips import runs

_RESIDENCE = 30 * DAY

_EDGE = 2.5
"""In medians of the distance from a stay's centre. A normal scatter has 1% beyond it."""


def _diameter(time: np.ndarray, xy: np.ndarray, shortest: float) -> float:
    """Half of what it covers in the `shortest` stay when on its way, or a tenth of its whole span."""
    later = np.column_stack([np.interp(time + shortest, time, axis) for axis in xy.T])
    moved = np.hypot(*(later - xy).T)
    # By squares, since it is the long moves that make a migration, however few they are.
    weights = moved**2 * np.gradient(time) + 1e-300
    journey = np.quantile(moved, 0.5, weights=weights, method="inverted_cdf")
    return float(min(journey / 2, np.hypot(*np.ptp(xy, axis=0)) / 10))


def _stays(time: np.ndarray, xy: np.ndarray, shortest: float, diameter: float) -> np.ndarray:
    """(S, 2) the first and last fix of each stretch that is made of windows with little movement."""
    rows = np.arange(len(time))
    back = np.searchsorted(time, time - shortest, side="right") - 1

    # Every other result is over one window, from `back` to its own row.
    bounds, padded = (
        np.column_stack([np.maximum(back, 0), rows + 1]).ravel(),
        np.vstack([xy, xy[-1]]),
    )
    box = np.maximum.reduceat(padded, bounds)[::2] - np.minimum.reduceat(padded, bounds)[::2]
    still = (back >= 0) & (np.hypot(*box.T) <= diameter)
    covering = np.bincount(back[still], minlength=len(time)) - still
    found = []
    for first, last in zip(*runs(np.cumsum(covering) > 0), strict=True):
        # The windows reach out along the legs, so each end is cut back to the stay's own scatter.
        ends = []
        for near in (time <= time[first] + 3 * shortest, time >= time[last] - 3 * shortest):
            part = rows[first : last + 1][near[first : last + 1]]
            distance = np.hypot(*(xy[part] - np.median(xy[part], axis=0)).T)
            ends.append(part[distance <= max(_EDGE * np.median(distance), diameter / 100)])
        found.append((ends[0][0], ends[1][-1]))
    stays = np.array(found, int).reshape(-1, 2)
    return stays[np.diff(time[stays])[:, 0] >= 0.75 * shortest]


def _merged(stays: np.ndarray, xy: np.ndarray, diameter: float) -> np.ndarray:
    """An outing that ends where it began does not part two stays."""
    kept: list[np.ndarray] = []
    for stay in stays:
        if kept:
            centres = [np.median(xy[i : j + 1], axis=0) for i, j in (kept[-1], stay)]
            farthest = np.hypot(*(xy[kept[-1][1] : stay[0] + 1] - centres[0]).T).max()
            if np.hypot(*(centres[1] - centres[0])) < diameter and farthest < 3 * diameter:
                stay = np.array([kept.pop()[0], stay[1]])
        kept.append(stay)
    return np.array(kept, int).reshape(-1, 2)


def migration_of(
    individual: Individual, shortest: float, radius: float | None
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Its stays and its legs, with times in seconds."""
    time, position = individual.time[individual.is_fix], individual.position[individual.is_fix]
    xy = individual.plane.project(position)
    diameter = 2 * radius if radius else _diameter(time, xy, shortest)
    stays = _merged(_stays(time, xy, shortest, diameter), xy, diameter)
    start, end = time[stays].T
    centres = np.array([np.median(xy[i : j + 1], axis=0) for i, j in stays]).reshape(-1, 2)
    spread = [np.hypot(*(xy[i : j + 1] - at).T) for (i, j), at in zip(stays, centres, strict=True)]
    complete = (start > time[0] + shortest / 2) & (end < time[-1] - shortest / 2)
    table = {
        "id": individual.id,
        "start": start,
        "end": end,
        "kind": np.where(complete & (end - start < _RESIDENCE), "stopover", "residence"),
        "days": (end - start) / DAY,
        **individual.columns(individual.plane.unproject(centres)),
        "radius": np.array([np.quantile(each, 0.95) for each in spread]),
        "fixes": stays[:, 1] - stays[:, 0] + 1,
        "complete": complete,
    }
    ends = np.r_[0, stays.ravel(), len(time) - 1].reshape(-1, 2)
    moved = individual.offsets_from(position[ends[:, 0]], position[ends[:, 1]])
    inner = (np.arange(len(ends)) > 0) & (np.arange(len(ends)) < len(ends) - 1)
    is_leg = inner | (np.hypot(*moved.T) > diameter) | (len(stays) == 0)
    (start, end), moved = time[ends[is_leg]].T, moved[is_leg]
    length, lower, upper = individual.lengths(start, end)
    legs = {
        "id": individual.id,
        "start": start,
        "end": end,
        "days": (end - start) / DAY,
        "displacement": np.hypot(*moved.T),
        "bearing": np.degrees(np.arctan2(*moved.T)) % 360,
        "length": length,
        "length_lower": lower,
        "length_upper": upper,
        "complete": inner[is_leg],
    }
    return pd.DataFrame(table), pd.DataFrame(legs)
