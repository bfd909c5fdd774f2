"""The switches, moves and errors that the parameters make.

On each axis the state is the position, the velocity over the regime's speed, and any shared error
over its sd. Coupled axes interleave. At a fix, the position includes the shared error.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array

from ...data import ERROR_KINDS
from ...kernels import sde
from ...kernels.switching.entries import Entry, Matrix, Vector, plus, symmetric, times
from ...kernels.switching.mixtures import Mixture, Move, Normal, Row, Switch
from ._form import DOUBTED, ELLIPSE, REGIMES, STATED, Form, error_classes
from ._parameters import Parameters, along
from ._steps import Step
from ._stretches import liveliness, stretch, variance_over

WIDE = 1e14
"""The variance of a position of which nothing is known."""

_LEAST_VARIANCE = 1e-10  # of a fix that is said to be exact


def switch(
    values: Parameters, both: Array, seen: Entry, enter: Array, back: Array | np.ndarray | bool
) -> Switch:
    """Between the middles of two steps, into the later or else `back` from it.

    `both` is their total duration, and `seen` the chance that the animal hides in neither.
    """
    stay = times(seen, jnp.exp(-values.rate * both / 2))
    return Switch(stay, jnp.where(back, enter, 1 - stay), jnp.where(back, 1 - stay, enter))


def on_axes(pair: Array, form: Form) -> Vector:
    """A vector on the plane, as entries of the state."""
    return jnp.split(pair, 2, axis=-3) if form.coupled else [pair]


def fix_error(values: Parameters, step: Step) -> Matrix:
    """A fix's whole error, east and north."""
    own = step.kind == along(np.arange(len(ERROR_KINDS)), step.kind, -3)
    factor = jnp.sum(jnp.where(own, values.error, 0), axis=-3, keepdims=True) + (step.kind < 0)
    added = jnp.where(step.kind == ELLIPSE, values.added**2, 0) + step.least + _LEAST_VARIANCE
    shaped = (step.kind == STATED) | (step.kind == ELLIPSE) | (step.kind < 0)
    aspect, square = jnp.where(shaped, 1, values.aspect), factor**2
    cross = square * step.cross
    return [
        [square * step.east / aspect + added, cross],
        [cross, square * step.north * aspect + added],
    ]


def whole_error(values: Parameters, step: Step, form: Form) -> Matrix:
    """The same on the plane, as a covariance of the position's entries."""
    (east, cross), (_, north) = fix_error(values, step)
    a, b = on_axes(step.eastward, form), on_axes(step.northward, form)
    return symmetric(
        len(a),
        lambda i, j: a[i] * a[j] * east + (a[i] * b[j] + b[i] * a[j]) * cross + b[i] * b[j] * north,
    )


def class_shares(form: Form, like: Array) -> Array:
    return jnp.asarray(error_classes(form.tails)[0], like.dtype)[:, None, None, None]


def errors(values: Parameters, step: Step, form: Form) -> tuple[Matrix, Vector]:
    """A fix's own error in each class, and the sd of its shared error on each axis."""
    whole = whole_error(values, step, form)
    scales, sds = along(error_classes(form.tails)[1], step.kind[None], -4), []
    if form.shared:
        own = 1 / (1 + step.shares * values.sharing)
        sds = [step.shares * jnp.sqrt(row[i] * values.sharing * own) for i, row in enumerate(whole)]
        # An outlier is wild on the scale of the whole error, however little of it is its own.
        scales = scales * jnp.where(scales < DOUBTED, jnp.expand_dims(own, -4), 1)
    return symmetric(len(whole), lambda i, j: scales * jnp.expand_dims(whole[i][j], -4)), sds


def heading(values: Parameters, step: Step, form: Form) -> Matrix:
    """From the velocity's entries, each of unit variance, to the velocity over the regime's speed."""
    if not form.coupled:
        return [[1.0]]
    cosh, sinh, north = (
        jnp.cosh(values.slant / 2),
        jnp.sinh(values.slant / 2),
        jnp.sqrt(values.northing),
    )
    pairs = zip(on_axes(step.eastward, form), on_axes(step.northward, form), strict=True)
    return [
        [a / north * cosh + b * north * sinh, a / north * sinh + b * north * cosh] for a, b in pairs
    ]


