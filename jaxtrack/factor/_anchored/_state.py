"""The sampler's state."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from ._model import Data


class Params(NamedTuple):
    factors: Array  # (T, M, K) x
    ar: Array  # (M,) γ
    factor_variance: Array  # (M,) λ²
    effects: Array  # (M, E, K) μ
    effect_variance: Array  # (M,)
    loadings: Array  # (N, M) B
    column_scale: Array  # (M,) τ
    global_scale: Array  # v
    psi: Array
    log_variances: Array  # (N, 2) of η² and e²
    range_index: Array  # (N,) φ's place in `RANGES`
    stride: Array  # (N, 3, 3) the proposal for those three, tuned during warm-up
    filled: Array  # (G, K) the missing values
    curves: Array  # (P, N, K)
    level: Array  # (T, N)
    level_sd: Array  # (N,)


def spectrum(log_variances: Array, index: Array, data: Data) -> Array:
    """(N, K) the eigenvalues of each Σ_s."""
    return jnp.exp(log_variances[:, :1]) * data.eigenvalues[index] + jnp.exp(log_variances[:, 1:])


def covariance_power(params: Params, data: Data, power: float) -> Array:
    """(N, K, K) each Σ_s to a power."""
    vectors = data.eigenvectors[params.range_index]
    values = spectrum(params.log_variances, params.range_index, data) ** power
    return jnp.einsum("sik,sjk->sij", vectors * values[:, None], vectors)


def own_part(params: Params, data: Data) -> Array:
    """(T, N, K) each site's curves and level."""
    part = jnp.einsum("tp,psk->tsk", data.design[: len(data.y)], params.curves)
    return part if data.profile is None else part + params.level[:, :, None] * data.profile[None]


def common_part(params: Params) -> Array:
    return jnp.einsum("sm,tmk->tsk", params.loadings, params.factors)


def completed(params: Params, data: Data) -> Array:
    """The observations with the missing values filled."""
    return data.y.at[*data.gaps.T].add(params.filled) if len(data.gaps) else data.y
