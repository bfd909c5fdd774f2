"""A function replaced by a linear one near a Gaussian state, and a whole model likewise."""

import math
from collections.abc import Callable
from typing import Any, Literal, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from .. import _small as small
from .. import kalman
from ..kalman import Gaussian
from ._model import Model, as_matrix


class Unscented(NamedTuple):
    """Sigma points at the mean, and α√(n + κ) sds to each side of it along n axes.

    The mean's weight in a covariance is raised by 1 - α² + β (Wan and van der Merwe 2000). The
    defaults make no weight negative, and are exact for the square of one Gaussian variable.
    """

    alpha: float = 1.0
    beta: float = 2.0
    kappa: float = 0.0


Rule = Literal["extended", "unscented", "cubature"] | Unscented
_NAMED = {"extended": None, "unscented": Unscented(), "cubature": Unscented(beta=0.0)}


class Linear(NamedTuple):
    """g(x) ≈ slope·x + offset + N(0, noise). Derivatives leave no noise."""

    slope: Array
    offset: Array
    noise: Array | None

    def added_to(self, cov: Array) -> Array:
        return cov if self.noise is None else cov + self.noise


class Points(NamedTuple):
    """Where to linearise `f`, (T-1, ...), and `h`, (T, ...). Derivatives need no covariances."""

    f: Gaussian
    h: Gaussian


def sigma_points(rule: Rule) -> Unscented | None:
    if isinstance(rule, Unscented):
        return rule
    if rule not in _NAMED:
        raise ValueError(f"rule must be an Unscented or one of {tuple(_NAMED)}, not {rule!r}")
    return _NAMED[rule]


def needed(rule: Unscented | None, mean: Array, cov: Array | None) -> Gaussian:
    """What the rule needs of a state."""
    return Gaussian(mean, None if rule is None else cov)  # type: ignore[arg-type]


@small.full_precision
def linear(rule: Unscented | None, g: Callable[..., Array], at: Gaussian, row: Any) -> Linear:
    def function(x: Array) -> Array:
        return g(x, row)

    def along(directions: Array) -> tuple[Array, Array]:
        tangent = jax.vmap(lambda v: jax.jvp(function, (at.mean,), (v,)), 1, (None, 1))
        return tangent(directions)

    n = len(at.mean)
    if rule is None:
        value, slope = along(jnp.eye(n, dtype=at.mean.dtype))
        return Linear(slope, value - small.matvec(slope, at.mean), None)

    square = rule.alpha**2 * (n + rule.kappa)
    if square <= 0:
        raise ValueError(f"sigma points need alpha ≠ 0 and kappa > -{n}, not {rule}")
    axes, variances, whiten = small.eliminate(small.symmetric(at.cov))
    reach = math.sqrt(square) * small.root(variances)
    steps = axes * reach[None, :]
    value, derivative = along(axes)
    up, down = (jax.vmap(function, 1, 1)(at.mean[:, None] + s * steps) for s in (1, -1))
    # Where the points all but coincide, as after a noise-free observation, a difference is noise.
    apart = (reach > small.roundoff(reach) ** 0.5 * jnp.abs(at.mean))[None, :]
    difference = (up - down) * small.reciprocal(2 * reach)[None, :]
    slope = small.matmul(jnp.where(apart, difference, derivative), whiten)
    bends = jnp.where(apart, (up + down) / 2 - value[:, None], 0)
    shift = jnp.sum(bends, axis=1) / square
    bends -= shift[:, None]
    central = 2 - n / square - rule.alpha**2 + rule.beta
    noise = small.matmul(bends, bends.T) / square + central * small.outer(shift, shift)
    return Linear(slope, value + shift - small.matvec(slope, at.mean), noise)


def observation(rule: Unscented | None, model: Model, at: Gaussian, row: Any) -> Linear:
    """`h` need not be finite in a coordinate that is missing."""
    slope, offset, noise = linear(rule, model.h, at, row)
    seen = ~jnp.isnan(row[0])
    return Linear(
        jnp.where(seen[:, None], slope, 0),
        jnp.where(seen, offset, 0),
        None if noise is None else jnp.where(small.outer(seen, seen), noise, 0),
    )


def linear_model(rule: Unscented | None, model: Model, points: Points) -> kalman.Model:
    """For a checked model. All times are linearised at once."""
    move = jax.vmap(lambda *a: linear(rule, model.f, *a))(points.f, model.f_inputs)
    view = jax.vmap(lambda *a: observation(rule, model, *a))(points.h, model.h_inputs)
    Q, R = model.Q, model.R
    if move.noise is not None and view.noise is not None:
        if isinstance(R, kalman.Diagonal):
            R = jax.vmap(as_matrix)(kalman.Diagonal(jnp.atleast_2d(R.variances)))
        Q, R = (a + jnp.broadcast_to(b, a.shape) for a, b in ((move.noise, Q), (view.noise, R)))
    return kalman.Model(model.m0, model.P0, move.slope, Q, view.slope, R, move.offset, view.offset)
