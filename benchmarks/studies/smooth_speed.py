"""The default `smooth` beside another checkout's, warm and on one core: give that checkout's folder.

Both fit the 15 tracks of `hidden_fixes` in turn, once they are compiled. The host's time is what is spent outside
compiled code.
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
    for _ in range(2):
        calls.clear()
        start = time.process_time()
        for track in study:
            jaxtrack.smooth(track).summary()
        seconds = time.process_time() - start
    return {
        "seconds": round(seconds, 2),
        "calls_a_track": round(len(calls) / len(study), 1),
        "host_microseconds_a_fix": round(1e6 * (seconds - sum(calls)) / sum(map(len, study)), 1),
    }


def main(other: str) -> None:
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    code = f"import runpy, json; print(json.dumps(runpy.run_path({__file__!r})['measure']()))"
    for folder in (Path(__file__).parents[2], Path(other)):
        environment = os.environ | {"PYTHONPATH": str(folder)}
        printed = subprocess.check_output([sys.executable, "-c", code], cwd=folder, env=environment)
        print(folder.name, json.loads(printed), flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
