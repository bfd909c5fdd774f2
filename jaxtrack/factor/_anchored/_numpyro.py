"""The model of `_model.py` as a plain NumPyro function."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array

from ...kernels import full_precision
from ._model import PSI, Data, Spec, correlations, effect_range, range_scale, whiten


@full_precision
def model(data: Data, spec: Spec) -> None:
    """The model for NUTS or SVI, to copy and extend. Its sites are named as the sampler's are."""
    data = jax.tree.map(jnp.asarray, data)
    (days, sites, slots), factors = data.y.shape, spec.factors
    variance = dist.InverseGamma(*spec.variance_prior)

    def positive(name: str, prior: dist.Distribution, size: int) -> Array:
        return numpyro.sample(name, prior.expand([size]).to_event(1))

    def free(name: str, *shape: int) -> Array:
        return numpyro.sample(name, dist.ImproperUniform(dist.constraints.real, (), shape))

    def normals(name: str, value: Array, sd: Array | float) -> None:
        numpyro.factor(name, jnp.sum(jax.scipy.stats.norm.logpdf(value, 0, sd)))

    if spec.sparse:
        global_scale = numpyro.sample("global_scale", dist.HalfCauchy(1))
        tau = positive("column_scale", dist.HalfCauchy(global_scale), factors)
    else:
        tau = jnp.sqrt(positive("shared_variance", dist.InverseGamma(0.1, 0.1), 1)).repeat(factors)
    psi = numpyro.sample("psi", dist.Beta(*spec.psi_prior))
    below = np.tril_indices(sites, -1, factors)
    loadings = jnp.eye(sites, factors).at[below].set(free("free_loadings", len(below[0])))
    numpyro.deterministic("loadings", loadings)
    normals("loadings_prior", whiten(loadings, psi, data)[below], tau[below[1]])
    numpyro.factor("loadings_normaliser", jnp.interp(psi, PSI, data.log_determinant))

    gamma = positive("ar", dist.TruncatedNormal(1.0, 1.0, low=-1.0, high=1.0), factors)
    innovation_sd = jnp.sqrt(positive("factor_variance", variance, factors))
    x = free("factors", days, factors, slots)
    innovations = x[1:] - gamma[None, :, None] * x[:-1]
    if effects := data.calendar.shape[1]:
        index = effect_range(slots)
        mu = free("effects", factors, effects, slots)
        effect_variance = positive("effect_variance", variance, factors)
        spread = effect_variance[:, None, None] * data.eigenvalues[index][None, None]
        rotated = jnp.einsum("mek,kj->mej", mu, data.eigenvectors[index])
        normals("effects_prior", rotated, jnp.sqrt(spread))
        innovations -= jnp.einsum("te,mek->tmk", data.calendar[1:days], mu)
    normals("start", x[0], spec.start_sd)
    normals("innovations", innovations, innovation_sd[None, :, None])

    phi = positive("range", dist.InverseGamma(2, range_scale(slots)), sites)
    shape = correlations(spec.kernel, slots, phi)
    sigma = positive("deviation_variance", variance, sites)[:, None, None] * shape
    sigma += positive("noise_variance", variance, sites)[:, None, None] * jnp.eye(slots)[None]
    residual = data.y - jnp.einsum("sm,tmk->tsk", loadings, x)
    if len(data.gaps):  # the entries that are not missing stay standard normal, and unused
        filled = free("filled", *data.missing.shape)
        normals("unused", jnp.where(data.missing, 0, filled), 1.0)
        residual = residual.at[*data.gaps.T].add(jnp.where(data.missing, filled, 0))
    if data.profile is not None:
        level = free("level", days, sites)
        level_sd = positive("level_sd", dist.LogNormal(*spec.level_prior), sites)
        normals("level_steps", level[1:] - spec.level_memory * level[:-1], level_sd[None])
        normals("level_start", level[0], level_sd / (1 - spec.level_memory**2) ** 0.5)
        residual -= level[:, :, None] * data.profile[None]
    if terms := data.design.shape[1]:
        curves = free("curves", terms, sites, slots)
        residual -= jnp.einsum("tp,psk->tsk", data.design[:days], curves)
        residual = jnp.concatenate([residual, curves / jnp.sqrt(data.design_prior)[:, None, None]])

    def one_site(site: tuple[Array, Array]) -> Array:
        covariance, scatter = site
        lower = jnp.linalg.cholesky(covariance)
        squares = jnp.trace(jax.scipy.linalg.cho_solve((lower, True), scatter))
        return -squares / 2 - len(residual) * jnp.log(jnp.diag(lower)).sum()

    # A site at a time, since batched solves can deadlock XLA's thread pool on a CPU.
    scatter = jnp.einsum("tsk,tsj->skj", residual, residual)
    numpyro.factor("y", jax.lax.map(one_site, (sigma, scatter)).sum())
