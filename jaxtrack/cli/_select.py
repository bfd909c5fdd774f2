from pathlib import Path
from typing import Any

import click

from ._shared import FILE, Report, command, computing, deliver_folder, protect, reading, sampling


@command
@click.argument("table", type=FILE)
@click.option("--out", type=FILE, required=True, help="A folder.")
@click.option("--responses", required=True, help="Columns, separated by commas.")
@click.option("--covariates", required=True, help="Columns of numbers or categories.")
@click.option("--coords", default="x,y", show_default=True, help="Two columns, planar or lon,lat.")
@click.option("--categorical", default="", help="Covariates whose numbers are only codes.")
@click.option(
    "--family",
    type=click.Choice(["zero-inflated", "gaussian"]),
    default="zero-inflated",
    show_default=True,
)
@click.option(
    "--rank", default="80", show_default=True, help="Basis functions for a surface, or dense."
)
@click.option("--fixed-prior", is_flag=True, help="Do not pool inclusion across the responses.")
@click.option("--sensitivity", is_flag=True, help="Also refit under other priors.")
@sampling(500, 1500)
@reading(without=("columns", "timezone", "date_format", "time_unit", "max_speed"))
@computing
def select(
    table: Path, out: Path, categorical: str, rank: str, fixed_prior: bool, **choices: Any
) -> Report:
    """Find which covariates affect each response, and which effects vary over the map."""
    from .._verbs.select import select
    from ..selection import Priors

    protect([table], [choices["checkpoint"]])
    choices |= {"categorical": categorical or (), "rank": int(rank) if rank.isdigit() else rank}
    return deliver_folder(
        "Selection",
        lambda: select(table, priors=Priors(pooled=not fixed_prior), **choices),
        [table],
        out,
    )
