"""The default `smooth` beside another checkout's, warm and on one core: give that checkout's folder.

Both fit the 15 tracks of `hidden_fixes` in turn, once they are compiled. The host's time is what is spent outside
compiled code while those tracks run as one batch.
"""

import json
import os
import subprocess
import sys
import time
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import jax
from jax.stages import Compiled

import jaxtrack


def measure() -> dict[str, float]:
    from benchmarks.studies.hidden_fixes import tracks  # of whichever checkout is being timed

    study, calls, call = (
        [replace(t, id=name) for name, t in tracks().items()],
        [],
        Compiled.__call__,
    )

    def timed(*arguments: Any) -> Any:
        start = time.process_time()
        results = jax.block_until_ready(call(*arguments))
        calls.append(time.process_time() - start)
        return results

    Compiled.__call__ = timed  # type: ignore[method-assign]
    warnings.simplefilter("ignore")
    jobs = {
        "first": lambda: [jaxtrack.smooth(track).summary() for track in study],
        "smooth": lambda: [jaxtrack.smooth(track).summary() for track in study],
        "batch": lambda: jaxtrack.batch("smooth", study, progress=False),
    }
    found, fixes = {}, sum(map(len, study))
    for name, job in jobs.items():
        calls.clear()
        start = time.process_time()
        job()
        seconds = time.process_time() - start
        found[f"{name}_seconds"] = seconds
        found[f"{name}_calls_a_track"] = len(calls) / len(study)
        found[f"{name}_host_microseconds_a_fix"] = 1e6 * (seconds - sum(calls)) / fixes
    return {name: round(value, 2) for name, value in found.items() if "first" not in name}


def main(other: str) -> None:
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    code = f"import runpy, json; print(json.dumps(runpy.run_path({__file__!r})['measure']()))"
    for folder in (Path(__file__).parents[2], Path(other)):
        environment = os.environ | {"PYTHONPATH": str(folder)}
        printed = subprocess.check_output([sys.executable, "-c", code], cwd=folder, env=environment)
        print(folder.name, json.loads(printed), flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
