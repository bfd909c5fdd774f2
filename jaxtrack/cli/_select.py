from pathlib import Path
from typing import Any

import click

from ._command import Report, command
from ._deliver import deliver_folder
from ._flags import DEVICE, OF_TRACKS, Parameters, files, flags_of, out_flag, reading_flags
from ._glance import Glance
from ._protect import protect

_UNUSED = ("columns", "timezone", "time_unit", *OF_TRACKS)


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
    is_plain = not line.typed.keys() & {"--time", "--strata", "--areas"}
    if responses and is_plain and len(coords) in (0, 2):
        options = line.options(reading_flags(without=_UNUSED))
        columns = responses, covariates, coords or ["x", "y"], categorical
        read_regression(
            line.files[0], *columns, options, sizes=[], time=None, strata=[], areas=None
        )


@command(lambda: [*files("table"), out_flag("A folder."), *_flags(), DEVICE], _ahead)
def select(table: Path, out: Path, fixed_prior: bool, **choices: Any) -> Report:
    """Map each response, and find which covariates affect it: by a line, a curve, or place by place."""
    from ..selection import FILES, Priors, select

    new_places = [
        Path(name) for text in choices["predict"] or () for name in (text, text.partition("=")[2])
    ]
    inputs = [table, choices["areas"], choices["regions"], *new_places]
    protect(inputs, [choices["checkpoint"]])
    priors = Priors(pooled=False) if fixed_prior else None
    return deliver_folder(lambda: select(table, priors=priors, **choices), inputs, out, FILES)
