"""The switching model's calls, each made for a whole batch of tracks."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, cast

import jax

from ....inference import compiling_meanwhile
from ....models import switching
from ....models.switching import Form
from ..._fitting import Fit, PathModel, Prediction, ScaledTrack, Timeline, batched
from . import _prediction
from ._fit import SwitchingFit
from ._inputs import capacity, fixes_of, form_of

_compiled: set[Hashable] = set()


@dataclass(frozen=True)
class SwitchingModel(PathModel):
    """`error_sd`, if it is given, is the error of fixes that state none."""

    tails: float | None = 4.0
    error_sd: float | None = None
    integrate: bool = True
    name = "switching"
    fewest_fixes = 3

    @property
    def _options(self) -> dict[str, Any]:
        return {"integrate": self.integrate, "native": jax.__version_info__ < (0, 11)}

    def _fit(self, tracks: Sequence[ScaledTrack], forms: list[Form]) -> list[SwitchingFit]:
        found = batched(
            switching.search,
            forms,
            lambda i: (fixes_of(tracks[i], self.error_sd),),
            after=partial(switching.prepare, doubts=self.tails is not None),
            **self._options,
        )
        return [SwitchingFit(*pair, self.error_sd) for pair in zip(tracks, found, strict=True)]

    def fit(self, tracks: Sequence[ScaledTrack]) -> Sequence[Fit]:
        forms = [form_of(track, self.tails, self.error_sd) for track in tracks]
        form, rows = forms[0], capacity(len(tracks[0]))
        if (kind := (self.integrate, form, rows, jax.enable_x64.value)) in _compiled:
            return self._fit(tracks, forms)
        _compiled.add(kind)
        # The search takes longest to compile, so it starts first.
        like = switching.Prepared.like(rows)
        with (
            compiling_meanwhile(switching.search, like, model=form, **self._options),
            _prediction.compiling(form, len(tracks[0])),
        ):
            return self._fit(tracks, forms)

    def refit(self, whole: Fit, folds: Sequence[ScaledTrack]) -> Sequence[Fit]:
        """Each fold keeps the whole track's form, and so its compiled code, and nothing else."""
        return self._fit(folds, [cast(SwitchingFit, whole).fitted.form] * len(folds))

    def predict(self, fits: Sequence[Fit], timelines: Sequence[Timeline]) -> list[Prediction]:
        ours = cast(Sequence[SwitchingFit], fits)
        found = _prediction.evaluate(
            switching.offsets, [fit.posterior for fit in ours], [at.time for at in timelines]
        )
        return [fit.keep(at, each) for fit, at, each in zip(ours, timelines, found, strict=True)]
