"""Independent pieces of work, side by side on an accelerator and a few at a time on a CPU."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from . import _native


def in_chunks(
    function: Callable[[Any, Array], Any],
    shared: Any,
    used: Array,
    total: int,
    width: int,
    *,
    small: bool = False,
) -> Any:
    """`function(shared, indices)` for the indices below `total`, a multiple of `width`.

    Each array that it returns has a first axis for its indices, and it may close over no traced
    value. Only the first `used` results matter. An accelerator computes all at once. A CPU core
    takes `width` at a time, which stay in its cache, and leaves zeros for those that do not matter,
    so padding costs it nothing. `small` promises that a chunk is fit for `_native.whole`.
    """
    function = jax.jit(function)

    def wide(shared: Any, _: Array) -> Any:
        return function(shared, jnp.arange(total, dtype=jnp.int32))

    def narrow(target: _native.Target, shared: Any, used: Array) -> Any:
        def fill(chunk: Array, results: Any) -> Any:
            first = chunk * width
            work = partial(function, shared, first + jnp.arange(width, dtype=jnp.int32))
            found = _native.whole(target, work) if small else work()
            put = lambda a, b: jax.lax.dynamic_update_slice_in_dim(a, b, first, 0)  # noqa: E731
            return jax.tree.map(put, results, found)

        zeros = jax.tree.map(lambda a: jnp.zeros(a.shape, a.dtype), like)
        return jax.lax.fori_loop(0, (used.astype(jnp.int32) + width - 1) // width, fill, zeros)

    def chosen(target: _native.Target, *arguments: Any) -> Any:
        return narrow(target, *arguments) if target.one_core else wide(*arguments)

    one = function.eval_shape(shared, jax.ShapeDtypeStruct((width,), jnp.int32))
    like = jax.tree.map(lambda a: jax.ShapeDtypeStruct((total, *a.shape[1:]), a.dtype), one)
    return _native.call(chosen, wide, shared, used, like=like)
