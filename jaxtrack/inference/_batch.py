"""Many small problems at once: precision, length buckets, and one call for a batch."""

import contextvars
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache, partial
from typing import Any, TypeVar

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from ..data import check_choice
from ._compiled import executable, run
from ._devices import Device, cores, devices, plan, serial_blas, vectorises
from ._memory import free_on, needed_by

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

DTYPES = ("float64", "float32")
_SMALLEST_BUCKET, _USUAL_LENGTH = 128, 8192


@contextmanager
def precision(dtype: str) -> Iterator[None]:
    """Compute in "float64" or "float32" within the block, whatever JAX's global setting is."""
    check_choice("dtype", dtype, DTYPES)
    with jax.enable_x64(dtype == "float64"), jax.default_matmul_precision("highest"):
        yield


def current_dtype() -> str:
    return "float64" if jax.enable_x64.value else "float32"


def bucket(length: int) -> int:
    """The padded length: a power of two, so that tracks of similar length share compiled code.

    A vmapped batch uses every other power, since its padding is cheap and its compilation is not.
    """
    if plan().sharded and vectorises():
        return coarse_bucket(length)
    return max(_SMALLEST_BUCKET, 1 << (length - 1).bit_length())


def roomy_bucket(length: int) -> int:
    """For a program that skips its padding on a CPU, so that one compilation serves any usual length."""
    return bucket(length) if vectorises() else max(_USUAL_LENGTH, bucket(length))


def coarse_bucket(length: int) -> int:
    return max(_SMALLEST_BUCKET, 1 << ((length - 1).bit_length() | 1))


def padded(array: np.ndarray, length: int, fill: float | None = None) -> np.ndarray:
    """Extend the first axis with `fill`, or by repeating the last row."""
    tail = array[-1:] if fill is None else np.full_like(array[-1:], fill)
    return np.concatenate([array, tail.repeat(length - len(array), axis=0)])


def in_threads(function: Callable[[Item], Outcome], items: Sequence[Item]) -> list[Outcome]:
    """Map over the cores."""
    if len(items) < 2 or cores() == 1:
        return list(map(function, items))
    with threads(cores()) as pool:
        return list(pool.map(_as_here(function), items))


def _as_here(function: Callable[[Item], Outcome]) -> Callable[[Item], Outcome]:
    """For another thread, with this one's precision, device and context."""
    dtype, device, context = current_dtype(), jax.default_device.value, contextvars.copy_context()

    def one(item: Item) -> Outcome:
        with precision(dtype), jax.default_device(device):
            return context.copy().run(function, item)

    return one


@contextmanager
def compiling_meanwhile(
    function: Callable[..., object], *arguments: object, **options: Any
) -> Iterator[None]:
    """During the block, compile on another core what `run_batch` will need for such arguments.

    Any fault is left for that later call to meet.
    """
    with ThreadPoolExecutor(1) as pool:
        if cores() > 1 and not vectorises():
            pool.submit(_as_here(lambda given: executable(function, *given, **options)), arguments)
        yield


@contextmanager
def threads(number: int) -> Iterator[ThreadPoolExecutor]:
    """A pool whose waiting work is cancelled if the block fails."""
    with serial_blas:
        pool = ThreadPoolExecutor(number)
        try:
            yield pool
        finally:
            pool.shutdown(cancel_futures=True)


def run_batch(
    function: Callable[..., Outcome],
    members: Sequence[Item],
    arguments: Callable[[Item], tuple[object, ...]],
    *,
    vectorise: bool | None = None,
    after: partial | None = None,
    **options: Any,
) -> list[Outcome]:
    """`function(*arguments(member), **options)` for each member, compiled once for each shape.

    Where `vectorises`, members of one shape are stacked, vmapped as widely as memory allows and
    sharded over the plan's devices. Otherwise they share one compiled function across the cores.
    The options are static. `after` is a smaller program, with its options, that takes the arguments
    first. Its result stays on the device, as the function's one argument.
    """
    if vectorise is None:
        vectorise = vectorises()
    if not vectorise:
        call = partial(_chained, function, after, options, ())
        return in_threads(lambda m: jax.tree.map(np.asarray, call(arguments(m))), members)
    groups: dict[Hashable, dict[int, tuple[object, ...]]] = defaultdict(dict)
    for i, each in enumerate(map(arguments, members)):
        groups[tuple(map(np.shape, jax.tree.leaves(each)))][i] = each
    results: dict[int, Outcome] = {}
    for shapes, group in groups.items():
        outcomes = _stacked(function, list(group.values()), shapes, options, after)
        results.update(zip(group, outcomes, strict=True))
    return [results[i] for i in range(len(members))]


