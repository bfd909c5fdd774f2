"""Gibbs updates of the factors and their dynamics."""

import jax
import jax.numpy as jnp
from jax import Array

from ...kernels import draws
from ._model import Data, Spec, effect_range
from ._state import Params


def pushes(params: Params, data: Data) -> Array:
    """(T + H, M, K) the calendar's term in each day's step."""
    return jnp.einsum("te,mek->tmk", data.calendar, params.effects)


def factors(
    key: Array, params: Params, y: Array, precision: Array, data: Data, spec: Spec
) -> Params:
    """Even days, then odd days. Given the others, all inner days share one Cholesky factor."""
    x, loadings = params.factors, params.loadings
    days, size = len(x), x[0].size
    weighted = (loadings[:, None, :, None] * precision[:, :, None, :]).reshape(-1, size)
    evidence = y.reshape(days, -1) @ weighted
    information = jnp.einsum(
        "sm,skn->mkn", loadings, weighted.reshape(len(loadings), -1, size)
    ).reshape(size, size)
    gamma = jnp.repeat(params.ar, x.shape[2])[None]
    weight = jnp.repeat(1 / params.factor_variance, x.shape[2])[None]
    push = pushes(params, data)[:days].reshape(days, size)
    priors = jnp.concatenate(
        [spec.start_sd**-2 + gamma**2 * weight, (1 + gamma**2) * weight, weight]
    )

    def root(prior: Array) -> Array:
        lower = jnp.linalg.cholesky(information + jnp.diag(prior))
        return jax.scipy.linalg.solve_triangular(
            lower, jnp.eye(size, dtype=lower.dtype), lower=True
        )

    roots = jax.lax.map(root, priors)  # not batched: see `draws.canonical_normal`
    x, noise = x.reshape(days, size), jax.random.normal(key, (days, size), x.dtype)
    for parity in (0, 1):
        before, after = weight * (gamma * x[:-1] + push[1:]), weight * gamma * (x[1:] - push[1:])
        shift = evidence + jnp.pad(before, ((1, 0), (0, 0))) + jnp.pad(after, ((0, 1), (0, 0)))
        x = x.at[parity::2].set((shift[parity::2] @ roots[1].T + noise[parity::2]) @ roots[1])
        for day, end in ((0, roots[0]), (days - 1, roots[2])):
            if day % 2 == parity:
                x = x.at[day].set((end @ shift[day] + noise[day]) @ end)
    return params._replace(factors=x.reshape(params.factors.shape))


def dynamics(key: Array, params: Params, data: Data, spec: Spec) -> Params:
    """μ and its variance, γ, and λ²."""
    keys, (shape, scale), x = jax.random.split(key, 4), spec.variance_prior, params.factors
    days, _, slots = x.shape
    if effects := data.calendar.shape[1]:
        # In the eigenvectors of μ's prior, each factor and frequency is a small regression.
        values = data.eigenvalues[effect_range(slots)]
        vectors = data.eigenvectors[effect_range(slots)]
        calendar, weight = data.calendar[1:days], 1 / params.factor_variance[:, None, None, None]
        steps = x[1:] - params.ar[None, :, None] * x[:-1]
        shift = weight[..., 0] * jnp.einsum("te,tmk,kj->mje", calendar, steps, vectors)
        prior = 1 / (params.effect_variance[:, None] * values[None])
        precision = (
            weight * (calendar.T @ calendar)[None, None]
            + prior[..., None, None] * jnp.eye(effects, dtype=x.dtype)[None, None]
        )
        noise = jax.random.normal(keys[0], shift.shape, x.dtype)
        rotated = jax.vmap(jax.vmap(draws.canonical_normal))(noise, precision, shift)
        squares = jnp.sum(rotated**2 / values[None, :, None], axis=(1, 2))
        params = params._replace(
            effects=jnp.einsum("mje,kj->mek", rotated, vectors),
            effect_variance=draws.inverse_gamma(
                keys[1], shape + effects * slots / 2, scale + squares / 2
            ),
        )
    later = x[1:] - pushes(params, data)[1:days]
    precision = jnp.sum(x[:-1] ** 2, axis=(0, 2)) / params.factor_variance + 1
    mean = (jnp.sum(x[:-1] * later, axis=(0, 2)) / params.factor_variance + 1) / precision
    gamma = draws.truncated_normal(keys[2], mean, precision**-0.5, -1, 1)
    squares = jnp.sum((later - gamma[None, :, None] * x[:-1]) ** 2, axis=(0, 2))
    variance = draws.inverse_gamma(keys[3], shape + (days - 1) * slots / 2, scale + squares / 2)
    return params._replace(ar=gamma, factor_variance=variance)


def recentre(key: Array, params: Params, precision: Array, data: Data, spec: Spec) -> Params:
    """Move a pattern of days from the sites' own curves into the factors, or back.

    The data cannot tell the two apart, so updating them in turn would hardly ever do this.
    """
    (days, _, slots), b = params.factors.shape, params.loadings
    size, push = params.factors[0].size, pushes(params, data)[1:days]
    information = jnp.einsum("sm,sn,skj->mknj", b, b, precision).reshape(size, size)
    gamma, weight = params.ar[None, :, None], 1 / params.factor_variance[:, None]

    def move(x: Array, inputs: tuple[Array, ...]) -> tuple[Array, Array]:
        pattern, curves, prior, noise = inputs
        change = pattern[1:, None, None] - gamma * pattern[:-1, None, None]
        first = pattern[0] / spec.start_sd**2
        shift = b.T @ jnp.sum(precision * curves[:, None], axis=2) / prior - first * x[0]
        shift -= weight * jnp.sum(change * (x[1:] - gamma * x[:-1] - push), axis=0)
        curvature = (weight * jnp.sum(change**2, axis=0))[:, 0] + first * pattern[0]
        posterior = information / prior + jnp.diag(jnp.repeat(curvature, slots))
        delta = draws.canonical_normal(noise, posterior, shift.ravel()).reshape(shift.shape)
        return x + pattern[:, None, None] * delta[None], curves - b @ delta

    noise = jax.random.normal(key, (len(params.curves), size), b.dtype)
    x, curves = jax.lax.scan(
        move, params.factors, (data.design[:days].T, params.curves, data.design_prior, noise)
    )
    return params._replace(factors=x, curves=curves)
