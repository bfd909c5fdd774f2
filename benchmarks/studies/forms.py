"""What three forms of the Kalman filter gain: CPU seconds with each and without, first and warm.

Give names to measure only those.
"""

import os
import sys
import time
import warnings
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from types import SimpleNamespace
from typing import Any
from unittest.mock import patch

import jax

import jaxtrack
from jaxtrack.inference import _compiled
from jaxtrack.kernels import _scalars, kalman
from jaxtrack.kernels.kalman import blocks
from jaxtrack.models.calibrated import Calibrated
from jaxtrack.paths.simulate import foraging_trip

from ..speed.kalman import THETA, _data, _model
from ..trips import movement_trip

Job = Callable[[], object]


def _smoother() -> Job:
    dt, y = _data(2, 200_000)
    model = _model(THETA, dt, 2)
    return lambda: jax.block_until_ready(kalman.smooth(model, y)[:2])


def _meld() -> Job:
    trip = foraging_trip(hours=152, step=461, fixes=274)
    return lambda: jaxtrack.meld(trip.fixes, trip.reckoned, gps_sd=50)


def _ctcrw() -> Job:
    fixes = movement_trip("ctcrw", 0, 1000).fixes
    return lambda: jaxtrack.smooth(fixes, model="ctcrw", error_sd=50)


def _all_at_once(_: object, at_once: Callable[..., Any], *arguments: object, like: object) -> Any:
    return at_once(*arguments)


FORMS: dict[str, tuple[Callable[[], Job], AbstractContextManager]] = {
    "loose": (_smoother, patch.object(_scalars, "_SHORT", 0)),
    "blocks": (_ctcrw, patch.object(blocks, "_native", SimpleNamespace(call=_all_at_once))),
    "compact": (_meld, patch.object(Calibrated, "_method", "auto")),
}


def _seconds(job: Job) -> float:
    start = time.process_time()
    job()
    return time.process_time() - start


def main(*names: str) -> None:
    os.environ["JAXTRACK_CACHE"] = "off"
    jax.config.update("jax_enable_x64", True)
    warnings.simplefilter("ignore")
    for name in names or FORMS:
        make, without = FORMS[name]
        for label, setting in (("with", nullcontext()), ("without", without)):
            jax.clear_caches()
            _compiled._ready.clear()
            with setting:
                first = _seconds(job := make())
                warm = min(_seconds(job) for _ in range(5))
            print(f"{label} {name}: first {first:.1f} s, warm {warm:.3g} s", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
