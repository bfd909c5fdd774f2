"""Filtering many series with scattered missing values, on a CPU.

`_dense` factors all the series and states together, anew whenever other series are missing. With a
constant R the series can be whitened once. A missing value is then one more unknown with a flat
prior, so each step solves a least-squares problem in the states and its few missing values.

That squares the problem, so each step checks how many digits it lost, and counts a fault if they
are too many. After a fault the results mean nothing, and the usual filter runs instead.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.lax.linalg import cholesky, triangular_solve

from .. import _small as small
from . import _factored, _series
from ._factored import Link, State
from ._form import Form, over_time
from ._forward import Filtered, Kept, Linked, Marginal
from ._series import Evidence, Series

_SHORTEST = 256  # steps, below which compiling this too would not pay
_LEAST_SHARE = 1e-6  # of a sum of squares, that a subtraction may leave


class _Predicted(NamedTuple):
    """x = mean + root·u, and the last row's z = slope·u + N(0, noise), for standard normal u."""

    mean: Array
    root: Array
    slope: Array | None
    noise: Array | None


def applies(form: Form, series: Series, keep: type | None) -> bool:
    (steps, p, _), n = series.y.shape, series.F.shape[-1]
    return (
        form.target.one_core
        and form.try_unguarded
        and not (form.tiny or form.parallel)
        and keep in (None, Marginal, Linked)
        and not any(_series.varies(series, name) for name in ("Q", "H", "R"))
        and (steps >= _SHORTEST and p >= n and series.y.dtype == jnp.float64)
    )


def pays(series: Series) -> Array:
    """Whether the missing series change too often for the covariance to settle."""
    missing = jnp.isnan(series.y[:, :, 0])
    return jnp.mean(jnp.any(missing[1:] != missing[:-1], axis=1)) > 1 / 32


