from functools import cache
from pathlib import Path
from typing import Any

import click

from ._command import Report, command
from ._deliver import deliver_table, report_on
from ._flags import DEVICE, FILE, PLOT, Parameters, flags_of, out_flag, reading_flags
from ._forecast import COUNTS, NOT_FOR_COUNTS, inputs_of, read_ahead
from ._protect import protect

_OUT = out_flag("Also write the table, as .csv or .parquet.", required=False)
_BY_SITE = click.Option(["--by-site"], type=FILE, help="Also write each site's scores, likewise.")


def _flags() -> Parameters:
    from ..factor import BacktestOptions

    return [*flags_of(BacktestOptions), *reading_flags(without=NOT_FOR_COUNTS)]


@command(lambda: [*COUNTS, _OUT, _BY_SITE, PLOT, *_flags(), DEVICE], read_ahead)
def backtest(
    counts: Path,
    more: tuple[Path, ...],
    out: Path | None,
    by_site: Path | None,
    plot: Path | None,
    **choices: Any,
) -> Report:
    """Score rolling forecasts against weekday averages, and say which won."""
    from ..factor import backtest
    from ..io import TABLE_SUFFIXES, check_suffix, save_table

    tables = (counts, *more)
    inputs, compute = inputs_of(tables, choices), cache(lambda: backtest(tables, **choices))
    if by_site:
        check_suffix(by_site, TABLE_SUFFIXES)
        protect(inputs, [out, by_site, plot])
    deliver_table(compute, inputs, out, plot)
    if by_site:
        save_table(compute().by_site(), by_site)
    return report_on(compute(), [out, by_site, plot])
