"""Used against predicted habitat, on steps that the fit did not see."""

import numpy as np
import pandas as pd

from ...inference import Z95
from .._habitats import Habitat

_BINS = 12


def used_against_predicted(
    habitat: Habitat, values: np.ndarray, chances: np.ndarray
) -> pd.DataFrame:
    """The share of steps that end in each class or range of values, and the share predicted.

    Args:
        values, chances: (K, N) at the end of each real step, and then of its alternatives.
    """
    chances = np.where(np.isnan(values) | np.isnan(values[:1]), 0, chances)
    values, chances = (each[:, chances.any(axis=0)] for each in (values, chances))
    open_, steps = chances > 0, max(chances.shape[1], 1)
    seen = values[open_] if open_.any() else np.zeros(1)
    if len(levels := np.unique(seen)) <= _BINS or habitat.classes:
        edges = (levels[1:] + levels[:-1]) / 2
    else:
        low, high = np.quantile(seen, [0.005, 0.995])
        limits = np.linspace(low, high, _BINS + 1)
        levels, edges = (limits[1:] + limits[:-1]) / 2, limits[1:-1]
    bins = np.searchsorted(edges, values) + len(levels) * np.arange(values.shape[1])

    def shares(weights: np.ndarray) -> np.ndarray:
        """(N, bins)."""
        sums = np.bincount(
            bins.ravel(), (weights / weights.sum(axis=0)).ravel(), steps * len(levels)
        )
        return sums.reshape(steps, -1)

    each = shares(chances)
    predicted = each.mean(axis=0)
    half = Z95 * np.sqrt(np.sum(each * (1 - each), axis=0).clip(0)) / steps
    return pd.DataFrame(
        {
            "covariate": habitat.name,
            "value": habitat.labels(levels),
            "used": np.bincount(bins[0] % len(levels), minlength=len(levels)) / steps,
            "predicted": predicted,
            "lower": np.maximum(predicted - half, 0),
            "upper": np.minimum(predicted + half, 1),
            "available": shares(1.0 * open_).mean(axis=0),
        }
    )
