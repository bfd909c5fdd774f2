"""Ranges from a fitted OUF model: the home range, the time to come, and overlap.

    fitted = ouf.fit(time, position)
    area = home_range(smoothing(fitted, time, position)).area(0.95)

Each function has a fixed shape, so `vmap` does a study.
"""

from ._density import LEVELS, Density, Grid
from ._held_out import BLOCKS, Routine, Sample, likeliest_width, routine
from ._home import Smoothing, area_dof, area_limits, home_range, plain_kde, smoothing
from ._overlap import Use, overlap, use
from ._to_come import to_come

__all__ = ["Density", "Smoothing", "area_dof", "area_limits", "home_range", "smoothing", "to_come"]
