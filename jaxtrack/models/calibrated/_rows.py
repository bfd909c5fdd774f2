"""From padded tracks in their own units to the rows of the state-space model."""

from typing import NamedTuple

import chex
import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from ..statespace import Rows
from ._model import Form


class Reckoned(NamedTuple):
    """A DR path at M increasing times, and straight between them. Rows of NaN pad it.

    Attributes:
        time: (M,) on the fixes' clock; or None, with a `distance`, if the rows are at the very
            times that are fitted or predicted.
        position: (M, 2) from any origin. Its unit and its north may be wrong.
        distance: (M,) along the path, if these rows were picked from a finer one.
    """

    time: ArrayLike | None
    position: ArrayLike
    distance: ArrayLike | None = None


class Units(NamedTuple):
    """What the model's zero and one are: the first fix, and a typical step between fixes."""

    origin: Array
    length: Array
    start: Array
    duration: Array


def _packed(valid: Array) -> Array:
    """The valid rows in order, and then the last of them again and again."""
    return jnp.argsort(~valid)[jnp.minimum(jnp.arange(len(valid)), jnp.maximum(valid.sum() - 1, 0))]


def _lengths(path: Array) -> Array:
    steps = jnp.diff(path, axis=0)
    return jnp.hypot(steps[:, 0], steps[:, 1])


def reckoned_at(reckoned: Reckoned, at: Array) -> tuple[Array, Array]:
    """The DR path (N, 2) and the distance along it (N,), or NaN over one step beyond its ends."""
    if reckoned.time is None:
        chex.assert_shape([reckoned.position], (len(at), 2))
        chex.assert_shape([reckoned.distance], (len(at),))
        position, distance = (jnp.asarray(a, at.dtype) for a in reckoned[1:])
        return position, jnp.where(
            jnp.isfinite(at + position[:, 0] + position[:, 1]), distance, jnp.nan
        )
    time, position = (jnp.asarray(a, at.dtype) for a in reckoned[:2])
    chex.assert_shape(position, (len(time), 2))
    rows = _packed(jnp.isfinite(time) & jnp.isfinite(position).all(axis=1))
    time, position = time[rows], position[rows]
    if reckoned.distance is None:
        distance = jnp.pad(jnp.cumsum(_lengths(position)), (1, 0))
    else:
        distance = jnp.asarray(reckoned.distance, at.dtype)[rows]
    table = jnp.column_stack([position, distance])
    last = jnp.sum(time < time[-1])
    end = jnp.minimum(jnp.maximum(jnp.searchsorted(time, at), jnp.sum(time == time[0])), last)
    before = jnp.maximum(end - 1, 0)
    span, left = time[end] - time[before], time[end] - at
    share = left / jnp.where(span > 0, span, 1)
    values = table[end] - share[:, None] * (table[end] - table[before])
    values = jnp.where(((-span <= left) & (left <= 2 * span))[:, None], values, jnp.nan)
    return values[:, :2], values[:, 2]