def _chained(
    function: Callable[..., Outcome],
    after: partial | None,
    options: dict[str, Any],
    over: tuple[Device, ...],
    arguments: Sequence[object],
) -> Outcome:
    if after:
        arguments = (run(after.func, *arguments, over=over, **after.keywords),)
    return run(function, *arguments, over=over, **options)  # type: ignore[no-any-return]


@cache
def _jitted(function: Callable[..., object], *static: str) -> Any:
    return jax.jit(function, static_argnames=static)


def _stacked(
    function: Callable[..., Outcome],
    members: list[tuple[object, ...]],
    shapes: Hashable,
    options: dict[str, Any],
    after: partial | None,
) -> list[Outcome]:
    chosen, kind = plan(), (function, shapes, *options.items())
    over = tuple(devices() if chosen.sharded else devices()[:1])
    wanted = max(1 << ((len(members) - 1) // len(over)).bit_length(), chosen.lanes.get(kind, 1))
    one = members[0]
    if after:
        like = _jitted(after.func, *after.keywords).eval_shape(*one, **after.keywords)
        one = (jax.tree.map(lambda a: np.empty(a.shape, a.dtype), like),)
    chosen.lanes[kind] = _lanes_that_fit(function, one, wanted, over, options)
    lanes, outcomes = len(over) * chosen.lanes[kind], []
    resident = [] if chosen.resident is None else chosen.resident
    for start in range(0, len(members), lanes):
        part = members[start : start + lanes]
        batch = jax.tree.map(partial(_stack, resident, lanes), *part)
        resident.clear()
        on_device, tree = jax.tree.flatten(_chained(function, after, options, over, batch))
        leaves = jax.device_get(on_device)
        resident.extend(zip(leaves, on_device, strict=True))
        outcomes += [
            jax.tree.unflatten(tree, [leaf[i] for leaf in leaves]) for i in range(len(part))
        ]
    return outcomes


def _stack(resident: list[tuple[np.ndarray, jax.Array]], lanes: int, *rows: Any) -> Any:
    """Rows that are the latest call's results, in their order, are not sent to the device again."""

    def is_row(row: Any, of: np.ndarray, index: int) -> bool:
        return getattr(row, "__array_interface__", None) == of[index].__array_interface__

    for on_host, on_device in resident:
        alike = on_host.shape == (lanes, *np.shape(rows[0])) and on_host.ndim > 1
        if alike and all(is_row(row, on_host, i) for i, row in enumerate(rows)):
            return on_device
    return padded(np.stack(rows), lanes)


def _lanes_that_fit(
    function: Callable[..., object],
    member: tuple[object, ...],
    lanes: int,
    over: tuple[Device, ...],
    options: dict[str, Any],
) -> int:
    """The most on each device, of `lanes`, half as many and so on, whose program fits its memory.

    The widest is tried first, so that a batch which fits is compiled once. One that does not says
    how much narrower it must be.
    """
    budget = plan().memory or free_on(over)
    types = jax.tree.map(lambda leaf: jax.typeof(np.asarray(leaf)), member)
    sharding = None
    if len(over) > 1:
        sharding = NamedSharding(Mesh(over, ("tracks",)), PartitionSpec("tracks"))

    def need(lanes: int) -> int:
        def stacked(one: Any) -> jax.ShapeDtypeStruct:
            shape = len(over) * lanes, *one.shape
            return jax.ShapeDtypeStruct(shape, one.dtype, sharding=sharding)

        inputs = lanes * sum(one.size * one.dtype.itemsize for one in jax.tree.leaves(types))
        if inputs > budget:
            return int(inputs)
        try:
            program = executable(function, *jax.tree.map(stacked, types), over=over, **options)
        except jax.errors.JaxRuntimeError as error:
            if "RESOURCE_EXHAUSTED" not in str(
                error
            ):  # as a TPU's compiler refuses what is too big
                raise
            return 2 * budget
        return needed_by(program)

    while lanes > 1 and (needed := need(lanes)) > budget:
        lanes = 1 << max((lanes * budget // needed).bit_length() - 1, 0)
    return lanes
