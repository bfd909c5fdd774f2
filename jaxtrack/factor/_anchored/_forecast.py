"""The days ahead, given one draw of the parameters."""

import jax
import jax.numpy as jnp
from jax import Array

from ._model import Data, Spec
from ._state import Params
from ._update_factors import pushes

_Moments = tuple[Array, Array]  # the factors' (M, K) mean and (M,) variance


def next_day(params: Params, data: Data, spec: Spec) -> Array:
    """(N,) each site's mean over the first day ahead, by which convergence is judged."""
    days = len(data.y)
    x = params.ar[:, None] * params.factors[-1] + pushes(params, data)[days]
    mean = params.loadings @ x.mean(axis=1) + data.design[days] @ params.curves.mean(axis=2)
    if data.profile is not None:
        mean += spec.level_memory * params.level[-1] * data.profile.mean(axis=1)
    return mean


def days_ahead(params: Params, data: Data, spec: Spec) -> tuple[Array, Array]:
    """The (H, N, K) mean and variance of the observations to come."""
    days = len(data.y)

    def one_day(moments: _Moments, push: Array) -> tuple[_Moments, _Moments]:
        mean, variance = moments
        mean = params.ar[:, None] * mean + push
        variance = params.ar**2 * variance + params.factor_variance
        return (mean, variance), (mean, variance)

    last = params.factors[-1], jnp.zeros_like(params.ar)
    x, x_variance = jax.lax.scan(one_day, last, pushes(params, data)[days:])[1]
    mean = jnp.einsum("sm,tmk->tsk", params.loadings, x)
    mean += jnp.einsum("tp,psk->tsk", data.design[days:], params.curves)
    deviation, noise = jnp.exp(params.log_variances).T
    by_site = x_variance @ params.loadings.T**2 + (deviation + noise)[None]
    variance = jnp.broadcast_to(by_site[..., None], mean.shape)
    if data.profile is not None:
        memory = spec.level_memory
        left = memory ** jnp.arange(1, len(x) + 1, dtype=x.dtype)[:, None, None]
        mean += left * (params.level[-1][:, None] * data.profile)[None]
        daily = (params.level_sd[:, None] * data.profile)[None] ** 2
        variance += (1 - left**2) / (1 - memory**2) * daily
    return mean, variance
