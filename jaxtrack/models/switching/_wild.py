"""Wild fixes: short runs that a fault put far from the path.

A model that learns how fast an animal can be would learn that it can be this fast. So each run of
up to four fixes is first judged by a likelihood ratio, on the log of how far away it lies.

If it is wild, that is uniform. If it is real, the animal set off at that pace, as often as the
rest of the track shows it to, and then came back as near as it did, by chance or by homing. Or the
error that the fix states put it there. Lesser outliers are left to the errors' heavy tails.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ._steps import Chain, Units, log_pace

LONGEST_RUN = 4

FAULT = 0.001
"""The prior chance that a run of wild fixes starts at a fix. Faults last as long as trips do."""

HOMING = 0.01
"""The prior chance that an animal which darts away comes straight back to the very spot."""

FEW = 5.0
"""Runs, beside that many times those expected, may all be faults."""

BLUR = 0.3
"""Of log pace, since a departure vouches for somewhat faster ones."""

_FAULT_AT_END = 0.01  # tags are often switched on, or off, somewhere else
_LOG_RANGE = np.log(2e7)  # a wild fix is from a metre to half the globe away
_UNSEEN = 0.1  # departures, as a prior count, at paces that the track does not show
_BIN, _BINS = 0.125, 192  # of log pace


def _ahead(a: Array, count: int, fill: float | bool) -> Array:
    """(count, T): row m has each entry's m-th successor."""
    padded = jnp.concatenate([a, jnp.full(count, fill, a.dtype)])
    return padded[jnp.arange(count)[:, None] + jnp.arange(len(a))[None]]


def _bin(pace: Array) -> Array:
    return jnp.clip(pace / _BIN + _BINS // 3, 0, _BINS - 1).astype(jnp.int32)


def _covered(runs: Array, shorter: int) -> Array:
    """(T,) the fixes in any of these runs, whose first row is for a length of `shorter` + 1."""
    return jnp.any(
        jnp.stack(
            [jnp.roll(jnp.any(runs[max(m - shorter, 0) :], axis=0), m) for m in range(LONGEST_RUN)]
        ),
        axis=0,
    )


def wild_runs(
    chain: Chain,
    units: Units,
    variance: Array,
    fault: float = FAULT,
    homing: float = HOMING,
    few: float = FEW,
    blur: float = BLUR,
) -> Array:
    """(T,) whether each fix of the chain is wild. `variance` is what it states on each axis, or zero."""
    gap, dtype = chain.change[:, 0] / units.duration, variance.dtype
    east, north = (chain.change[:, axis] / units.length for axis in (1, 2))
    lengths = np.arange(1, LONGEST_RUN + 1)[:, None]

    def vouches(seen: Array, wanted: Array) -> Array:
        return jax.nn.sigmoid((seen - wanted).astype(dtype) * (_BIN / blur))

    # Squared distances, for the run of each length that starts at each fix.
    sums = jnp.asarray(np.tri(LONGEST_RUN + 1), dtype)[..., None]
    x, y = (jnp.sum(sums * _ahead(a, LONGEST_RUN + 1, 0)[None], axis=1) for a in (east, north))
    from_before = x**2 + y**2
    from_after = (x[1:, None] - x[None, :-1]) ** 2 + (y[1:, None] - y[None, :-1]) ** 2
    starts, gaps = _ahead(chain.starts, LONGEST_RUN + 1, True), _ahead(gap, LONGEST_RUN + 1, 0)
    first, last = starts[:1], starts[1:]  # of a segment, where there is only one leap
    nearer = jnp.minimum(
        jnp.where(first[None], jnp.inf, from_before[None, :-1]),
        jnp.where(last[:, None], jnp.inf, from_after),
    )
    inside = np.tri(LONGEST_RUN, dtype=bool)[..., None]
    away = jnp.min(jnp.where(inside, nearer, jnp.inf), axis=1)
    whole = ~jnp.any(
        inside[:, :-1] & ~np.eye(LONGEST_RUN, dtype=bool)[:, :-1, None] & last[None, :-1], axis=1
    )
    at_end = first | last
    possible = whole & jnp.isfinite(away) & (away > 0) & (~at_end | (lengths == 1))
    away = jnp.where(possible, away, 1)
    by_chance = jnp.where(at_end, 1, 2 * from_before[1:] / away)

    # How often the animal sets off at each pace. A bout counts once, and a lone spike not at all.
    squared = east**2 + north**2
    pace = log_pace(squared, gap)
    before = jnp.where(jnp.roll(chain.starts, 1), -jnp.inf, jnp.roll(pace, 1))
    sharp = possible & (at_end | (by_chance < 10 * homing))
    count = chain.size.astype(dtype)
    trips = jnp.sum(possible[1:] & (by_chance[1:] < homing / 10), dtype=dtype)  # hardly by chance
    # Short round trips count only so far as there are more of them than faults could explain.
    real = jnp.maximum(trips - few * (1 + fault * count), 0)
    leaps = jnp.stack([_covered(sharp[m:], m) for m in (1, 0)])
    leaps |= jnp.roll(leaps, 1, axis=1)
    onset = -jnp.expm1(jnp.minimum(before - pace, 0)) * ~chain.starts
    weight = onset * jnp.where(leaps[0], real / (trips + 1), ~leaps[1])
    bins, every = _bin(pace), jnp.arange(_BINS, dtype=jnp.int32)
    counts = jnp.zeros(_BINS, dtype).at[bins].add(weight)
    as_fast = jnp.sum(counts[None] * vouches(every[None], every[:, None]), axis=1)
    brief = jnp.minimum(jnp.where(first, jnp.inf, gaps[:1]), jnp.where(last, jnp.inf, gaps[1:]))
    wanted = _bin(log_pace(away, brief))
    own = _ahead(weight, LONGEST_RUN + 1, 0), _ahead(bins, LONGEST_RUN + 1, 0)
    others = as_fast[wanted] - sum(
        own[0][leap] * vouches(own[1][leap], wanted) for leap in (slice(1), slice(1, None))
    )
    sets_off = (jnp.maximum(others, 0) + _UNSEEN / float(_LOG_RANGE)) / count

    tiny = jnp.finfo(dtype).eps ** 2
    standard = jnp.maximum(1, 1 / jnp.maximum(variance[None] / units.length**2 / away, tiny))
    stated = standard / (1 + standard / 4) * (1 + standard / 4) ** -2  # Student's t, of 4 degrees
    prior = jnp.where(at_end, _FAULT_AT_END, fault)
    possible &= by_chance <= 1  # or the step that would take its place is as great a leap
    homes = homing + real / (jnp.sum(counts) + 1)
    # The leap back is part of the same bout, or else a second departure like the first.
    afresh = jnp.where(at_end, 0, _ahead(onset, LONGEST_RUN + 1, 0)[1:])
    by_chance *= 1 - afresh + afresh * (1 / count + sets_off)
    wild = possible & (prior / float(_LOG_RANGE) > sets_off * (by_chance + homes) + stated)
    return _covered(wild, 0) & (chain.size >= 2 * LONGEST_RUN)
