"""A call whose form is chosen when it is compiled, under any JAX transformation.

While a function is traced, nothing says which device it is for, or how many members an outer
`vmap` will give it. `call` is a primitive that puts off tracing until it is lowered, when both
are known. Its derivatives are such calls too.

On a CPU, XLA dispatches each operation of a loop body separately once the body passes about a
kilobyte, which is 20 times slower than the arithmetic. `whole` asks it to compile a loop as one
native function instead. That is a hint: ignored, the result is the same.
"""

import logging
import os
from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial
from typing import Any, NamedTuple, NoReturn, TypeVar

import jax
import jax.numpy as jnp
from jax import Array
from jax.core import ShapedArray
from jax.experimental.xla_metadata import set_xla_metadata
from jax.extend.core import Jaxpr, Primitive, subjaxprs
from jax.interpreters import ad, batching, mlir

from ._meshes import device_count, vary_alike, varying_like

_Returned = TypeVar("_Returned")

# What a native function may hold. XLA runs the rest through libraries, and aborts on meeting them.
_NATIVE = {each.name for each in vars(jax.lax).values() if isinstance(each, Primitive)}
_NATIVE |= {"jit", "closed_call", "custom_jvp_call", "custom_vjp_call", "custom_vmap_call"}
_NATIVE |= {
    "checkpoint",
    "remat2",
    "add_any",
    "stop_gradient",
    "platform_index",
    "one_minus_square",
}
_NATIVE |= {"threefry2x32", "random_bits", "random_split", "random_fold_in", "random_seed"}
_NATIVE |= {"random_wrap", "random_unwrap", "stack", "unstack", "tile", "empty", "empty2"}
_NATIVE -= {name for name in _NATIVE if name.startswith(("scatter", "select_and_scatter"))}
_NATIVE -= {"sort", "top_k", "approx_top_k", "fft"}


@cache
def is_plain() -> bool:
    """Whether $JAXTRACK_PLAIN asks for `lax.scan` alone, with no scalar kernel and no hint.

    It is read once, since JAX would not compile a function anew if it changed.
    """
    return os.environ.get("JAXTRACK_PLAIN", "").lower() not in ("", "0", "off", "no", "false")


def say_plain(cause: str) -> None:
    logging.getLogger("jaxtrack").info("a loop is compiled in its plain form, since %s", cause)


class Target(NamedTuple):
    """What a call is being compiled for."""

    platform: str  # "cpu", "cuda", "rocm", or "other"
    batch: int = 1  # how many members run side by side
    divided: bool = False  # whether the compiler may share the arrays out among devices

    @property
    def one_core(self) -> bool:
        """Whether the members of a batch run in turn, each with a CPU core to itself."""
        return self.platform == "cpu" and not self.divided


class _Body(NamedTuple):
    function: Callable[..., list[Array]]  # of the target and the arguments
    differentiable: Callable[..., list[Array]]
    shapes: tuple[jax.ShapeDtypeStruct, ...]  # of one member's results
    small: bool


class _Batch(NamedTuple):
    """One enclosing `vmap`. The arguments that it maps over have a leading axis for it."""

    size: int
    mapped: tuple[bool, ...]


_call = Primitive("jaxtrack_call")
_call.multiple_results = True


def call(
    function: Callable[..., _Returned],
    differentiable: Callable[..., _Returned] | None,
    *arguments: Any,
    small: bool = False,
    like: _Returned | None = None,
) -> _Returned:
    """`function(target, *arguments)`, for pytrees of arrays. It may close over no tracer.

    Derivatives are those of `differentiable(*arguments)`, which gives the same values. `small`
    promises that it is fit for `whole`. `like` gives the results' shapes, which saves tracing it.
    """
    leaves, tree = jax.tree.flatten(arguments)
    differentiable = differentiable or _no_derivative
    if like is None:
        like = jax.eval_shape(differentiable, *jax.tree.map(_shape, arguments))
    shapes, results = jax.tree.flatten(like)
    body = _Body(
        lambda target, *xs: jax.tree.leaves(function(target, *jax.tree.unflatten(tree, xs))),
        lambda *xs: jax.tree.leaves(differentiable(*jax.tree.unflatten(tree, xs))),
        tuple(map(_shape, shapes)),
        small,
    )
    return jax.tree.unflatten(results, _call.bind(*vary_alike(leaves), body=body, batches=()))


