"""Maximum likelihood by L-BFGS, with a status for every member of a `vmap`.

The directions are optax's. Its line search is not used, since that is a loop within the loop: every
member would wait in it for the slowest, and the objective would be compiled twice.
"""

import enum
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import Array
from jax.flatten_util import ravel_pytree

from ._variates import either


class Status(enum.IntEnum):
    CONVERGED = 0
    MAX_STEPS = 1
    NOT_FINITE = 2
    """The objective or its gradient is NaN or infinite at the start."""
    STALLED = 3
    """No step improves the objective, yet its gradient is not small."""


class Solution(NamedTuple):
    """The best `params` found, the objective's `value` there, a `Status`, and evaluations used."""

    params: Any
    value: Array
    status: Array
    steps: Array

    @property
    def converged(self) -> Array:
        return self.status == Status.CONVERGED


class _Search(NamedTuple):
    point: Array
    loss: Array
    gradient: Array
    direction: Array
    history: optax.ScaleByLBFGSState
    length: Array  # of the next trial step, bracketed by the two below
    short: Array
    long: Array
    trials: Array
    restarted: Array  # the loss when the history was last dropped


_RUNNING = -1
_MOST_TRIALS = 30


def maximize(
    objective: Callable[[Any], Array],
    start: Any,
    *,
    max_steps: int | Array = 500,
    tolerance: float | None = None,
    max_move: float | Array = jnp.inf,
    memory: int = 20,
) -> Solution:
    """Maximise a log-density over a pytree of unconstrained parameters.

    It works under `jit` and `vmap`. A member that fails stops at once and holds up no other.

    Args:
        objective: Parameters to a scalar.
        start: The first guess. Scale the parameters so that a change of one matters.
        max_steps: The most evaluations of the objective.
        tolerance: The fit has converged when no derivative exceeds this times √(1 + |value|),
            which is about that many standard errors. By default the cube root of the dtype's
            precision.
        max_move: The most that the first trial of a step changes any parameter.
        memory: How many past steps L-BFGS keeps. Fewer are cheaper with very many parameters.
    """
    flat, unravel = ravel_pytree(start)
    flat = flat.astype(jnp.result_type(flat, float))
    eps = float(jnp.finfo(flat.dtype).eps)
    tolerance = eps ** (1 / 3) if tolerance is None else tolerance
    evaluate = jax.value_and_grad(lambda x: -objective(unravel(x)).astype(flat.dtype))
    lbfgs = optax.scale_by_lbfgs(memory_size=memory)
    zero, one, infinity = (jnp.asarray(v, flat.dtype) for v in (0, 1, jnp.inf))

    # Each turn evaluates the objective once, whether it starts, bisects for a weak Wolfe step or
    # moves on. So the objective is compiled once, and batch members never wait in an inner loop.
    def turn(carry: tuple[_Search, Array, Array]) -> tuple[_Search, Array, Array]:
        old, _, steps = carry
        point = old.point + old.length * old.direction
        loss, gradient = evaluate(point)
        slope = jnp.sum(old.gradient * old.direction)
        finite = jnp.isfinite(loss) & jnp.isfinite(gradient).all()
        lower = finite & (loss <= old.loss + 1e-4 * old.length * slope)
        flatter = jnp.sum(gradient * old.direction) >= 0.9 * slope
        last = old.trials >= _MOST_TRIALS
        accept = lower & (flatter | last)

        ascent, history = lbfgs.update(gradient, old.history, point)
        direction = jnp.where(jnp.sum(ascent * gradient) > 0, -ascent, -gradient)  # type: ignore[operator]
        length = jnp.minimum(one, max_move / jnp.max(jnp.abs(direction)))
        moved = _Search(
            point,
            loss,
            gradient,
            direction,
            history,
            length,
            zero,
            infinity,
            jnp.zeros_like(steps),
            old.restarted,
        )
        short, long = (
            jnp.where(lower, old.length, old.short),
            jnp.where(lower, old.long, old.length),
        )
        length = jnp.where(jnp.isinf(long), 2 * short, (short + long) / 2)
        retry = old._replace(length=length, short=short, long=long, trials=old.trials + 1)
        new = either(accept, moved, retry)

        size, steepest = 1 + jnp.abs(new.loss), jnp.max(jnp.abs(new.gradient))
        stuck = (~accept & last) | (accept & (loss == old.loss))
        # Rounding in the objective hides the last gains from any line search.
        hidden = jnp.minimum(30 * eps**0.5 * size, 0.05 * jnp.sqrt(size))
        done = steepest <= jnp.where(stuck, hidden, 0) + tolerance * jnp.sqrt(size)
        # A history spoilt by rounding can point nowhere. Drop it, if that helped the last time.
        again = stuck & ~done & (new.loss < new.restarted)
        blank = new.history._replace(
            count=jnp.zeros_like(new.history.count),
            weights_memory=jnp.zeros_like(new.history.weights_memory),
        )
        afresh = new._replace(
            direction=-new.gradient,
            history=blank,
            length=jnp.minimum(one, max_move) / steepest,
            short=zero,
            long=infinity,
            trials=jnp.zeros_like(steps),
            restarted=new.loss,
        )
        new, stuck = either(again, afresh, new), stuck & ~again
        status = jnp.select(
            [jnp.isinf(new.loss), done, stuck, steps + 1 >= max_steps],
            [Status.NOT_FINITE, Status.CONVERGED, Status.STALLED, Status.MAX_STEPS],
            _RUNNING,
        )
        return new, status.astype(steps.dtype), steps + 1

    still, count = jnp.zeros_like(flat), jnp.int32(0)
    first = _Search(
        flat, infinity, still, still, lbfgs.init(flat), zero, zero, infinity, count, infinity
    )
    end, status, steps = jax.lax.while_loop(
        lambda carry: carry[1] == _RUNNING, turn, (first, jnp.int32(_RUNNING), count)
    )
    value = jnp.where(status == Status.NOT_FINITE, jnp.nan, -end.loss)
    return Solution(unravel(end.point), value, status, steps)


def fence(x: Array, low: float, high: float) -> Array:
    """A log-prior that is flat from `low` to `high` and falls away outside.

    It keeps a variance that the data put at zero from running off to minus infinity.
    """
    return -jnp.sum(jnp.maximum(low - x, 0) ** 2 + jnp.maximum(x - high, 0) ** 2)
