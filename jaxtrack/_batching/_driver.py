import os
import secrets
from collections.abc import Iterable, Sized
from pathlib import Path
from typing import Any

import pandas as pd
from tqdm import tqdm

from .. import __version__
from .._verbs.read import spelling_of
from ..data import InputError
from ..data._errors import check_choice, check_positive, count, warn
from ..inference import _compiled
from ..io import ReadOptions, _save
from ..io._sensors import read_calibration
from ..io._write import write_table
from ._inputs import Partners, Reader, expand, split_off_dr
from ._jobs import Job
from ._journal import Journal, fingerprint
from ._pool import open_pool
from ._queue import Queue, Ticket
from ._result import COLUMNS, Batch
from ._task import Outcome, Task
from ._work import FOLDER_JOBS, Order, file_name


def batch(
    job: str,
    inputs: Any,
    *,
    out: str | os.PathLike[str] | None = None,
    dr: Any = None,
    calibration: Any = None,
    format: str = "csv",
    plot: bool = False,
    velocity: bool = False,
    redo: bool = False,
    memory: float = 1024,
    device: str | None = None,
    cluster: Any = None,
    progress: bool | None = None,
    options: ReadOptions | None = None,
    dr_options: ReadOptions | None = None,
    **choices: Any,
) -> Batch:
    """Run one job on every track. A track that fails gets a status, and stops no other.

    Args:
        job: "smooth", "meld", "compare", "reckon", "activity" or "field".
        inputs: Files, folders, patterns such as "tags/*.csv", DataFrames or tracks, or any
            iterable of them. They are read as they are needed.
        out: A folder for `summary.csv` and each track's result. A rerun skips the tracks whose
            fixes and options are unchanged. Without it, the results stay in memory.
        dr: For "meld" and "compare": the DR paths, given like `inputs` and paired by file name
            or id. For "meld" they may instead be among `inputs`, with dr in their names.
        calibration: For "reckon": one for all, or a folder of them named like the records.
        format: Of each track's table: "csv", "csv.gz" or "parquet"; for paths, "nc" or "geojson".
        plot: Also write each track's picture.
        velocity: For "smooth": add `vx` and `vy` to the tables.
        redo: Fit even the tracks that an earlier run finished.
        memory: Megabytes of working memory for each device or worker, roughly.
        device: "cpu", "gpu" or "tpu". All the visible devices of that kind are used.
        cluster: A Dask client or cluster, a scheduler's address, or its scheduler file.
        progress: Whether to show a bar; by default, on a terminal.
        options: How to read `inputs`.
        dr_options: How to read `dr`.
        **choices: The options of the job's own verb, such as `every="1h"`.
    """
    chosen = Job.checked(job, choices, options or ReadOptions())
    _check(chosen, dr, calibration, format, velocity)
    check_positive("memory", memory)
    sources, partners = expand(inputs), None
    if job == "meld" and dr is None:
        sources, dr = split_off_dr(list(sources))
    if dr is not None:
        partners = Partners(dr, dr_options or spelling_of(options))
    folder = None if out is None else Path(out).absolute()
    if folder:
        others = [*(partners.sources if partners else ()), *expand([calibration])]
        _protect([*(sources if isinstance(sources, list) else ()), *others], folder, job)
    budget, token = int(memory * 2**20), secrets.token_hex()
    order = Order(
        chosen, folder, format, plot, velocity, device, budget, _compiled.caching(), token
    )
    reader = Reader(chosen.options, partners, calibration)
    hidden = None if progress is None else not progress
    with (
        open_pool(cluster, order) as pool,
        tqdm(unit=" tracks", disable=hidden, leave=False) as bar,
    ):
        ledger = _Ledger(order, redo, bar)
        queue, expected = Queue(pool, order, ledger.settle), None
        if isinstance(sources, Sized):
            expected = len(sources)
        for source in sources:
            if folder and expected is None:
                _protect([source], folder, job)
            tasks = reader.tasks(source)
            bar.total = expected = expected and expected + len(tasks) - 1
            for ticket in filter(None, map(ledger.admit, tasks)):
                queue.add(ticket)
        queue.drain()
    if partners:
        partners.warn_of_unused()
    return ledger.close()


