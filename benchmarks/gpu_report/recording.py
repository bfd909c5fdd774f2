"""The device calls of a whole job, as its verb would make them on an H100.

The verb first runs on the CPU, with an accelerator's choices, and each call and the turns of its
loops are noted. A job too large for that is rehearsed on a sample. The verb then runs at full size
and nothing is computed: each call returns its rehearsal's results, repeated to the full shapes.
"""

import sys
import threading
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from functools import cached_property, partial
from statistics import fmean
from types import SimpleNamespace
from typing import Any, NamedTuple
from unittest.mock import patch

import jax
import numpy as np
from jax.stages import Compiled

from jaxtrack.inference import _batch, _compiled, _memory

from . import compiler, loops
from .costs import Cost, Listing

_FREE_BYTES = int(0.75 * compiler.CARD["device_memory_size"])  # the share that JAX takes by default


class Program:
    """A function with its static options, for arguments of one shape."""

    def __init__(self, function: Callable, arguments: tuple, vmapped: bool, options: dict) -> None:
        self.kind = function, vmapped, *sorted(options.items())
        self.name = f"{function.__module__.removeprefix('jaxtrack.')}.{function.__name__}"
        self.shapes = jax.eval_shape(lambda: arguments)
        self.lanes = len(jax.tree.leaves(self.shapes)[0]) if vmapped else 1
        self.compile_seconds = 0.0
        self._function = partial(function, **options)
        self._function = jax.vmap(self._function) if vmapped else self._function
        self._settings = jax.enable_x64.value, jax.default_matmul_precision.value

    def _traced(self, *arguments: object) -> object:
        """The frame at which a loop's tag begins."""
        return self._function(*arguments)

    @cached_property
    def on_cpu(self) -> Compiled:
        return jax.jit(self._traced).lower(*self.shapes).compile()

    @cached_property
    def on_h100(self) -> Compiled:
        print(f"compiling {self.name}, {self.lanes:,} wide", file=sys.stderr)  # in case it hangs
        start = time.process_time()
        with jax.enable_x64(self._settings[0]), jax.default_matmul_precision(self._settings[1]):
            compiled = compiler.compiled_for_h100(self._traced, *self.shapes)
        self.compile_seconds = time.process_time() - start
        return compiled

    @cached_property
    def listing(self) -> Listing:
        return Listing(self.on_h100.as_text())

    @property
    def megabytes(self) -> float:
        return _memory.needed_by(self.on_h100) / 2**20


class Call(NamedTuple):
    """`turns` is the mean for each entry into each of its open loops."""

    program: Program
    turns: dict[str, float]
    results: Any = None

    @property
    def cost(self) -> Cost:
        return self.program.listing.cost(self.turns)


class Recording(NamedTuple):
    """`unseen` counts the programs that the job compiled without `inference.run`, which are left out."""

    calls: list[Call]
    unseen: int


@contextmanager
def _as_on_an_h100(
    call: Callable[[Program, tuple], Any], sizes: Callable[[Program], object]
) -> Iterator[None]:
    """Within the block `inference.run` makes each call through `call`, one at a time."""
    programs: dict[Hashable, Program] = {}
    lock = threading.RLock()

    class StandIn(NamedTuple):
        program: Program

        def __call__(self, *arguments: object) -> Any:
            with lock:
                return call(self.program, arguments)

        def memory_analysis(self) -> object:
            with lock:
                return sizes(self.program)

    def executable(
        function: Callable, *arguments: object, over: tuple = (), **options: Any
    ) -> StandIn:
        program = Program(function, arguments, bool(over), options)
        leaves, tree = jax.tree.flatten(program.shapes)
        return StandIn(programs.setdefault((program.kind, tree, *leaves), program))

    with (
        patch.object(jax, "default_backend", lambda: "gpu"),
        patch.object(_compiled, "executable", executable),
        patch.multiple(_batch, executable=executable, free_on=lambda _: _FREE_BYTES),
    ):
        yield


def rehearse(job: Callable[[], object], *, keep_results: bool = False) -> Recording:
    """Run the job on the CPU, taking every batch to fit in memory."""
    calls: list[Call] = []
    counts: loops.Counts = {}
    compiled = SimpleNamespace(count=0)

    def listen(event: str, *_: object, **__: object) -> None:
        compiled.count += event.endswith("backend_compile_duration")

    def call(program: Program, arguments: tuple) -> Any:
        counts.clear()
        results = jax.block_until_ready(program.on_cpu(*arguments))
        jax.effects_barrier()
        turns = {tag: fmean(entries) for tag, entries in counts.items()}
        calls.append(Call(program, turns, results if keep_results else None))
        return results

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        with loops.tagging(counts), _as_on_an_h100(call, lambda _: None):
            job()
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)
    return Recording(calls, compiled.count - len({each.program for each in calls}))


def record(job: Callable[[], object], rehearsal: Recording | None = None) -> Recording:
    """The job's calls, each compiled for an H100. Without a rehearsal, the job is its own."""
    if rehearsal is None:
        recording = rehearse(job)
        with loops.tagging(), patch.object(jax, "default_backend", lambda: "gpu"):
            for each in recording.calls:
                each.program.on_h100  # noqa: B018
        return recording

    calls: list[Call] = []
    samples: dict[Hashable, list[Call]] = defaultdict(list)
    for each in rehearsal.calls:
        samples[each.program.kind].append(each)
    made: Counter[Hashable] = Counter()

    def call(program: Program, _: tuple) -> Any:
        if not (alike := samples[program.kind]):
            raise LookupError(f"the rehearsal never called {program.name} in this way")
        sample = alike[made[program.kind] % len(alike)]
        made[program.kind] += 1
        calls.append(Call(program, sample.turns))
        return jax.tree.map(_repeated, sample.results, program.on_h100.out_info)

    with loops.tagging(), _as_on_an_h100(call, lambda each: each.on_h100.memory_analysis()):
        job()
    return Recording(calls, rehearsal.unseen)


def _repeated(sample: jax.Array, like: jax.ShapeDtypeStruct) -> Any:
    if sample.shape == like.shape:
        return sample
    indices = [np.arange(new) % old for old, new in zip(sample.shape, like.shape, strict=True)]
    return np.asarray(sample)[np.ix_(*indices)]
