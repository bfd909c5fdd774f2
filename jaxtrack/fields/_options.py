"""The options of `potential_field`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from ..data import (
    Duration,
    Flag,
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
from ._cycles import PERIODS
from ._potentials import Potential, Quadratic, Spline

_LANGEVIN_ONLY = ("covariates", "vary", "surface", "pool", "momentum", "motility")


def _by_name(pairs: Sequence[tuple[str, str]]) -> dict[str, str]:
    if len(rasters := dict(pairs)) < len(pairs):
        raise InputError("two covariates have the same name")
    return rasters


@dataclass(frozen=True, kw_only=True)
class FieldOptions(ComputingOptions):
    potential: Potential | str | None = option(
        None, "spline, quadratic, or any sum of those in `jaxtrack.fields`.", flag=None
    )
    model: str | None = option(
        None,
        "By default langevin, or thesis if only a potential or a mixture is asked for.",
        choices=("langevin", "thesis"),
    )
    covariates: Mapping[str, PathName] = option(
        {},
        "A habitat's GeoTIFF, netCDF file or ASCII grid, with :VARIABLE or :BAND if it has several.",
        flag=Flag(named, "NAME=RASTER", ("--covariate",), collect=_by_name),
    )
    categorical: Sequence[str] = option(
        (),
        "A covariate whose values are classes, as up to 20 whole numbers are by default.",
        flag=Flag(str, "NAME", collect=tuple),
    )
    continuous: Sequence[str] = option(
        (), "A covariate whose values are a measurement.", flag=Flag(str, "NAME", collect=tuple)
    )
    vary: Sequence[str] = option(
        (),
        "Let the effects change over the day or the season.",
        flag=Flag(str, "day|season", collect=tuple),
    )
    pool: bool = option(False, "The ids are trips of one individual, with no effects of their own.")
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
        self.max_gap_seconds()
        if not isinstance(self.covariates, Mapping) or "" in self.covariates:
            raise InputError("covariates must give each raster a name")
        for cycle in self.cycles:
            check_choice("vary", cycle, PERIODS)
        for name in _each(self.categorical) + _each(self.continuous):
            if name not in self.covariates:
                raise InputError(f"there is no covariate named {name!r}")
        if both := set(_each(self.categorical)) & set(_each(self.continuous)):
            raise InputError(f"{min(both)} cannot be both categorical and continuous")
        if self.model == "thesis" and (asked := self._of_langevin()):
            raise InputError(f"{asked[0]} is an option of the langevin model, not of the thesis's")
        if self.is_langevin and self.components > 1:
            raise InputError("a mixture needs the thesis's model, and none of the langevin options")

    def _of_langevin(self) -> list[str]:
        """The options given that only the Langevin model has."""
        usual = {each.name: each.default for each in declarations(FieldOptions)}
        return [name for name in _LANGEVIN_ONLY if bool(getattr(self, name)) != bool(usual[name])]

    @property
    def is_langevin(self) -> bool:
        if self.model is not None:
            return self.model == "langevin"
        return bool(self._of_langevin()) or (self.potential is None and self.components == 1)

    @property
    def cycles(self) -> list[str]:
        return _each(self.vary)

    def is_categorical(self, name: str) -> bool | None:
        """None if the raster's values are to decide."""
        stated = _each(self.categorical) + _each(self.continuous)
        return name in _each(self.categorical) if name in stated else None

    def as_potential(self) -> Potential:
        if isinstance(self.potential, Potential):
            return self.potential
        return Quadratic() if self.potential == "quadratic" else Spline()

    def max_gap_seconds(self) -> float | None:
        return None if self.max_gap is None else duration("max_gap", self.max_gap)


def _each(names: Sequence[str]) -> list[str]:
    """One name may stand alone."""
    return [names] if isinstance(names, str) else list(dict.fromkeys(names))
