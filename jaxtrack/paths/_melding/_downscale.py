"""The downscaling model on whole tracks, with its two processes chosen by DIC."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .. import downscale
from .._fitting import (
    Estimate,
    Mode,
    ParameterPosterior,
    Problem,
    ScaledTrack,
    batched,
    integrate_over,
    rows_of,
)
from ._search import SearchModel, typical_size

_TIME_POWERS = {"rw1": 0.5, "rw2": 1.5}  # a random walk's sd grows as this power of time


@dataclass(frozen=True)
class DownscaleModel(SearchModel[str]):
    variants: Sequence[tuple[str, ...]] = (("rw1", "rw1"),)
    integrate: bool = True
    name = "downscale"
    criterion = "dic"
    fewest_fixes = 5

    def problem(self, track: ScaledTrack, axis: slice, variant: tuple[str, ...]) -> Problem:
        names = {name for pair in self.variants for name in pair}
        model = downscale.Downscale(0 if names == {"rw1"} else max(int(name[-1]) for name in names))
        kinds = np.array([downscale.PROCESSES.index(name) for name in variant], np.int32)
        setting = downscale.Setting(kinds, typical_size(track.timeline.reckoned[:, axis]))
        rows = rows_of(track, axis, setting=setting)
        return Problem(model, rows, np.array(model.priors)[:, 0], axis)

    def score(self, modes: list[Mode]) -> tuple[list[ParameterPosterior], list[float]]:
        posteriors = integrate_over(modes, self.integrate)
        problems = [posterior.problem for posterior in posteriors]
        dics = batched(
            downscale.dic,
            [problem.model for problem in problems],
            lambda i: (posteriors[i].grid, problems[i].padded_rows()),
        )
        return posteriors, [float(dic) for dic in dics]

    def axis_estimates(self, track: ScaledTrack, posterior: ParameterPosterior) -> list[Estimate]:
        problem, _, grid = posterior
        length, duration = track.units.length, track.units.duration
        kinds, reach = problem.rows.setting
        found = [Estimate.from_log(grid, 0, "lack_of_fit", length, "{m}")]
        processes = ("offset", length, "{m}"), ("slope", 1 / reach, "1")
        for i, (name, scale, unit) in enumerate(processes):
            first = 1 + i * (len(problem.start) // 2)
            if power := _TIME_POWERS.get(downscale.PROCESSES[kinds[i]]):
                scale, unit = scale / duration**power, f"{unit}/s^{power}"
            found.append(Estimate.from_log(grid, first, f"{name}_sd", scale, unit))
            if not power:
                found.append(Estimate.from_log(grid, first + 1, f"{name}_time", duration, "s"))
        return found
