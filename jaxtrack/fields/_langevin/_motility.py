"""Where and when the mover is fast, from the lengths of its steps alone."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from .._habitats import Places
from ._basis import Basis, Moves
from ._shrinkage import Prior, Quadratics, by_fold


class Motility(NamedTuple):
    """The logarithm of the rate at which the mover's clock runs, which is zero on average.

    Attributes:
        weights: Of the maps' columns, and then of the bumps.
        mean: Of their sum, at the fixes.
        low, high: The limits of that sum less its mean, at the fixes. It is kept within them.
        rhythm: The weights of `Moves.rhythm`.
    """

    weights: Any
    mean: Any
    low: Any
    high: Any
    rhythm: Any

    def of_place(self, columns: Any) -> Any:
        """(N,) from the result of `columns_at`."""
        return (self.weights @ columns - self.mean).clip(self.low, self.high)

    def of_step(self, columns: Any, moves: Moves) -> Any:
        return self.of_place(columns) + moves.rhythm @ self.rhythm


def columns_at(basis: Basis, moves: Moves) -> Any:
    """(p, N) the maps and the bumps, where the steps start."""
    places = Places.at(moves.start)
    layers = basis._replace(terms=()).values(places, moves)
    return places.xp.concatenate(layers)[:, 0].astype(moves.start.dtype)


def fit_motility(
    columns: Array, basis: Basis, moves: Moves, grain: Array, wanted: Array
) -> Motility:
    """A regression of log squared lengths, in which each group of columns must earn its place."""
    used, rhythms = moves.used, moves.rhythm.shape[1]
    log_dt = jnp.log(moves.steps.dt)
    response = jnp.where(used, jnp.log(jnp.sum(moves.steps.change**2, axis=1) + grain**2), 0)
    fixed = jnp.stack([jnp.ones_like(log_dt), log_dt - log_dt.mean(where=used)])
    # The maps are centred, so that the constant need not make up for them.
    centred = columns - columns.mean(axis=1, keepdims=True, where=used[None])
    weight = used / jnp.maximum(response.std(where=used), 1)
    design = by_fold(jnp.concatenate([fixed, moves.rhythm.T, centred]) * weight[None])
    response = by_fold((response - response.mean(where=used)) * weight)
    sums = Quadratics(
        jnp.einsum("pfn,fn->fp", design, response),
        jnp.einsum("pfn,qfn->fpq", design, design),
        by_fold(used).any(axis=1),
    )

    few, zeros = 2 + rhythms + basis.mapped, jnp.zeros(len(design), design.dtype)
    first, groups = 2 + rhythms, [zeros[:few].at[2 : 2 + rhythms].set(1)]
    for each in basis.maps:
        groups.append(zeros[:few].at[first : first + len(each.flat)].set(1 / each.spread))
        first += len(each.flat)
    prior, _ = jax.lax.scan(
        lambda prior, shape: (sums.first(few).shrink(prior, shape[None], 0), None),
        Prior(zeros[:few], zeros[:few].at[:2].set(10)),
        jnp.stack(groups) * wanted,
    )
    shapes = jnp.pad(basis.bumps.shapes()[1], ((0, 0), (few, 0))).astype(zeros.dtype) * wanted
    prior = sums.shrink(Prior(zeros, zeros.at[:few].set(prior.sd)), shapes, 1)
    weights = prior.mode(sums.linear.sum(axis=0), sums.information.sum(axis=0))
    rhythm, weights = weights[2 : 2 + rhythms], weights[2 + rhythms :]
    fitted = weights @ columns
    mean = fitted.mean(where=used)
    fitted = jnp.where(used, fitted - mean, 0)
    return Motility(weights, mean, fitted.min(), fitted.max(), rhythm)
