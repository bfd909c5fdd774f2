"""Whole default jobs. To add one, give `JOBS` a label and a function that runs its verb."""

import contextlib
import io
import tempfile
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

import jaxtrack
from jaxtrack import cli
from jaxtrack._samples import JOBS as SAMPLES
from jaxtrack.behaviour.simulate import herd
from jaxtrack.paths.simulate import foraging_trip

from ..animals import in_bursts, switching_animal
from ..roamers import walk


class Job(NamedTuple):
    """Both functions take the dtype. A job too large to run has a `rehearsal`: the same, but small."""

    label: str
    run: Callable[[str], object]
    rehearsal: Callable[[str], object] | None = None


def smooth_one(fixes: int, dtype: str) -> None:
    jaxtrack.smooth(switching_animal(0, fixes).fixes, dtype=dtype)


def smooth_ellipses(dtype: str) -> None:
    """Errors that slant, as Argos states them, for which the axes are filtered together."""
    fixes = switching_animal(0, 1000, sd=300).fixes
    error = np.tile([[9e4, 4e4], [4e4, 9e4]], (len(fixes), 1, 1))
    jaxtrack.smooth(replace(fixes, error=error), dtype=dtype)


def smooth_bursts(dtype: str) -> None:
    jaxtrack.smooth(in_bursts(0).fixes, dtype=dtype)


def smooth_study(tracks: int, dtype: str) -> None:
    study = (replace(switching_animal(seed, 2000).fixes, id=str(seed)) for seed in range(tracks))
    _batch("smooth", study, dtype)


def activity_study(tracks: int, dtype: str) -> None:
    _batch("activity", (walk(100, seed, 2000, id=str(seed)) for seed in range(tracks)), dtype)


def _batch(job: str, study: Iterable[jaxtrack.Track], dtype: str) -> None:
    table = jaxtrack.batch(job, study, dtype=dtype, progress=False).to_frame()
    if failures := table.message[table.status.isin(["failed", "bad_input"])].tolist():
        raise RuntimeError(failures[0])


def meld_one(points: int, dtype: str) -> None:
    trip = foraging_trip(hours=152, step=152 * 3600 / (points - 1), fixes=274)
    jaxtrack.meld(trip.fixes, trip.reckoned, gps_sd=50, dtype=dtype).summary()


def behaviour_of_herd(dtype: str) -> None:
    fixes, formula = herd(hours=135_000 // 8, states=3).fixes, "temperature + wind"
    jaxtrack.behaviour_states(fixes, states=3, formula=formula, random=True, dtype=dtype).summary()


def sample_command(name: str, dtype: str, flags: str = "") -> None:
    """The manual's command, on the input that `jaxtrack demo NAME` writes."""
    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.chdir(folder),
        contextlib.redirect_stdout(io.StringIO()),
    ):
        for write in SAMPLES[name].writers:
            write(Path(folder), 0)
        with contextlib.suppress(SystemExit):  # a sampler may not have converged
            cli.main([name, *SAMPLES[name].arguments.split(), *flags.split(), "--dtype", dtype])


_FEW_TRACKS = partial(smooth_study, 8)

JOBS = {
    "smooth.track": Job("`smooth`, one track of 3,000 fixes", partial(smooth_one, 3000)),
    "smooth.ellipses": Job("`smooth`, 1,000 fixes with error ellipses", smooth_ellipses),
    "smooth.bursts": Job("`smooth`, 600 fixes that share their error", smooth_bursts),
    "smooth.hundred": Job(
        "`batch smooth`, 100 tracks of 2,000 fixes", partial(smooth_study, 100), _FEW_TRACKS
    ),
    "smooth.thousand": Job(
        "`batch smooth`, 1,000 tracks of 2,000 fixes", partial(smooth_study, 1000), _FEW_TRACKS
    ),
    "smooth.million": Job(
        "`smooth`, one track of a million fixes",
        partial(smooth_one, 10**6),
        partial(smooth_one, 30_000),
    ),
    "activity.study": Job(
        "`batch activity`, 32 tracks of 2,000 fixes", partial(activity_study, 32)
    ),
    "behaviour": Job("`behaviour`, 8 animals, 135,000 steps, random effects", behaviour_of_herd),
    "meld": Job("`meld`, 274 fixes and 547,803 DR points", partial(meld_one, 547_803)),
}
JOBS |= {
    name: Job(f"`{name}`, the manual's sample", partial(sample_command, name))
    for name in ("activity", "study", "field", "forecast", "select")
}
JOBS["field.steps"] = Job(
    "`field --model steps`, the manual's sample",
    partial(sample_command, "field", flags="--model steps"),
)
