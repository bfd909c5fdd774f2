from pathlib import Path
from typing import TYPE_CHECKING

from ._command import Report, command
from ._flags import files, reading_flags

if TYPE_CHECKING:
    from ..io import ReadOptions

_MOST_LISTED = 20


@command(lambda: [*files("fixes"), *reading_flags()])
def inspect(fixes: Path, options: "ReadOptions") -> Report:
    """Show what a file of fixes holds, how each column is read, and what would be dropped."""
    from ..data import count
    from ..io import read

    tracks = read(fixes, options)
    lines = [repr(tracks), f"read as {tracks.format}:"]
    for role, use in tracks.columns.items():
        understood = ", ".join(filter(None, (repr(use.column), use.unit, use.timezone)))
        lines.append(f"  {role}: {understood} ({use.why})")
    facts = tracks.summary()
    if facts["covariates"]:
        lines.append(f"  other columns: {', '.join(map(repr, facts['covariates']))}")
    lines.append("tracks:")
    for track in tracks[:_MOST_LISTED]:
        known = [f"{name} {value}" for name, value in track.attributes.items() if value is not None]
        if track.failed is not None and len(track.failed):
            known.insert(0, count(len(track.failed), "failed attempt"))
        lines.append(", ".join([f"  {track!r}", *known]))
    if len(tracks) > _MOST_LISTED:
        lines.append(f"  ... and {len(tracks) - _MOST_LISTED:,} more")
    return Report(facts, "\n".join(lines))
