"""The textbook filter on covariances, which is the first pass of `_in_place`.

It is quicker than the factored filter, but subtracts covariances, and so loses digits when one is
far wider than another. Each step therefore checks what it lost, and counts a fault if it is too much.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from .. import _small as small
from . import _factored, _series
from ._form import Form
from ._forward import multiplied
from ._model import Gaussian
from ._series import Evidence, Innovation, Observation, Series, Transition

LEAST_SHARE = 1e-7
"""Of a variance, that a subtraction may leave. In float64, nine digits then remain."""


class _Running(NamedTuple):
    state: Gaussian
    total: Evidence  # whose conflicts count the faults
    fraction: Array  # as in `_forward`


def filter(form: Form, start: Gaussian, series: Series) -> tuple[Gaussian, Evidence, Gaussian]:
    """The last state, the evidence, and every state. After a fault they mean nothing."""

    def read(t: Array) -> tuple[Series, Array]:
        return _series.row(series, t), t.astype(series.y.dtype)

    zero = _series.no_evidence(start.mean)
    zero = zero._replace(conflicts=form.kernel(_factored.fault)(start.cov))
    running = _Running(start, zero, jnp.ones((), start.mean.dtype))
    times = 0, len(series.y)
    (end, total, fraction), kept = form.scan(_step, read, running, times, loose=True)
    return end, total._replace(normaliser=total.normaliser - jnp.log(fraction) / 2), kept


def _step(running: _Running, row: tuple[Series, Array]) -> tuple[_Running, Gaussian]:
    one, t = row
    step, observed = _series.transition(one, opening=t == 0), _series.observation(one)
    predicted, unmixed = predict(running.state, step)
    state, innovation, accurate = _update(predicted, observed, unmixed)
    accurate &= jnp.all(small.diagonal(predicted.cov) >= LEAST_SHARE * unmixed)

    fraction, doublings = multiplied(running.fraction, innovation.constants)
    faults = jnp.where(accurate, _factored.irregular(step, observed), 1)
    term = Evidence(innovation.evidence.gram, doublings * (-math.log(2) / 2), faults)
    total = jax.tree.map(jnp.add, running.total, term)
    return _Running(state, total, fraction), state


def predict(state: Gaussian, step: Transition) -> tuple[Gaussian, Array]:
    """The next state, and (n,) its variances before their terms could cancel."""
    cov = small.mirrored(state.cov)
    mean = small.matmul(step.F, state.mean) + small.widen(step.offset, state.mean.shape[1])
    unmixed = small.matvec(step.F * step.F, small.diagonal(cov)) + small.diagonal(step.Q)
    return Gaussian(mean, small.mirrored(small.sandwich(step.F, cov) + step.Q)), unmixed


def _update(
    state: Gaussian, observed: Observation, unmixed: Array
) -> tuple[Gaussian, Innovation, Array]:
    """Also whether each coordinate's own noise is large enough to leave the digits that it must."""
    (mean, cov), (data, H, R, seen, _) = state, observed
    R = jnp.where(jnp.eye(len(R), dtype=bool) & ~seen[:, None], 1, R)
    cross = small.matmul(H, cov)
    spread = small.mirrored(small.matmul(cross, H.T)) + R
    _, variances, whiten = small.eliminate(spread, regular=True)
    innovation = small.matmul(whiten, small.widen(data, mean.shape[1]) - small.matmul(H, mean))
    cross = small.matmul(whiten, cross).T
    gain = cross * (1 / (variances + small.least(R)))[None, :]
    after = Gaussian(
        mean + small.matmul(gain, innovation), small.mirrored(cov - small.matmul(gain, cross.T))
    )
    own = small.eliminate(R, regular=True)[1]
    accurate = jnp.all(own >= LEAST_SHARE * small.matvec(H * H, unmixed))
    return after, Innovation(innovation, variances, seen, jnp.zeros_like(seen)), accurate
