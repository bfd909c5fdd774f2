from pathlib import Path
from typing import Any

import click

from ._shared import FILE, Report, command, computing, deliver_folder, listed, reading


def _points(
    context: click.Context, option: click.Parameter, values: tuple[str, ...]
) -> dict[str, Any]:
    if any("=" not in value for value in values):
        raise click.BadParameter("write it as NAME=X,Y")
    return {
        name: listed(float)(context, option, place)
        for name, place in (v.split("=", 1) for v in values)
    }


@command
@click.argument("fixes", type=FILE)
@click.option("--out", type=FILE, required=True, help="A folder.")
@click.option(
    "--potential",
    type=click.Choice(["spline", "quadratic", "none"]),
    default="spline",
    show_default=True,
)
@click.option("--splines", default=10, show_default=True, help="Basis functions along each axis.")
@click.option(
    "--attract",
    multiple=True,
    metavar="NAME=X,Y",
    callback=_points,
    help="Add attraction to a point; repeatable.",
)
@click.option("--moving", type=FILE, help="Add attraction to each track in this file.")
@click.option("--components", default=1, show_default=True, help="Fields in a mixture.")
@click.option("--restarts", default=8, show_default=True, help="Of EM.")
@click.option("--by", metavar="COLUMN", help="Fit each group apart.")
@click.option(
    "--max-gap", metavar="SPAN", help="A longer step is a break.  [default: 20 median steps]"
)
@click.option("--seed", default=0, show_default=True)
@reading()
@computing
def field(
    fixes: Path,
    out: Path,
    potential: str,
    splines: int,
    attract: dict[str, Any],
    moving: Path | None,
    by: str | None,
    **choices: Any,
) -> Report:
    """Fit the surface that pulls an animal, a player or a ball."""
    from .._verbs.field import potential_field
    from .._verbs.read import read, spelling_of
    from ..data import InputError
    from ..fields import Attraction, Potential, Quadratic, Spline

    points = attract | (
        {track.id: track for track in read(moving, spelling_of(choices["options"]))}
        if moving
        else {}
    )
    if potential == "none" and not points:
        raise InputError("--potential none needs --attract or --moving")
    total: Potential = Attraction(points)
    if potential != "none":
        total = (Spline(splines) if potential == "spline" else Quadratic()) + total
    return deliver_folder(
        "Field",
        lambda: potential_field(fixes, total, by=by or False, **choices),
        [fixes, moving],
        out,
    )
