"""Bandwidths in space and time, and the scales of a record that the defaults follow."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ...inference import run
from ...models import ranges
from .._days import LARGE, Days
from .._presence import sample
from .lattice import Lattice, distinct

_RATIO = 2**0.5
_TIME_BINS, _PLACES = 288, 48
_SAMPLED_DAYS, _TIMED_DAYS = 32, 128


def _spread(xy: np.ndarray, weights: np.ndarray) -> float:
    offset = xy - xy[0]
    offset -= np.average(offset, axis=0, weights=weights)
    return float(np.sqrt(np.average(np.sum(offset**2, axis=1), weights=weights)))


def daily_range(days: Days) -> float:
    """The spread of an active day: the upper quartile, which a rare long trip does not move."""
    sizes, total = days.sizes, np.bincount(days.day, days.span)
    share, squares = days.span / np.maximum(total, 1e-300)[days.day], np.zeros(len(days))
    for axis in days.xy.T:
        offset = axis - axis[np.cumsum(sizes) - sizes][days.day]
        offset -= np.bincount(days.day, share * offset)[days.day]
        squares += np.bincount(days.day, share * offset**2)
    spreads = np.sqrt(squares)
    return float(np.quantile(spreads, 0.75, method="lower")) or _spread(days.xy, days.span)


def noise(days: Days) -> float:
    """The sd of a fix, from the shortest quarter of steps, which are taken while standing still."""
    steps = np.hypot(*np.diff(days.xy, axis=0).T)
    if not steps.any():
        return 0.0
    return float(np.quantile(steps[steps > 0], 0.25) / (2 * np.sqrt(-np.log(0.75))))


def reach(days: Days) -> float:
    """The scale at which fixes along a road, on different days, overlap."""
    least, steps = daily_range(days) / 20, np.hypot(*np.diff(days.xy, axis=0).T)
    moves = steps[steps > 2 * least]
    return float(np.clip(np.median(moves) / 2, least, 4 * least)) if len(moves) else least


def _rule(spread: float, days: Days) -> float:
    return 0.065 * spread * len(days.xy) ** (-1 / 6)


def paper_in_space(days: Days) -> float:
    """Appendix B.1, with the spread outside the root so that the unit of length does not matter."""
    return _rule(_spread(days.xy, days.span), days)


def paper_in_time(days: Days) -> float:
    """Appendix B.1, as a share of the period."""
    return 0.05 * (len(days) / len(days.xy)) ** (1 / 3)


def floor(days: Days) -> float:
    """Phones repeat coordinates, which would drive cross-validation to a bandwidth of zero."""
    return _rule(daily_range(days), days) / 5


def _scored(days: Days, most: int) -> np.ndarray:
    """(n,) the days to leave out in turn."""
    # At random, since every seventh day would be the same day of the week.
    order = np.random.default_rng(0).permutation(len(days))
    return order < (most if len(days.xy) <= LARGE else _SAMPLED_DAYS)


def in_space(days: Days, weights: np.ndarray, least: float) -> float:
    """Minimise the integrated squared error, estimated by leaving out whole days."""
    # Squared error is decided where time piles up, so thinly used ground is left out.
    _, place = distinct(np.floor((days.xy - days.xy[0]) / (200 * least)).astype(np.int64))
    piled = np.bincount(place, weights)[place]
    rows = piled >= min(1e-3, piled.max())
    xy, mass, day = days.xy[rows] - days.xy[0], weights[rows], days.day[rows]
    squares, scored = np.bincount(days.day, weights, len(days)) ** 2, _scored(days, len(days))
    other_days = 1 - squares.sum()
    apart = (xy + np.outer(day, [np.ptp(xy[:, 0]) + 2000 * least, 0]))[scored[day]]
    apart_mass = mass[scored[day]] * np.sqrt(squares.sum() / squares[scored].sum())
    if len(days.xy) > LARGE:
        xy, mass = _merged(xy[mass > 0], mass[mass > 0], least / 4)

    def overlap(points: np.ndarray, mass: np.ndarray, bandwidth: float) -> float:
        """The kernel summed over all pairs."""
        lattice = Lattice(points, bandwidth, np.zeros(2), most=2**62)
        binned = lattice.binning @ mass
        return float(binned @ lattice.at_nodes(lattice.smooth(binned, passes=2)))

    scores: list[float] = []
    wider = overlap(xy, mass, least)
    while len(scores) < 12 and (len(scores) < 3 or np.argmin(scores) > len(scores) - 3):
        bandwidth = least * _RATIO ** len(scores)
        # The square of an estimate is its overlap with itself at √2 times the bandwidth.
        total, wider = wider, overlap(xy, mass, bandwidth * _RATIO)
        same_day = overlap(apart, apart_mass, bandwidth)
        scores.append(wider - 2 * (total - same_day) / other_days)
    return least * _RATIO ** _lowest(scores)


def _merged(xy: np.ndarray, mass: np.ndarray, cell: float) -> tuple[np.ndarray, np.ndarray]:
    """With the points in one square cell replaced by their centre of mass."""
    _, index = distinct(np.floor(xy / cell).astype(np.int64))
    total = np.bincount(index, mass)
    return np.column_stack([np.bincount(index, mass * axis) / total for axis in xy.T]), total


def roaming(days: Days, rows: np.ndarray, least: float, most: float) -> float:
    """For the fixes in these rows, the bandwidth under which left-out days are likeliest.

    Squared error heeds only the spots where time piles up, and would leave the rest as specks.
    """
    rows = rows & (days.span > 0)
    if most <= least or len(np.unique(days.day[rows])) < 2:
        return max(least, most)
    points = sample(
        days.xy[rows], days.span[rows], days.day[rows], np.median(days.xy, axis=0), 1024
    )
    return float(run(ranges.likeliest_width, points, np.float64(least), np.float64(most)))


def _lowest(scores: list[float]) -> float:
    """The index of the minimum, refined by a parabola."""
    best = int(np.argmin(scores))
    if not 0 < best < len(scores) - 1:
        return best
    left, middle, right = scores[best - 1 : best + 2]
    return best + (left - right) / (2 * (left - 2 * middle + right))


def in_time(days: Days, scale: float) -> float:
    """Minimise the Brier score of predicting a left-out day's place from the time of day."""
    _, place = distinct(np.round((days.xy - days.xy[0]) / scale).astype(np.int64))
    # The places are numbered by the time spent in them, and the rarest count as one.
    by_time = np.argsort(-np.bincount(place, days.span), kind="stable")
    rank = np.minimum(np.argsort(by_time), _PLACES - 1)
    slot, scored = (days.phase * _TIME_BINS).astype(int), _scored(days, _TIMED_DAYS)
    seen = 1 / days.sizes[days.day]
    everyday = np.bincount(slot * _PLACES + rank[place], seen, _TIME_BINS * _PLACES)

    # Each scored day lists only the slots in which it has a fix.
    rows = scored[days.day]
    keys, index = np.unique(days.day[rows] * _TIME_BINS + slot[rows], return_inverse=True)
    day = np.unique(keys // _TIME_BINS, return_inverse=True)[1]
    column = np.arange(len(keys)) - np.searchsorted(day, day)
    lanes = _SAMPLED_DAYS if day[-1] < _SAMPLED_DAYS else _TIMED_DAYS
    slots = np.zeros((lanes, 32 if column.max() < 32 else _TIME_BINS), np.int32)
    slots[day, column] = keys % _TIME_BINS
    cell = (day * slots.shape[1] + column)[index] * _PLACES + rank[place][rows]
    own, spent = (
        np.bincount(cell, each[rows], slots.size * _PLACES).reshape(*slots.shape, _PLACES)
        for each in (seen, days.span)
    )
    scores = run(_brier_scores, everyday.reshape(-1, _PLACES), slots, own, spent)
    return _RATIO ** _lowest(np.round(np.asarray(scores, float), 9).tolist()) / _TIME_BINS


def _brier_scores(everyday: Array, slots: Array, own: Array, spent: Array) -> Array:
    """For each time bandwidth, from the (bins, places) fixes of all days, and each day's own."""
    bins = jnp.arange(_TIME_BINS, dtype=own.dtype)
    gap = jnp.abs(bins[:, None] - bins[None])

    def score(width: Array) -> Array:
        table = jnp.exp(-((jnp.minimum(gap, _TIME_BINS - gap) / width) ** 2) / 2)
        total = (table @ everyday)[slots]
        others = total - table[slots[:, :, None], slots[:, None, :]] @ own
        guess = jnp.where(others > 64 * jnp.finfo(total.dtype).eps * total, others, 0)
        guess /= jnp.maximum(guess.sum(axis=2, keepdims=True), jnp.finfo(total.dtype).tiny)
        return jnp.sum(spent * (jnp.sum(guess**2, axis=2, keepdims=True) - 2 * guess))

    return jax.lax.map(score, _RATIO ** jnp.arange(10, dtype=own.dtype))
