"""One field, by penalised least squares on the Gram matrices of `_sums.py`."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ...inference import Solution, in_threads, maximize
from .. import terms
from .._estimate import Estimate, Fitted, inverse, sandwich
from .._potentials import Layout
from .._steps import Walk
from . import _sums

_MOST_KEPT = 2**21  # entries in all the clusters' Gram matrices


def fit(walk: Walk, layout: Layout) -> Fitted:
    at, converged = None, True
    if not layout.linear:
        at, converged = _optimise(walk, layout)

    # The clusters' Gram matrices give both the folds' and the scores, which saves a second pass.
    edges, by_cluster = walk.cluster_edges, None
    if len(edges) * (len(layout.start) + 1) ** 2 <= _MOST_KEPT:
        by_cluster = _sums.cluster_grams(walk, layout, at)
        firsts = np.searchsorted(edges, [fold.start for fold in walk.folds()])
        grams = np.add.reduceat(by_cluster, firsts)
    else:
        grams = _sums.fold_grams(walk, layout, at)

    total = grams.sum(axis=0)
    smoothing = _smoothing(grams, layout.penalty)
    penalty = smoothing * layout.penalty
    theta = _solve(total, penalty) if at is None else at
    information = total[:-1, :-1]
    bread = inverse(information + penalty)
    freedom = np.trace(bread @ information)
    squares = _squares(total, theta)
    variance = squares / max(2 * len(walk) - freedom, 1)

    if by_cluster is None:
        scores = _sums.cluster_scores(walk, layout, at, theta)
    else:
        scores = by_cluster[:, :-1] @ np.r_[-theta, 1]
    covariance = sandwich(bread, scores, variance * penalty)

    notes = []
    undetermined = np.diag(bread @ (information + penalty)) < 1 - 1e-4
    if undetermined.any():
        names = ", ".join(np.array(layout.names)[undetermined][:8])
        notes.append(
            f"the steps cannot determine these apart, so the smallest solution is given: {names}"
        )
    return Fitted(
        estimates=[Estimate(theta, covariance, variance**0.5, share=1.0, clusters=len(scores))],
        log_likelihood=_log_likelihood(squares, len(walk), squares / (2 * len(walk))),
        parameters=freedom + 1,
        held_out=_held_out(grams, walk.fold_sizes(), layout.penalty),
        converged=converged,
        smoothing=smoothing,
        notes=tuple(notes),
    )


def _solve(gram: np.ndarray, penalty: np.ndarray) -> np.ndarray:
    return inverse(gram[:-1, :-1] + penalty) @ gram[:-1, -1]


def _squares(gram: np.ndarray, theta: np.ndarray) -> float:
    """The residual sum of squares, kept above its rounding error."""
    weights = np.r_[theta, -1]
    return max(float(weights @ gram @ weights), 1e-14 * gram[-1, -1], 1e-300)


def _log_likelihood(squares: float, steps: int, variance: float) -> float:
    return -steps * np.log(variance) - squares / (2 * variance)


def _smoothing(grams: np.ndarray, penalty: np.ndarray) -> float:
    """The penalty's weight that best predicts each fold from the others."""
    if not penalty.any():
        return 0.0
    total = grams.sum(axis=0)
    balanced = np.diag(total)[:-1][np.diag(penalty) > 0].sum() / np.trace(penalty)
    weights = balanced * np.geomspace(1e3, 1e-5, 17)

    def error(weight: float) -> float:
        return sum(_squares(gram, _solve(total - gram, weight * penalty)) for gram in grams)

    return float(weights[np.argmin([error(weight) for weight in weights])])


def _held_out(grams: np.ndarray, sizes: np.ndarray, penalty: np.ndarray) -> float:
    """The folds' log-likelihood. Even the penalty's weight is chosen from the other folds alone."""
    total, held_out = grams.sum(axis=0), 0.0
    for i, gram in enumerate(grams):
        smoothing = _smoothing(np.delete(grams, i, axis=0), penalty)
        theta = _solve(total - gram, smoothing * penalty)
        variance = _squares(total - gram, theta) / (2 * (sizes.sum() - sizes[i]))
        held_out += _log_likelihood(_squares(gram, theta), sizes[i], variance)
    return held_out


def _optimise(walk: Walk, layout: Layout) -> tuple[np.ndarray, bool]:
    """Terms that are not linear, by L-BFGS on the likelihood with σ profiled out."""
    grams = _sums.fold_grams(walk, layout, layout.start)
    total = grams.sum(axis=0)
    penalty = _smoothing(grams, layout.penalty) * layout.penalty
    curvature = np.diag(total[:-1, :-1] + penalty) / _squares(total, layout.start) * 2 * len(walk)
    preconditioner = np.where(curvature > 0, curvature, 1) ** -0.5

    size = walk.chunk_size(len(layout.start))
    count = math.ceil(len(walk) / size)
    steps = walk.padded_steps(slice(None), count * size)
    chunks = jax.tree.map(lambda a: a.reshape(count, size, *a.shape[1:]), steps)

    @jax.jit
    def search(chunks: terms.Steps) -> Solution:
        def objective(z: Array) -> Array:
            theta = layout.start + preconditioner * z

            def squares(chunk: terms.Steps) -> Array:
                return jnp.sum(terms.residuals(layout.terms, theta, chunk) ** 2)

            misfit = jax.lax.map(jax.checkpoint(squares), chunks).sum() + theta @ penalty @ theta
            return -len(walk) * jnp.log(misfit / total[-1, -1])

        return maximize(objective, jnp.zeros(len(layout.start)), max_steps=2000, max_move=10)

    solution = search(chunks)
    return layout.start + preconditioner * np.asarray(solution.params), bool(solution.converged)


def brownian(walk: Walk) -> tuple[float, float]:
    """Plain Brownian motion's held-out log-likelihood, and the term that every model shares."""

    def sums(chunk: slice) -> tuple[float, float]:
        _, change, dt, _ = walk.steps(chunk)
        squares = np.sum((change[:, 0] ** 2 + change[:, 1] ** 2) / dt)
        return float(squares), float(np.log(2 * np.pi * dt).sum())

    folds = [np.sum(in_threads(sums, walk.chunks(fold, 4)), axis=0) for fold in walk.folds()]
    squares, constants = np.array(folds).T
    sizes = walk.fold_sizes()
    variances = np.maximum(squares.sum() - squares, 1e-300) / (2 * (len(walk) - sizes))
    held_out = sum(map(_log_likelihood, squares, sizes, variances))
    return float(held_out), -float(constants.sum())
