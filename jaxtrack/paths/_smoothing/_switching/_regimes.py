"""Which of the model's regimes the fixes tell apart, and which of those are travel."""

from typing import NamedTuple

import numpy as np

from ....inference import Z95
from ....models.switching import PLACES, REGIMES, Fit

_APART = np.log(4)  # regimes are apart if one's steps are surely twice as long as the other's
NOTABLE = 0.05  # a share of the fixes, or of the time
UNSEEN = 0.2  # of the usual gap: a velocity that lasts less gives steps like a random walk's
_FEW = 15  # steps, which the tail of another regime could explain


class Grouping(NamedTuple):
    """For each of the model's regimes, and last for hiding.

    Attributes:
        group: The regime that it is reported as, from zero for the one with the shortest steps.
        speaks: Whether it counts towards that regime's speed.
        travels: Whether it is travel.
        variance: Of its step over a usual gap, on one axis and in the model's units.
    """

    group: np.ndarray
    speaks: np.ndarray
    travels: np.ndarray
    variance: np.ndarray


def _variances(fit: Fit, duration: float) -> tuple[np.ndarray, np.ndarray]:
    """(K + 1,) of a step of that duration, and their slopes (K + 1, d) in the flat parameters."""
    speed, persistence = np.exp(np.array([fit.parameters.speed, fit.parameters.persistence], float))
    x, scale = duration / persistence, 2 * (speed * persistence) ** 2
    variance, slopes = scale * (x + np.expm1(-x)), np.zeros((REGIMES + 1, len(fit.spread)))
    slopes[range(REGIMES), PLACES.speed] = 2 * variance
    slopes[range(REGIMES), PLACES.persistence] = 2 * variance + scale * x * np.expm1(-x)
    return np.append(variance, 0), slopes


def _merged(
    groups: list[list[int]], sizes: np.ndarray, spread: np.ndarray, shares: np.ndarray
) -> list[list[int]]:
    """Join the least distinct neighbours, until Wald's test parts each from the next."""
    while len(groups) > 1:
        weights = np.zeros((len(groups), len(sizes)))
        for row, members in zip(weights, groups, strict=True):
            row[members] = shares[members] / shares[members].sum()
        contrasts = np.diff(weights, axis=0)
        z = (contrasts @ sizes - _APART) / (np.linalg.norm(contrasts @ spread, axis=1) + 1e-9)
        if z[i := int(np.argmin(z))] > Z95:
            break
        groups = [*groups[:i], groups[i] + groups[i + 1], *groups[i + 2 :]]
    return groups


def _changeovers(order: list[int], fit: Fit, shares: np.ndarray) -> set[int]:
    """Regimes that cannot be told from the steps in which the animal sets off or stops.

    The model gives such steps a regime between the two. It seldom lasts to the next step, and has
    no more steps than there are changes between the slower regimes and the faster.
    """
    # A stay in hiding lasts for one gap, which counts as two steps.
    leaving = np.append(-np.expm1(-np.exp(np.asarray(fit.parameters.rate, float))), 1 / 2)
    ends, found = shares * leaving, set()
    for i, regime in enumerate(order):
        slower, faster = ends[order[:i]].sum(), ends[order[i + 1 :]].sum()
        changes = 2 * min(slower, faster) * (1 - min(slower, faster) / ends.sum())
        if leaving[regime] > 1 / 3 and shares[regime] < changes:
            found.add(regime)
    return found


def told_apart(fit: Fit, error: float, span: float) -> Grouping:
    """Given a usual error's variance and the record's seconds.

    Regimes are compared by the logs of their steps' variances, and rest is parted from travel where
    that best explains those, so long as rest is under half as fast. None travels if over the whole
    record the tag would stay within a few times the error's sd, and else a single regime does.
    """
    error /= float(fit.units.length) ** 2
    shares, whole = np.asarray(fit.shares, float) + 1e-9
    carries = shares * _variances(fit, span / float(fit.units.duration))[0]
    moves = carries.sum() >= 9 * error
    variance, slopes = _variances(fit, 1)
    sizes = np.log(variance + error + 1e-300)  # movements that are lost in the error are all alike
    order, groups = np.argsort(sizes).tolist(), [list(range(REGIMES))]
    if moves and fit.switches:
        steps = shares * float(fit.record.size)
        # Rare jumps with no heading, which take the animal less far than all else does, are errors.
        brief = np.append(fit.parameters.persistence < np.log(UNSEEN), False)
        jumps = brief & (whole < NOTABLE) & (2 * carries < carries.sum())
        order = [k for k in order if steps[k] >= 1 and not jumps[k]] or order
        # One flight is enough to show the fastest regime.
        seen = (whole >= NOTABLE) | ((steps >= _FEW) & (np.arange(REGIMES + 1) < REGIMES))
        order = [k for k in order[:-1] if seen[k]] + order[-1:]
        passing = _changeovers(order, fit, shares)
        spread = np.nan_to_num(slopes @ fit.spread / np.exp(sizes)[:, None])
        groups = _merged([[k] for k in order if k not in passing], sizes, spread, shares)
    means = np.array([sizes[each] @ shares[each] / shares[each].sum() for each in groups])
    group, speaks = np.abs(sizes[:, None] - means).argmin(axis=1), np.zeros(REGIMES + 1, bool)
    for number, members in enumerate(groups):
        group[members], speaks[members] = number, True

    power = np.append(np.exp(2 * np.asarray(fit.parameters.speed, float)), 0)

    def mean(values: np.ndarray, chosen: np.ndarray) -> float:
        weights = whole * (chosen & speaks)
        return float(values @ weights / weights.sum())

    def explained(fast: np.ndarray) -> float:
        return (
            whole[fast].sum() * whole[~fast].sum() * (mean(sizes, fast) - mean(sizes, ~fast)) ** 2
        )

    # Circling at full speed makes short steps too, and is no rest.
    cuts = [
        group >= cut
        for cut in range(1, len(groups))
        if mean(power, group == cut - 1) < mean(power, group >= cut) / 4
    ]
    travels = max(cuts, key=explained, default=np.full(REGIMES + 1, moves))
    return Grouping(group, speaks, travels & (np.arange(REGIMES + 1) < REGIMES), variance)
