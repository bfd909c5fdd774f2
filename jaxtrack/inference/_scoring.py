"""Maximum likelihood by the method of scoring, for a likelihood that is dear to evaluate.

`maximize` must learn the curvature from its own steps, which takes several evaluations for each
parameter. Where the likelihood is a sum, the scatter of its terms' scores gives the curvature at
once (Berndt, Hall, Hall and Hausman 1974). Real data never quite follow the model, so that
information is corrected along the last few steps, by BFGS updates, and damped as Levenberg did.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ..kernels import eliminate, full_precision
from ._maximize import Solution, Status
from ._variates import either

_RUNNING = -1
_MEMORY = 4
_DAMPING = 0.1
_PATIENCE = 12  # steps that together gain less than the tolerance


class Scored(NamedTuple):
    """A log posterior at one point.

    Attributes:
        value, gradient: (), (d,).
        information: (d, d) the scatter of the likelihood's scores.
        precision: (d, d) the prior's curvature, positive definite.
        extra: Anything else that is wanted at the mode.
    """

    value: Array
    gradient: Array
    information: Array
    precision: Array
    extra: Any = None


class Laplace(NamedTuple):
    """A mode, a square `root` (d, d) of the covariance about it, and the `extra` found there.

    `log_evidence` is the log of the posterior's integral, less d/2·log 2π. It and `root` are NaN
    if the curvature is not positive.
    """

    solution: Solution
    root: Array
    log_evidence: Array
    extra: Any


class _Search(NamedTuple):
    point: Array
    scored: Scored
    root: Array
    log_volume: Array
    step: Array
    radius: Array
    secants: Array  # (memory, 2, d) past steps and the gradient's fall along them, or zeros
    status: Array
    steps: Array
    values: Array  # (patience,) the best so far, after each of the latest steps


def _latest_scale(scored: Scored, secants: Array) -> Array:
    """How much more curved than its information the likelihood was, along the latest step."""
    step, fall = secants[-1]
    expected, found = step @ scored.information @ step, step @ (fall - scored.precision @ step)
    return jnp.where(expected > 0, jnp.clip(found / expected, 1 / 3, 3), 1)


def _corrected(scored: Scored, secants: Array, scale: Array) -> Array:
    """The posterior's curvature, made to agree with each secant."""

    def update(curvature: Array, secant: Array) -> tuple[Array, None]:
        both = jnp.stack([curvature @ secant[0], secant[1]])
        sizes = both @ secant[0, :, None]
        old, new = both * jnp.where(jnp.all(sizes > 0), jax.lax.rsqrt(sizes), 0)
        return curvature - old[:, None] * old[None] + new[:, None] * new[None], None

    return jax.lax.scan(update, scale * scored.information + scored.precision, secants)[0]


@full_precision
def maximize_by_scoring(
    evaluate: Callable[[Array, Array], Scored],
    start: Array,
    *,
    like: Any = None,
    tolerance: float = 0.125,
    max_move: float = 0.6,
    max_steps: int = 100,
    rival: Array | float = -jnp.inf,
    exact: bool = False,
) -> Laplace:
    """Find a log posterior's mode, under `jit` and `vmap`.

    Args:
        evaluate: Of a point, and of whether its result is wanted. It is not for a member of a
            `vmap` that has finished, which may skip its work.
        start: (d,) in units of about the prior's sds.
        like: Zeros in the shape of `Scored.extra`.
        tolerance: It has converged when a Newton step would gain less than this. The default is
            half a standard error.
        max_move: The most that one step changes any parameter.
        max_steps: The most evaluations.
        rival: It gives up, as `Status.STALLED`, once its evidence has no prospect of passing this.
        exact: Whether the information is the curvature itself. This is then Newton's method, with
            no correction and a tenth of the damping.
    """
    size, dtype, caution = len(start), start.dtype, _DAMPING / 10 if exact else _DAMPING

    def turn(old: _Search) -> _Search:
        trial = evaluate(old.point + old.step, old.status == _RUNNING)
        finite = jnp.isfinite(trial.value + trial.gradient @ trial.gradient)
        gained, fall = trial.value - old.scored.value, old.scored.gradient - trial.gradient
        better = finite & (gained > 0)
        curved = finite & (old.step @ (fall - 0.02 * old.scored.gradient) > 0)
        longer = jnp.concatenate([old.secants[1:], jnp.stack([old.step, fall])[None]])
        secants = old.secants if exact else jnp.where(curved, longer, old.secants)
        scored = either(better, trial, old.scored)
        radius = jnp.where(
            better, jnp.minimum(2 * old.radius, max_move), jnp.abs(old.step).max() / 2
        )

        # The first curvature gives the next step, and the second says how near the mode is.
        scales = jnp.stack([_latest_scale(scored, secants), jnp.ones_like(radius)])
        damping = jnp.stack(
            [
                caution * jnp.sqrt(scored.gradient @ scored.gradient) / radius,
                jnp.zeros_like(radius),
            ]
        )
        curvatures = jax.vmap(partial(_corrected, scored, secants))(scales)
        curvatures += damping[:, None, None] * jnp.eye(size, dtype=dtype)[None]
        _, pivots, roots = jax.vmap(lambda a: eliminate(a, regular=True))(curvatures)
        roots = roots * jax.lax.rsqrt(pivots)[:, :, None]
        white = roots @ scored.gradient
        step, gain = white[0] @ roots[0], white[1] @ white[1] / 2
        step = step * jnp.minimum(1, radius / jnp.abs(step).max())
        log_volume = -jnp.sum(jnp.log(pivots[1])) / 2

        # A promise of little more is believed only after a step that gained little.
        done = (gain < tolerance) & ~(gained > 8 * tolerance)
        # Rounding can hide the last gains from any step, however short.
        stuck = radius < 1e-4
        # So can a curved ridge, along which the information of a few terms promises too much.
        idle = scored.value - old.values[0] < tolerance
        done |= (stuck | idle) & (gain < 8 * tolerance)
        values = jnp.append(old.values[1:], scored.value)
        hopeless = scored.value + log_volume + 4 * gain + size / 2 < rival
        status = jnp.select(
            [
                ~jnp.isfinite(scored.value + gain),
                done,
                hopeless | stuck,
                old.steps + 1 >= max_steps,
            ],
            [Status.NOT_FINITE, Status.CONVERGED, Status.STALLED, Status.MAX_STEPS],
            _RUNNING,
        ).astype(jnp.int32)
        point = jnp.where(better, old.point + old.step, old.point)
        return _Search(
            point,
            scored,
            roots[1].T,
            log_volume,
            step,
            radius,
            secants,
            status,
            old.steps + 1,
            values,
        )

    zero, vector, matrix = (jnp.zeros((size,) * rank, dtype) for rank in range(3))
    nothing = Scored(zero - jnp.inf, vector, matrix, matrix, like)
    secants = jnp.zeros((_MEMORY, 2, size), dtype)
    first = _Search(
        start,
        nothing,
        matrix,
        zero,
        vector,
        zero + max_move,
        secants,
        jnp.int32(_RUNNING),
        jnp.int32(0),
        jnp.full(_PATIENCE, -jnp.inf, dtype),
    )
    end = jax.lax.while_loop(lambda search: search.status == _RUNNING, turn, first)
    solution = Solution(end.point, end.scored.value, end.status, end.steps)
    return Laplace(solution, end.root, end.scored.value + end.log_volume, end.scored.extra)
