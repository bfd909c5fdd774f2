"""Files out: whole-or-nothing writes of tables, netCDF, pictures, GeoJSON and HTML."""

from ._geojson import area_geometry, line_geometry, shape_geometry, write_features
from ._geotiff import write_geotiff, write_layer
from ._report import html_page
from ._write import (
    FORMAT_VERSION,
    TABLE_SUFFIXES,
    check_suffix,
    clear_partial,
    filling,
    replacing,
    save_table,
    to_json,
    write_figure,
    write_netcdf,
    write_table,
    write_text,
)
