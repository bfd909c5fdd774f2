"""Reading what trackers export, and writing standard files."""

from ._ahead import read_ahead
from ._count_regressors import read_regressors
from ._counts import CountSource, read_counts, without_total
from ._holidays import read_dates, read_holidays
from ._legend import read_legend
from ._options import ReadOptions
from ._output import (
    FORMAT_VERSION,
    TABLE_SUFFIXES,
    area_geometry,
    check_suffix,
    clear_partial,
    filling,
    html_page,
    line_geometry,
    replacing,
    save_table,
    to_json,
    write_features,
    write_figure,
    write_geotiff,
    write_layer,
    write_netcdf,
    write_table,
    write_text,
)
from ._raster_dates import dated_layers, nearest_dates
from ._raster_files import raster_file, raster_files, side_files
from ._rasters import Raster, open_raster
from ._regression import Regression, read_regression
from ._shapes import Shapes, read_shapes
from ._shapes_out import SHAPE_SUFFIXES, write_shapes
from ._sites import Places, points_of, read_neighbours, read_places
from ._tables import Source, files_of
from ._tracks import (
    AUTO,
    IN_ORDER,
    CalibrationSource,
    TrackSource,
    as_tracks,
    check_reading,
    grouped_by,
    read,
    read_calibration,
    read_locally,
    read_sensors,
    spelling_of,
    typical_plane,
    zone_of,
)

__all__ = ["ReadOptions"]
