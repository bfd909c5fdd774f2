"""Where a filter linearises: `h` at each prediction, and `f` at each filtered state.

A CPU finds those states step by step. An accelerator guesses them all, filters in parallel, and
repeats until the guesses stand. Each pass puts at least one more time right, and since a filter
forgets, a few passes usually put all right. If they do not, it too goes step by step.
"""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from .. import _loop, _native, kalman
from .. import _small as small
from .._meshes import in_any_member
from ..kalman import Gaussian, Method
from . import _fixed_point, _rules
from ._model import Model, as_matrix, per_row
from ._rules import Points, Unscented

_PARALLEL_FROM = 1024  # steps, below which the passes would launch no fewer kernels
_MOST_PASSES = 50


def points(
    rule: Unscented | None, model: Model, iterations: int, method: Method, *, is_small: bool
) -> Points:
    """For a checked model. With `iterations`, `h` is linearised that often at its own update."""
    size = max(len(model.m0), model.h_inputs[0].shape[1]) if is_small else None
    in_turn = partial(_in_turn, rule, iterations, size)
    if method == "plain":
        return _loop.plainly(in_turn)(model)
    if iterations or method == "sequential":
        return in_turn(model)

    def chosen(target: _native.Target, model: Model) -> Points:
        steps = len(model.h_inputs[0])
        pays = target.platform != "cpu" and steps >= _PARALLEL_FROM and steps > 8 * target.batch
        if not (method == "parallel" or pays):
            return in_turn(model)
        found, converged = _at_once(rule, model)
        return jax.lax.cond(in_any_member(~converged), lambda: in_turn(model), lambda: found)

    return _native.call(chosen, in_turn, model)


def _in_turn(rule: Unscented | None, iterations: int, size: int | None, model: Model) -> Points:
    def step(constants: dict, predicted: Gaussian, row: dict) -> tuple[Gaussian, Points]:
        now = Model(**constants, **row)

        def updated(at: Gaussian) -> Gaussian:
            view = _rules.observation(rule, now, at, now.h_inputs)
            R = view.added_to(as_matrix(now.R))
            return kalman.update(predicted, now.h_inputs[0], view.slope, R, view.offset)[0]

        at = predicted
        if iterations:
            at = jax.lax.fori_loop(0, iterations, lambda _, at: updated(at), at)
        state = updated(at)
        move = _rules.linear(rule, now.f, state, now.f_inputs)
        following = kalman.predict(state, move.slope, move.added_to(now.Q), move.offset)
        return following, Points(_rules.needed(rule, *state), _rules.needed(rule, *at))

    constants, rows = per_row(model)
    # The last step's prediction is unused, but a row of zeros could make its derivative NaN.
    rows["f_inputs"] = jax.tree.map(_last_repeated, rows["f_inputs"])
    _, found = _loop.scan(step, constants, Gaussian(model.m0, model.P0), rows, size=size)
    return found._replace(f=jax.tree.map(lambda a: a[:-1], found.f))


def _last_repeated(a: Array) -> Array:
    return jnp.concatenate([a, a[-1:]])


def _at_once(rule: Unscented | None, model: Model) -> tuple[Points, Array]:
    y, prior = model.h_inputs[0], Gaussian(model.m0, model.P0)
    tolerance = small.roundoff(y) ** 0.6

    def shortened(both: Points) -> Points:
        return both._replace(f=jax.tree.map(lambda a: a[:-1], both.f))

    def improve(both: Points) -> tuple[Points, Any]:
        linear = _rules.linear_model(rule, model, shortened(both))
        mean, cov, _ = kalman.filter(linear, y, method="parallel")
        Q = jnp.broadcast_to(linear.Q, linear.F.shape)
        ahead = jax.vmap(kalman.predict)(Gaussian(mean[:-1], cov[:-1]), linear.F, Q, linear.c)
        ahead = jax.tree.map(lambda a, b: jnp.concatenate([a[None], b]), prior, ahead)
        states = (mean, cov), ahead
        return (
            Points(*(_rules.needed(rule, *each) for each in states)),
            Points(
                *(
                    _rules.needed(rule, *_fixed_point.negligible(s[0], s[1], tolerance))
                    for s in states
                )
            ),
        )

    guess = jax.tree.map(lambda a: jnp.broadcast_to(a, (len(y), *a.shape)), prior)
    guess = _rules.needed(rule, *guess)
    found = _fixed_point.iterate(improve, Points(guess, guess), _MOST_PASSES)
    return shortened(found.states), found.converged
