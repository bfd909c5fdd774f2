"""How tracks are gathered into the groups that an accelerator fits at once."""

from concurrent.futures import Future
from types import SimpleNamespace

import numpy as np
import pytest

from jaxtrack import ReadOptions, Track
from jaxtrack._batching._jobs import Job
from jaxtrack._batching._pool import Pool
from jaxtrack._batching._queue import Queue, Ticket
from jaxtrack._batching._task import Task
from jaxtrack._batching._work import Order, Worker


@pytest.mark.parametrize(
    ("tracks", "free", "given", "machines", "expected"),
    [
        (1000, 2**33, None, 1, [1000]),
        (1500, 2**33, None, 1, [1024, 476]),
        (1000, 2**33, None, 4, [250] * 4),
        (1000, 2**30, None, 1, [350, 350, 300]),
        (1000, 2**33, 2**29, 1, [525, 475]),
    ],
)
def test_groups_are_as_wide_as_the_host_can_hold(tracks, free, given, machines, expected):
    sizes, delivered = [], []

    def submit(_, order, tasks, names):
        sizes.append(len(tasks))
        (future := Future()).set_result(names)
        return future

    worker = Worker("", devices=1, vectorises=True, memory=free)
    pool = Pool(SimpleNamespace(submit=submit), worker, lambda: machines, lambda: machines)
    order = Order(Job.of("smooth", {}, ReadOptions()), None, None, None, given, "")
    queue = Queue(pool, order, lambda _, name: delivered.append(name))
    task = Task("", "", Track(np.arange(2000.0), np.zeros((2000, 2))))
    for i in range(tracks):
        queue.add(Ticket(task, i, ""))
    queue.drain()
    assert sizes == expected and sorted(delivered) == list(range(tracks))
