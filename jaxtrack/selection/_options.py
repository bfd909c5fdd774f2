"""The options of `select`."""

from collections.abc import Mapping, Sequence
from dataclasses import MISSING, dataclass
from itertools import cycle
from pathlib import Path

from ..data import (
    Flag,
    InputError,
    PathName,
    check_choice,
    check_positive,
    check_whole,
    count,
    option,
)
from ..inference import SamplingOptions
from ..io import Source
from ._families import FAMILIES
from ._priors import Priors

Columns = Sequence[str] | str
ByResponse = Mapping[str, str] | Columns


def names(columns: Columns) -> list[str]:
    if isinstance(columns, str):
        return [name.strip() for name in columns.split(",")] if columns else []
    return list(columns)


def by_response(option: str, given: ByResponse | None, responses: list[str]) -> dict[str, str]:
    """From one value for all, one for each in order, or RESPONSE=VALUE for some."""
    if not isinstance(given, Mapping):
        values = names(given or ())
        if all("=" in value for value in values):
            given = {a.strip(): b.strip() for a, b in (value.split("=", 1) for value in values)}
        elif len(values) in (1, len(responses)):
            given = dict(zip(responses, cycle(values)))
        else:
            raise InputError(
                f"{option} has {len(values)} values for {count(len(responses), 'response')}; "
                "give one, one for each, or RESPONSE=VALUE"
            )
    if unknown := set(given) - set(responses):
        raise InputError(f"{option} names {min(unknown)!r}, which is not a response")
    return dict(given)


def _rank(text: str) -> int | str:
    return int(text) if text.isdigit() else text


_NAMES = Flag(lambda text: text or ())


