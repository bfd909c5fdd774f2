"""A step-selection fit's robust errors, and its scores on steps that it never saw."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ...inference import bucket, padded, run, run_batch
from ...kernels import full_precision, logit
from ...models import steps
from .._effects import (
    DecoyScores,
    Estimates,
    Evidence,
    clusters_of,
    decoy_scores,
    decoy_shifts,
)
from .._estimate import inverse
from .._habitats import Columns, Habitat, Map, Places
from .._steps import FOLDS, Walk
from ._strata import Strata
from ._terms import Terms

_SURE = 3.0  # standard errors


def _fold(design: Array, used: Array, precision: Array) -> tuple[Array, Array, Array]:
    """Each step's log-likelihood and chances, under a fit to those that are `used`."""
    found = steps.fit(
        design, jnp.broadcast_to(used[:, None], design.shape[:2]), prior_sd=precision**-0.5
    )
    own = found.coefficients
    return steps.log_likelihood(own, design), steps.chances(own, design), found.converged


def _decoy(shared: tuple[Map, Places, Array], shift: Array) -> Array:
    layer, ends, dates = shared
    return layer.nearest(ends, dates, shift)  # type: ignore[no-any-return]


@full_precision
def _evidence(
    design: Array, own: Array, ends: Places, maps: Sequence[Map], dates: Array, shifts: Array
) -> tuple[Array, list[DecoyScores]]:
    """The steps' (P, N) scores at their `own` (N, P) coefficients, and the decoys'."""
    chances = steps.chances(own, design).T
    scores, rows = logit.moments(jnp.nan_to_num(design - design[:, :1]).T, chances)
    every = zip(maps, dates, shifts, strict=True)
    wanted = jnp.int32(1)
    return scores, [
        decoy_scores(_decoy, (m, ends, d), s, wanted, chances, rows) for m, d, s in every
    ]


def estimates_of(
    found: Any,
    design: np.ndarray,
    index: np.ndarray,
    strata: Strata,
    terms: Terms,
    columns: Columns,
    habitats: Sequence[Habitat],
    seed: int,
) -> Estimates:
    """From a `steps.Fit` in NumPy, as if the individuals were all alike, and allowing for dependence."""
    walk, size = terms.variables.walk, len(strata.start)
    maps = jax.device_put([habitat.map for habitat in habitats], may_alias=True)
    shifts, clusters = decoy_shifts(len(maps), size, seed), clusters_of(size)
    scores, decoys = np.zeros((clusters[-1] + 1, design.shape[2])), []
    for piece in strata.pieces():
        real = strata.only(piece)
        part = Strata(*(padded(each, piece.stop - piece.start) for each in real))
        dates = np.array([habitat.date_of(walk.time[part.end]) for habitat in habitats])
        own = found.coefficients + found.deviations[index[piece]]
        each, totals = jax.device_get(
            run(_evidence, design[piece], own, part.ends(walk), maps, dates, shifts)
        )
        np.add.at(scores, clusters[piece], each.T[: len(real.start)])
        decoys.append(totals)
    decoys = jax.tree.map(lambda *each: np.sum(each, axis=0, dtype=float), *decoys)
    information = found.information.sum(axis=0)
    naive = inverse(information + np.diag(found.precision))
    gradient = scores.sum(axis=0) - found.precision * found.coefficients
    owned = [_owned(habitat, terms, columns) for habitat in habitats]
    covariance, freedom = Evidence(scores, information, decoys).covariance(
        naive, found.precision, gradient, owned
    )
    learnt = np.sum(naive * information, axis=1)
    return Estimates(
        columns.names, found.coefficients, covariance, freedom, np.sqrt(np.diag(naive)), learnt
    )


def _owned(habitat: Habitat, terms: Terms, columns: Columns) -> list[list[int]]:
    """For each of its own columns, the model's that are made from it."""
    every = [i for i in range(len(columns.base)) if habitat in terms.habitats(i)]
    labels = [f"[{label}]" for label in habitat.classes[1:]] or [""]
    others = [i for i in every if not any(label in columns.base[i] for label in labels)]
    each = [[i for i in every if label in columns.base[i]] + others for label in labels]
    return [own + columns.changes(own) for own in each]


def cross_validate(
    design: np.ndarray, precision: np.ndarray, selects: np.ndarray
) -> tuple[np.ndarray, np.ndarray, bool]:
    """Mean held-out log-likelihoods with selection and without, and the (K, N) chances with it.

    A fold is a stretch of the steps, and is predicted by coefficients that all individuals share.
    """
    size, length = len(design), bucket(len(design))
    design, fold = (
        padded(design, length, np.nan),
        padded(np.arange(size) * FOLDS // size, length, -1),
    )
    lanes = [
        (i, each)
        for each in (precision, np.where(selects, 1e12 * precision, precision))
        for i in range(FOLDS)
    ]
    found = run_batch(_fold, lanes, lambda lane: (design, fold != lane[0], lane[1]))
    each = [
        [part[fold == lane[0]] for part in own[:2]] for own, lane in zip(found, lanes, strict=True)
    ]
    scores = np.concatenate([own[0] for own in each]).astype(float).reshape(2, size).mean(axis=1)
    return scores, np.concatenate([own[1] for own in each[:FOLDS]]).T, all(own[2] for own in found)


def changes_pace(habitat: Habitat, strata: Strata, chances: np.ndarray, walk: Walk) -> bool:
    """Whether steps are longer or shorter than predicted, according to the habitat where they start.

    It is a score test, on the (K, N) held-out chances. Slow ground that is left out passes for chosen.
    """
    logs = np.log(strata.length.T)
    values = habitat.at(Places.at(walk.xy[strata.start]), walk.time[strata.start])[0]
    if (known := ~np.isnan(values)).sum() < 2:
        return False
    residuals, columns = (
        (logs[0] - np.sum(chances * logs, axis=0))[known],
        habitat.columns(values[known]),
    )
    scores = (columns - columns.mean(axis=0)) * residuals[:, None]
    return bool(np.any(scores.sum(axis=0) ** 2 > _SURE**2 * np.sum(scores**2, axis=0)))
