"""The filter, the smoother and the likelihood."""

from functools import partial

import chex
import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from .. import kalman
from ..kalman import Gaussian, Method
from . import _fixed_point, _forward, _rules
from ._model import Model, Posterior, checked
from ._rules import Points, Rule, Unscented

_OPTIONS = ("rule", "iterations", "method")


def _prepared(
    model: Model, y: ArrayLike, rule: Rule, iterations: int
) -> tuple[Unscented | None, Model, Array, bool]:
    if iterations < 0:
        raise ValueError(f"iterations must be at least 0, not {iterations}")
    return _rules.sigma_points(rule), *checked(model, y)


def _default_tolerance(y: Array) -> float:
    return float(jnp.finfo(y.dtype).eps) ** (1 / 3)


def _at(states: Gaussian) -> Points:
    return Points(jax.tree.map(lambda a: a[:-1], states), states)


def _result(found: kalman.Posterior, settled: ArrayLike, turns: ArrayLike) -> Posterior:
    finite = jnp.isfinite(found.log_likelihood) & jnp.all(jnp.isfinite(found.mean))
    return Posterior(*found, finite & settled, jnp.asarray(turns, jnp.int32))


@partial(jax.jit, static_argnames=_OPTIONS)
def filter(
    model: Model,
    y: ArrayLike,
    *,
    rule: Rule = "extended",
    iterations: int = 0,
    method: Method = "auto",
) -> Posterior:
    """The state at each time, given the observations up to it.

    This is the extended or the unscented Kalman filter. With `iterations`, each update is repeated
    that many times, with `h` linearised at its last result, and always step by step.
    """
    points_of, model, y, is_small = _prepared(model, y, rule, iterations)
    points = _forward.points(points_of, model, iterations, method, is_small=is_small)
    found = kalman.filter(_rules.linear_model(points_of, model, points), y, method=method)
    negligible, _ = _fixed_point.negligible(found.mean, found.cov, _default_tolerance(y))
    settled = not iterations or jnp.all(jnp.abs(found.mean - points.h.mean) <= negligible)
    return _result(found, settled, iterations)


@partial(jax.jit, static_argnames=_OPTIONS)
def log_likelihood(
    model: Model,
    y: ArrayLike,
    *,
    rule: Rule = "extended",
    iterations: int = 0,
    method: Method = "auto",
) -> Array:
    """That of `filter`, alone. Its gradient costs far less than that of an iterated `smooth`."""
    points_of, model, y, is_small = _prepared(model, y, rule, iterations)
    points = _forward.points(points_of, model, iterations, method, is_small=is_small)
    return kalman.log_likelihood(_rules.linear_model(points_of, model, points), y, method=method)


@partial(jax.jit, static_argnames=(*_OPTIONS, "tolerance"))
def smooth(
    model: Model,
    y: ArrayLike,
    *,
    rule: Rule = "extended",
    iterations: int = 100,
    tolerance: float | None = None,
    start: Gaussian | Posterior | None = None,
    method: Method = "auto",
) -> Posterior:
    """The state at each time, given all the observations.

    The model is linearised anew at each smoothed path, until that stands. By the extended rule this
    is Gauss-Newton's method, and the mean is the most probable path (Bell 1994). By sigma points it
    is posterior linearisation (García-Fernández, Svensson and Särkkä 2017).

    Args:
        iterations: At most. Zero gives the classical smoother, which linearises as `filter` does.
        tolerance: It has converged when no state moves by this share of its sd. The default is the
            cube root of the dtype's precision.
        start: A `mean` (T, n) and `cov` (T, n, n) at which to linearise first, in place of the
            filter's states. The extended rule needs no `cov`.
    """
    points_of, model, y, is_small = _prepared(model, y, rule, iterations)
    tolerance = _default_tolerance(y) if tolerance is None else tolerance

    def smoothed(points: Points) -> kalman.Posterior:
        return kalman.smooth(_rules.linear_model(points_of, model, points), y, method=method)

    if start is None:
        first = jax.lax.stop_gradient(model) if iterations else model
        points = _forward.points(points_of, first, 0, method, is_small=is_small)
    else:
        points = _at(_given(points_of, model, start))
    if not iterations:
        return _result(smoothed(points), True, 0)

    def improve(states: Gaussian) -> tuple[Gaussian, Gaussian]:
        mean, cov, _ = smoothed(_at(states))
        negligible = _fixed_point.negligible(*jax.lax.stop_gradient((mean, cov)), tolerance)
        return _rules.needed(points_of, mean, cov), _rules.needed(points_of, *negligible)

    guess = jax.tree.map(lambda a, b: jnp.concatenate([a, b[-1:]]), *points)
    states, settled, turns = _fixed_point.solve(improve, guess, iterations)
    return _result(smoothed(_at(states)), settled, turns)


@partial(jax.jit, static_argnames="rule")
def linearise(
    model: Model, y: ArrayLike, at: Gaussian | Posterior, *, rule: Rule = "extended"
) -> kalman.Model:
    """The linear model near the states `at`, for `kalman.sample`, `innovations` and the like."""
    points_of, model, y, _ = _prepared(model, y, rule, 0)
    return _rules.linear_model(points_of, model, _at(_given(points_of, model, at)))


def _given(rule: Unscented | None, model: Model, states: Gaussian | Posterior) -> Gaussian:
    steps, n = len(model.h_inputs[0]), len(model.m0)
    found = _rules.needed(rule, states.mean, states.cov)
    found = jax.tree.map(lambda a: jnp.asarray(a, model.m0.dtype), found)
    chex.assert_shape(found.mean, (steps, n), custom_message="the states' mean must be (T, n)")
    if rule is not None:
        if found.cov is None:
            raise ValueError("sigma points need the states' cov as well as their mean")
        chex.assert_shape(found.cov, (steps, n, n), custom_message="their cov must be (T, n, n)")
    return found