def _check(job: Job, dr: Any, calibration: Any, format: str, velocity: bool) -> None:
    if dr is not None and job.name not in ("meld", "compare"):
        raise InputError(f"dr is an option of meld and compare, not of {job.name}")
    if (calibration is None) == (job.name == "reckon"):
        raise InputError("reckon needs a calibration, and no other job takes one")
    if calibration is not None and not (
        isinstance(calibration, str | os.PathLike) and Path(calibration).is_dir()
    ):
        read_calibration(calibration, spelling_of(job.options))
    suffixes = _save.PATH_SUFFIXES if job.vmapped else _save.TABLE_SUFFIXES
    formats = ["csv"] if job.name in FOLDER_JOBS else [suffix[1:] for suffix in suffixes]
    check_choice("format", format, formats)
    if velocity and not str(job.choices.get("model")).startswith("ctcrw"):
        raise InputError("only the ctcrw models of smooth have a velocity")


def _protect(sources: Iterable[Any], out: Path, job: str) -> None:
    real = Path(os.path.realpath(out))
    for source in sources:
        if isinstance(source, Path):
            path = Path(os.path.realpath(source))
            if path == real / "summary.csv" or path.is_relative_to(real / job):
                raise InputError(f"{source}: the output could replace this input; change --out")


class _Ledger:
    """Gives every task exactly one row of the summary, in the order of the input."""

    def __init__(self, order: Order, redo: bool, bar: Any) -> None:
        self._order, self._redo, self._bar = order, redo, bar
        self._rows: dict[str, dict[str, Any]] = {}
        self._results: dict[str, Any] = {}
        self._names: set[str] = set()
        self._reused, self._journal = 0, None
        if order.out:
            self._journal = Journal(order.out, order.job.name)
            if (stale := order.out / "summary.csv").is_file():  # it is about to be outdated
                stale.unlink()
            writing = order.format, order.plot, order.velocity
            reading = order.job.options if order.job.name == "reckon" else None
            self._settings = fingerprint((__version__, order.job.choices, reading, writing))

    def admit(self, task: Task) -> Ticket | None:
        """A ticket for the task, unless its outcome is already known."""
        self._rows[task.id] = {}
        if task.fault:
            self._enter(task, Outcome("bad_input", (task.fault,)))
            return None
        name, digest = file_name(task.id, self._names), ""
        if self._journal:
            digest = fingerprint((self._settings, name, task.data, task.partner))
            if known := self._journal.finished(task.id, "none" if self._redo else digest):
                self._reused += 1
                self._enter(task, known)
                return None
        return Ticket(task, name, digest, self._order.job.memory(task))

    def settle(self, ticket: Ticket, outcome: Outcome) -> None:
        if self._journal and self._order.out:
            if not outcome.stands(self._order.out):
                cause = f"its worker wrote to {self._order.out}, but not to the one on this machine"
                outcome = Outcome("failed", (cause,))
            self._journal.record(ticket.task.id, ticket.digest, outcome)
        self._enter(ticket.task, outcome)

    def _enter(self, task: Task, outcome: Outcome) -> None:
        output = outcome.files[0] if outcome.files else ""
        if self._order.job.name in FOLDER_JOBS:
            output = output.rpartition("/")[0]
        message = "; ".join((*outcome.messages, *task.notes))
        row = task.id, outcome.status, task.source, task.fixes, output, message
        self._rows[task.id] = dict(zip(COLUMNS, row, strict=True)) | dict(outcome.facts)
        if outcome.result is not None:
            self._results[task.id] = outcome.result
        self._bar.update()

    def close(self) -> Batch:
        if not self._rows:
            raise InputError("the batch has no inputs")
        table = pd.DataFrame(list(self._rows.values())).astype({"fixes": "Int64"})
        if self._order.out:
            write_table(table, self._order.out / "summary.csv")
        if noted := int(((table.status == "ok") & (table.message != "")).sum()):
            first = table[(table.status == "ok") & (table.message != "")].iloc[0]
            warn(
                f"the summary has notes on {count(noted, 'track')}, such as {first.id}: {first.message}"
            )
        if bad := int((table.status != "ok").sum()):
            warn(f"the summary gives the cause for {count(bad, 'track')} whose status is not ok")
        results = {name: self._results[name] for name in self._rows if name in self._results}
        return Batch(self._order.job.name, results, self._reused, table)
