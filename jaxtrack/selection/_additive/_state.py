"""A chain's state: where it starts, and what is kept of it."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ...kernels import full_precision
from .._priors import CONSTANT, CURVED, NULL
from ._dispersion import (
    moves_of,
)
from ._effects import Effects
from ._model import FREE, AdditiveData, Coefficients, Response
from ._pooling import Shared
from ._rows import Dispersion, Rows, Sites
from ._tuning import Tuning, sites_at


class Own(NamedTuple):
    """What belongs to one response, or to k along a leading axis."""

    effects: Effects
    predictor: Array  # (n,) what they add up to
    levels: Array  # (places,)
    deviates: Array  # (n,)
    tails: Array  # (n,) see `Rows`, or () if no response is Student's
    zero_inflation: Array
    level_sd: Array
    tuning: Tuning
    acceptance: Array  # the chance with which the last proposal of effects was taken


class Chain(NamedTuple):
    own: Own
    precision: Array  # (k, k) Σ⁻¹. A gamma response has only its diagonal entry.
    shared: Shared
    sweeps: Array


@full_precision
def start(data: AdditiveData, number: Array | int) -> Chain:
    """Even chains start from the empty model, and odd ones from the full one with less noise."""
    (count, _), (_, terms, size) = data.responses.y.shape, data.columns.curves.shape
    dtype, is_odd = data.roots.dtype, jnp.asarray(number) % 2 == 1
    sd, scalar = jnp.where(is_odd, 0.5, 0.9).astype(dtype), jnp.zeros((), dtype)
    state = jnp.where(data.answers[:, 0] == FREE, jnp.where(is_odd, CONSTANT, NULL), CURVED)
    bends = terms, size + data.columns.surface.shape[1]
    shapes = data.columns.field.shape[1:], data.columns.linear.shape[1:], bends
    coefficients = Coefficients(*(jnp.zeros(shape, dtype) for shape in shapes))
    effects = Effects(coefficients, state.astype(jnp.int32), jnp.int32(0))

    def one(response: Response) -> Own:
        z, zeros = _first_latent(response), jnp.zeros_like(response.y)
        tails = 1 + (scalar if response.heavy is None else zeros)
        dispersion = Dispersion(zeros, sd, scalar + 0.1, sd / 2)
        rows = Rows(response, Sites(zeros, zeros), tails, data.place, data.visits)
        rows = rows._replace(sites=sites_at(z, rows, dispersion))
        steps = jnp.full(len(moves_of(data)), np.log(2 / len(z) ** 0.5), dtype)
        tuning = Tuning(
            zeros, zeros, rows.sites, tails, jnp.log(jnp.stack([sd, sd / 2])), scalar - 1, steps
        )
        levels = jnp.zeros(len(data.visits), dtype)
        return Own(effects, zeros, levels, z, tails, *dispersion[2:], tuning, scalar + 1)

    middle = jnp.full((count, terms), data.surface_spectra.variances.shape[0] // 2, jnp.int32)
    trend = jnp.full(count, data.trend_spectra.variances.shape[0] // 2, jnp.int32)
    shared = Shared(jnp.full(3, 0.5, dtype), jnp.ones(terms, dtype), middle, middle, trend)
    own = jax.vmap(one)(data.responses)
    return Chain(own, jnp.eye(count, dtype=dtype) / sd**2, shared, jnp.int32(0))


def _first_latent(one: Response) -> Array:
    """(n,) what each row alone says of z, with half an event added."""
    z = jnp.where(one.normal, one.y, 0)
    if one.poisson is not None:
        z = jnp.where(one.poisson, jnp.log((one.y + 0.5) / (one.size + 0.5)) / one.spread, z)
    if one.logit is not None:
        chance = jax.nn.sigmoid(one.centre)
        odds = jnp.log((one.y + chance) / (one.size - one.y + 1 - chance))
        z = jnp.where(one.logit, (odds - one.centre) / one.spread, z)
    return jnp.where(one.seen & one.noisy, z, 0)


def keep(chain: Chain, data: AdditiveData) -> dict[str, Array]:
    """What is stored of a draw, with the responses along the first axis."""
    own, one, precision = chain.own, data.responses, chain.precision
    link = own.predictor + jnp.where(one.normal[:, None], 0, own.deviates)
    kept = {
        "state": own.effects.state.astype(jnp.int8),
        "field_shape": data.shapes[own.effects.shape],
        "residual_precision": precision,
        "acceptance": own.acceptance,
        **own.effects.coefficients._asdict(),
    }
    if one.censored is not None:
        kept["zero_inflation"] = own.zero_inflation * one.censored
    if data.place is not None:
        kept |= {"levels": own.levels.astype(jnp.float32), "level_variance": own.level_sd**2}
        link += own.levels[:, data.place]
    return kept | {"link": link.astype(jnp.float32)}