def by_device(
    on_core: Callable[..., _Returned],
    elsewhere: Callable[..., _Returned],
    *arguments: Any,
    like: _Returned,
) -> _Returned:
    """One of two forms of a function, of which only the one that is compiled is traced."""

    def chosen(target: Target, *arguments: Any) -> _Returned:
        return (on_core if target.one_core else elsewhere)(*arguments)

    return call(chosen, elsewhere, *arguments, like=like)


def _no_derivative(*_: object) -> NoReturn:
    raise TypeError("this call has no derivative")


def whole(target: Target, loop: Callable[[], _Returned]) -> _Returned:
    """`loop()`, as one native function if the target is a CPU core.

    Every array that a turn of the loop computes must be small, since XLA hands large sums and
    products to libraries that such a function cannot call. A loop that holds any operation which
    is not known to be native is left as it is.
    """
    if not target.one_core or target.batch > 1 or is_plain():
        return loop()
    traced, shapes = jax.make_jaxpr(loop, return_shape=True)()
    if foreign := set(_primitives(traced.jaxpr)) - _NATIVE:
        say_plain(f"a native function cannot hold {', '.join(sorted(foreign))}")
        results = jax.core.eval_jaxpr(traced.jaxpr, traced.consts)
        return jax.tree.unflatten(jax.tree.structure(shapes), results)

    # XLA aborts on a marked call that leaves an argument unread. So return an entry of each,
    # and keep XLA from folding a constant one into the body.
    @jax.jit
    def marked(arrays: list[Array]) -> tuple[list[Array], list[Array]]:
        given = iter(arrays)
        constants = [next(given) if a.size else jnp.zeros(a.shape, a.dtype) for a in traced.consts]
        results = jax.core.eval_jaxpr(traced.jaxpr, constants)
        return results, [a[(0,) * a.ndim] == 0 for a in arrays]

    arrays = jax.lax.optimization_barrier([a for a in traced.consts if a.size])
    results, _ = set_xla_metadata(marked(arrays), xla_cpu_small_call="true", inlineable="false")
    return jax.tree.unflatten(jax.tree.structure(shapes), results)


def _primitives(jaxpr: Jaxpr) -> Iterator[str]:
    yield from (equation.primitive.name for equation in jaxpr.eqns)
    for inner in subjaxprs(jaxpr):
        yield from _primitives(inner)


def _shape(x: Array | ShapedArray | jax.ShapeDtypeStruct, skip: int = 0) -> jax.ShapeDtypeStruct:
    return jax.ShapeDtypeStruct(x.shape[skip:], x.dtype)


def _replaced(values: Sequence[Any], places: Sequence[int], new: Sequence[Any]) -> list[Any]:
    updates = dict(zip(places, new, strict=True))
    return [updates.get(i, value) for i, value in enumerate(values)]


def _run(
    target: Target, *arguments: Array, body: _Body, batches: tuple[_Batch, ...]
) -> list[Array]:
    if not batches:
        return body.function(target, *arguments)
    (size, mapped), inner = batches[0], partial(_run, body=body, batches=batches[1:])
    places = [i for i, flag in enumerate(mapped) if flag]
    members = [arguments[i] for i in places]
    if target.one_core:
        return jax.lax.map(lambda x: inner(target, *_replaced(arguments, places, x)), members)
    target = target._replace(batch=target.batch * size)
    return jax.vmap(lambda x: inner(target, *_replaced(arguments, places, x)))(members)


def _lower(
    platform: str, context: mlir.LoweringRuleContext, *arguments: Any, **options: Any
) -> Any:
    target = Target(platform, divided=device_count(context) > 1)
    plain = [ShapedArray(a.shape, a.dtype) for a in context.avals_in]  # type: ignore[attr-defined]
    lower = mlir.lower_fun(partial(_run, target, **options))
    with jax.sharding.use_abstract_mesh(jax.sharding.AbstractMesh((), ())):
        return lower(context.replace(avals_in=plain), *arguments)


