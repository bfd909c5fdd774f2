"""The switching model's parameters and rows, and the matrices that they make.

The functions here take parameters of shape (..., L) and steps of shape (N, ..., 1, L), and give
matrices of shape (N, rows, columns, K, L), where K counts regimes or classes of error. On each
axis the state is the position, the velocity over the regime's speed, and any shared error.
Coupled axes interleave.
"""

from collections.abc import Sequence
from itertools import accumulate
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..data import ERROR_KINDS
from ..kernels import sde
from ..models.switching import DOUBTED

Entry = Array | float
Matrix = Sequence[Sequence[Entry]]

GPS_KINDS = tuple(ERROR_KINDS.index(name) for name in ("unknown", "stated", "gps"))
"""The kinds of error that fixes close in time can share. Each Argos fix is solved afresh."""

_STATED, _ELLIPSE = ERROR_KINDS.index("stated"), ERROR_KINDS.index("ellipse")
_LEAST_VARIANCE = 1e-10  # of a fix that is said to be exact


class Parameters(NamedTuple):
    """All are logarithms, in the units of the steps.

    Attributes:
        speed: (K,) the sd of the velocity on each axis.
        persistence: (K,) its time scale.
        northing, slant: (K,) the shape of a coupled model's velocity, whose covariance east and
            north is [[cosh(slant)/exp(northing), sinh(slant)], [·, cosh(slant)·exp(northing)]].
        odds: (K,) of entering each regime.
        rate: (K,) at which each regime is drawn afresh.
        rhythm: (4,) cosine and sine terms of 24 and of 12 hours in those odds. They count in full
            for the last regime and negatively for the first, so regimes go from slow to fast.
        error: The factor on the sd of each of `ERROR_KINDS`.
        added: The sd of a round error that is added to ellipses.
        aspect: A coupled model's ratio of north to east sd, for errors that state no shape.
        sharing: The ratio of the shared part of an error's variance to the rest.
        memory: The time scale of the shared part.
    """

    speed: Array
    persistence: Array
    northing: Array
    slant: Array
    odds: Array
    rate: Array
    rhythm: Array
    error: Array
    added: Array
    aspect: Array
    sharing: Array
    memory: Array

    def flat(self) -> Array:
        return jnp.concatenate([jnp.atleast_1d(a) for a in self])

    @classmethod
    def of(cls, theta: Array | np.ndarray) -> "Parameters":
        """From (..., d) as `flat` gives it."""
        regimes = (theta.shape[-1] - len(ERROR_KINDS) - 8) // 6
        ends = list(accumulate([*[regimes] * 6, 4, len(ERROR_KINDS)]))
        vectors = [theta[..., a:b] for a, b in zip([0, *ends[:-1]], ends, strict=True)]
        return cls._make([*vectors, *(theta[..., ends[-1] + i] for i in range(4))])


class Steps(NamedTuple):
    """Rows in order of time, each with the step that leads to it. Padding is unseen, and takes no time.

    Attributes:
        duration: (..., N) since the row before; zero in the first row.
        displacement: (..., N, 2) since then, along the straight lines between fixes.
        seen: (..., N) whether the row is a fix.
        error: (..., N, 2, 2) its covariance east and north, before any fitted factor.
        kind: (..., N) its index in `ERROR_KINDS`.
        axes: (..., N, 2, 2) ground directions on the plane.
        clock: (..., N) the time of day in the middle of the step, as a share of a day.
        days: (..., N) the duration again, in days.
        jump: (..., N) variance added to the position, across a gap at which the track is split.
    """

    duration: Array
    displacement: Array
    seen: Array
    error: Array
    kind: Array
    axes: Array
    clock: Array
    days: Array
    jump: Array


def _stack(matrix: Matrix, like: Array) -> Array:
    rows = [
        [jnp.broadcast_to(entry, like.shape).astype(like.dtype) for entry in row] for row in matrix
    ]
    return jnp.stack([jnp.stack(row, axis=1) for row in rows], axis=1)


def _on_both_axes(matrix: Matrix, plane: Matrix = ((1.0, 0.0), (0.0, 1.0))) -> Matrix:
    """The Kronecker product."""
    return [[a * b for a in row for b in line] for row in matrix for line in plane]


def _on_plane(ground: Matrix, axes: Array) -> Matrix:
    def entry(i: int, j: int) -> Entry:
        return sum(axes[:, i, a] * ground[a][b] * axes[:, j, b] for a in (0, 1) for b in (0, 1))

    return [[entry(0, 0), entry(0, 1)], [entry(0, 1), entry(1, 1)]]