@dataclass(frozen=True, kw_only=True)
class SelectOptions(SamplingOptions):
    responses: Columns = option(
        MISSING, "Columns, in a list or with commas. Values may be missing."
    )
    covariates: Columns = option(
        (),
        "Columns of numbers or categories, with none missing. With none, the fit is a plain map.",
        flag=_NAMES,
    )
    coords: Columns = option(
        ("x", "y"), "Two columns. Usual names for longitude and latitude are taken as such."
    )
    categorical: Columns = option((), "Covariates whose numbers are only codes.", flag=_NAMES)
    areas: Source | None = option(
        None,
        "Polygons to which the table's rows belong, if the table has no places of its own.",
        flag=Flag(Path, "FILE"),
    )
    area_id: str | None = option(
        None,
        "The column that joins the table to the areas, or TABLE_COLUMN=AREAS_COLUMN.",
        flag=Flag(metavar="COLUMN"),
    )
    time: str | None = option(
        None,
        "A column of years, dates or periods. It adds a trend, and a field that changes.",
        flag=Flag(metavar="COLUMN"),
    )
    smooth: Columns = option((), "Covariates whose effects are to be curves.", flag=_NAMES)
    family: ByResponse = option(
        "auto",
        f"The responses' distribution: {', '.join(FAMILIES)}, or auto to choose from the values. "
        "Give one for all, one for each, or RESPONSE=FAMILY for some.",
    )
    exposure: ByResponse | None = option(
        None,
        "The column to which a count is proportional, such as a population, an area or the "
        "expected cases. It may differ by response, as the family may.",
        flag=Flag(metavar="COLUMN"),
    )
    trials: ByResponse | None = option(
        None,
        "The column of trials out of which a binomial response counts successes, likewise.",
        flag=Flag(metavar="COLUMN"),
    )
    strata: Columns = option(
        (),
        "Columns such as age and sex. Each stratum's rate turns the exposure, a population, into "
        "expected cases, and the rows of a place and period are added up.",
        flag=_NAMES,
    )
    threshold: float = option(1.0, "The relative risk whose chance of being exceeded is reported.")
    reference: float | None = option(
        None,
        "The rate at which the relative risk is 1. By default it is 1 if the exposure is named as "
        "expected cases, and otherwise the whole table's rate.",
        flag=Flag(float, "RATE"),
    )
    predict: Source | Sequence[PathName] | Mapping[str, PathName] | None = option(
        None,
        "A table or vector file of new places, or a raster for each covariate as NAME=FILE.",
        flag=Flag(metavar="FILE", collect=lambda files: list(files) or None),
    )
    regions: Source | None = option(
        None,
        "Polygons over which to add up the predictions, or else the fitted values.",
        flag=Flag(Path, "FILE"),
    )
    model: str = option(
        "auto",
        "The paper's model has no curves and no time. Auto takes it only for --family "
        "zero-inflated, and for a checkpoint that it wrote.",
        choices=("auto", "additive", "paper"),
    )
    place_levels: str = option(
        "auto",
        "Whether each place has a level of its own; auto says so if a twentieth of the rows "
        "repeat a place.",
        choices=("auto", "on", "off"),
    )
    cv: int = option(
        5, "Folds of spatial blocks on which to score short refits and a plain GLM; 0 for none."
    )
    rank: int | str = option(
        80,
        "Basis functions for the field, or dense for one at each of up to 600 places.",
        flag=Flag(_rank, default="80"),
    )
    priors: Priors | None = option(
        None,
        "By default those of the manual. `Priors(pooled=False)` is the paper's fixed prior.",
        flag=None,
    )
    sensitivity: bool = option(False, "Also refit under other priors.")
    warmup: int | None = option(  # type: ignore[assignment]
        None, "Sweeps to discard: by default 200, and 500 for the paper's model.", flag=Flag(int)
    )
    draws: int | None = option(  # type: ignore[assignment]
        None,
        "Draws kept from each chain. By default sampling goes on until R-hat is at most 1.01 and "
        "the effective sample size 400; the paper's model keeps 1,500.",
        flag=Flag(int),
    )
    budget: int = option(100_000, "The most sweeps of each chain, if the draws are not given.")

    def __post_init__(self) -> None:
        super().__post_init__()
        if not (names(self.responses) and len(names(self.coords)) == 2):
            raise InputError("name a response and two coordinates")
        for name in ("categorical", "smooth"):
            if unknown := set(names(getattr(self, name))) - set(names(self.covariates)):
                raise InputError(f"{name} names {min(unknown)!r}, which is not a covariate")
        if (self.areas is None) != (self.area_id is None):
            raise InputError("--areas and --area-id go together: the polygons, and what joins them")
        if self.strata and self.for_each("exposure").keys() != set(names(self.responses)):
            raise InputError("--strata needs the population of each response as its --exposure")
        if self.model == "paper" and (beyond := self.beyond_the_paper()):
            raise InputError(f"the paper's model cannot fit {beyond}")
        if self.priors and self.priors.surfaces and self.model == "additive":
            raise InputError("Priors.surfaces is for the paper's model")
        check_positive("threshold", self.threshold)
        check_positive("reference", self.reference)
        check_whole("budget", self.budget, 4, 10**9)
        for family in self.for_each("family").values():
            check_choice("family", family, ["auto", *FAMILIES])
        for size in ("exposure", "trials"):
            self.for_each(size)
        if self.cv != 0:
            check_whole("cv", self.cv, 2, 100)
        if not isinstance(self.rank, str):
            check_whole("rank", self.rank, 2)
        elif self.rank != "dense":
            raise InputError(f"rank must be a number or dense, not {self.rank!r}")
        if priors := self.priors:
            pairs = *priors.included, *priors.varying, *priors.slab, *(priors.surfaces or ())
            for value in (*pairs, priors.wishart):
                check_positive("each prior parameter", value)

    @property
    def joined_areas(self) -> tuple[Source, str] | None:
        return None if self.areas is None else (self.areas, str(self.area_id))

    def beyond_the_paper(self) -> str | None:
        """The first thing asked for that the paper's model lacks."""
        kinds = [FAMILIES.get(name) for name in self.for_each("family").values()]
        asked = {
            "--time": self.time,
            "--smooth": self.smooth,
            "a map with no covariates": not self.covariates,
            "positive amounts": any(k and k.is_ratio and not k.discrete for k in kinds),
        }
        return next((name for name, given in asked.items() if given), None)

    def for_each(self, option: str) -> dict[str, str]:
        """The `family`, `exposure` or `trials` of each response that was given one."""
        return by_response(option, getattr(self, option), names(self.responses))
