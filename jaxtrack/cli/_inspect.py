from pathlib import Path
from typing import Any

import click

from ._shared import FILE, Report, command, reading


@command
@click.argument("fixes", type=FILE)
@reading()
def inspect(fixes: Path, options: Any) -> Report:
    """Show what a file of fixes holds, and what would be dropped from it."""
    from .. import read

    tracks = read(fixes, options)
    lines = [repr(tracks), *(f"  {track!r}" for track in tracks[:20])]
    lines += [f"  ... and {len(tracks) - 20:,} more"] * (len(tracks) > 20)
    return Report(tracks.summary(), "\n".join(lines))
