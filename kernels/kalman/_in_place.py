"""Smoothing a long, well-conditioned series on a CPU in the memory of its result.

The links of a million steps take several times that memory, and being handed so much costs more
than the arithmetic. So the filter leaves only its states, where the result will go, and the
Rauch-Tung-Striebel recursion overwrites them. That recursion inverts and subtracts covariances,
so each step checks how many digits it lost. If any lost too many, the usual smoother runs instead.
"""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
from jax import Array

from .. import _scalars
from .. import _small as small
from . import _diffuse, _plain, _series
from ._form import Form, over_time
from ._model import Gaussian
from ._plain import LEAST_SHARE
from ._series import Evidence, Series

Smoothed = tuple[Gaussian, Array]


def applies(form: Form, start: Gaussian, series: Series) -> bool:
    steps, _, sets = series.y.shape
    fits = start.mean.shape[1] == sets  # a diffuse start's means have more columns than the result
    return form.tries_regular(series) and steps > 8192 and fits and series.y.dtype == jnp.float64


def smooth(form: Form, start: Gaussian, series: Series, usual: Callable[[], Smoothed]) -> Smoothed:
    steps, _, sets = series.y.shape
    step = _scalars.fused(partial(_step, start), loose=True, on_cpu=True)

    def store(rows: Gaussian, entries: list[Array], t: Array | int) -> Gaussian:
        write = partial(
            jax.lax.dynamic_update_index_in_dim, index=t, axis=0, allow_negative_indices=False
        )
        return Gaussian(*map(write, rows, _scalars.assemble(entries, start)))

    def turn(carry: tuple[Gaussian, list[Array], Array], t: Array) -> tuple[tuple, None]:
        rows, later, faults = carry
        rows = store(rows, later, t + 1)
        return (rows, *step(later, faults, _series.take(rows, t), _series.row(series, t + 1))), None

    def both_passes() -> tuple[Gaussian, Evidence, Array]:
        end, evidence, rows = _plain.filter(form, start, series)
        last = rows, _scalars.split(end), evidence.conflicts
        (rows, earliest, faults), _ = over_time(turn, last, 0, steps - 1, reverse=True)
        return store(rows, earliest, 0), evidence, faults

    rows, evidence, faults = form.loop(both_passes)
    result = rows, _diffuse.log_likelihood(evidence, sets)
    # A loop of at most one turn, since `cond` would copy the result even when it stands.
    return jax.lax.while_loop(
        lambda x: x[0], lambda _: (jnp.array(False), usual()), (faults != 0, result)
    )[1]


def _step(
    like: Gaussian, entries: list[Array], faults: Array, now: Gaussian, following: Series
) -> tuple[list[Array], Array]:
    """The entries of a row's smoothed state from the next row's, and the count of inaccurate steps."""
    later, move = _scalars.assemble(entries, like), _series.transition(following)
    cov, (ahead, unmixed) = small.mirrored(now.cov), _plain.predict(now, move)
    cross, predicted = small.matmul(move.F, cov), ahead.cov
    _, pivots, whiten = small.eliminate(predicted, regular=True)
    gain = small.matmul(
        small.matmul(whiten, cross).T * (1 / (pivots + small.least(cov)))[None, :], whiten
    )

    mean = now.mean + small.matmul(gain, later.mean - ahead.mean)
    smoothed = small.mirrored(cov + small.sandwich(gain, small.mirrored(later.cov) - predicted))
    accurate = jnp.all(pivots > LEAST_SHARE * unmixed)
    accurate &= jnp.all(small.diagonal(smoothed) >= LEAST_SHARE * small.diagonal(cov))
    return _scalars.split(Gaussian(mean, smoothed)), jnp.where(accurate, faults, 1)
