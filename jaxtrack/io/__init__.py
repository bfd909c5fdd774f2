"""Reading what trackers export, and writing standard files."""

from ._options import ReadOptions

__all__ = ["ReadOptions"]
