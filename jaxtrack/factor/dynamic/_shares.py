"""How a day's total is shared among its slots.

The square roots of the shares are centred on their kind of day, divided by each slot's noise, and
turned into cosines. Each cosine is then a series like the day's total: the calendar's effects from
all the years, plus processes that the last block's days inform, for the city and for each site.
"""

from typing import NamedTuple

import numpy as np
from scipy.fft import dct, idct

from .._averages import mean_of
from . import _blocks, _hierarchy, _processes
from ._blocks import Blocks, Variances
from ._design import SPECIAL, YEAR, Design
from ._hierarchy import SITE_SHARE, blocks_of, loosened, settled, with_columns
from ._processes import MEMBERS, UNSEEN
from ._rates import Totals

_BANDS = slice(0, 5), slice(5, None)  # the broad shape drifts more than the detail
_LEAST_COVERAGE, _UNIT = 0.7, 4.0  # an effect of 0.25 on a log total is as likely as one sd here
_SHIFT = 2.0  # counts; with it, the roots of small counts are nearly linear, and so unbiased
MEMORY = _processes.memories(YEAR)


class Shares(NamedTuple):
    shift: np.ndarray  # (N,)
    centre: np.ndarray  # (2, N, K) for working days and days off
    spread: np.ndarray  # (2, N, K)
    sd: np.ndarray  # (N, K) of each cosine
    poisson: np.ndarray  # (N,) a cosine's variance from counting, times the day's total
    coefficients: np.ndarray  # (N, P, K)
    variances: tuple[Variances, ...]  # in the last block, for each band's city and sites


class Curves(NamedTuple):
    """Attributes:
    past: (W, N, K) each day's shares, as the other days foretell them.
    ahead: (H, N, K).
    growth: (H,) the error variance ahead, as a multiple of that of `past`.
    """

    past: np.ndarray
    ahead: np.ndarray
    growth: np.ndarray


def _observed(
    values: np.ndarray, totals: Totals, curves: np.ndarray, off: np.ndarray
) -> np.ndarray:
    """(R, N, K) the shares, with small gaps filled, or NaN."""
    usable = (totals.coverage >= _LEAST_COVERAGE) & (totals.counted > 0)
    whole = np.where(usable, totals.counted, np.nan) / np.where(usable, totals.coverage, 1)
    shares = values / whole[..., None]
    return np.where(np.isnan(values) & usable[..., None], curves[off.astype(int)], shares)


def _cosines(
    shares: np.ndarray, totals: Totals, off: np.ndarray, scaling: Shares, window: int
) -> tuple[np.ndarray, np.ndarray]:
    """As (N, B, W, K) series, with their (N, B, W) noise."""
    kind, seen = off.astype(int), np.isfinite(shares[..., 0])
    standard = (np.sqrt(shares + scaling.shift[:, None]) - scaling.centre[kind]) / scaling.spread[
        kind
    ]
    y = dct(np.nan_to_num(standard), axis=2, norm="ortho") / scaling.sd
    noise = np.where(
        seen, np.minimum(scaling.poisson / np.maximum(totals.counted, 1), UNSEEN / 10), UNSEEN
    )
    shape = shares.shape[1], -1, window
    return y.swapaxes(0, 1).reshape(*shape, shares.shape[2]), noise.T.reshape(shape)


def _scaling(
    shares: np.ndarray, totals: Totals, curves: np.ndarray, off: np.ndarray, recent: int
) -> Shares:
    counted = np.where(totals.counted > 0, totals.counted, np.nan)
    typical = mean_of(counted[-recent:], 0, mean_of(counted, 0, 1))
    shift, kind = _SHIFT / typical, off.astype(int)
    centre = np.sqrt(curves + shift[:, None])
    counting = curves / centre**2 / (4 * typical[:, None])
    gaps = np.abs(np.sqrt(shares + shift[:, None]) - centre[kind])[-recent:]
    of_slot = mean_of(gaps, 0, np.sqrt(counting + (0.1 * centre) ** 2).mean(axis=0), 2)
    of_slot = np.sqrt(0.9 * of_slot**2 + 0.1 * np.mean(of_slot**2, axis=1, keepdims=True))
    of_kind = np.stack([mean_of(gaps[kind[-recent:] == k], 0, of_slot) for k in (0, 1)])
    spread = np.sqrt(np.pi / 4 * (of_slot**2 + of_kind**2))
    sites, slots = of_slot.shape
    scaling = Shares(shift, centre, spread, np.ones((sites, slots)), typical, np.zeros(0), ())
    y, noise = _cosines(shares, totals, off, scaling, len(shares))
    y = np.where(noise[..., None] < UNSEEN, y, np.nan)[:, 0, -recent:]
    changes = np.abs(y[:, 7:] - y[:, :-7]) * np.sqrt(np.pi) / 2
    sd = np.maximum(mean_of(changes, 1, mean_of(changes, (0, 1), 1.0, 2), 4), 0.05)
    poisson = np.minimum(np.mean(counting / spread**2, axis=(0, 2)) / np.mean(sd**2, axis=1), 0.8)
    return scaling._replace(sd=sd, poisson=poisson * typical)


