"""Where an animal cannot go: the land, or a file's polygons. Paths and ranges both keep out of it.

In these modules *water* is whatever the barrier leaves, and the *shore* is its edge.
"""

from ._barrier import Barrier
from ._options import BarrierSource, barrier_option, checked_barrier, shore_option
from ._routes import Routes
from ._sources import barrier_around, crossing_note

__all__: list[str] = []
