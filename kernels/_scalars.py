"""Compile a function of tiny arrays to one kernel of scalar arithmetic.

XLA makes a loop of every array operation, and for a 2 × 2 matrix the loop costs more than the
arithmetic. Written out entry by entry, a whole filter step stays in registers on a CPU and is one
launch on a GPU. Products with entries known to be zero or one drop out, so triangular and
symmetric matrices cost what they should.
"""

import itertools
import math
from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial
from typing import ParamSpec, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from ._native import is_plain, say_plain
from ._program import Operation, Program, Value, evaluate

_Arguments = ParamSpec("_Arguments")
_Returned = TypeVar("_Returned")

_SHORT = 150
_LONGEST, _STAGE = 2000, 1400

STAGED = jax.__version_info__ >= (0, 11)
"""Whether a long program runs in stages, which is slower. These versions cut a scalar function of
over about 2,000 instructions into parts that call each other, and then take exponential time."""


def fused(
    function: Callable[_Arguments, _Returned], *, loose: bool = False, on_cpu: bool = False
) -> Callable[_Arguments, _Returned]:
    """The same function of pytrees of arrays, all of one floating dtype.

    It is written out if it uses only elementwise arithmetic, static slices, concatenation and sums,
    and closes over no array. Otherwise it runs as it is, in array operations. Written out, a known
    zero times NaN gives zero. The result works under `vmap`, but not `grad`.

    `loose` leaves a short function's scalars for the compiler to group. That is quicker within
    `_native.whole`, but compiles in a time that can grow exponentially with the function's length.
    """
    if is_plain():
        return function

    def kernel(*arguments: object) -> object:
        traced, shapes = jax.make_jaxpr(function, return_shape=True)(*arguments)
        arrays = jax.tree.leaves(arguments)
        dtype, program = arrays[0].dtype, Program()
        inputs = [[Value() for _ in range(a.size)] for a in arrays]
        try:
            outputs = program.record(traced, inputs)
        except NotImplementedError as unknown:
            say_plain(str(unknown))
            return function(*arguments)  # type: ignore[call-arg,arg-type]
        wanted = [x for x in dict.fromkeys(itertools.chain(*outputs)) if isinstance(x, Value)]
        operations, needed = program.needed_for(wanted)

        scalars = {
            value: _entry(array, place)
            for array, values in zip(arrays, inputs, strict=True)
            for place, value in enumerate(values)
            if value in needed
        }
        if loose and len(operations) <= _SHORT:
            found = evaluate(operations, list(scalars), wanted, list(scalars.values()))
        else:
            found = _in_stages(operations, scalars, dict.fromkeys(wanted, dtype), on_cpu)
        results = dict(zip(wanted, found, strict=True))
        leaves, tree = jax.tree.flatten(shapes)
        entries = [[results[x] if x in results else dtype.type(x) for x in xs] for xs in outputs]
        return jax.tree.unflatten(tree, map(_array, entries, leaves))

    return kernel  # type: ignore[return-value]


def split(arrays: object) -> list[Array]:
    """Every entry of a pytree of arrays. A loop that carries these never reassembles them."""
    return [_entry(a, place) for a in jax.tree.leaves(arrays) for place in range(a.size)]


def assemble(entries: Sequence[Array], like: _Returned) -> _Returned:
    """The inverse of `split`."""
    rest = iter(entries)
    return jax.tree.map(lambda a: _array(list(itertools.islice(rest, a.size)), a), like)


