"""How many factors the data support, and the prior mean of their loadings."""

import numpy as np
from scipy import sparse

_MOST_FACTORS, _TRIAL_SITES, _CLOSE_ENOUGH = 4, 300, 1.02
_BROAD = 5  # coefficients: the level, and the broad shape
_BORROWED_DAYS = 7  # the weight of its neighbours in a site's prior


def surprises(coefficients: np.ndarray, lag: int) -> np.ndarray:
    """(N, days, J) the change in each level and broad shape, with the wildest cut short."""
    broad = coefficients[..., :_BROAD]
    return np.clip(broad[lag:] - broad[:-lag], -4, 4).transpose(1, 0, 2)


def held_out_losses(changes: np.ndarray) -> list[float]:
    """For 1, 2, ... factors, the error in predicting each site from the others.

    The factors are principal components of half of the days, and are tried on the other half.
    """
    sample = np.nan_to_num(changes[:: len(changes) // _TRIAL_SITES + 1])
    halves = [half.reshape(len(sample), -1) for half in np.array_split(sample, 2, axis=1)]
    losses = np.zeros(min(_MOST_FACTORS, max(len(sample) // 3, 1), halves[1].shape[1]))
    for training, test in (halves, halves[::-1]):
        vectors, sizes, _ = np.linalg.svd(training, full_matrices=False)
        total = np.sum(training**2, axis=1)
        for m in range(len(losses)):
            common = vectors[:, : m + 1] * sizes[: m + 1]
            own = np.maximum(total - np.sum(common**2, axis=1), 0.05 * total) + 1
            precision = np.linalg.inv(common @ common.T + np.diag(own))
            losses[m] += np.mean((precision @ test / np.diag(precision)[:, None]) ** 2) / 2
    return losses.tolist()


def supported(losses: list[float]) -> int:
    """The fewest factors that do nearly as well as any number."""
    return 1 + int(np.argmax(np.array(losses) <= _CLOSE_ENOUGH * min(losses)))


def prior_loadings(
    changes: np.ndarray, factors: int | list[int], neighbours: np.ndarray | None
) -> np.ndarray:
    """(N, M) each site's regression on principal components, or on what each anchor adds.

    A site with few days takes after its neighbours, or after all sites if it has none.
    """
    days = np.isfinite(changes[..., :1]).sum(axis=1)
    flat = np.nan_to_num(changes).reshape(len(changes), -1)
    if isinstance(factors, int):
        patterns = np.linalg.svd(flat, full_matrices=False)[2][:factors].T
    else:
        patterns = np.linalg.qr(flat[factors].T)[0]
    sums = flat @ patterns
    around = sums.sum(axis=0) / (days.sum() + 1)
    if neighbours is not None:
        pairs = np.vstack([neighbours, neighbours[:, ::-1]]).T
        adjacency = sparse.csr_array((np.ones(pairs.shape[1]), pairs), shape=(len(flat),) * 2)
        around = (adjacency @ sums + around) / (adjacency @ days + 1)
    loadings = (sums + _BORROWED_DAYS * around) / (days + _BORROWED_DAYS) + 1e-9
    sign = np.where(loadings.sum(axis=0) < 0, -1, 1)
    return sign * loadings / np.sqrt(np.mean(loadings**2, axis=0))


def leading_sites(loadings: np.ndarray) -> list[int]:
    """For each factor, the site that follows it most, with none named twice."""
    chosen: list[int] = []
    for column in np.abs(loadings.T):
        column[chosen] = -1
        chosen.append(int(column.argmax()))
    return chosen