def move(
    values: Parameters,
    turn: Matrix,
    duration: Array,
    form: Form,
    starts: Entry = 0.0,
    sds: tuple[Vector, Vector] | None = None,
    leap: Entry = 0.0,
) -> Move:
    """Over a duration, or into a segment that it `starts`. `leap` is added to the position's variance.

    `turn` is the `heading`. `sds` are those of the shared error in the position, before and after.
    """
    p = len(turn)
    lost, spread = sde.forgetting(duration / values.persistence)
    reach, carries = values.speed * values.persistence, 1 - starts
    coast, keep = reach * lost, times(1 - lost, carries)
    position, cross = reach**2 * spread, coast * lost
    velocity = plus(lost * (2 - lost), starts)
    n = p * (3 if form.shared else 2)
    F: list[list[Entry]] = [[float(i == j) for j in range(n)] for i in range(n)]
    lower: dict[tuple[int, int], Entry] = {}
    for i in range(p):
        F[p + i][p + i], lower[p + i, p + i] = keep, velocity
        for j in range(p):
            F[i][p + j], lower[p + j, i] = times(coast, turn[i][j]), times(cross, turn[i][j])
            shape = sum(times(a, b) for a, b in zip(turn[i], turn[j], strict=True))
            lower[i, j] = plus(times(position, shape), leap if i == j else 0.0)
    if form.shared:
        fresh = -jnp.expm1(-duration / values.memory)
        keep, fresh = times(1 - fresh, carries), plus(fresh * (2 - fresh), starts)
        for i, (before, after) in enumerate(zip(*(sds or ([0.0] * p,) * 2), strict=True)):
            e = 2 * p + i
            F[e][e], F[i][e] = keep, plus(times(after, keep), times(-1.0, before))
            lower[e, e], lower[e, i] = fresh, times(after, fresh)
            lower[i, i] = plus(lower[i, i], times(after, lower[e, i]))
    return Move(F, symmetric(n, lambda i, j: lower.get((i, j), 0.0)), [0.0] * n)


def _earlier(a: Array) -> Array:
    return jnp.concatenate([a[:1], a[:-1]])


def rows(
    values: Parameters, table: Array, fixes: Array, back: Array | bool, form: Form
) -> tuple[tuple[Row, Mixture, Array], Array]:
    """The filter's rows for the fixes (N, L), which run `back` in time in some lanes, and its start.

    The first row starts a segment. Running back, the velocity is that of the reversed path.
    With those arguments of the filter come the rows' `Stretch.shares`.
    """
    fix = Step.at(table, fixes)
    step = fix if back is False else Step.at(table, fixes + back)
    back = back if isinstance(back, bool) else back[:, None, None]
    starts = jnp.maximum(step.starts, (jnp.arange(len(fixes)) == 0)[:, None, None, None])
    duration, long = step.duration * (1 - starts), step.long * (1 - starts)
    over = stretch(values, liveliness(values, step.waves, step.failed), duration, long)
    enter = over.enter if back is False else jnp.where(back, _earlier(over.enter), over.enter)
    # Any regime has long since ended before a segment starts.
    both = _earlier(duration) + WIDE * starts + duration
    stay, out, into = switch(values, both, over.seen * _earlier(over.seen), enter, back)
    # A step that must end within the range is likelier to be short, the wider it could have been.
    held = 1 + step.confined * variance_over(over.values, duration)
    classes, sds = errors(values, fix, form)
    F, Q, c = move(
        over.values,
        heading(values, step, form),
        duration,
        form,
        starts,
        ([_earlier(a) for a in sds], sds),
        WIDE * starts + over.leap,
    )
    shift = on_axes(jnp.where(back, step.displacement, -step.displacement) * (1 - starts), form)
    lanes = fixes.shape[1]
    zero = jnp.zeros((2 // len(shift), REGIMES, lanes), table.dtype)
    start = Normal([zero] * len(F), [[zero] * len(F)] * len(F))
    change = Switch(stay * held, out, into * held)
    row = Row(change, Move(F, Q, [*shift, *c[len(shift) :]]), classes)
    return (row, Mixture.of(zero[:1] + 1 / REGIMES, start), class_shares(form, table)), over.shares
