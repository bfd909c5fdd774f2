"""The account of a batch: what to skip, and the summary."""

from dataclasses import replace

import pandas as pd
from tqdm import tqdm

from ..data import InputError, Result, Track, count, warn
from ..io import clear_partial, write_table
from ._fingerprint import RESULTS_VERSION, fingerprint
from ._journal import Journal
from ._queue import Ticket
from ._result import COLUMNS, Batch
from ._task import Outcome, Task
from ._work import Order, file_name


class Ledger:
    """Gives every task exactly one row of the summary, in the order of the input."""

    def __init__(self, order: Order, redo: bool, bar: tqdm) -> None:
        self._order, self._redo, self._bar = order, redo, bar
        self._rows: dict[str, dict[str, object]] = {}
        self._results: dict[str, Result] = {}
        self._names: set[str] = set()
        self._reused, self._journal = 0, None
        if order.out:
            self._journal = Journal(order.out, order.job.name)
            if (stale := order.out / "summary.csv").is_file():  # it is about to be outdated
                stale.unlink()
            writing = order.outputs.settings()
            reading = order.job.reading if order.job.name == "reckon" else None
            self._settings = fingerprint((RESULTS_VERSION, order.job.options, reading, writing))

    def admit(self, task: Task) -> Ticket | None:
        """A ticket for the task, unless its outcome is already known."""
        self._rows[task.id] = {}
        if task.fault:
            self._enter(task, Outcome.of(task.fault))
            return None
        name, digest = file_name(task.id, self._names), ""
        if self._journal:
            digest = fingerprint(
                (self._settings, name, task.data, task.partner, *self._order.job.also_used(task))
            )
            if known := self._journal.finished(task.id, "none" if self._redo else digest):
                self._reused += 1
                if self._order.job.name == "activity" and "crossings" not in known.facts:
                    note = "an earlier version wrote it without ranges; --redo adds them"
                    known = replace(known, messages=(*known.messages, note))
                if known.facts.get("model") == "switching" and "fastest_speed" not in known.facts:
                    note = "an earlier version wrote it, with cruder long gaps; --redo fits it anew"
                    known = replace(known, messages=(*known.messages, note))
                self._enter(task, known)
                return None
        return Ticket(task, name, digest)

    def settle(self, ticket: Ticket, outcome: Outcome) -> None:
        if self._journal and self._order.out:
            if not outcome.stands(self._order.out):
                cause = f"its worker wrote to {self._order.out}, but not to the one on this machine"
                outcome = Outcome("failed", (cause,))
            self._journal.record(ticket.task.id, ticket.digest, outcome)
        self._enter(ticket.task, outcome)

    def _enter(self, task: Task, outcome: Outcome) -> None:
        output = outcome.files[0] if outcome.files else ""
        if self._order.job.verb.files:
            output = output.rpartition("/")[0]
        notes = (note.removeprefix(f"{task.source}: ") for note in task.notes)
        message = "; ".join((*outcome.messages, *notes))
        row = task.id, outcome.status, task.source, task.fixes, output, message
        self._rows[task.id] = dict(zip(COLUMNS, row, strict=True)) | dict(outcome.facts)
        for name, value in task.data.attributes.items() if isinstance(task.data, Track) else ():
            self._rows[task.id][f"individual_{name}" if name in self._rows[task.id] else name] = (
                value
            )
        if outcome.result is not None:
            self._results[task.id] = outcome.result
        self._bar.update()

    def close(self) -> Batch:
        if not self._rows:
            raise InputError("the batch has no inputs")
        table = pd.DataFrame(list(self._rows.values())).astype({"fixes": "Int64"})
        if self._order.out:
            write_table(table, self._order.out / "summary.csv")
            clear_partial(self._order.out / self._order.job.name)  # of workers killed in this run
        if len(noted := table[(table.status == "ok") & (table.message != "")]):
            example = f"{noted.id.iloc[0]}: {noted.message.iloc[0]}"
            warn(f"the summary has notes on {count(len(noted), 'track')}, such as {example}")
        if bad := int((table.status != "ok").sum()):
            warn(f"the summary gives the cause for {count(bad, 'track')} whose status is not ok")
        results = {name: self._results[name] for name in self._rows if name in self._results}
        return Batch(self._order.job.name, results, self._reused, table)
