"""One sampler for every family, with one order of updates on every device."""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ...inference.mcmc import Gibbs
from ...kernels import full_precision
from ._covariates import EffectPriors
from ._dispersion import (
    Noise,
    draw_precision,
    draw_tails,
    draw_zeros,
    move_noise,
    refresh,
)
from ._effects import propose_effects
from ._model import AdditiveData, Response, predictor, scores
from ._pooling import draw_shared, priors_of
from ._rows import Dispersion, Rows, Standardised
from ._state import Chain, Own, keep, start
from ._tuning import SETTLING, Grams, Reference, grams_of, learn
from ._variates import ResponseVariates, Variates, draw_variates

FIRST_RETUNING = 20  # sweeps; the Gram matrices are formed again each time that this doubles
# Student's factors change the rows' weights. Up to this many rows times columns squared, the Gram
# matrices follow them, every few sweeps. In a larger table they average out.
_MOST_TO_FOLLOW, _SWEEPS_FOR_EACH_TAILS = 5e8, 4


@full_precision
def retune(chain: Chain, data: AdditiveData) -> Grams:
    """With a leading axis of k."""

    def one(parts: tuple[Response, Own]) -> Grams:
        return grams_of(parts[1].tuning, _rows(*parts, data), data)

    return jax.lax.map(one, (data.responses, chain.own))


def step(
    key: Array, chain: Chain, grams: Grams, data: AdditiveData, adapt: Array, turn: Array
) -> tuple[Chain, Grams]:
    """A sweep. `turn` counts them, and is the same for all the chains of one program."""
    rows, size = data.columns.field.shape
    new_tails, width = jnp.array(True), size + grams.others.shape[-1]
    if data.responses.heavy is not None and rows * width**2 <= _MOST_TO_FOLLOW:
        phase, tuning = turn % _SWEEPS_FOR_EACH_TAILS, chain.own.tuning
        present = chain._replace(
            own=chain.own._replace(tuning=tuning._replace(tails=chain.own.tails**2))
        )
        grams = jax.lax.cond(phase == 0, lambda: retune(present, data), lambda: grams)
        new_tails = phase == _SWEEPS_FOR_EACH_TAILS - 1
    return sweep(draw_variates(key, data), chain, grams, data, adapt, new_tails), grams


@full_precision
def sweep(
    variates: Variates,
    chain: Chain,
    grams: Grams,
    data: AdditiveData,
    adapt: Array,
    new_tails: Array,
) -> Chain:
    """Each response in turn, given the others' deviates; and then what they share."""
    count = len(chain.precision)

    def one(carry: tuple, inputs: tuple) -> tuple[tuple, Own]:
        (scaled, precision, state), (number, variates, response, own, reference) = carry, inputs
        entry = precision[number, number]
        regression = jnp.where(jnp.arange(count) == number, 0, -precision[number] / entry)
        before = Noise(regression, entry**-0.5, own.zero_inflation, own.level_sd)
        rows, dispersion = _rows(response, own, data), before.dispersion(scaled)
        held = rows.standardise(own.predictor, own.levels, own.deviates, dispersion)
        held = refresh(variates.refresh, own.predictor, held, rows, dispersion)
        own = _update_effects(
            *(variates, own, held, rows, dispersion),
            *(reference, grams, number, priors_of(chain.shared, state, number, data)),
            settling=adapt & (chain.sweeps < SETTLING),
            data=data,
        )
        after, jumps = move_noise(
            variates.moves,
            variates.windows,
            jnp.exp(own.tuning.log_steps),
            before,
            number,
            scaled,
            own.predictor,
            held,
            rows,
            data,
        )
        dispersion = after.dispersion(scaled)
        found = rows.unfold(own.predictor, held, dispersion)
        progress = chain.sweeps, own.predictor, found, rows, dispersion, own.acceptance, jumps
        tuning = jax.lax.cond(adapt, lambda: learn(own.tuning, *progress), lambda: own.tuning)
        deviates, tails = found.deviates, own.tails
        if response.censored is not None:
            deviates = draw_zeros(variates.zeros, found, rows, dispersion)
        if response.heavy is not None:
            tails = draw_tails(variates.tails, variates.tails_normal, deviates, rows, dispersion)
            tails = jnp.where(new_tails, tails, own.tails)
        own = own._replace(levels=found.levels, deviates=deviates, tails=tails, tuning=tuning)
        own = own._replace(zero_inflation=after.zero_inflation, level_sd=after.level_sd)
        old, new = before.root(number), after.root(number)
        precision += jnp.outer(new, new) - jnp.outer(old, old)
        scaled = scaled.at[number].set(tails * deviates)
        return (scaled, precision, state.at[number].set(own.effects.state)), own

    scaled = chain.own.deviates * chain.own.tails.reshape(count, -1)
    numbers = jnp.arange(count, dtype=jnp.int32)
    (scaled, precision, _), own = jax.lax.scan(
        one,
        (scaled, chain.precision, chain.own.effects.state),
        (numbers, variates.responses, data.responses, chain.own, grams.reference),
    )
    precision = draw_precision(
        variates.precision_gammas, variates.precision_normal, scaled, precision, data
    )
    if data.place is not None:
        squares = data.priors.wishart + jnp.sum(own.levels**2, axis=1)
        own = own._replace(level_sd=jnp.sqrt(squares / (2 * variates.level_gammas)))
    return Chain(own, precision, draw_shared(variates.shared, own.effects, data), chain.sweeps + 1)


