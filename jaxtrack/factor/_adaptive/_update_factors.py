"""Updates of each factor and its loadings, with the sites' levels and curves integrated out."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ... import inference
from . import _model, _variances
from ._model import FACTOR_PRIOR, FACTOR_SCALES, LOADING_SD, Data, Factor, Params, Variances


class _Band(NamedTuple):
    """The sites' weighted average observes a factor, with errors of covariance `plain / total`."""

    members: Array  # (J,) which coefficients are in it
    plain: Array  # (T, T) the sites' K(θ) + I
    total: Array
    scale: Array  # κ
    variances: Variances
    for_variances: Array  # standard normals
    for_curves: Array


def update(keys: Array, params: Params, target: Array, data: Data, adapt: Array) -> Params:
    """`target` is (N, T, J), the common part plus the sites' plain parts. Each factor has a key."""
    sites, length, size = target.shape
    plain = _model.covariance(params.variances.logs, data.days)[:, :-1, :-1]
    plain += jnp.eye(length, dtype=target.dtype)[None]
    members = _model.by_coefficient(jnp.eye(len(plain), dtype=target.dtype), size)
    weights = 1 / params.sites.scale @ members
    scales = jnp.asarray(FACTOR_SCALES[: len(plain)], target.dtype)
    chances = len(plain), *_variances.chances(FACTOR_PRIOR.shape[1])
    shapes = chances, (len(plain), 3, length, size), (length + 1,), (sites,)

    def one(
        state: tuple[Array, Array], inputs: tuple[Array, Array, Factor]
    ) -> tuple[tuple, Factor]:
        (x, b), (m, key, factor) = state, inputs
        for_variances, for_curves, for_days, for_loadings = inference.normals(key, target, *shapes)
        others = x.at[m].set(0)
        weighted = b[:, m, None] * weights
        average = jnp.sum(weighted[:, None] * target, axis=0)
        average -= jnp.sum((b.T @ weighted)[:, None] * others, axis=0)
        average /= (b[:, m] @ weighted)[None]
        totals = b[:, m] ** 2 @ (1 / params.sites.scale)
        noise = _model.day_variances(factor.odd_days, average)
        variances, (curves, error, score, ahead) = jax.lax.map(
            lambda band: _draw_band(band, average, noise, data, adapt),
            _Band(members, plain, totals, scales, factor.variances, for_variances, for_curves),
        )
        curves, error, score = curves.sum(axis=0), error.sum(axis=0), score.sum(axis=0)
        odd_days = _variances.odd_days(for_days, error, jnp.ones(length, bool), data.heavy.any())

        left = jnp.sum(target * score[None], axis=1) - b @ jnp.sum(others * score[None], axis=1)
        shift = jnp.sum(weights * left, axis=1) + data.centre[:, m] / LOADING_SD**2
        variance = 1 / (weights @ jnp.sum(curves * score, axis=0) + LOADING_SD**-2)
        free = variance * shift + jnp.sqrt(variance) * for_loadings
        b = b.at[:, m].set(_on_axes(free, variance, data.centre[:, m], data.axes))
        return (x.at[m].set(curves), b), Factor(curves, variances, odd_days, ahead[0, 0])

    inputs = jnp.arange(len(keys)), keys, params.factors
    (_, loadings), factors = jax.lax.scan(one, (params.factors.curves, params.loadings), inputs)
    return params._replace(factors=factors, loadings=loadings)


def _draw_band(
    band: _Band, average: Array, noise: Array, data: Data, adapt: Array
) -> tuple[Variances, tuple[Array, Array, Array, Array]]:
    """The factor's variances with the factor integrated out, and then the factor.

    Also its standardised noise, its product with the sites' precision, and its mean tomorrow. All
    are zero outside the band.
    """
    observed = band.members[None] * average / band.scale**0.5
    spread = 1 / (band.total * band.scale)
    mixture = _variances.Mixture(
        data.days.fixed[:-1, :-1] + spread * band.plain,
        jnp.concatenate([data.days.components[:, :-1, :-1], jnp.diag(noise)[None]]),
        *jnp.asarray(FACTOR_PRIOR, average.dtype),
    )
    variances = _variances.update(
        band.for_variances,
        band.variances,
        observed @ observed.T,
        band.members.sum(),
        mixture,
        adapt,
    )

    # Matheron's rule, as for a site.
    signal, white = _model.covariance(variances.logs[:-1], data.days), jnp.exp(variances.logs[-1])
    for_signal, for_noise, for_sites = band.for_curves * band.members[None, None]
    plain_root, smooth = _model.root(band.plain), _model.root(signal)[:, :-1] @ for_signal
    error = jnp.sqrt(white * noise)[:, None] * for_noise
    simulated = smooth[:-1] + error + jnp.sqrt(spread) * plain_root @ for_sites
    lower = _model.root(signal[:-1, :-1] + jnp.diag(white * noise) + spread * band.plain)
    gap = _model.solved(lower, observed - simulated)
    smooth, error = smooth + signal[:, :-1] @ gap, error + white * noise[:, None] * gap
    curves, ahead = band.scale**0.5 * (smooth[:-1] + error), band.scale**0.5 * smooth[-1]
    return variances, (curves, error / jnp.sqrt(white), _model.solved(plain_root, curves), ahead)


def _on_axes(loadings: Array, variance: Array, centre: Array, axes: Array) -> Array:
    """A draw of independent normals, conditioned on the constraint that identifies the factor."""
    spread = variance[:, None] * axes
    return loadings - spread @ _model.solved(
        _model.root(axes.T @ spread), (loadings - centre) @ axes
    )
