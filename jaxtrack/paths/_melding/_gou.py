"""The generalised Ornstein-Uhlenbeck model on whole tracks, with its splines chosen by AIC."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .. import gou
from .._fitting import Estimate, Mode, ParameterPosterior, Problem, ScaledTrack, rows_of
from ._search import SearchModel, typical_size


@dataclass(frozen=True)
class GOUModel(SearchModel[int]):
    variants: Sequence[tuple[int, ...]] = gou.CHOICES
    integrate: bool = True
    name = "gou"
    criterion = "aic"

    @property
    def fewest_fixes(self) -> int:
        return 3 + min(variant[0] + variant[2] for variant in self.variants)

    def problem(self, track: ScaledTrack, axis: slice, variant: tuple[int, ...]) -> Problem:
        reach = typical_size(track.position[:, axis])
        setting = gou.Setting(np.array(variant, np.int32), track.time[0], np.ptp(track.time), reach)
        sds = np.r_[np.full(2, len(track) ** -0.5), np.full(gou.SIZE - 2, 0.3)]
        rows = rows_of(track, axis, setting=setting)
        return Problem(gou.GOU(), rows, np.zeros(gou.SIZE), axis, preconditioner=np.diag(sds))

    def score(self, modes: list[Mode]) -> tuple[list[Mode], list[float]]:
        return modes, [_aic(mode) for mode in modes]

    def axis_estimates(self, track: ScaledTrack, posterior: ParameterPosterior) -> list[Estimate]:
        rate = track.units.length**2 / track.units.duration
        return [
            Estimate.from_log(posterior.grid, i, name, rate, "{m}²/s")
            for i, name in enumerate(["path_variance", "dr_variance"])
        ]


def _aic(mode: Mode) -> float:
    """The small-sample form, since a spline can pass through a handful of fixes exactly."""
    parameters = mode.problem.rows.setting.splines[::2].sum() + 1
    observations = len(mode.problem) - 1
    penalty = 2 * parameters * observations / max(observations - parameters, 1e-3)
    return float(-2 * float(mode.solution.value) + penalty)
