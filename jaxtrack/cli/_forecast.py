from functools import cache
from pathlib import Path
from typing import Any

import click

from ._command import Report, command
from ._deliver import deliver_table, report_on
from ._flags import (
    DEVICE,
    FILE,
    OF_TRACKS,
    PLOT,
    Parameters,
    files,
    flags_of,
    out_flag,
    reading_flags,
)
from ._glance import Glance
from ._protect import protect

NOT_FOR_COUNTS = ("length_unit", *(name for name in OF_TRACKS if name != "file_timezone"))
COUNTS = [*files("counts"), click.Argument(["more"], type=FILE, nargs=-1)]
_TOTALS = click.Option(
    ["--totals"], type=FILE, help="Also write sums over sites and days, as .csv or .parquet."
)


def read_ahead(line: Glance) -> None:
    from ..io import read_counts

    options, absent = line.options(reading_flags(without=NOT_FOR_COUNTS)), line.value("--absent")
    # Whether negative values are allowed is left to the verb, if these could allow them.
    signed = bool({"--transform", "--model"} & line.typed.keys())
    markers = line.typed.get("--missing", [])
    counts = read_counts(tuple(line.files), options, markers, signed=signed, absent=absent)
    if (days := line.value("--days") or "").isdecimal():
        counts.check_horizon(int(days))


def inputs_of(counts: tuple[Path, ...], choices: dict[str, Any]) -> list[Path | None]:
    """Every file that is read. The checkpoint must be none of them."""
    from ..io import files_of

    tables = [file for each in counts for file in files_of(each)]
    dates = [Path(name) for name in (choices["holidays"], *choices["effects"].values()) if name]
    inputs = [*tables, choices["sites"], choices["neighbours"], choices["regressors"], *dates]
    protect(inputs, [choices["checkpoint"]])
    return inputs


def _flags() -> Parameters:
    from ..factor import ForecastOptions

    outputs = [out_flag("A .csv, .parquet or .nc file."), _TOTALS, PLOT]
    return [*outputs, *flags_of(ForecastOptions), *reading_flags(without=NOT_FOR_COUNTS)]


@command(lambda: [*COUNTS, *_flags(), DEVICE], read_ahead)
def forecast(
    counts: Path,
    more: tuple[Path, ...],
    out: Path,
    totals: Path | None,
    plot: Path | None,
    **choices: Any,
) -> Report:
    """Forecast counts at one site or many, with 90% intervals.

    COUNTS may be a folder or a zip, and MORE are further files, such as one for each month.
    """
    from ..data import InputError
    from ..factor import ForecastOptions, forecast
    from ..io import TABLE_SUFFIXES, check_suffix, save_table

    tables = (counts, *more)
    inputs = inputs_of(tables, choices)
    if totals:
        check_suffix(totals, TABLE_SUFFIXES)
        protect(inputs, [out, totals, plot, choices["checkpoint"]])
        given = {name: value for name, value in choices.items() if name != "options"}
        if not ForecastOptions(**given).resuming().adaptive:
            raise InputError("only the adaptive model gives --totals")
    compute = cache(lambda: forecast(tables, **choices))
    report = deliver_table(compute, inputs, out, plot, (".nc",))
    if not totals:
        return report
    save_table(compute().totals(), totals)
    return report_on(compute(), [out, plot, totals])
