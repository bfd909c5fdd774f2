"""All the random numbers of a sweep. None depends on the state, so a few calls make them all."""

from math import prod
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ...inference import dealt
from ...kernels import draws
from ._clusters import MOVES
from ._covariates import PAIRS, JointNoise
from ._dispersion import WINDOW, moves_of, precision_shapes
from ._effects import FIELD_SDS, EffectNoise
from ._model import AdditiveData, Coefficients
from ._pooling import RATES, SharedNoise
from ._rows import Standardised


class ResponseVariates(NamedTuple):
    """With a leading axis of k."""

    effects: EffectNoise
    tether: Array  # (n,) normal
    stiffness: Array  # normal
    acceptance: Array  # uniform
    refresh: Standardised  # uniform, two for each
    moves: Array  # (moves, 3) uniform
    windows: Array  # (moves, WINDOW) Gumbel
    zeros: Array  # (2, n) uniform, if any response is censored
    tails: Array  # (3, n) uniform, if any is Student's
    tails_normal: Array  # (n,) likewise


class Variates(NamedTuple):
    responses: ResponseVariates
    shared: SharedNoise
    precision_gammas: Array  # (k,)
    precision_normal: Array  # (k, k)
    level_gammas: Array  # (k,)


def draw_variates(key: Array, data: AdditiveData) -> Variates:
    one, columns, dtype = data.responses, data.columns, data.roots.dtype
    (k, n), (_, p, c), moves = one.y.shape, columns.curves.shape, len(moves_of(data))
    zeros, tails = (0 if flag is None else n for flag in (one.censored, one.heavy))
    bends = c + columns.surface.shape[1]
    shapes: dict[str, list[tuple[int, ...]]] = {
        "uniform": [
            *((k,), (k,), (k, 2, n), (k, 2, len(data.visits))),
            *((k, moves, 3), (k, 2, zeros), (k, 3, tails), (k, 2, MOVES)),
        ],
        "normal": [
            *((k, columns.field.shape[1]), (k, columns.linear.shape[1]), (k, p, bends)),
            *((k, 2, PAIRS, 2, bends), (k, n), (k,), (k, tails), (k, p), (k, k)),
        ],
        "gumbel": [
            *((k, p, 4), (k, 2, len(data.roots), len(FIELD_SDS)), (k, moves, WINDOW)),
            *((k, 2, MOVES, 2 ** data.clusters.shape[1]), (k, 2, PAIRS, p, p), (k, 2, PAIRS, 3, 3)),
            *((2, len(RATES)), (k, 2 * p + 1, len(data.surface_spectra.variances))),
        ],
    }
    sizes = [sum(map(prod, each)) for each in shapes.values()]
    key, gamma_key = jax.random.split(key)
    tiny = float(jnp.finfo(dtype).eps)
    first, second, third = dealt(
        jax.random.uniform(key, (sum(sizes),), dtype, tiny, 1 - tiny), [(size,) for size in sizes]
    )
    # Without a barrier, XLA would compile the generator again for each piece that is cut from it.
    first, second, third = jax.lax.optimization_barrier(
        (first, 2**0.5 * jax.lax.erf_inv(2 * second - 1), -jnp.log(-jnp.log(third)))
    )
    order, acceptance, deviates, levels, *uniforms = dealt(first, shapes["uniform"])
    *coefficients, of_pairs, tether, stiffness, tails_normal, slab_normal, bartlett = dealt(
        second, shapes["normal"]
    )
    states, field_shapes, windows, patterns, pairs, kinds, rates, spectra = dealt(
        third, shapes["gumbel"]
    )

    of_levels = jnp.full(k, (1 + data.priors.wishart + len(data.visits)) / 2)
    of_gammas = jnp.concatenate(
        [jnp.full(p, data.priors.slab[0]), precision_shapes(data), of_levels]
    )
    slab, *gammas = dealt(draws.gamma(gamma_key, of_gammas.astype(dtype)), [(p,), (k,), (k,)])
    clusters = (uniforms[3] * len(data.clusters)).astype(jnp.int32)
    clusters = data.clusters[clusters] if len(data.clusters) else clusters
    joint = JointNoise(clusters, patterns, pairs + data.pairs[None, None, None], kinds, of_pairs)
    effects = EffectNoise(Coefficients(*coefficients), states, field_shapes, order < 0.5, joint)
    responses = ResponseVariates(
        effects,
        *(tether, stiffness, acceptance, Standardised(deviates, levels)),
        *(uniforms[0], windows, uniforms[1], uniforms[2], tails_normal),
    )
    shared = SharedNoise(rates, spectra, slab, slab_normal)
    return Variates(responses, shared, gammas[0], bartlett, gammas[1])
