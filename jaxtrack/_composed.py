"""Verbs that need two families, since no family imports another."""

from typing import Any

from .behaviour import Behaviour, BehaviourOptions, analyse
from .data import Tracks, keywords_of
from .io import ReadOptions, TrackSource


def _smooth(tracks: Tracks, **choices: Any) -> Any:
    from .paths import smooth  # regular fixes never need it

    return smooth(tracks, **choices)


@keywords_of(BehaviourOptions)
def behaviour_states(
    fixes: TrackSource, *, options: ReadOptions | None = None, **choices: Any
) -> Behaviour:
    """Find what individuals were doing at each step, and what changes it, by a hidden Markov model.

    Args:
        fixes: A file, a DataFrame, or tracks. A table with no times is taken in order.
        options: How to read `fixes`.
    """
    return analyse(fixes, options, BehaviourOptions(**choices), _smooth)
