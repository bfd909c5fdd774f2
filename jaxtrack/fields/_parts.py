"""From tracks to the steps of each group, as both models take them."""

from dataclasses import replace

import numpy as np

from ..data import InputError, Tracks, count
from ._options import FieldOptions
from ._steps import Walk

_FEWEST_STEPS = 10


def walk_of(tracks: Tracks, options: FieldOptions, usual_gap: float | None = None) -> Walk:
    """The tracks' groups are kept only if the fit is by group."""
    kept = []
    for track in tracks:
        if track.group is not None and not options.by:
            track = replace(track, group=None)
        kept.append(track)
    walk = Walk.of(kept, options.seconds("max_gap") or usual_gap)
    if options.by and (walk.group is None or options.components > 1):
        raise InputError("a fit by group needs a group column, and one component")
    return walk


def parts_of(walk: Walk) -> tuple[dict[str, Walk], list[str]]:
    """The steps of each group, or "all" of them; and notes on the steps left out."""
    notes = []
    if walk.long_steps:
        notes.append(f"{count(walk.long_steps, 'long step')} taken as breaks; see --max-gap")
    parts = {"all": walk}
    if walk.group is not None:
        same_track = walk.owner[1:] == walk.owner[:-1]
        no_one_group = (walk.group[1:] != walk.group[:-1]) | (walk.group[1:] == "")
        if between := int(np.sum(same_track & no_one_group)):
            notes.append(f"{count(between, 'step')} in no one group taken as breaks")
        labels = walk.group[walk.rows]
        parts = {str(label): walk.only(labels == label) for label in np.unique(labels)}
    if small := [name for name, part in parts.items() if len(part) < _FEWEST_STEPS]:
        if len(small) == len(parts):
            raise InputError(
                f"too few steps: {len(walk)}, and a field needs at least {_FEWEST_STEPS}"
            )
        notes.append(f"left out the groups with under {_FEWEST_STEPS} steps: {', '.join(small)}")
        parts = {name: part for name, part in parts.items() if name not in small}
    return parts, notes
