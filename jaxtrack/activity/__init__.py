"""Where time is spent: densities, activity spaces, ranges, anchors, stays and days."""

from ._files import FILES
from ._options import ActivityOptions
from ._ranges.overlap import Overlap
from ._ranges.parts import CALENDAR
from ._ranges.shared_use import Journeys, Use, mean_use, shared_use
from ._result import Activity
from ._verb import activities, activity_space, overlap

__all__ = ["Activity", "Overlap"]
