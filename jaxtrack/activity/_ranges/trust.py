"""Whether a record shows a range at all, and how far to trust it."""

from typing import NamedTuple

import numpy as np

from ...data import count
from .._presence import Presence
from .areas import held
from .records import Movement, Record

_NO_RANGE, _POOR = 3, 10  # crossings; a walk with no range at all is fitted with one or two
_WEEK = 7
_MISFIT = 3  # between the fitted variance and the fixes' own; chance gives up to about two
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
    crossed = f"about {count(round(number), 'crossing')}"
    strays = number < _NO_RANGE or _ends_elsewhere(record.presence)
    later = np.nan
    if foretelling or (strays and record.has_routine):
        (later,) = held(record, np.array([_LEVEL]))
    # A routine's ranges rest on its days, and not on the movement model.
    size = max(number, days) if record.has_routine else number
    status = "poor"
    variance = float(np.trace(movement.parameters.cov)) / 2
    if movement.error_variance > variance:
        status = "none"
        reason = "the movement is no larger than the error of the fixes, so they show no range"
    # A holiday looks like dispersal, but then the first half of the record still holds the second.
    elif strays and not (record.has_routine and later > 0.5):
        status = "none"
        reason = (
            f"the record shows no settled range ({crossed}): the individual migrates or disperses, "
            "or was tracked too briefly, so its ranges do not predict where it will be"
        )
    elif record.has_routine and days < _WEEK:
        reason = "the record shows under a week of a routine, so the ranges are poor estimates"
    elif not record.has_routine and (fault := weakness(record, movement)):
        reason = f"{fault}, so the ranges are poor estimates"
    elif _LEVEL - later > max(_SHORTFALL, 2 / np.sqrt(size)):  # which chance seldom gives
        reason = (
            f"the individual's habits changed, and may change again: the {_LEVEL:.0%} range of the "
            f"record's first half held {later:.0%} of the second"
        )
    else:
        shown = f"{days} days of a routine" if record.has_routine else f"{crossed} of its range"
        status, reason = "good", f"the record has {shown}"
    return Trust(status, reason, number, float(movement.parameters.tau_position) / 3600)


def weakness(record: Record, movement: Movement) -> str:
    """What is wrong with the movement model's fit, if anything."""
    expected = movement.seen * np.trace(movement.parameters.cov) + 2 * movement.error_variance
    ratio = float(expected / np.maximum(record.line.xy[record.everyday].var(axis=0).sum(), 1e-300))
    if not movement.converged:
        return "the movement model's fit did not converge"
    if not 1 / _MISFIT < ratio < _MISFIT:
        return f"the movement model fits badly, with {ratio:.2g} times the variance of the fixes"
    if (number := float(movement.dof_area)) < _POOR:
        return f"the record has only about {count(round(number), 'crossing')} of its range"
    return ""


def of_home_range(found: Trust, record: Record, movement: Movement) -> str:
    """The home range's status. Even a routine's rests on the movement model."""
    return "poor" if found.status == "good" and weakness(record, movement) else found.status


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
