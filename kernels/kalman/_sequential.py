"""The sequential form: each pass is one `lax.scan` over time."""

from functools import partial
from typing import Generic, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from . import _factored, _forward, _series
from ._backward import Backward, Output, Row
from ._factored import State
from ._form import Form
from ._forward import Filtered, Kept
from ._model import Gaussian
from ._series import Series


class Swept(NamedTuple, Generic[Output]):
    """The result of a backward pass."""

    earliest: Gaussian  # what is carried out of the first row
    outputs: Output  # with a time axis
    total: Output


def forward(form: Form, start: State, series: Series, keep: type[Kept] | None) -> Filtered[Kept]:
    def run(*, regular: bool) -> Filtered[Kept]:
        chosen = form._replace(regular=regular)
        return form.loop(lambda: _forward.run(chosen, start, series, keep, (0, len(series.y))))

    if not form.tries_regular(series):
        return run(regular=form.regular)
    careful = partial(run, regular=False)
    if keep is None:  # then it can find out as it goes
        unguarded = run(regular=True)
        return jax.lax.cond(unguarded.evidence.conflicts == 0, lambda: unguarded, careful)
    return jax.lax.cond(_is_regular(form, series), partial(run, regular=True), careful)


def _is_regular(form: Form, series: Series) -> Array:
    def count(so_far: Array, one: Series) -> tuple[Array, None]:
        return so_far + _factored.irregular(_series.transition(one), _series.observation(one)), None

    zero, read = jnp.zeros((), series.y.dtype), partial(_series.row, series)
    return form.loop(lambda: form.scan(count, read, zero, (0, len(series.y)), loose=True)[0]) == 0


def backward(form: Form, last: Gaussian, pass_: Backward[Row, Output]) -> Swept[Output]:
    return form.loop(lambda: sweep(form, last, pass_, 0, pass_.steps))


def sweep(
    form: Form, last: Gaussian, pass_: Backward[Row, Output], first: Array | int, steps: int
) -> Swept[Output]:
    """Run back over some of the rows. Those past the end of the series change nothing."""

    def read(t: Array) -> tuple[Row, Array]:
        return pass_.read(t), (pass_.steps - t).astype(last.mean.dtype)

    def step(carry: tuple, both: tuple[Row, Array]) -> tuple[tuple, Output]:
        (later, total, lost), (row, remaining) = carry, both
        output, term = pass_.emit(later, row)
        new = pass_.step(later, row), *_forward.accumulate(total, lost, term)
        if form.parallel:
            new = jax.tree.map(lambda a, b: jnp.where(remaining > 0, a, b), new, carry)
        return new, output

    _, term = jax.eval_shape(lambda: pass_.emit(last, pass_.read(jnp.int32(0))))
    zero = jax.tree.map(lambda a: jnp.zeros(a.shape, a.dtype), term)
    carry = last, zero, None if last.mean.dtype == jnp.float64 else zero
    (earliest, total, _), outputs = form.scan(step, read, carry, (first, steps), reverse=True)
    return Swept(earliest, outputs, total)
