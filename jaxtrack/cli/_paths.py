"""The commands that estimate paths."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ._shared import (
    FILE,
    Report,
    check_picture,
    column_option,
    combine,
    command,
    computing,
    protect,
    reading,
    report_on,
)

if TYPE_CHECKING:
    from ..paths import Paths

MELD_MODELS = ["bridge", "conventional", "linear"]

_outputs = combine(
    click.option("--out", type=FILE, required=True, help="A .csv, .parquet, .nc or .geojson file."),
    click.option("--plot", type=FILE, help="Also draw the path, as .png, .pdf or .svg."),
    click.option(
        "--cv", type=int, metavar="K", help="Cross-validate, leaving out K fixes at a time."
    ),
)


def _deliver(
    estimate: Callable[[], "Paths"],
    inputs: list[Path],
    out: Path,
    plot: Path | None,
    **extras: bool,
) -> Report:
    from ..io import _save
    from ..io._write import write_figure

    _save.check_suffix(out, _save.PATH_SUFFIXES)
    check_picture(plot)
    # A failed fit must not replace an earlier good one, and must not be lost either.
    aside = [path and path.with_name("unconverged-" + path.name) for path in (out, plot)]
    protect(inputs, [out, plot, *aside])
    paths = estimate()
    if not paths.converged:
        out, plot = aside[0] or out, aside[1]
    _save.save_paths(paths, out, **extras)
    if plot:
        write_figure(paths.plot(), plot)
    failed = ", ".join(repr(path.id) for path in paths if not path.converged)
    failure = f"the fit did not converge for {failed}; its last estimate is in {out}"
    return report_on(paths, [out, plot])._replace(failure=failure if failed else None)


@command
@click.argument("gps", type=FILE)
@click.argument("dr", type=FILE)
@_outputs
@click.option("--model", type=click.Choice(MELD_MODELS), default=MELD_MODELS[0], show_default=True)
@click.option(
    "--gps-sd", type=float, metavar="METRES", help="Error of fixes that state none.  [default: 50]"
)
@click.option("--known-ends", is_flag=True, help="Take the first and last fix as exact.")
@click.option(
    "--bias-order", type=int, default=1, show_default=True, help="Terms in the bridge's DR bias."
)
@click.option(
    "--integrate/--modal", default=True, help="Average over the parameters, or use their mode."
)
@column_option("--dr-column", "dr_columns", "Name a column of DR; repeatable.")
@reading()
@computing
def meld(
    gps: Path, dr: Path, out: Path, plot: Path | None, dr_columns: dict[str, str], **choices: Any
) -> Report:
    """Combine GPS fixes with a dead-reckoned path, DR, into the path at every DR time."""
    from .._verbs import paths

    dr_options = replace(paths.spelling_of(choices["options"]), columns=dr_columns)
    return _deliver(
        lambda: paths.meld(gps, dr, dr_options=dr_options, **choices), [gps, dr], out, plot
    )


@command
@click.option("--out", type=FILE, default="jaxtrack-demo", show_default=True, help="A folder.")
@click.option("--seed", type=click.IntRange(0), default=0, show_default=True)
@computing
def demo(out: Path, seed: int, dtype: str) -> Report:
    """Simulate a foraging trip and meld it into a table and a picture."""
    from .._verbs import paths
    from ..io._write import write_figure, write_table
    from ..paths.simulate import foraging_trip

    trip = foraging_trip(seed)
    files = [out / name for name in ("gps.csv", "dr.csv", "path.csv", "path.png")]
    write_table(trip.fixes.to_frame(), files[0])
    write_table(trip.reckoned.to_frame(), files[1])
    result = paths.meld(files[0], files[1], gps_sd=50, dtype=dtype)
    result.save(files[2])
    write_figure(result.plot(truth=trip.truth), files[3])
    return report_on(result, files)
