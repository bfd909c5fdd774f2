"""The default `field`, warm and on one core: give the folder of each checkout to time.

`deer` is the deer with its forest, run once to compile and then timed. `million` is a million
simulated steps on 10,000 × 10,000 cells, with every output. It runs once, with whatever compiled
code the cache holds, so repeat the command for a warm figure.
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
import numpy as np
from jax.stages import Compiled

import jaxtrack

JOBS = ("deer", "million")


def write_million(folder: str) -> None:
    from benchmarks.speed.fields import large_study

    tracks = large_study(10_000, 1000, Path(folder, "food.tif"))
    np.savez(Path(folder, "tracks"), [t.time for t in tracks], [t.position for t in tracks])


def measure(job: str, folder: str) -> dict[str, float]:
    calls, call = [], Compiled.__call__

    def counted(*arguments: Any) -> Any:
        calls.append(None)
        return call(*arguments)

    def run(fixes: Any, raster: Path) -> float:
        calls.clear()
        start = time.process_time()
        field = jaxtrack.potential_field(fixes, covariates={"habitat": raster})
        if job == "million":
            field.save(Path(folder, "out"))
        return round(time.process_time() - start, 2)

    Compiled.__call__ = counted  # type: ignore[method-assign]
    warnings.simplefilter("ignore")
    if job == "deer":
        real = Path(os.environ["JAXTRACK_DATA"], "tracks")
        first, *later = (run(real / "deer.csv", real / "deer_forest.tif") for _ in range(3))
        found = {"seconds": min(later), "first_seconds": first}
    else:
        each = enumerate(zip(*np.load(Path(folder, "tracks.npz")).values(), strict=True))
        tracks = [jaxtrack.Track(*arrays, id=str(i)) for i, arrays in each]
        found = {"seconds": run(tracks, Path(folder, "food.tif"))}
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024
    return found | {"calls": len(calls), "peak_mb": peak}


def _apart(name: str, checkout: Path, *arguments: str) -> Any:
    """In a process of its own, so that its peak of memory is too."""
    code = f"import runpy, json; print(json.dumps(runpy.run_path({__file__!r})[{name!r}](*{arguments!r})))"
    environment = os.environ | {"PYTHONPATH": str(checkout)}
    return json.loads(
        subprocess.check_output([sys.executable, "-c", code], cwd=checkout, env=environment)
    )


@click.command()
@click.argument("checkouts", type=Path, nargs=-1, required=True)
@click.option("--job", "jobs", type=click.Choice(JOBS), multiple=True, help="[default: both]")
def main(checkouts: tuple[Path, ...], jobs: tuple[str, ...]) -> None:
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    with tempfile.TemporaryDirectory() as folder:
        for job in jobs or JOBS:
            if job == "million":
                _apart("write_million", Path(__file__).parents[2], folder)
            for checkout in map(Path.resolve, checkouts):
                print(job, checkout.name, _apart("measure", checkout, job, folder), flush=True)


if __name__ == "__main__":
    main()