def _entry(array: Array, place: int) -> Array:
    index = [place // math.prod(array.shape[i + 1 :]) % size for i, size in enumerate(array.shape)]
    return lax.reshape(lax.slice(array, index, [i + 1 for i in index]), ())


def _array(entries: list[Array], like: jax.ShapeDtypeStruct) -> Array:
    if not entries:
        return jnp.zeros(like.shape, like.dtype)
    if not like.shape:
        return jnp.asarray(entries[0])
    return lax.reshape(lax.concatenate([lax.reshape(x, (1,)) for x in entries], 0), like.shape)


def _in_stages(
    operations: dict[Value, Operation],
    given: dict[Value, Array],
    wanted: dict[Value, jnp.dtype],
    on_cpu: bool,
) -> list[Array]:
    """The `wanted` values. Each stage is one kernel, which hands on what later ones need."""
    if not STAGED or len(operations) <= _LONGEST:
        run = partial(evaluate, operations, list(given), list(wanted))
        return _as_reduction(run, list(given.values()), list(wanted.values()), on_cpu)

    ordered, known = list(operations.items()), dict(given)
    number = math.ceil(len(ordered) / _STAGE)
    for start, stop in itertools.pairwise(len(ordered) * i // number for i in range(number + 1)):
        stage = dict(ordered[start:stop])
        inputs = [x for x in _operands(ordered[start:stop]) if x not in stage]
        outputs = {x: t for x, t in (_operands(ordered[stop:]) | wanted).items() if x in stage}
        run = partial(evaluate, stage, inputs, list(outputs))
        found = _as_reduction(run, [known[x] for x in inputs], list(outputs.values()), on_cpu)
        known.update(zip(outputs, found, strict=True))
    return [known[x] for x in wanted]


def _operands(operations: list[tuple[Value, Operation]]) -> dict[Value, jnp.dtype]:
    pairs = (zip(each.operands, each.dtypes, strict=True) for _, each in operations)
    return {x: dtype for x, dtype in itertools.chain(*pairs) if isinstance(x, Value)}


def _as_reduction(
    function: Callable[[Sequence[Array]], list[Array]],
    inputs: list[Array],
    outputs: list[jnp.dtype],
    on_cpu: bool,
) -> list[Array]:
    """`function(inputs)`, from scalars to scalars, in a form that XLA will not take apart.

    Left alone, XLA makes a kernel for each output and repeats the shared work in all of them. The
    operator of a reduction is the one scalar function that it compiles whole. So two copies of
    the inputs are reduced, by an operator that counts copies and applies `function` when the two
    meet. The result is the same in whatever order they are combined with the empty element.

    A third, empty copy keeps a GPU from sharing the reduction among threads, as it would for any
    length that divides a warp. That repeats the operator in the code, and triples the compiling.
    A CPU runs the operator once for each copy, so there it is left out.
    """
    # An input and an output of one dtype may share a slot.
    slots = list((Counter(x.dtype for x in inputs) | Counter(outputs)).elements())

    def places(dtypes: list[jnp.dtype]) -> list[int]:
        free = {dtype: itertools.count(slots.index(dtype)) for dtype in set(dtypes)}
        return [next(free[dtype]) for dtype in dtypes]

    def filled(scalars: list[Array], at: list[int]) -> list[Array]:
        placed = dict(zip(at, scalars, strict=True))
        return [placed.get(i, dtype.type(0)) for i, dtype in enumerate(slots)]

    of_inputs, of_outputs = places([x.dtype for x in inputs]), places(outputs)

    def combine(left: list[Array], right: list[Array]) -> list[Array]:
        meet, empty = (left[0] == 1) & (right[0] == 1), right[0] == 0
        results = filled(function([right[1 + i] for i in of_inputs]), of_outputs)
        choices = zip(results, left[1:], right[1:], strict=True)
        return [
            left[0] + right[0],
            *(lax.select(meet, x, lax.select(empty, a, b)) for x, a, b in choices),
        ]

    counts = jnp.ones(2, jnp.int32) if on_cpu else (jnp.arange(3) < 2).astype(jnp.int32)
    copies = [
        counts,
        *(lax.broadcast(x, counts.shape) for x in filled(inputs, of_inputs)),
    ]
    reduced = lax.reduce(copies, [jnp.int32(0), *filled([], [])], combine, (0,))
    # With a result left unused, a clean-up pass of the compiler takes exponential time.
    _, *results = lax.optimization_barrier(reduced)
    return [results[i] for i in of_outputs]
