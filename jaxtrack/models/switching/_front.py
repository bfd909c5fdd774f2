"""The model's public functions, of times and positions."""

from typing import NamedTuple

import chex
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from ...kernels import full_precision
from . import _likelihood
from ._draws import drawn_offsets
from ._fit import Fit, prepare, search
from ._form import STATED, UNKNOWN, Form
from ._gaps import Place
from ._parameters import Parameters
from ._posterior import offsets
from ._steps import Fixes


class Path(NamedTuple):
    """The posterior at N times: `mean` (N, 2), `cov` (N, 2, 2), and the mean `velocity` (N, 2)."""

    mean: Array
    cov: Array
    velocity: Array


def fit(
    time: ArrayLike,
    position: ArrayLike,
    sd: ArrayLike = jnp.nan,
    *,
    failed: ArrayLike = 0,
    form: Form = Form(),  # noqa: B008 (it is frozen)
    integrate: bool = True,
) -> Fit:
    """Fit one track, as `smooth` does. Under `vmap`, a study.

    Args:
        time: (T,) increasing seconds. In float32, count them from the track's start.
        position: (T, 2) centred metres, whose dtype the fit keeps. A row of NaN is no fix, so
            such rows pad a short track, or hide fixes from a fold.
        sd: (T,) each fix's stated error on each axis, or NaN for unknown. One number serves all.
            The scale of stated errors is fitted too, from a prior that trusts them.
        failed: (T,) how many attempts gave no fix after the row before, up to each row's time.
        form: The model's static options.
        integrate: Whether a short track's path is averaged over the parameters' posterior.
    """
    position = jnp.asarray(position)
    dtype = jnp.result_type(position, float)
    time, sd = jnp.asarray(time, dtype), jnp.asarray(sd, dtype)
    chex.assert_rank(time, 1, custom_message="time must be (T,)")
    chex.assert_shape(position, (len(time), 2), custom_message="position must be (T, 2)")
    chex.assert_shape(sd, time.shape[: sd.ndim], custom_message="sd must be (T,), or a number")
    failed = jnp.asarray(failed, jnp.int32)
    chex.assert_shape(failed, time.shape[: failed.ndim], custom_message="failed must be (T,)")
    sd, identity = jnp.broadcast_to(sd, time.shape), jnp.eye(2, dtype=dtype)[None]
    fixes = Fixes(
        time=time,
        position=position.astype(dtype),
        error=jnp.where(jnp.isnan(sd), 1, sd**2)[:, None, None] * identity,
        kind=jnp.where(jnp.isnan(sd), UNKNOWN, STATED).astype(jnp.int32),
        known=jnp.zeros(len(time), bool),
        axes=jnp.broadcast_to(identity, (len(time), 2, 2)),
        segment=jnp.zeros(len(time), jnp.int32),
        failures=jnp.cumsum(jnp.broadcast_to(failed, time.shape), dtype=jnp.int32),
        receiver=jnp.array(False),
        rounding=jnp.zeros((len(time), 3), dtype),
    )
    return search(prepare(fixes, doubts=form.tails is not None), model=form, integrate=integrate)


def _located(fit: Fit, at: ArrayLike) -> tuple[Place, Array]:
    """With the fix from which the position at each time is measured, or NaN for a time that is."""
    at = jnp.asarray(at, fit.time.dtype)
    chex.assert_rank(at, 1, custom_message="at must be (N,)")
    known = jnp.isfinite(at)
    at = jnp.where(known, at, fit.time[0])
    gap = jnp.searchsorted(fit.time, at).astype(jnp.int32)
    before, after = jnp.maximum(gap - 1, 0), jnp.minimum(gap, fit.record.size - 1)
    place = Place(gap, at - fit.time[before], fit.time[after] - at)
    return place, jnp.where(known[:, None], fit.position[after], jnp.nan)


def predict(fit: Fit, at: ArrayLike) -> Path:
    """The path at times (N,) in any order, within the fixes' span or outside it. NaN gives NaN."""
    place, anchor = _located(fit, at)
    found = offsets(fit.record, place, jnp.int32(len(anchor)), model=fit.form)
    return Path(anchor + found.mean, found.cov + 0 * anchor[:, None], found.velocity + 0 * anchor)


def draw(key: Array, fit: Fit, at: ArrayLike, count: int = 1) -> Array:
    """(count, N, 2) whole paths from the posterior, at times as for `predict`."""
    place, anchor = _located(fit, at)
    return anchor[None] + drawn_offsets(
        key, fit.record, place, jnp.int32(count), model=fit.form, count=count
    )


@full_precision
def log_density(parameters: Parameters, fit: Fit) -> Array:
    """The log posterior of any parameters, up to a constant, with the fit's fixes and prior.

    It is what the fit maximised, and has derivatives. If the fit is steady, so must they be.
    """
    theta, record = parameters.flat(), fit.record
    free = jnp.sum(jnp.linalg.pinv(fit.prior.root) * (theta - fit.prior.mean)[None], axis=1)
    firsts = _likelihood.blocks_of(record.table, record.size)
    return (
        _likelihood.log_likelihood(theta, record.table, firsts, fit.form)
        + fit.prior.scored(free)[0]
    )
