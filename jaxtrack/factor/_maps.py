"""A forecast at its sites or on their polygons, through the hours or the days."""

import io
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib import colormaps, colors, ticker
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke

from ..data import InputError, PathName
from ..io import (
    SHAPE_SUFFIXES,
    Places,
    check_suffix,
    points_of,
    replacing,
    write_figure,
    write_shapes,
)
from ..plot import INK, base_map, canvas, choropleth, literal, outline, shape_of
from ._view import MAP_SUFFIXES, ForecastView, Time

_PANELS, _MOST_FRAMES, _MOST_STEPS = 6, 48, 336
_MOST_NAMED = 20
_UNSENSED = "#d62728"


def _places(view: ForecastView) -> Places:
    if view.places is None:
        raise InputError("a map needs to know where the sites are; give --sites")
    return view.places


def scale_of(values: np.ndarray) -> colors.Normalize:
    """By square roots, so that quiet sites and hours still differ beside the busiest."""
    known = values[np.isfinite(values)]
    low, high = (min(known.min(), 0), known.max()) if len(known) else (0, 1)
    return colors.PowerNorm(0.5 if low == 0 else 1, low, high if high > low else low + 1)


def draw_map(axes: Axes, view: ForecastView, step: int, scale: colors.Normalize) -> ScalarMappable:
    places, values, unsensed = _places(view), view.bands[0, step], view.unsensed
    axes.set_title(view.label(step), loc="left", fontsize=10)
    if len(values) <= _MOST_NAMED:
        above, halo = (
            (0, 7 * (places.shapes is None)),
            [withStroke(linewidth=2, foreground="white")],
        )
        for name, place in zip(view.history.sites, places.xy, strict=True):
            axes.annotate(
                literal(name),
                place,
                above,
                textcoords="offset points",
                ha="center",
                fontsize=7,
                path_effects=halo,
            )
    if places.shapes is not None:
        polygons = places.shapes.on(places.plane)
        shown = choropleth(axes, places.plane, polygons, values)
        if shown.colorbar:  # the figure has one for all its maps
            shown.colorbar.ax.set_visible(False)
        shown.set_norm(scale)
        if unsensed.any():
            outline(axes, polygons[unsensed], colors=_UNSENSED, linewidths=1.2)
        return shown
    base_map(axes, places.plane, places.xy, shape=_shape(places))
    order = np.argsort(np.nan_to_num(values, nan=-np.inf))  # the busiest go on top
    return axes.scatter(
        places.xy[order, 0],
        places.xy[order, 1],
        c=values[order],
        s=min(110, 4000 / len(values) + 4),
        cmap=colormaps["viridis"].with_extremes(bad="#d9d9d9"),
        norm=scale,
        plotnonfinite=True,
        edgecolors=np.where(unsensed[order], _UNSENSED, INK).tolist(),
        linewidths=np.where(unsensed[order], 1.8, 0.3).tolist(),
        zorder=4,
    )


def _shape(places: Places) -> float:
    if places.shapes is not None:
        return shape_of(places.shapes.on(places.plane))
    width, height = np.ptp(places.xy, axis=0)
    return float(np.clip(width / (height or 1), 0.8, 1.6))


def _first_steps(view: ForecastView) -> np.ndarray:
    """Today if it has hours left, or else tomorrow. Counts by the day or longer have all rows."""
    days = view.times.normalize()
    if len(view.history.slots) == 1:
        return np.arange(len(days))
    whole = days == days[min(len(view.history.slots) // 6, len(days) - 1)]
    return np.flatnonzero(whole)


def _figure(
    view: ForecastView, steps: Sequence[int] | np.ndarray, scale: colors.Normalize
) -> Figure:
    shape = _shape(_places(view))
    across = min(len(steps), 2 if shape > 1.7 or len(steps) == 4 else 3)
    down, height = -(-len(steps) // across), (3.9 if len(steps) > 1 else 6) / np.sqrt(shape)
    picture = canvas(across * (height * shape + 0.6) + 1.2, down * (height + 0.6) + 0.3)
    panels = [picture.add_subplot(down, across, i + 1) for i in range(len(steps))]
    for axes, step in zip(panels, steps, strict=True):
        shown = draw_map(axes, view, int(step), scale)
    picture.colorbar(
        ScalarMappable(scale, shown.get_cmap()),
        ax=panels,
        shrink=0.7,
        label=view.quantity,
        format=ticker.StrMethodFormatter("{x:,.10g}"),
    )
    if view.unsensed.any():
        picture.supxlabel(
            "Red outlines have no sensor, and are forecast from their neighbours.", fontsize=9
        )
    return picture


def map_figure(view: ForecastView, *, times: Sequence[Time] | None = None) -> Figure:
    if times is None:
        first = _first_steps(view)
        # The small hours are all alike, so a day's maps start a quarter of the way through it.
        skipped = len(first) // 4 if 12 <= len(view.history.slots) <= len(first) + 1 else 0
        number = min(_PANELS, len(first))
        steps = first[skipped + np.arange(number) * (len(first) - skipped) // number]
    else:
        steps = np.array(
            [view.step_at(time) for time in ([times] if isinstance(times, str) else times)]
        )
    return _figure(view, steps, scale_of(view.bands[0, steps]))


def save_map(view: ForecastView, path: PathName) -> None:
    check_suffix(path, MAP_SUFFIXES)
    suffix, places = Path(path).suffix.lower(), _places(view)
    if suffix == ".gif":
        _save_animation(view, path)
    elif suffix in SHAPE_SUFFIXES:
        # A row for each site and time is what a GIS's time slider takes.
        steps, sites = min(len(view.times), _MOST_STEPS), len(view.history.sites)
        site = np.tile(np.arange(sites), steps)
        labels = {
            "time": view.times[:steps].repeat(sites),
            "site": np.array(view.history.sites, object)[site],
        }
        bands = dict(
            zip(("mean", "lower", "upper"), view.bands[:, :steps].reshape(3, -1), strict=True)
        )
        shapes = places.shapes or points_of(places)
        write_shapes(
            shapes.take(site), pd.DataFrame(labels | bands | {"sensor": ~view.unsensed[site]}), path
        )
    else:
        write_figure(map_figure(view), path)


def _save_animation(view: ForecastView, path: PathName) -> None:
    from PIL import Image

    steps = _first_steps(view)
    steps, frames = steps[:: -(-len(steps) // _MOST_FRAMES)], []
    picture = _figure(view, steps[:1], scale_of(view.bands[0, steps]))
    axes = picture.axes[0]
    shown = next(each for each in axes.collections if each.get_array() is not None)
    order = np.argsort(np.nan_to_num(view.bands[0, steps[0]], nan=-np.inf))
    for step in steps:
        values = view.bands[0, step]
        shown.set_array(np.ma.masked_invalid(values if _places(view).shapes else values[order]))
        axes.set_title(view.label(int(step)), loc="left", fontsize=10)
        picture.savefig(frame := io.BytesIO(), format="png", dpi=90)
        picture.set_layout_engine("none")
        frames.append(Image.open(frame).convert("RGB"))
    with replacing(path) as temporary:
        frames[0].save(
            temporary, "GIF", save_all=True, append_images=frames[1:], duration=500, loop=0
        )
