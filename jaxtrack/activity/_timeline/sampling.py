"""What a record's own sampling says: which fixes are vague, and how large one place is."""

from typing import NamedTuple

import numpy as np

from ...data import Track

# In metres. A place is no smaller than a house and its plot, and no larger than a city block.
_SMALLEST_PLACE, _LARGEST_PLACE = 50.0, 250.0
_NEVER_VAGUE = 100.0


class Scales(NamedTuple):
    """Attributes:
    noise: The sd of a fix.
    radius: Fixes within it are at one place. Zero if the record is too coarse to show a stay.
    extent: The distance from the median position within which nearly all fixes lie.
    """

    noise: float
    radius: float
    extent: float


def stated_sd(track: Track) -> np.ndarray:
    """(N,) each fix's stated error on one axis, or zero if it states none."""
    if track.error is None:
        return np.zeros(len(track))
    return np.nan_to_num(np.sqrt((track.error[:, 0, 0] + track.error[:, 1, 1]) / 2))


def vague(sd: np.ndarray, geographic: bool) -> np.ndarray:
    """(N,) the fixes whose stated error is over five times that of the record's good fixes."""
    if not sd.any():
        return np.zeros(len(sd), bool)
    # Fixes that state no error are taken to be good ones, if there is a unit to judge the rest by.
    good = np.quantile(sd if geographic else sd[sd > 0], 0.1, method="higher")
    return sd > max(5 * good, _NEVER_VAGUE if geographic else 0.0)


def scales(
    xy: np.ndarray, sd: np.ndarray, geographic: bool, noise: float | None, radius: float | None
) -> Scales:
    """`noise` and `radius` are estimated unless they are given."""
    distance = np.hypot(*(xy - np.median(xy, axis=0)).T)
    extent = float(np.quantile(distance, 0.995))
    is_known = noise is not None or np.median(sd) > 0
    if noise is None:
        noise = _noise(xy)
    if radius is not None:
        return Scales(noise, radius, extent)
    # Real fixes wander further than their steps suggest, so the size of the map counts too.
    radius = max(4 * noise, 2.5 * float(np.median(sd)), float(np.quantile(distance, 0.9)) / 100)
    if (drift := 4 * _drift(xy)) < min(extent / 4, _LARGEST_PLACE if geographic else np.inf):
        radius = max(radius, drift)
    if geographic:
        if np.median(sd) > _LARGEST_PLACE:
            return Scales(noise, 0.0, extent)
        return Scales(noise, float(np.clip(radius, _SMALLEST_PLACE, _LARGEST_PLACE)), extent)
    # With no unit of length, noise as wide as the whole range may just as well be movement.
    return Scales(noise, radius if is_known or radius < extent / 4 else 0.0, extent)


def _drift(xy: np.ndarray) -> float:
    """The sd of errors that persist over several fixes: where small displacements stop growing."""
    before = np.inf
    for lag in (1, 2, 4, 8, 16, 32):
        moves = np.hypot(*(xy[lag:] - xy[:-lag]).T)
        if not moves.any():
            break
        sd = float(np.quantile(moves[moves > 0], 0.1) / np.sqrt(-4 * np.log(0.9)))
        if lag > 1 and sd < 1.2 * before:
            return sd
        before = sd
    return 0.0


def _noise(xy: np.ndarray) -> float:
    """From the smallest second differences, which standing still and steady travel both give."""
    bends = np.hypot(*np.diff(xy, 2, axis=0).T)
    if not bends.any():
        return 0.0
    share = 0.1  # of the Rayleigh distribution, whose scale is √6 times the noise
    return float(np.quantile(bends[bends > 0], share) / np.sqrt(-12 * np.log1p(-share)))
