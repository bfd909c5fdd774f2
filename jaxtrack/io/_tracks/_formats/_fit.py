"""The records of a FIT file, as watches and cycle computers write it, through fitdecode."""

import datetime
from collections.abc import Iterator

from ....data import InputError
from ..._options import ReadOptions
from ..._tables import Blob, Records, Sheet

_SEMICIRCLE = 180 / 2**31  # degrees
_ANGLES = {"position_lat": "lat", "position_long": "lon"}


def fit_sheet(blob: Blob, options: ReadOptions) -> Sheet | None:
    if blob.head(12)[8:] != b".FIT":
        return None
    records, number = Records(blob.name), 0
    for number, values in enumerate(_records(blob), 1):  # noqa: B007 (the last is the count)
        stamp = values.pop("timestamp", None)
        # A small number counts from when the device was switched on, and is no date.
        row: dict[str, object] = {"time": stamp if isinstance(stamp, datetime.datetime) else ""}
        for field, name in _ANGLES.items():
            angle = values.pop(field, None)
            row[name] = angle * _SEMICIRCLE if isinstance(angle, int) else ""
        records.add(values | row)
    if not number:
        raise InputError(f"{blob.name}: this FIT file holds no records of an activity or a course")
    return records.sheet("FIT", range(1, number + 1), "record")


def _records(blob: Blob) -> Iterator[dict[str, object]]:
    import fitdecode

    checks = {
        "check_crc": fitdecode.CrcCheck.RAISE,
        "error_handling": fitdecode.ErrorHandling.IGNORE,
    }
    try:
        with blob.open() as stream, fitdecode.FitReader(stream, **checks) as frames:
            for frame in frames:
                if frame.frame_type == fitdecode.FIT_FRAME_DATA and frame.name == "record":
                    known = [
                        field for field in frame.fields if not field.name.startswith("unknown")
                    ]
                    yield {f.name: f.value for f in known if not isinstance(f.value, tuple)}
    except InputError:
        raise
    except Exception as error:  # fitdecode passes on whatever its unpacking raises
        cause = str(error)[:120] or type(error).__name__
        raise InputError(f"{blob.name}: the FIT file is cut short or damaged ({cause})") from None
