"""Google's location history: Takeout's `Records.json`, and a phone's `Timeline.json`."""

import datetime
import itertools
import re
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pyarrow as pa

from ....data import InputError, count, warn
from ..._options import ReadOptions
from ..._tables import Blob, MemorySheet, Sheet, is_json, json_items
from ._vendors import ANDROID_LEVEL

Item: TypeAlias = dict[str, Any]
_MALFORMED = (LookupError, TypeError, ValueError, AttributeError, OverflowError)
_BLOCK = 2**16


class _Fix(NamedTuple):
    timestamp: float  # milliseconds since 1970
    longitude: float
    latitude: float
    accuracy: float = np.nan
    device: float = np.nan


def google_sheet(blob: Blob, options: ReadOptions) -> Sheet | None:
    if not is_json(blob):
        return None
    opening = blob.opening(2**16)
    if re.search(r'"timelineObjects"\s*:', opening):
        raise InputError(
            f"{blob.name}: this is Google's summary of a month, which has no fixes; "
            "give Records.json or Timeline.json"
        )
    if re.search(r'"locations"\s*:', opening) and '"latitudeE7"' in opening:
        return _sheet(blob.name, "Google Records.json", _table(_records(blob, options)))
    listed = opening.startswith("[") and re.search('"(timelinePath|topCandidate)"', opening)
    if listed or re.search(r'"(semanticSegments|rawSignals)"\s*:', opening):
        segments = "item" if listed else "semanticSegments.item"
        return _sheet(blob.name, "Google Timeline.json", _timeline(blob, options, segments))
    return None


def _table(fixes: Iterable[_Fix]) -> np.ndarray:
    """(N, 5), gathered a block at a time so that few Python objects are ever held."""
    rest, blocks = iter(fixes), [np.zeros((0, len(_Fix._fields)))]
    while block := list(itertools.islice(rest, _BLOCK)):
        blocks.append(np.array(block, float))
    return np.concatenate(blocks)


def _sheet(source: str, format: str, table: np.ndarray) -> Sheet:
    if not len(table):
        raise InputError(f"{source}: this export holds no positions")

    def load(index: int) -> pa.Array:
        return pa.array(table[:, index], from_pandas=True)

    accuracy = f"accuracy ({ANDROID_LEVEL:.0%})"
    # An account's devices are one person's, unless the fixes show them in different places.
    names = ["timestamp [ms]", "longitude", "latitude", accuracy, "deviceTag"]
    return MemorySheet(source, format, names, load, lambda row: f"position {row + 1}")


def _records(blob: Blob, options: ReadOptions) -> Iterator[_Fix]:
    for number, record in enumerate(json_items(blob, options, "locations.item"), 1):
        try:
            # Exports had `timestampMs` until 2022.
            time = float(record.get("timestampMs") or _milliseconds(record.get("timestamp")))
            lon, lat = _degrees(record.get("longitudeE7")), _degrees(record.get("latitudeE7"))
            yield _Fix(
                time, lon, lat, _number(record.get("accuracy")), _number(record.get("deviceTag"))
            )
        except _MALFORMED as error:
            raise InputError(f"{blob.name}, record {number}: malformed ({error})") from None


def _timeline(blob: Blob, options: ReadOptions, path: str) -> np.ndarray:
    """The measured positions; and the ends of each visit or journey during which there is none."""
    measured: list[_Fix] = []
    ends: list[tuple[_Fix, _Fix]] = []
    for kind, where in (("segment", path), ("signal", "rawSignals.item")):
        for number, item in enumerate(json_items(blob, options, where), 1):
            try:
                measured += _measured(item)
                ends += _ends(item)
            except _MALFORMED as error:
                raise InputError(f"{blob.name}, {kind} {number}: malformed ({error})") from None
    table = _table(measured)
    times = np.sort(table[:, 0])
    unseen = [
        (start, end)
        for start, end in ends
        if np.searchsorted(times, start.timestamp) == np.searchsorted(times, end.timestamp, "right")
    ]
    if unseen:
        warn(
            f"{blob.name}: no position was measured during {count(len(unseen), 'visit')} or "
            "journeys, so Google's estimates of their two ends are used"
        )
    return np.concatenate([table, _table(itertools.chain(*unseen))])


def _measured(item: Item) -> Iterator[_Fix]:
    for point in item.get("timelinePath", ()):
        if "time" in point:
            time = _milliseconds(point["time"])
        else:  # from an iPhone
            minutes = float(point["durationMinutesOffsetFromStartTime"])
            time = _milliseconds(item["startTime"]) + 60_000 * minutes
        yield _Fix(time, *_lon_lat(point.get("point")))
    if signal := item.get("position"):
        place = _lon_lat(signal.get("LatLng") or signal.get("latLng"))
        time = _milliseconds(signal.get("timestamp"))
        yield _Fix(time, *place, _number(signal.get("accuracyMeters")))


def _ends(item: Item) -> Iterator[tuple[_Fix, _Fix]]:
    visit, journey = item.get("visit"), item.get("activity")
    if visit and not int(visit.get("hierarchyLevel", 0)):  # the others enclose it
        start = end = visit.get("topCandidate", {}).get("placeLocation")
    elif journey:
        start, end = journey.get("start"), journey.get("end")
    else:
        return
    yield (
        _Fix(_milliseconds(item.get("startTime")), *_lon_lat(start)),
        _Fix(_milliseconds(item.get("endTime")), *_lon_lat(end)),
    )


def _number(value: float | str | None) -> float:
    return np.nan if value is None else float(value)


def _degrees(e7: int | None) -> float:
    """Some exports write a negative number as its 32 bits without a sign."""
    value = _number(e7)
    return (value - 2**32 if value > 1.8e9 else value) / 1e7


def _milliseconds(text: str | None) -> float:
    if not text:
        return np.nan
    moment = datetime.datetime.fromisoformat(text)
    if moment.tzinfo is None:
        raise ValueError(f"{text!r} states no time zone")
    return round(moment.timestamp() * 1e3)


def _lon_lat(place: str | Item | None) -> tuple[float, float]:
    """From "48.1°, 11.5°" or "geo:48.1,11.5", which put the latitude first."""
    text = place.get("latLng") if isinstance(place, dict) else place
    if not text:
        return np.nan, np.nan
    # The degree sign comes out as "Â°" if an editor saved the file in another encoding.
    lat, lon = (float(part.strip("Â° ")) for part in text.removeprefix("geo:").split(","))
    return lon, lat
