"""The times at which a free path comes near the shore, and its posterior there as a Markov chain."""

from typing import NamedTuple

import numpy as np

from ...._barriers import Barrier
from ..._fitting import Fit, Prediction, ScaledTrack, interpolate

_UNSEEN = 0.25  # of a squared step: a velocity's error is about half of it
_REACH = 3.0  # sds, past which the shore is out of the free path's reach
_FORGOTTEN = 0.15  # the least -log correlation between knots, which the candidates can resolve


class Knots(NamedTuple):
    """K increasing times. An *active* one is conditioned on the barrier, and the rest stay as they are.

    Attributes:
        mean, root: (K, 2) and (K, 2, 2), the free mean and the Cholesky factor of its covariance.
        routed: (K, 2) that mean taken round the barrier, near which the true one is also sought.
        near: (K - 1,) whether the shore may matter between two knots, which are then both active.
        correlation, spread: (K - 1,) of successive standardised positions, and a step's mean
            square on one axis.
    """

    time: np.ndarray
    is_fix: np.ndarray
    mean: np.ndarray
    root: np.ndarray
    routed: np.ndarray
    near: np.ndarray
    correlation: np.ndarray
    spread: np.ndarray

    @property
    def active(self) -> np.ndarray:
        return np.asarray(np.r_[self.near, False] | np.r_[False, self.near])

    @property
    def sd(self) -> np.ndarray:
        return _sd(self.root)


def cholesky(cov: np.ndarray, least: float) -> np.ndarray:
    """Of (N, 2, 2) covariances, with no sd under `least`, nor under a thousandth of the other."""
    floor = least**2 + 1e-6 * np.abs(np.trace(cov, axis1=1, axis2=2))
    return np.linalg.cholesky((cov + cov.mT) / 2 + floor[:, None, None] * np.eye(2))


def whitened(root: np.ndarray, offset: np.ndarray) -> np.ndarray:
    """(..., 2) offsets in the frames of (..., 2, 2) Cholesky factors."""
    first = offset[..., 0] / root[..., 0, 0]
    return np.stack([first, (offset[..., 1] - root[..., 1, 0] * first) / root[..., 1, 1]], axis=-1)


def _sd(root: np.ndarray) -> np.ndarray:
    return np.sqrt(np.sum(root**2, axis=(1, 2)) / 2)


def knots_of(free: Fit, at_fixes: Prediction, track: ScaledTrack, barrier: Barrier) -> Knots:
    def moments(found: Prediction) -> tuple[np.ndarray, np.ndarray]:
        mean = np.asarray(found.mean[:, :2], float)
        if found.cov is None:
            return mean, np.zeros((len(mean), 2, 2))
        return mean, cholesky(found.cov, barrier.margin)

    fixes, (ends, end_root) = track.time, moments(at_fixes)
    halves = (fixes[1:] + fixes[:-1]) / 2
    middle, middle_root = moments(free.predict(track.timeline_at(halves)))
    before, after, sd = _sd(end_root[:-1]), _sd(end_root[1:]), _sd(middle_root)
    room = barrier.landing(middle, exact=False).distance * barrier.allows(middle)
    room -= np.maximum(*(np.hypot(*(middle - end).T) for end in (ends[:-1], ends[1:])))
    near = (room < _REACH * np.max([before, sd, after], axis=0)) & ~track.in_gap(halves)
    afloat = barrier.afloat(ends)
    blocked = barrier.blocks(afloat[:-1], afloat[1:], np.where(near, 0, np.inf))

    # A gap has knots of its own if the path is much less sure there, or must leave the straight line.
    growth = sd / (np.minimum(before, after) + barrier.margin)
    parts = np.select(
        [~near | (sd == 0), blocked, (growth > 3) & (room < sd), growth > 1.5], [1, 8, 4, 2], 1
    )
    gap = np.repeat(np.arange(len(parts)), parts)
    share = (np.arange(len(gap)) - (np.cumsum(parts) - parts)[gap]) / parts[gap]
    time, is_fix = (
        np.r_[fixes[gap] + share * np.diff(fixes)[gap], fixes[-1]],
        np.r_[share == 0, True],
    )
    mean, root = middle[np.r_[gap, 0]], middle_root[np.r_[gap, 0]]
    mean[is_fix], root[is_fix] = ends, end_root
    if len(rows := np.flatnonzero(share % 0.5)):
        mean[rows], root[rows] = moments(free.predict(track.timeline_at(time[rows])))
    routed = mean + interpolate(time, fixes, afloat - ends)
    if len(rows := np.flatnonzero(blocked[gap] & (share > 0))):
        routes = barrier.routes(afloat[:-1][blocked], afloat[1:][blocked])
        routed[rows] = routes.at(np.cumsum(blocked)[gap[rows]] - 1, share[rows])[0]

    knots = Knots(time, is_fix, mean, root, routed, near[gap], 0 * share, 0 * share)
    if at_fixes.cov is None:
        return knots
    noise = _noise(before, sd, after, np.sum(np.diff(ends, axis=0) ** 2, axis=1) / 2)
    return _with_steps(knots, (noise / parts)[gap])


def _noise(
    before: np.ndarray, middle: np.ndarray, after: np.ndarray, step: np.ndarray
) -> np.ndarray:
    """The variance q of the random walk that would leave these sds at a gap's ends and its middle.

    With a and b the ends' sds, and exp(-k) their correlation, q = 2ab sinh k, and four times the
    middle's variance is a² + b² + 2ab cosh k. A path with momentum shows less than its noise in
    that way, so a share of the mean's squared `step` is added.
    """
    bulge = np.maximum(4 * middle**2 - before**2 - after**2, 2 * before * after)
    return np.asarray(np.sqrt(bulge**2 - (2 * before * after) ** 2) + _UNSEEN * step)


def _with_steps(knots: Knots, noise: np.ndarray) -> Knots:
    """Given each step's q. Knots that only repeat the one before are dropped."""
    sd = knots.sd
    forgotten = np.r_[0, np.cumsum(np.arcsinh(noise / (2 * sd[:-1] * sd[1:])))]
    # An sd that changes quickly is a new knot too, however well its errors are correlated.
    stage = (forgotten + np.r_[0, np.cumsum(np.abs(np.diff(np.log(sd))))] / 4) // _FORGOTTEN
    is_end = ~(np.r_[knots.near, False] & np.r_[False, knots.near])
    rows = np.flatnonzero((np.diff(stage, prepend=-1) > 0) | is_end)
    kept = Knots._make(
        [*(each[rows] for each in knots[:5]), *(each[rows[:-1]] for each in knots[5:])]
    )
    rho, sd = np.exp(-np.maximum(np.diff(forgotten[rows]), _FORGOTTEN / 2)), sd[rows]
    unsure = sd[:-1] ** 2 + sd[1:] ** 2 - 2 * rho * sd[:-1] * sd[1:]
    spread = np.mean(np.diff(kept.mean, axis=0) ** 2, axis=1) + unsure
    return kept._replace(correlation=rho * kept.near, spread=spread)
