"""The default `smooth` beside another checkout's, warm and on one core: give that checkout's folder.

Both fit the 15 tracks of `hidden_fixes` once they are compiled: in turn, and as a batch. The host's
time is what they take when every device call is answered from memory, which holds under threads too.
"""

import json
import os
import subprocess
import sys
import time
import warnings
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jax.stages import Compiled

import jaxtrack


def _digest(arguments: object) -> int:
    leaves = (
        jax.random.key_data(a)
        if jax.dtypes.issubdtype(jax.typeof(a).dtype, jax.dtypes.prng_key)
        else a
        for a in jax.tree.leaves(arguments)
    )
    return hash(tuple(np.asarray(a).tobytes() for a in leaves))


def measure() -> dict[str, float]:
    from benchmarks.studies.hidden_fixes import tracks  # of whichever checkout is being timed

    study = [replace(track, id=name) for name, track in tracks().items()]
    call, results, looking = Compiled.__call__, {}, []

    def remembered(program: Compiled, *arguments: Any) -> Any:
        start = time.thread_time()
        key = id(program), _digest(arguments)
        looking.append(time.thread_time() - start)
        if key not in results:
            results[key] = jax.block_until_ready(call(program, *arguments))
        return results[key]

    def seconds(job: Callable[[], object]) -> float:
        looking.clear()
        start = time.process_time()
        job()
        return time.process_time() - start - sum(looking)

    def in_turn() -> None:
        for track in study:
            jaxtrack.smooth(track).summary()

    def host(job: Callable[[], object]) -> float:
        return round(1e6 * min(seconds(job) for _ in range(4)) / sum(map(len, study)), 1)

    Compiled.__call__ = remembered  # type: ignore[method-assign, assignment]
    warnings.simplefilter("ignore")
    in_turn()
    results.clear()
    return {
        "seconds": round(seconds(in_turn), 2),
        "calls_a_track": round(len(looking) / len(study), 1),
        "host_microseconds_a_fix": host(in_turn),
        "in_a_batch": host(lambda: jaxtrack.batch("smooth", study, progress=False).to_frame()),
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