def _kernels(plan: Design, window: int) -> np.ndarray:
    pattern = _processes.patterns(plan.weekday, plan.off, 0.0, 0.0)
    return _processes.kernels(pattern.reshape(-1, window, len(MEMORY)), MEMORY)


def learn_shares(
    values: np.ndarray,
    totals: Totals,
    curves: np.ndarray,
    plan: Design,
    city: np.ndarray,
    window: int,
) -> Shares:
    """From whole blocks of (R, N, K) counts. `city` holds the effects on the city's total."""
    shares = _observed(values, totals, curves, plan.off)
    scaling = _scaling(shares, totals, curves, plan.off, 2 * window)
    y, noise = _cosines(shares, totals, plan.off, scaling, window)
    # A day that empties the town has a day off's shape, whether or not it is a holiday.
    dip = city[: len(plan.group)] * plan.among(*SPECIAL)
    wider = with_columns(plan, plan.x @ dip[:, None], "effect", ("dip",))
    kernels, mean = _kernels(plan, window), _hierarchy.first_average(y, noise, 0.5)

    def fitted(kind: str, unit: float, y: np.ndarray, noise: np.ndarray, steps: int) -> np.ndarray:
        blocks = blocks_of(wider, kernels, _blocks.ratios(kind, 0.3), unit)
        guess = loosened(_blocks.first_guess(blocks, y, noise, 7), wider)
        found = settled(blocks, guess, y, noise, steps)[1].coefficients
        return found[:, :-1] + dip[:, None] * found[:, -1:]

    coefficients = fitted("city", _UNIT, mean.y, mean.noise, 6)
    if len(y) > 1:
        coefficients = coefficients + fitted(
            "sites", _UNIT * SITE_SHARE, *mean.departures(y, noise), 3
        )
    return scaling._replace(coefficients=coefficients)