@small.full_precision
def forward(start: State, series: Series, keep: type[Kept] | None) -> Filtered[Kept]:
    """The evidence's conflicts count the faults, and `end` is not filled in."""
    (n, k), p, dtype = start.mean.shape, len(series.H), start.mean.dtype
    R, Q = small.symmetric(series.R), small.symmetric(series.Q)
    error_root = cholesky(R, symmetrize_input=False)
    whiten = triangular_solve(error_root, jnp.eye(p, dtype=dtype), left_side=True, lower=True)
    units, loadings = small.turned(whiten), small.turned(whiten @ series.H)
    missing = jnp.isnan(series.y[:, :, 0])
    ranks = jnp.where(missing, jnp.cumsum(missing, axis=1, dtype=jnp.int32), 0)
    counts = ranks.max(axis=1)

    def step(carry: tuple[_Predicted, Evidence], t: Array) -> tuple[tuple, Kept]:
        (predicted, total), one = carry, _series.row(series, t)
        rank, count = _series.take((ranks, counts), t)
        data = one.y if one.d is None else one.y - one.d[:, None]
        error = jnp.where(rank[:, None] == 0, small.widen(data, k) - one.H @ predicted.mean, 0)
        # In reverse order, so that the new root is lower triangular too.
        columns = predicted.root.T[::-1] @ loadings, error.T @ units
        solve = partial(_solve, units, rank, count, *columns)
        few = -(-p // 4)
        root, pull, term = jax.lax.cond(count <= few, partial(solve, few), partial(solve, p))

        rows = [predicted.root] + ([] if predicted.slope is None else [predicted.slope])
        both = triangular_solve(root, jnp.concatenate(rows).T[::-1], left_side=True, lower=True)
        shift, both = both.T @ pull, both[::-1].T
        mean, narrowed = predicted.mean + shift[:n], both[:n]
        kept: tuple | None = None
        sd = small.diagonal(narrowed)
        if keep is Marginal:
            kept = Marginal(mean, small.mirrored(narrowed @ narrowed.T))
        elif predicted.noise is not None:
            per_z = small.reciprocal(sd)[None, :]
            factor = jnp.where(jnp.eye(n, dtype=bool), (sd * sd)[None, :], narrowed * per_z)
            kept = Linked(mean, factor, Link(shift[n:], both[n:] * per_z, predicted.noise))

        move = _series.transition(_series.row(series, t + 1))._replace(Q=Q)
        predicted, accurate = _predict(mean, narrowed, sd, move, linked=keep is Linked)
        term = term._replace(conflicts=jnp.where(accurate, term.conflicts, 1))
        return (predicted, jax.tree.map(jnp.add, total, term)), kept  # type: ignore[return-value]

    blank = jnp.zeros((n, n), dtype) if keep is Linked else None
    first = _Predicted(start.mean, start.lower * jnp.sqrt(start.variances)[None, :], blank, blank)
    (_, total), kept = over_time(step, (first, _series.no_evidence(start.mean)), 0, len(series.y))
    sd = small.diagonal(error_root)
    regular = jnp.all(sd * sd > _LEAST_SHARE * small.diagonal(R)) & (_factored.fault(Q) == 0)
    constants = len(series.y) * jnp.sum(jnp.log(sd)) + jnp.sum(~missing) * jnp.log(2 * jnp.pi) / 2
    faults = jnp.where(regular, total.conflicts, 1)
    return Filtered(start, Evidence(total.gram, total.normaliser - constants, faults), kept)


def _solve(
    units: Array, rank: Array, count: Array, states: Array, errors: Array, room: int
) -> tuple[Array, Array, Evidence]:
    """Regress the whitened (k, p) `errors` on the (n, p) `states` and the missing values' `units`.

    `rank` (p,) numbers those values from one, and there is `room` for this many. Returns the
    Cholesky factor of the states' posterior precision, and its inverse times their (n, k) score.
    """
    (n, _), k, dtype = states.shape, len(errors), states.dtype
    index, last = jnp.arange(room + n + k), room + n
    chosen = (rank[None, :] == index[:room, None] + 1).astype(dtype)
    columns = jnp.concatenate([chosen @ units, states, errors])
    products = columns @ small.turned(columns)
    own = small.diagonal(products)
    # Ones are the states' prior, and fill the spare room. The errors' block need only be definite.
    added = jnp.where(index < last, index >= count, 1 + own)
    diagonal = index[:, None] == index[None, :]
    root = cholesky(products + jnp.where(diagonal, added[None, :], 0), symmetrize_input=False)
    explained, sd = root[last:, :last], small.diagonal(root)[:last]
    gram = products[last:, last:] - small.matmul(explained, explained.T)
    accurate = jnp.all(sd * sd > _LEAST_SHARE * own[:last])
    accurate &= jnp.all(1 + small.diagonal(gram) > _LEAST_SHARE * own[last:])
    term = Evidence(gram, -jnp.sum(jnp.log(sd)), jnp.where(accurate, 0, jnp.ones((), dtype)))
    return root[room:last, room:last], explained[:, room:].T, term


def _predict(
    mean: Array, root: Array, sd: Array, move: _series.Transition, *, linked: bool
) -> tuple[_Predicted, Array]:
    """From x = mean + root·z / sd. Also whether it was accurate."""
    carried = move.F @ root
    cov = carried @ small.turned(carried) + move.Q
    new = cholesky(cov, symmetrize_input=False)
    accurate = jnp.all(small.diagonal(new) ** 2 > _LEAST_SHARE * small.diagonal(cov))
    mean = move.F @ mean + small.widen(move.offset, mean.shape[1])
    if not linked:
        return _Predicted(mean, new, None, None), accurate
    slope = triangular_solve(new, carried, left_side=True, lower=True).T * sd[:, None]
    noise = jnp.diag(sd * sd) - slope @ small.turned(slope)
    return _Predicted(mean, new, slope, noise), accurate
