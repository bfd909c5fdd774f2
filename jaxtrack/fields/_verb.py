from collections.abc import Callable
from typing import Any

from ..data import Tracks, about, doing, keywords_of, warn_each
from ..inference import precision
from ..io import ReadOptions, TrackSource, as_tracks, grouped_by
from . import _langevin, _step_selection, _thesis
from ._options import FieldOptions
from ._potentials import Potential
from ._result import Field

_MODELS: dict[str, Callable[[Tracks, FieldOptions], Field]] = {
    "langevin": _langevin.fit_field,
    "steps": _step_selection.fit,
    "thesis": _thesis.fit,
}


@keywords_of(FieldOptions)
def potential_field(
    fixes: TrackSource,
    potential: Potential | str | None = FieldOptions.potential,
    *,
    options: ReadOptions | None = None,
    **choices: Any,
) -> Field:
    """Fit the surface down which tracks drift, and find which habitat they choose.

    Args:
        fixes: A file, a DataFrame, or tracks. Each id is a separate trip or individual.
        options: How to read `fixes`.
    """
    chosen = FieldOptions(potential=potential, **choices)
    tracks = as_tracks(fixes, grouped_by(options, chosen.by))
    with about(tracks.source), precision(chosen.dtype), doing("fitting the field"):
        result = _MODELS[chosen.chosen_model](tracks, chosen)
    warn_each(tracks.source, result.notes)
    return result
