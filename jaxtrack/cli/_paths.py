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
    deliver_table,
    listed,
    number_or_word,
    plotting,
    protect,
    reading,
    report_on,
)

if TYPE_CHECKING:
    from ..paths import Paths

MELD_MODELS = ["calibrated", "bridge", "gou", "downscale", "conventional", "linear"]
SMOOTH_MODELS = ["ctcrw", "ctcrw-drift", "brownian", "ou", "linear"]

validating = click.option(
    "--cv", type=int, metavar="K", help="Cross-validate, leaving out K fixes at a time."
)
_outputs = combine(
    click.option("--out", type=FILE, required=True, help="A .csv, .parquet, .nc or .geojson file."),
    plotting,
    validating,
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


_integrate = click.option(
    "--integrate/--modal", default=True, help="Average over the parameters, or use their mode."
)
_gps_sd = click.option(
    "--gps-sd", type=float, metavar="METRES", help="Error of fixes that state none.  [default: 50]"
)
_dr_columns = column_option("--dr-column", "dr_columns", "Name a column of DR; repeatable.")

melding = combine(
    click.option(
        "--model", type=click.Choice(MELD_MODELS), default=MELD_MODELS[0], show_default=True
    ),
    _gps_sd,
    click.option("--known-ends", is_flag=True, help="Take the first and last fix as exact."),
    click.option(
        "--gain",
        type=click.Choice(["both", "steady", "varying"]),
        help="For calibrated.  [default: both]",
    ),
    click.option("--bias-order", type=int, help="For bridge: terms in the DR bias.  [default: 1]"),
    click.option(
        "--splines",
        callback=listed(int),
        metavar="J,K,J,K",
        help="For gou.  [default: the best of 81]",
    ),
    click.option(
        "--processes",
        metavar="A,B|auto",
        help="For downscale: rw1, rw2, ar1, ar2, ar3.  [default: rw1,rw1]",
    ),
    _integrate,
    _dr_columns,
)
comparing = combine(
    click.option("--models", callback=listed(str), help="Separated by commas.  [default: all]"),
    click.option(
        "--cv", default=5, show_default=True, metavar="K", help="Fixes left out at a time."
    ),
    _gps_sd,
    _dr_columns,
)
smoothing = combine(
    click.option(
        "--model", type=click.Choice(SMOOTH_MODELS), default=SMOOTH_MODELS[0], show_default=True
    ),
    click.option(
        "--every",
        metavar="SPAN",
        help="Predict at this interval, such as 1h.  [default: at the fixes]",
    ),
    click.option(
        "--error-sd",
        "--gps-sd",
        type=float,
        metavar="METRES",
        help="Error of fixes that state none.  [default: fitted]",
    ),
    click.option(
        "--tails",
        type=float,
        default=4.0,
        show_default=True,
        help="Degrees of freedom of the errors; inf is Gaussian.",
    ),
    click.option(
        "--max-points",
        type=int,
        default=20_000_000,
        show_default=True,
        help="The most predictions for a track.",
    ),
    _integrate,
    click.option("--velocity", is_flag=True, help="Add the columns vx and vy, per second."),
)
reckoning = combine(
    click.option(
        "--calibration",
        type=FILE,
        required=True,
        help="A table of channel, min, max, sign; or JSON or TOML.",
    ),
    click.option(
        "--speed",
        default="1",
        show_default=True,
        callback=number_or_word,
        help="m/s, 'measured' or 'depth'.",
    ),
    click.option(
        "--cruise", default=1.0, show_default=True, help="With --speed depth, m/s when level."
    ),
    click.option("--window", default="2s", show_default=True, help="Of the running mean."),
    click.option(
        "--every",
        default="1s",
        show_default=True,
        callback=lambda _, __, v: None if v == "all" else v,
        help="Spacing of the output, or 'all'.",
    ),
    click.option("--declination", type=float, help="Degrees east of true north."),
    click.option("--inclination", type=float, help="Degrees of dip.  [default: from the record]"),
    reading(without=("crs", "length_unit", "max_speed")),
)


def with_dr_options(choices: dict[str, Any]) -> dict[str, Any]:
    from .._verbs.read import spelling_of

    dr_options = replace(spelling_of(choices["options"]), columns=choices.pop("dr_columns"))
    return choices | {"dr_options": dr_options}


@command
@click.argument("gps", type=FILE)
@click.argument("dr", type=FILE)
@_outputs
@melding
@reading()
@computing
def meld(gps: Path, dr: Path, out: Path, plot: Path | None, **choices: Any) -> Report:
    """Combine GPS fixes with a dead-reckoned path, DR, into the path at every DR time."""
    from .._verbs import paths

    return _deliver(lambda: paths.meld(gps, dr, **with_dr_options(choices)), [gps, dr], out, plot)


@command
@click.argument("fixes", type=FILE)
@_outputs
@smoothing
@reading()
@computing
def smooth(fixes: Path, out: Path, plot: Path | None, velocity: bool, **choices: Any) -> Report:
    """Estimate each individual's path from its fixes alone."""
    from .._verbs import paths

    return _deliver(lambda: paths.smooth(fixes, **choices), [fixes], out, plot, velocity=velocity)


@command
@click.argument("sensors", type=FILE)
@click.option("--out", type=FILE, required=True, help="A .csv or .parquet file.")
@plotting
@reckoning
@computing
def reckon(sensors: Path, out: Path, plot: Path | None, **choices: Any) -> Report:
    """Turn a tag's accelerometer and magnetometer record into a dead-reckoned path."""
    from .._verbs import paths

    inputs = [sensors, choices["calibration"]]
    return deliver_table(lambda: paths.reckon(sensors, **choices), inputs, out, plot)


@command
@click.argument("gps", type=FILE)
@click.argument("dr", type=FILE, required=False)
@click.option("--out", type=FILE, help="Also write the table, as .csv or .parquet.")
@plotting
@comparing
@reading()
@computing
def compare(
    gps: Path, dr: Path | None, out: Path | None, plot: Path | None, **choices: Any
) -> Report:
    """Rank the path models by cross-validation on your own track."""
    from .._verbs import paths

    return deliver_table(
        lambda: paths.compare(gps, dr, **with_dr_options(choices)), [gps, dr], out, plot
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
