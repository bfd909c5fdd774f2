"""The coefficients' uncertainty, from a pass over all the steps."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from ...inference import in_threads, pool, run
from ...kernels import full_precision, logit
from .._effects import Estimates, Evidence, clusters_of, decoy_scores, decoy_shifts
from .._habitats import Map
from ._basis import BROAD, Basis, Moves
from ._directions import OWN, Directions, Model, directions_of
from ._fit import Fit
from ._inputs import Clock
from ._shrinkage import Prior

_VERY_LONG = 250_000  # steps, whose decoys are most of the work
_AT_ONCE = 2**12  # steps of a long record
_MOST_ENTRIES = 2**25  # of the steps' own information, at once


class Assessed(NamedTuple):
    """The `model` with its final weights, their `estimates`, and their effective number."""

    model: Model
    named: Estimates
    surface: Estimates
    log_likelihood: float
    parameters: float
    converged: bool


class _Sums(NamedTuple):
    """The individuals' (k, Q) `scores` and (k, Q, Q) `information` are of the named columns."""

    evidence: Evidence
    scores: np.ndarray
    information: np.ndarray
    log_likelihood: float


def _decoy(shared: Any, shift: Array) -> Array:
    """Its weight on each end point, which is patchy in the same way as the map's whole column.

    With no `wide` blur it is the map itself, which takes half the time, and has more of the broad features.
    """
    layer, ends, wide, dates = shared
    if wide is None:
        return layer.values(ends, dates, shift)  # type: ignore[no-any-return]
    far = ends._replace(blur=ends.blur + wide)
    return layer.values(ends, dates, shift) - layer.values(far, dates, shift) / 2  # type: ignore[no-any-return]


@full_precision
def _directions(model: Model, moves: Moves, basis: Basis) -> Directions:
    return directions_of(model, moves, basis)


@full_precision
def _sums(
    weights: Array,
    offsets: Array,
    directions: Directions,
    moves: Moves,
    maps: Sequence[Map],
    shifts: Array,
    decoys: Array,
) -> tuple[Any, ...]:
    """`offsets` (Q, N) are added to the named weights at each step. With none, Q is zero."""
    named = slice(OWN, OWN + len(offsets))
    utility = logit.utility(directions.design, weights) + logit.utility(
        directions.design[named], offsets
    )
    gains, chances = logit.choose(utility, directions.alike & moves.used[None])
    scores, rows = logit.moments(directions.design, chances)
    found = [
        decoy_scores(
            _decoy, (layer, directions.ends, directions.wide, dates), own, decoys, chances, rows
        )
        for layer, dates, own in zip(maps, moves.dates.T, shifts, strict=True)
    ]
    log_likelihood = (directions.lengths + gains).sum(where=moves.used)
    each = logit.each_information(rows[named])
    return scores, each, logit.products(rows, rows), found, log_likelihood


class Chunk(NamedTuple):
    """Steps that are taken at once, by their `places` among a part's. Some pad."""

    places: np.ndarray
    moves: Moves
    directions: Directions


class _Passes(NamedTuple):
    """All of a part's steps. `owner` (N,) numbers their individuals.

    Attributes:
        whole: If the fit saw them all. Otherwise they are taken `size` at a time.
    """

    clock: Clock
    owner: np.ndarray
    model: Model
    basis: Basis
    shifts: np.ndarray
    whole: Chunk | None
    size: int

    def _chunk(self, first: int) -> Chunk:
        places = np.arange(first, first + self.size)
        used, places = places < len(self.owner), np.minimum(places, len(self.owner) - 1)
        moves = self.clock.steps(self.clock.walk.rows[places], used)
        return Chunk(places, moves, run(_directions, self.model, moves, self.basis))

    def sums(self, weights: np.ndarray, offsets: np.ndarray, *, decoys: bool) -> _Sums:
        clusters, shared = (
            clusters_of(len(self.owner)),
            (self.basis.maps, self.shifts, np.int32(decoys)),
        )

        def one(first: int) -> tuple[Any, ...]:
            places, moves, directions = self.whole or self._chunk(first)
            if len(self.owner) >= _VERY_LONG:
                directions = directions._replace(wide=None)  # type: ignore[arg-type]
            found = run(_sums, weights, offsets[self.owner[places]].T, directions, moves, *shared)
            scores, each, *totals = jax.tree.map(lambda a: np.asarray(a, float), found)
            scores, each, places = scores.T[moves.used], each[moves.used], places[moves.used]
            named, index = scores[:, OWN : OWN + offsets.shape[1]], self.owner[places]
            return (
                _runs(scores, clusters[places]),
                _runs(named, index),
                _runs(each, index),
            ), totals

        firsts = [0] if self.whole else range(0, len(self.owner), self.size)
        runs, totals = zip(*in_threads(one, firsts), strict=True)
        information, found, log_likelihood = jax.tree.map(lambda *each: sum(each), *totals)
        scores, *own = (
            _runs(*map(np.concatenate, zip(*each, strict=True)))[0]
            for each in zip(*runs, strict=True)
        )
        return _Sums(
            Evidence(scores, information, found * decoys), own[0], own[1], float(log_likelihood)
        )


