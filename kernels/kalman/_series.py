"""A model and its data, as the passes read them: one row at a time.

Inside the engine a mean is an (n, k) matrix. Its first columns are the means themselves, one for
each set of data that shares the model. The others are derivatives with respect to something held
fixed, such as a diffuse start or the state at the start of a block: they pass through the same
gains, but see no data and no offsets.
"""

from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array

from .. import _small as small
from ._model import Diagonal, Gaussian, Model

_Arrays = TypeVar("_Arrays")


class Series(NamedTuple):
    """The fields of `Model` that describe the steps. `y` is (T, p, sets)."""

    y: Array
    H: Array
    R: Array
    d: Array | None
    F: Array
    Q: Array
    c: Array | None


class Transition(NamedTuple):
    F: Array
    Q: Array
    offset: Array  # (n, at most k), for the first columns of the mean


class Observation(NamedTuple):
    """A missing coordinate has zeros in every field."""

    data: Array  # (p, at most k), less any offset
    H: Array
    R: Array
    seen: Array  # (p,) bool
    sets: int = 1  # how many of the columns are real data


class Evidence(NamedTuple):
    """What observations add to the likelihood. It sums over time."""

    gram: Array  # (k, k) products of the standardised innovations' columns
    normaliser: Array  # log of the Gaussian densities' constants
    conflicts: Array  # how many noise-free observations differ from a value already known


class Innovation(NamedTuple):
    """One time's innovations, made independent. Those with a variance of zero add nothing."""

    error: Array  # (p, k)
    variances: Array  # (p,)
    seen: Array  # (p,) bool
    conflicts: Array  # (p,) bool

    @property
    def constants(self) -> Array:
        """(p,) the squared reciprocals of the Gaussian densities' constants."""
        return jnp.where(self.seen & (self.variances != 0), 2 * jnp.pi * self.variances, 1)

    @property
    def evidence(self) -> Evidence:
        return Evidence(
            gram=small.weighted_square(self.error.T, small.reciprocal(self.variances)),
            normaliser=-jnp.sum(jnp.log(self.constants)) / 2,
            conflicts=jnp.sum(jnp.where(self.conflicts, jnp.ones_like(self.variances), 0)),
        )


class Gains(NamedTuple):
    """How an observation changed the state. S is the covariance of its innovation v."""

    gain: Array  # (n, p)
    precision: Array  # (p, p) S⁻
    weighted: Array  # (p, k) S⁻v


_RANKS = {"y": 2, "H": 2, "R": 2, "d": 1, "F": 2, "Q": 2, "c": 1}
TRANSITIONS = ("F", "Q", "c")


def from_model(model: Model, y: Array) -> tuple[Gaussian, Series]:
    """The start and the steps of a checked model whose R is a matrix. `y` is (T, p, sets)."""
    assert not isinstance(model.R, Diagonal)
    mean, cov = jnp.tile(model.m0[:, None], (1, y.shape[2])), small.symmetric(model.P0)
    if model.diffuse is not None:
        # A flat prior plus a Gaussian is still flat, and the added variance lets a noise-free
        # observation of a diffuse state have a proper innovation.
        mean = jnp.concatenate([mean, model.diffuse], axis=1)
        cov = cov + small.matmul(model.diffuse, model.diffuse.T)
    return Gaussian(mean, cov), Series(y, model.H, model.R, model.d, model.F, model.Q, model.c)


def varies(series: Series, name: str) -> bool:
    value = getattr(series, name)
    return value is not None and value.ndim > _RANKS[name]


def take(arrays: _Arrays, t: Array) -> _Arrays:
    """Row t of each array. An index out of range gives the nearest row."""

    def one(a: Array) -> Array:
        if not len(a):
            return jnp.zeros(a.shape[1:], a.dtype)
        return jax.lax.dynamic_index_in_dim(a, t, keepdims=False, allow_negative_indices=False)

    return jax.tree.map(one, arrays)


def row(series: Series, t: Array) -> Series:
    """The observation at time t, and the transition that leads to it."""
    fields = {
        name: take(value, t - 1 if name in TRANSITIONS else t)
        for name, value in series._asdict().items()
        if varies(series, name)
    }
    return series._replace(**fields)


def transition(one: Series, opening: Array | bool = False) -> Transition:
    """A row's transition. Nothing moves before the opening row."""
    n, sets, dtype = len(one.F), one.y.shape[1], one.y.dtype
    c = jnp.zeros(n, dtype) if one.c is None else jnp.where(opening, 0, one.c)
    return Transition(
        F=jnp.where(opening, jnp.eye(n, dtype=dtype), one.F),
        Q=jnp.where(opening, 0, small.symmetric(one.Q)),
        offset=jnp.broadcast_to(c[:, None], (n, sets)),
    )


def observation(one: Series) -> Observation:
    return masked(one.y, one.H, one.R, one.d)


def masked(y: Array, H: Array, R: Array, d: Array | None) -> Observation:
    seen = ~jnp.isnan(y[:, 0])
    data = y if d is None else y - d[:, None]
    return Observation(
        data=jnp.where(seen[:, None], data, 0),
        H=jnp.where(seen[:, None], H, 0),
        R=jnp.where(seen[:, None] & seen[None, :], small.symmetric(R), 0),
        seen=seen,
        sets=y.shape[1],
    )


def nothing_seen(mean: Array) -> Observation:
    zero = jnp.zeros((1, 1), mean.dtype)
    return Observation(zero, jnp.zeros((1, len(mean)), mean.dtype), zero, jnp.zeros(1, bool))


def shaped(series: Series, *shape: int) -> Array:
    """A stand-in for a result of this shape."""
    return jax.ShapeDtypeStruct(shape, series.y.dtype)  # type: ignore[return-value]


def no_evidence(mean: Array) -> Evidence:
    k, zero = mean.shape[1], jnp.zeros((), mean.dtype)
    return Evidence(jnp.zeros((k, k), mean.dtype), zero, zero)


def contradicted(observed: Observation, mean: Array, innovation: Array, floor: Array) -> Array:
    """(p,) whether each innovation, if its variance is under `floor`, is more than rounding."""
    sets, tiny = observed.sets, small.roundoff(mean)
    size = small.matmul(jnp.abs(observed.H), jnp.abs(mean[:, :sets])) + tiny
    error = innovation[:, :sets]
    return jnp.any(error * error > tiny * size * size + 100 * floor[:, None], axis=1)
