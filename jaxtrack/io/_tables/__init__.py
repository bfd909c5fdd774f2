"""Tables in: bytes, encodings, sheets, dates and numbers."""

from ._bytes import Blob, marked_encoding, tables_in, too_large
from ._dates import EITHER_ORDER
from ._delimited import DelimitedSheet
from ._faults import sparing
from ._frames import frame_layer
from ._geojson import Records
from ._json import is_json, json_items, records_key
from ._layout import Header
from ._names import LOCAL, key, plain_form, stated_zone, unit_of, without_unit, without_zone, words
from ._open import Format, Source, files_of, layer_of, open_blob, open_layer, open_sheet
from ._points import Layer, stated_system, with_points
from ._sheet import Column, Kind, MemorySheet, Sheet, Wanted, as_text, check_roles, typical
from ._times import DAY_NUMBERS, Stamps, as_dates, date_texts, numeric_unit, stamps, times
from ._values import (
    MISSING,
    NOT_UTF8,
    blanked,
    degrees,
    flags,
    is_numeric,
    is_utf8,
    labels,
    matches,
    numbers,
    numbers_or_text,
    trimmed,
)
