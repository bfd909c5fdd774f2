"""How a pass is carried out, given the device, the batch and the model's size."""

from collections.abc import Callable
from functools import partial
from typing import Literal, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array

from .. import _native, _scalars
from ._series import Series

Method = Literal["auto", "sequential", "parallel", "plain"]
Choice = Method | Literal["compact"]

# Below this length the two runs and the doubling of the parallel form launch no fewer kernels.
_PARALLEL_FROM = 64
# With this many entries of covariances in flight, a batch fills an accelerator by itself.
_FULL_BATCH = 2**18

MOST_STATES, MOST_SERIES = 8, 6
"""Up to these sizes a step is written out entry by entry. Past them it would compile slowly."""
_MOST_STAGED = 6  # states, past which a step in stages is no quicker on a CPU than LAPACK
# A GPU's compiler takes far longer over a scalar kernel, in a time that grows faster than its length.
_MOST_ACCELERATED_STATES, _MOST_ACCELERATED_ROWS = 4, 6  # rows are states and series together
_MOST_BY_ROWS = MOST_STATES + MOST_SERIES

_Function = TypeVar("_Function", bound=Callable[..., object])
_Carry = TypeVar("_Carry")
_Row = TypeVar("_Row")
_Output = TypeVar("_Output")


class Form(NamedTuple):
    target: _native.Target
    tiny: bool  # whether the step is `_factored`'s, and not `_dense`'s
    parallel: bool
    try_unguarded: bool = True  # since the model may prove regular, which is then checked
    regular: bool = False  # see `_factored`
    compact: bool = False  # whether the step is `_covariance`'s, in array operations
    plain: bool = False  # whether to do without scalar kernels and hints
    by_rows: bool = False  # see `_dense.advance`
    redundant: bool = False  # see `_redundant`

    @property
    def fuses(self) -> bool:
        return self.tiny and not (self.compact or self.plain) and self.target.platform != "other"

    def tries_regular(self, series: Series) -> bool:
        """Whether to compile the regular step too, which pays for a long series of a few states."""
        long, few = len(series.y) >= 256, series.F.shape[-1] <= 4
        return (
            self.tiny
            and self.target.one_core
            and self.try_unguarded
            and not self.parallel
            and long
            and few
        )

    def kernel(self, function: _Function) -> _Function:
        if self.fuses:
            return _scalars.fused(function, on_cpu=self.target.platform == "cpu")  # type: ignore[return-value]
        return function

    def scan(
        self,
        step: Callable[[_Carry, _Row], tuple[_Carry, _Output]],
        read: Callable[[Array], _Row],
        carry: _Carry,
        times: tuple[Array | int, int],
        *,
        reverse: bool = False,
        loose: bool = False,
    ) -> tuple[_Carry, _Output]:
        """Scan `step(carry, read(t))` over `times`, a first one and a count. See `fused` for `loose`."""
        if not self.fuses:
            return over_time(lambda a, t: step(a, read(t)), carry, *times, reverse=reverse)
        like = jax.tree.map(lambda a: jax.ShapeDtypeStruct(a.shape, a.dtype), carry)

        # A core keeps scalars in registers. Side by side, each would cost a copy of its own.
        in_registers = self.target.one_core and not self.parallel

        def packed(carry: _Carry) -> list[Array]:
            entries = _scalars.split(carry)
            return entries if in_registers else [jnp.concatenate([x[None] for x in entries])]

        def unpacked(arrays: list[Array]) -> _Carry:
            return _scalars.assemble(_scalars.split(arrays), like)

        @partial(_scalars.fused, loose=loose, on_cpu=self.target.platform == "cpu")
        def kernel(arrays: list[Array], row: _Row) -> tuple[list[Array], _Output]:
            new, output = step(unpacked(arrays), row)
            return packed(new), output

        arrays, outputs = over_time(
            lambda a, t: kernel(a, read(t)), packed(carry), *times, reverse=reverse
        )
        return unpacked(arrays), outputs

    def loop(self, run: Callable[[], _Output]) -> _Output:
        native = self.tiny and not (self.parallel or self.plain)
        return _native.whole(self.target, run) if native else run()


def choose(target: _native.Target, method: Choice, series: Series) -> Form:
    (steps, p, _), n = series.y.shape, series.F.shape[-1]
    parallel, tiny = method == "parallel", n <= MOST_STATES and p <= MOST_SERIES
    if method == "plain" or _native.is_plain():
        return Form(target, tiny, parallel, try_unguarded=False, plain=True)
    if method == "compact" and tiny and not target.divided and series.y.dtype == jnp.float64:
        return Form(target, tiny, parallel, try_unguarded=False, compact=True)
    if target.platform == "cpu":
        return Form(target, tiny and not (_scalars.STAGED and n > _MOST_STAGED), parallel)
    if method in ("auto", "compact"):
        parallel = steps >= _PARALLEL_FROM and target.batch * n * n < _FULL_BATCH
    tiny = n <= _MOST_ACCELERATED_STATES and n + p <= _MOST_ACCELERATED_ROWS
    return Form(target, tiny, parallel, by_rows=n + p <= _MOST_BY_ROWS)


def over_time(
    step: Callable[[_Carry, Array], tuple[_Carry, _Output]],
    carry: _Carry,
    first: Array | int,
    steps: int,
    *,
    reverse: bool = False,
) -> tuple[_Carry, _Output]:
    """Scan `step(carry, t)` over `steps` times from `first`, with no array of them."""

    def counted(both: tuple[Array, _Carry], _: None) -> tuple[tuple[Array, _Carry], _Output]:
        i, carry = both
        carry, output = step(carry, first + i)
        return (i - 1 if reverse else i + 1, carry), output

    i = jnp.int32(steps - 1 if reverse else 0)
    (_, carry), outputs = jax.lax.scan(counted, (i, carry), length=steps, reverse=reverse)
    return carry, outputs
