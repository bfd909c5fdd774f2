from pathlib import Path
from typing import Any

import click

from ._command import Report, command
from ._deliver import deliver_table
from ._flags import (
    DEVICE,
    FILE,
    OF_FIXES,
    PLOT,
    Parameters,
    files,
    flags_of,
    out_flag,
    reading_flags,
)
from ._glance import Glance

_UNUSED = ("crs", "length_unit", *OF_FIXES)


def flags() -> Parameters:
    from ..paths import ReckonOptions

    calibration = click.Option(
        ["--calibration"],
        type=FILE,
        help="A table of channel, min, max, sign; or JSON or TOML. By default it is estimated.",
    )
    return [calibration, *flags_of(ReckonOptions), *reading_flags(without=_UNUSED)]


def _ahead(line: Glance) -> None:
    from ..io import read_calibration, read_sensors, spelling_of

    options = line.options(reading_flags(without=_UNUSED))
    if calibration := line.value("--calibration"):
        read_calibration(calibration, spelling_of(options))
    read_sensors(line.files[0], options)


@command(
    lambda: [*files("sensors"), out_flag("A .csv or .parquet file."), PLOT, *flags(), DEVICE],
    _ahead,
)
def reckon(sensors: Path, out: Path, plot: Path | None, **choices: Any) -> Report:
    """Turn a tag's accelerometer and magnetometer record into a dead-reckoned path."""
    from ..paths import reckon

    inputs = [sensors, choices["calibration"]]
    return deliver_table(lambda: reckon(sensors, **choices), inputs, out, plot)
