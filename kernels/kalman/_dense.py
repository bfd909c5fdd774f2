"""The step of `_factored` for many states or series, in whole-matrix operations.

The observation and the new state are factored together. Where their joint covariance is well
conditioned, one Cholesky factorisation of it is accurate and several times quicker. Any other step
is orthogonalised row by row, which is exact for singular matrices.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.lax.linalg import cholesky, triangular_solve

from .. import _small as small
from .._meshes import in_any_member
from ._factored import Link, State, fault, floors, orthogonalise
from ._series import Innovation, Observation, Transition, contradicted

# A relative change in a step that float64 cannot tell from rounding. In float32, little ever settles.
_SETTLED = 1e-12


class _Joint(NamedTuple):
    """y and x, less their means, in terms of independent variables: the innovations and the new z."""

    whitening: Array  # (p, p) unit lower triangular: y's coefficients on the innovations
    gain: Array  # (n, p) x's coefficients on them
    lower: Array  # (n, n) x's on the new z
    variances: Array  # (p + n,)
    slope: Array | None  # (n, p + n) the last z's coefficients on both
    noise: Array | None  # (n, n) the covariance of what they leave of it


class Memory(NamedTuple):
    """A constant model's last factorisation. Once the covariance has settled, it is used again."""

    joint: _Joint
    floor: Array  # (p,) under which an innovation's variance is rounding error
    seen: Array  # (p,) bool
    settled: Array


def blank_memory(state: State, series: int, *, linked: bool) -> Memory:
    n, zeros = len(state.lower), partial(jnp.zeros, dtype=state.mean.dtype)
    size = series + n
    slope, noise = (zeros((n, size)), zeros((n, n))) if linked else (None, None)
    joint = _Joint(
        zeros((series, series)), zeros((n, series)), state.lower, zeros(size), slope, noise
    )
    return Memory(joint, zeros(series), jnp.zeros(series, bool), jnp.array(False))


def advance(
    state: State,
    step: Transition | None,
    observed: Observation,
    *,
    linked: bool = False,
    check: tuple[str, ...] = (),
    memory: Memory | None = None,
    by_rows: bool = False,
) -> tuple[State, Link, Innovation, Memory]:
    """Predict, if there is a step, and then update. Unless `linked`, the link is empty.

    `check` names the noise covariances that may be indefinite. `by_rows` leaves out the Cholesky
    factorisation, and the branch that it needs.
    """
    (n, k), p, dtype = state.mean.shape, len(observed.H), state.mean.dtype
    if step is None:
        step = Transition(jnp.eye(n, dtype=dtype), jnp.zeros((n, n), dtype), state.mean[:, :0])
    anew = partial(_factorise, state, step, observed, linked, check, by_rows)
    if memory is None:
        new, scale = anew()
    else:
        stands = memory.settled & jnp.all(memory.seen == observed.seen)
        new, scale = jax.lax.cond(stands, lambda: (memory, state.scale), anew)
    joint = new.joint

    mean = _times(step.F, state.mean) + small.widen(step.offset, k)
    error = small.widen(observed.data, k) - _times(observed.H, mean)
    innovation = triangular_solve(
        joint.whitening.T, error, left_side=True, transpose_a=True, unit_diagonal=True
    )
    spread = joint.variances[:p]
    conflicts = (spread == 0) & contradicted(observed, mean, innovation, new.floor)
    link = Link(mean[:0], mean[:0], mean[:0])
    if joint.slope is not None and joint.noise is not None:
        link = Link(_times(joint.slope[:, :p], innovation), joint.slope[:, p:], joint.noise)
    after = State(mean + _times(joint.gain, innovation), joint.lower, joint.variances[p:], scale)
    return after, link, Innovation(innovation, spread, observed.seen, conflicts), new


def _factorise(
    state: State,
    step: Transition,
    observed: Observation,
    linked: bool,
    check: tuple[str, ...],
    by_rows: bool,
) -> tuple[Memory, Array]:
    """All of a step that does not depend on the data's values, and the new state's `scale`."""
    if "Q" in check:
        step = step._replace(Q=step.Q + fault(step.Q, _carried(state, step)))
    if "R" in check:
        observed = observed._replace(R=observed.R + fault(observed.R))
    slow = partial(_by_rows, state, step, observed, linked)
    if by_rows:
        joint, scales = slow()
    else:
        quick, scales, accurate = _by_cholesky(state, step, observed, linked)
        joint, scales = jax.lax.cond(in_any_member(~accurate), slow, lambda: (quick, scales))
    size, scale = scales[: len(observed.H)], scales[len(observed.H) :]

    variances, gap = joint.variances[len(size) :], joint.lower - state.lower
    settled = jnp.all(jnp.abs(variances - state.variances) <= _SETTLED * variances)
    settled &= jnp.all(variances[None, :] * gap * gap <= _SETTLED**2 * variances[:, None])
    return Memory(joint, floors(size, exact=True), observed.seen, settled), scale


