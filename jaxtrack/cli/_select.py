from pathlib import Path
from typing import Any

import click

from ._command import Report, command
from ._deliver import deliver_folder
from ._flags import DEVICE, OF_TRACKS, Parameters, files, flags_of, out_flag, reading_flags
from ._glance import Glance
from ._protect import protect

_UNUSED = ("columns", "timezone", "date_format", "time_unit", *OF_TRACKS)


def _flags() -> Parameters:
    from ..selection import SelectOptions

    fixed_prior = click.Option(
        ["--fixed-prior"], is_flag=True, help="Do not pool inclusion across the responses."
    )
    return [*flags_of(SelectOptions), fixed_prior, *reading_flags(without=_UNUSED)]


def _ahead(line: Glance) -> None:
    from ..io import read_regression

    responses, covariates, coords, categorical = (
        [name.strip() for name in text.split(",")] if (text := line.value(flag)) else []
        for flag in ("--responses", "--covariates", "--coords", "--categorical")
    )
    if responses and covariates and len(coords) in (0, 2):
        options = line.options(reading_flags(without=_UNUSED))
        columns = responses, covariates, coords or ["x", "y"], categorical
        read_regression(line.files[0], *columns, options, sizes=[])


@command(lambda: [*files("table"), out_flag("A folder."), *_flags(), DEVICE], _ahead)
def select(table: Path, out: Path, fixed_prior: bool, **choices: Any) -> Report:
    """Find which covariates affect each response, and which effects vary over the map."""
    from ..selection import FILES, Priors, select

    protect([table], [choices["checkpoint"]])
    priors = Priors(pooled=False) if fixed_prior else None
    return deliver_folder(lambda: select(table, priors=priors, **choices), [table], out, FILES)
