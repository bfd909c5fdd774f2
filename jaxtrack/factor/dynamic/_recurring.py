"""Dates that are odd every year and that nobody named, such as a parade or the week of Christmas."""

import numpy as np
from scipy import sparse
from scipy.special import logsumexp

from ...data import Counts
from ._blocks import Blocks, Solution, Variances, covariances, inverses
from ._design import KEYS, YEAR, Calendar, Recurring, date_keys
from ._processes import UNSEEN

_SPANS, _MOST = (1, 3, 7), 30
_SIZES = np.array([0.1, 0.3, 1.0])  # the sd of a date's effect is one of these
PRIOR_ODDS = 1 / 200  # about ten such dates, among two thousand that are tried
_LEAST_WITHOUT_BEST_YEAR = 2.5  # standard errors, so that one odd year counts for nothing


def find_recurring(
    calendar: Calendar,
    counts: Counts,
    start: int,
    blocks: Blocks,
    given: Variances,
    solution: Solution,
    noise: np.ndarray,
) -> tuple[Recurring, ...]:
    """By forward selection on Bayes factors, in the city's series, whose first row is `start`."""
    number, length, _ = blocks.x.shape
    edges = counts.starts(start + np.arange(number * length + 1))
    candidates, x = _candidates(calendar, edges, counts.period)
    seen, diagonal = noise[0] < UNSEEN, given.ordinary(blocks)[0] * given.odd[0] + noise[0]
    precision = inverses(covariances(blocks.kernels, np.exp(given.logs[0]), diagonal))
    precision *= seen[:, :, None] & seen[:, None]
    weighted_x = sparse.block_diag(list(precision), "csr") @ x
    # Years run from July, so that none ends in the middle of Christmas.
    year = ((edges[:-1].astype(int) - 181) // YEAR).astype(int)
    by_year = sparse.csr_array((np.ones(len(year)), (year - year[0], np.arange(len(year)))))
    information = (by_year @ x.multiply(weighted_x)).toarray()
    residual, variance = solution.weighted[0].ravel().copy(), _SIZES[:, None] ** 2

    chosen: list[int] = []
    for _ in range(_MOST):
        scores = (by_year @ x.multiply(residual[:, None])).toarray()
        score, total = scores.sum(axis=0), information.sum(axis=0)
        by_size = (score**2 / (total + 1 / variance) - np.log1p(variance * total)) / 2
        evidence = logsumexp(by_size, axis=0, b=1 / len(_SIZES))
        others = np.sign(score) * (score - scores) / np.sqrt(np.maximum(total - information, 1e-9))
        evidence[others.min(axis=0) < _LEAST_WITHOUT_BEST_YEAR] = -np.inf
        evidence[chosen] = -np.inf
        best = int(evidence.argmax())
        if evidence[best] < -np.log(PRIOR_ODDS):
            break
        chosen.append(best)
        effect = score[best] / (total[best] + _SIZES[by_size[:, best].argmax()] ** -2)
        residual -= weighted_x[:, [best]].toarray()[:, 0] * effect
    found = [candidates[i] for i in chosen]
    # A fixed date may act differently when it falls on a weekend.
    found += [
        each._replace(working=not each.working)
        for each in found
        if each.key < 366 and counts.period == 1
    ]
    return tuple(sorted(set(found)))


def _candidates(
    calendar: Calendar, edges: np.ndarray, period: int
) -> tuple[list[Recurring], sparse.csc_array]:
    """With their (rows, candidates) columns, scaled as in the design."""
    days, sizes = np.arange(edges[0], edges[-1]), np.diff(edges).astype(int)
    keys, row, working = (
        date_keys(days),
        np.repeat(np.arange(len(sizes)), sizes),
        ~calendar.off(days),
    )

    def columns(marks: np.ndarray, width: int) -> sparse.csc_array:
        kind, day = np.nonzero(marks >= 0)
        values = np.full(len(day), period**-0.5)
        return sparse.csc_array((values, (row[day], marks[kind, day])), shape=(len(sizes), width))

    named = [Recurring(key, 1, False) for key in range(366, KEYS)]
    parts = [columns(keys[1:], KEYS)[:, 366:]]
    for span in _SPANS:
        starts = (keys[0] - np.arange(span)[:, None]) % 366
        for only_working in (False, True):
            named += [Recurring(key, span, only_working) for key in range(366)]
            parts.append(columns(np.where(working | (not only_working), starts, -1), 366))
    return named, sparse.csc_array(sparse.hstack(parts))
