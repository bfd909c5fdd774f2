"""Between counts and the scale on which the model is Gaussian."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri


class Transform(NamedTuple):
    forward: Callable[[np.ndarray], np.ndarray]
    backward: Callable[[np.ndarray], np.ndarray]


TRANSFORMS = {
    "sqrt": Transform(np.sqrt, lambda v: np.maximum(v, 0) ** 2),
    "log": Transform(np.log1p, lambda v: np.expm1(np.maximum(v, 0))),
    "none": Transform(np.asarray, np.asarray),
}
Z90 = 1.6448536269514722


@dataclass(frozen=True, eq=False)
class Scaling:
    """The model sees (transform(count) - centre) / spread. Each array is (N, K)."""

    transform: str
    centre: np.ndarray
    spread: np.ndarray
    profile: np.ndarray

    @classmethod
    def of(cls, values: np.ndarray, transform: str, seasonal: bool) -> "Scaling":
        """The paper divides each site by its root mean square.

        The seasonal model divides each hour by its own noise, judged from the change over a
        week, and lets a site's level act in proportion to its counts.
        """
        values = TRANSFORMS[transform].forward(values)
        with warnings.catch_warnings():
            # NumPy warns of hours or sites that are all missing.
            warnings.simplefilter("ignore", RuntimeWarning)
            site_size = np.nan_to_num(np.sqrt(np.nanmean(values**2, axis=(0, 2))))
            site_mean = np.nan_to_num(np.nanmean(values, axis=(0, 2)))
            slot_mean = np.nanmean(values, axis=0)
            noise = np.nan_to_num(np.nanmean((values[7:] - values[:-7]) ** 2, axis=0)) / 2
        size = np.where(site_size > 0, site_size, 1)[:, None].repeat(values.shape[2], axis=1)
        if not seasonal:
            return cls(transform, np.zeros_like(size), size, size)
        centre = np.where(np.isnan(slot_mean), site_mean[:, None], slot_mean)
        spread = np.sqrt(0.9 * noise + 0.1 * noise.mean(axis=1, keepdims=True) + (1e-3 * size) ** 2)
        if transform == "sqrt":
            shape = centre + 1e-3 * size
        elif transform == "log":
            shape = np.ones_like(size)
        else:
            shape = np.abs(centre) + spread
        return cls(transform, centre, spread, shape / spread)

    def forward(self, values: np.ndarray) -> np.ndarray:
        return (TRANSFORMS[self.transform].forward(values) - self.centre) / self.spread

    def backward(self, mean: np.ndarray, sd: np.ndarray, level: float = 0.9) -> np.ndarray:
        """The mean and the interval, stacked, of counts whose scaled values are normal."""
        mean = self.centre + self.spread * mean
        sd = self.spread * sd
        back = TRANSFORMS[self.transform].backward
        nodes, weights = np.polynomial.hermite_e.hermegauss(21)
        average = sum(
            w * back(mean + sd * z) for z, w in zip(nodes, weights / weights.sum(), strict=True)
        )
        half = ndtri((1 + level) / 2) * sd
        lower, upper = back(mean - half), back(mean + half)
        return np.stack([average, lower, np.maximum(upper, average)])


def shared_level(
    y: np.ndarray, profile: np.ndarray, design: np.ndarray, memory: float
) -> tuple[np.ndarray, np.ndarray]:
    """A slow level that all sites share, on each of `design`'s days, and its variance ahead.

    Left to the factors, a city-wide trend is mixed with the weather and is forgotten in a day.
    The daily average is taken as a weekly pattern, an AR(1) level and white noise.
    """
    seen = np.isfinite(y) * profile
    weight = np.sum(seen**2, axis=(1, 2))
    days = np.flatnonzero(weight > weight.max() / 10)[-365:]
    daily = np.nansum(y * seen, axis=(1, 2))[days] / weight[days]
    level = memory ** np.abs(np.subtract.outer(np.arange(len(design)), days))
    fits = []
    for ratio in np.geomspace(1e-3, 30, 20):  # of the level's variance to the noise's
        cov = ratio * level[days] + np.eye(len(days)) + 1e3 * design[days] @ design[days].T
        gain = np.linalg.solve(cov, daily)
        noise = daily @ gain / max(len(days) - 7, 1) + 1e-300
        misfit = np.linalg.slogdet(cov)[1] + (len(days) - 7) * np.log(noise)
        spread = noise * ratio * (1 - level[:, -1] ** 2)
        fits.append((misfit, ratio * level @ gain, spread))
    _, mean, variance = min(fits, key=lambda fit: fit[0])
    return mean, variance
