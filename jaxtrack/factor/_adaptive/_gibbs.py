"""The adaptive model's Gibbs sampler."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ... import inference
from ...inference.mcmc import Gibbs
from ...kernels import full_precision
from . import _model, _update_factors, _update_sites
from ._model import (
    DRIFT_PRIOR,
    FACTOR_PRIOR,
    SITE_PRIOR,
    Data,
    Factor,
    OddDays,
    Params,
    Site,
    Variances,
)


@dataclass(frozen=True)
class AdaptiveGibbs(Gibbs[Data, Params]):
    """No update holds a level or a weekday curve fixed, so none has a ridge to crawl along."""

    @full_precision
    def start(self, key: Array, data: Data, chain: Array | int = 0) -> Params:
        """As far apart as the priors allow, with each factor mere noise."""
        (sites, length, size), number = data.y.shape, data.centre.shape[1]
        bands, components = len(_model.bands(size)), len(_model.COMPONENTS)
        shapes = (sites, bands), (sites,), (bands, components), (number, bands, components + 1)
        scale, drift, of_sites, of_factors, curves = inference.normals(
            inference.quick_keys(key, 1)[0], data.y, *shapes, (number, length, size)
        )

        def drawn(prior: np.ndarray, noise: Array) -> Array:
            mean, sd = (jnp.broadcast_to(a, noise.shape) for a in jnp.asarray(prior, noise.dtype))
            return mean + sd * noise

        def variances(prior: np.ndarray, noise: Array) -> Variances:
            information = jnp.diag(jnp.asarray(prior[1] ** -2, noise.dtype))
            return Variances(drawn(prior, noise), jnp.tile(information, (*noise.shape[:-1], 1, 1)))

        def ordinary(rows: int) -> OddDays:
            return OddDays(jnp.zeros(rows, jnp.int8), jnp.zeros((rows, length), jnp.int8))

        return Params(
            sites=Site(jnp.exp(scale), drawn(DRIFT_PRIOR, drift), ordinary(sites)),
            variances=variances(SITE_PRIOR, of_sites),
            factors=Factor(
                curves, variances(FACTOR_PRIOR, of_factors), ordinary(number), curves[:, 0, 0]
            ),
            loadings=jnp.asarray(data.centre),
            next_day=jnp.zeros_like(drift),
        )

    @full_precision
    def sweep(self, key: Array, params: Params, data: Data, adapt: Array) -> Params:
        data = jax.tree.map(jnp.asarray, data)
        number = params.loadings.shape[1]
        keys = inference.quick_keys(key, number + len(data.y) + 2)
        common = jnp.tensordot(params.loadings, params.factors.curves, 1)
        sites, plain, levels = _update_sites.each(keys[number + 1 :], params, data.y - common, data)
        next_day = levels + params.loadings @ params.factors.next_day
        params = params._replace(sites=sites, next_day=next_day)
        params = _update_sites.shared(keys[number], params, plain, data, adapt)
        if not number:
            return params
        return _update_factors.update(keys[:number], params, common + plain, data, adapt)

    def keep(self, params: Params, data: Data) -> dict[str, Array]:
        sites, factors = params.sites, params.factors
        return {
            "next_day": params.next_day,
            "loadings": params.loadings,
            "noise_variance": sites.scale,
            "log_drift": sites.log_drift,
            "log_variances": params.variances.logs,
            "factor_log_variances": factors.variances.logs,
            "factors": factors.curves,
            "tails": jnp.concatenate([sites.odd_days.tail, factors.odd_days.tail]),
            "day_variances": jnp.concatenate([sites.odd_days.places, factors.odd_days.places]),
        }


HIDDEN = ("factors", "tails", "day_variances")
"""What is kept for the forecast's sake alone, and is not reported."""
