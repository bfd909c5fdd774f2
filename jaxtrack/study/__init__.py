"""Many individuals: budgets, trips, stopovers, contacts, population estimates and one report."""

from ._options import StudyOptions
from ._result import FILES, Study
from ._verb import analyse_study

__all__ = ["Study"]
