"""Smooth fixes alone."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..data import InputError, Track
from ..data._time import has_calendar, label, seconds, shifted
from ..data._track import ERROR_KINDS
from ..inference._devices import vectorises
from ._method import Fit, Method, Parameter, ground_variances
from ._run import Job, require_fixes
from ._state_method import Part, StateFit, StateMethod, rows_of
from ._streamed import Streamed
from ._trip import Moments, Trip
from .movement import PARAMETERS, Movement

MOST_POINTS = 20_000_000
_UNKNOWN, _STATED, _ELLIPSE = range(3)


def _kinds(track: Track) -> np.ndarray:
    return np.zeros(len(track), int) if track.error_kind is None else track.error_kind


def _learned(track: Track, known_sd: bool) -> list[int]:
    """The kinds of error whose scale is fitted, with ellipses last."""
    fixed = {_STATED, _UNKNOWN} if known_sd else {_STATED}
    return sorted(set(np.unique(_kinds(track)).tolist()) - fixed, key=lambda k: (k == _ELLIPSE, k))


@dataclass(frozen=True)
class SmoothMethod(StateMethod):
    name: str = "ctcrw"
    tails: float | None = 4.0
    known_sd: bool = False
    integrate: bool = True
    fewest_fixes = 3

    def parts(self, trip: Trip, like: Any) -> list[Part]:
        # A fold keeps the whole track's model, so that all folds share compiled code.
        whole = trip if like is None else like.trip
        learned = _learned(whole.track, self.known_sd)
        (a, b), (c, d) = whole.axes.transpose(1, 2, 0)
        stretch = np.abs([a * a + b * b - 1, a * c + b * d, c * c + d * d - 1]).max()
        (east, cross), (_, north) = whole.error.transpose(1, 2, 0)
        skew = np.hypot(east - north, 2 * cross) > 0.01 * (east + north)
        model = (Movement if vectorises() else Streamed)(
            self.name,
            len(learned),
            _ELLIPSE in learned,
            bool(stretch > 0.01 or skew.any()),
            self.tails,
        )
        group = np.full(len(ERROR_KINDS), -1, np.int32)
        group[learned] = range(len(learned))
        spreads = np.array(
            [3.0 if kind == _UNKNOWN else 1.0 for kind in learned] + [2.0] * model.ellipses
        )
        rows = rows_of(trip, group=group[_kinds(trip.track)], setting=spreads)
        if self.tails is not None:
            rows = rows._replace(weight=_first_weights(trip, self.tails))
        return [Part(model, rows, np.r_[_first_guess(trip, model), 0 * spreads])]

    def assemble(self, trip: Trip, parts: list[Part]) -> Fit:
        return _SmoothFit(trip, parts, self)


def _first_guess(trip: Trip, model: Movement) -> np.ndarray:
    """For a random walk, the persistence that the turning between steps suggests."""
    guess = np.array(model.centre)
    if model.process.startswith("ctcrw"):
        steps = np.diff(trip.position @ [1, 1j])
        agreement = np.mean(np.cos(np.angle(steps[1:] * steps[:-1].conj())))
        guess[:2] = -0.3, 0.5 - np.log(-np.log(np.clip(agreement, 0.05, 0.95)))
    return guess


def _first_weights(trip: Trip, tails: float) -> np.ndarray:
    """Doubt the fixes far from their neighbours' median.

    From equal weights the search can settle on a path that visits a wild fix.
    """
    mirrored = np.pad(trip.position, ((3, 3), (0, 0)), "reflect")
    offset = trip.position - np.median(sliding_window_view(mirrored, 7, axis=0), axis=-1)
    gaps = np.diff(trip.moments.time)
    variance = np.einsum("nii->n", trip.error) / 2
    allowed = (
        variance + 25 * np.maximum(np.minimum(np.r_[gaps[0], gaps], np.r_[gaps, gaps[-1]]), 1) ** 2
    )
    squared = np.sum(offset**2, axis=1)
    return np.where(
        (squared > 4 * allowed) & (variance > 0), tails * variance / np.maximum(squared, 1e-300), 1
    )


@dataclass(frozen=True, eq=False)
class _SmoothFit(StateFit):
    method: SmoothMethod

    def parameters(self) -> list[Parameter]:
        (part,), (_, length, _, duration) = self.parts, self.trip.units
        units = {
            "speed": (length / duration, "{m}/s"),
            "diffusion_sd": (length / duration**0.5, "{m}/√s"),
        }
        units |= {"drift_speed": units["speed"], "range_sd": (length, "{m}")}
        rows = [(name, *units.get(name, (duration, "s"))) for name in PARAMETERS[self.method.name]]
        for kind in _learned(self.trip.track, self.method.known_sd):
            if kind == _UNKNOWN:
                rows.append(("error_sd", _guessed_sd(self.trip), "{m}"))
            else:
                rows.append((f"error_factor_{ERROR_KINDS[kind]}", 1.0, ""))
        rows += [("added_error_sd", length, "{m}")] * (len(part.start) - len(rows))
        return [part.logged(i, *row) for i, row in enumerate(rows)]

    def details(self) -> dict[str, object]:
        return {"doubted_fixes": int(np.sum(self.parts[0].rows.weight < 0.1))}

    def half_width(self, variance: np.ndarray, whole: Trip, rows: np.ndarray) -> np.ndarray:
        (part,), (posed,) = self.parts, self.method.parts(whole, None)
        error = np.asarray(part.model.fix_error(part.grid.mode, posed.rows))[rows]
        return predictive_half_width(
            variance, ground_variances(whole.to_ground[rows], error), self.method.tails
        )


def predictive_half_width(
    variance: np.ndarray, scale: np.ndarray, tails: float | None
) -> np.ndarray:
    """The 97.5% point of a normal plus √scale times Student's t, which is a mixture of normals."""
    from scipy import special

    shares = (np.arange(200) + 0.5) / 200
    weights = np.ones(1) if tails is None else special.gammaincinv(tails / 2, shares) / (tails / 2)
    sd = np.sqrt(variance[..., None] + scale[..., None] / weights) + 1e-300
    width = 1.96 * sd.min(axis=-1)
    for _ in range(25):  # Newton's method, from below, where the distribution function is concave
        z = width[..., None] / sd
        density = np.mean(np.exp(-(z**2) / 2) / sd, axis=-1) / np.sqrt(2 * np.pi)
        width = width + (0.975 - special.ndtr(z).mean(axis=-1)) / density
    return width


