"""`jaxtrack batch JOB`, which takes the flags of the job's own command."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from . import _activity, _field, _paths
from ._shared import FILE, Decorator, Report, combine, command, hardware, reading, report_on


@click.group()
def batch() -> None:
    """Run one job on every track of many files, on all devices or on a cluster."""


_common = combine(
    click.argument("files", type=FILE, nargs=-1, required=True),
    click.option("--out", type=FILE, required=True, help="A folder."),
    click.option("--redo", is_flag=True, help="Fit even the tracks that are finished."),
    click.option(
        "--memory",
        default=1024.0,
        metavar="MB",
        help="Working memory for each device or worker.  [default: 1024]",
    ),
    click.option(
        "--cluster",
        "--scheduler",
        metavar="ADDRESS",
        help="A Dask scheduler's address or file.  [default: this process]",
    ),
    hardware,
)
_tables = combine(
    click.option(
        "--format", default="csv", show_default=True, help="csv, parquet; for paths nc, geojson."
    ),
    click.option("--plot", is_flag=True, help="Also draw each track."),
)
_dr = click.option(
    "--dr",
    type=FILE,
    multiple=True,
    callback=lambda _, __, files: files or None,
    help="A DR file, a folder of them, or a quoted pattern; repeatable.",
)


def _add(
    job: str, text: str, *flags: Decorator, adapt: Callable[[dict[str, Any]], Any] = dict
) -> None:
    def run(files: tuple[Path, ...], out: Path, **choices: Any) -> Report:
        from .._batching import batch as run_batch
        from ..inference._compiled import use_cache

        use_cache()
        result = run_batch(job, files, out=out, **adapt(choices))
        report, statuses = report_on(result, [out / "summary.csv"]), result.summary()["statuses"]
        if result.converged:
            return report
        bad, total = sum(statuses.values()) - statuses.get("ok", 0), sum(statuses.values())
        failure = f"{result.notes[0]} ({bad:,} of {total:,} are not ok; see {out / 'summary.csv'})"
        return report._replace(failure=failure, code=2 if set(statuses) == {"bad_input"} else 1)

    run.__doc__ = f"{text}\n\nFILES may be folders or quoted patterns. A rerun skips finished work."
    batch.add_command(command(combine(_common, *flags)(run)), job)


_add(
    "smooth",
    "Estimate each track's path from its fixes alone.",
    *(_tables, _paths.validating, _paths.smoothing, reading()),
)
_add(
    "meld",
    "Meld each track with its DR path, which is in a file named like it or has its id.",
    *(_dr, _tables, _paths.validating, _paths.melding, reading()),
    adapt=_paths.with_dr_options,
)
_add(
    "compare",
    "Rank the path models on each track.",
    *(_dr, _tables, _paths.comparing, reading()),
    adapt=_paths.with_dr_options,
)
_add(
    "reckon",
    "Dead-reckon each sensor record. The calibration may be a folder, with one for each.",
    *(_tables, _paths.reckoning),
)
_add("activity", "Find where each person spends time.", _activity.analysing)
_add("field", "Fit a field to each track on its own.", _field.fielding, adapt=_field.with_potential)
