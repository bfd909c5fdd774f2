"""A correlated random walk that switches between regimes, with an exact Gibbs sampler of them.

`models.switching`, which `smooth` uses, fits such a model whole and needs no sampling.

The velocity is the regime's speed times an Ornstein-Uhlenbeck process of unit variance, whose time
scale is the regime's too. So an animal takes off and stops at once. The regime is drawn afresh at
a rate of its own, with odds that follow the time of day, and is constant from one row to the next.
Errors are a mixture of normals that stands for Student's t.

Arrays hold L series side by side: blocks of a track, several tracks, or Markov chains on one.
Positions are relative to the straight lines between fixes, so float32 keeps its digits.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array

from ..kernels import kalman, switching
from ..kernels.switching import Labels
from ..models.switching import error_classes
from . import _regime_matrices as matrices
from ._regime_matrices import Parameters, Steps

__all__ = [
    "Labels",
    "Parameters",
    "Prior",
    "Steps",
    "Switching",
    "draw",
    "log_density",
    "log_likelihood",
    "moments",
    "sample_labels",
]

Outcome = TypeVar("Outcome")

_REACH = 3.0  # no fix is screened out here, so the widest class of error reaches for the far tail
_WIDE = 1e6  # the variance of a series' first position, in its own errors' and steps' terms


@dataclass(frozen=True)
class Switching:
    """The form of the model, which is static.

    Attributes:
        coupled: Whether errors are not round, or the plane is distorted. If not, the two axes
            share their covariances, which is several times faster.
        shared: Whether GPS fixes close in time share part of their error.
        tails: Degrees of freedom of Student's t errors, or None for Gaussian ones.
    """

    coupled: bool = False
    shared: bool = False
    tails: float | None = 4.0


class Prior(NamedTuple):
    """A normal distribution on `Parameters.flat()`: `mean` (d,) and `precision` (d, d).

    It falls away steeply for a log persistence below `least_persistence`. Fixes cannot tell a fast
    velocity that is soon forgotten from a slower one that lasts longer, and would leave the speed
    free to grow without bound.
    """

    mean: Array
    precision: Array
    least_persistence: float = -2.5

    def log_density(self, theta: Array) -> Array:
        """Up to a constant, which makes it zero at the mean."""
        offset = theta - self.mean
        normal = -jnp.sum(offset[:, None] * self.precision * offset[None]) / 2
        short = jnp.maximum(self.least_persistence - Parameters.of(theta).persistence, 0)
        return normal - 10 * jnp.sum(short**2)


def _series_last(parameters: Parameters, steps: Steps) -> tuple[Parameters, Steps]:
    """Parameters become (..., L or 1), and steps (N, ..., 1, L or 1)."""
    if parameters.speed.ndim == 1:
        parameters = jax.tree.map(lambda a: a[None], parameters)
    return (
        jax.tree.map(lambda a: jnp.moveaxis(a, 0, -1), parameters),
        jax.tree.map(lambda a: jnp.moveaxis(a, 0, -1)[..., None, :], steps),
    )


def _system(
    parameters: Parameters, steps: Steps, model: Switching
) -> tuple[switching.Model, Array]:
    parameters, steps = _series_last(parameters, steps)
    form = {"coupled": model.coupled, "shared": model.shared}
    wide = _WIDE * (1 + steps.error[:1, 0, 0] + steps.error[:1, 1, 1])
    F, Q, c = matrices.movement(parameters, steps, None, wide, **form)
    shares, scales = (jnp.asarray(a, F.dtype) for a in error_classes(model.tails, _REACH))
    H, R, y = matrices.observation(parameters, steps, scales[None, :, None], **form)
    stay, enter = matrices.changes(parameters, steps)
    c, H, y = (jnp.broadcast_to(a[..., 0, :], (*a.shape[:3], F.shape[-1])) for a in (c, H, y))
    return switching.Model(F, Q, c, H, R, stay, enter, shares), y


def log_likelihood(parameters: Parameters, steps: Steps, *, model: Switching) -> Array:
    """(L,) of each series' fixes, by a collapsing filter, with a wide prior on its first position.

    `steps` has leading axes (L, N). `parameters` may have a leading axis of L, here and below.
    """
    return switching.filter(*_system(parameters, steps, model)).log_likelihood


def log_density(parameters: Parameters, steps: Steps, prior: Prior, *, model: Switching) -> Array:
    """The log posterior of parameters that all the series share, up to a constant."""
    total = jnp.sum(log_likelihood(parameters, steps, model=model))
    return total + prior.log_density(parameters.flat())


def sample_labels(
    key: Array, parameters: Parameters, steps: Steps, *, model: Switching, sweeps: int
) -> Labels:
    """Each row's regime and class of error after each sweep of a Gibbs sampler, (sweeps, L, N)."""
    regimes, classes = switching.sample(key, *_system(parameters, steps, model), sweeps)
    return Labels(regimes.swapaxes(1, 2), classes.swapaxes(1, 2))


