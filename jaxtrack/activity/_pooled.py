"""Several individuals' densities on one grid."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import shapely

from ..data import InputError, Plane, seconds
from ._contours import Placed
from ._records import Record, prepare
from ._result import Activity

if TYPE_CHECKING:
    import xarray as xr


def common_use(
    activities: Sequence[Activity],
    times: Sequence[np.ndarray] | None = None,
    *,
    plane: Plane | None = None,
    pixels: int = 400,
) -> "xr.DataArray":
    """Each individual's `use` on one grid, as (id, y, x). Their mean is the pooled density.

    Args:
        activities: Of the individuals.
        times: For each, the times of the only fixes to use, such as those of its trips. They get
            a movement model of their own.
        plane: By default, the first individual's.
        pixels: Along the grid's longer side.
    """
    import xarray as xr

    plane = plane or activities[0].plane
    records = [activity._record for activity in activities]
    if times is not None:
        records = [_chosen(*each) for each in zip(activities, times, strict=True)]
    prepare(records)
    placed = [Placed(record.maps.home, record.origin) for record in records]
    rims = [
        plane.project(each.plane.unproject(shapely.get_coordinates(one.regions(np.array([0.995])))))
        for each, one in zip(activities, placed, strict=True)
    ]
    low, high = np.vstack(rims).min(axis=0), np.vstack(rims).max(axis=0)
    pixel = np.max(high - low) / (pixels - 1)
    x, y = (np.arange(low[i], high[i] + pixel, pixel) for i in (0, 1))
    values = np.zeros((len(records), len(y), len(x)), np.float32)
    for grid, activity, density, rim in zip(values, activities, placed, rims, strict=True):
        # Each is averaged over enough points in a pixel that a small range keeps its mass.
        first = np.maximum((rim.min(axis=0) - low) // pixel, 0).astype(int)
        last = np.minimum((rim.max(axis=0) - low) // pixel + 2, grid.shape[::-1]).astype(int)
        fine = int(np.clip(100 * pixel / np.ptp(rim, axis=0).max(), 1, 300))
        steps = (np.arange(fine * first[i], fine * last[i]) for i in (0, 1))
        nodes = low + pixel * ((np.stack(np.meshgrid(*steps), axis=-1) + 0.5) / fine - 0.5)
        own = activity.plane.project(plane.unproject(nodes.reshape(-1, 2)))
        window = density.at(own).reshape(last[1] - first[1], fine, -1, fine).sum(axis=(1, 3))
        if not window.any():  # a range far smaller than a pixel
            window[0, 0] = 1
        grid[first[1] : last[1], first[0] : last[0]] = window / window.sum() / pixel**2
    variable = ("id", "y", "x"), values[:, ::-1], {"units": f"{plane.unit}-2"}
    coords = {"id": [activity.id for activity in activities], "x": x, "y": y[::-1]}
    return plane.describe(xr.Dataset({"use": variable}, coords)).use


def _chosen(activity: Activity, times: np.ndarray) -> Record:
    record = activity._record
    wanted = np.round(seconds(np.asarray(times), activity._diary.start), 3)
    rows = np.isin(np.round(record.presence.seconds, 3), wanted)
    if rows.sum() < 2:
        raise InputError(f"{activity.id}: under two of the times are those of its fixes")
    return replace(record.part(rows), has_routine=False)
