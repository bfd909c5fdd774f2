"""Where a person spends time (Wu, Chen and Dobra): densities, activity spaces, anchors, days."""

from ._result import Activity

__all__ = ["Activity"]
