"""The positions at the active knots, given the barrier: a hidden Markov chain over candidates.

In standardised units z, the free path is z' ~ N(ρz, 1 - ρ²). The barrier multiplies that by

    1[in the water] × t(way round) / t(straight line) ÷ Φ(distance to the shore / a step's sd).

The ratio is of Student's t densities for the step. It makes a hop across a peninsula as unlikely as
the swim round it. The divisor is the chance that a step ends in the water: an animal that meets the
shore turns, and so is no less often found beside it.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import log_ndtr

from ...._barriers import Barrier
from ._knots import Knots, whitened

_PAIRS, _SPREAD = 24, 1.3
_TAILS = 4.0  # degrees of freedom of a step, as for a fix's error
_GAUSSIAN = 9.0  # the squared sds past which the free density falls only as a power
ASHORE = 0.02
"""The weight of a fix's candidate in the barrier, once it is moved to the shore: hauling out."""
_CHUNK = 512


def _pattern() -> np.ndarray:
    """Opposite pairs on a sunflower's spiral, as evenly spread as N(0, `_SPREAD`²) allows."""
    rank = np.arange(_PAIRS)
    radius = _SPREAD * np.sqrt(-2 * np.log1p(-(rank + 0.5) / _PAIRS))
    angle = np.pi * rank * (np.sqrt(5) - 1) / 2
    half = radius[:, None] * np.column_stack([np.cos(angle), np.sin(angle)])
    return np.vstack([half, -half])


