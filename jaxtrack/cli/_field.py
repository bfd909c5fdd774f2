from pathlib import Path
from typing import Any

import click

from ._shared import (
    FILE,
    Report,
    combine,
    command,
    computing,
    deliver_folder,
    listed,
    pairs,
    reading,
)


def _points(context: click.Context, option: click.Parameter, values: Any) -> dict[str, Any]:
    places = pairs(context, option, values)
    return {name: listed(float)(context, option, place) for name, place in places.items()}


fielding = combine(
    click.option(
        "--potential",
        type=click.Choice(["spline", "quadratic", "none"]),
        default="spline",
        show_default=True,
    ),
    click.option(
        "--splines", default=10, show_default=True, help="Basis functions along each axis."
    ),
    click.option(
        "--attract",
        multiple=True,
        metavar="NAME=X,Y",
        callback=_points,
        help="Add attraction to a point; repeatable.",
    ),
    click.option("--moving", type=FILE, help="Add attraction to each track in this file."),
    click.option("--components", default=1, show_default=True, help="Fields in a mixture."),
    click.option("--restarts", default=8, show_default=True, help="Of EM."),
    click.option("--by", metavar="COLUMN", help="Fit each group apart."),
    click.option(
        "--max-gap", metavar="SPAN", help="A longer step is a break.  [default: 20 median steps]"
    ),
    click.option("--seed", default=0, show_default=True),
    reading(),
)


def with_potential(choices: dict[str, Any]) -> dict[str, Any]:
    """The verb's arguments, from the flags."""
    from .._verbs.read import read, spelling_of
    from ..data import InputError
    from ..fields import Attraction, Potential, Quadratic, Spline

    kind, splines, points, moving = map(choices.pop, ("potential", "splines", "attract", "moving"))
    if moving:
        points |= {track.id: track for track in read(moving, spelling_of(choices["options"]))}
    if kind == "none" and not points:
        raise InputError("--potential none needs --attract or --moving")
    total: Potential = Attraction(points)
    if kind != "none":
        total = (Spline(splines) if kind == "spline" else Quadratic()) + total
    return choices | {"potential": total, "by": choices["by"] or False}


@command
@click.argument("fixes", type=FILE)
@click.option("--out", type=FILE, required=True, help="A folder.")
@fielding
@computing
def field(fixes: Path, out: Path, **choices: Any) -> Report:
    """Fit the surface that pulls an animal, a player or a ball."""
    from .._verbs.field import potential_field

    inputs = [fixes, choices["moving"]]
    return deliver_folder(
        "Field", lambda: potential_field(fixes, **with_potential(choices)), inputs, out
    )
