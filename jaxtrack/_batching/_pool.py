"""Where a batch's groups run: this process's threads, or a Dask cluster."""

import os
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from contextlib import ExitStack, contextmanager
from functools import cache
from time import monotonic
from typing import Any, NamedTuple

from .. import __version__
from ..data import InputError
from ..data._errors import warn
from ..inference._batch import threads
from ..inference._devices import cores
from ._work import Order, Worker, describe


class Pool(NamedTuple):
    """`machines` is how many processes there are to work in, and `slots` how many groups fit."""

    executor: Executor
    worker: Worker
    machines: Callable[[], int]
    slots: Callable[[], int]


@contextmanager
def open_pool(cluster: Any, order: Order) -> Iterator[Pool]:
    with _local(order) if cluster is None else _dask(cluster, order) as pool:
        yield pool


@contextmanager
def _local(order: Order) -> Iterator[Pool]:
    worker = describe(order)
    slots = cores() + 2  # so that a core has work while a thread waits for Python
    if worker.vectorises:
        slots = 1 if order.job.vmapped else worker.devices
    with threads(slots) as executor:
        yield Pool(executor, worker, lambda: 1, lambda: slots)


@contextmanager
def _dask(cluster: Any, order: Order) -> Iterator[Pool]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("a cluster needs Dask; install jaxtrack with its cluster extra") from None
    with ExitStack() as stack:
        client = cluster if isinstance(cluster, Client) else stack.enter_context(_connect(cluster))
        executor = client.get_executor(pure=False)
        stack.callback(executor.shutdown, wait=False)
        if not client.nthreads():
            warn("the cluster has no workers yet; waiting for one")
        try:
            worker = executor.submit(describe, order).result()
        except InputError:
            raise
        except Exception as error:
            raise InputError(f"the cluster's workers cannot run jaxtrack: {error}") from None
        if worker.version != __version__:
            raise InputError(f"the workers have jaxtrack {worker.version}, not {__version__}")

        @cache
        def sizes(_: int) -> list[int]:  # asked every five seconds, as workers come and go
            return list(client.nthreads().values()) or [1]

        yield Pool(
            executor,
            worker,
            lambda: len(sizes(monotonic() // 5)),
            lambda: sum(sizes(monotonic() // 5)),
        )


def _connect(cluster: Any) -> Any:
    from distributed import Client

    named = isinstance(cluster, str | os.PathLike)
    in_file = named and (os.path.isfile(cluster) or str(cluster).endswith(".json"))  # noqa: PTH113
    if named and (not str(cluster).strip() or (in_file and not os.path.isfile(cluster))):  # noqa: PTH113
        raise InputError(f"{str(cluster)!r} is neither a scheduler's address nor its file")
    try:
        if in_file:
            return Client(scheduler_file=str(cluster), set_as_default=False)
        return Client(str(cluster) if named else cluster, set_as_default=False)
    except (OSError, ValueError, TypeError, KeyError) as error:
        raise InputError(f"cannot reach a scheduler at {cluster}: {error}") from None
