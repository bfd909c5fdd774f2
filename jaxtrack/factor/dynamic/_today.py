"""The rest of a day, given its first slots.

Each recent day's counts are compared with what was foretold the evening before. Those errors have
a part that the sites share and a part of their own, each correlated through the day, and the slots
still to come are regressed on those that have passed.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import toeplitz

from .._averages import mean_of

_WILDEST = 4.0  # standard deviations, past which a morning's surprise is not carried forward
_LEAST_DUE = 30


class Today(NamedTuple):
    """The log rate of the L slots left is `mean` + `scale` (shared + own), for two normal vectors."""

    mean: np.ndarray  # (N, L)
    scale: np.ndarray  # (N, L)
    shared_root: np.ndarray  # (L, L)
    own_root: np.ndarray  # (N, L, L)

    @property
    def sd(self) -> np.ndarray:
        return self.scale * np.sqrt(
            np.sum(self.shared_root**2, axis=1) + np.sum(self.own_root**2, axis=2)
        )

    @property
    def rate(self) -> np.ndarray:
        """(N, L) its mean. An erratic slot widens its own interval, and lifts its mean no more than most."""
        return np.exp(self.mean + np.minimum(self.sd, np.median(self.sd)) ** 2 / 2)


def rest_of_today(values: np.ndarray, foretold: np.ndarray, off: np.ndarray, passed: int) -> Today:
    """From (W, N, K) counts and their `foretold` medians. The last row is today."""
    errors = np.log((values + 0.5) / (foretold + 0.5))
    errors[:7] = np.nan  # nothing foretold the first week
    errors[(values == 0) & (foretold > _LEAST_DUE)] = np.nan  # a sensor that has just died
    size = np.abs(errors[:-1])
    overall = mean_of(size, 0, np.sqrt(0.04 + 0.6 / (mean_of(foretold, 0) + 1)), 2)
    scales = np.stack([mean_of(size[off[:-1] == kind], 0, overall, 8) for kind in (False, True)])
    scale = np.sqrt(np.pi / 2) * scales[off.astype(int)] + 1e-9
    standard = np.clip(errors / scale, -_WILDEST, _WILDEST)
    shared = mean_of(standard, 1)
    own = standard - shared[:, None]

    shared_mean, shared_root = _given(_covariance(shared[:-1], 1.0), shared[-1, :passed])
    sites, slots = values.shape[1:]
    covariance = _covariance(own[:-1].reshape(-1, slots), 1 - 1 / sites + 1e-9)
    solved: dict[bytes, tuple[np.ndarray, np.ndarray]] = {}
    means, roots = [], []
    for morning in own[-1, :, :passed]:
        seen = np.isfinite(morning)
        if seen.tobytes() not in solved:
            solved[seen.tobytes()] = _regression(covariance, seen)
        weights, root = solved[seen.tobytes()]
        means.append(weights @ morning[seen])
        roots.append(root)

    # A site in the middle of an event may go on with it, or not.
    latest = (errors / scale)[-1, :, max(passed - 2, 0) : passed]
    unsettled = np.sqrt(np.maximum(mean_of(latest**2, 1, 0) - _WILDEST**2, 0) / 4 + 1)[:, None]
    scale, before = scale[-1, :, passed:], foretold[-1, :, passed:]
    today = Today(np.zeros(0), scale, shared_root, np.array(roots))
    expected = (before + 0.5) * np.exp(scale * (shared_mean + np.array(means))) - 0.5
    rate = np.where(
        before > 5,
        np.maximum(expected, before / 100),
        before * np.exp(scale * (shared_mean + np.array(means))),
    )
    # The errors held Poisson's noise, which is added again when the counts are drawn.
    kept = np.sqrt(np.clip(1 - 1 / (rate + 1) / today.sd**2, 0.1, 1))
    widened = np.minimum(unsettled, np.maximum(1, 1 / today.sd))  # to a factor of e at most
    return today._replace(mean=np.log(rate), scale=scale * kept * widened)


def _covariance(errors: np.ndarray, guess: float) -> np.ndarray:
    """(K, K) from (n, K) errors with gaps. It leans on one that depends on the lag alone."""
    seen, slots = np.isfinite(errors).astype(float), errors.shape[1]
    known = np.nan_to_num(errors)
    sums, pairs, lags = known.T @ known, seen.T @ seen, np.arange(slots)
    prior = guess * (0.3 + 0.4 * np.exp(-8 * lags / slots) + 0.3 * (lags == 0))
    by_lag = np.array(
        [
            (np.trace(sums, k) + slots * prior[k] / 2) / (np.trace(pairs, k) + slots / 2)
            for k in lags
        ]
    )
    sizes, axes = np.linalg.eigh((sums + 2 * slots * toeplitz(by_lag)) / (pairs + 2 * slots))
    return axes * np.maximum(sizes, 0.03 * sizes.mean()) @ axes.T


def _regression(covariance: np.ndarray, seen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The weights of the later slots on those of the first that were `seen`, and their errors' root."""
    known, later = np.flatnonzero(seen), slice(len(seen), None)
    weights = np.linalg.solve(covariance[np.ix_(known, known)], covariance[known, later]).T
    return weights, np.linalg.cholesky(
        covariance[later, later] - weights @ covariance[known, later]
    )


def _given(covariance: np.ndarray, first: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    weights, root = _regression(covariance, np.isfinite(first))
    return weights @ first[np.isfinite(first)], root
