"""Potential fields: motion as drift down a surface, plus noise, with or without momentum."""

from ._effects import HabitatField
from ._langevin import LangevinField
from ._options import FieldOptions
from ._potentials import Attraction, Covariate, Custom, Potential, Quadratic, Spline
from ._result import FILES, Field
from ._step_selection import StepField
from ._verb import potential_field

__all__ = [
    "Attraction",
    "Covariate",
    "Custom",
    "Field",
    "HabitatField",
    "LangevinField",
    "Potential",
    "Quadratic",
    "Spline",
    "StepField",
]
