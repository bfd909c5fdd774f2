"""The options that every verb with a barrier has."""

from pathlib import Path
from typing import Any

from ..data import Flag, InputError, check_positive, option

BarrierSource = Any
"""The word land, a vector file, a GeoDataFrame, or a shapely geometry in the fixes' coordinates."""

LAND = "land"
LAND_SHORE = 500.0  # metres: half the 1 km to which the coastline was simplified


def barrier_option() -> Any:
    return option(
        None,
        "What the animal cannot cross: land, or a file of polygons. Those are a lake or an enclosure "
        "if the fixes lie inside them, and otherwise islands. Lines are fences.",
        flag=Flag(str, "land|FILE"),
    )


def shore_option() -> Any:
    return option(
        None,
        "How far into the barrier the animal may go, for hauling out or a rough map. By default "
        f"{LAND_SHORE:g} m for land, and none for a file.",
        flag=Flag(float, "METRES"),
    )


def checked_barrier(barrier: BarrierSource, shore: float | None) -> BarrierSource:
    """The barrier with a file's name as a `Path`, by whose content a rerun knows it."""
    check_positive("shore", shore, or_zero=True)
    if barrier is None and shore is not None:
        raise InputError("shore is a margin of the barrier, so give --barrier too")
    if isinstance(barrier, str) and barrier.lower() == LAND:
        return LAND
    if isinstance(barrier, str | Path):
        if not Path(barrier).exists():
            raise InputError(f"{barrier}: there is no such file; barrier must be land or a file")
        return Path(barrier)
    if barrier is not None and not hasattr(barrier, "geom_type"):
        raise InputError(
            f"barrier must be 'land', a file, a GeoDataFrame or a shapely geometry, not {barrier!r}"
        )
    return barrier