def _rows(response: Response, own: Own, data: AdditiveData) -> Rows:
    return Rows(response, own.tuning.sites, own.tails, data.place, data.visits)


def _update_effects(
    variates: ResponseVariates,
    own: Own,
    held: Standardised,
    rows: Rows,
    dispersion: Dispersion,
    reference: Reference,
    grams: Grams,
    number: Array,
    priors: EffectPriors,
    *,
    settling: Array,
    data: AdditiveData,
) -> Own:
    """Propose under a quadratic log-likelihood, and accept by what the exact one adds to it.

    A noisy copy of the present predictor makes up the curvature to a multiple of the reference's.
    It is an auxiliary variable, so it drops out of the test. Where the quadratic is a poor stand-in,
    the warm-up raises that multiple, and the copy tethers the proposal.
    """
    tuning, now = own.tuning, own.predictor

    def log_density(predictor: Array) -> Array:
        return rows.log_density(predictor, held, dispersion)

    # The slope that suits the whole posterior is its average there, which two points estimate.
    sd = jnp.sqrt(tuning.variance)
    slope = jax.vmap(jax.grad(log_density))(jnp.stack([tuning.centre - sd, tuning.centre + sd]))
    slope = (slope[0] + slope[1]) / 2
    curvature, bound = reference.at(rows, dispersion)
    # A mix of long and short steps, since the long ones stick in the posterior's tails.
    stiffness = jnp.maximum(tuning.stiffness + variates.stiffness, 0)
    multiple, weights = bound * jnp.exp(stiffness), reference.weights
    whole = jax.tree.map(lambda part: multiple * part, reference.curvature)
    curvature = jax.tree.map(jnp.minimum, curvature, whole)
    tether = jax.tree.map(lambda a, b: jnp.maximum(a - b, 0), whole, curvature)
    gradient = (
        slope + curvature.times(tuning.centre, weights, rows) + tether.times(now, weights, rows)
    )
    gradient += tether.noise(variates.tether, weights, rows)
    score = scores(gradient, data.columns)
    effects = propose_effects(variates.effects, own.effects, score, multiple, grams, number, priors)
    proposed = predictor(effects.coefficients, data.columns)

    halfway = (now + proposed) / 2 - tuning.centre
    expected = jnp.sum((proposed - now) * (slope - curvature.times(halfway, weights, rows)))
    both = jax.vmap(rows.unfold, (0, None, None))(jnp.stack([now, proposed]), held, dispersion)
    gain = sum(jnp.sum(part[1] - part[0]) for part in (both.of_rows, both.of_places))
    # On the way up, a step may be far longer than the posterior is wide. Half its promise will do.
    log_ratio = gain - expected + jnp.where(settling, jnp.abs(expected) / 2, 0)
    acceptance = jnp.where(jnp.isnan(log_ratio), 0, jnp.exp(jnp.minimum(log_ratio, 0)))
    effects, now = jax.tree.map(
        lambda new, old: jnp.where(variates.acceptance < acceptance, new, old),
        *((effects, proposed), (own.effects, now)),
    )
    return own._replace(effects=effects, predictor=now, acceptance=acceptance)


class AdditiveParams(NamedTuple):
    chain: Chain
    grams: Grams


@dataclass(frozen=True)
class AdditiveGibbs(Gibbs[AdditiveData, AdditiveParams]):
    """Run it with `numpyro.infer.MCMC(kernel, ...).run(key, prepare_additive(...))`.

    It needs a warm-up of 100 sweeps or more. A draw holds, for each response, the covariates'
    `state` (null, constant, varying or curved), the coefficients `linear` (the intercept first),
    `field` and `bends`, and `link`: z at each row, with its deviate unless z is what was measured.
    """

    def start(self, key: Array, data: AdditiveData, chain: Array | int = 0) -> AdditiveParams:
        data = jax.tree.map(jnp.asarray, data)
        first = start(data, chain)
        return AdditiveParams(first, retune(first, data))

    def sweep(
        self, key: Array, params: AdditiveParams, data: AdditiveData, adapt: Array
    ) -> AdditiveParams:
        (chain, grams), data, adapt = jax.tree.map(jnp.asarray, (params, data, adapt))
        is_due = adapt & jnp.isin(chain.sweeps, FIRST_RETUNING * 2 ** np.arange(20))
        grams = jax.lax.cond(is_due, lambda: retune(chain, data), lambda: grams)
        return AdditiveParams(*step(key, chain, grams, data, adapt, chain.sweeps))

    def keep(self, params: AdditiveParams, data: AdditiveData) -> dict[str, Array]:
        return keep(params.chain, jax.tree.map(jnp.asarray, data))
