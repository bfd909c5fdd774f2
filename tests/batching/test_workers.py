"""What reaches a worker, and what happens to the others when a track kills it."""

import os
from concurrent.futures import Future
from contextlib import nullcontext
from dataclasses import replace
from types import SimpleNamespace

import dask
import pandas as pd
import pytest
from distributed import Client, KilledWorker, LocalCluster

import jaxtrack
from jaxtrack._batching import _driver, _pool, _queue
from jaxtrack._batching._task import Outcome
from jaxtrack._batching._work import Worker
from tests.batching.study import tracks
from tests.io.reading import walk


@pytest.fixture
def cluster(monkeypatch):
    """Runs nothing. A track called "killer" takes with it whatever else was in hand."""
    state = SimpleNamespace(pending={}, orders=[])

    def submit(_, order, tasks, names):
        state.orders.append(order)
        state.pending[future := Future()] = tasks
        return future

    def wait(futures, **_):
        pending, state.pending = state.pending, {}
        killed = any(task.id == "killer" for tasks in pending.values() for task in tasks)
        for future, tasks in pending.items():
            if killed:
                future.set_exception(KilledWorker("task", None, 3))
            else:
                future.set_result([Outcome("ok")] * len(tasks))
        return SimpleNamespace(done=list(pending))

    pool = _pool.Pool(
        SimpleNamespace(submit=submit), Worker("", 1, False, 2**30), lambda: 2, lambda: 2
    )
    monkeypatch.setattr(_driver, "open_pool", lambda *_: nullcontext(pool))
    monkeypatch.setattr(_queue, "wait", wait)
    return state


def test_the_neighbours_of_a_killer_are_tried_again(cluster):
    study = tracks(*[20] * 5)
    study[2] = replace(study[2], id="killer")
    table = jaxtrack.batch("smooth", study).to_frame()
    assert table.status.tolist() == ["ok", "ok", "failed", "ok", "ok"]
    assert "its worker died each time" in table.message[2]


def test_a_raster_reaches_the_workers_by_its_whole_path(cluster, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    jaxtrack.batch("field", tracks(20), covariates={"depth": "maps/sea.nc:depth,2"})
    assert cluster.orders[0].job.options.covariates == {"depth": f"{tmp_path}/maps/sea.nc:depth,2"}


def test_a_folder_may_hold_its_table_of_individuals(cluster, tmp_path):
    for name in ("A1", "B2"):
        walk(0).to_csv(tmp_path / f"{name}_raw.csv")
    birds = pd.DataFrame({"ring": ["A1", "B2"], "sex": ["f", "m"], "status": "breeding"})
    birds.assign(end=["2021-04-01", None]).to_csv(tmp_path / "birds.csv", index=False)
    options = jaxtrack.ReadOptions(individuals=tmp_path / "birds.csv")
    table = jaxtrack.batch("smooth", tmp_path, options=options).to_frame()
    assert table[["id", "status", "fixes", "sex", "individual_status"]].values.tolist() == [
        ["A1", "ok", 6, "f", "breeding"],
        ["B2", "ok", 24, "m", "breeding"],
    ]


class Killer(jaxtrack.Track):
    def covariance(self, sd):
        os._exit(1)


@pytest.mark.slow
def test_a_track_that_kills_a_real_worker_fails_alone():
    study = tracks(*[30] * 5)
    study[0] = Killer(study[0].time, study[0].position, id="killer")
    local = {"host": "127.0.0.1", "dashboard_address": None}
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        LocalCluster(n_workers=1, threads_per_worker=2, **local) as workers,
        Client(workers, set_as_default=False) as client,
    ):
        table = jaxtrack.batch("smooth", study, model="ctcrw", cluster=client).to_frame()
    assert table.status.tolist() == ["failed", "ok", "ok", "ok", "ok"]
