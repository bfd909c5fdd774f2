from pathlib import Path
from typing import Any

import click

from ._command import Report, command
from ._deliver import deliver_folder
from ._flags import DEVICE, FILE, Parameters, files, flags_of, out_flag, reading_flags
from ._glance import Glance


def flags() -> Parameters:
    from ..data import listed, named
    from ..fields import FieldOptions

    def point(text: str) -> tuple[str, list[object]]:
        name, place = named(text)
        return name, listed(float)(place)

    potential = [
        click.Option(
            ["--potential"],
            type=click.Choice(["spline", "quadratic", "none"]),
            help="A potential of the thesis's model, which naming one selects.",
        ),
        click.Option(
            ["--splines"], type=int, help="Basis functions along each axis.  [default: 10]"
        ),
        click.Option(
            ["--attract"],
            type=point,
            multiple=True,
            metavar="NAME=X,Y",
            help="Add attraction to a point. Repeatable.",
        ),
        click.Option(["--moving"], type=FILE, help="Add attraction to each track in this file."),
    ]
    return [*potential, *flags_of(FieldOptions), *reading_flags()]


def with_potential(choices: dict[str, Any]) -> dict[str, Any]:
    """The verb's arguments, from the flags."""
    from ..data import InputError
    from ..fields import Attraction, Potential, Quadratic, Spline
    from ..io import read, spelling_of

    kind, splines = choices.pop("potential"), choices.pop("splines")
    points = dict(choices.pop("attract"))
    if moving := choices.pop("moving"):
        points |= {track.id: track for track in read(moving, spelling_of(choices["options"]))}
    if kind is None and splines is None and not points:
        return choices
    spline = Spline() if splines is None else Spline(splines)
    total: Potential = Attraction(points)
    if kind != "none":
        total = (Quadratic() if kind == "quadratic" else spline) + total
    elif not (
        points or choices["covariates"] or choices["distances"] or choices["model"] == "langevin"
    ):
        raise InputError("--potential none needs --covariate, --attract or --moving")
    return choices | {"potential": total}


def _ahead(line: Glance) -> None:
    from ..data import Plane
    from ..io import as_tracks, dated_layers, grouped_by, open_raster

    tracks = as_tracks(line.files[0], grouped_by(line.options(reading_flags()), line.value("--by")))
    plane = Plane.around(tracks[0].position, geographic=tracks[0].geographic)
    for _, named, source in (text.partition("=") for text in line.typed.get("--covariate", ())):
        if named:
            series = dated_layers(source)
            with open_raster(series[1][0] if series else source, plane):
                pass


@command(lambda: [*files("fixes"), out_flag("A folder."), *flags(), DEVICE], _ahead)
def field(fixes: Path, out: Path, **choices: Any) -> Report:
    """Fit the surface that pulls an animal, a player or a ball, and the habitat it chooses."""
    from ..fields import FILES, potential_field
    from ..io import raster_files

    maps = [file for source in choices["covariates"].values() for file in raster_files(source)]
    legends = [Path(each) for each in choices["classes"].values() if isinstance(each, str)]
    return deliver_folder(
        lambda: potential_field(fixes, **with_potential(choices)),
        [fixes, choices["moving"], *maps, *legends, *map(Path, choices["distances"].values())],
        out,
        FILES,
        must_converge=True,
    )
