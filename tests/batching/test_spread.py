"""`batch` over several devices and workers, and what survives a kill."""

import json
import os
import signal
import subprocess
import sys
import threading
import time
from dataclasses import replace
from pathlib import Path

import pytest
from distributed import Client, LocalCluster
from numpy.testing import assert_array_equal

import jaxtrack
from jaxtrack.inference import mcmc
from tests.batching.on_four_devices import Walk
from tests.batching.study import assert_as_if_alone, summary, tracks, write

ROOT = Path(__file__).parents[2]


@pytest.mark.slow
def test_four_devices_share_the_tracks_and_the_chains(tmp_path):
    study = tracks(*range(40, 125, 7))
    write(tmp_path / "tags", study).joinpath("short.csv").write_text("time,x,y\n1,1,1\n2,2,2\n")
    command = [sys.executable, "-m", "tests.batching.on_four_devices", tmp_path / "tags", tmp_path]
    env = os.environ | {"JAX_NUM_CPU_DEVICES": "4"}
    done = subprocess.run(command, cwd=ROOT, env=env, capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stderr
    facts, table = json.loads(done.stdout), summary(tmp_path)
    assert table.status[0] == "bad_input" and "too few fixes" in table.message[0]
    table[1:].to_csv(tmp_path / "summary.csv", index=False)
    # Two forms of the filter round differently, so the searches end within their tolerance.
    assert_as_if_alone(tmp_path, study, sds=1e-3, model="ctcrw")
    names, devices, lanes = zip(*facts["fits"], strict=True)
    assert all(used == [0, 1, 2, 3] for used in devices) and facts["compiled"] == 3
    assert names.count("fit") > names.count("around") == names.count("predict") == 1
    assert max(lanes) == [16]  # all 13 tracks at once
    assert {tuple(used) for _, used, _ in facts["chains"]} == {(0,), (1,), (2,), (3,)}
    alone = mcmc.sample(Walk(), 0.5, chains=4, warmup=10, draws=20)
    assert_array_equal(facts["draws"], alone.values["x"])


@pytest.fixture(scope="module")
def client():
    jaxtrack.smooth(tracks(20))  # the workers then find the compiled code
    loopback = {"host": "127.0.0.1", "dashboard_address": None}
    no_pages = {"scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"}}
    cluster = LocalCluster(n_workers=2, threads_per_worker=1, **loopback, **no_pages)
    with cluster, Client(cluster, set_as_default=False) as client:
        yield client


def finished(out):
    return len(list(out.glob("smooth/[!.]*")))


def wait_for(condition):
    deadline = time.monotonic() + 300
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.005)


def test_two_workers_by_address(client, cli, tmp_path):
    study = tracks(*range(30, 700, 60))
    command = "batch", "smooth", write(tmp_path / "tags", study), "--out", "out"
    assert cli(*command, "--cluster", client.scheduler.address)[0] == 0
    assert_as_if_alone(tmp_path / "out", study)
    kept = jaxtrack.batch("smooth", study[:2], cluster=client).results
    assert_array_equal(kept["t1"][0].xy, jaxtrack.smooth(study[1])[0].xy)


@pytest.mark.slow
def test_a_killed_worker_loses_no_track(client, tmp_path):
    study, pids, left = tracks(*[300] * 60), client.run(os.getpid), []

    def kill():
        wait_for(lambda: finished(tmp_path) >= 5)
        os.kill(next(iter(pids.values())), signal.SIGKILL)
        left.append(len(study) - finished(tmp_path))

    killer = threading.Thread(target=kill)
    killer.start()
    jaxtrack.batch("smooth", study, out=tmp_path, cluster=client)
    killer.join()
    assert left[0] > 0 and set(client.run(os.getpid).values()) != set(pids.values())
    assert_as_if_alone(tmp_path, study)


def test_a_killed_command_resumes(cli, tmp_path):
    study = [replace(track, id=f"{track.id}-{i}") for track in tracks(300, 400) for i in range(50)]
    command = ["batch", "smooth", str(write(tmp_path / "tags", study)), "--out", str(tmp_path)]
    journal = tmp_path / "smooth/.journal.jsonl"
    with subprocess.Popen([sys.executable, "-m", "jaxtrack", *command]) as process:
        wait_for(lambda: journal.exists() and journal.read_text().count("\n") >= 5)
        process.kill()
    assert finished(tmp_path) < len(study) and not (tmp_path / "summary.csv").exists()
    code, facts, _ = cli(*command)
    assert code == 0 and 5 <= facts["reused"] < len(study)
    assert_as_if_alone(tmp_path, study)
    assert not list(tmp_path.glob("smooth/.*partial*"))
