"""Updates of what belongs to one site: its covariance, missing values, curves and level."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ... import kernels
from ...kernels import draws, kalman
from ._model import RANGES, Data, Spec, range_scale
from ._state import Params, common_part, completed, covariance_power, own_part, spectrum

_SPACING = float(np.log(RANGES[1] / RANGES[0]))
_TRIES = 3
_LEAP = 0.6  # the sd of a leap in log φ
_Chain = tuple[Array, Array, Array]  # the log variances, φ's index, and the log-density there


def stride(params: Params, data: Data, rows: int) -> Array:
    """Proposals for log η², log e² and φ's index, shaped by their Fisher information."""
    index = jnp.minimum(params.range_index, len(RANGES) - 2)
    values, vectors = spectrum(params.log_variances, index, data), data.eigenvectors[index]
    deviation, noise = jnp.exp(params.log_variances).T[..., None]
    turn = jnp.einsum("sik,sij->skj", vectors, data.eigenvectors[index + 1])
    unit = jnp.eye(values.shape[1], dtype=values.dtype)[None]
    present = data.eigenvalues[index][:, None] * unit
    following = jnp.einsum("sik,sjk->sij", turn * data.eigenvalues[index + 1][:, None], turn)
    changes = jnp.stack(
        [
            deviation[..., None] * present,
            noise[..., None] * unit,
            deviation[..., None] * (following - present) / _SPACING,
        ],
        1,
    )
    changes /= jnp.sqrt(values[:, :, None] * values[:, None])[:, None]
    fisher = (
        rows / 2 * jnp.einsum("saij,sbij->sab", changes, changes)
        + jnp.eye(3, dtype=values.dtype)[None]
    )
    root = jax.vmap(lambda f: kernels.square_root(kernels.divide(jnp.eye(3, dtype=f.dtype), f)))(
        fisher
    )
    return 1.4 * root * jnp.array([1, 1, 1 / _SPACING], root.dtype)[None, :, None]


def covariances(
    key: Array, params: Params, scatter: Array, rows: int, data: Data, spec: Spec, leaps: int
) -> Params:
    """Metropolis steps on η², e² and φ together, from each site's residual scatter.

    At a short range a deviation looks like noise, so the three lie on a long, curved ridge. A
    leap follows it: φ jumps, while the total variance and that of adjacent slots stay as they are.
    """
    (shape, scale), ranges = spec.variance_prior, jnp.asarray(RANGES, scatter.dtype)

    def target(log_variances: Array, index: Array) -> Array:
        values, vectors = spectrum(log_variances, index, data), data.eigenvectors[index]
        squares = jnp.sum(vectors * (scatter @ vectors), axis=1)
        prior = -jnp.sum(shape * log_variances + scale * jnp.exp(-log_variances), axis=1)
        prior -= 2 * jnp.log(ranges[index]) + range_scale(scatter.shape[1]) / ranges[index]
        return prior - jnp.sum(rows * jnp.log(values) + squares / values, axis=1) / 2

    pair = data.eigenvectors[:, 0] * data.eigenvectors[:, min(1, scatter.shape[1] - 1)]
    adjacent = jnp.abs(jnp.sum(pair * data.eigenvalues, axis=1)) + 1e-4  # correlation, by φ

    def step(state: _Chain, inputs: tuple[Array, Array, Array]) -> tuple[_Chain, None]:
        log_variances, index, present = state
        move, uniform, leap = inputs
        new = index + jnp.round(move[:, 2]).astype(index.dtype)
        gain = adjacent[index] / adjacent[new]
        left = 1 + (1 - gain) * jnp.exp(log_variances[:, 0] - log_variances[:, 1])
        along = jnp.where(leap, jnp.log(jnp.stack([gain, left], axis=1)), 0)
        moved = log_variances + move[:, :2] + along
        proposed = target(moved, new)
        ratio = proposed - present - along[:, 1]  # NaN, and so refused, if no noise is left
        accept = (jnp.log(uniform) < ratio) & (new >= 0) & (new < len(RANGES))
        return (
            jnp.where(accept[:, None], moved, log_variances),
            jnp.where(accept, new, index),
            jnp.where(accept, proposed, present),
        ), None

    sites, dtype = len(scatter), scatter.dtype
    keys, more = jax.random.split(key), jax.random.split(jax.random.fold_in(key, 2))
    walks = jnp.sum(
        params.stride[None] * jax.random.normal(keys[0], (_TRIES, sites, 1, 3), dtype), axis=3
    )
    jumps = jax.random.normal(more[0], (leaps, sites, 1), dtype) * (_LEAP / _SPACING)
    # A first move of zero finds the present density, so that `target` is compiled once.
    moves = [jnp.zeros_like(walks[:1]), walks, jnp.pad(jumps, ((0, 0), (0, 0), (2, 0)))]
    uniforms = [
        jax.random.uniform(keys[1], (_TRIES + 1, sites), dtype),
        jax.random.uniform(more[1], (leaps, sites), dtype),
    ]
    is_leap = jnp.asarray(np.arange(1 + _TRIES + leaps) > _TRIES)
    start = params.log_variances, params.range_index, jnp.full(sites, -jnp.inf, dtype)
    (log_variances, index, _), _ = jax.lax.scan(
        step,
        start,
        (jnp.concatenate(moves), jnp.concatenate(uniforms), is_leap),
    )
    return params._replace(log_variances=log_variances, range_index=index)


