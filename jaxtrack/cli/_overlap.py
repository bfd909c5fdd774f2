from pathlib import Path
from typing import Any

import click

from ._activity import local_reading_flags
from ._command import Report, command
from ._deliver import deliver_table
from ._flags import DEVICE, FILE, PLOT, Parameters, flags_of, out_flag
from ._glance import Glance

_FILES = click.Argument(["fixes"], type=FILE, nargs=-1, required=True)
_OUT = out_flag("Also write the table, as .csv or .parquet.", required=False)
_LEVEL = click.Option(
    ["--level"],
    default=0.95,
    show_default=True,
    help="Of the home ranges whose areas are compared.",
)
_ABOUT_RANGES = "timezone period days interval noise stay_radius min_stay max_gap min_fixes keep_thin keep_still"


def _flags() -> Parameters:
    from ..activity import ActivityOptions

    wanted = [flag for flag in flags_of(ActivityOptions) if flag.name in _ABOUT_RANGES.split()]
    return [*wanted, *local_reading_flags()]


def _ahead(line: Glance) -> None:
    from ..io import read_locally

    for file in line.files:
        read_locally(file, line.options(local_reading_flags()), line.value("--timezone"))


@command(lambda: [_FILES, _OUT, PLOT, _LEVEL, *_flags(), DEVICE], _ahead)
def overlap(fixes: tuple[Path, ...], out: Path | None, plot: Path | None, **choices: Any) -> Report:
    """Measure how much the home ranges of each pair of individuals overlap."""
    from ..activity import overlap

    return deliver_table(lambda: overlap(fixes, **choices), fixes, out, plot)
