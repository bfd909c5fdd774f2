"""Newton's method for a concave log posterior, whose curvature is known."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.linalg import cho_solve, solve_triangular

from ..kernels import full_precision
from ._maximize import Solution, Status
from ._scoring import Laplace, Scored

_RUNNING = -1


class _Search(NamedTuple):
    point: Array
    value: Array
    factor: Array
    step: Array
    status: Array
    steps: Array


@full_precision
def newton(
    evaluate: Callable[[Array], Scored],
    start: Array,
    *,
    tolerance: float | None = None,
    max_steps: int = 100,
) -> Laplace:
    """Find the mode, under `jit` and `vmap`. A step that loses is halved.

    Args:
        evaluate: Of a (d,) point. Its `information` may be that of another point nearby, which
            makes each step cheaper and the convergence linear.
        start: (d,).
        tolerance: It has converged when a step would gain less than this. By default that is
            within rounding.
        max_steps: The most evaluations.
    """
    rounding = 100 * float(jnp.finfo(start.dtype).eps)
    enough = rounding if tolerance is None else tolerance

    def turn(old: _Search) -> _Search:
        point = old.point + old.step
        trial = evaluate(point)
        factor = jnp.linalg.cholesky(trial.information + trial.precision)
        step = cho_solve((factor, True), trial.gradient)
        gain = step @ trial.gradient / 2
        better = trial.value + 0 * gain >= old.value - rounding * jnp.abs(old.value)
        status = jnp.select(
            [better & (gain < enough), ~better & (old.steps == 0), old.steps + 1 >= max_steps],
            [Status.CONVERGED, Status.NOT_FINITE, Status.MAX_STEPS],
            _RUNNING,
        )
        point, value, factor, step = jax.tree.map(
            lambda new, last: jnp.where(better, new, last),
            (point, trial.value, factor, step),
            (old.point, old.value, old.factor, old.step / 2),
        )
        return _Search(point, value, factor, step, status.astype(jnp.int32), old.steps + 1)

    identity, lowest = jnp.eye(len(start), dtype=start.dtype), jnp.full((), -jnp.inf, start.dtype)
    first = _Search(start, lowest, jnp.nan * identity, 0 * start, jnp.int32(_RUNNING), jnp.int32(0))
    end = jax.lax.while_loop(lambda search: search.status == _RUNNING, turn, first)
    root = solve_triangular(end.factor, identity, lower=True).T
    log_evidence = end.value - jnp.sum(jnp.log(jnp.diagonal(end.factor)))
    return Laplace(Solution(end.point, end.value, end.status, end.steps), root, log_evidence, None)
