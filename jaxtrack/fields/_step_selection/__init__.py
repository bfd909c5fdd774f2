"""Integrated step selection at the table level: regular steps, a formula, and the result."""

from ._result import StepField
from ._verb import fit
