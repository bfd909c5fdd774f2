"""The Ornstein-Uhlenbeck processes of which every series is a sum, and their covariances.

A series is Σ_d pattern[t, d] s_d(t) + noise. Each s_d is stationary, with the variance of its
component and a correlation of memory[d] from one row to the next.
"""

from typing import Any

import numpy as np

COMPONENTS = (
    "noise",
    "level",
    "residual",
    "swing",
    "drift",
    "day_off",
    "weekday",
    "size",
    "timing",
)
LEVEL = COMPONENTS.index("level")
# Each process's component. Working days and days off have one each, and so has each weekday.
MEMBERS = np.array([1, 2, 3, 4, 5, 5, *[6] * 7, 7, 8], np.int32)
GROUPING = np.equal.outer(np.arange(1, len(COMPONENTS)), MEMBERS).astype(float)  # (C - 1, D)
# The time scales, in rows, are far enough apart for their sum to mimic any in between.
_TIMES = [np.inf, 2, 10, 100, *[75] * 9]

# A row's noise variance is multiplied by one of these. Each is less likely than the last by a
# ratio, the series' tail, which is one of `TAILS`.
MULTIPLES = 2.5 ** np.arange(8)
TAILS = np.array([0, 0.02, 0.05, 0.1, 0.15, 0.2, 0.26, 0.33])
ODDS = np.power.outer(TAILS, range(len(MULTIPLES)))
ODDS /= ODDS.sum(axis=1, keepdims=True)

UNSEEN = 1e4
"""The noise variance of a row with no count, which makes it tell nothing."""


def memories(rows_a_year: float) -> np.ndarray:
    """(D,). A season's size and timing last for half a year, so each peak has its own."""
    return np.exp(-1 / np.array([*_TIMES, rows_a_year / 2, rows_a_year / 2]))


def patterns(
    weekday: np.ndarray, off: np.ndarray, size: np.ndarray | float, timing: np.ndarray | float
) -> np.ndarray:
    """(..., D). A `weekday` of -1 stands for a row that is longer than a day."""
    daily = weekday >= 0
    kinds = [daily & ~off, daily & off, *(weekday == day for day in range(7))]
    return np.stack(np.broadcast_arrays(*[1.0] * 4, *kinds, size, timing), axis=-1)


def kernels(pattern: np.ndarray, memory: np.ndarray) -> np.ndarray:
    """(..., C - 1, W, W) each component's covariance at unit variance, from (..., W, D)."""
    rows = np.arange(pattern.shape[-2])
    lag = np.abs(np.subtract.outer(rows, rows))
    each = []
    for members in GROUPING > 0:
        part = pattern[..., members]
        each.append(part @ part.swapaxes(-1, -2) * (memory[members][0] ** rows)[lag])
    return np.stack(each, axis=-3)


def roots(memory: np.ndarray, length: int) -> np.ndarray:
    """(D, W, W) the Cholesky factor of each process's correlation."""
    lag = np.subtract.outer(np.arange(length), np.arange(length))
    rho = memory[:, None, None]
    step = np.where(np.arange(length) > 0, np.sqrt(1 - rho**2), 1)
    return np.where(lag >= 0, rho ** np.abs(lag) * step, 0)


def with_last(pattern: Any, memory: Any) -> Any:
    """(W, D) the covariance of each row with each process's last value, at unit variance."""
    return pattern * memory[None] ** np.arange(len(pattern))[::-1, None].astype(memory.dtype)


def from_last(pattern: np.ndarray, memory: np.ndarray) -> np.ndarray:
    """(H, D) how much of each process's last value is left in each row ahead."""
    return pattern * memory ** np.arange(1, len(pattern) + 1)[:, None]


def kriging(
    variances: np.ndarray, pattern: np.ndarray, memory: np.ndarray, noise: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For the rows of `pattern` after the W that have a further `noise`.

    Returns the (H, W) weights of their forecast, and (H,) its error variance as a multiple of
    that of a row which is left out from among the W.
    """
    past, ahead, theta = pattern[: len(noise)], pattern[len(noise) :], variances[MEMBERS]
    covariance = np.tensordot(variances[1:], kernels(past, memory), 1)
    precision = np.linalg.inv(covariance + np.diag(variances[0] + noise))
    cross = from_last(ahead, memory) * theta @ with_last(past, memory).T
    weights = cross @ precision
    error = variances[0] + ahead**2 @ theta - np.sum(weights * cross, axis=1)
    seen = noise < UNSEEN / 2
    left_out = np.mean((1 / np.diag(precision) - noise)[seen]) if seen.any() else error[0]
    return weights, error / left_out
