"""A particle filter and smoother, for any model that can be simulated.

Each function takes a `Model`, or a `nonlinear.Model`. A row of `y` that is all NaN is missing.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import chex
import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import logsumexp
from jax.typing import ArrayLike

from .. import _small as small
from .._functions import holds_functions
from . import _model

__all__ = ["Filtered", "Model", "Smoothed", "filter", "smooth"]


@holds_functions
class Model(NamedTuple):
    """Functions of one state, (n,). With inputs, they take that time's row as a last argument.

    Attributes:
        start: `start(key)` draws the state at the first observation.
        move: `move(key, x)` draws the next state.
        log_density: `log_density(y, x)` is that of one row of `y`.
        move_log_density: `move_log_density(following, x)`, up to a constant. Without it, `smooth`
            can only trace each particle's ancestors, who are few at early times.
        move_inputs, inputs: Arrays with a leading axis of T-1 for the moves, and of T for `y`.
    """

    start: Callable[..., Array]
    move: Callable[..., Array]
    log_density: Callable[..., Array]
    move_log_density: Callable[..., Array] | None = None
    move_inputs: Any = None
    inputs: Any = None


class Filtered(NamedTuple):
    """What the particles say of each state, given the observations so far.

    Attributes:
        mean, cov: (T, n) and (T, n, n).
        log_likelihood: The logarithm of an unbiased estimate of p(y).
        effective: (T,) how many equal particles the weighted ones are worth. Near one, the estimates
            rest on a single particle.
    """

    mean: Array
    cov: Array
    log_likelihood: Array
    effective: Array


class Smoothed(NamedTuple):
    """As `Filtered`, given all the observations, with the (particles, T, n) `paths` themselves."""

    mean: Array
    cov: Array
    log_likelihood: Array
    effective: Array
    paths: Array


class _Cloud(NamedTuple):
    states: Array  # (N, n)
    log_weights: Array  # (N,) whose exponentials sum to one
    ancestors: Array  # (N,) in the cloud before


def _call(function: Callable[..., Array], row: Any, *arguments: Array) -> Array:
    return function(*arguments, *([] if row is None else [row]))


def _gaussian_log_density(error: Array, cov: Array, size: Array) -> Array:
    """Of a covariance that may be singular. Off its range, by more than `size` rounds to, it is -inf."""
    _, variances, whiten = small.eliminate(cov, amplified=True)
    white = small.matvec(whiten, error)
    off = (variances <= 0) & (
        jnp.abs(white) > small.roundoff(cov) * small.matvec(jnp.abs(whiten), size)
    )
    constants = jnp.log(jnp.where(variances > 0, 2 * jnp.pi * variances, 1))
    total = -jnp.sum(white * white * small.reciprocal(variances) + constants) / 2
    return jnp.where(jnp.any(off), -jnp.inf, total)


def _from_gaussian(model: _model.Model, y: Array) -> Model:
    model, y, _ = _model.checked(model, y)
    constants, rows = _model.per_row(model)

    def draw(key: Array, mean: Array, cov: Array) -> Array:
        normals = jax.random.normal(key, mean.shape, mean.dtype)
        return mean + small.matvec(small.square_root(cov), normals)

    def move(key: Array, x: Array, row: dict) -> Array:
        return draw(key, model.f(x, row["f_inputs"]), (constants | row)["Q"])

    def move_log_density(following: Array, x: Array, row: dict) -> Array:
        error = following - model.f(x, row["f_inputs"])
        return _gaussian_log_density(error, (constants | row)["Q"], jnp.abs(following))

    def log_density(_: Array, x: Array, row: dict) -> Array:
        y = row["h_inputs"][0]
        seen = ~jnp.isnan(y)
        R = jnp.where(small.outer(seen, seen), _model.as_matrix((constants | row)["R"]), 0)
        error = jnp.where(seen, y - model.h(x, row["h_inputs"]), 0)
        return _gaussian_log_density(error, R, jnp.where(seen, jnp.abs(y), 0))

    moves, views = (
        {name: rows[name] for name in names if name in rows}
        for names in (("Q", "f_inputs"), ("R", "h_inputs"))
    )
    start = partial(draw, mean=model.m0, cov=model.P0)
    return Model(start, move, log_density, move_log_density, moves, views)


def _prepared(model: Model | _model.Model, y: ArrayLike, particles: int) -> tuple[Model, Array]:
    y = jnp.asarray(y)
    chex.assert_rank(y, 2, custom_message="y must be (T, p)")
    if particles < 1:
        raise ValueError(f"particles must be at least 1, not {particles}")
    if isinstance(model, _model.Model):
        return _from_gaussian(model, y), y
    for name, rows in (("move_inputs", len(y) - 1), ("inputs", len(y))):
        for leaf in jax.tree.leaves(getattr(model, name)):
            if jnp.shape(leaf)[:1] != (rows,):
                raise ValueError(f"{name} needs {rows} rows for T={len(y)}, not {jnp.shape(leaf)}")
    return model, y


def _systematic(key: Array, log_weights: Array) -> Array:
    """(N,) in order: the particles under N evenly spaced marks, found with no search."""
    count, reached = len(log_weights), jnp.cumsum(jnp.exp(log_weights))
    passed = jnp.ceil(count * reached / reached[-1] - jax.random.uniform(key, (), reached.dtype))
    ends = jnp.zeros(count, jnp.int32).at[passed[:-1].astype(jnp.int32)].add(1, mode="drop")
    return jnp.cumsum(ends, dtype=jnp.int32)


def _effective(log_weights: Array) -> Array:
    return 1 / jnp.sum(jnp.exp(2 * log_weights))


def _moments(states: Array, weights: Array) -> tuple[Array, Array]:
    mean = weights @ states
    apart = states - mean[None, :]
    return mean, (apart.T * weights[None, :]) @ apart


def _forward(
    key: Array, model: Model, y: Array, count: int, *, keep: bool
) -> tuple[Filtered, _Cloud | None]:
    """The bootstrap filter, which resamples whenever under half of the particles are effective."""
    own = jnp.arange(count, dtype=jnp.int32)

    def weigh(cloud: _Cloud, y: Array, row: Any) -> tuple[_Cloud, tuple]:
        missing = jnp.all(jnp.isnan(y))
        density = partial(_call, model.log_density, row, jnp.where(missing, 0, y))
        gained = jax.vmap(density)(cloud.states)
        chex.assert_shape(gained, (count,), custom_message="log_density must give one number")
        joint = cloud.log_weights + jnp.where(missing, 0, gained).astype(cloud.log_weights.dtype)
        term = logsumexp(joint)
        cloud = cloud._replace(log_weights=joint - term)
        moments = _moments(cloud.states, jnp.exp(cloud.log_weights))
        return cloud, (
            Filtered(*moments, term, _effective(cloud.log_weights)),
            cloud if keep else None,
        )

    def step(cloud: _Cloud, rows: tuple) -> tuple[_Cloud, tuple]:
        key, move_row, y, row = rows
        keys, fixed = jax.random.split(key, count + 1), jax.lax.stop_gradient(cloud.log_weights)
        thin = _effective(fixed) < count / 2
        ancestors = jnp.where(thin, _systematic(keys[-1], fixed), own)
        # The weights become equal but keep their derivatives (Ścibior and Wood 2021).
        equal = cloud.log_weights[ancestors] - fixed[ancestors] + even
        states = jax.vmap(partial(_call, model.move, move_row))(keys[:-1], cloud.states[ancestors])
        return weigh(_Cloud(states, jnp.where(thin, equal, cloud.log_weights), ancestors), y, row)

    keys = jax.random.split(key, len(y))
    states = jax.vmap(model.start)(jax.random.split(keys[0], count))
    chex.assert_rank(states, 2, custom_message="start must give one state, of shape (n,)")
    even = -jnp.log(jnp.full(count, count, jnp.result_type(states, float)))
    views = y, jax.tree.map(jnp.asarray, model.inputs)
    cloud, first = weigh(_Cloud(states, even, own), *jax.tree.map(lambda a: a[0], views))
    later = jax.tree.map(lambda a: a[1:], views)
    _, rest = jax.lax.scan(step, cloud, (keys[1:], model.move_inputs, *later))
    found, clouds = jax.tree.map(lambda a, b: jnp.concatenate([a[None], b]), first, rest)
    # After an observation that no particle could give, the weights are NaN.
    impossible = jnp.any(found.log_likelihood == -jnp.inf)
    total = jnp.where(impossible, -jnp.inf, jnp.sum(found.log_likelihood))
    return found._replace(log_likelihood=total), clouds


@partial(jax.jit, static_argnames="particles")
@small.full_precision
def filter(
    key: Array, model: Model | _model.Model, y: ArrayLike, *, particles: int = 1000
) -> Filtered:
    """The state at each time given the observations up to it, and the likelihood.

    The gradient of `log_likelihood` is a consistent estimate of the score.
    """
    return _forward(key, *_prepared(model, y, particles), particles, keep=False)[0]


@partial(jax.jit, static_argnames="particles")
@small.full_precision
def smooth(
    key: Array, model: Model | _model.Model, y: ArrayLike, *, particles: int = 1000
) -> Smoothed:
    """Whole paths given all the observations, at a cost linear in the number of particles.

    Each path runs backwards. At each time it may swap its ancestor for another particle, by one
    Metropolis step (Bunch and Godsill 2013), which keeps the early states from all being the same.
    """
    model, y = _prepared(model, y, particles)
    forward_key, last_key, back_key = jax.random.split(key, 3)
    found, clouds = _forward(forward_key, model, y, particles, keep=True)
    assert clouds is not None

    def back(later: tuple[Array, Array], rows: tuple) -> tuple[tuple[Array, Array], Array]:
        (following, chosen), (key, cloud, row) = later, rows
        if model.move_log_density is not None:
            keys, weights = jax.random.split(key), jnp.exp(cloud.log_weights)
            other = jax.random.choice(keys[0], particles, (particles,), p=weights).astype(jnp.int32)
            density = jax.vmap(partial(_call, model.move_log_density, row))
            odds = density(following, cloud.states[other]) - density(
                following, cloud.states[chosen]
            )
            accepted = jnp.log(jax.random.uniform(keys[1], odds.shape, odds.dtype)) < odds
            chosen = jnp.where(accepted, other, chosen)
        return (cloud.states[chosen], cloud.ancestors[chosen]), cloud.states[chosen]

    chosen = _systematic(last_key, clouds.log_weights[-1])
    last = clouds.states[-1][chosen], clouds.ancestors[-1][chosen]
    earlier = jax.tree.map(lambda a: a[:-1], clouds)
    rows = jax.random.split(back_key, len(y) - 1), earlier, model.move_inputs
    paths = jnp.concatenate([jax.lax.scan(back, last, rows, reverse=True)[1], last[0][None]])
    even = jnp.full(particles, 1 / particles, found.mean.dtype)
    moments = jax.vmap(_moments, (0, None))(paths, even)
    return Smoothed(*moments, found.log_likelihood, found.effective, paths.swapaxes(0, 1))
