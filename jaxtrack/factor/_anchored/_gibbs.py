"""The Gibbs sampler. A sweep touches the data in two matrix products."""

from dataclasses import dataclass
from typing import ClassVar

import jax
import jax.numpy as jnp
from jax import Array

from ...inference.mcmc import Gibbs
from ...kernels import full_precision
from . import _forecast, _update_factors, _update_loadings, _update_sites
from ._model import RANGES, Data, Spec, below_anchors, effect_range
from ._state import Params, common_part, completed, covariance_power, own_part


@dataclass(frozen=True)
class FactorGibbs(Gibbs[Data, Params]):
    """Run it with `numpyro.infer.MCMC(kernel, ...).run(key, prepare(...))`, or the shared driver.

    Its running summaries are the forecast's conditional mean and variance and, with `smooth`,
    those of the noise-free curves z.
    """

    spec: Spec
    smooth: bool = False
    _leaps: ClassVar[int] = 2

    def _version_1_names(self) -> dict[type | str, str]:
        """As in release 0.1.0. Change this only to follow a renamed field of `Params` or `Data`."""
        return {
            FactorGibbs: "spec smooth",
            Spec: "factors kernel sparse variance_prior level_prior level_memory start_sd psi_prior",
            Data: "y scatter gaps missing calendar design design_prior profile edges "
            "inverse_degree log_determinant eigenvalues eigenvectors",
            Params: "factors ar factor_variance effects effect_variance loadings column_scale "
            "global_scale psi log_variances range_index stride filled curves level level_sd",
            "keep": "ar column_scale deviation_variance effects factor_variance level_sd loadings "
            "next_day noise_variance psi range",
            "summarise": "curves factor_power forecast forecast_variance z z_variance",
        }

    @full_precision
    def start(self, key: Array, data: Data, chain: Array | int = 0) -> Params:
        """Each factor starts as what its anchor adds to the anchors before, a little perturbed."""
        data = jax.tree.map(jnp.asarray, data)
        (days, sites, slots), size, dtype = data.y.shape, self.spec.factors, data.y.dtype
        seen = jnp.ones_like(data.y).at[*data.gaps.T].add(-data.missing.astype(dtype))
        typical = data.y.sum(axis=0) / jnp.maximum(seen.sum(axis=0), 1)
        y, design = data.y + (1 - seen) * typical[None], data.design[:days]
        curves = jnp.linalg.solve(
            design.T @ design + jnp.diag(1 / data.design_prior), design.T @ y.reshape(days, -1)
        )
        rest = y - (design @ curves).reshape(y.shape)
        jitter = 0.2 * (jnp.std(rest) + 1e-3)
        anchors = rest[:, :size] + jitter * jax.random.normal(key, (days, size, slots), dtype)
        lower = jnp.linalg.cholesky(jnp.einsum("tmk,tnk->mn", anchors, anchors))
        x = jnp.einsum("mn,tnk->tmk", jnp.linalg.inv(lower / jnp.diag(lower)[None]), anchors)
        loadings = jnp.einsum("tsk,tmk->sm", rest, x) / jnp.diag(lower)[None] ** 2
        variance = jnp.var(rest, axis=(0, 2)) / 8 + 1 / (days * slots)
        ones = jnp.ones(size, dtype)
        params = Params(
            factors=x,
            ar=0.5 * ones,
            factor_variance=jnp.mean(x**2, axis=(0, 2)),
            effects=jnp.zeros((size, data.calendar.shape[1], slots), dtype),
            effect_variance=ones,
            loadings=below_anchors(data) * loadings + jnp.eye(sites, size, dtype=dtype),
            column_scale=ones,
            global_scale=ones[0],
            psi=ones[0] / 2,
            log_variances=jnp.log(variance)[:, None].repeat(2, axis=1),
            range_index=jnp.full(sites, effect_range(slots), jnp.int32),
            stride=jnp.zeros((sites, 3, 3), dtype),
            filled=jnp.where(data.missing, typical[data.gaps[:, 1]], 0),
            curves=curves.reshape(-1, sites, slots),
            level=jnp.zeros((days, sites), dtype),
            level_sd=jnp.full(sites, jnp.exp(self.spec.level_prior[0]), dtype),
        )
        return params._replace(stride=_update_sites.stride(params, data, days))

    @full_precision
    def sweep(self, key: Array, params: Params, data: Data, adapt: Array) -> Params:
        data = jax.tree.map(jnp.asarray, data)
        keys, spec = jax.random.split(key, 8), self.spec
        (days, sites, slots), size = data.y.shape, spec.factors
        precision, y, scatter = covariance_power(params, data, -1), data.y, data.scatter
        if data.design.shape[1]:
            params = _update_factors.recentre(keys[7], params, precision, data, spec)
        if scatter is None:
            params = _update_sites.own(keys[0], params, precision, data, spec)
            y = completed(params, data) - own_part(params, data)
            # The curves' prior is a multiple of Σ_s, so they count as extra days.
            rows = jnp.concatenate([y, params.curves / jnp.sqrt(data.design_prior)[:, None, None]])
            scatter = jnp.einsum("tsk,tsj->skj", rows, rows)
        params = _update_factors.factors(keys[1], params, y, precision, data, spec)
        params = _update_factors.dynamics(keys[2], params, data, spec)

        x = params.factors.reshape(days, -1)
        cross = (y.reshape(days, -1).T @ x).reshape(sites, slots, size, slots)
        gram = (x.T @ x).reshape(size, slots, size, slots)
        gram = gram.transpose(0, 2, 1, 3).reshape(size**2, slots**2)
        score, information = _loading_statistics(cross, gram, precision)
        params = _update_loadings.loadings(keys[3], params, score, information, data)
        params = _update_loadings.shrinkage(keys[4], params, score, information, data, spec)

        b = params.loadings
        shared = sum(cross[:, :, m] * b[:, m, None, None] for m in range(size))
        explained = ((b[:, :, None] * b[:, None]).reshape(sites, -1) @ gram).reshape(scatter.shape)
        count = days + data.design.shape[1]
        # The trace needs only the symmetric part of the residual scatter.
        updated = _update_sites.covariances(
            keys[5], params, scatter - 2 * shared + explained, count, data, spec, self._leaps
        )
        stride = jax.lax.cond(
            adapt, lambda: _update_sites.stride(updated, data, count), lambda: params.stride
        )

        # The anchors' statistics again, under their new covariances.
        anchors = updated._replace(
            log_variances=updated.log_variances[:size], range_index=updated.range_index[:size]
        )
        precision = covariance_power(anchors, data, -1)
        score, information = _loading_statistics(cross[:size], gram, precision)
        return _update_loadings.remix(
            keys[6], updated._replace(stride=stride), score, information, data, spec
        )

    @full_precision
    def keep(self, params: Params, data: Data) -> dict[str, Array]:
        names = ["ar", "factor_variance", "loadings", "column_scale", "psi"]
        if data.calendar.shape[1]:
            names.append("effects")
        if data.profile is not None:
            names.append("level_sd")
        deviation, noise = jnp.exp(params.log_variances).T
        kept = {
            "deviation_variance": deviation,
            "noise_variance": noise,
            "range": jnp.asarray(RANGES, noise.dtype)[params.range_index],
        }
        if len(data.design) > len(data.y):
            kept["next_day"] = _forecast.next_day(params, data, self.spec)
        return {name: getattr(params, name) for name in names} | kept

    @full_precision
    def summarise(self, params: Params, data: Data) -> dict[str, Array]:
        mean, variance = _forecast.days_ahead(params, data, self.spec)
        summary = {"forecast": mean, "forecast_variance": variance, "curves": params.curves}
        summary["factor_power"] = jnp.var(params.factors, axis=0).mean(axis=1)
        if self.smooth:
            summary["z"], summary["z_variance"] = _noise_free(params, data)
        return summary


def _loading_statistics(cross: Array, gram: Array, precision: Array) -> tuple[Array, Array]:
    """The (N, M) score and (N, M, M) information of each site's loadings.

    They come from the (N, K, M, K) products of the data with the factors, the factors' own
    (M², K²) products, and each site's (K, K) precision.
    """
    sites, _, size, _ = cross.shape
    score = jnp.sum(cross * precision[:, :, None], axis=(1, 3))
    information = (precision.reshape(sites, -1) @ gram.T).reshape(sites, size, size)
    return score, information


def _noise_free(params: Params, data: Data) -> tuple[Array, Array]:
    """The (T, N, K) conditional mean of the noise-free curves z, and their (N, K) variance."""
    noise = jnp.exp(params.log_variances)[:, 1, None]
    y, precision = completed(params, data), covariance_power(params, data, -1)
    residual = y - common_part(params) - own_part(params, data)
    mean = y - noise[None] * jnp.einsum("tsj,skj->tsk", residual, precision)
    return mean, noise - noise**2 * jnp.diagonal(precision, axis1=1, axis2=2)