def _squares(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """(..., A, B) between (..., A, 2) and (..., B, 2)."""
    x, y = (a[..., :, None, i] - b[..., None, :, i] for i in (0, 1))
    return np.asarray(x * x + y * y)


def _log_density(square: np.ndarray) -> np.ndarray:
    return np.asarray(
        -(np.minimum(square, _GAUSSIAN) + _GAUSSIAN * np.log(np.maximum(square / _GAUSSIAN, 1))) / 2
    )


def _normalised(logs: np.ndarray) -> np.ndarray:
    weights = np.exp(logs - logs.max(axis=-1, keepdims=True))
    return np.asarray(weights / weights.sum(axis=-1, keepdims=True))


@dataclass(frozen=True, eq=False)
class Chain:
    """A active knots, with C candidates each.

    Attributes:
        sought, z: (A, C, 2) the candidates as they were laid out, and with none left in the barrier.
        position, room: (A, C, 2) those on the map, and (A, C) their distance from the shore.
        log_area, log_weight: (A, C) what each stands for, and that with the barrier's own factors.
        log_detour: (A, C, C) the ratio of the t densities, from the knot before.
        correlation: (A,) with the knot before.
    """

    mean: np.ndarray
    root: np.ndarray
    sought: np.ndarray
    z: np.ndarray
    position: np.ndarray
    room: np.ndarray
    log_area: np.ndarray
    log_weight: np.ndarray
    log_detour: np.ndarray
    correlation: np.ndarray

    @classmethod
    def of(cls, knots: Knots, barrier: Barrier) -> "Chain":
        active, pattern = knots.active, _pattern()
        mean, root = knots.mean[active], knots.root[active]
        shift = whitened(root, knots.routed[active] - mean)[:, None]
        # Half are laid about the free mean, and half about that mean taken round the barrier.
        shift = shift * (np.sum(shift**2, axis=2, keepdims=True) > 1)
        sought = pattern + shift * (np.arange(len(pattern)) % 2)[:, None]
        each = (-np.sum(z**2, axis=2) / (2 * _SPREAD**2) for z in (sought, sought - shift))
        log_area = np.log(_SPREAD**2 / _PAIRS) - np.logaddexp(*each)  # over 2π

        position = mean[:, None] + sought @ root.mT
        wet = barrier.allows(position)
        landing = barrier.landing(position.reshape(-1, 2), exact=False)
        position = np.where(wet[..., None], position, landing.point.reshape(position.shape))
        room = landing.distance.reshape(wet.shape) * wet
        joined, correlation, spread = (np.r_[0, a][active] for a in knots[-3:])
        rho, sd = np.maximum(knots.correlation, 1e-9), knots.sd
        step = np.sqrt(np.r_[sd[:-1] * sd[1:] * (1 / rho - rho), np.inf][active])[:, None]
        ashore = np.log(np.where(knots.is_fix[active], ASHORE, ASHORE**3))[:, None]
        log_weight = log_area + ashore * ~wet - log_ndtr(room / step)
        detours = _log_detours(
            barrier, position, landing.node.reshape(wet.shape), joined > 0, spread
        )
        z = whitened(root[:, None], position - mean[:, None])
        return cls(
            mean, root, sought, z, position, room, log_area, log_weight, detours, correlation
        )

    def _log_moves(self, rows: slice) -> np.ndarray:
        """(rows, C, C) from each candidate of the knot before."""
        index = np.arange(len(self.z))[rows]
        rho = self.correlation[rows, None, None].astype(np.float32)
        before, variance = rho * self.z[index - 1].astype(np.float32), 1 - rho**2
        now, sought, area, weight = (
            a[rows].astype(np.float32)
            for a in (self.z, self.sought, self.log_area, self.log_weight)
        )
        # The free moves' chances would sum to one but for the candidates' spacing, whose error would
        # otherwise build up along the chain. A sum far below one is a move that is truly unlikely.
        free = np.exp(np.maximum(area[:, None] - _squares(before, sought) / (2 * variance), -60))
        total = np.maximum(free.sum(axis=2, keepdims=True), variance / 10)
        logs = _log_density(_squares(before, now) / variance) - np.log(total)
        return np.asarray(logs + self.log_detour[rows] + weight[:, None])

    @cached_property
    def _backward(self) -> tuple[np.ndarray, np.ndarray]:
        """The chain given the barrier at all times: (A, C, C) its transitions, and (A, C) the log of
        what the later knots say of each candidate."""
        moves, later = np.empty(self.log_detour.shape, np.float32), np.zeros(self.room.shape)
        total = np.zeros(self.room.shape[1], np.float32)
        for first in reversed(range(0, len(moves), _CHUNK)):
            logs = self._log_moves(slice(first, first + _CHUNK))
            for i in reversed(range(first, first + len(logs))):
                later[i], joint = total, logs[i - first] + total
                top = joint.max(axis=1)
                weights = np.exp(np.maximum(joint - top[:, None], -60))
                sums = weights.sum(axis=1)
                moves[i], total = weights / sums[:, None], top + np.log(sums) - top.max()
        return moves, later

    def _nearest_path(self, mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
        """(A,) the candidates that keep nearest to the mean with no long detour, by Viterbi's recursion."""
        costs = np.sum((self.position - mean[:, None]) ** 2, axis=2) / (2 * variance[:, None])
        back, best = np.zeros(costs.shape, int), np.zeros(costs.shape[1], np.float32)
        for i, cost in enumerate(costs.astype(np.float32)):
            joint = best[:, None] - self.log_detour[i]
            back[i], best = joint.argmin(axis=0), joint.min(axis=0) + cost - best.min()
        path = np.full(len(costs), best.argmin())
        for i in range(len(costs) - 1, 0, -1):
            path[i - 1] = back[i, path[i]]
        return path

    def moments(self, barrier: Barrier) -> tuple[np.ndarray, np.ndarray]:
        """(A, 2) the position to report, and (A, 2, 2) the second moments about it.

        The mean of two ways round an island is on it. So the position is as near to the mean as a
        path in the water can keep.
        """
        moves, (size, many) = self._backward[0], self.room.shape
        chances, chance = np.empty((size, many)), np.full(many, 1 / many)
        for i in range(size):
            chances[i] = chance = chance @ moves[i]
        mean = np.einsum("ac,aci->ai", chances, self.position)
        scatter = np.einsum("ac,aci->a", chances, (self.position - mean[:, None]) ** 2) / 2
        path = np.arange(size), self._nearest_path(mean, scatter + self.root[:, 0, 0] ** 2 / many)
        point = barrier.towards(self.position[path], mean, self.room[path] / 2)
        apart = self.position - point[:, None]
        # Each candidate stands for a cell, which is about this wide.
        within = self.root @ self.root.mT / (2 * _PAIRS)
        return point, (apart * chances[..., None]).mT @ apart + within

    def drawn(self, barrier: Barrier, free: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """(M, A, 2) paths given the barrier, from as many free ones.

        Each keeps its own innovation as often as it can (a maximal coupling), so that away from the
        shore it is the free path, as smooth as that was.
        """
        white, (later, paths) = (
            whitened(self.root, free - self.mean),
            (self._backward[1], np.arange(len(free))),
        )
        z, cells = np.zeros_like(white), np.zeros(white.shape[:2], int)
        for i, rho in enumerate(self.correlation):
            expected, variance = rho * z[:, i - 1], 1 - rho**2
            z[:, i] = white[:, i] + expected - rho * white[:, i - 1]
            cell = _squares(z[:, i], self.sought[i]).argmin(axis=1)
            was = _normalised(
                self.log_area[i] + _log_density(_squares(expected, self.sought[i]) / variance)
            )
            logs = _log_density(_squares(expected, self.z[i]) / variance) + self.log_weight[i]
            now = _normalised(logs + later[i] + self.log_detour[i, cells[:, i - 1]])
            test, pick = rng.random((2, len(free)))
            moves = test * was[paths, cell] >= now[paths, cell]
            wanting = np.cumsum(np.maximum(now - was, 1e-30), axis=1)
            cells[:, i] = np.where(
                moves, np.argmax(wanting >= pick[:, None] * wanting[:, -1:], 1), cell
            )
            moves |= self.room[i, cells[:, i]] == 0
            z[moves, i] = self.z[i, cells[moves, i]]
        knots = np.arange(len(self.z))
        wanted = self.mean + np.einsum("aij,maj->mai", self.root, z)
        anchors, room = self.position[knots, cells], self.room[knots, cells]
        found = barrier.towards(anchors.reshape(-1, 2), wanted.reshape(-1, 2), room.ravel() / 2)
        return found.reshape(free.shape)


def _log_detours(
    barrier: Barrier, position: np.ndarray, node: np.ndarray, joined: np.ndarray, spread: np.ndarray
) -> np.ndarray:
    """(A, C, C). By the triangle inequality, the way between two points is at least that between the
    shores nearest to them, less their distances from those. That bound needs no test of each pair."""
    logs = np.zeros((*node.shape, node.shape[1]), np.float16)
    off = np.hypot(*np.moveaxis(position - barrier.shore.nodes[node], 2, 0)).astype(np.float32)
    for rows in np.array_split(np.flatnonzero(joined), joined.sum() // _CHUNK + 1):
        if not len(rows):
            continue
        centre = position[rows, :1]
        square = _squares(*((position[i] - centre).astype(np.float32) for i in (rows - 1, rows)))
        # A way this long is ruled out already, and a longer one is not sought.
        longest = 4 * np.sqrt(square.max(axis=(1, 2)) + spread[rows])
        nodes, index = np.unique([node[rows - 1], node[rows]], return_inverse=True)
        limits = np.zeros(len(nodes))
        np.maximum.at(limits, index[0], longest[:, None])
        way = barrier.shore.by_water(nodes, limits)[index[0][:, :, None], index[1][:, None]]
        way = np.minimum(way, longest[:, None, None].astype(np.float32))
        way -= off[rows - 1, :, None] + off[rows, None]
        scale = (_TAILS * spread[rows, None, None]).astype(np.float32)
        ratio = (scale + np.maximum(way, 0) ** 2) / (scale + square)
        logs[rows] = -(_TAILS + 2) / 2 * np.log(np.maximum(ratio, 1))
    return logs
