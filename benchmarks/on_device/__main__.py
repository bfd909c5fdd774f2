"""Check the kernels and default models against the CPU in both precisions, and time both."""

import argparse
import json
import os
import platform
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor, wait
from pathlib import Path
from typing import Any, NoReturn

import jax

import jaxtrack
from jaxtrack.inference import cores

from .cases import CASES
from .trials import Trial

_SMALLEST = 32
_COMPILING = 0.7  # of the time, so that some is left to run what is ready


def _options() -> argparse.Namespace:
    parser = argparse.ArgumentParser("python -m benchmarks.on_device", description=__doc__)
    parser.add_argument("prefixes", nargs="*", help=f"of the cases to run: {', '.join(CASES)}")
    parser.add_argument("--device", choices=["cpu", "gpu", "tpu"], help="by default, JAX's choice")
    parser.add_argument("--out", type=Path, default=Path("on_device.json"))
    parser.add_argument("--scale", type=float, default=1.0, help="a factor on every size")
    parser.add_argument("--seconds", type=float, default=460, help="when to stop, come what may")
    options = parser.parse_args()
    options.names = [name for name in CASES if name.startswith(tuple(options.prefixes) or "")]
    if not options.names:
        parser.error(f"no such case; there are {', '.join(CASES)}")
    if not (options.scale > 0 and options.seconds > 0):
        parser.error("--scale and --seconds must be positive")
    if options.out.is_dir() or not options.out.parent.is_dir():
        parser.error(f"--out {options.out}: name a file in a folder that exists")
    try:
        options.device, options.cpu = jax.devices(options.device)[0], jax.devices("cpu")[0]
    except RuntimeError as error:
        parser.error(str(error))
    return options


def _line(record: dict[str, Any]) -> str:
    line = f"{record['case']:<19}{record['platform']:<5}{record['dtype']:<9}{record['status']:<12}"
    if "seconds" in record:
        line += f"{record['seconds']:9.3g} s for {record['members']:<6}"
    if record.get("difference") is not None:
        line += f"differs by {record['difference']:.1e}"
    return (line + record.get("error", "").partition("\n")[0]).rstrip()


def main() -> NoReturn:
    started, options = time.monotonic(), _options()
    devices = dict.fromkeys([options.cpu, options.device])
    cases = {
        name: CASES[name](lambda full: max(_SMALLEST, round(full * options.scale)))
        for name in options.names
    }
    by_case = [
        [Trial(name, case, device, dtype) for device in devices for dtype in ("float64", "float32")]
        for name, case in cases.items()
    ]
    trials, ending = [trial for own in by_case for trial in own], threading.Lock()

    def finish() -> NoReturn:
        ending.acquire()
        records = [dict(trial.record) for trial in trials]
        passed = all(record["status"] == "ok" for record in records)
        report = {
            "format_version": 1,
            "passed": passed,
            "device": options.device.device_kind,
            "backend": options.device.client.platform_version,
            "host": f"{platform.system()} {platform.machine()}, {cores()} cores",
            "versions": {
                "jaxtrack": jaxtrack.__version__,
                "jax": jax.__version__,
                "python": platform.python_version(),
            },
            "scale": options.scale,
            "seconds": time.monotonic() - started,
            "trials": records,
        }
        options.out.write_text(json.dumps(report, indent=2) + "\n")
        print(*map(_line, records), f"Wrote {options.out}.", sep="\n", flush=True)
        os._exit(0 if passed else 1)  # a compiler that is still at work cannot be interrupted

    left = options.seconds - (time.monotonic() - started)
    alarm = threading.Timer(left, finish)
    alarm.daemon = True
    alarm.start()
    print(f"Compiling {len(trials)} programs for {options.device.device_kind}.", file=sys.stderr)
    pool = ThreadPoolExecutor(cores())
    wait([pool.submit(trial.compile) for trial in trials], _COMPILING * left)
    pool.shutdown(wait=False, cancel_futures=True)
    for own in by_case:
        for trial in own:
            trial.run()
            trial.compare(own[0])
    finish()


if __name__ == "__main__":
    main()
