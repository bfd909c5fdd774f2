"""A potential with its arrows and tracks, blank where there is no data."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from ...plot import INK, ORANGE, canvas, literal, tidy

if TYPE_CHECKING:
    import xarray as xr

MOST_PARTS, MOST_STEPS = 12, 10_000


class Panel(NamedTuple):
    """One part of a fit.

    Attributes:
        share: Of all the steps.
        grid: `potential`, `drift_x` and `drift_y`, by `y` and `x`.
        steps: (N, 2, 2) the start and end of each step to draw.
    """

    name: str
    share: float
    grid: "xr.Dataset"
    steps: np.ndarray


def field_figure(panels: Sequence[Panel], geographic: bool) -> Figure:
    columns = min(len(panels), 3)
    rows = math.ceil(len(panels) / columns)
    picture = canvas(7 * columns, 5.2 * rows)
    unit = " (m)" if geographic else ""
    for number, panel in enumerate(panels, 1):
        axes = tidy(picture.add_subplot(rows, columns, number, aspect="equal"))
        _draw(axes, panel)
        axes.set(xlabel="x" + unit, ylabel="y" + unit)
    return picture


def _draw(axes: Axes, panel: Panel) -> None:
    grid = panel.grid
    shown = axes.pcolormesh(grid.x, grid.y, grid.potential, cmap="YlGnBu", alpha=0.85)
    axes.figure.colorbar(shown, shrink=0.7, label="potential (low attracts)")
    axes.add_collection(LineCollection(list(panel.steps), colors=ORANGE, lw=0.6))
    arrows = grid.isel(x=slice(2, None, 5), y=slice(2, None, 5))
    if np.nansum(np.hypot(arrows.drift_x, arrows.drift_y)) > 0:
        axes.quiver(arrows.x, arrows.y, arrows.drift_x, arrows.drift_y, color=INK, width=0.003)
    axes.locator_params(nbins=5)
    axes.ticklabel_format(useOffset=False, scilimits=(-5, 9))
    axes.set_title(f"{literal(panel.name)}: {panel.share:.0%} of steps", loc="left")
