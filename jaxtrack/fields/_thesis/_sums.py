"""The sums over steps that least squares needs, accumulated in chunks.

A Gram matrix is (p + 1, p + 1), of the design with the response as its last column. `at` is the θ
about which terms that are not linear are linearised, or None if all are linear.
"""

from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ...inference import in_threads
from ...kernels import full_precision
from .._potentials import Layout
from .._steps import Walk
from ..terms import Steps, Term, regression

_design = jax.jit(regression)


@jax.jit
@full_precision
def _gram(terms: Sequence[Term], at: Array | None, steps: Steps) -> Array:
    design = regression(terms, at, steps)
    flat = design.reshape(-1, design.shape[2])
    return flat.T @ flat


@jax.jit
@full_precision
def _scores(terms: Sequence[Term], at: Array | None, theta: Array, steps: Steps) -> Array:
    """(p, N) each step's score. A product and a written-out sum beat XLA's short reductions."""
    design = regression(terms, at, steps)
    residual = design.reshape(-1, design.shape[2]) @ jnp.append(-theta, 1)
    east = design[:, 0, :-1].T * residual[None, 0::2]
    north = design[:, 1, :-1].T * residual[None, 1::2]
    return east + north


def fold_grams(walk: Walk, layout: Layout, at: np.ndarray | None) -> np.ndarray:
    """Each fold's Gram matrix."""
    width = len(layout.start) + 1
    size = walk.chunk_size(width)

    def gram(chunk: slice) -> np.ndarray:
        return np.asarray(_gram(layout.terms, at, walk.padded_steps(chunk, size)), float)

    folds = [np.sum(in_threads(gram, walk.chunks(fold, width)), axis=0) for fold in walk.folds()]
    return np.stack(folds)


def cluster_grams(walk: Walk, layout: Layout, at: np.ndarray | None) -> np.ndarray:
    """Each cluster's Gram matrix."""

    def sums(steps: Steps, cuts: np.ndarray) -> np.ndarray:
        design = np.asarray(_design(layout.terms, at, steps), float)
        blocks = np.split(design.reshape(-1, design.shape[2]), 2 * cuts[1:-1])
        return np.stack([block.T @ block for block in blocks])

    return _by_cluster(walk, len(layout.start) + 1, sums)


def cluster_scores(
    walk: Walk, layout: Layout, at: np.ndarray | None, theta: np.ndarray
) -> np.ndarray:
    """(clusters, p) each cluster's score at `theta`."""

    def sums(steps: Steps, cuts: np.ndarray) -> np.ndarray:
        scores = np.asarray(_scores(layout.terms, at, theta, steps), float)
        return np.add.reduceat(scores, cuts[:-1], 1).T

    return _by_cluster(walk, len(theta) + 1, sums)


def _by_cluster(
    walk: Walk, width: int, sums: Callable[[Steps, np.ndarray], np.ndarray]
) -> np.ndarray:
    """Totals for each cluster, from the `sums` of a chunk between the edges of its clusters."""
    edges, size = walk.cluster_edges, walk.chunk_size(width)

    def one_chunk(chunk: slice) -> tuple[int, np.ndarray]:
        first, last = np.searchsorted(edges, [chunk.start, chunk.stop - 1], "right")
        cuts = np.r_[0, edges[first:last] - chunk.start, size]
        return first - 1, sums(walk.padded_steps(chunk, size), cuts)

    parts = in_threads(one_chunk, walk.chunks(slice(0, len(walk)), width))
    totals = np.zeros((len(edges) - 1, *parts[0][1].shape[1:]))
    for first, part in parts:
        totals[first : first + len(part)] += part
    return totals
