"""A track as the array-level model takes it."""

from typing import Any

import jax
import numpy as np

from ....data import seconds
from ....inference import bucket, padded, vectorises
from ....models.switching import CLOSE, ELLIPSE, GPS, UNKNOWN, Fixes, Form, may_share
from ..._fitting import ScaledTrack
from .._movement import error_kinds, is_coupled

USUAL = 4096
"""Rows. A CPU skips padding, so one compilation serves it for tracks of any usual length."""

_STRETCH = 0.1  # of the plane, below which it is small beside the spread of the regimes' speeds


def capacity(rows: int) -> int:
    if vectorises():
        return bucket(rows)
    return max(USUAL, 1 << ((rows - 1).bit_length() + 1) // 2 * 2) if rows < 2**18 else bucket(rows)


def _known(kinds: np.ndarray, error_sd: float | None) -> np.ndarray:
    return np.asarray((kinds == UNKNOWN) & (error_sd is not None))


def form_of(track: ScaledTrack, tails: float | None, error_sd: float | None) -> Form:
    """The quickest form that loses nothing on this track."""
    kinds = error_kinds(track.fixes)
    argos = (kinds >= ELLIPSE) & (kinds != GPS)
    sharing = may_share(kinds, _known(kinds, error_sd), np.asarray(track.from_a_receiver))
    close = np.diff(track.time) * track.units.duration <= CLOSE * (1 + 1e-9)
    shared = np.any(close & (sharing[1:] | sharing[:-1]))
    return Form(bool(argos.mean() > 0.5 or is_coupled(track, _STRETCH)), bool(shared), tails)


def elapsed(track: ScaledTrack) -> np.ndarray:
    """Each fix's seconds since the track's start, as `track.time` has them in its own unit."""
    return seconds(track.fixes.time, track.units.start)


def fixes_of(track: ScaledTrack, error_sd: float | None) -> Fixes:
    """Padded, and in the precision in force."""
    dtype, kinds = jax.dtypes.canonicalize_dtype(float), error_kinds(track.fixes)
    whole = np.column_stack([elapsed(track), track.position * track.units.length])
    rounded, jumps, rows = whole.astype(dtype), track.timeline.jumps, capacity(len(track))
    segment = np.zeros(len(track)) if jumps is None else np.cumsum(np.diff(jumps, prepend=0) > 0)
    failed = track.fixes.failed
    failures = np.zeros(len(track)) if failed is None else np.searchsorted(failed, track.fixes.time)
    arrays: dict[str, Any] = dict(  # noqa: C408 (it reads as the call that it becomes)
        time=padded(rounded[:, 0], rows),
        position=padded(rounded[:, 1:], rows, np.nan),
        error=padded(
            track.fixes.covariance(1.0 if error_sd is None else error_sd).astype(dtype), rows
        ),
        kind=padded(kinds.astype(np.int32), rows),
        known=padded(_known(kinds, error_sd), rows),
        axes=padded(track.axes.astype(dtype), rows),
        segment=padded(segment.astype(np.int32), rows),
        failures=padded(failures.astype(np.int32), rows),
        receiver=np.bool_(track.from_a_receiver),
        rounding=padded((whole - rounded).astype(dtype), rows),
    )
    return Fixes(**arrays)
