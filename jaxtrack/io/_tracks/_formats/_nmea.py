"""A GPS receiver's log of NMEA 0183 sentences, through pynmea2."""

import datetime
import io
import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from ....data import InputError, count, warn
from ..._options import ReadOptions
from ..._tables import Blob, Records, Sheet, marked_encoding

# A logger may put its own stamp before a sentence, or after it. $PGRMC is Garmin's, and no RMC.
_SENTENCE = re.compile(r"\$[A-OQ-Z][A-Z](?:RMC|GGA|GLL|ZDA),[^$*\r\n]{0,200}(\*\w\w)?")
_LONGEST_LINE = 2**16
_DAY, _HALF_DAY = datetime.timedelta(days=1), 43_200


@dataclass
class _Epoch:
    """What the sentences of one time of day say."""

    line: int
    clock: datetime.time
    date: datetime.date | None = None
    values: dict[str, object] = field(default_factory=dict)

    @property
    def seconds(self) -> int:
        return 3600 * self.clock.hour + 60 * self.clock.minute + self.clock.second


def nmea_sheet(blob: Blob, options: ReadOptions) -> Sheet | None:
    head = blob.head(2**16)
    encoding = options.encoding or marked_encoding(head) or "ascii"
    lines = head.decode(encoding, "replace").splitlines()
    sentences = [line for line in lines if re.search(r"\$[A-Z]{5},", line)]
    if 2 * len(sentences) < sum(map(bool, lines)) - 4 or not any(map(_SENTENCE.search, sentences)):
        return None
    epochs: list[_Epoch] = []
    damaged = []
    for line, sentence in _sentences(blob, encoding):
        try:
            _add(epochs, line, sentence)
        except (ValueError, TypeError, AttributeError):
            damaged.append(line)
    if damaged:
        note = f"{blob.name}: {count(len(damaged), 'sentence')}, from line {damaged[0]} on, failed"
        if not epochs:
            raise InputError(f"{note} their checksums or are garbled, and there is no other")
        warn(f"{note} their checksums or are garbled, and are left out")
    _date(blob.name, epochs)
    records, epochs = Records(blob.name), [epoch for epoch in epochs if epoch.values]
    for epoch in epochs:
        records.add({"time": f"{epoch.date} {epoch.clock}", "lat": "", "lon": ""} | epoch.values)
    sheet = records.sheet("NMEA", [epoch.line for epoch in epochs], "line")
    sheet.is_utc, sheet.unreadable = True, len(damaged)
    return sheet


def _sentences(blob: Blob, encoding: str) -> Iterator[tuple[int, str]]:
    """Once one has had a checksum, a sentence without one was cut, and is made to fail."""
    checked = False
    with io.TextIOWrapper(blob.open(), encoding, "replace") as text:
        for number, line in enumerate(iter(lambda: text.readline(_LONGEST_LINE), ""), 1):
            for found in _SENTENCE.finditer(line):
                checked |= bool(found[1])
                yield number, "" if checked and not found[1] else found[0].strip(' "')


def _add(epochs: list[_Epoch], line: int, text: str) -> None:
    import pynmea2

    sentence = pynmea2.parse(text)
    if sentence.timestamp is None:  # a receiver that has just started knows no time
        return
    clock, kind = sentence.timestamp.replace(tzinfo=None), sentence.sentence_type
    date = sentence.datestamp if kind == "RMC" or (kind == "ZDA" and sentence.year) else None
    if not isinstance(clock, datetime.time) or not isinstance(date, datetime.date | None):
        raise ValueError
    values = {} if kind == "ZDA" else _values(sentence)
    last = epochs[-1] if epochs else None
    if last is None or last.clock != clock or (date and last.date and date != last.date):
        epochs.append(last := _Epoch(line, clock))
    last.date = date or last.date
    last.values = values | last.values


def _values(sentence: Any) -> dict[str, object]:
    values: dict[str, object] = {"fix status": "valid"}
    if sentence.lat and sentence.lon:
        if sentence.lat_dir not in ("N", "S") or sentence.lon_dir not in ("E", "W"):
            raise ValueError
        values |= {"lat": sentence.latitude, "lon": sentence.longitude}
    if sentence.sentence_type == "GGA":
        # Qualities from 6 up are reckoned, typed in or simulated.
        measured = sentence.gps_qual in range(1, 6)
        more = {"hdop": sentence.horizontal_dil, "satellites": sentence.num_sats.lstrip("0")}
        values |= more | {"altitude": sentence.altitude}
    else:
        measured = sentence.status != "V"
    if sentence.sentence_type == "RMC":
        values |= {"speed (knots)": sentence.spd_over_grnd, "course": sentence.true_course}
    return values if measured else values | {"fix status": "no fix"}


def _date(source: str, epochs: list[_Epoch]) -> None:
    """Give each epoch that has no date its neighbour's, or the next day's past midnight."""
    first = next((i for i, epoch in enumerate(epochs) if epoch.date), None)
    if first is None:
        raise InputError(f"{source}: no sentence gives a date; the log needs RMC or ZDA sentences")
    for way, run in ((1, epochs[first:]), (-1, epochs[first::-1])):
        for known, epoch in itertools.pairwise(run):
            if epoch.date is None and known.date:
                wrapped = way * (known.seconds - epoch.seconds) > _HALF_DAY
                epoch.date = known.date + way * wrapped * _DAY
