"""The passes of `blocks` on a CPU: one block of rows after another, up to the last that is used."""

from collections.abc import Callable
from functools import partial
from typing import Generic, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array

from .._native import Target
from . import _backward, _diffuse, _engine, _forward, _sequential, _series
from ._factored import State
from ._form import Form, choose
from ._forward import Filtered, Kept, Linked, Weighed
from ._model import Gaussian, Model
from ._series import Series, from_model

_STEPS = 512

Constants = TypeVar("Constants")
Rows = TypeVar("Rows")
Report = TypeVar("Report")
Build = Callable[[Constants, Rows], tuple[Model, Array]]


class Blocks(NamedTuple, Generic[Constants, Rows]):
    """Each block opens with the last row of the one before, whose data it does not see again."""

    build: Build[Constants, Rows]
    regular: bool
    constants: Constants
    rows: Rows
    used: Array

    @property
    def length(self) -> int:
        return len(jax.tree.leaves(self.rows)[0])

    @property
    def capacity(self) -> int:
        return max(1, -(-(self.length - 1) // _STEPS))

    @property
    def in_use(self) -> Array:
        return jnp.clip((self.used + _STEPS - 2) // _STEPS, 1, self.capacity).astype(jnp.int32)

    def times(self, index: Array | int) -> Array:
        return index * _STEPS + jnp.arange(_STEPS + 1, dtype=jnp.int32)

    def rows_of(self, index: Array | int) -> Rows:
        return jax.tree.map(lambda a: jnp.take(a, self.times(index), 0, mode="clip"), self.rows)

    def problem(
        self, index: Array | int, constants: Constants, rows: Rows
    ) -> tuple[Gaussian, Series]:
        model, y = self.build(constants, rows)
        times = self.times(index)
        new = ((times > index * _STEPS) | (times == 0)) & (times < self.length)
        return from_model(model, jnp.where(new[:, None, None], y, jnp.nan))

    def __call__(self, index: Array | int) -> tuple[Gaussian, Series]:
        return self.problem(index, self.constants, self.rows_of(index))


def filter(
    target: Target, blocks: Blocks, keep: type[Kept] | None
) -> tuple[Form, int, Filtered[Kept]]:
    """The form, the number of sets, and the filter's results, with `kept` by block."""
    start, series = blocks(0)
    form = choose(target, "sequential", series)._replace(
        try_unguarded=False, regular=blocks.regular
    )

    def one(index: Array | int, state: State) -> Filtered:
        return _sequential.forward(form, state, blocks(index)[1], keep)

    def turn(index: Array, so_far: Filtered) -> Filtered:
        end, evidence, kept = one(index, so_far.end)
        kept = jax.tree.map(lambda a, b: a.at[index].set(b), so_far.kept, kept)
        return Filtered(end, jax.tree.map(jnp.add, so_far.evidence, evidence), kept)

    state = _forward.first_state(form, start)
    shapes = _forward.kept_like(start, series, keep)
    room = jax.tree.map(lambda a: jnp.zeros((blocks.capacity, *a.shape), a.dtype), shapes)
    nothing = Filtered(state, _series.no_evidence(start.mean), room)
    return form, series.y.shape[2], jax.lax.fori_loop(0, blocks.in_use, turn, nothing)


def _backwards(blocks: Blocks, turn: Callable[[Array, Report], Report], last: Report) -> Report:
    return jax.lax.fori_loop(0, blocks.in_use, lambda i, x: turn(blocks.in_use - 1 - i, x), last)


def in_leaves(
    function: Callable[..., Report], arguments: tuple, places: list[int]
) -> tuple[Callable[[list[Array]], Report], list[Array]]:
    """A function of only some leaves of its arguments, and those leaves."""
    leaves, tree = jax.tree.flatten(arguments)

    def of_some(some: list[Array]) -> Report:
        given = dict(zip(places, some, strict=True))
        return function(*jax.tree.unflatten(tree, [given.get(i, a) for i, a in enumerate(leaves)]))

    return of_some, [leaves[i] for i in places]


def score(target: Target, blocks: Blocks, moving: list[int]) -> tuple[Array, list[Array]]:
    """The log-likelihood, and its slopes in the `moving` leaves of the constants and the rows."""
    form, sets, (_, evidence, kept) = filter(target, blocks, Weighed)
    moments = _diffuse.moments(_diffuse.solve(evidence.gram, sets))
    timed = [i >= len(jax.tree.leaves(blocks.constants)) for i in moving]

    def turn(index: Array, carry: tuple[Gaussian, list[Array]]) -> tuple[Gaussian, list[Array]]:
        later, totals = carry
        arguments = blocks.constants, blocks.rows_of(index)
        problem, at = in_leaves(partial(blocks.problem, index), arguments, moving)
        (_, series), pull = jax.vjp(problem, at)
        wanted = _fields_that_move(problem, at)
        pass_ = _backward.scoring(series, _series.take(kept, index), moments, wanted)
        swept = _sequential.backward(form, later, pass_)
        by_start = _backward.start_slopes(swept.earliest, moments, sets)
        by_start = jax.tree.map(lambda a: jnp.where(index == 0, a, 0), by_start)
        by_series = jax.tree.map(jnp.zeros_like, series)._replace(**_engine.field_slopes(swept))
        (slopes,) = pull((by_start, by_series))
        return swept.earliest, [
            total.at[blocks.times(index)].add(slope, mode="drop") if by_row else total + slope
            for total, slope, by_row in zip(totals, slopes, timed, strict=True)
        ]

    _, at = in_leaves(blocks.build, (blocks.constants, blocks.rows), moving)
    zeros = jax.tree.map(jnp.zeros_like, (blocks(0)[0], at))
    return _diffuse.log_likelihood(evidence, sets), _backwards(blocks, turn, zeros)[1]


def _fields_that_move(
    problem: Callable[[list[Array]], tuple[Gaussian, Series]], at: list[Array]
) -> tuple[str, ...]:
    """The fields of the series that depend on `at`, as JAX's own differentiation finds them."""
    found: list[str] = []

    @jax.custom_jvp
    def probe(series: Series) -> Series:
        return series

    @partial(probe.defjvp, symbolic_zeros=True)
    def _(primals: tuple[Series], tangents: tuple[Series]) -> tuple[Series, Series]:
        found.extend(_engine.changes_in(*tangents))
        return *primals, *tangents

    jax.eval_shape(lambda at: jax.jvp(lambda x: probe(problem(x)[1]), (at,), (at,)), at)
    return tuple(found)


def smooth(target: Target, blocks: Blocks, report: Callable[[Gaussian], Report]) -> Report:
    form, sets, (end, evidence, kept) = filter(target, blocks, Linked)
    start = _diffuse.solve(evidence.gram, sets)

    def turn(index: Array, carry: tuple[Gaussian, Report]) -> tuple[Gaussian, Report]:
        later, reports = carry
        swept = _sequential.backward(
            form, later, _backward.smoothing(_series.take(kept, index), start)
        )
        place = partial(jax.lax.dynamic_update_slice_in_dim, start_index=index * _STEPS, axis=0)
        return swept.earliest, jax.tree.map(place, reports, report(swept.outputs))

    # The unused rows repeat the last state.
    final = jax.tree.map(lambda a: a[None], _diffuse.integrate(Gaussian(end.mean, end.cov), start))
    reports = jax.tree.map(lambda a: jnp.repeat(a, blocks.capacity * _STEPS + 1, 0), report(final))
    last = Gaussian(jnp.zeros_like(end.mean), jnp.diag(end.variances))
    return jax.tree.map(lambda a: a[: blocks.length], _backwards(blocks, turn, (last, reports))[1])
