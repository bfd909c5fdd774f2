"""A problem, as the paper's samplers take it."""

from typing import Any

import numpy as np

from ...data import PathName
from ...inference import in_threads, mcmc
from .._basis import Basis
from .._options import SelectOptions
from .._priors import Priors
from .._problem import Problem, Sample
from .._surfaces import Surfaces
from ._generalised import GeneralisedGibbs
from ._generalised_model import generalise
from ._gibbs import SelectionGibbs
from ._model import prepare, without

_DEFAULTS = {"warmup": 500, "draws": 1500}


class PaperModel:
    def __init__(self, problem: Problem, options: SelectOptions) -> None:
        self._problem, given = problem, options.sampling()
        self._basis = Basis.of(
            problem.rows.xy, None if isinstance(options.rank, str) else options.rank
        )
        self._sampling: dict[str, Any] = given | {
            k: v for k, v in _DEFAULTS.items() if given[k] is None
        }
        # Under the paper's long-tailed priors, a rough surface can win an outlier from the noise.
        families = set(problem.design.families.values())
        is_heavy = "student" in families and families <= {"student", "gaussian"}
        default = Priors(slab=(2, 0.25), surfaces=(8, 0.12)) if is_heavy else Priors()
        self.priors = options.priors or default

    def sample(self, priors: Priors, checkpoint: PathName | None) -> Sample:
        values = self._draw(priors, None, checkpoint=checkpoint)
        surfaces = self._surfaces(values)
        for name in ("coefficients", "levels"):  # by far the largest
            values.pop(name, None)
        return Sample(values, surfaces, None, self._sampling["draws"] * self._sampling["thin"])

    def refit(self, held_out: list[np.ndarray]) -> list[Surfaces]:
        warmup, draws = self._sampling["warmup"] // 5, max(self._sampling["draws"] // 10, 4)
        short = {
            "warmup": warmup,
            "draws": draws,
            "chains": 1,
            "checkpoint": None,
            "progress": False,
        }
        return in_threads(
            lambda held: self._surfaces(self._draw(self.priors, held, **short)), held_out
        )

    def _surfaces(self, values: dict[str, np.ndarray]) -> Surfaces:
        return Surfaces.thinned(self._problem.design, self._basis, values, self._problem.rows.xy)

    def _draw(
        self, priors: Priors, held: np.ndarray | None, **changes: Any
    ) -> dict[str, np.ndarray]:
        """From the paper's own sampler where that can fit the model, and otherwise the general one.

        Rows that are `held` out keep their slots, so that the compiled code serves again.
        """
        problem, sampling = self._problem, self._sampling | changes
        design, (y, sizes) = problem.design, problem.observations()
        families = list(design.families.values())
        centre, spread = design.y_centre.to_numpy(), design.y_spread.to_numpy()
        y = np.where([kind.discrete for kind in design.kinds], y, (y - centre) / spread)
        data = prepare(y, problem.rows.x, problem.rows.xy, self._basis, priors)
        if held is not None:
            data = without(data, held)

        censored = "zero-inflated" in families
        is_plain = not problem.place_levels and priors.surfaces is None
        if is_plain and set(families) in ({"gaussian"}, {"zero-inflated"}):
            return dict(mcmc.sample(SelectionGibbs(censored), data, **sampling).values)
        general = generalise(
            data, families, sizes=sizes, place=problem.place, centre=centre, spread=spread
        )
        kernel = GeneralisedGibbs(censored, "student" in families)
        return dict(mcmc.sample(kernel, general, **sampling).values)
