from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from .._batching import COLUMNS, Inputs, expand, run_job
from ..data import FitError, InputError, PathName, Track, collecting, doing, keywords_of, warn
from ..io import ReadOptions, TrackSource
from ._attributes import check_groups
from ._fitting import Fitting
from ._individual import Individual
from ._options import StudyOptions
from ._result import Study


@keywords_of(StudyOptions)
def analyse_study(
    fixes: Inputs,
    *,
    out: PathName | None = None,
    redo: bool = False,
    memory: float | None = None,
    device: str | None = None,
    cluster: object = None,
    progress: bool | None = None,
    options: ReadOptions | None = None,
    **choices: Any,
) -> Study:
    """From a study's tracks to its ranges, budgets, trips, stopovers, contacts and population means.

    Args:
        fixes: Files, folders, patterns such as "tags/*.csv", DataFrames or tracks.
        out: A folder for the tables, the figures and `report.html`. It also keeps each individual's
            fit, so that a rerun fits only what has changed.
        redo: Fit even the tracks that an earlier run finished.
        memory: Megabytes of working memory for each device or worker. By default, what it has free.
        device: "cpu", "gpu" or "tpu". All the visible devices of that kind are used.
        cluster: A Dask client or cluster, a scheduler's address, or its scheduler file.
        progress: Whether to show a bar; by default, on a terminal.
        options: How to read `fixes`. Its `individuals` is the table of sex, nest and the like.
    """
    chosen, sources = StudyOptions(**choices), list(expand(fixes))
    job = Fitting("individuals", chosen.fitting, options or ReadOptions(), chosen.by)
    if chosen.by is not None:
        check_groups(chosen.by, _readable(job, sources))
    folder = None if out is None else Path(out)
    with collecting() as heard:
        batch = run_job(
            job,
            sources,
            out=folder,
            redo=redo,
            memory=memory,
            device=device,
            cluster=cluster,
            progress=progress,
        )
    table = batch.to_frame()
    fitted = table[table.status.isin(["ok", "not_converged"])]
    if not len(fitted):
        error = InputError if (table.status == "bad_input").all() else FitError
        others = f" (and {len(table) - 1:,} more tracks failed)" * (len(table) > 1)
        raise error(table.message.iloc[0] + others)
    with doing(None if progress is False else "putting the study together"):
        individuals = [
            batch.results[id] if folder is None else Individual.load(folder / output)
            for id, output in zip(fitted.id, fitted.output, strict=True)
        ]
        study = Study.of(
            individuals, table[list(COLUMNS)], _attributes(table), chosen, batch.reused
        )
        if folder is not None:
            study.save(folder)
    for note in [*(note for note in heard if not note.startswith("the summary ")), *study.notes]:
        warn(note)
    return study


def _attributes(table: pd.DataFrame) -> pd.DataFrame:
    """The columns that the batch took from the table of individuals."""
    return table.drop(columns=list(COLUMNS)).set_axis(pd.Index(table.id))


def _readable(job: Fitting, sources: list[TrackSource]) -> Iterator[Track]:
    """A file that cannot be read is left for the batch to report, unless none can."""
    faults = []
    for source in sources:
        try:
            with collecting():
                tracks = job.read(source)
        except InputError as error:
            faults.append(error)
        else:
            yield from tracks
    if faults and len(faults) == len(sources):
        raise faults[0]
