"""Quantiles and tail chances of a Poisson count whose log rate is normal."""

import numpy as np
from scipy.special import digamma, ndtr, ndtri, pdtr, polygamma

_FEW, _MANY = 15, 50  # counts below which a normal approximation is too coarse


def _nodes(number: int, reach: float) -> tuple[np.ndarray, np.ndarray]:
    """Evenly spaced, since what is integrated is nearly a step."""
    nodes = np.linspace(-reach, reach, number)
    weights = np.exp(-(nodes**2) / 2)
    return nodes, weights / weights.sum()


def quantile(chance: np.ndarray | float, mean: np.ndarray, sd: np.ndarray) -> np.ndarray:
    """The least count whose distribution function reaches `chance`, which is zero if that is."""
    chance, mean, sd = np.broadcast_arrays(chance, mean, sd)
    z, middle = ndtri(np.clip(chance, 1e-9, 1 - 1e-9)), np.exp(mean / 2)
    # On square roots, Poisson's noise has an sd of a half, and adds to the rate's in quadrature.
    root = middle + np.sign(z) * np.hypot(middle * np.expm1(z * sd / 2), z / 2)
    found = np.rint(np.maximum(np.maximum(root, 0) ** 2 - z**2 / 12 - 1 / 6, 0))
    if (few := (found < _FEW) & (chance > 0)).any():
        nodes, weights = _nodes(17, 3.6)
        rate, wanted = np.exp(mean[few, None] + sd[few, None] * nodes), chance[few]
        term, total, least = np.exp(-rate), 0.0, np.zeros(len(rate))
        for number in range(1, _FEW + 6):
            total = total + term @ weights
            least += total < wanted
            term *= rate / number
        found[few] = least
    return np.where(chance > 0, found, 0)


def below(counted: np.ndarray, mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """The chance of a smaller count, plus half that of this one, which is nearly uniform."""
    # A count of y or less is a log rate below the log of a gamma variable of shape y + 1.
    chance = ndtr((digamma(counted + 0.5) - mean) / np.sqrt(variance + polygamma(1, counted + 0.5)))
    if (few := counted < _MANY).any():
        y, centre, sd, total = np.rint(counted[few]), mean[few], np.sqrt(variance[few]), 0.0
        for node, weight in zip(*_nodes(41, 5.0), strict=True):
            rate = np.exp(centre + sd * node)
            total = total + weight * (
                pdtr(y, rate) + np.where(y > 0, pdtr(np.maximum(y - 1, 0), rate), 0)
            )
        chance[few] = total / 2
    return chance
