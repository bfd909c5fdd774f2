from pathlib import Path
from typing import Any

import click

from ._command import Report, command
from ._deliver import deliver_paths
from ._flags import DEVICE, FILE, PLOT, Parameters, files, flags_of, out_flag, reading_flags
from ._glance import Glance

PATH_OUT = out_flag("A .csv, .parquet, .nc or .geojson file.")
RESIDUALS = click.Option(
    ["--residuals"], type=FILE, help="Also write each fix's residual and outlier probability."
)


def dr_column_flag() -> click.Option:
    from ..data import named

    return click.Option(
        ["--dr-column", "dr_columns"],
        type=named,
        multiple=True,
        metavar="ROLE=NAME",
        help="Name a column of DR. Repeatable.",
    )


def with_dr_options(choices: dict[str, Any]) -> dict[str, Any]:
    """The verb's arguments, from the flags."""
    from dataclasses import replace

    from ..io import spelling_of

    columns = dict(choices.pop("dr_columns"))
    return choices | {"dr_options": replace(spelling_of(choices["options"]), columns=columns)}


def flags() -> Parameters:
    from ..paths import MeldOptions, PathExtras

    extras = flags_of(PathExtras, without=("velocity", "behaviour"))
    return [*flags_of(MeldOptions), *extras, dr_column_flag(), *reading_flags()]


def read_both(line: Glance) -> None:
    from ..data import named
    from ..io import as_tracks

    options, columns = line.options(reading_flags()), line.typed.get("--dr-column", [])
    as_tracks(line.files[0], options)
    if len(line.files) > 1 and all("=" in column for column in columns):
        choices = with_dr_options({"options": options, "dr_columns": map(named, columns)})
        as_tracks(line.files[1], choices["dr_options"], prefer_planar=True)


@command(lambda: [*files("gps", "dr"), PATH_OUT, PLOT, RESIDUALS, *flags(), DEVICE], read_both)
def meld(gps: Path, dr: Path, out: Path, **choices: Any) -> Report:
    """Combine GPS fixes with a dead-reckoned path, DR, into the path at every DR time."""
    from ..paths import meld

    outputs = {name: choices.pop(name) for name in ("plot", "residuals", "distance")}
    arguments = with_dr_options(choices)
    return deliver_paths(lambda: meld(gps, dr, **arguments), [gps, dr], out, **outputs)
