"""Many small problems at once: precision, length buckets, and one call for a batch."""

import os
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from typing import Any, TypeVar

import jax
import numpy as np

from ..data._errors import check_choice
from ..kernels._loop import on_cpu
from ._compiled import run

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

_SMALLEST_BUCKET = 128
# A fit's working memory, as a multiple of its inputs, and what one vmapped call may use.
_WORKSPACE, _BUDGET = 200, 2**30


@contextmanager
def precision(dtype: str) -> Iterator[None]:
    """Compute in "float64" or "float32" within the block, whatever JAX's global setting is."""
    check_choice("dtype", dtype, ("float64", "float32"))
    with jax.enable_x64(dtype == "float64"), jax.default_matmul_precision("highest"):
        yield


def current_dtype() -> str:
    return "float64" if jax.enable_x64.value else "float32"


def bucket(length: int) -> int:
    """The padded length: a power of two, so that tracks of similar length share compiled code."""
    return max(_SMALLEST_BUCKET, 1 << (length - 1).bit_length())


def padded(array: np.ndarray, length: int, fill: float | None = None) -> np.ndarray:
    """Extend the first axis with `fill`, or by repeating the last row."""
    tail = array[-1:] if fill is None else np.full_like(array[-1:], fill)
    return np.concatenate([array, np.broadcast_to(tail, (length - len(array), *array.shape[1:]))])


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_threads(function: Callable[[Item], Outcome], items: Sequence[Item]) -> list[Outcome]:
    """Map over the cores."""
    dtype, device = current_dtype(), jax.default_device.value

    def one(item: Item) -> Outcome:
        with precision(dtype), jax.default_device(device):  # both are local to a thread
            return function(item)

    if len(items) < 2 or cores() == 1:
        return list(map(one, items))
    pool = ThreadPoolExecutor(cores())
    try:
        return list(pool.map(one, items))
    finally:
        pool.shutdown(cancel_futures=True)


def run_batch(
    function: Callable[..., Any],
    members: Sequence[tuple[Any, ...]],
    *,
    vectorise: bool | None = None,
    **options: Any,
) -> list[Any]:
    """`function(*member, **options)` for each member, compiled once for each shape.

    On an accelerator, members of one shape are stacked and vmapped within a memory budget. On
    the CPU they share one compiled function across the cores: there a `vmap` would run on one
    core, and make every member wait for the slowest fit. The options are static.
    """
    vectorise = not on_cpu() if vectorise is None else vectorise
    compiled = partial(run, function, vectorised=vectorise, **options)
    groups = defaultdict(list)
    for i, member in enumerate(members):
        groups[tuple(map(np.shape, jax.tree.leaves(member)))].append(i)
    results: dict[int, Any] = {}
    for rows in groups.values():
        group = [members[i] for i in rows]
        if vectorise:
            outcomes = _stacked(compiled, group)
        else:
            outcomes = in_threads(lambda member: jax.device_get(compiled(*member)), group)
        results.update(zip(rows, outcomes, strict=True))
    return [results[i] for i in range(len(members))]


def _stacked(compiled: Callable[..., Any], members: list[Any]) -> list[Any]:
    size = _WORKSPACE * sum(np.asarray(leaf).nbytes for leaf in jax.tree.leaves(members[0]))
    lanes = min(1 << (len(members) - 1).bit_length(), max(1, _BUDGET // size))
    outcomes = []
    for start in range(0, len(members), lanes):
        part = members[start : start + lanes]
        batch = jax.tree.map(lambda *leaves: padded(np.stack(leaves), lanes), *part)
        leaves, tree = jax.tree.flatten(jax.device_get(compiled(*batch)))
        outcomes += [
            jax.tree.unflatten(tree, [leaf[i] for leaf in leaves]) for i in range(len(part))
        ]
    return outcomes
