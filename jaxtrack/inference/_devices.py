"""Where work runs: the devices, the cores, and the plan of a batch."""

import contextvars
import os
import threading
from collections.abc import Hashable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field, replace
from functools import cache
from typing import TYPE_CHECKING, TypeAlias

import jax
import numpy as np

from ..data import InputError, check_choice
from ..kernels import on_cpu

if TYPE_CHECKING:
    from threadpoolctl import ThreadpoolController

Device: TypeAlias = jax.Device  # type: ignore[valid-type]


@dataclass(frozen=True)
class Plan:
    """Attributes:
    memory: Bytes that one vmapped call may use on each device; by default, what it has free.
    sharded: Whether to use every device, and coarse buckets, as a long batch should.
    lanes: The width last compiled for each kind of call, which a smaller one reuses.
    resident: If they are kept, the latest such call's results, on the host and on the device.
    """

    memory: int | None = None
    sharded: bool = False
    lanes: dict[Hashable, int] = field(default_factory=dict)
    resident: list[tuple[np.ndarray, jax.Array]] | None = None


_plan: contextvars.ContextVar[Plan | None] = contextvars.ContextVar("plan", default=None)


def plan() -> Plan:
    return _plan.get() or Plan()


@contextmanager
def following(chosen: Plan) -> Iterator[None]:
    token = _plan.set(chosen)
    try:
        yield
    finally:
        _plan.reset(token)


def keeping_results() -> AbstractContextManager[None]:
    """Within the block, a vmapped call's results stay on the device until the next, which may take them."""
    return following(replace(plan(), resident=[]))


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class _SerialBlas:
    """While our threads or XLA's fill the cores, keeps BLAS to one, since its idle ones spin.

    The setting belongs to the process, so it is restored when the last user leaves.
    """

    def __init__(self) -> None:
        self._lock, self._users = threading.Lock(), 0

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._limit = _blas().limit(limits=1)
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._limit.restore_original_limits()


@cache
def _blas() -> "ThreadpoolController":
    import scipy.linalg  # noqa: F401 (JAX calls SciPy's BLAS, which must be loaded to be found)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


serial_blas = _SerialBlas()


def devices() -> list[Device]:
    """JAX's default device if one is set, and otherwise all those of its default platform."""
    chosen = jax.default_device.value
    if chosen is None or isinstance(chosen, str):
        return list(jax.local_devices(backend=chosen))
    return [chosen]


def vectorises() -> bool:
    """Whether a batch is vmapped. On one CPU device it runs in threads instead.

    There a `vmap` would use one core, and make every member wait for the slowest fit.
    """
    return not on_cpu() or (plan().sharded and len(devices()) > 1)


@contextmanager
def on_platform(name: str | None) -> Iterator[None]:
    """Compute on the "cpu", "gpu" or "tpu" devices within the block; None changes nothing."""
    if name is not None:
        check_choice("device", name, ("cpu", "gpu", "tpu"))
        try:
            jax.devices(name)
        except RuntimeError:
            found = ", ".join(sorted({d.platform for d in jax.devices()}))
            raise InputError(f"--device {name}: JAX found only {found}") from None
    with jax.default_device(name or jax.default_device.value):
        yield
