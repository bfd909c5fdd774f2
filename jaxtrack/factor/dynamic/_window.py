"""The last rows of the counts and the rows ahead, as the sampler and the forecast need them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...data import Counts
from .._breaks import break_note
from . import _processes, _regressors
from ._design import YEAR, Design, design
from ._learning import Learnt, padded
from ._levels import Levels, offsets, season_patterns
from ._model import Ahead, Data, Prior
from ._processes import COMPONENTS, LEVEL, UNSEEN
from ._rates import Totals, log_rates, totals_of
from ._screening import Screened, idle_chances, since_breaks

_BRIEF = [COMPONENTS.index(name) for name in ("noise", "residual", "swing")]


@dataclass(frozen=True, eq=False)
class Window:
    """W rows of counts and H rows ahead, at the n active sites.

    Attributes:
        counted: (W, n, K) as they were read, in the model's unit.
        values: The same, less those that were screened out.
        regressors: (W + H, n, Q).
        within: (W + H, n, K) the regressors' effect on the slots' shares, or 1.
        offset: (W + H, n) the log of the total that the calendar expects.
        spread: (2, W + H) the multiple of the noise variance, for sites and for factors.
        idle: (2, W + H, n) the parameters of the beta-distributed chance of an idle row.
        broken: (n,) the sites whose level has broken away, and whose earlier rows are left out.
    """

    plan: Design
    counted: np.ndarray
    values: np.ndarray
    totals: Totals
    regressors: np.ndarray
    within: np.ndarray | float
    offset: np.ndarray
    pattern: np.ndarray
    spread: np.ndarray
    idle: np.ndarray
    broken: np.ndarray
    data: Data
    notes: list[str]

    @property
    def idle_chance(self) -> np.ndarray:
        return self.idle[0] / self.idle.sum(axis=0)

    @property
    def ahead(self) -> Ahead:
        length = len(self.values)
        arrays: list[Any] = [
            self.offset[length:].T,
            self.pattern[length:],
            *self.spread[:, length:],
        ]
        return Ahead(*arrays)


def window_of(
    learnt: Learnt, counts: Counts, screened: Screened, regressors: Mapping[str, Counts], ahead: int
) -> Window:
    length, size, active, levels = len(counts.values), learnt.window, learnt.active, learnt.levels
    plan = design(learnt.calendar, counts, length - size, length + ahead)
    past = plan.rows(slice(size))
    counted, values = (
        padded(a[-size:, active], size, np.nan) * learnt.unit[:, None]
        for a in (counts.values, screened.values)
    )
    given = _regressors.aligned(regressors, counts.last(size), active, ahead)
    notes = _regressors.remarks(given, learnt.regressors, learnt.scales)
    x = padded(_regressors.standardised(given, learnt.scales), size + ahead, 0)
    daily = _regressors.by_row(x, learnt.curves, plan.off)
    offset = offsets(plan, daily, levels.coefficients)

    relative = np.exp(offset[:size] - offset[:size].mean(axis=0))[..., None]
    values, breaks = since_breaks(values, counted, relative, past.off, counts.period)
    if breaks.any():
        names = [counts.sites[i] for i in active]
        notes.append(break_note(names, counts.starts(length - size + breaks), breaks))

    totals = totals_of(values, learnt.curves, past.off, past.length)
    y, noise = log_rates(totals, np.exp(offset[:size]))
    y, centre, level_variance = _about_level(y - offset[:size], noise, levels)
    pattern, spread = season_patterns(plan, levels.city), np.exp(levels.spread @ plan.spread.T)
    whole_past = (
        design(learnt.calendar, counts, 0, length) if screened.idle[-2 * size :].any() else past
    )
    rows = len(whole_past.x)
    idle = idle_chances(
        padded(screened.idle[:, active], rows, False),
        padded(np.isfinite(screened.values[-rows:, active]).any(axis=2), rows, False),
        whole_past,
        plan,
        2 * size,
    )
    return Window(
        plan=plan,
        counted=counted,
        values=values,
        totals=totals,
        regressors=daily,
        within=_regressors.within_rows(x, daily, levels.coefficients),
        offset=offset + centre + np.log(plan.length)[:, None],
        pattern=pattern,
        spread=spread,
        idle=idle,
        broken=breaks > 0,
        data=_data(
            learnt, y.T, noise.T, level_variance, pattern[:size], spread[:, :size], counts.period
        ),
        notes=notes,
    )


def _about_level(
    y: np.ndarray, noise: np.ndarray, levels: Levels
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """(W, n) `y` about the prior mean of each site's level, and (n,) that mean and its variance.

    A level is that of the long run, as far as the window does not show it to have moved.
    """
    seen = noise < UNSEEN
    doubt, weights = 1 / (np.sum(seen / noise, axis=0) + 1), seen / (noise + 0.1)
    mean = np.sum(weights * y, axis=0) / (weights.sum(axis=0) + 1e-9)
    variance = np.exp(levels.site_prior[:, LEVEL]) + 4 * np.maximum(mean**2 - doubt, 0)
    centre = np.where(variance > 1, mean, 0)
    # The working observation is of the log of a mean rate, which exceeds the mean of its log.
    brief = (
        np.exp(levels.site_prior[:, _BRIEF]).sum(axis=1) + np.exp(levels.city_prior[_BRIEF]).sum()
    )
    excess = 1 / (1 / noise + 1 / (brief + 1 / (1 / doubt + 1 / variance))) / 2
    return np.where(seen, y - centre - excess, 0), centre, np.minimum(variance, 1)


def _data(
    learnt: Learnt,
    y: np.ndarray,
    noise: np.ndarray,
    level: np.ndarray,
    pattern: np.ndarray,
    spread: np.ndarray,
    period: int,
) -> Data:
    """Its arrays stay NumPy's until the sampler takes them, in the precision that it runs in."""
    levels, factors, memory = learnt.levels, learnt.factors, _processes.memories(YEAR / period)
    sites, sd = levels.site_prior.copy(), levels.prior_sd.copy()
    sites[:, LEVEL], sd[:, LEVEL] = np.log(level), 0.01
    priors: list[Any] = [
        (mean, np.tile(sd[i], (len(mean), 1)), spread[i])
        for i, mean in enumerate((sites, factors.prior))
    ]
    arrays: dict[str, Any] = {
        "y": y,
        "noise": noise,
        "pattern": pattern,
        "memory": memory,
        "kernels": _processes.kernels(pattern, memory),
        "roots": _processes.roots(memory, len(pattern)),
        "loadings": factors.loadings,
        "loading_sd": factors.loading_sd,
    }
    return Data(**arrays, sites=Prior(*priors[0]), factors=Prior(*priors[1]))
