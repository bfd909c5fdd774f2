from functools import partial
from pathlib import Path
from typing import Any

import click

from ._shared import (
    FILE,
    Report,
    combine,
    command,
    computing,
    deliver_table,
    pairs,
    plotting,
    protect,
    reading,
    sampling,
)


def _factors(_: click.Context, __: click.Parameter, text: str) -> Any:
    if text == "auto" or text.isdigit():
        return text if text == "auto" else int(text)
    return [name.strip() for name in text.split(",") if name.strip()]


_forecasting = combine(
    click.option("--days", default=30, show_default=True, help="How many days to forecast."),
    click.option("--sites", type=FILE, help="A table of site and coordinates."),
    click.option("--neighbours", type=FILE, help="A table of two columns of sites."),
    click.option(
        "--holidays", metavar="FILE|CODE", help="A file of dates, or a country code such as AU-VIC."
    ),
    click.option(
        "--effect",
        "effects",
        multiple=True,
        metavar="NAME=FILE",
        callback=pairs,
        help="Another calendar effect; repeatable.",
    ),
    click.option("--missing", multiple=True, help="What marks a missing count, such as -1."),
    click.option(
        "--model",
        type=click.Choice(["seasonal", "paper", "paper-1", "paper-2"]),
        default="seasonal",
        show_default=True,
    ),
    click.option(
        "--history",
        type=int,
        help="The most training days.  [default: 56, or all for the paper's]",
    ),
    click.option(
        "--transform",
        type=click.Choice(["sqrt", "log", "none"]),
        help="[default: sqrt, or none for the paper's]",
    ),
    click.option(
        "--factors",
        default="auto",
        show_default=True,
        callback=_factors,
        help="auto, a number, or sites with commas.",
    ),
    click.option(
        "--kernel",
        type=click.Choice(["exponential", "squared_exponential", "matern", "periodic"]),
        default="exponential",
        show_default=True,
    ),
    click.option(
        "--sparse/--no-sparse", default=True, help="Shrink the loadings with the horseshoe."
    ),
    plotting,
    sampling(300, 700),
    reading(without=("length_unit", "max_speed")),
    computing,
)


def _deliver(
    verb: str, counts: Path, out: Path | None, plot: Path | None, choices: dict[str, Any]
) -> Report:
    from .._verbs import forecast

    dates = [Path(name) for name in (choices["holidays"], *choices["effects"].values()) if name]
    inputs = [counts, choices["sites"], choices["neighbours"], *dates]
    protect(inputs, [choices["checkpoint"]])
    compute = partial(getattr(forecast, verb), counts, **choices)
    return deliver_table(compute, inputs, out, plot, (".nc",) * (verb == "forecast"))


@command
@click.argument("counts", type=FILE)
@click.option("--out", type=FILE, required=True, help="A .csv, .parquet or .nc file.")
@click.option("--until", metavar="DATE", help="The last training day.  [default: the table's last]")
@_forecasting
def forecast(counts: Path, out: Path, plot: Path | None, **choices: Any) -> Report:
    """Forecast counts at many sites, with 90% intervals."""
    return _deliver("forecast", counts, out, plot, choices)


@command
@click.argument("counts", type=FILE)
@click.option("--out", type=FILE, help="Also write the table, as .csv or .parquet.")
@click.option(
    "--origins",
    default="3",
    show_default=True,
    callback=_factors,
    help="How many, or dates with commas.",
)
@_forecasting
def backtest(counts: Path, out: Path | None, plot: Path | None, **choices: Any) -> Report:
    """Score rolling forecasts against seasonal baselines."""
    return _deliver("backtest", counts, out, plot, choices)
