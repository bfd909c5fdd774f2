"""The options of `forecast` and `backtest`."""

import datetime
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from pathlib import Path
from typing import Any, Self, TypeAlias

import numpy as np

from ..data import Counts, Flag, InputError, PathName, check_choice, check_whole, named, option
from ..inference import SamplingOptions, mcmc
from ..io import Source
from ._calendar import MODELS, weekend_of

Date: TypeAlias = str | datetime.date | np.datetime64
Dates: TypeAlias = Source | Iterable[Date]
KERNELS = ("exponential", "squared_exponential", "matern", "periodic")
_TRANSFORMS = ("sqrt", "log", "none")
_HISTORY = {"dynamic": 84, "adaptive": 84, "seasonal": 56}  # rows of the counts
_FEWEST_DAYS, _FEWEST_WEEKS, _FEWEST_ANCHORED = 7, 4, 14
_SWEEPS = {"dynamic": {"warmup": 20, "draws": 80}, "adaptive": {"warmup": 50, "draws": 150}}
_ANCHORED_SWEEPS = {"warmup": 300, "draws": 700}
_CHECKPOINTS = {
    mcmc.UNNAMED_SAMPLER: "seasonal",
    "FactorGibbs": "seasonal",
    "AdaptiveGibbs": "adaptive",
}


def check_share(name: str, value: object, least: float, most: float) -> None:
    if not isinstance(value, Real) or not least <= float(value) <= most:
        raise InputError(f"{name} must be a share from {least:g} to {most:g}, not {value!r}")


def _number_or_names(text: str) -> str | int | list[str]:
    if text == "auto":
        return text
    if text.isdigit():
        return int(text)
    return [name.strip() for name in text.split(",") if name.strip()]


