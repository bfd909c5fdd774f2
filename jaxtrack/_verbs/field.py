from ..data._errors import about, check_choice, check_whole, warn_each
from ..data._time import Duration, duration
from ..fields import Field, Potential, Quadratic, Spline, _fit
from ..inference._batch import precision
from ..io import ReadOptions
from .read import TrackSource, as_tracks, grouped_by


def potential_field(
    fixes: TrackSource,
    potential: Potential | str = "spline",
    *,
    components: int = 1,
    by: str | bool = False,
    max_gap: Duration | None = None,
    restarts: int = 8,
    seed: int = 0,
    dtype: str = "float64",
    options: ReadOptions | None = None,
) -> Field:
    """Fit the surface down which tracks drift.

    Args:
        fixes: A file, a DataFrame, or tracks. Each id is a separate trip.
        potential: "spline", "quadratic", or any sum of those in `jaxtrack.fields`.
        components: Fields in a mixture.
        by: A column by which to fit groups apart, or True for the tracks' own `group`.
        max_gap: A longer step is a break. By default, 20 times the median step.
        restarts: Of EM, for a mixture.
        seed: For the restarts.
        dtype: "float64" or "float32".
        options: How to read `fixes`.
    """
    if isinstance(potential, str):
        check_choice("potential", potential, ("spline", "quadratic"))
        potential = Spline() if potential == "spline" else Quadratic()
    check_whole("components", components, 1, 20)
    check_whole("restarts", restarts, 1)
    check_whole("seed", seed, 0)
    gap = None if max_gap is None else duration("max_gap", max_gap)
    tracks = as_tracks(fixes, grouped_by(options, by))
    with about(tracks.source), precision(dtype):
        result = _fit.fit(
            tracks,
            potential,
            grouped=bool(by),
            components=components,
            restarts=restarts,
            max_gap=gap,
            seed=seed,
            dtype=dtype,
        )
    warn_each(tracks.source, result.notes)
    return result
