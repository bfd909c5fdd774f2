"""`jaxtrack batch JOB`, which takes the flags of the job's own command."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from . import _activity, _compare, _field, _meld, _reckon, _smooth
from ._command import Report, command
from ._deliver import report_on
from ._flags import DEVICE, FILE, Parameters, out_flag

COMMON = [
    click.Argument(["files"], type=FILE, nargs=-1, required=True),
    out_flag("A folder."),
    click.Option(["--redo"], is_flag=True, help="Fit even the tracks that are finished."),
    click.Option(
        ["--memory"],
        type=float,
        metavar="MB",
        help="Working memory for each device or worker. By default, what it has free.",
    ),
    click.Option(
        ["--cluster", "--scheduler"],
        metavar="ADDRESS",
        help="A Dask scheduler's address or file. By default, this process does the work.",
    ),
    # Named apart from other commands' --device, since it is the workers that must have one.
    click.Option(["--device", "workers_device"], type=DEVICE.type, help=DEVICE.help),
]
_PLOT = click.Option(["--plot"], is_flag=True, help="Also draw each track.")
_TABLES = [
    click.Option(
        ["--format"], default="csv", show_default=True, help="csv, parquet; for paths nc, geojson."
    ),
    _PLOT,
]
_RESIDUALS = click.Option(["--residuals"], is_flag=True, help="Also write each fix's residual.")
_BOUTS = click.Option(["--bouts"], is_flag=True, help="Also write the bouts of rest and travel.")
_DR = click.Option(
    ["--dr"],
    type=FILE,
    multiple=True,
    callback=lambda _, __, files: files or None,
    help="A DR file, a folder of them, or a quoted pattern. Repeatable.",
)


@click.group()
def batch() -> None:
    """Run one job on every track of many files, on all devices or on a cluster."""


def _add(
    job: str,
    text: str,
    flags: Callable[[], Parameters],
    adapt: Callable[[dict[str, Any]], dict[str, Any]] = dict,
) -> None:
    def run(
        files: tuple[Path, ...], out: Path, workers_device: str | None, **choices: Any
    ) -> Report:
        from .._batching import batch as run_batch

        result = run_batch(job, files, out=out, device=workers_device, **adapt(choices))
        report, statuses = report_on(result, [out / "summary.csv"]), result.summary()["statuses"]
        if result.converged:
            return report
        total = sum(statuses.values())
        bad = total - statuses.get("ok", 0)
        failure = f"{result.notes[0]} ({bad:,} of {total:,} are not ok; see {out / 'summary.csv'})"
        return report._replace(failure=failure, code=2 if set(statuses) == {"bad_input"} else 1)

    run.__name__ = job
    run.__doc__ = f"{text}\n\nFILES may be folders or quoted patterns. A rerun skips finished work."
    batch.add_command(command(lambda: [*COMMON, *flags()])(run))


_add(
    "smooth",
    "Estimate each track's path from its fixes alone.",
    lambda: [*_TABLES, _RESIDUALS, _BOUTS, *_smooth.flags()],
)
_add(
    "meld",
    "Meld each track with its DR path, which is in a file named like it or has its id.",
    lambda: [_DR, *_TABLES, _RESIDUALS, *_meld.flags()],
    _meld.with_dr_options,
)
_add(
    "compare",
    "Rank the path models on each track.",
    lambda: [_DR, *_TABLES, *_compare.flags()],
    _meld.with_dr_options,
)
_add(
    "reckon",
    "Dead-reckon each sensor record. The calibration may be a folder, with one for each.",
    lambda: [*_TABLES, *_reckon.flags()],
)
_add(
    "activity",
    "Find where each individual spends time, with one table of their areas.",
    lambda: [_PLOT, *_activity.flags()],
)
_add("field", "Fit a field to each track on its own.", _field.flags, _field.with_potential)
