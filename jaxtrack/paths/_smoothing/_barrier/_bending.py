"""From positions at the knots to any time: the free path's own shape, laid along a way by water."""

import numpy as np

from ...._barriers import Barrier
from ._knots import Knots


def between(knots: Knots, time: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The knot before each time, and the share of the way to the next. Outside, it is 0 or 1."""
    knot = np.clip(np.searchsorted(knots.time, time, "right") - 1, 0, len(knots.time) - 2)
    return knot, ((time - knots.time[knot]) / np.diff(knots.time)[knot]).clip(0, 1)


def bent(
    barrier: Barrier,
    knots: Knots,
    time: np.ndarray,
    free: np.ndarray,
    was: np.ndarray,
    now: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """(M, N, 2) paths in the water, and what the barrier adds to their velocities.

    The `free` paths at these times pass through (M, K, 2) `was` at the knots, and must pass through `now`.
    """
    knot, share = between(knots, time)
    outside = (time < knots.time[0]) | (time > knots.time[-1])
    rows = np.flatnonzero(knots.near[knot] | outside)
    paths, velocity = free.copy(), np.zeros_like(free)
    knot, share = knot[rows], share[rows]

    def along(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        step = points[:, knot + 1] - points[:, knot]
        return points[:, knot] + share[:, None] * step, step

    (line, step), (base, new_step) = along(was), along(now)
    used, place = np.unique(knot, return_inverse=True)
    start, end = now[:, used].reshape(-1, 2), now[:, used + 1].reshape(-1, 2)
    blocked = barrier.blocks(start, end)
    route = np.where(blocked, np.cumsum(blocked) - 1, -1).reshape(len(free), -1)[:, place]
    if (round_ := route >= 0).any():
        routes, shares = (
            barrier.routes(start[blocked], end[blocked]),
            np.broadcast_to(share, route.shape),
        )
        base[round_], new_step[round_] = routes.at(route[round_], shares[round_])
    wanted = (base + free[:, rows] - line).reshape(-1, 2)
    paths[:, rows] = barrier.towards(base.reshape(-1, 2), wanted, barrier.margin / 4).reshape(
        base.shape
    )
    velocity[:, rows] = (new_step - step) * (~outside[rows] / np.diff(knots.time)[knot])[:, None]
    return barrier.afloat(paths), velocity
