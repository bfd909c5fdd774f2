"""The real number of turns of each loop whose length depends on the data.

Each such loop is tagged by the place in jaxtrack from which it was traced. The tag reaches the
compiled text, whatever the device and the shapes, so turns that were counted on a CPU can be matched
with the loops of a GPU's program.
"""

import re
import sys
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any
from unittest.mock import patch

import jax
import jax.numpy as jnp

Counts = dict[str, list[int]]
"""For each tag, the turns of each entry into that loop."""

places: dict[str, str] = {}
"""For each tag, the functions that lead to its loop."""

# A kernel's loops are traced for one device alone, and may be compiled where no callback can go.
_PER_DEVICE = ("jaxtrack.kernels._native", "jaxtrack.kernels._scalars")


def tag_in(attributes: str) -> str:
    """Of a loop in XLA's text, or nothing."""
    found = re.search(r'op_name="[^"]*(open_[0-9a-f]{8})\)*/while"', attributes)
    return found[1] if found else ""


def _tag() -> str | None:
    frame, chain = sys._getframe(2), []
    while frame and frame.f_globals["__name__"] != f"{__package__}.recording":
        module = frame.f_globals["__name__"]
        if module in _PER_DEVICE:
            return None
        if module.startswith("jaxtrack.") or not chain:
            chain.append(
                (Path(frame.f_code.co_filename).stem, frame.f_code.co_name, frame.f_lineno)
            )
        frame = frame.f_back
    tag = f"open_{zlib.crc32(repr(chain).encode()):08x}"
    places[tag] = " in ".join(name for _, name, _ in chain if not name.startswith("<"))
    return tag


@jax.custom_batching.custom_vmap
def _slowest(turns: jax.Array) -> jax.Array:
    """A vmapped loop lasts as long as its slowest lane."""
    return turns


_slowest.def_vmap(lambda _, __, turns: (_slowest(turns.max(axis=0)), False))


@contextmanager
def tagging(counts: Counts | None = None) -> Iterator[None]:
    """Tag the loops traced in the block. Given `counts`, they add their turns to it when they run."""
    while_loop, fori_loop = jax.lax.while_loop, jax.lax.fori_loop

    def report(tag: str, turns: jax.Array) -> None:
        if counts is not None:
            jax.debug.callback(lambda n: counts.setdefault(tag, []).append(int(n)), _slowest(turns))

    def counted_while(cond_fun: Callable, body_fun: Callable, init_val: Any) -> Any:
        run = partial(while_loop, cond_fun, body_fun, init_val)
        if (tag := _tag()) is None:
            return run()
        if counts is None:
            return jax.named_scope(tag)(run)()
        first = init_val, jnp.int32(0)
        end, turns = while_loop(
            lambda c: cond_fun(c[0]), lambda c: (body_fun(c[0]), c[1] + 1), first
        )
        report(tag, turns)
        return end

    def counted_fori(lower: Any, upper: Any, *others: Any, **options: Any) -> Any:
        run = partial(fori_loop, lower, upper, *others, **options)
        if not isinstance(upper - lower, jax.core.Tracer) or (tag := _tag()) is None:
            return run()
        report(tag, jnp.maximum(upper - lower, 0))
        return jax.named_scope(tag)(run)()

    jax.clear_caches()  # what was traced before has no tags, or reports to other counts
    try:
        with patch.multiple(jax.lax, while_loop=counted_while, fori_loop=counted_fori):
            yield
    finally:
        jax.clear_caches()
