"""Maps of what was fitted and predicted: on polygons, on a grid, or at points."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.spatial import cKDTree

from ..data import Plane, check_choice
from ..io import Shapes
from ..plot import canvas, choropleth, literal, shape_of
from ._fitted import Observed
from ._new_places import Prediction

_MOST_ROWS, _MOST_SHAPES = 6, 20_000


class Panel(NamedTuple):
    title: str
    values: pd.Series  # by the number of the shape
    style: dict[str, Any]


def fitted_figure(
    fitted: pd.DataFrame, observed: Observed, *, periods: Sequence[object] = ()
) -> Figure:
    """For each response, the risk and its chance of exceeding, or else the mean.

    The `periods` share one scale. By default they are as many as fit, from the first to the last.
    The rows of one place are averaged, and their risks in proportion to their expected counts.
    """
    table, rows, times = observed.table, observed.rows, observed.periods
    polygons, shape = _shapes(table.areas, table.area.to_numpy(), rows.xy, observed.plane)
    shown = {"": np.ones(len(shape), bool)}
    if times and (periods or len(shape) / len(times.values) >= 10):
        labels = list(map(_label, times.labels))
        room = min(max(_MOST_ROWS // fitted.response.nunique(), 2), len(labels))
        chosen = [labels[i] for i in np.linspace(0, len(labels) - 1, room).round().astype(int)]
        for period in periods:
            check_choice("period", _label(period), labels)
        shown = {
            f", {one}": rows.period == labels.index(one) for one in map(_label, periods or chosen)
        }
    panels = []
    for name, own in fitted.groupby("response", sort=False):
        styles: dict[str, dict[str, Any]] = {"mean": _style(own["mean"], "fitted mean")}
        weight = pd.Series(1.0, own.index)
        if "risk" in own and own.risk.notna().any():
            chance, weight = f"P(risk > {own.threshold.iloc[0]:g})", own.expected + 1e-12
            if any(pd.Index(shape[which]).has_duplicates for which in shown.values()):
                chance = f"mean of its rows' {chance}"
            styles = {
                "risk": _style(own.risk, "relative risk") | {"centre": 1, "log": True},
                "p_exceeds": {"label": chance, "centre": 0.5, "limits": (0, 1)},
            }
        for when, which in shown.items():
            for column, style in styles.items():
                sums = pd.concat([own[column] * weight, weight], axis=1, keys=["part", "whole"])
                sums = sums[which].groupby(shape[which]).sum()
                panels.append(Panel(f"{name}{when}", sums.part / sums.whole, style))
    return _figure(panels, polygons, observed.plane)


def predicted_figure(prediction: Prediction, responses: Sequence[str], plane: Plane) -> Figure:
    """For each response, the expected value and the width of its interval."""
    places, placed = prediction.places, np.isfinite(prediction.xy).all(axis=1)
    area = np.zeros(len(placed), int) if places.area is None else places.area
    polygons, shape = _shapes(
        places.areas, area[placed], prediction.xy[placed], plane, tiled=bool(places.grid)
    )
    values, panels = prediction.values[placed].groupby(shape).mean(), []
    for name in responses:
        panels.append(Panel(name, values[name], _style(values[name], "predicted mean")))
        if f"{name}_mean_upper" in values:
            width = values[f"{name}_mean_upper"] - values[f"{name}_mean_lower"]
            panels.append(Panel(name, width, _style(width, "width of its 95% interval")))
    return _figure(panels, polygons, plane, borders=not places.grid)


def _label(period: object) -> str:
    return str(period).removesuffix(" 00:00:00")


def _style(values: pd.Series, label: str) -> dict[str, Any]:
    low, high = values.min(), values.max()
    return {"label": label, "limits": (low, high), "log": bool(0 < 10 * low < high)}


def _shapes(
    areas: Shapes | None, area: np.ndarray, xy: np.ndarray, plane: Plane, *, tiled: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """Polygons on the plane, and each row's. Points get a dot, or if there are many a cell."""
    import shapely

    if areas:
        return areas.on(plane), area
    places, place = np.unique(xy, axis=0, return_inverse=True)
    extent = np.ptp(places, axis=0).max() or 1
    if not tiled and len(places) < _MOST_SHAPES / 10:
        radius = extent * np.clip(0.25 / len(places) ** 0.5, 0.006, 0.02)
        return shapely.buffer(shapely.points(places), radius, quad_segs=4), place
    side = np.median(cKDTree(places).query(places, [2])[0])
    if len(places) > _MOST_SHAPES or not tiled:
        side = max(1.5 * side, extent / (_MOST_SHAPES if tiled else _MOST_SHAPES / 10) ** 0.5)
        cells, place = np.unique(np.floor(xy / side), axis=0, return_inverse=True)
        places = side * (cells + 0.5)
    return shapely.box(*(places - 0.55 * side).T, *(places + 0.55 * side).T), place


def _figure(
    panels: list[Panel], polygons: np.ndarray, plane: Plane, *, borders: bool = True
) -> Figure:
    panels, aspect = panels[: 2 * _MOST_ROWS], shape_of(polygons)
    columns, height = min(len(panels), 2), 4.4 / aspect**0.5
    rows = math.ceil(len(panels) / columns)
    picture = canvas(columns * (height * aspect + 1.7), rows * (height + 0.7))
    for number, (title, values, style) in enumerate(panels, 1):
        axes: Axes = picture.add_subplot(rows, columns, number)
        shown = choropleth(
            axes, plane, polygons, values.reindex(range(len(polygons))).to_numpy(), **style
        )
        if not borders:
            shown.set_edgecolor("face")
        axes.set_title(literal(title), loc="left", fontsize=10)
    return picture