def movement(
    parameters: Parameters,
    steps: Steps,
    regime: Array | None,
    wide: Entry,
    *,
    coupled: bool,
    shared: bool,
) -> tuple[Array, Array, Array]:
    """F, Q and c. The first row's Q is the prior, in which the position's variance is `wide`.

    They are for every regime, or for each row's own `regime` (N, L).
    """
    speed, persistence, northing, slant = (
        a[None] if regime is None else jnp.take_along_axis(a, regime, axis=0)[:, None]
        for a in (parameters.speed, parameters.persistence, parameters.northing, parameters.slant)
    )
    rate, duration = jnp.broadcast_arrays(jnp.exp(-persistence), steps.duration)
    decay, noise = (
        a.reshape(*rate.shape, 2, 2)
        for a in sde.integrated_ornstein_uhlenbeck(rate.ravel(), duration.ravel())
    )
    first, speed = (jnp.arange(len(rate)) == 0)[:, None, None], jnp.exp(speed)
    cross = speed * noise[..., 0, 1]
    F: Matrix = [[1.0, speed * decay[..., 0, 1]], [0.0, decay[..., 1, 1]]]
    Q: Matrix = [
        [jnp.where(first, wide, speed**2 * noise[..., 0, 0] + steps.jump), cross],
        [cross, jnp.where(first, 1, noise[..., 1, 1])],
    ]
    back = [-steps.displacement[:, 0], -steps.displacement[:, 1]]
    c: Matrix = [back, [0.0, 0.0]]
    if coupled:
        east, north = (jnp.cosh(slant) * jnp.exp(a) for a in (-northing, northing))
        stretch = _on_plane([[east, jnp.sinh(slant)], [jnp.sinh(slant), north]], steps.axes)
        F, Q, c = _on_both_axes(F), _on_both_axes(Q, stretch), [[a] for row in c for a in row]
    if shared:  # an Ornstein-Uhlenbeck process of unit variance
        elapsed = steps.duration * jnp.exp(-parameters.memory)[None, None]
        fresh = jnp.where(first, 1, -jnp.expm1(-2 * elapsed))
        for _ in range(1 + coupled):
            F, Q = _extended(F, jnp.exp(-elapsed)), _extended(Q, fresh)
            c = [*c, [0.0] * len(c[0])]
    return _stack(F, rate), _stack(Q, rate), _stack(c, steps.duration)


def _extended(matrix: Matrix, corner: Entry) -> Matrix:
    return [*([*row, 0.0] for row in matrix), [*[0.0] * len(matrix), corner]]


def _fix_error(parameters: Parameters, steps: Steps, coupled: bool) -> Matrix:
    """A fix's whole error on the plane, or for axes that are not coupled its mean variance."""
    logs = (
        jnp.where(steps.kind == i, log[None, None], 0) for i, log in enumerate(parameters.error)
    )
    factor = jnp.exp(2 * sum(logs))
    added = jnp.where(steps.kind == _ELLIPSE, jnp.exp(2 * parameters.added)[None, None], 0)
    added += _LEAST_VARIANCE
    east, cross, north = (factor * steps.error[:, i, j] for i, j in ((0, 0), (0, 1), (1, 1)))
    if not coupled:
        return [[(east + north) / 2 + added]]
    shaped = (steps.kind == _STATED) | (steps.kind == _ELLIPSE)
    aspect = jnp.where(shaped, 1, jnp.exp(parameters.aspect)[None, None])
    return _on_plane([[east / aspect + added, cross], [cross, north * aspect + added]], steps.axes)


def observation(
    parameters: Parameters, steps: Steps, scale: Array, *, coupled: bool, shared: bool
) -> tuple[Array, Array, Array]:
    """H, R and y, given the factor `scale` on each error's variance. Every fix is at zero."""
    R = _fix_error(parameters, steps, coupled)
    like, size = R[0][0] * jnp.ones_like(steps.duration), len(R)
    H: Matrix = _on_both_axes([[1.0, 0.0]]) if coupled else [[1.0, 0.0]]
    if shared:
        sharing = jnp.isin(steps.kind, jnp.array(GPS_KINDS))
        common, own = (
            jax.nn.sigmoid(a)[None, None] for a in (parameters.sharing, -parameters.sharing)
        )
        sds = [jnp.where(sharing, jnp.sqrt(common * R[i][i]), 0) for i in range(size)]
        H = [[*H[i], *(sds[i] * (i == j) for j in range(size))] for i in range(size)]
        # An outlier is wild on the scale of the whole error, however little of it is its own.
        scale = scale * jnp.where(sharing & (scale < DOUBTED), own, 1)
    y = jnp.where(steps.seen, jnp.zeros_like(steps.duration), jnp.nan)
    R = [[scale * entry for entry in row] for row in R]
    return _stack(H, like), _stack(R, scale * like), _stack([[y] * (2 // size)] * size, y)


def changes(parameters: Parameters, steps: Steps) -> tuple[Array, Array]:
    """(N, K, L) the chance that a regime carries on into each row, and of entering each if not."""
    before = jnp.concatenate([steps.duration[:1], steps.duration[:-1]])
    elapsed = (before + steps.duration) / 2  # from the middle of one step to that of the next
    stay = jnp.where(steps.duration > 0, jnp.exp(-jnp.exp(parameters.rate)[None] * elapsed), 0)
    waves = [  # averaged over the step
        wave(2 * jnp.pi * cycles * steps.clock) * jnp.sinc(cycles * steps.days)
        for cycles in (1, 2)
        for wave in (jnp.cos, jnp.sin)
    ]
    liveliness = sum(a[None, None] * b for a, b in zip(parameters.rhythm, waves, strict=True))
    order = jnp.linspace(-1, 1, len(parameters.odds), dtype=stay.dtype)[None, :, None]
    return stay, jax.nn.softmax(parameters.odds[None] + order * liveliness, axis=1)
