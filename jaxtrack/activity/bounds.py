"""Bounds between the density of fixes and time truly spent (Wu et al., Propositions 2 to 4).

They assume round Gaussian errors with standard deviation `noise`.
"""

import numpy as np
from numpy.typing import ArrayLike


def _within(radius: ArrayLike, noise: ArrayLike) -> np.ndarray:
    """The chance that an error is shorter than `radius`: the χ² distribution with 2 degrees."""
    return -np.expm1(-(np.divide(radius, noise) ** 2) / 2)


def least_density(share: ArrayLike, noise: ArrayLike) -> np.ndarray:
    """Proposition 2: the density at a point where this share of time is spent is at least this."""
    return np.divide(share, 2 * np.pi * np.square(noise))


def least_mass(share: ArrayLike, radius: ArrayLike, noise: ArrayLike) -> np.ndarray:
    """Propositions 2 and 3: the density's least mass within `radius` of a place with this share."""
    return np.multiply(share, _within(radius, noise))


def least_share(mass: ArrayLike, radius: ArrayLike, noise: ArrayLike) -> np.ndarray:
    """Proposition 4: the least share of time truly within `radius` of a region of this mass."""
    return np.maximum(1 - np.subtract(1, mass) / _within(radius, noise), 0)