def follow_shares(
    learnt: Shares,
    values: np.ndarray,
    totals: Totals,
    curves: np.ndarray,
    plan: Design,
    moved: int = 0,
) -> tuple[Shares, Curves]:
    """Through the last block's (W, N, K) counts. `plan` goes on through the rows ahead.

    Variances that `learnt` has are kept, for a block that has since `moved` on by some rows.
    """
    window = len(values)
    past = plan.rows(slice(window))
    y, noise = _cosines(
        _observed(values, totals, curves, past.off), totals, past.off, learnt, window
    )
    expected = plan.x @ learnt.coefficients  # (N, W + H, K)
    residual = y - expected[:, None, :window]
    pattern = _processes.patterns(plan.weekday, plan.off, 0.0, 0.0)
    link = (
        _processes.with_last(pattern[:window], MEMORY),
        _processes.from_last(pattern[window:], MEMORY),
    )
    kernels, nothing = _kernels(past, window), np.zeros((1, window, 1))
    known, variances, growth, error = list(learnt.variances), [], [], []

    def follow(kind: str, y: np.ndarray, noise: np.ndarray) -> np.ndarray:
        blocks = Blocks(
            kernels,
            past.spread[None],
            nothing,
            np.zeros(1, int),
            np.ones(1),
            _blocks.ratios(kind, 0.3),
        )
        blocks.ratios[_processes.LEVEL] = np.log(0.3)
        if known:
            given = known.pop(0)
            odd = np.concatenate([given.odd, np.ones((len(y), 1, moved))], axis=2)[..., -window:]
            given, solution = settled(
                blocks, given._replace(odd=odd), y, noise, min(moved, 1), fresh=True
            )
        else:
            given, solution = settled(blocks, _blocks.first_guess(blocks, y, noise, 7), y, noise, 6)
        variances.append(given)
        theta, weighted = np.exp(given.logs[:, 0]), solution.weighted[:, 0]
        ahead = link[1] @ (theta[:, MEMBERS, None] * (link[0].T @ weighted))
        precision = np.where(noise < UNSEEN, solution.precision, 1)[:, 0, :, None]
        typical = np.exp(given.pooled + np.median(given.scale))
        growth.append(
            _processes.kriging(
                typical, pattern, MEMORY, np.where((noise[:, 0] < UNSEEN).any(axis=0), 0, UNSEEN)
            )[1]
        )
        error.append(typical[0] * np.sum(np.mean(learnt.sd**2, axis=0)[band]))
        in_gaps = _blocks.covariances(kernels[0], theta, np.zeros((len(y), window))) @ weighted
        left_out = np.where(noise[:, 0, :, None] < UNSEEN, y[:, 0] - weighted / precision, in_gaps)
        return np.concatenate([left_out, ahead], axis=1)

    for band in _BANDS:
        if (part := residual[..., band]).size:
            mean = _hierarchy.first_average(part, noise, 0.5)
            expected[..., band] += follow("city", mean.y, mean.noise)
            if len(y) > 1:
                expected[..., band] += follow("sites", *mean.departures(part, noise))

    kind = plan.off.astype(int)
    standard = idct(expected * learnt.sd[:, None], axis=2, norm="ortho").swapaxes(0, 1)
    roots = np.maximum(learnt.centre[kind] + learnt.spread[kind] * standard, 0)
    # The mean of a square is the square of the mean plus the variance.
    scatter = np.mean(learnt.sd**2, axis=1)[:, None] * learnt.spread**2
    shares = np.maximum(roots**2 + 0.8 * scatter[kind] - learnt.shift[:, None], 0.05 * curves[kind])
    shares = np.where(curves[kind] > 2e-4 / curves.shape[2], shares, curves[kind])
    shares /= shares.sum(axis=2, keepdims=True)
    result = Curves(shares[:window], shares[window:], np.average(growth, 0, error))
    return learnt._replace(variances=tuple(variances)), result


class Scatter(NamedTuple):
    """The variance of a slot's log share, by kind of day (2, N, K); and what sites share of it."""

    variance: np.ndarray
    shared: float


def slot_scatter(values: np.ndarray, totals: Totals, shares: np.ndarray, plan: Design) -> Scatter:
    """Beyond Poisson's. It is judged by mean absolute errors, which one event does not swell."""
    usable = (totals.coverage >= _LEAST_COVERAGE) & (totals.counted > 0)
    seen = np.isfinite(values) & usable[..., None]
    due = (
        shares * (totals.counted / np.maximum(np.sum(shares, axis=2, where=seen), 1e-9))[..., None]
    )
    residual = np.where(seen, 2 * (np.sqrt(values + 3 / 8) - np.sqrt(due + 1 / 8)), np.nan)
    sums, weights = np.zeros((2, 2, *values.shape[1:]))
    for kind in (0, 1):
        rows = plan.off == kind
        size = mean_of(np.where(seen, due, np.nan)[rows], 0, 0)
        total = np.pi / 2 * mean_of(np.abs(residual[rows]), 0, 0) ** 2
        counting = -np.expm1(-1.3 * size) * (1 - mean_of(shares[rows], 0, 0))
        # Below some twenty counts, Poisson's noise hides the rest.
        weights[kind] = seen[rows].sum(axis=0) * (size / (size + 20)) ** 2
        sums[kind] = weights[kind] * np.clip((total - counting) / (size + 1e-9), -0.5, 2)
    of_site = (sums.sum(axis=(0, 2)) + 0.02) / (weights.sum(axis=(0, 2)) + 1)

    def with_neighbours(a: np.ndarray) -> np.ndarray:
        return a + 0.1 * (a[::-1] + np.roll(a, 1, axis=2) + np.roll(a, -1, axis=2))

    variance = (with_neighbours(sums) + 0.1 * of_site[:, None]) / (with_neighbours(weights) + 0.1)
    variance = np.maximum(variance, 0)
    standard = np.clip(residual / np.sqrt(1 + variance[plan.off.astype(int)] * due), -3, 3)
    number, own = seen.sum(axis=1), np.nansum(standard**2)
    pairs = (np.sum(np.nansum(standard, axis=1) ** 2) - own) / max(np.sum(number * (number - 1)), 1)
    shared = float(np.clip(pairs * max(number.sum(), 1) / (own + 1e-9), 0, 1))
    return Scatter(-4 * np.log1p(-variance / 4), shared)
