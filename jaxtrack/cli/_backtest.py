from pathlib import Path
from typing import Any

from ._command import Report, command
from ._deliver import deliver_table
from ._flags import DEVICE, PLOT, Parameters, flags_of, out_flag, reading_flags
from ._forecast import COUNTS, NOT_FOR_COUNTS, inputs_of, read_ahead

_OUT = out_flag("Also write the table, as .csv or .parquet.", required=False)


def _flags() -> Parameters:
    from ..factor import BacktestOptions

    return [*flags_of(BacktestOptions), *reading_flags(without=NOT_FOR_COUNTS)]


@command(lambda: [*COUNTS, _OUT, PLOT, *_flags(), DEVICE], read_ahead)
def backtest(
    counts: Path, more: tuple[Path, ...], out: Path | None, plot: Path | None, **choices: Any
) -> Report:
    """Score rolling forecasts against weekday averages, and say which won."""
    from ..factor import backtest

    tables = (counts, *more)
    return deliver_table(lambda: backtest(tables, **choices), inputs_of(tables, choices), out, plot)
