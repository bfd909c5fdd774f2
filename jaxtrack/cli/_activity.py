from pathlib import Path
from typing import Any

import click

from ._command import Report, command
from ._deliver import deliver_folder
from ._flags import DEVICE, Parameters, files, flags_of, out_flag, reading_flags
from ._glance import Glance

_ID = click.Option(["--id"], help="The individual, if the file has several.")


def flags() -> Parameters:
    from ..activity import ActivityOptions

    return [*flags_of(ActivityOptions), *local_reading_flags()]


def local_reading_flags() -> Parameters:
    """The verb has a --timezone of its own."""
    return reading_flags(without=("timezone",))


def _ahead(line: Glance) -> None:
    from ..data import about, check_periods
    from ..io import read_locally

    tracks = read_locally(
        line.files[0], line.options(local_reading_flags()), line.value("--timezone")
    )
    for track in tracks:
        if len(tracks) == 1 or track.id == line.value("--id"):
            with about(tracks.source):
                check_periods(track.time, line.value("--period") or "day")


@command(lambda: [*files("fixes"), out_flag("A folder."), _ID, *flags(), DEVICE], _ahead)
def activity(fixes: Path, out: Path, **choices: Any) -> Report:
    """Find where one individual spends time: home range, anchors, stays and kinds of day."""
    from ..activity import FILES, activity_space

    return deliver_folder(
        lambda: activity_space(fixes, **choices), [fixes], out, FILES, must_converge=True
    )