def _median_of_positive(values: Array) -> Array:
    """Of each row, or NaN if it has none."""
    count = jnp.sum(values > 0, axis=1, keepdims=True)
    ordered = jnp.sort(jnp.where(values > 0, values, jnp.inf), axis=1)
    middle = jnp.take_along_axis(ordered, jnp.hstack([(count - 1) // 2, count // 2]), axis=1)
    return jnp.where(count[:, 0] > 0, middle.mean(axis=1), jnp.nan)


def _first_known(*choices: ArrayLike) -> Array:
    """The first that is not NaN, or else one."""
    chosen = jnp.ones_like(choices[0])
    for choice in reversed(choices):
        chosen = jnp.where(jnp.isnan(choice), chosen, choice)
    return chosen


def rows_of(
    time: ArrayLike,
    position: ArrayLike,
    sd: ArrayLike,
    reckoned: Reckoned,
    shape: ArrayLike | None,
    guessed_sd: ArrayLike,
    step: tuple[ArrayLike, ArrayLike] = (jnp.nan, jnp.nan),
) -> tuple[Rows, Units, Array]:
    """The used fixes in the varying form, padded with the last one's time; and which those are.

    `step` is the length and duration to take as typical, where they are not NaN.
    """
    position = jnp.asarray(position, jnp.result_type(position, float))
    time, sd = jnp.asarray(time, position.dtype), jnp.asarray(sd, position.dtype)
    chex.assert_shape([time, sd], (len(position),))
    chex.assert_shape(position, (None, 2))
    shape = jnp.eye(2, dtype=sd.dtype)[None] if shape is None else jnp.asarray(shape, sd.dtype)
    chex.assert_shape(shape, ({1, len(time)}, 2, 2))
    error = jnp.where(jnp.isnan(sd), jnp.asarray(guessed_sd, sd.dtype), sd)[:, None, None] ** 2
    path, distance = reckoned_at(reckoned, time)
    used = jnp.isfinite(position).all(axis=1) & jnp.isfinite(distance)
    packed, seen = _packed(used), jnp.arange(len(used)) < used.sum()
    time, position, error, path, distance = (
        a[packed] for a in (time, position, error * shape, path, distance)
    )

    steps, dt = _lengths(position), jnp.diff(time)
    errors = jnp.where(seen, jnp.sqrt(error[:, 0, 0]), 0)
    typical = _median_of_positive(jnp.stack([jnp.pad(steps, (1, 0)), errors, jnp.pad(dt, (1, 0))]))
    given = [jnp.asarray(each, time.dtype) for each in step]
    length, duration = _first_known(given[0], *typical[:2]), _first_known(given[1], typical[2])
    true, sensed = steps.sum(), _lengths(path).sum()
    gain = jnp.where((true > 0) & (sensed > 0), true / sensed, 1)
    pace = (distance[-1] - distance[0]) / length / ((time[-1] - time[0]) / duration)
    rows = Rows(
        time=jnp.where(jnp.all(dt >= 0), (time - time[0]) / duration, jnp.nan),
        value=jnp.where(seen[:, None], (position - position[:1]) / length, jnp.nan),
        error=error / length**2,
        reckoned=path / length,
        swum=distance / length,
        weight=jnp.ones_like(time),
        group=jnp.where(seen & jnp.isnan(sd[packed]), 0, -1).astype(jnp.int32),
        axes=jnp.zeros((len(time), 0, 0), time.dtype),  # the model has no use for them
        setting=Form(gain, jnp.where(pace > 0, pace, 1), jnp.bool_(True)),
    )
    return rows, Units(position[0], length, time[0], duration), used


def with_times(rows: Rows, units: Units, at: ArrayLike, reckoned: Reckoned) -> tuple[Rows, Array]:
    """The fixes and the times `at` in one order, and where those times are: -1 for none."""
    at = jnp.asarray(at, rows.time.dtype)
    chex.assert_rank(at, 1)
    path, distance = reckoned_at(reckoned, at)
    known, time = jnp.isfinite(distance), (at - units.start) / units.duration
    time = jnp.where(known, time, rows.time[0])
    # Each time lies in the step that leads to the following fix, and has that step's weight.
    following = jnp.minimum(jnp.searchsorted(rows.time, time), jnp.sum(rows.time < rows.time[-1]))
    bare = rows._replace(setting=None)
    extra = jax.tree.map(lambda a: a[following], bare)._replace(
        time=time,
        value=jnp.full_like(path, jnp.nan),
        reckoned=jnp.where(known[:, None], path / units.length, rows.reckoned[:1]),
        swum=jnp.where(known, distance / units.length, rows.swum[0]),
    )
    order = jnp.argsort(jnp.concatenate([rows.time, time]))
    merged = jax.tree.map(lambda *both: jnp.concatenate(both)[order], bare, extra)
    merged = merged._replace(setting=rows.setting)
    places = jnp.zeros_like(order).at[order].set(jnp.arange(len(order)), unique_indices=True)
    return merged, jnp.where(known, places[len(rows.time) :], -1)


def in_form(rows: Rows, varies: ArrayLike, weight: Array) -> Rows:
    return rows._replace(weight=weight, setting=rows.setting._replace(varies=jnp.asarray(varies)))
