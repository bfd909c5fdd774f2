"""Each row's total count, as a normal observation of its log rate."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d

from .._averages import mean_of
from ._processes import UNSEEN

_SHARE_VARIANCE = 0.02  # of the log of half a day's share of its total
_LEAST_EXPOSURE = 0.1
_GAMMA_SHAPE = (
    4  # the rate is within a factor of about 1.6 of the baseline, until the count is seen
)


class Totals(NamedTuple):
    """(T, N) the counts that were seen, and the share of a usual row's count that they stand for."""

    counted: np.ndarray
    exposure: np.ndarray
    coverage: np.ndarray  # the same, with no regard to the length of a month


def usual_curves(values: np.ndarray, off: np.ndarray, recent: int) -> np.ndarray:
    """(2, N, K) each slot's share of a working day and of a day off, in the `recent` rows."""
    overall = mean_of(values, 0, 0)
    curves = [mean_of(values[off == kind], 0, overall) for kind in (False, True)]
    late, late_off = values[-recent:], off[-recent:]
    means = np.stack([mean_of(late[late_off == kind], 0, curves[kind]) for kind in (False, True)])
    means += 1e-4 * means.mean(axis=(0, 2), keepdims=True) + 1e-12
    return means / means.sum(axis=2, keepdims=True)


def totals_of(
    values: np.ndarray, curves: np.ndarray, off: np.ndarray, length: np.ndarray
) -> Totals:
    coverage = np.sum(curves[off.astype(int)], axis=2, where=np.isfinite(values))
    coverage[coverage < _LEAST_EXPOSURE] = 0
    counted = np.where(coverage > 0, np.nansum(values, axis=2), 0)
    return Totals(counted, coverage * length[:, None], np.minimum(coverage, 1))


def log_rates(totals: Totals, expected: np.ndarray | float) -> tuple[np.ndarray, np.ndarray]:
    """(T, N) working observations and their variances, from the calendar's `expected` counts.

    The Poisson log-likelihood y η - exp(η) is expanded to second order about a first estimate μ of
    the rate, which gives log μ + (y - μ) / μ with variance 1 / μ. For a large count that is log y.
    For counts that are mostly zero it is linear in y, so that their mean is kept.
    """
    counted, seen = totals.counted, totals.exposure > 0
    due = totals.exposure * expected
    ratio = np.broadcast_to((counted.sum(axis=0) + 0.5) / (due.sum(axis=0) + 1e-12), due.shape)
    for rows in (40.0, 4.0):  # each mean leans on the broader one, by five counts
        had, owed = (
            gaussian_filter1d(a, rows, axis=0, mode="constant") * rows * np.sqrt(2 * np.pi)
            for a in (counted, due)
        )
        ratio = (had + 5) / (owed + 5 / ratio)
    baseline = np.where(seen, ratio * due, 1)
    rate = np.maximum(
        (counted + _GAMMA_SHAPE) / (1 + _GAMMA_SHAPE / baseline), counted - 1.5 * np.sqrt(counted)
    )
    exposure, coverage = (np.where(seen, a, 1) for a in (totals.exposure, totals.coverage))
    y = np.log(rate / exposure) + counted / rate - 1
    variance = np.minimum(1 / rate + _SHARE_VARIANCE * (1 / coverage - 1), UNSEEN / 10)
    return np.where(seen, y, 0), np.where(seen, variance, UNSEEN)