def _runs(values: np.ndarray, labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The sum over each run of equal labels, and its label."""
    firsts = np.r_[0, np.flatnonzero(np.diff(labels)) + 1]
    return np.add.reduceat(values, firsts), labels[firsts]


def assess(
    fit: Fit, basis: Basis, clock: Clock, seen: Chunk, *, individuals: bool, seed: int
) -> Assessed:
    """The weights take one more Newton step, since the fit may have seen only a sample."""
    rows, count = clock.walk.rows, len(clock.columns.names)
    named, is_long = slice(OWN, OWN + count), len(rows) > seen.moves.used.sum()
    owners, index = np.unique(clock.walk.owner[rows], return_inverse=True)
    individuals = individuals and len(owners) > 1 and count > 0
    bumps = int(basis.bumps.real.sum())
    if is_long:
        fit, basis = _pruned(fit, basis, named.stop)
    size = min(_AT_ONCE, max(_MOST_ENTRIES // max(count, 1) ** 2 // 32, 4) * 32)
    kept = None if is_long or individuals * len(seen.places) * count**2 > _MOST_ENTRIES else seen
    shifts = decoy_shifts(len(basis.maps), len(rows), seed)
    passes = _Passes(clock, index * individuals, fit.model, basis, shifts, kept, size)
    surface = [f"surface[{i}]" for i in range(len(fit.model.weights) - named.stop)]
    names, owned = [""] * OWN + clock.columns.names + surface, _owned(basis, clock)

    weights, prior = fit.first.weights, fit.first.prior
    offsets, converged = np.zeros((passes.owner.max() + 1, count * individuals)), True
    # With individuals there is a first pass, so that the second is made near each one's own effects.
    for decoys in (False, True) if individuals and not is_long else (True,):
        sums = passes.sums(weights, offsets, decoys=decoys)
        whole = _estimates(names, sums.evidence, weights, prior, owned)
        effects = whole.only(named)
        if individuals:
            linear = (
                sums.scores + (sums.information @ (weights[named] + offsets)[..., None])[..., 0]
            )
            pooled = pool(linear, sums.information, prior.sd[named])
            quadratics, precision = (linear, sums.information), prior.sd[named] ** -2.0
            effects = effects.of_population(
                owners, quadratics, pooled.sd, precision, np.ones(count, bool)
            )
            offsets, converged = pooled.estimates - pooled.mean, bool(pooled.converged)
        weights = whole.estimate.copy()
        weights[named] = effects.estimate
    parameters = whole.learnt.sum()
    if (fit.prior.sd != prior.sd).any():  # a finer surface was fitted with the named effects held
        held = Prior(fit.prior.mean.copy(), fit.prior.sd)
        weights = fit.model.weights.copy()
        weights[named] = held.mean[named] = effects.estimate
        sums = passes.sums(weights, offsets, decoys=False)
        whole = _estimates(names, sums.evidence, weights, held, owned)
        weights, parameters = whole.estimate, whole.learnt.sum() + count

    doubt = fit.field_scale_variance * np.outer(effects.estimate, effects.estimate)
    effects = effects._replace(
        covariance=effects.covariance + doubt,
        se_model=np.sqrt(effects.se_model**2 + np.diag(doubt)),
    )
    rest = whole.only(slice(named.stop, named.stop + bumps))
    model = fit.model._replace(weights=weights)
    return Assessed(model, effects, rest, sums.log_likelihood, parameters, converged)


def _estimates(
    names: list[str], evidence: Evidence, weights: np.ndarray, prior: Prior, owned: Sequence[Any]
) -> Estimates:
    scaled = prior.scaled(evidence.information) + np.eye(len(weights))
    naive = prior.scaled(np.linalg.inv(scaled))
    precision = np.divide(1, prior.sd**2, out=np.zeros(len(weights)), where=prior.sd > 0)
    gradient = evidence.scores.sum(axis=0) - precision * (weights - prior.mean)
    covariance, freedom = evidence.covariance(naive, precision, gradient, owned)
    learnt = np.sum(naive * evidence.information, axis=1)
    mode = weights + naive @ gradient
    return Estimates(names, mode, covariance, freedom, np.sqrt(np.diag(naive)), learnt)


def _owned(basis: Basis, clock: Clock) -> list[list[list[int]]]:
    """For each column of each map, its weight and those of its changes in time."""
    numbers = iter(range(basis.mapped))
    return [
        [[OWN + i for i in (column, *clock.columns.changes([column]))] for column in own]
        for own in ([next(numbers) for _ in range(len(each.flat))] for each in basis.maps)
    ]


def _pruned(fit: Fit, basis: Basis, first: int) -> tuple[Fit, Basis]:
    """Without the finer bumps, or any, if they are not in use. They are most of a pass's work."""
    model = fit.model
    used = (fit.prior.sd + fit.first.prior.sd + np.abs(model.guide))[first:] > 0
    used |= model.motility.weights[basis.mapped :] != 0
    kept = len(used) if used[BROAD:].any() else min(BROAD, len(used)) if used.any() else 0
    prior, weights, own, mode, guide = jax.tree.map(
        lambda a: a[: first + kept],
        (fit.prior, model.weights, fit.first.prior, fit.first.weights, model.guide),
    )
    motility = model.motility._replace(weights=model.motility.weights[: basis.mapped + kept])
    model = model._replace(weights=weights, guide=guide, motility=motility)
    fit = fit._replace(model=model, prior=prior, first=fit.first._replace(weights=mode, prior=own))
    return fit, basis._replace(bumps=basis.bumps.only(slice(kept)))
