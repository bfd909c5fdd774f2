"""What a worker does with a group of tasks, in this process or on a cluster."""

import hashlib
import itertools
import re
import threading
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import jax

from .. import __version__
from ..data._errors import collecting
from ..inference import _compiled, _devices
from ..io import _save
from ..io._write import write_figure
from ._jobs import Job, facts_of
from ._task import Outcome, Task

FOLDER_JOBS = ("activity", "field")
_ASIDE, _PICTURES = "unconverged", "pictures"
_drawing = threading.Lock()  # matplotlib is not safe in threads
_turns = itertools.count()


@dataclass(frozen=True, eq=False)
class Order:
    """All that a worker needs besides the tasks. `token` tells one batch from another."""

    job: Job
    out: Path | None
    format: str
    plot: bool
    velocity: bool
    device: str | None
    memory: int
    cache: bool
    token: str


class Worker(NamedTuple):
    version: str
    devices: int
    vectorises: bool


@lru_cache(4)
def _plan(token: str, memory: int) -> _devices.Plan:
    return _devices.Plan(memory, sharded=True)


def describe(order: Order) -> Worker:
    with _devices.on_platform(order.device), _devices.following(_plan(order.token, order.memory)):
        return Worker(__version__, len(_devices.devices()), _devices.vectorises())


def file_name(name: str, taken: set[str]) -> str:
    """A name for the id's files that any file system takes, and tells from those `taken`."""
    safe = re.sub(r"[^\w\-+. ]|^[-. ]|[. ]$", "_", name).encode()[:100].decode(errors="ignore")
    reserved = re.fullmatch(rf"(?i)|{_ASIDE}|{_PICTURES}|con|prn|aux|nul|com\d|lpt\d", safe)
    if safe != name or reserved or safe.casefold() in taken:
        safe += "-" + hashlib.sha256(name.encode(errors="replace")).hexdigest()[:8]
    taken.add(safe.casefold())
    return safe


def execute(order: Order, tasks: Sequence[Task], names: Sequence[str]) -> list[Outcome]:
    """Whatever goes wrong with one task becomes its outcome, and harms no other."""
    if order.cache and not _compiled.caching():
        _compiled.use_cache()
    with _devices.on_platform(order.device), _devices.following(_plan(order.token, order.memory)):
        devices, place = _devices.devices(), jax.default_device.value
        if not order.job.vmapped:  # such tasks take the devices in turn
            place = devices[next(_turns) % len(devices)]
        with jax.default_device(place):
            fitted = _together(order.job, tasks) if len(tasks) > 1 else {}
            pairs = zip(tasks, names, strict=True)
            return [_finish(order, task, name, fitted.pop(task.id, None)) for task, name in pairs]


def _together(job: Job, tasks: Sequence[Task]) -> dict[str, Any]:
    """The paths of those that went smoothly. The rest are then run alone, to find the cause."""
    with collecting(), suppress(Exception):
        paths: Any = job.run(tasks)
        return {p.id: type(paths)((p,)) for p in paths if p.cv or not job.choices["cv"]}
    return {}


def _finish(order: Order, task: Task, name: str, result: Any) -> Outcome:
    try:
        with collecting() as heard:
            result = order.job.run([task]) if result is None else result
            facts, files = facts_of(result), _write(order, result, name)
    except Exception as error:
        return Outcome.of(error)
    return Outcome(
        "ok" if result.converged else "not_converged",
        tuple(heard) if order.job.name == "reckon" else result.notes,
        facts,
        files,
        None if order.out else result,
    )


def _write(order: Order, result: Any, name: str) -> tuple[str, ...]:
    if order.out is None:
        return ()
    # A failed fit must not replace an earlier good one, and must not be lost either.
    home = Path(order.job.name, *[_ASIDE] * (not result.converged))
    if order.job.name in FOLDER_JOBS:
        with _drawing:
            result.save(order.out / home / name)
        every = (home / name / file for file in _save.folder_writer(type(result).__name__).FILES)
        return tuple(file.as_posix() for file in every if (order.out / file).exists())
    files = [home / f"{name}.{order.format}", *[home / _PICTURES / f"{name}.png"] * order.plot]
    if order.velocity:
        _save.save_paths(result, order.out / files[0], velocity=True)
    else:
        result.save(order.out / files[0])
    if order.plot:
        with _drawing:
            write_figure(result.plot(), order.out / files[1])
    return tuple(file.as_posix() for file in files)
