"""Which column of a table is what, and the tracks and sensor records that its rows make."""

from ._calibration import CalibrationSource, read_calibration
from ._clock import PART_SPELLINGS
from ._fixes import IN_ORDER
from ._formats import FORMATS
from ._local import AUTO, read_locally, typical_plane, zone_of
from ._places import POSITION_SPELLINGS, TIME_SPELLINGS, locate, position_roles, positions
from ._sensors import read_sensors
from ._verb import TrackSource, as_tracks, check_reading, grouped_by, read, spelling_of
from ._when import calendar
