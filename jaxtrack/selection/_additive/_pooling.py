"""The priors that responses and covariates share, and their conditionals.

A pair's state answers three questions in turn: is there an effect, does it bend, and is the bend a
surface? The first two have a rate μ for the whole table, which guards against testing many
covariates (Scott and Berger). The third has no null to guard, so its μ is a half; if it were learnt,
all bends would turn from curves to surfaces together, and seldom. A covariate's own rate is
Beta(2μ, 2 - 2μ), shared by the responses as in Reich and others.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from .._priors import CONSTANT, CURVED, INTERCEPT_VARIANCE, NULL, VARYING
from ._bases import Spectra
from ._covariates import EffectPriors
from ._effects import Effects
from ._model import FREE, AdditiveData

RATES = (np.arange(10) + 0.5) / 10
CONCENTRATION = 2
# (4, 3) for each state, which questions it answers with a yes, and which it is asked.
_STATES = np.arange(4)[:, None]
_YES = np.hstack([_STATES != NULL, _STATES > CONSTANT, _STATES == VARYING])
_ASKED = np.hstack([_STATES >= NULL, _YES[:, :2]])


class Shared(NamedTuple):
    rates: Array  # (3,)
    slab: Array  # (p,) the variance of a linear effect
    curves: Array  # (k, p) which of the spectra
    surfaces: Array  # (k, p)
    trend: Array  # (k,)


class SharedNoise(NamedTuple):
    rates: Array  # (2, len(RATES)) Gumbel
    spectra: Array  # (k, 2p + 1, O) Gumbel
    slab: Array  # (p,) Gamma(the prior's shape)
    slab_normal: Array  # (k, p)


def priors_of(shared: Shared, state: Array, response: Array, data: AdditiveData) -> EffectPriors:
    """For one response, given the (k, p) states of the others."""
    others = (jnp.arange(len(state)) != response)[:, None, None] & (data.priors.pooled > 0)
    yes, asked = (jnp.sum(jnp.asarray(one)[state] & others, axis=0) for one in (_YES, _ASKED))
    chance = (CONCENTRATION * shared.rates[None] + yes) / (CONCENTRATION + asked)
    chance = jnp.where(data.answers == FREE, chance, data.answers)[:, None]
    states = jnp.log(jnp.where(_ASKED[None], jnp.where(_YES[None], chance, 1 - chance), 1).prod(-1))
    intercept = jnp.full(1, INTERCEPT_VARIANCE, shared.slab.dtype)
    trend = data.trend_spectra.variances[shared.trend[response]]
    return EffectPriors(
        states=states,
        linear=jnp.sqrt(jnp.concatenate([intercept, shared.slab, trend])),
        curves=jnp.sqrt(
            data.curve_spectra.variances[jnp.arange(len(yes)), shared.curves[response]]
        ),
        surfaces=jnp.sqrt(data.surface_spectra.variances[shared.surfaces[response]]),
    )


def draw_shared(noise: SharedNoise, effects: Effects, data: AdditiveData) -> Shared:
    """Given all k responses' effects. The spectrum of an absent bend comes from its prior."""
    state, (_, linear, bends), priors = effects.state, effects.coefficients, data.priors
    terms, size, pooled = state.shape[1], data.columns.curves.shape[2], priors.pooled > 0
    gamma = noise.slab + jnp.sum((state != NULL) * noise.slab_normal**2, axis=0) / 2
    slab = (priors.slab[1] + jnp.sum(linear[:, 1 : 1 + terms] ** 2, axis=0) / 2) / gamma
    evidence = [
        _evidence(bends[..., :size], data.curve_spectra, state == CURVED),
        _evidence(bends[..., size:], data.surface_spectra, state == VARYING),
        _evidence(linear[:, None, 1 + terms :], data.trend_spectra, jnp.ones((1, 1), bool)),
    ]
    chosen = jnp.argmax(jnp.concatenate(evidence, axis=1) + noise.spectra, axis=-1)
    chosen = chosen.astype(jnp.int32)
    return Shared(
        rates=jnp.where(pooled, jnp.append(_draw_rates(noise.rates, state, data), 0.5), 0.5),
        slab=jnp.where(pooled, slab, 1),
        curves=chosen[:, :terms],
        surfaces=chosen[:, terms:-1],
        trend=chosen[:, -1],
    )


def _evidence(coefficients: Array, spectra: Spectra, present: Array) -> Array:
    """(k, p, O) from (k, p, m)."""
    variances = jnp.array(spectra.variances, ndmin=4)
    squares = jnp.sum(coefficients[:, :, None] ** 2 / variances, axis=-1)
    density = -(squares + jnp.array(spectra.log_determinants, ndmin=3)) / 2
    return spectra.log_chances[None, None] + present[..., None] * density


def _draw_rates(gumbel: Array, state: Array, data: AdditiveData) -> Array:
    """With each covariate's own rate integrated out, its answers are beta-binomial."""
    free, rates = data.answers == FREE, jnp.asarray(RATES, gumbel.dtype)
    yes, asked = (free * jnp.asarray(one)[state].sum(axis=0) for one in (_YES, _ASKED))
    steps = np.log(CONCENTRATION * RATES + np.arange(len(state))[:, None])
    rising = jnp.asarray(np.cumsum(np.r_[0 * steps[:1], steps], axis=0), gumbel.dtype)
    evidence = jnp.sum(rising[yes] + rising[asked - yes][..., ::-1], axis=0)[:2]
    a, b = jnp.array([data.priors.included, data.priors.varying], gumbel.dtype).T[..., None]
    prior = (a - 1) * jnp.log(rates)[None] + (b - 1) * jnp.log(1 - rates)[None]
    return rates[jnp.argmax(evidence + prior + gumbel, axis=1)]