def _given_labels(
    function: Callable[[Array, kalman.Model, Array], Outcome],
    parameters: Parameters,
    steps: Steps,
    labels: Labels,
    model: Switching,
) -> Outcome:
    """`function(number, kalman_model, y)` for each series and each column of its state."""
    parameters, steps = _series_last(parameters, steps)
    form = {"coupled": model.coupled, "shared": model.shared}
    regime, kind = (a.T.astype(jnp.int32) for a in labels)
    F, Q, c = matrices.movement(parameters, steps, regime, 0.0, **form)
    scale = jnp.asarray(error_classes(model.tails, _REACH)[1], F.dtype)[kind][:, None]
    H, R, y = matrices.observation(parameters, steps, scale, **form)
    unknown = jnp.eye(F.shape[1], H.shape[1], dtype=F.dtype)

    def one(series: Array) -> Outcome:
        def own(a: Array) -> Array:
            return a[..., 0, jnp.minimum(series, a.shape[-1] - 1)]

        def column(index: Array, offset: Array) -> Outcome:
            start = jnp.zeros_like(offset[0])
            fields = start, own(Q)[0], own(F)[1:], own(Q)[1:], own(H), own(R)
            linear = kalman.Model(*fields, c=offset[1:], diffuse=unknown)
            return function(2 * series + index, linear, own(y)[:, :, 0])

        return jax.vmap(column, (0, 2))(jnp.arange(c.shape[2]), own(c))

    return jax.vmap(one)(jnp.arange(regime.shape[1]))


def _path_of(states: Array, model: Switching) -> Array:
    """From (L, columns, N, n) to (L, N, 4): x, y and their velocities."""
    if model.coupled:
        return states[:, 0, :, :4]
    return jnp.stack([states[:, axis, :, i] for i in range(2) for axis in range(2)], axis=-1)


def _velocity_scales(parameters: Parameters, labels: Labels) -> Array:
    """(L, N, 4) from the state's entries to the path's."""
    speeds = jnp.exp(jnp.atleast_2d(parameters.speed))
    speed = jnp.take_along_axis(speeds, labels.regimes.astype(jnp.int32), axis=1)
    return jnp.stack([jnp.ones_like(speed), jnp.ones_like(speed), speed, speed], axis=-1)


@partial(jax.jit, static_argnames="model")
def moments(
    parameters: Parameters, steps: Steps, labels: Labels, *, model: Switching
) -> tuple[Array, Array]:
    """The exact mean (L, N, 4) and covariance (L, N, 4, 4) of the path, given labels (L, N).

    The last two entries are the velocity. `steps` may be of one series, (1, N), for all L. The
    posterior of the path is the mixture of these over the draws of `sample_labels`.
    """

    def smooth(_: Array, linear: kalman.Model, y: Array) -> tuple[Array, Array]:
        posterior = kalman.smooth(linear, y)
        return posterior.mean, posterior.cov

    mean, cov = _given_labels(smooth, parameters, steps, labels, model)
    if model.coupled:
        cov = cov[:, 0, :, :4, :4]
    else:
        cov = jnp.kron(cov[:, 0, :, :2, :2], jnp.eye(2, dtype=cov.dtype)[None, None])
    scales = _velocity_scales(parameters, labels)
    return _path_of(mean, model) * scales, cov * scales[..., None] * scales[..., None, :]


@partial(jax.jit, static_argnames="model")
def draw(
    key: Array, parameters: Parameters, steps: Steps, labels: Labels, *, model: Switching
) -> Array:
    """One whole path for each series, (L, N, 4), with arguments as for `moments`."""

    def sample(index: Array, linear: kalman.Model, y: Array) -> Array:
        return kalman.sample(jax.random.fold_in(key, index), linear, y)

    states = _given_labels(sample, parameters, steps, labels, model)
    return _path_of(states, model) * _velocity_scales(parameters, labels)
