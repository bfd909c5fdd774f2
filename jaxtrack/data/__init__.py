"""Validated containers, the map plane, time, and the errors that every verb raises."""

from ._errors import FitError, InputError, JaxtrackWarning
from ._plane import Plane
from ._sensors import Calibration
from ._track import Track, Tracks

__all__ = ["Calibration", "FitError", "InputError", "JaxtrackWarning", "Plane", "Track", "Tracks"]
