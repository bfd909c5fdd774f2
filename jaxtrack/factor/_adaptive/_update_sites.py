"""Updates of what belongs to one site, and of the variances that the sites share."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.linalg import solve_triangular
from jax.scipy.special import ndtr

from ... import inference
from ...kernels import draws
from . import _model, _variances
from ._model import DRIFT_PRIOR, SCALE_PRIOR, SITE_PRIOR, SLOW, Data, Params, Site

_DRIFT_STEPS, _DRIFT_STRIDE = 2, 3.0


class _Prior(NamedTuple):
    """Covariances through the first day ahead, and their Cholesky factors.

    Those lack the last column, so the day ahead is drawn as its mean given the days before it.
    """

    signal: Array  # (G, T + 1, T + 1) K(θ)
    root: Array
    slow: Array
    slow_root: Array


class _Observed(NamedTuple):
    values: Array  # (T, J)
    seen: Array  # (T,)
    heavy: Array
    gammas: Array  # (G,) standard gamma draws, with the shapes of σ²'s conditionals
    key: Array


def each(keys: Array, params: Params, own: Array, data: Data) -> tuple[Site, Array, Array]:
    """Each site's parameters, its `plain` part, and the level that its `own` part implies tomorrow.

    The plain part is a draw of what the own part would have been with no further drift, no odd day
    and no gap. Its covariance is σ²(K(θ) + I), which all the sites share but for σ. So θ, the
    factors and the loadings can be drawn with every level and weekday curve integrated out.

    It takes a key for each site, and one more.
    """
    signal, slow = _model.covariance(params.variances.logs, data.days), data.days.components[SLOW]
    prior = _Prior(
        signal, jax.lax.map(_model.root, signal)[..., :-1], slow, _model.root(slow)[:, :-1]
    )
    widths = jnp.array([band.stop - band.start for band in _model.bands(own.shape[2])], own.dtype)
    shapes = SCALE_PRIOR[0] + jnp.outer(data.seen.sum(axis=1).astype(own.dtype), widths) / 2
    observed = _Observed(own, data.seen, data.heavy, draws.gamma(keys[0], shapes), keys[1:])
    return jax.lax.map(lambda pair: _one(pair[0], pair[1], prior), (params.sites, observed))


def shared(key: Array, params: Params, plain: Array, data: Data, adapt: Array) -> Params:
    """Each band's θ."""
    _, length, size = plain.shape
    standard = plain / jnp.sqrt(_model.by_coefficient(params.sites.scale, size))[:, None]
    columns = [
        standard[..., band].swapaxes(0, 1).reshape(length, -1) for band in _model.bands(size)
    ]
    mixture = _variances.Mixture(
        data.days.fixed[:-1, :-1] + jnp.eye(length, dtype=plain.dtype),
        data.days.components[:, :-1, :-1],
        *jnp.asarray(SITE_PRIOR, plain.dtype),
    )
    inputs = (
        *inference.normals(key, plain, (len(columns), *_variances.chances(len(mixture.sd)))),
        params.variances,
        jnp.stack([band @ band.T for band in columns]),
        jnp.array([band.shape[1] for band in columns], plain.dtype),
    )
    update = partial(_variances.update, mixture=mixture, adapt=adapt)
    return params._replace(variances=jax.lax.map(lambda band: update(*band), inputs))


def _one(site: Site, observed: _Observed, prior: _Prior) -> tuple[Site, Array, Array]:
    (length, size), seen = observed.values.shape, observed.seen
    values = jnp.where(seen[:, None], observed.values, 0)
    (for_signal, for_noise, for_plain), for_drift, for_steps, for_days = inference.normals(
        observed.key, values, (3, length, size), (length,), (_DRIFT_STEPS, 2), (length + 1,)
    )
    variances = _model.day_variances(site.odd_days, values)

    log_drift, lower = _drift(for_steps, site, values[:, 0], seen, prior)
    drift = jnp.exp(log_drift)
    own_path = jnp.sqrt(drift) * prior.slow_root @ for_drift
    scales, signals, errors = [], [], []
    for g, band in enumerate(_model.bands(size)):
        # Matheron's rule: a draw from the prior, moved by the data's difference from it.
        signal = prior.root[g] @ for_signal[:, band]
        error = jnp.sqrt(variances)[:, None] * for_noise[:, band]
        simulated = signal[:-1] + error
        if g == 0:
            simulated += own_path[:-1, None]
        else:
            lower = _model.observed_root(prior.signal[g, :-1, :-1], variances, seen)
        both = jnp.hstack([values[:, band], jnp.where(seen[:, None], simulated, 0)])
        actual, simulated = jnp.split(_model.whitened(lower, both), 2, axis=1)
        scale = (SCALE_PRIOR[1] + jnp.sum(actual**2) / 2) / observed.gammas[g]
        gap = solve_triangular(lower, actual / jnp.sqrt(scale) - simulated, lower=True, trans=1)
        signal += prior.signal[g, :, :-1] @ gap
        if g == 0:
            own_level = own_path[-1] + drift * prior.slow[-1, :-1] @ gap[:, 0]
            next_day = jnp.sqrt(scale) * (signal[-1, 0] + own_level)
        scales.append(scale)
        signals.append(signal[:-1])
        errors.append(error + variances[:, None] * gap)

    error = jnp.hstack(errors)
    odd_days = _variances.odd_days(for_days, error, seen, observed.heavy)
    site = Site(jnp.stack(scales), log_drift, odd_days)
    share = jnp.where(seen, 1 / _model.day_variances(odd_days, values), 0)[:, None]
    plain = jnp.hstack(signals) + share * error + jnp.sqrt(1 - share) * for_plain
    return site, plain * jnp.sqrt(_model.by_coefficient(site.scale, size))[None], next_day


def _drift(
    normals: Array, site: Site, level: Array, seen: Array, prior: _Prior
) -> tuple[Array, Array]:
    """Metropolis steps on the log drift, and the Cholesky factor of the level's covariance there."""
    variances, (mean, sd) = _model.day_variances(site.odd_days, level), DRIFT_PRIOR.tolist()
    signal, slow = prior.signal[0, :-1, :-1], prior.slow[:-1, :-1]

    def step(state: tuple[Array, Array, Array], chance: Array) -> tuple[tuple, None]:
        stride, coin = chance
        proposal = state[0] + _DRIFT_STRIDE * stride
        lower = _model.observed_root(signal + jnp.exp(proposal) * slow, variances, seen)
        misfit = jnp.sum(_model.whitened(lower, level) ** 2) / site.scale[0]
        density = -(misfit + ((proposal - mean) / sd) ** 2) / 2 - jnp.log(jnp.diag(lower)).sum()
        accepted, proposed = jnp.log(ndtr(coin)) < density - state[2], (proposal, lower, density)
        return inference.either(accepted, proposed, state), None

    # The first step goes nowhere and is accepted, which evaluates the starting point.
    start = site.log_drift, jnp.zeros_like(slow), jnp.array(-jnp.inf, level.dtype)
    (log_drift, lower, _), _ = jax.lax.scan(step, start, jnp.pad(normals, ((1, 0), (0, 0))))
    return log_drift, lower
