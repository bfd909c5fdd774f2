"""Long gaps between fixes: splitting a track at them, or saying that the path there is a guess."""

from dataclasses import replace

import numpy as np

from ...data import Track, count, label, seconds, span_text
from .._fitting import ScaledTrack

# A gap is long if it is this many times the median interval, and this many times the 95th
# percentile. The second keeps the pauses of a regular schedule, such as nights, from counting.
_MEDIANS, _UPPER_PERCENTILES = 10, 5
_MOST_NAMED, _EXPLAINED = 3, 0.9


def _intervals(fixes: Track) -> np.ndarray:
    return np.diff(seconds(fixes.time, fixes.time[0]))


def segments(fixes: Track, max_gap: float | None) -> tuple[np.ndarray, np.ndarray]:
    """The first and the last fix of each run with no gap of over `max_gap` seconds."""
    before_gap = np.flatnonzero(_intervals(fixes) > (max_gap or np.inf) * (1 + 1e-9))
    return np.r_[0, before_gap + 1], np.r_[before_gap, len(fixes) - 1]


def split(track: ScaledTrack, starts: np.ndarray) -> ScaledTrack:
    """Let the position jump into each segment, by a variance that explains any displacement.

    The segments then share their parameters and nothing else.
    """
    after = starts[1:]
    displacement = track.position[after] - track.position[after - 1]
    error = np.einsum("nii->n", track.error[after] + track.error[after - 1])
    variance = np.zeros(len(track))
    variance[after] = 100 * (np.sum(displacement**2, axis=1) + error + 1)
    return replace(track, timeline=track.timeline._replace(jumps=np.cumsum(variance)))


def guesswork_notes(fixes: Track, hidden: float = 0) -> tuple[str, ...]:
    """There is none if the gaps are nearly all in the share of the time that was spent `hidden`."""
    intervals = _intervals(fixes)
    usual = np.quantile(intervals, [0.5, 0.95], method="lower")
    limit = max(_MEDIANS * usual[0], _UPPER_PERCENTILES * usual[1])
    long = np.flatnonzero(intervals > limit)
    share = intervals[long].sum() / intervals.sum()
    if share * _EXPLAINED <= hidden:
        return ()
    longest = long[np.argsort(-intervals[long], kind="stable")[:_MOST_NAMED]]
    named = ", ".join(f"{span_text(intervals[i])} from {label(fixes.time[i])}" for i in longest)
    if len(long) > len(longest):
        named += f", and {len(long) - len(longest):,} shorter"
    return (
        f"the path is mostly guesswork in {count(len(long), 'long gap')}, {share:.0%} of the time "
        f"({named}); --max-gap leaves such gaps out",
    )