def missing(key: Array, params: Params, precision: Array, root: Array, data: Data) -> Params:
    """A wholly missing curve is drawn afresh. In a partial one, each value in turn."""
    day, site = data.gaps.T
    fitted = (common_part(params) + own_part(params, data))[day, site]
    noise = jax.random.normal(key, fitted.shape, fitted.dtype)

    def one_slot(residual: Array, k: Array) -> tuple[Array, None]:
        row = precision[site, k]
        diagonal = jnp.take(row, k, axis=1)
        change = noise[:, k] * diagonal**-0.5 - jnp.sum(row * residual, axis=1) / diagonal
        return residual.at[:, k].add(jnp.where(data.missing[:, k], change, 0)), None

    updated, _ = jax.lax.scan(
        one_slot, data.y[day, site] + params.filled - fitted, jnp.arange(fitted.shape[1])
    )
    fresh = jnp.sum(root[site] * noise[:, None], axis=2)
    residual = jnp.where(data.missing.all(axis=1, keepdims=True), fresh, updated)
    return params._replace(filled=jnp.where(data.missing, fitted + residual, 0))


def own(key: Array, params: Params, precision: Array, data: Data, spec: Spec) -> Params:
    """The missing values, the level with its variance, and the curves."""
    keys, root = jax.random.split(key, 3), covariance_power(params, data, 0.5)
    if len(data.gaps):
        params = missing(keys[0], params, precision, root, data)
    rest, design = completed(params, data) - common_part(params), data.design[: len(data.y)]
    if data.profile is not None:
        weights = jnp.sum(precision * data.profile[:, None], axis=2)
        information = jnp.sum(weights * data.profile, axis=1)
        seen = jnp.sum(rest * weights[None], axis=2)
        seen -= design @ jnp.sum(params.curves * weights[None], axis=2)
        site_keys = jax.random.split(keys[1], len(information))
        level, sd = jax.vmap(partial(_level, spec=spec), (0, 1, 0, 0), (1, 0))(
            site_keys, seen / information[None], 1 / information, params.level_sd
        )
        params = params._replace(level=level, level_sd=sd)
        rest = rest - level[:, :, None] * data.profile[None]
    if design.shape[1]:
        normals = jax.random.normal(keys[2], params.curves.shape, rest.dtype)
        noise = jnp.einsum("psj,skj->psk", normals, root)
        information = design.T @ design + jnp.diag(1 / data.design_prior)
        shift = design.T @ rest.reshape(len(rest), -1)
        curves = draws.canonical_normal(noise.reshape(shift.shape), information, shift)
        params = params._replace(curves=curves.reshape(params.curves.shape))
    return params


def _level(key: Array, seen: Array, error: Array, sd: Array, spec: Spec) -> tuple[Array, Array]:
    """The level's sd with the level integrated out, and then the level."""
    keys, one = jax.random.split(key, 3), jnp.ones((1, 1), sd.dtype)
    memory, prior = spec.level_memory, spec.level_prior

    def walk(sd: Array) -> kalman.Model:
        return kalman.Model(
            m0=jnp.zeros(1, sd.dtype),
            P0=sd**2 / (1 - memory**2) * one,
            F=memory * one,
            Q=sd**2 * one,
            H=one,
            R=error * one,
        )

    def target(sd: Array) -> Array:
        log_prior = -(((jnp.log(sd) - prior[0]) / prior[1]) ** 2) / 2
        return kalman.log_likelihood(walk(sd), seen[:, None]) + log_prior

    # The present sd and the proposed one are filtered together.
    both = sd * jnp.exp(jnp.append(0, 0.5 * jax.random.normal(keys[0], (), sd.dtype)))
    log_ratio = jnp.diff(jax.vmap(target)(both))[0]
    sd = jnp.where(draws.accepts(keys[1], log_ratio), both[1], sd)
    return kalman.sample(keys[2], walk(sd), seen[:, None])[:, 0], sd
