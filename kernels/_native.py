"""Compile a whole loop to one native function on the CPU, under any JAX transformation.

XLA's CPU runtime dispatches each operation of a loop body separately once the body passes about
a kilobyte, which is 20 times slower than the arithmetic. It compiles a call marked
`xla_cpu_small_call` as one function instead. The mark is a hint: ignored, the result is the same.

The mark is only valid while every array in the body is small, since XLA hands large reductions
to a library that such a function cannot call. So the call is a primitive whose batching rule
loops over the batch a few lanes at a time, which is also the faster way, and whose derivatives
are such calls too.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.core import ShapedArray
from jax.experimental.xla_metadata import set_xla_metadata
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir


class _Body(NamedTuple):
    function: Callable[..., list[Array]]
    differentiable: Callable[..., list[Array]]
    lanes: int


# From this version on, XLA marks such loops itself.
_AUTOMATIC = jax.__version_info__ >= (0, 12)

_call = Primitive("jaxtrack_native_call")
_call.multiple_results = True


def call(
    function: Callable[..., Any], differentiable: Callable[..., Any], *arguments: Any, lanes: int
) -> Any:
    """`function(*arguments)`, for pytrees of floating arrays. It may close over no tracer.

    Derivatives are those of `differentiable`, which gives the same values. Under `vmap`, one
    call handles up to `lanes` members side by side.
    """
    leaves, tree = jax.tree.flatten(arguments)
    outputs = []

    def flat(original: Callable[..., Any], *leaves: Array) -> list[Array]:
        result, structure = jax.tree.flatten(original(*jax.tree.unflatten(tree, leaves)))
        outputs.append(structure)
        return result

    result = _bind(_Body(partial(flat, function), partial(flat, differentiable), lanes), *leaves)
    return jax.tree.unflatten(outputs[0], result)


def _bind(body: _Body, *arguments: Array) -> list[Array]:
    body = body._replace(function=jax.jit(body.function))  # so that it is traced once
    shapes = jax.eval_shape(body.function, *map(_shape, arguments))
    return _call.bind(*arguments, body=body, shapes=tuple(map(_shape, shapes)))


def _shape(x: Any) -> jax.ShapeDtypeStruct:
    return jax.ShapeDtypeStruct(x.shape, x.dtype)


def _replaced(values: Sequence[Any], places: Sequence[int], new: Sequence[Any]) -> list[Any]:
    updates = dict(zip(places, new, strict=True))
    return [updates.get(i, value) for i, value in enumerate(values)]


def _plain(*arguments: Array, body: _Body, shapes: Any) -> list[Array]:
    return body.function(*arguments)


def _marked(*arguments: Array, body: _Body, shapes: Any) -> list[Array]:
    if _AUTOMATIC or any(a.size == 0 for a in arguments):
        return body.function(*arguments)

    # XLA aborts on a marked call that leaves an argument unread. So return an entry of each,
    # and keep XLA from folding a constant one into the body.
    arguments = jax.lax.optimization_barrier(arguments)

    @jax.jit
    def whole(*arguments: Array) -> tuple[list[Array], list[Array]]:
        return body.function(*arguments), [-a[(0,) * a.ndim] for a in arguments]

    return set_xla_metadata(whole(*arguments), xla_cpu_small_call="true", inlineable="false")[0]


def _batch(
    arguments: Sequence[Array], axes: Sequence[int | None], *, body: _Body, shapes: Any
) -> tuple[list[Array], list[int]]:
    places = [i for i, axis in enumerate(axes) if axis is not None]
    members = [jnp.moveaxis(arguments[i], axes[i] or 0, 0) for i in places]
    size = len(members[0])
    width = max(w for w in range(1, body.lanes + 1) if size % w == 0)
    if width > 1:
        widen = partial(jax.vmap, in_axes=tuple(None if a is None else 0 for a in axes))
        body = _Body(widen(body.function), widen(body.differentiable), body.lanes // width)
        members = [a.reshape(size // width, width, *a.shape[1:]) for a in members]
    results = jax.lax.map(lambda x: _bind(body, *_replaced(arguments, places, x)), members)
    pairs = zip(results, shapes, strict=True)
    return [a.reshape(size, *s.shape) for a, s in pairs], [0] * len(shapes)


def _jvp(
    primals: Sequence[Array], tangents: Sequence[Any], *, body: _Body, shapes: Any
) -> tuple[list[Array], list[Array]]:
    places = [i for i, tangent in enumerate(tangents) if not isinstance(tangent, ad.Zero)]
    count = len(primals)

    def derivative(*both: Array) -> list[Array]:
        at, along = both[:count], both[count:]
        moving = tuple(at[i] for i in places)
        return jax.jvp(lambda *x: body.differentiable(*_replaced(at, places, x)), moving, along)[1]

    bind = partial(_call.bind, shapes=shapes)
    linear = _Body(derivative, derivative, body.lanes)
    return bind(*primals, body=body), bind(*primals, *(tangents[i] for i in places), body=linear)


def _transpose(
    cotangents: Sequence[Any], *arguments: Any, body: _Body, shapes: Any
) -> list[Array | None]:
    linear = [i for i, a in enumerate(arguments) if ad.is_undefined_primal(a)]
    fixed = [i for i in range(len(arguments)) if i not in linear]
    live = [i for i, c in enumerate(cotangents) if not isinstance(c, ad.Zero)]
    origin = [_shape(arguments[i].aval) for i in linear]
    blank = [None] * len(arguments)

    def transposed(*both: Array) -> list[Array]:
        known = _replaced(blank, fixed, both[: len(fixed)])

        def apply(*x: Array) -> list[Array]:
            results = body.differentiable(*_replaced(known, linear, x))
            return [results[i] for i in live]

        _, pull = jax.vjp(apply, *(jnp.zeros(s.shape, s.dtype) for s in origin))
        return list(pull(list(both[len(fixed) :])))

    inputs = [arguments[i] for i in fixed] + [cotangents[i] for i in live]
    return _replaced(blank, linear, _bind(_Body(transposed, transposed, body.lanes), *inputs))


_call.def_impl(_plain)
_call.def_abstract_eval(lambda *_, body, shapes: [ShapedArray(s.shape, s.dtype) for s in shapes])
mlir.register_lowering(_call, mlir.lower_fun(_marked), platform="cpu")
mlir.register_lowering(_call, mlir.lower_fun(_plain))
batching.primitive_batchers[_call] = _batch
ad.primitive_jvps[_call] = _jvp
ad.primitive_transposes[_call] = _transpose
