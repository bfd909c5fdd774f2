"""The formats that only trackers write, each with a small description."""

from ._fit import fit_sheet
from ._geolife import geolife_sheet
from ._google import google_sheet
from ._gpx import gpx_sheet
from ._kml import kml_sheet
from ._nmea import nmea_sheet
from ._tagtools import Series, TagFile, is_netcdf, open_tag, tag_fixes_sheet
from ._tcx import tcx_sheet
from ._vendors import vendor_of

FORMATS = (
    kml_sheet,
    tcx_sheet,
    gpx_sheet,
    geolife_sheet,
    google_sheet,
    tag_fixes_sheet,
    fit_sheet,
    nmea_sheet,
)
