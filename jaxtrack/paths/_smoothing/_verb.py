from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ...data import (
    InputError,
    Track,
    count,
    duration,
    has_calendar,
    keywords_of,
    label,
    seconds,
    shifted,
)
from ...io import ReadOptions, TrackSource, as_tracks
from .._fitting import Paths, Request, ScaledTrack, fit_paths, require_fixes
from ._barrier import bounded, finished
from ._gaps import guesswork_notes, segments, split
from ._movement import guessed_sd
from ._options import SmoothOptions


@keywords_of(SmoothOptions)
def smooth(fixes: TrackSource, *, options: ReadOptions | None = None, **choices: Any) -> Paths:
    """Estimate each individual's path from its fixes alone.

    Args:
        fixes: A file, a DataFrame, or tracks. Errors per fix are used where they are given.
        options: How to read `fixes`.
    """
    chosen = SmoothOptions(**choices)
    tracks, prepare = as_tracks(fixes, options), partial(prepare_smoothing, options=chosen)
    paths = fit_paths(chosen.path_model(), tracks, prepare, chosen.cv, chosen.dtype)
    fits = [finished(path, tracks.source, more_times=chosen.times is None) for path in paths]
    return replace(paths, fits=tuple(fits))


def prepare_smoothing(fixes: Track, options: SmoothOptions) -> Request:
    require_fixes(options.path_model(), len(fixes))
    if (
        options.error_sd is None
        and not fixes.has_error.all()
        and not np.ptp(fixes.position, 0).any()
    ):
        raise InputError(f"all {len(fixes):,} fixes are at one point, so there is no path to fit")
    track = ScaledTrack.of(fixes, fixes.covariance(options.error_sd or 0))
    if options.error_sd is None and not fixes.has_error.all():
        track = track.with_error(fixes.covariance(guessed_sd(track)))
    if options.barrier is not None:
        track = bounded(track, options.barrier, options.shore)
    max_gap = None if options.max_gap is None else duration("max_gap", options.max_gap)
    first, last = segments(fixes, max_gap)
    time = _output_times(fixes, first, last, options)
    if max_gap is None:
        # The switching model says this itself, once it knows what happened in the gaps.
        guesses = () if options.model == "switching" else guesswork_notes(fixes)
        return Request(track, time, track.timeline_at(track.clock(time)), guesses)

    track, notes = split(track, first), []
    in_gap = track.in_gap(track.clock(time))
    if in_gap.all():
        raise InputError("every time to be predicted is in a gap longer than --max-gap")
    if in_gap.any() and options.times is not None:
        notes.append(f"left out {count(int(in_gap.sum()), 'time')} in gaps longer than --max-gap")
    if 2 * len(first) > len(fixes) + 1:
        raise InputError("most gaps between fixes are longer than --max-gap; lengthen it")
    time = time[~in_gap]
    at = track.timeline_at(track.clock(time))
    return Request(track, time, at, tuple(notes), {"segments": len(first)})


def _output_times(
    fixes: Track, first: np.ndarray, last: np.ndarray, options: SmoothOptions
) -> np.ndarray:
    """`first` and `last` are the fixes at the ends of each segment."""
    if (times := options.sorted_times) is not None:
        if has_calendar(times) != has_calendar(fixes.time):
            raise InputError(
                f"times must be of the same kind as the fixes', such as {label(fixes.time[0])}"
            )
        return times
    if options.every is None:
        return fixes.time
    every = duration("every", options.every)
    ticks = seconds(fixes.time, fixes.time[0]) / every
    starts, stops = np.ceil(ticks[first] * (1 - 1e-12)), np.floor(ticks[last] * (1 + 1e-12)) + 1
    if (points := np.sum(stops - starts)) > options.max_points:
        raise InputError(
            f"a point every {every:g} s makes {points:,.0f} points, past the limit of "
            f"{options.max_points:,}; lengthen --every or raise --max-points"
        )
    return shifted(fixes.time[0], every * np.concatenate(list(map(np.arange, starts, stops))))
