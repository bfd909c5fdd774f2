"""Tasks on their way: gathered into groups, sent off within the memory budget, and collected."""

from collections import Counter, defaultdict
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, wait
from typing import NamedTuple

from ..inference import coarse_bucket
from ._pool import Pool
from ._task import Outcome, Task
from ._work import Order, execute

# On each device. It bounds what a killed run loses, and how long the first group is waited for.
_MOST_IN_GROUP = 1024


class Ticket(NamedTuple):
    task: Task
    name: str  # of its files
    digest: str


class Queue:
    """`deliver` is called once for each ticket, on the caller's thread."""

    def __init__(
        self, pool: Pool, order: Order, deliver: Callable[[Ticket, Outcome], None]
    ) -> None:
        self._pool, self._order, self._deliver = pool, order, deliver
        self._waiting: dict[int, list[Ticket]] = defaultdict(list)
        self._held: Counter[int] = Counter()  # the bytes of those
        self._running: dict[Future[list[Outcome]], list[Ticket]] = {}
        self._suspects: list[Ticket] = []
        self._grouped = pool.worker.vectorises and order.job.vmapped
        # The host holds the group that runs, the next one, and the one that is being gathered. A
        # worker that takes single tasks has the same share, and leaves the rest to its neighbours.
        self._share = pool.worker.memory // 3
        if order.memory:
            self._share = order.memory * (pool.worker.devices if self._grouped else 1)

    def add(self, ticket: Ticket) -> None:
        if not self._grouped:
            self._send([ticket])
            return
        bucket = coarse_bucket(ticket.task.fixes or 0)
        self._waiting[bucket].append(ticket)
        self._held[bucket] += self._memory([ticket])
        if len(self._waiting[bucket]) >= _MOST_IN_GROUP * self._pool.worker.devices:
            self._send(self._take(bucket))
        elif self._held.total() >= self._share:
            self._send(self._take(self._held.most_common(1)[0][0]))

    def drain(self) -> None:
        while self._waiting:
            group = self._take(max(self._waiting))
            parts = min(self._pool.machines(), len(group))  # so that no worker of a cluster idles
            for i in range(parts):
                self._send(group[i::parts])
        while self._running:
            self._collect()
        # Dask blames every task that was on a worker when it died. Only one that runs alone is sure.
        for ticket in self._suspects:
            self._submit([ticket])
            self._collect(alone=True)

    def _take(self, bucket: int) -> list[Ticket]:
        del self._held[bucket]
        return self._waiting.pop(bucket)

    def _memory(self, group: list[Ticket]) -> int:
        return sum(self._order.job.memory(ticket.task, in_group=self._grouped) for ticket in group)

    def _send(self, group: list[Ticket]) -> None:
        while self._running and not self._has_room(group):
            self._collect()
        self._submit(group)

    def _has_room(self, group: list[Ticket]) -> bool:
        """For one more than can run, so that no worker idles; or if they are small, for a few."""
        pool, running = self._pool, self._running.values()
        if pool.worker.vectorises:  # a slot is then a device or more, with a budget of its own
            return len(running) < 2 * pool.slots()
        memory = sum(map(self._memory, [*running, group]))
        fits = len(running) < pool.machines() or memory <= self._share * pool.machines()
        return fits and len(running) < 4 * pool.slots()

    def _submit(self, group: list[Ticket]) -> None:
        tasks, names = [t.task for t in group], [t.name for t in group]
        self._running[self._pool.executor.submit(execute, self._order, tasks, names)] = group

    def _collect(self, *, alone: bool = False) -> None:
        for future in wait(self._running, return_when=FIRST_COMPLETED).done:
            group = self._running.pop(future)
            try:
                outcomes = future.result()
            except CancelledError:  # the fault is the cluster's, not the track's
                raise
            except Exception as error:  # such as a worker that died each time Dask tried it
                if len(group) > 1:
                    for ticket in group:
                        self._submit([ticket])
                    continue
                if not alone:
                    self._suspects += group
                    continue
                outcomes = [_outcome_of(error)]
            for ticket, outcome in zip(group, outcomes, strict=True):
                self._deliver(ticket, outcome)


def _outcome_of(error: Exception) -> Outcome:
    if type(error).__name__ != "KilledWorker":
        return Outcome.of(error)
    return Outcome("failed", ("its worker died each time, even alone; it may need more memory",))
