"""Whether a record shows a range at all, and how far to trust it."""

from typing import NamedTuple

import numpy as np

from ._presence import Presence
from ._ranges import held
from ._records import Movement, Record

_NO_RANGE, _POOR = 3, 10  # crossings; a walk with no range at all is fitted with one or two
_WEEK = 7
_LEVEL, _SHORTFALL = 0.9, 0.15  # of the second half, in a range made from the first


class Trust(NamedTuple):
    """`status` is "good", "poor" or "none", and `reason` says why in words."""

    status: str
    reason: str
    crossings: float
    crossing_hours: float


def trust(record: Record, movement: Movement, *, foretelling: bool = True) -> Trust:
    """`foretelling` also tries the first half's range on the second."""
    number, days = float(movement.dof_area), len(np.unique(record.presence.day))
    crossed = f"about {number:.0f} crossing{'s' * (round(number) != 1)}"
    strays = number < _NO_RANGE or _ends_elsewhere(record.presence)
    later = np.nan
    if foretelling or (strays and record.has_routine):
        (later,) = held(record, np.array([_LEVEL]))
    # A routine's ranges rest on its days, and not on the movement model.
    size = max(number, days) if record.has_routine else number
    status = "poor"
    # A holiday looks like dispersal, but then the first half of the record still holds the second.
    if strays and not (record.has_routine and later > 0.5):
        status = "none"
        reason = (
            f"the record shows no settled range ({crossed}): the individual migrates or disperses, "
            "or was tracked too briefly, so its ranges do not predict where it will be"
        )
    elif record.has_routine and days < _WEEK:
        reason = "the record shows under a week of a routine, so the ranges are poor estimates"
    elif not (record.has_routine or movement.converged):
        reason = "the movement model's fit did not converge, so the ranges are poor estimates"
    elif not record.has_routine and number < _POOR:
        reason = f"the record has only {crossed} of its range, so the ranges are poor estimates"
    elif _LEVEL - later > max(_SHORTFALL, 2 / np.sqrt(size)):  # which chance seldom gives
        reason = (
            f"the individual's habits changed, and may change again: the {_LEVEL:.0%} range of the "
            f"record's first half held {later:.0%} of the second"
        )
    else:
        shown = f"{days} days of a routine" if record.has_routine else f"{crossed} of its range"
        status, reason = "good", f"the record has {shown}"
    return Trust(status, reason, number, float(movement.parameters.tau_position) / 3600)


def of_home_range(found: Trust, movement: Movement) -> str:
    """The home range's status. Even a routine's rests on the movement model."""
    is_weak = found.crossings < _POOR or not movement.converged
    return "poor" if is_weak and found.status == "good" else found.status


def _ends_elsewhere(presence: Presence) -> bool:
    """Whether the record's first or last tenth lies nearly all far outside the rest of it."""
    presence = presence.thinned(2000)
    tenth = presence.blocks(10)
    for end in (tenth == 0, tenth == 9):
        if not end.any() or np.sum(~end) < 10:
            continue
        rest, outer = presence.take(~end), presence.take(end)
        centre = rest.mass @ rest.xy
        spread = np.sqrt(rest.mass @ np.sum((rest.xy - centre) ** 2, axis=1))
        if outer.mass @ (np.hypot(*(outer.xy - centre).T) > 4 * spread) > 0.75:
            return True
    return False
