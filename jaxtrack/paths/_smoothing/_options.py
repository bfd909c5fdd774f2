"""The options of `smooth`, and the model that they stand for."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ..._barriers import BarrierSource, barrier_option, checked_barrier, shore_option
from ...data import (
    Duration,
    Flag,
    InputError,
    as_times,
    check_positive,
    check_whole,
    duration,
    option,
)
from .._fitting import Interpolation, PathModel, PathOptions
from ..movement import PARAMETERS, Movement, Process
from ._barrier import BarrierModel
from ._checks import check_process
from ._movement import MovementModel
from ._ouf import OUFModel
from ._switching import SwitchingModel

SMOOTH_MODELS = ("switching", *PARAMETERS, "ouf", "linear")


@dataclass(frozen=True, kw_only=True)
class SmoothOptions(PathOptions):
    model: str | Process = option(
        "switching",
        "How the animal moves. In Python it may be your own `paths.movement.Process`.",
        choices=SMOOTH_MODELS,
    )
    every: Duration | None = option(
        None,
        "Predict at this interval from the first fix, such as 1h. By default, at the fixes.",
        flag=Flag(metavar="SPAN"),
    )
    times: ArrayLike | None = option(
        None, "Or predict at these times, which may lie outside the fixes' span.", flag=None
    )
    max_gap: Duration | None = option(
        None,
        "Split the track at longer gaps between fixes, and predict nothing inside them.",
        flag=Flag(metavar="SPAN"),
    )
    error_sd: float | None = option(
        None,
        "The error of fixes that state none, times any HDOP. By default it is fitted.",
        flag=Flag(float, "METRES", ("--error-sd", "--gps-sd")),
    )
    tails: float | None = option(
        4.0, "Degrees of freedom of the Student's t errors; inf, or None, for Gaussian ones."
    )
    barrier: BarrierSource = barrier_option()
    shore: float | None = shore_option()
    max_points: int = option(20_000_000, "The most predictions for one track.")

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "barrier", checked_barrier(self.barrier, self.shore))
        if isinstance(self.model, Process):
            check_process(self.model)
        check_positive("error_sd", self.error_sd, or_zero=True)
        if self.tails is not None and not self.tails >= 1:
            raise InputError(f"tails must be at least 1, not {self.tails}")
        check_whole("max_points", self.max_points, 1)
        if (times := self.sorted_times) is not None:
            usable = 0 < len(times) <= self.max_points and np.isfinite(times).all()
            if self.every is not None or not usable:
                raise InputError(
                    f"times must be 1 to {self.max_points:,} (max_points) valid times, given in "
                    "place of every"
                )
        for name in ("every", "max_gap"):
            if (span := getattr(self, name)) is not None:
                duration(name, span)

    def _is_custom(self, name: str) -> bool:
        return name == "model" and isinstance(self.model, Process)

    @cached_property
    def sorted_times(self) -> np.ndarray | None:
        return None if self.times is None else np.unique(as_times(self.times))

    @property
    def has_velocity(self) -> bool:
        if self.model in ("switching", "ouf", "linear"):
            return self.model != "linear"
        return Movement(self.model).definition.velocity is not None

    def check_offers(self, *, velocity: bool, behaviour: bool) -> None:
        """Refuse, before any work, an output that the model does not have."""
        name = self.path_model().name
        if velocity and not self.has_velocity:
            raise InputError(
                f"the {name} model has no velocity; switching, ouf and the ctcrw models have a velocity"
            )
        if behaviour and self.model != "switching":
            raise InputError(f"the {name} model does not tell resting from travelling")

    def path_model(self) -> PathModel:
        return self._free_model() if self.barrier is None else BarrierModel(self._free_model())

    def _free_model(self) -> PathModel:
        if self.model == "linear":
            return Interpolation()
        if self.model == "ouf":
            return OUFModel(self.error_sd)
        tails = None if self.tails == np.inf else self.tails
        if self.model == "switching":
            return SwitchingModel(tails, self.error_sd, self.integrate)
        return MovementModel(self.model, tails, self.error_sd is not None, self.integrate)
