"""Maps that a GIS opens."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from ...data import Cells, PathName
from ._write import FORMAT_VERSION, replacing

if TYPE_CHECKING:
    import xarray as xr


def write_geotiff(
    bands: Mapping[str, np.ndarray], transform: Any, crs: str | None, path: PathName
) -> None:
    """Named (rows, columns) bands, with NaN for no data."""
    import rasterio

    values = np.array(list(bands.values()), np.float32)
    count, height, width = values.shape
    layout = {"count": count, "height": height, "width": width, "transform": transform, "crs": crs}
    storage = {"dtype": "float32", "nodata": np.nan, "compress": "deflate"}
    # GDAL may close a file on a full disk without a word, so it writes to memory.
    with replacing(path) as temporary, rasterio.MemoryFile() as memory:
        with memory.open(driver="GTiff", **layout, **storage) as file:
            file.write(values)
            file.descriptions = tuple(bands)
            file.update_tags(format_version=FORMAT_VERSION)
        temporary.write_bytes(memory.getbuffer())


def write_layer(layer: "xr.DataArray", crs: str | None, path: PathName) -> None:
    """A `gridded` layer whose rows run from the north. A leading axis gives the bands."""
    names = [layer.name] if layer.ndim == 2 else layer[layer.dims[0]].to_numpy().tolist()
    bands = layer.to_numpy().reshape(-1, *layer.shape[-2:])
    cells = Cells.with_middles(layer.x.to_numpy(), layer.y.to_numpy())
    write_geotiff(dict(zip(map(str, names), bands, strict=True)), cells.transform, crs, path)