def _guessed_sd(trip: Trip) -> float:
    """Where the search for an unstated error starts: a tenth of a typical step."""
    return trip.units.length / 10


def preparer(
    method: Method, error_sd: float | None, every: float | None, times: np.ndarray | None, most: int
) -> Callable[[Track], Job]:
    def prepare(track: Track) -> Job:
        require_fixes(method, len(track))
        time = output_times(track, every, times, most)
        trip = Trip.of(track, track.covariance(error_sd or 0))
        if error_sd is None and not track.has_error.all():
            trip = trip.with_error(track.covariance(_guessed_sd(trip)))
        clock = trip.clock(time)
        return Job(trip, time, Moments(clock, np.zeros((len(time), 2)), 0 * clock))

    return prepare


def output_times(
    track: Track, every: float | None, times: np.ndarray | None, most: int
) -> np.ndarray:
    if times is not None:
        if has_calendar(times) != has_calendar(track.time):
            raise InputError(
                f"times must be of the same kind as the fixes', such as {label(track.time[0])}"
            )
        return times
    if every is None:
        return track.time
    points = seconds(track.time[-1:], track.time[0])[0] / every * (1 + 1e-12) + 1
    if points > most:
        raise InputError(
            f"a point every {every:g} s makes {points:,.0f} points, past the limit of {most:,}; "
            "lengthen --every or raise --max-points"
        )
    return shifted(track.time[0], every * np.arange(int(points)))
