"""What the switching model says of a track, whether or not its pace changes."""

from collections.abc import Sequence

import numpy as np

from ....data import ERROR_KINDS, count, label
from ....inference import Z95
from ....models.switching import ELLIPSE, PLACES, REGIMES, STATED, UNKNOWN, Fit
from ..._fitting import Estimate, Regime, ScaledTrack
from .._movement import error_kinds
from ._regimes import NOTABLE, UNSEEN, Grouping

_LARGEST_GPS_ERROR = 500.0  # metres
_GPS_CLASS_SD = 50.0  # which `error_factor_gps` multiplies


def notes_on(
    estimates: Sequence[Estimate], track: ScaledTrack, wild: np.ndarray, hidden: float
) -> tuple[str, ...]:
    """Warn of fixes left out, of a fitted error that is not to be believed, and of what was not seen.

    `hidden` is the share of the time that is put down to hiding.
    """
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
    if hidden > NOTABLE:
        notes.append(
            f"the animal is taken to lie still for {hidden:.0%} of the time, in long gaps that start "
            "and end near one place; a trip out and back within such a gap cannot be seen, and if rest "
            "is seldom seen at the fixes, the distance may be a few per cent beyond its interval"
        )
    repeats = np.mean(~np.diff(track.position, axis=0).any(axis=1))
    if "error_sd" in values and repeats > NOTABLE:
        notes.append(
            f"{repeats:.0%} of the fixes repeat the one before exactly, which hides their error, so "
            "the path's sd near them is too small; give --error-sd"
        )
    if not 1 / 2 < (factor := values.get("error_factor_stated", 1)) < 2:
        notes.append(
            f"the fixes scatter {factor:.2g} times as much as their stated errors say, so those are "
            "scaled by that; error that lasts from fix to fix cannot be seen, and is not counted"
        )
    persistence = values.get("travelling_persistence", values["persistence"])
    if persistence < UNSEEN * track.units.duration:
        notes.append(
            f"a velocity lasts about {persistence:,.0f} s and fixes are {track.units.duration:,.0f} s "
            "apart, so they do not show the speed or the distance travelled; what looks like "
            "travel may also be error that successive fixes share"
        )
    if values["persistence"] > (track.time[-1] - track.time[0]) * track.units.duration:
        notes.append(
            "a velocity is fitted to outlast the whole record, which says only that the animal "
            "hardly turned within a bout; do not quote the persistence"
        )
    return tuple(notes)


def _estimate(
    fit: Fit, name: str, log: float, slope: np.ndarray, scale: float, unit: str
) -> Estimate:
    """By the delta method, given the logarithm's `slope` in the flat parameters."""
    reach = Z95 * np.linalg.norm(slope @ fit.spread)
    least = float(fit.least_sd) * (name == "error_sd")
    value, lower, upper = np.hypot(scale * np.exp([log, log - reach, log + reach]), least).tolist()
    return Estimate(name, value, lower, upper, unit)


def _movement(fit: Fit, prefix: str, chosen: np.ndarray | bool) -> list[Estimate]:
    """The velocity's sd over some regimes, and their persistence weighted by its variance."""
    speeds, persistences = np.exp(
        np.array([fit.parameters.speed, fit.parameters.persistence], float)
    )
    shares, (duration, length) = (
        (np.asarray(fit.shares[0], float) + 1e-9) * chosen,
        map(float, fit.units),
    )
    if not shares[:REGIMES].any():  # it only hides
        return [
            Estimate(f"{prefix}speed", 0.0, 0.0, 0.0, "{m}/s"),
            Estimate(f"{prefix}persistence", 0.0, 0.0, 0.0, "s"),
        ]
    variances = shares[:REGIMES] / shares.sum() * speeds**2
    areas = variances * persistences
    for_speed, for_persistence = np.zeros((2, len(fit.spread)))
    for_speed[PLACES.speed] = variances / variances.sum()
    for_persistence[PLACES.persistence] = areas / areas.sum()
    for_persistence[PLACES.speed] = 2 * (areas / areas.sum() - variances / variances.sum())
    speed, persistence = np.log(variances.sum()) / 2, np.log(areas.sum() / variances.sum())
    return [
        _estimate(fit, f"{prefix}speed", speed, for_speed, length / duration, "{m}/s"),
        _estimate(fit, f"{prefix}persistence", persistence, for_persistence, duration, "s"),
    ]


def regimes_of(fit: Fit, grouping: Grouping) -> list[Regime]:
    found = []
    for number in range(grouping.group.max() + 1):
        members = grouping.group == number
        speaking = members & grouping.speaks
        speed, persistence = _movement(fit, "", speaking)
        shares = np.asarray(fit.shares[0], float)[speaking] + 1e-9
        variance = grouping.variance[speaking] @ shares / shares.sum()
        # What the animal did, over both axes, and not what the regime would give in the long run.
        power = (fit.shares[0] * speaking)[:REGIMES] * np.exp(2 * fit.parameters.speed) + 1e-30
        scale = float(np.sqrt(2 * power @ fit.effort / power.sum()))
        middle, lower, upper = (scale * each for each in speed[1:4])
        found.append(
            Regime(
                number + 1,
                "travelling" if grouping.travels[members].any() else "resting",
                float(fit.shares[1][members].sum()),
                middle,
                lower,
                upper,
                persistence.estimate,
                float(np.sqrt(2 * variance) * fit.units.length),
            )
        )
    return found


def estimates_of(
    fit: Fit, grouping: Grouping, track: ScaledTrack, known_sd: bool
) -> list[Estimate]:
    theta, (duration, length) = np.concatenate(fit.parameters, dtype=float), map(float, fit.units)
    found = _movement(fit, "", True)
    sides = {"resting_": ~grouping.travels, "travelling_": grouping.travels}
    if all((side & grouping.speaks).any() for side in sides.values()) and fit.switches:
        for prefix, side in sides.items():
            found += _movement(fit, prefix, side & grouping.speaks)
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
        _estimate(fit, name, theta[i], identity[i], scale, unit) for i, name, scale, unit in errors
    ]
