"""The files of `jaxtrack activity`."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from ..data import Plane, collecting, warn
from ..io import area_geometry, write_features

if TYPE_CHECKING:
    pass

FILES = (
    "anchors.csv",
    "days.csv",
    "centres.csv",
    "spaces.geojson",
    "density.nc",
    "report.html",
    "ranges.geojson",
    "diary.csv",
    "home_range.geojson",
    "use.tif",
    "variogram.csv",
    "parts.csv",
    "parts.geojson",
)


def write_regions(tables: Mapping[str, pd.DataFrame], plane: Plane, folder: Path) -> None:
    """For each name, GeoJSON with a feature for each row. What they all warn of is said once."""
    with collecting() as heard:
        for name, regions in tables.items():
            features = []
            for row in regions.to_dict("records"):
                geometry = area_geometry(row.pop("geometry"), plane)
                properties = {str(key): value for key, value in row.items()}
                features.append((geometry, properties | {"unit": plane.unit}))
            write_features(features, folder / f"{name}.geojson")
    if heard:
        warn(heard[0].replace(f"{next(iter(tables))}.geojson", "each GeoJSON file"))
