"""The time loop: `lax.scan`, in the form that suits the device."""

from collections.abc import Callable
from contextvars import ContextVar
from functools import partial
from typing import Any, TypeVar

import jax
import jax.numpy as jnp

from . import _native
from ._meshes import mesh_of
from ._small import LARGEST

Carry = TypeVar("Carry")
Returned = TypeVar("Returned")

_plain = ContextVar("plain", default=False)


def plainly(function: Callable[..., Returned]) -> Callable[..., Returned]:
    """The same function, with each `scan` left as it is. Those scans must not be under `jit`."""

    def traced(*arguments: Any) -> Returned:
        token = _plain.set(True)
        try:
            return function(*arguments)
        finally:
            _plain.reset(token)

    return traced


def on_cpu() -> bool:
    """Whether the code being traced will run on the CPU."""
    device = jax.default_device.value
    return (getattr(device, "platform", device) or jax.default_backend()) == "cpu"


def extend(xs: Any, steps: int = 0) -> Any:
    """Fill arrays with zeros up to the length of the longest, and at least to `steps`."""
    steps = max(steps, *map(len, jax.tree.leaves(xs)))
    return jax.tree.map(lambda a: jnp.pad(a, [(0, steps - len(a))] + [(0, 0)] * (a.ndim - 1)), xs)


def scan(
    step: Callable[[Any, Carry, Any], tuple[Carry, Any]],
    constants: Any,
    init: Carry,
    xs: Any,
    *,
    size: int | None,
    reverse: bool = False,
) -> tuple[Carry, Any]:
    """Scan `step(constants, carry, x)`, which must close over no traced value.

    `size` promises that the step is elementwise operations, slices and sums on matrices of at
    most that many rows; None promises nothing. Short arrays in `xs` are extended with zeros.
    The step is recomputed in the backward pass, so a gradient stores only the carry.
    """

    def loop(constants: Any, init: Carry, xs: Any) -> tuple[Carry, Any]:
        again = jax.checkpoint(step, prevent_cse=False)
        return jax.lax.scan(partial(again, constants), init, extend(xs), reverse=reverse)

    def in_place(constants: Any, init: Carry, xs: Any) -> tuple[Carry, Any]:
        """The same without copying the short arrays. Its gradient would take quadratic time."""

        def row(t: jax.Array, a: jax.Array) -> jax.Array:
            if not len(a):
                return jnp.zeros(a.shape[1:], a.dtype)
            value = jax.lax.dynamic_index_in_dim(a, t, keepdims=False, allow_negative_indices=False)
            return value if len(a) == steps else jnp.where(t < len(a), value, 0)

        def advance(both: tuple[jax.Array, Carry], _: None) -> tuple[Any, Any]:
            t, carry = both
            carry, output = step(constants, carry, jax.tree.map(partial(row, t), xs))
            return (t - 1 if reverse else t + 1, carry), output

        steps = max(map(len, jax.tree.leaves(xs)))
        first = jnp.int32(steps - 1 if reverse else 0)
        (_, end), outputs = jax.lax.scan(advance, (first, init), length=steps, reverse=reverse)
        return end, outputs

    def chosen(target: _native.Target, *arguments: Any) -> tuple[Carry, Any]:
        return _native.whole(target, partial(in_place, *arguments))

    # Under a mesh, JAX must see every operation to track how values vary across devices.
    if _plain.get() or size is None or size > LARGEST or not mesh_of((constants, init, xs)).empty:
        return loop(constants, init, xs)
    return _native.call(chosen, loop, constants, init, xs, small=True)
