from pathlib import Path
from typing import Any

import click

from ._command import Report, command
from ._deliver import deliver_table
from ._flags import DEVICE, FILE, PLOT, Parameters, files, flags_of, out_flag, reading_flags
from ._meld import dr_column_flag, read_both, with_dr_options

_DR = click.Argument(["dr"], type=FILE, required=False)
_OUT = out_flag("Also write the table, as .csv or .parquet.", required=False)


def flags() -> Parameters:
    from ..paths import CompareOptions

    return [*flags_of(CompareOptions), dr_column_flag(), *reading_flags()]


@command(lambda: [*files("gps"), _DR, _OUT, PLOT, *flags(), DEVICE], read_both)
def compare(
    gps: Path, dr: Path | None, out: Path | None, plot: Path | None, **choices: Any
) -> Report:
    """Rank the path models by cross-validation on your own track."""
    from ..paths import compare

    return deliver_table(lambda: compare(gps, dr, **with_dr_options(choices)), [gps, dr], out, plot)
