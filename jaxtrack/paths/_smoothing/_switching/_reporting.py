"""What the switching model says of a track, whether or not its pace changes."""

from collections.abc import Sequence

import numpy as np

from ....data import ERROR_KINDS, count, label
from ....inference import Z95
from ....models.switching import ELLIPSE, PLACES, REGIMES, STATED, UNKNOWN, Fit
from ..._fitting import Estimate, ScaledTrack
from .._movement import error_kinds

_LARGEST_GPS_ERROR = 500.0  # metres
_GPS_CLASS_SD = 50.0  # which `error_factor_gps` multiplies
_MANY_REPEATS = 0.05
_UNSEEN = 0.2  # of the usual gap: a velocity that lasts less gives steps like a random walk's


def notes_on(
    estimates: Sequence[Estimate], track: ScaledTrack, wild: np.ndarray
) -> tuple[str, ...]:
    """Warn of fixes left out, of a fitted error that is not to be believed, and of unseen speeds."""
    values, notes = {each.name: each.estimate for each in estimates}, []
    sd = max(values.get("error_sd", 0), _GPS_CLASS_SD * values.get("error_factor_gps", 0))
    if sd > _LARGEST_GPS_ERROR:
        notes.append(
            f"the fixes' error is fitted at {sd:,.0f} {track.plane.unit}, far more than a GPS "
            "receiver's; if these are GPS fixes, movement is being taken for error, so give --error-sd"
        )
    if wild.any():
        notes.append(
            f"the path leaves out {count(int(wild.sum()), 'wild fix')}, the first at "
            f"{label(track.fixes.time[wild][0])}; if those are real trips, --tails inf believes every fix"
        )
    repeats = np.mean(~np.diff(track.position, axis=0).any(axis=1))
    if "error_sd" in values and repeats > _MANY_REPEATS:
        notes.append(
            f"{repeats:.0%} of the fixes repeat the one before exactly, which hides their error, so "
            "the path's sd near them is too small; give --error-sd"
        )
    if values.get("resting_speed", 0) > values.get("travelling_speed", np.inf):
        notes.append(
            "the regimes differ in how long a heading lasts and not in speed, so do not read them "
            "as resting and travelling"
        )
    if not 1 / 2 < (factor := values.get("error_factor_stated", 1)) < 2:
        notes.append(
            f"the fixes scatter {factor:.2g} times as much as their stated errors say, so those are "
            "scaled by that; error that lasts from fix to fix cannot be seen, and is not counted"
        )
    persistence = values.get("travelling_persistence", values["persistence"])
    if persistence < _UNSEEN * track.units.duration:
        notes.append(
            f"a velocity lasts about {persistence:,.0f} s and fixes are {track.units.duration:,.0f} s "
            "apart, so they do not show the speed or the distance travelled; what looks like "
            "travel may also be error that successive fixes share"
        )
    return tuple(notes)


def travelling_regimes(fit: Fit, error: float, span: float) -> np.ndarray:
    """(K,) which count as travel, given a usual error's variance and the record's seconds.

    Regimes are parted where that best explains the logs of their steps. None travels if over
    the whole record the tag would stay within a few times the error's sd, and else a steady walk does.
    """
    speed, persistence = np.exp(np.array([fit.parameters.speed, fit.parameters.persistence], float))
    error /= float(fit.units.length) ** 2

    def spread_over(duration: float) -> np.ndarray:
        x = duration / persistence
        return np.asarray(2 * (speed * persistence) ** 2 * (x + np.expm1(-x)))

    shares = np.asarray(fit.shares, float) + 1e-9
    moves = shares @ spread_over(span / float(fit.units.duration)) >= 9 * error
    if not (moves and fit.switches):
        return np.full(REGIMES, moves)
    sizes = np.log(spread_over(1) + error)  # movements that are lost in the error are all alike

    def explained(fast: np.ndarray) -> float:
        means = [sizes[side] @ shares[side] / shares[side].sum() for side in (fast, ~fast)]
        return float(shares[fast].sum() * shares[~fast].sum() * (means[0] - means[1]) ** 2)

    ranks = np.argsort(np.argsort(sizes))
    return np.asarray(max((ranks >= cut for cut in range(1, REGIMES)), key=explained))


def estimates_of(
    fit: Fit, travels: np.ndarray, track: ScaledTrack, known_sd: bool
) -> list[Estimate]:
    theta, spread = np.concatenate(fit.parameters, dtype=float), np.asarray(fit.spread, float)
    duration, length = map(float, fit.units)

    def estimate(name: str, log: float, slope: np.ndarray, scale: float, unit: str) -> Estimate:
        """By the delta method, given the logarithm's `slope` in the flat parameters."""
        reach = Z95 * np.linalg.norm(slope @ spread)
        least = float(fit.least_sd) * (name == "error_sd")
        value, lower, upper = np.hypot(
            scale * np.exp([log, log - reach, log + reach]), least
        ).tolist()
        return Estimate(name, value, lower, upper, unit)

    def movement(prefix: str, shares: np.ndarray) -> list[Estimate]:
        """The velocity's sd over some regimes, and their persistence weighted by its variance."""
        variances = shares / shares.sum() * np.exp(2 * theta[PLACES.speed])
        areas = variances * np.exp(theta[PLACES.persistence])
        for_speed, for_persistence = np.zeros((2, len(theta)))
        for_speed[PLACES.speed] = variances / variances.sum()
        for_persistence[PLACES.persistence] = areas / areas.sum()
        for_persistence[PLACES.speed] = 2 * (areas / areas.sum() - variances / variances.sum())
        speed, persistence = np.log(variances.sum()) / 2, np.log(areas.sum() / variances.sum())
        return [
            estimate(f"{prefix}speed", speed, for_speed, length / duration, "{m}/s"),
            estimate(f"{prefix}persistence", persistence, for_persistence, duration, "s"),
        ]

    shares = np.asarray(fit.shares, float) + 1e-9
    found = movement("", shares)
    if 0 < travels.sum() < REGIMES:
        found += movement("resting_", shares * ~travels) + movement("travelling_", shares * travels)
    kinds = set(np.flatnonzero(np.bincount(error_kinds(track.fixes))).tolist())
    kinds -= {UNKNOWN} if known_sd else set()
    errors = [
        (
            PLACES.error[kind],
            *(
                ("error_sd", 1.0, "{m}")
                if kind == UNKNOWN
                else (f"error_factor_{ERROR_KINDS[kind]}", 1.0, "")
            ),
        )
        for kind in sorted(kinds)
    ]
    if ELLIPSE in kinds:
        errors.append((PLACES.added[0], "added_error_sd", length, "{m}"))
    if kinds - {STATED, ELLIPSE}:
        errors.append((PLACES.aspect[0], "error_north_to_east", 1.0, ""))
    if fit.form.shared:
        errors.append((PLACES.sharing[0], "error_shared_to_own", 1.0, ""))
        errors.append((PLACES.memory[0], "error_memory", duration, "s"))
    identity = np.eye(len(theta))
    return found + [
        estimate(name, theta[i], identity[i], scale, unit) for i, name, scale, unit in errors
    ]
