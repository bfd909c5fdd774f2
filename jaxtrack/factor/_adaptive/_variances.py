"""Updates of variances, for sites and factors alike: those of K's components, and of each day."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import ndtr

from ... import inference
from . import _model
from ._model import DAY_ODDS, DAY_VARIANCES, OddDays, Variances

_STEPS, _REACH, _LONGEST_MOVE = 3, 0.45, 1.0  # the reach is a share of a full scoring step
_FAR, _LEARNING = 25, 0.2  # a squared distance in sds; the weight of the newest information


class Mixture(NamedTuple):
    """The covariance base + Σ θ_c components[c], and the mean and sd of each log θ's prior."""

    base: Array
    components: Array
    mean: Array
    sd: Array


class _Point(NamedTuple):
    """A value of log θ, its log-density and gradient, and the inverse of the covariance there."""

    place: Array
    density: Array
    score: Array
    precision: Array


def chances(size: int) -> tuple[int, int]:
    """The shape of the standard normals that an update of `size` variances uses."""
    return _STEPS + 1, size + 1


def update(
    normals: Array, state: Variances, scatter: Array, number: Array, mixture: Mixture, adapt: Array
) -> Variances:
    """Langevin steps on log θ, given the (T, T) `scatter` of a `number` of normal vectors.

    They are shaped by the Fisher information, averaged in the warm-up, and so suit any number of
    sites. From far off a step is refused, since the way back is so unlikely; the warm-up takes it.
    """
    (base, components, mean, sd), (start, information) = mixture, state
    unit, root = jnp.eye(len(scatter), dtype=start.dtype), _model.root(information)
    whiten = _model.whitened(root, jnp.eye(len(start), dtype=start.dtype))
    stride = (_REACH * (2 - _REACH)) ** 0.5

    def point(place: Array) -> _Point:
        lower = _model.root(base + jnp.tensordot(jnp.exp(place), components, 1))
        inverse = _model.whitened(lower, unit)
        precision, prior = inverse.T @ inverse, (place - mean) / sd
        fitted = precision @ scatter
        density = -number * jnp.log(jnp.diag(lower)).sum() - (jnp.trace(fitted) + prior @ prior) / 2
        slopes = jnp.tensordot(components, (fitted - number * unit) @ precision, 2)
        return _Point(place, density, jnp.exp(place) * slopes / 2 - prior / sd, precision)

    def aim(origin: _Point) -> Array:
        move = _REACH * (whiten @ origin.score) @ whiten
        return origin.place + move / jnp.maximum(jnp.abs(move).max() / _LONGEST_MOVE, 1)

    def step(here: _Point, chance: tuple[Array, Array]) -> tuple[_Point, None]:
        first, noise, coin = chance[0], chance[1][1:], chance[1][0]
        there = point(jnp.where(first, start, aim(here) + stride * noise @ whiten))
        back = (here.place - aim(there)) @ root / stride
        ratio = there.density - here.density + (noise @ noise - back @ back) / 2
        far = adapt & (jnp.sum((whiten @ here.score) ** 2) > _FAR) & (there.density > here.density)
        accepted = first | far | (jnp.log(ndtr(coin)) < ratio)
        return inference.either(accepted, there, here), None

    # The first step only evaluates the start, so that `point` is compiled once.
    firsts = jnp.arange(len(normals)) == 0
    end, _ = jax.lax.scan(step, _Point(start, start[0], start, unit), (firsts, normals))

    def tuned() -> Array:
        changes = jnp.exp(end.place)[:, None, None] * (components @ end.precision)
        fisher = number / 2 * jnp.einsum("cij,dji->cd", changes, changes) + jnp.diag(sd**-2)
        return information + _LEARNING * (fisher - information)

    return Variances(end.place, jax.lax.cond(adapt, tuned, lambda: information))


def odd_days(normals: Array, error: Array, seen: Array, heavy: Array) -> OddDays:
    """The tail, with the days' variances summed out, and then those, from (T, J) standard errors."""
    choices = jnp.asarray(DAY_VARIANCES, error.dtype)[None]
    odds = jnp.asarray(DAY_ODDS, error.dtype)
    misfit = jnp.sum(error**2, axis=1)[:, None] / choices + error.shape[1] * jnp.log(choices)
    likelihood = jax.nn.softmax(jnp.where(seen[:, None], -misfit / 2, 0), axis=1)
    evidence = jnp.log(likelihood @ odds.T).sum(axis=0)
    tail = jnp.where(heavy, inference.pick(normals[0], jax.nn.softmax(evidence)), 0)
    places = inference.pick(normals[1:], likelihood * odds[tail][None])
    return OddDays(tail, jnp.where(heavy, places, 0))