def _abstract(*arguments: ShapedArray, body: _Body, batches: tuple[_Batch, ...]) -> list[Any]:
    sizes = [batch.size for batch in batches]
    return [varying_like(arguments, (*sizes, *s.shape), s.dtype) for s in body.shapes]


def _batch(
    arguments: Sequence[Array],
    axes: Sequence[int | None],
    *,
    body: _Body,
    batches: tuple[_Batch, ...],
) -> tuple[list[Array], list[int]]:
    pairs = list(zip(arguments, axes, strict=True))
    size = next(a.shape[axis] for a, axis in pairs if axis is not None)
    moved = [a if axis is None else jnp.moveaxis(a, axis, 0) for a, axis in pairs]
    outer = _Batch(size, tuple(axis is not None for axis in axes))
    return _call.bind(*moved, body=body, batches=(outer, *batches)), [0] * len(body.shapes)


def _derived(function: Callable[..., list[Array]], shapes: Sequence[Any], small: bool) -> _Body:
    def run(target: Target, *arguments: Array) -> list[Array]:
        return whole(target, partial(function, *arguments)) if small else function(*arguments)

    return _Body(run, function, tuple(shapes), small)


def _jvp(
    primals: Sequence[Array], tangents: Sequence[Any], *, body: _Body, batches: tuple[_Batch, ...]
) -> tuple[list[Array], list[Array]]:
    places = [i for i, tangent in enumerate(tangents) if not isinstance(tangent, ad.Zero)]
    count = len(primals)

    def derivative(*both: Array) -> list[Array]:
        at, along = both[:count], both[count:]
        moving = tuple(at[i] for i in places)
        return jax.jvp(lambda *x: body.differentiable(*_replaced(at, places, x)), moving, along)[1]

    wider = tuple(_Batch(size, (*mapped, *(mapped[i] for i in places))) for size, mapped in batches)
    linear = _derived(derivative, body.shapes, body.small)
    changes = _call.bind(*primals, *(tangents[i] for i in places), body=linear, batches=wider)
    return _call.bind(*primals, body=body, batches=batches), changes


def _transpose(
    cotangents: Sequence[Any], *arguments: Any, body: _Body, batches: tuple[_Batch, ...]
) -> list[Array | None]:
    linear = [i for i, a in enumerate(arguments) if ad.is_undefined_primal(a)]
    fixed = [i for i in range(len(arguments)) if i not in linear]
    live = [i for i, c in enumerate(cotangents) if not isinstance(c, ad.Zero)]
    origin = [_shape(arguments[i].aval, sum(b.mapped[i] for b in batches)) for i in linear]
    blank = [None] * len(arguments)

    def transposed(*both: Array) -> list[Array]:
        known = _replaced(blank, fixed, both[: len(fixed)])

        def apply(*x: Array) -> list[Array]:
            results = body.differentiable(*_replaced(known, linear, x))
            return [results[i] for i in live]

        _, pull = jax.vjp(apply, *(jnp.zeros(s.shape, s.dtype) for s in origin))
        return list(pull(list(both[len(fixed) :])))

    inputs = [arguments[i] for i in fixed] + [cotangents[i] for i in live]
    turned = [
        _Batch(size, (*(mapped[i] for i in fixed), *[True] * len(live))) for size, mapped in batches
    ]
    results = _call.bind(
        *inputs, body=_derived(transposed, origin, body.small), batches=tuple(turned)
    )
    # An argument that the members of a batch share gets the sum of their slopes.
    shared = [[axis for axis, batch in enumerate(batches) if not batch.mapped[i]] for i in linear]
    return _replaced(blank, linear, list(map(jnp.sum, results, shared)))


_call.def_impl(partial(_run, Target("other")))
_call.def_abstract_eval(_abstract)
for _platform in ("cpu", "cuda", "rocm"):
    mlir.register_lowering(_call, partial(_lower, _platform), platform=_platform)
mlir.register_lowering(_call, partial(_lower, "other"))
batching.primitive_batchers[_call] = _batch
ad.primitive_jvps[_call] = _jvp
ad.primitive_transposes[_call] = _transpose
