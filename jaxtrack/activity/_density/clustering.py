"""Group days by where they were spent (Section 5.3)."""

import numpy as np
from scipy import sparse
from scipy.cluster import hierarchy
from scipy.spatial.distance import squareform

from ...data import InputError
from .._days import Days
from .lattice import distinct

METHODS = ("single", "average", "complete", "ward", "spectral")
_MOST_CLUSTERS = 10
_AT_ONCE = 10_000  # fixes
_STENCIL = np.arange(-4, 6)  # nodes from the one below a fix, which its kernel reaches
_MOST_DENSE = 20_000_000  # entries
_ALIKE = 10  # D in squared bandwidths. Twice the time at one anchor gives about 25.


def default_offset(bandwidth: float) -> float:
    """ξ of (19): the peak density of a place visited for 15 seconds of a day."""
    return 15 / 86_400 / (2 * np.pi * bandwidth**2)


def distances(days: Days, weights: np.ndarray, bandwidth: float, offset: float) -> np.ndarray:
    """(n, n) D of (19), with each day's density integrating to one."""
    mass = weights / np.bincount(days.day, weights)[days.day]
    place = (days.xy - days.xy[0]) / bandwidth
    if not np.abs(place).max() < 2**50:
        raise InputError(f"a bandwidth of {bandwidth:g} is too small for these coordinates")
    ends = np.cumsum(days.sizes)
    firsts = (ends - days.sizes)[np.unique((ends - 1) // _AT_ONCE, return_index=True)[1]]
    parts = [
        _at_nodes(place[rows], mass[rows], days.day[rows])
        for rows in map(slice, firsts, [*firsts[1:], None])
    ]
    day, cells, density = map(np.concatenate, zip(*parts, strict=True))
    known, index = distinct(cells)
    logs = np.log1p(density / (offset * bandwidth**2))  # log(f + ξ) less a constant
    table = sparse.csr_array((logs, (day, index)), shape=(len(days), len(known)))
    # Days that keep to the same streets fill the table, and a dense product is then far quicker.
    if len(days) * len(known) < min(10 * table.nnz, _MOST_DENSE):
        dense = table.toarray()
        gram = dense @ dense.T * bandwidth**2
    else:
        gram = (table @ table.T).toarray() * bandwidth**2
    return np.maximum(np.diag(gram)[:, None] + np.diag(gram) - gram - gram.T, 0)


def _at_nodes(place: np.ndarray, mass: np.ndarray, day: np.ndarray) -> tuple[np.ndarray, ...]:
    """Each day's density at the whole numbers near it, for a bandwidth of one: day, node, value."""
    corner = np.floor(place)
    cells, cell = distinct(corner.astype(np.int64))
    visits, visit = distinct(np.column_stack([day, cell]))
    across, up = np.exp(-((_STENCIL - (place - corner).T[:, :, None]) ** 2) / 2)
    gather = sparse.csr_array((mass / (2 * np.pi), (visit, np.arange(len(mass)))))
    values = gather @ (across[:, :, None] * up[:, None]).reshape(len(mass), -1)
    offsets = np.stack(np.meshgrid(_STENCIL, _STENCIL, indexing="ij"), axis=-1).reshape(-1, 2)
    nodes, node = distinct((cells[:, None] + offsets).reshape(-1, 2))
    where = visits[:, 0].repeat(len(offsets)), node.reshape(len(cells), -1)[visits[:, 1]].ravel()
    summed = sparse.csr_array((values.ravel(), where)).tocoo()
    return summed.row, nodes[summed.col], summed.data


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
