"""Scaled counts and their calendar, from which the sampler's data are prepared."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._context import neighbours_among
from .._options import ModelOptions
from ._model import Data, Spec, prepare


@dataclass(frozen=True, eq=False)
class Training:
    """What the model learns from.

    Attributes:
        y: (T, N, K) the scaled counts, less any shared level. NaN where missing.
        profile: (N, K) how a site's level enters its curve.
        calendar: (T + H, E) each calendar effect's indicator, through the days ahead.
        neighbours: (A, 2) pairs of sites.
    """

    y: np.ndarray
    profile: np.ndarray
    calendar: np.ndarray
    neighbours: np.ndarray | None
    options: ModelOptions

    def prepared(
        self, sites: np.ndarray, factors: int, first_day: int = 0, horizon: int = 0
    ) -> tuple[Spec, Data]:
        """The model and its data for these sites, of which the first `factors` are the anchors."""
        spec = Spec(factors, self.options.kernel, self.options.sparse)
        y = self.y[first_day:, sites]
        neighbours = neighbours_among(self.neighbours, sites, self.y.shape[1])
        calendar = self.calendar[: len(self.y) + horizon]
        if not self.options.seasonal:
            changes = np.diff(calendar, axis=0, prepend=calendar[:1])[first_day:]
            return spec, prepare(y, spec, neighbours=neighbours, calendar=changes, horizon=horizon)
        # The seven weekdays are free. Rarer effects shrink towards zero.
        prior = np.where(np.arange(calendar.shape[1]) < 7, 1000.0, 1.0)
        return spec, prepare(
            y,
            spec,
            neighbours=neighbours,
            design=calendar[first_day:],
            design_prior=prior,
            profile=self.profile[sites],
            horizon=horizon,
        )


def anchors_first(anchors: Sequence[int] | np.ndarray, sites: np.ndarray) -> np.ndarray:
    """The sites, each once, with the anchors leading."""
    return np.asarray(pd.unique(np.r_[anchors, sites]))
