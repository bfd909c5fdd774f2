"""`activity` and `overlap`, warm and on one core: give the folder of each checkout to time.

Each job runs once to compile and is then timed. `wolf` writes every output for Amadeo, and `million` for a
simulated person's million fixes. `overlap` compares 30 simulated neighbours of 2,000 fixes.
"""

import json
import os
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path
from typing import Any

import click
from jax.stages import Compiled

import jaxtrack
from jaxtrack.activity import simulate

JOBS = ("wolf", "overlap", "million")


def measure(job: str) -> dict[str, float]:
    from benchmarks import roamers  # of whichever checkout is being timed

    if job == "overlap":
        tracks = [roamers.walk(100, i, 2000, centre=150 * i, id=str(i)) for i in range(30)]
    elif job == "wolf":
        tracks = [jaxtrack.read(Path(os.environ["JAXTRACK_DATA"], "tracks/wolves.csv"))["Amadeo"]]
    else:
        tracks = [simulate.days(count=695, fixes=1439).fixes]
    calls, call = [], Compiled.__call__

    def counted(*arguments: Any) -> Any:
        calls.append(None)
        return call(*arguments)

    def run(tracks: list[jaxtrack.Track]) -> float:
        calls.clear()
        start = time.process_time()
        with tempfile.TemporaryDirectory() as folder:
            if job == "overlap":
                jaxtrack.overlap(tracks)
            else:
                jaxtrack.activity_space(tracks[0]).save(folder)
        return round(time.process_time() - start, 2)

    Compiled.__call__ = counted  # type: ignore[method-assign]
    warnings.simplefilter("ignore")
    first = run(tracks[:2])
    seconds = run(tracks)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024
    return {"seconds": seconds, "calls": len(calls), "first_seconds": first, "peak_mb": peak}


@click.command()
@click.argument("folders", type=Path, nargs=-1, required=True)
@click.option("--job", "jobs", type=click.Choice(JOBS), multiple=True, help="[default: all]")
def main(folders: tuple[Path, ...], jobs: tuple[str, ...]) -> None:
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    for job in jobs or JOBS:
        code = f"import runpy, json; print(json.dumps(runpy.run_path({__file__!r})['measure']({job!r})))"
        for folder in map(Path.resolve, folders):
            environment = os.environ | {"PYTHONPATH": str(folder)}
            printed = subprocess.check_output(
                [sys.executable, "-c", code], cwd=folder, env=environment
            )
            print(job, folder.name, json.loads(printed), flush=True)


if __name__ == "__main__":
    main()