def _carried(state: State, step: Transition) -> Array:
    return small.matvec(step.F * step.F, state.marginals)


def _scales(scale: Array, observed: Observation) -> Array:
    """(p + n,) the variances of y and x before their terms could cancel, from those of x."""
    size = _times(observed.H * observed.H, scale) + jnp.diagonal(observed.R)
    return jnp.concatenate([size, scale])


def _in_blocks(lower: Array, series: int) -> tuple[Array, Array, Array]:
    return lower[:series, :series], lower[series:, :series], lower[series:, series:]


def _times(a: Array, b: Array) -> Array:
    return jnp.matmul(a, b, precision=jax.lax.Precision.HIGHEST)


def _by_cholesky(
    state: State, step: Transition, observed: Observation, linked: bool
) -> tuple[_Joint, Array, Array]:
    """The joint factor, its `_scales`, and whether no variance lost more than two fifths of its digits."""
    H, dtype = observed.H, state.mean.dtype
    carried = _times(step.F, state.lower)
    weighted = carried * state.variances[None, :]
    predicted = _times(weighted, small.turned(carried)) + step.Q
    scales = _scales(jnp.diagonal(predicted), observed)
    cross = _times(predicted, small.turned(H))
    stand_in = jnp.where(jnp.eye(len(H), dtype=bool) & ~observed.seen[:, None], 1, observed.R)
    joint = jnp.block([[_times(H, cross) + stand_in, jnp.zeros_like(H)], [cross, predicted]])
    root = cholesky(joint, symmetrize_input=False)
    sd, least = jnp.diagonal(root), float(jnp.finfo(dtype).eps) ** 0.4
    accurate, inverse = jnp.all(sd * sd > least * scales), 1 / sd[None, :]
    if not linked:
        return _Joint(*_in_blocks(root * inverse, len(H)), sd * sd, None, None), scales, accurate

    with_last = jnp.concatenate([_times(H, weighted), weighted])
    slope = small.turned(triangular_solve(root, with_last, left_side=True, lower=True))
    noise = jnp.diag(state.variances) - _times(slope, small.turned(slope))
    if dtype != jnp.float64:  # where that difference could lose all of a wide prior's posterior
        accurate &= jnp.all(jnp.diagonal(noise) >= least * state.variances)
    return (
        _Joint(*_in_blocks(root * inverse, len(H)), sd * sd, slope * inverse, noise),
        scales,
        accurate,
    )


def _by_rows(
    state: State, step: Transition, observed: Observation, linked: bool
) -> tuple[_Joint, Array]:
    (p, n), dtype = observed.H.shape, state.mean.dtype
    scales = _scales(_carried(state, step) + jnp.abs(jnp.diagonal(step.Q)), observed)
    noise, noise_variances, _ = small.eliminate(step.Q, amplified=True, rolled=True)
    error, error_variances, _ = small.eliminate(observed.R, amplified=True, rolled=True)
    weights = jnp.concatenate([state.variances, noise_variances, jnp.maximum(error_variances, 0)])
    new = jnp.concatenate([_times(step.F, state.lower), noise], axis=1)
    rows = [jnp.concatenate([_times(observed.H, new), error], axis=1), small.widen(new, 2 * n + p)]
    if linked:
        rows.append(jnp.eye(n, 2 * n + p, dtype=dtype))
    floor = floors(scales, exact=jnp.any(observed.seen & (error_variances <= 0)))
    columns, variances, rest = orthogonalise(jnp.concatenate(rows), weights, floor, rolled=True)

    # What is left of a state's variance once it has been pinned down is rounding error.
    lower, is_state = columns[: p + n], jnp.arange(p + n) >= p
    left = jnp.sum(jnp.where(is_state[None, :], variances[None, :] * lower * lower, 0), axis=1)
    residue = small.outer(is_state & (left <= floor), is_state) & jnp.tri(p + n, k=-1, dtype=bool)
    lower = jnp.where(residue, 0, lower)
    if not linked:
        return _Joint(*_in_blocks(lower, p), variances, None, None), scales
    return _Joint(
        *_in_blocks(lower, p), variances, columns[p + n :], small.weighted_square(rest, weights)
    ), scales
