"""What a worker does with a group of tasks, in this process or on a cluster."""

import hashlib
import itertools
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import jax

from .._version import __version__
from ..data import Result, collecting
from ..inference import Plan, devices, following, free_on_host, on_platform, vectorises
from ._jobs import Job, facts_of
from ._outputs import ASIDE, PICTURES, Outputs
from ._task import Outcome, Task

_turns = itertools.count()


@dataclass(frozen=True, eq=False)
class Order:
    """All that a worker needs besides the tasks. `token` tells one batch from another."""

    job: Job
    out: Path | None
    outputs: Outputs
    device: str | None
    memory: int | None
    token: str

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Order) and other.token == self.token

    def __hash__(self) -> int:
        return hash(self.token)


class Worker(NamedTuple):
    """`memory` is the bytes that its host had free when the batch began."""

    version: str
    devices: int
    vectorises: bool
    memory: int


@lru_cache(4)
def _plan(order: Order) -> tuple[Order, Plan]:
    """The first copy of an order that reached this process, and the plan that goes with it.

    Each copy that a cluster sends has its own copy of a user's model, which would compile anew.
    """
    return order, Plan(order.memory, sharded=True)


def describe(order: Order) -> Worker:
    order, plan = _plan(order)
    with on_platform(order.device), following(plan):
        return Worker(__version__, len(devices()), vectorises(), free_on_host())


def file_name(name: str, taken: set[str]) -> str:
    """A name for the id's files that any file system takes, and tells from those `taken`."""
    safe = re.sub(r"[^\w\-+. ]|^[-. ]|[. ]$", "_", name).encode()[:100].decode(errors="ignore")
    reserved = re.fullmatch(rf"(?i)|{ASIDE}|{PICTURES}|con|prn|aux|nul|com\d|lpt\d", safe)
    if safe != name or reserved or safe.casefold() in taken:
        safe += "-" + hashlib.sha256(name.encode(errors="replace")).hexdigest()[:8]
    taken.add(safe.casefold())
    return safe


def execute(order: Order, tasks: Sequence[Task], names: Sequence[str]) -> list[Outcome]:
    """Whatever goes wrong with one task becomes its outcome, and harms no other."""
    order, plan = _plan(order)
    with on_platform(order.device), following(plan):
        place = jax.default_device.value
        if not order.job.vmapped:  # such tasks take the devices in turn
            place = devices()[next(_turns) % len(devices())]
        with jax.default_device(place):
            fitted = _together(order.job, tasks) if len(tasks) > 1 else {}
            pairs = zip(tasks, names, strict=True)
            return [_finish(order, task, name, fitted.pop(task.id, None)) for task, name in pairs]


def _together(job: Job, tasks: Sequence[Task]) -> dict[str, Result]:
    """The results of those that went smoothly. The rest are then run alone, to find the cause."""
    with collecting(), suppress(Exception):
        return job.run_together(tasks)
    return {}


def _finish(order: Order, task: Task, name: str, result: Result | None) -> Outcome:
    try:
        with collecting() as heard:
            result = order.job.run([task]) if result is None else result
            facts = facts_of(result)
        with collecting() as of_files:
            facts |= order.outputs.more_facts(result)
            files = order.outputs.write(order.job, result, order.out, name) if order.out else ()
    except Exception as error:
        return Outcome.of(error)
    return Outcome(
        "ok" if result.converged else "not_converged",
        (*(heard if order.job.name == "reckon" else result.notes), *of_files),  # type: ignore[attr-defined]
        facts,
        files,
        None if order.out else result,
    )
