"""One case on one device in one precision: compiled, timed, and compared with the CPU."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import jax
import numpy as np

from jaxtrack.inference import _compiled, precision

from .cases import Case

_ON_CPU = 4  # members of a batch, since a CPU takes them in turn
_REPEATS, _LONG_ENOUGH = 5, 2.0  # seconds, after which a call is not repeated


class Trial:
    """`record` is what is known of it so far."""

    def __init__(self, name: str, case: Case, device: Any, dtype: str) -> None:
        self.case, self.device, self.dtype = case, device, dtype
        kept = slice(_ON_CPU if device.platform == "cpu" else None)
        self._arguments = jax.tree.map(lambda a: a[kept].astype(dtype), case.arguments)
        self._program: Any = None
        self.results: Any = None
        self.record: dict[str, Any] = {
            "case": name,
            "label": case.label,
            "platform": device.platform,
            "dtype": dtype,
            "members": len(jax.tree.leaves(self._arguments)[0]),
            "status": "out of time",
        }

    @contextmanager
    def _in_place(self) -> Iterator[None]:
        """A fault, such as a TPU's lack of float64, is recorded and stops no other trial."""
        try:
            with precision(self.dtype), jax.default_device(self.device):
                yield
        except Exception as error:
            self.record |= {"status": "failed", "error": f"{type(error).__name__}: {error}"[:2000]}

    def compile(self) -> None:
        start = time.perf_counter()
        with self._in_place():
            function, over = self.case.function, (self.device,)
            # As a user's own function it is never stored, so that it really is compiled.
            self._program = _compiled.executable(
                lambda *a: function(*a), *self._arguments, over=over
            )
            self.record["compile_seconds"] = time.perf_counter() - start

    def run(self) -> None:
        if self._program is None:
            return
        times: list[float] = []
        with self._in_place():
            arguments = jax.block_until_ready(jax.device_put(self._arguments, self.device))
            while len(times) < _REPEATS and sum(times) < _LONG_ENOUGH:
                start = time.perf_counter()
                results = jax.block_until_ready(self._program(*arguments))
                times.append(time.perf_counter() - start)
            self.results = jax.device_get(results)
            each = min(times) / self.record["members"]
            self.record |= {"status": "unchecked", "seconds": min(times), "seconds_each": each}

    def compare(self, reference: "Trial") -> None:
        """With the CPU in float64, on the members that both ran."""
        if self.results is None or reference.results is None:
            return
        shared = jax.tree.map(lambda a: a[: reference.record["members"]], self.results)
        difference = self.case.difference(shared, reference.results)
        tolerance = self.case.tolerances[self.dtype == "float32"]
        finite = all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(self.results))
        self.record |= {
            "status": "ok" if finite and difference <= tolerance else "differs",
            "difference": difference if np.isfinite(difference) else None,
            "tolerance": tolerance,
        }
