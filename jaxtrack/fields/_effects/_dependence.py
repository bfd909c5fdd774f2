"""The coefficients' covariance, when steps are not independent.

Serial dependence is allowed for by clustering the scores in time. An animal also returns to the
same few spots, which then count again and again for whatever habitat they happen to lie in. So each
map is slid at random, to see how much more its decoys' scores vary than they should.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy import special

from ...kernels import computed_once, in_chunks, logit
from .._estimate import sandwich

_AT_ONCE = 4  # decoys, on a CPU


class DecoyScores(NamedTuple):
    """For D decoys of a map of p columns, beside a model's P columns.

    Attributes:
        totals, squares: (D, p) each one's score, and its variance if the model were true.
        crossed: (D, p, P) its information shared with the model's columns.
    """

    totals: Any
    squares: Any
    crossed: Any


def decoy_shifts(maps: int, steps: int, seed: int) -> np.ndarray:
    """(maps, D, 2). A long record has fewer decoys, to save time."""
    count = 64 if steps <= 25_000 else 32 if steps < 250_000 else 8
    return np.random.default_rng(seed).random((maps, count, 2))


def decoy_scores(
    columns: Callable[[Any, Array], Array],
    shared: Any,
    shifts: Array,
    wanted: Array,
    chances: Array,
    rows: Array,
) -> DecoyScores:
    """`columns(shared, shift)` is one decoy's (p, K, N) design. A CPU skips all if not `wanted`."""

    def some(given: Any, which: Array) -> DecoyScores:
        shared, shifts, chances, rows = given
        design = computed_once(jax.vmap(columns, (None, 0))(shared, shifts[which]))
        scores, own = logit.moments(design.reshape(-1, *chances.shape), chances)
        own = own.astype(rows.dtype)
        sums = scores.sum(axis=1), jnp.sum(own**2, axis=(1, 2)), logit.products(own, rows)
        return DecoyScores(*(each.reshape(*design.shape[:2], *each.shape[1:]) for each in sums))

    given = shared, shifts, chances, rows
    return in_chunks(some, given, wanted * len(shifts), len(shifts), _AT_ONCE)  # type: ignore[no-any-return]


def clusters_of(steps: int) -> np.ndarray:
    """(steps,) the stretch of time that each is in."""
    return np.arange(steps) * min(max(math.isqrt(steps), 20), 200, steps) // steps


class Evidence(NamedTuple):
    """What the steps say at some coefficients.

    Attributes:
        scores: (clusters, P).
        information: (P, P).
        decoys: For each map.
    """

    scores: np.ndarray
    information: np.ndarray
    decoys: Sequence[DecoyScores]

    def covariance(
        self,
        naive: np.ndarray,
        precision: np.ndarray,
        gradient: np.ndarray,
        owned: Sequence[Sequence[Sequence[int]]],
    ) -> tuple[np.ndarray, np.ndarray]:
        """The robust covariance, and each variance's degrees of freedom.

        Args:
            naive, precision, gradient: The model's covariance, (P,) the prior's precision, and the
                log posterior's slope.
            owned: For each column of each map, the model's columns that are made from it.
        """
        covariance = sandwich(naive, self.scores - self.scores.mean(axis=0), np.diag(precision))
        freedom, least = np.full(len(naive), len(self.scores) - 1.0), np.diag(naive)
        clustered = np.diag(covariance)
        variance = np.maximum(clustered, least)
        # The decoys measure both kinds of dependence. The clusters overrule them only by more than
        # their own noise, as when the effect itself changes from month to month.
        surely = clustered * freedom / special.chdtri(freedom, 0.1)
        spatial = np.zeros(len(naive))
        for decoys, columns in zip(self.decoys, owned, strict=False):
            # Only what the model's own columns cannot explain of a decoy is evidence for it.
            explained = decoys.crossed @ naive
            variances = decoys.squares - np.sum(decoys.crossed * explained, axis=2)
            telling = variances > 1e-4 * decoys.squares + 1e-12 * decoys.squares.max()
            squares = (decoys.totals - explained @ gradient) ** 2 / np.where(
                telling, variances, np.inf
            )
            for own, total, number in zip(columns, squares.sum(0), telling.sum(0), strict=True):
                if number >= len(squares) / 4:
                    own = list(own)
                    spatial[own] = np.maximum(spatial[own], max(total / number, 1) * least[own])
                    freedom[own] = np.where(spatial[own] > surely[own], number, freedom[own])
        variance = np.where(spatial > 0, np.maximum(spatial, surely), variance)
        # A few dozen clusters give poor correlations, so the model's are kept.
        scale = np.sqrt(np.divide(variance, least, out=np.ones_like(least), where=least > 0))
        return naive * np.outer(scale, scale), freedom
