"""Group days by where they were spent (Section 5.3)."""

import numpy as np
from scipy import sparse
from scipy.cluster import hierarchy
from scipy.spatial.distance import squareform

from ._days import Days
from ._lattice import Lattice, distinct

METHODS = ("single", "average", "complete", "ward", "spectral")
_MOST_CLUSTERS = 10
_AT_ONCE = 5000  # fixes
_MOST_DENSE = 20_000_000  # entries
_ALIKE = 10  # D in squared bandwidths. Twice the time at one anchor gives about 25.


def default_offset(bandwidth: float) -> float:
    """ξ of (19): the peak density of a place visited for 15 seconds of a day."""
    return 15 / 86_400 / (2 * np.pi * bandwidth**2)


def distances(days: Days, weights: np.ndarray, bandwidth: float, offset: float) -> np.ndarray:
    """(n, n) D of (19), with each day's density integrating to one."""
    cells, logs, owners = [], [], []
    mass = weights / np.bincount(days.day, weights)[days.day]
    ends = np.cumsum(days.sizes)
    firsts = (ends - days.sizes)[np.unique((ends - 1) // _AT_ONCE, return_index=True)[1]]
    for rows in map(slice, firsts, [*firsts[1:], None]):
        lattice = Lattice(days.xy[rows], bandwidth, days.xy[0], sheet=days.day[rows])
        cell, density = lattice.above(lattice.smooth(lattice.binning @ mass[rows]), 1e-3 * offset)
        owners.append((cell[:, 0] + lattice.stride // 2) // lattice.stride)
        cell[:, 0] -= lattice.stride * owners[-1]
        cells.append(cell)
        logs.append(np.log1p(density / offset))  # log(f + ξ) less a constant, and zero far away
    known, index = distinct(np.concatenate(cells))
    layout = np.concatenate(logs), (np.concatenate(owners), index)
    table = sparse.csr_array(layout, shape=(len(days), len(known)))
    # Days that keep to the same streets fill the table, and a dense product is then far quicker.
    if len(days) * len(known) < min(10 * table.nnz, _MOST_DENSE):
        dense = table.toarray()
        gram = dense @ dense.T * lattice.spacing**2
    else:
        gram = (table @ table.T).toarray() * lattice.spacing**2
    return np.maximum(np.diag(gram)[:, None] + np.diag(gram) - gram - gram.T, 0)


def cluster(distance: np.ndarray, method: str, count: int | None, bandwidth: float) -> np.ndarray:
    """Labels from 1, largest cluster first.

    Without a `count`, it takes the finest split whose mean silhouette is within a tenth of the
    best, or one cluster if that is below 0.25. A silhouette has no scale, so splits between days
    that are alike are not considered.
    """
    n = len(distance)
    if n < 2 or not distance.any():
        return np.ones(n, int)
    # D is a squared Euclidean distance, which Ward's method and silhouettes need the root of.
    metric = np.sqrt(distance)
    counts = [count] if count else range(2, min(_MOST_CLUSTERS, n - 1) + 1)
    if method == "spectral":
        embedding = _embedding(metric)
        splits = [_cut(hierarchy.linkage(_unit_rows(embedding[:, :k]), "ward"), k) for k in counts]
    else:
        tree = hierarchy.linkage(squareform(metric, checks=False), method)  # type: ignore[call-overload,arg-type,unused-ignore]
        splits = [_cut(tree, k) for k in counts]
    if count:
        return splits[0]
    least = np.sqrt(_ALIKE) * bandwidth
    splits = [labels for labels in splits if _separation(metric, labels) > least]
    scores = np.array([_silhouette(metric, labels) for labels in splits])
    if not len(scores) or scores.max() < 0.25:
        return np.ones(n, int)
    return splits[np.flatnonzero(scores >= 0.9 * scores.max())[-1]]


def _cut(tree: np.ndarray, count: int) -> np.ndarray:
    clusters = hierarchy.fcluster(tree, count, "maxclust")
    _, first, labels, sizes = np.unique(
        clusters, return_index=True, return_inverse=True, return_counts=True
    )
    return np.argsort(np.lexsort([first, -sizes]))[labels] + 1


def _embedding(metric: np.ndarray) -> np.ndarray:
    """Eigenvectors of the normalised affinity, leading first; each day sets its mass scale."""
    scale = np.sort(metric, axis=1)[:, min(2, len(metric) - 1)] + 1e-6 * metric.max()
    affinity = np.exp(-(metric**2) / np.outer(scale, scale))
    degree = np.sqrt(affinity.sum(axis=1))
    return np.linalg.eigh(affinity / np.outer(degree, degree))[1][:, ::-1]


def _unit_rows(vectors: np.ndarray) -> np.ndarray:
    return vectors / (np.linalg.norm(vectors, axis=1, keepdims=True) + 1e-300)


def _separation(metric: np.ndarray, labels: np.ndarray) -> float:
    """The mean distance between the days of the two closest clusters."""
    member = labels[:, None] == np.unique(labels)
    share = member / member.sum(axis=0)
    between = share.T @ metric @ share
    return float(between[~np.eye(len(between), dtype=bool)].min(initial=np.inf))


def _silhouette(metric: np.ndarray, labels: np.ndarray) -> float:
    member = labels[:, None] == np.unique(labels)
    if member.shape[1] < 2:
        return 0.0
    totals, sizes = metric @ member, member.sum(axis=0)
    company = sizes[labels - 1] - 1
    within = totals[member] / np.maximum(company, 1)
    nearest = np.where(member, np.inf, totals / sizes).min(axis=1)
    widths = (nearest - within) / (np.maximum(nearest, within) + 1e-300)
    return float(np.mean(np.where(company > 0, widths, 0)))


def centre(days: Days, phases: np.ndarray, time_bandwidth: float) -> np.ndarray:
    """(len(phases), 2) the days' mean position at these shares of the period, by (21)."""
    second = (days.phase * 86_400).round().astype(int)  # whole seconds keep the cost flat
    mass = 1 / days.sizes[days.day] if days.is_fix is None else days.span
    x, y = days.xy.T
    sums = np.column_stack([np.bincount(second, weights) for weights in (mass * x, mass * y, mass)])
    seen = np.flatnonzero(sums[:, 2])
    gap = phases[:, None] - seen / 86_400
    exponent = ((gap - gap.round()) / time_bandwidth) ** 2 / 2
    totals = np.exp(exponent.min(axis=1, keepdims=True) - exponent) @ sums[seen]
    return totals[:, :2] / totals[:, 2:]
