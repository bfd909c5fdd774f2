import math
import os
import secrets
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

from tqdm import tqdm

from ..data import InputError, PathName, check_positive, doing
from ..io import (
    CalibrationSource,
    ReadOptions,
    TrackSource,
    check_reading,
    read_calibration,
    spelling_of,
)
from ._jobs import Job
from ._ledger import Ledger
from ._outputs import Outputs
from ._pairing import Partners, split_off_dr
from ._pool import open_pool
from ._queue import Queue
from ._reader import Reader
from ._result import Batch
from ._sources import Inputs, expand
from ._work import Order


def batch(
    job: str,
    inputs: Inputs,
    *,
    out: PathName | None = None,
    dr: Inputs | None = None,
    calibration: CalibrationSource | None = None,
    format: str = "csv",
    plot: bool = False,
    velocity: bool = False,
    behaviour: bool = False,
    distance: bool = False,
    residuals: bool = False,
    bouts: bool = False,
    redo: bool = False,
    memory: float | None = None,
    device: str | None = None,
    cluster: object = None,
    progress: bool | None = None,
    options: ReadOptions | None = None,
    dr_options: ReadOptions | None = None,
    **choices: Any,
) -> Batch:
    """Run one job on every track. A track that fails gets a status, and stops no other.

    Args:
        job: "smooth", "meld", "compare", "reckon", "activity" or "field".
        inputs: Files, folders, patterns such as "tags/*.csv", DataFrames or tracks, or any
            iterable of them. They are read as they are needed.
        out: A folder for `summary.csv` and each track's result. A rerun skips the tracks whose
            fixes and options are unchanged. Without it, the results stay in memory.
        dr: For "meld" and "compare": the DR paths, given like `inputs` and paired by file name
            or id. For "meld" they may instead be among `inputs`, with dr in their names.
        calibration: For "reckon": one for all, or a folder of them named like the records.
            With none, each record's is estimated.
        format: Of each track's table: "csv", "csv.gz" or "parquet"; for paths, "nc" or "geojson".
        plot: Also write each track's picture.
        velocity: For "smooth": add `vx` and `vy` to the tables.
        behaviour: For "smooth": add the speed, and the probabilities of rest, travel and each regime.
        distance: For "smooth" and "meld": add an interval on the distance to the summary.
        residuals: For "smooth" and "meld": also write each track's table of fixes.
        bouts: For "smooth": also write each track's bouts of rest and travel.
        redo: Fit even the tracks that an earlier run finished.
        memory: Megabytes of working memory for each device or worker. By default, what it has free.
        device: "cpu", "gpu" or "tpu". All the visible devices of that kind are used.
        cluster: A Dask client or cluster, a scheduler's address, or its scheduler file.
        progress: Whether to show a bar; by default, on a terminal.
        options: How to read `inputs`.
        dr_options: How to read `dr`.
        **choices: The options of the job's own verb, such as `every="1h"`.
    """
    chosen = Job.of(job, choices, options or ReadOptions())
    outputs = Outputs(format, plot, velocity, behaviour, distance, residuals, bouts)
    _check(chosen, dr, calibration)
    outputs.check(chosen)
    return run_job(
        chosen,
        inputs,
        outputs,
        out=out,
        redo=redo,
        memory=memory,
        device=device,
        cluster=cluster,
        progress=progress,
        dr=dr,
        dr_options=dr_options,
        calibration=calibration,
    )


def run_job(
    chosen: Job,
    inputs: Inputs,
    outputs: Outputs = Outputs(),  # noqa: B008 (it is a tuple)
    *,
    out: PathName | None,
    redo: bool,
    memory: float | None,
    device: str | None,
    cluster: object,
    progress: bool | None,
    dr: Inputs | None = None,
    dr_options: ReadOptions | None = None,
    calibration: CalibrationSource | None = None,
) -> Batch:
    """`batch`, for a job that is ready, which may be another package's."""
    job = chosen.name
    check_reading(chosen.reading)
    check_positive("memory", memory)
    sources, partners = _without(expand(inputs), chosen.reading.individuals), None
    if job == "meld" and dr is None:
        sources, dr = split_off_dr(list(sources))
    expected = len(sources) if isinstance(sources, list) else None  # one track each, until read
    if dr is not None:
        partners = Partners(dr, dr_options or spelling_of(chosen.reading), lone=expected == 1)
    folder = None if out is None else Path(out).absolute()
    if folder:
        _protect(partners.sources if partners else (), folder, job)
        if isinstance(calibration, str | os.PathLike):
            _protect(expand(calibration), folder, job)
        _protect(
            [Path(t)] if isinstance(t := chosen.reading.individuals, str | os.PathLike) else (),
            folder,
            job,
        )
        if expected:
            _protect(sources, folder, job)
    budget, token = None if memory is None else math.ceil(memory * 2**20), secrets.token_hex()
    order = Order(chosen, folder, outputs, device, budget, token)
    sent = replace(order, job=chosen.portable())  # the journal knows the options as they were given
    reader = Reader(chosen, partners, calibration)
    hidden = None if progress is None else not progress
    with (
        doing(None if hidden else "running the batch"),
        open_pool(cluster, sent) as pool,
        tqdm(unit=" tracks", disable=hidden, leave=False) as bar,
    ):
        ledger = Ledger(order, redo, bar)
        queue = Queue(pool, sent, ledger.settle)
        for source in sources:
            if folder and expected is None:
                _protect([source], folder, job)
            tasks = reader.tasks(source)
            if expected:
                bar.total = expected = expected + len(tasks) - 1
            for ticket in filter(None, map(ledger.admit, tasks)):
                queue.add(ticket)
        queue.drain()
    if partners:
        partners.warn_of_unused()
    return ledger.close()


def _without(sources: Iterable[TrackSource], table: object) -> Iterable[TrackSource]:
    """The table of individuals may lie in the folder of their tracks."""
    if not isinstance(table, str | os.PathLike):
        return sources
    real = os.path.realpath(table)
    kept = (s for s in sources if not isinstance(s, Path) or os.path.realpath(s) != real)
    return list(kept) if isinstance(sources, list) else kept


def _check(job: Job, dr: Inputs | None, calibration: CalibrationSource | None) -> None:
    if dr is not None and job.name not in ("meld", "compare"):
        raise InputError(f"dr is an option of meld and compare, not of {job.name}")
    if calibration is not None and job.name != "reckon":
        raise InputError("only reckon takes a calibration")
    if calibration is not None and not (
        isinstance(calibration, str | os.PathLike) and Path(calibration).is_dir()
    ):
        read_calibration(calibration, spelling_of(job.reading))


def _protect(sources: Iterable[object], out: Path, job: str) -> None:
    if os.path.isfile(real := Path(os.path.realpath(out))):  # noqa: PTH113
        raise InputError(f"{out}: this is a file; name a folder")
    for source in sources:
        if isinstance(source, Path):
            path = Path(os.path.realpath(source))
            if path == real / "summary.csv" or path.is_relative_to(real / job):
                raise InputError(f"{source}: the output could replace this input; change --out")
