from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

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

if TYPE_CHECKING:
    import numpy as np
    import pandas as pd

NOT_FOR_COUNTS = ("length_unit", *(name for name in OF_TRACKS if name != "file_timezone"))
COUNTS = [*files("counts"), click.Argument(["more"], type=FILE, nargs=-1)]
_TABLE = "as .csv or .parquet."
_FURTHER = [
    click.Option(["--totals"], type=FILE, help=f"Also write sums over sites and days, {_TABLE}"),
    click.Option(["--alerts"], type=FILE, help=f"Also write the recent unusual counts, {_TABLE}"),
    click.Option(
        ["--alert-rate"],
        type=float,
        help="The share of ordinary counts that raise an alert. By default 0.01.",
    ),
    click.Option(["--denoised"], type=FILE, help=f"Also write the recent counts' rates, {_TABLE}"),
    click.Option(["--special-days"], type=FILE, help=f"Also write each holiday's effect, {_TABLE}"),
    click.Option(
        ["--map", "map_file"],
        type=FILE,
        help="Also draw the forecast at the --sites, as a picture or an animated .gif, or write it "
        "as .geojson, .gpkg or .parquet.",
    ),
    click.Option(
        ["--save-fit"], type=FILE, metavar="FIT", help="Also save the fit for --update, as netCDF."
    ),
]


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

    outputs = [out_flag("A .csv, .parquet or .nc file."), PLOT, *_FURTHER]
    return [*outputs, *flags_of(ForecastOptions), *reading_flags(without=NOT_FOR_COUNTS)]


@command(lambda: [*COUNTS, *_flags(), DEVICE], read_ahead)
def forecast(
    counts: Path,
    more: tuple[Path, ...],
    out: Path,
    plot: Path | None,
    alert_rate: float | None,
    **choices: Any,
) -> Report:
    """Forecast counts at one site or many, with intervals.

    COUNTS may be a folder or a zip, and MORE are further files, such as one for each month.
    """
    from ..factor import ALERT_RATE, forecast
    from ..io import save_table

    tables, rate = (counts, *more), ALERT_RATE if alert_rate is None else alert_rate
    names = "totals", "alerts", "denoised", "special_days", "map_file", "save_fit"
    further = {name: path for name in names if (path := choices.pop(name))}
    inputs = inputs_of(tables, choices)
    # A fit may be saved over the one that it updates, and nothing else may.
    protect(inputs, [out, plot, choices["checkpoint"], *further.values()])
    protect(
        [choices["update"]], [out, plot, *(further[name] for name in further if name != "save_fit")]
    )
    _check(further, rate, choices)
    compute = cache(lambda: forecast(tables, **choices))
    deliver_table(compute, inputs, out, plot, (".nc",))

    result = compute()
    facts, text, *_ = report_on(result, [out, plot, *further.values()])
    for name, path in further.items():
        if name == "alerts":
            alerts = result.alerts(rate)
            save_table(alerts, path)
            number, checks = len(alerts), alerts.attrs["checks"]
            facts["alerts"] = {"number": number, "checks": checks, "rate": rate}
            text += f"\n{number:,} of {checks:,} checks raised an alert; "
            text += f"chance alone would raise about {rate * checks:,.0f}"
            text += _strongest(alerts, result.dates[0])
        elif name == "map_file":
            result.save_map(path)
        elif name == "save_fit":
            result.save_fit(path)
        else:
            save_table(getattr(result, name)(), path)
    return Report(facts, text)


def _strongest(alerts: "pd.DataFrame", start: "np.datetime64") -> str:
    """Of the last week, or the last week or month if that is the step."""
    import numpy as np

    days = 31 if (alerts.every == "month").any() else 7
    recent = alerts[alerts.time >= start - np.timedelta64(days, "D")]
    excess = (recent["count"] - recent.expected).abs() / (recent.upper - recent.lower + 1)
    ranked = recent.assign(rank=-excess).sort_values(["p_value", "rank"])
    lines = [
        f"\n  {row['site']}, the {row['every']} from {row['time']:%Y-%m-%d %H:%M}: "
        f"{row['count']:,.6g}, where {row['expected']:,.1f} were expected"
        for row in ranked.drop_duplicates("site")[:5].to_dict("records")
    ]
    return f". The strongest of the last {days} days:" * bool(lines) + "".join(lines)


def _check(further: dict[str, Path], rate: float, choices: dict[str, Any]) -> None:
    """That each further output can be made, before any work."""
    from ..data import InputError
    from ..factor import MAP_SUFFIXES, ForecastOptions, check_share
    from ..io import TABLE_SUFFIXES, check_suffix

    check_share("--alert-rate", rate, 1e-9, 0.5)
    chosen = ForecastOptions(
        **{name: value for name, value in choices.items() if name != "options"}
    ).resuming()
    for name, path in further.items():
        if name == "map_file":
            check_suffix(path, MAP_SUFFIXES)
            if chosen.sites is None:
                raise InputError("--map needs to know where the sites are; give --sites")
            continue
        if name != "save_fit":
            check_suffix(path, TABLE_SUFFIXES)
        if name == "totals" and chosen.anchored:
            raise InputError("only the adaptive model and the dynamic one give --totals")
        if name != "totals" and not chosen.dynamic:
            raise InputError(f"only the dynamic model gives --{name.replace('_', '-')}")