@dataclass(frozen=True, kw_only=True)
class ModelOptions(SamplingOptions):
    """What a forecast and a backtest share."""

    days: int = option(30, "How many days to forecast.")
    level: float = option(0.9, "The share of the counts that an interval should hold.")
    sites: Source | None = option(
        None,
        "A table of site and coordinates, or a file of polygons, for the map and for neighbours.",
        flag=Flag(Path, "PATH"),
    )
    unsensed: bool = option(
        True, "Forecast those of the sites that have no counts, from the ones around them."
    )
    neighbours: Source | None = option(
        None, "A table of two columns of sites, in place of the nearest.", flag=Flag(Path, "PATH")
    )
    holidays: Dates | None = option(
        None,
        "Dates, a file of them with any names, or a country code such as JP or AU-VIC.",
        flag=Flag(metavar="FILE|CODE"),
    )
    weekend: str | Sequence[str] | None = option(
        None,
        "Its days, as in fri,sat. By default those of the holidays' country, or else sat,sun.",
        flag=Flag(metavar="DAYS"),
    )
    effects: Mapping[str, Dates] | None = option(
        None,
        "Further calendar effects, each a name and its dates.",
        flag=Flag(named, "NAME=FILE", ("--effect",), collect=dict),
    )
    missing: str | float | Sequence[str | float] = option(
        (), "What marks a missing count besides a blank, such as -1.", flag=Flag(collect=tuple)
    )
    absent: str | None = option(
        None, "What a time with no row means. By default, missing.", choices=("zero", "missing")
    )
    regressors: Source | None = option(
        None,
        "A table of time, any site, and things known in advance such as rain, through the days "
        "ahead.",
        flag=Flag(Path, "PATH"),
    )
    model: str | None = option(
        None,
        "By default dynamic, which learns holidays and seasons from all the years. adaptive has "
        "drifting curves on square roots, and seasonal has fixed ones. The others are the paper's "
        "model and its two extensions.",
        choices=MODELS,
    )
    history: int | None = option(
        None,
        "The last days, which the sampler follows. By default 84 (or 84 weeks or months), 56 for "
        "seasonal, and all for the paper's models.",
        flag=Flag(int),
    )
    transform: str | None = option(
        None,
        "Of the counts, for any model but dynamic. By default sqrt, but none for the paper's.",
        choices=_TRANSFORMS,
    )
    factors: str | int | Sequence[str] = option(
        "auto",
        "auto to select them by predictive loss, a number, or a list of sites.",
        flag=Flag(_number_or_names),
    )
    kernel: str = option(
        "exponential",
        "The correlation of a site's deviations within a day, in seasonal and the paper's models.",
        choices=KERNELS,
    )
    sparse: bool = option(True, "Shrink the loadings with the horseshoe, in those models too.")
    warmup: int | None = option(  # type: ignore[assignment]
        None, "Sweeps to discard. By default 20, 50 for adaptive, otherwise 300.", flag=Flag(int)
    )
    draws: int | None = option(  # type: ignore[assignment]
        None,
        "Draws kept from each chain. By default 80, 150 for adaptive, otherwise 700.",
        flag=Flag(int),
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        check_whole("days", self.days, 1)
        check_whole("history", self.history, _FEWEST_ANCHORED if self.anchored else _FEWEST_DAYS)
        check_share("level", self.level, 0.5, 0.995)
        if isinstance(self.factors, str):
            check_choice("factors, unless a number or a list,", self.factors, ["auto"])
        model = self.chosen_model
        if not self.anchored and self._shapes_anchored_model:
            raise InputError(f"the {model} model has no choice of kernel, and no horseshoe")
        if self.regressors is not None and self.anchored:
            raise InputError(f"the {model} model takes no regressors; dynamic does")
        if self.dynamic and self.transform:
            raise InputError("the dynamic model takes the counts as they are, with no transform")
        if self.weekend is not None:
            weekend_of(self.weekend)
            if not self.dynamic:
                raise InputError(f"the {model} model has no choice of weekend; dynamic has")

    def resuming(self) -> Self:
        """With no model named, a checkpoint of an earlier default goes on under that model."""
        if self.model is None and self.checkpoint is not None:
            sampler = mcmc.sampler_of(self.checkpoint)
            if sampler in _CHECKPOINTS:
                return replace(self, model=_CHECKPOINTS[sampler])
        return self

    @property
    def _shapes_anchored_model(self) -> bool:
        return self.kernel != "exponential" or not self.sparse

    @property
    def chosen_model(self) -> str:
        return self.model or (
            "seasonal"
            if self._shapes_anchored_model
            else "adaptive"
            if self.transform
            else "dynamic"
        )

    @property
    def dynamic(self) -> bool:
        return self.chosen_model == "dynamic"

    @property
    def anchored(self) -> bool:
        return not (self.dynamic or self.adaptive)

    @property
    def adaptive(self) -> bool:
        return self.chosen_model == "adaptive"

    @property
    def seasonal(self) -> bool:
        return self.chosen_model == "seasonal"

    @property
    def chosen_transform(self) -> str:
        return self.transform or ("sqrt" if self.seasonal or not self.anchored else "none")

    def training_rows(self, counts: Counts) -> int:
        if self.history:
            return counts.rows(self.history)
        return _HISTORY.get(self.chosen_model, len(counts.values))

    def fewest_rows(self, counts: Counts) -> int:
        if self.anchored:
            return _FEWEST_ANCHORED
        return _FEWEST_DAYS if counts.period == 1 else _FEWEST_WEEKS

    def sampling(self) -> dict[str, Any]:
        given, usual = super().sampling(), _SWEEPS.get(self.chosen_model, _ANCHORED_SWEEPS)
        return given | {name: usual[name] for name in usual if given[name] is None}


@dataclass(frozen=True, kw_only=True)
class ForecastOptions(ModelOptions):
    until: Date | None = option(
        None,
        "The last training day, or its last time; by default the table's. Later counts are scored.",
        flag=Flag(metavar="DATE"),
    )
    update: PathName | None = option(
        None, "A saved fit, to which the counts are added with no refit.", flag=Flag(Path, "FIT")
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.update is None:
            return
        if not self.dynamic:
            raise InputError(f"the {self.chosen_model} model cannot be updated; dynamic can")
        for name in ("history", "checkpoint"):
            if getattr(self, name) is not None:
                raise InputError(f"{name} belongs to a fit, and an update makes none")


@dataclass(frozen=True, kw_only=True)
class BacktestOptions(ModelOptions):
    origins: int | Sequence[Date] = option(
        3,
        "Last training days, or how many to take from the table's end, a forecast's length apart.",
        flag=Flag(_number_or_names, default="3"),
    )
