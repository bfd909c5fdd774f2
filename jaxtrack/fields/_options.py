"""The options of `potential_field`."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any

from ..data import (
    Duration,
    Flag,
    Formula,
    InputError,
    PathName,
    check_choice,
    check_whole,
    declarations,
    duration,
    named,
    option,
)
from ..inference import ComputingOptions
from ._potentials import Potential, Quadratic, Spline

CYCLES = {"light": "between day and night", "day": "with the hour", "season": "with the season"}
_HABITAT = ("covariates", "distances", "vary", "pool")
_LANGEVIN = ("surface", "momentum", "motility")
_STEPS = ("formula", "every", "tolerance", "available")


def _by_name(pairs: Sequence[tuple[str, Any]]) -> dict[str, Any]:
    if len(values := dict(pairs)) < len(pairs):
        raise InputError("two covariates have the same name")
    return values


def _legend(text: str) -> tuple[str, dict[int, str] | str]:
    """NAME=FILE, or NAME=1:forest,2:forest,3:open."""
    name, value = named(text)
    pairs = [[part.strip() for part in each.split(":", 1)] for each in value.split(",")]
    if len(pairs[0]) < 2 or not pairs[0][0].lstrip("-").isdecimal():
        return name, value
    if not all(len(pair) == 2 and pair[0].lstrip("-").isdecimal() and pair[1] for pair in pairs):
        raise ValueError("write it as NAME=1:forest,2:forest,3:open")
    if len(legend := {int(code): label for code, label in pairs}) < len(pairs):
        raise ValueError("a code is named twice")
    return name, legend


@dataclass(frozen=True, kw_only=True)
class FieldOptions(ComputingOptions):
    potential: Potential | str | None = option(
        None, "spline, quadratic, or any sum of those in `jaxtrack.fields`.", flag=None
    )
    model: str | None = option(
        None,
        "By default langevin; steps with one of its options; or thesis if only a potential or a "
        "mixture is asked for.",
        choices=("langevin", "steps", "thesis"),
    )
    covariates: Mapping[str, PathName] = option(
        {},
        "A habitat's GeoTIFF, netCDF file or ASCII grid, with :VARIABLE or :BAND if it has several. "
        "A * stands for dated files.",
        flag=Flag(named, "NAME=RASTER", ("--covariate",), collect=_by_name),
    )
    distances: Mapping[str, PathName] = option(
        {},
        "A covariate that is the distance to the nearest point, line or polygon of a vector file.",
        flag=Flag(named, "NAME=FILE", ("--distance",), collect=_by_name),
    )
    categorical: Sequence[str] = option(
        (),
        "A covariate whose values are classes, as up to 20 whole numbers are by default.",
        flag=Flag(str, "NAME", collect=tuple),
    )
    continuous: Sequence[str] = option(
        (), "A covariate whose values are a measurement.", flag=Flag(str, "NAME", collect=tuple)
    )
    classes: Mapping[str, Mapping[int, str] | PathName] = option(
        {},
        "Names for a raster's codes, or a table of code and name. Codes of one name are merged.",
        flag=Flag(_legend, "NAME=1:forest,2:forest,3:open", collect=_by_name),
    )
    reference: Mapping[str, str] = option(
        {},
        "The class with which the others are compared. By default, the one with the most fixes.",
        flag=Flag(named, "NAME=CLASS", collect=_by_name),
    )
    vary: Sequence[str] = option(
        (),
        "Test whether the effects differ between day and night, with the hour, or with the season.",
        flag=Flag(str, "light|day|season", collect=tuple),
    )
    pool: bool = option(False, "The ids are trips of one individual, with no effects of their own.")
    formula: str | None = option(
        None, "Step selection's terms, such as 'forest*light + s(height) + forest_start:log_step'."
    )
    every: Duration | None = option(
        None,
        "The time that each step of step selection takes. By default, the median interval.",
        flag=Flag(metavar="SPAN"),
    )
    tolerance: Duration | None = option(
        None,
        "How far a step may differ from that. By default a tenth of it.",
        flag=Flag(metavar="SPAN"),
    )
    available: int | None = option(
        None,
        "The available steps for each real one. By default 50, and fewer past 150,000 steps.",
        flag=Flag(int),
    )
    surface: str | None = option(
        None,
        "The detail of the smooth surface. By default its finer part is fitted after named effects.",
        choices=("none", "broad", "full"),
    )
    momentum: bool = option(True, "Let the mover keep its velocity for a time.")
    motility: bool = option(True, "Let its speed depend on the place and the time of day.")
    components: int = option(1, "Fields in a mixture.")
    by: str | bool = option(
        False,
        "A column by which to fit groups apart. In Python, True takes the tracks' own groups.",
        flag=Flag(str, "COLUMN"),
    )
    max_gap: Duration | None = option(
        None,
        "A longer step is a break. By default, 20 times the median step.",
        flag=Flag(metavar="SPAN"),
    )
    restarts: int = option(8, "Restarts of EM, for a mixture.")
    seed: int = option(0, "The seed of the restarts, and of the shifts of the rasters.")

    def __post_init__(self) -> None:
        super().__post_init__()
        if isinstance(self.potential, str):
            check_choice("potential", self.potential, ("spline", "quadratic"))
        check_whole("components", self.components, 1, 20)
        check_whole("restarts", self.restarts, 1)
        check_whole("seed", self.seed, 0)
        if self.available is not None:
            check_whole("available", self.available, 1, 1000)
        if self.formula is not None:
            Formula(self.formula)
        for span in ("max_gap", "every", "tolerance"):
            self.seconds(span)
        for cycle in self.cycles:
            check_choice("vary", cycle, CYCLES)
        self._check_covariates()
        self._check_model()

    def _check_covariates(self) -> None:
        for name in ("covariates", "distances", "classes", "reference"):
            if not isinstance(given := getattr(self, name), Mapping) or "" in given:
                raise InputError(
                    f"{name} must give each {'raster' if name == 'covariates' else 'one'} a name"
                )
        _by_name([*self.covariates.items(), *self.distances.items()])
        for name in self._categorical + _each(self.continuous):
            if name not in self.covariates:
                raise InputError(f"there is no covariate named {name!r}")
        if both := set(self._categorical) & set(_each(self.continuous)):
            raise InputError(f"{min(both)} cannot be both categorical and continuous")
        for name, legend in self.classes.items():
            is_names = isinstance(legend, Mapping) and all(hasattr(c, "__float__") for c in legend)
            if not (is_names or isinstance(legend, str | PathLike)):
                raise InputError(f"the classes of {name} must be a file, or a name for each number")

    def _check_model(self) -> None:
        model = self.chosen_model
        if model == "thesis" and (asked := self._given(_HABITAT + _LANGEVIN)):
            raise InputError(f"{asked[0]} is an option of the langevin model, not of the thesis's")
        if model != "steps" and (asked := self._given(_STEPS)):
            raise InputError(f"{asked[0]} is an option of step selection; give --model steps")
        if model == "steps" and (asked := self._given(("potential", *_LANGEVIN))):
            raise InputError(
                f"{asked[0]} is an option of the langevin model, not of step selection"
            )
        if model == "steps" and not (self.covariates or self.distances):
            raise InputError("step selection needs a map: give --covariate or --distance")
        if model != "thesis" and self.components > 1:
            raise InputError("a mixture needs the thesis's model, and none of the langevin options")

    def _given(self, names: Sequence[str]) -> list[str]:
        usual = {each.name: each.default for each in declarations(FieldOptions)}
        return [name for name in names if bool(getattr(self, name)) != bool(usual[name])]

    @property
    def chosen_model(self) -> str:
        if self.model is not None:
            return self.model
        if self._given(_STEPS):
            return "steps"
        plain = self.potential is None and self.components == 1
        return "langevin" if plain or self._given(_HABITAT + _LANGEVIN) else "thesis"

    @property
    def cycles(self) -> list[str]:
        return _each(self.vary)

    @property
    def _categorical(self) -> list[str]:
        return [*_each(self.categorical), *self.classes, *self.reference]

    def is_categorical(self, name: str) -> bool | None:
        """None if the raster's values are to decide."""
        stated = self._categorical + _each(self.continuous)
        return name in self._categorical if name in stated else None

    def as_potential(self) -> Potential:
        if isinstance(self.potential, Potential):
            return self.potential
        return Quadratic() if self.potential == "quadratic" else Spline()

    def seconds(self, name: str) -> float | None:
        """Of the option that is this span, if it was given."""
        return None if (span := getattr(self, name)) is None else duration(name, span)

    @property
    def other_files(self) -> list[Path]:
        """Those that it names, but for the rasters."""
        legends = [each for each in self.classes.values() if not isinstance(each, Mapping)]
        return [Path(file) for file in (*self.distances.values(), *legends)]

    def with_files(self, moved: Callable[[PathName], PathName]) -> "FieldOptions":
        """With each file's name changed."""
        changed: dict[str, Any] = {
            kind: {
                name: each if isinstance(each, Mapping) else str(moved(each))
                for name, each in getattr(self, kind).items()
            }
            for kind in ("covariates", "distances", "classes")
        }
        return replace(self, **changed)


def _each(names: Sequence[str]) -> list[str]:
    """One name may stand alone."""
    return [names] if isinstance(names, str) else list(dict.fromkeys(names))
