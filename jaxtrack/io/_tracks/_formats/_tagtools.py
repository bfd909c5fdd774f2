"""The netCDF layout of the animaltags tools: one variable for each sensor, timed by attributes."""

import io
import re
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa

from ....data import InputError, Instant, has_calendar, shifted, warn
from ... import _tables
from ..._options import ReadOptions
from ..._tables import Blob, Column, MemorySheet, Sheet, too_large

if TYPE_CHECKING:
    import xarray as xr

# Each sensor's `type`, and then its usual names, those in the animal's frame first.
_NAMES = {
    "acc": ("aa", "aw", "a", "acc"),
    "mag": ("ma", "mw", "m", "mag"),
    "press": ("p", "depth", "pres"),
    "spd": ("s", "speed"),
    "pos": ("pos", "gps"),
}
_START = ("dephist_device_datetime_start", "dephist_deploy_datetime_start")
_SECONDS = {"s": 1.0, "ms": 1e-3, "mil": 1e-3, "min": 60.0, "h": 3600.0, "d": 86_400.0}


@dataclass(frozen=True)
class Series:
    """One sensor: (N,) seconds since the start, (N, k) values, and its attributes as text."""

    name: str
    seconds: np.ndarray
    values: np.ndarray
    about: Mapping[str, str]


def is_netcdf(blob: Blob) -> bool:
    return blob.head(4) in (b"\x89HDF", b"CDF\x01", b"CDF\x02")


@contextmanager
def open_tag(blob: Blob, options: ReadOptions) -> Iterator["TagFile"]:
    import xarray as xr

    engine = "h5netcdf" if blob.head(1) == b"\x89" else "scipy"
    with _undamaged(blob.name):
        content = blob.path or io.BytesIO(blob.head(-1))
        dataset = xr.open_dataset(
            content, engine=engine, decode_times=False, decode_timedelta=False, cache=False
        )
    with dataset:
        yield TagFile(blob.name, dataset, options)


@contextmanager
def _undamaged(source: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about conventions that this layout does not follow
            yield
    except Exception as error:  # the libraries pass on whatever their parsers raise
        cause = str(error).partition("\n")[0][:120]
        raise InputError(f"{source}: the netCDF is cut short or damaged ({cause})") from None


class TagFile:
    def __init__(self, source: str, dataset: "xr.Dataset", options: ReadOptions) -> None:
        self.source, self._dataset, self._options = source, dataset, options
        self.about = _as_text(dataset.attrs)

    def series(self, sensor: str) -> Series | None:
        """The variable of one of the sensors in `_NAMES`, if the file has it."""
        names, ranked = _NAMES[sensor], []
        for name, variable in self._dataset.variables.items():
            about, spelled = _as_text(variable.attrs), str(name).lower()
            if spelled in names or about.get("type", "").lower() in (sensor, *names):
                rank = [*names, spelled].index(spelled)
                ranked.append((about.get("frame", "").lower() != "animal", rank, str(name)))
        return self._read(min(ranked)[2]) if ranked else None

    def lacks(self, what: str) -> InputError:
        names = ", ".join(map(str, list(self._dataset.variables)[:20]))
        return InputError(
            f"{self.source}: found no {what} in the animaltags layout; the variables are {names}"
        )

    def _read(self, name: str) -> Series:
        variable = self._dataset.variables[name]
        about = _as_text(variable.attrs)
        if variable.size * 8 > self._options.max_bytes:
            too_large(self.source, "it unpacks to", self._options.max_bytes)
        if variable.dtype.kind not in "fiu" or variable.ndim not in (1, 2) or not variable.size:
            raise InputError(f"{self.source}: the variable {name} is not a table of numbers")
        with _undamaged(self.source):
            values = variable.to_numpy().reshape(len(variable), -1)
        # R and MATLAB store a matrix by columns, so the samples are usually the last dimension.
        sampled = [re.search("(?i)sample|time", str(dim)) is not None for dim in variable.dims]
        by_columns = sampled[-1] if sum(sampled) == 1 else values.shape[0] < values.shape[1]
        if variable.ndim == 2 and by_columns:
            values = values.T
        # Where nothing was written, netCDF leaves a number near 1e37.
        values = np.where(
            np.abs(values.astype(np.result_type(values, np.float32))) < 1e30, values, np.nan
        )

        offset = self._number(about, "start_offset", name, default=0.0)
        offset *= self._seconds(about.get("start_offset_units"), name)
        if (
            about.get("sampling", "regular" if "sampling_rate" in about else "").lower()
            == "regular"
        ):
            rate = self._number(about, "sampling_rate", name)
            rate *= 1e3 if about.get("sampling_rate_unit", "").lower() == "khz" else 1
            if not 1e-6 < rate < 1e7:
                raise InputError(f"{self.source}: {name} has a sampling_rate of {rate:g}")
            seconds = np.arange(len(values)) / rate
        elif values.shape[1] > 1:
            seconds = values[:, 0].astype(float) * self._seconds(
                about.get("sampling_time_unit"), name
            )
            values = values[:, 1:]
        else:
            raise InputError(f"{self.source}: {name} has no sampling_rate, and no column of times")
        if (np.abs(seconds + offset) > 2e9).any():
            raise InputError(f"{self.source}: the times of {name} are not seconds since the start")
        return Series(name, seconds + offset, values, about)

    def _number(
        self, about: Mapping[str, str], name: str, variable: str, default: float = np.nan
    ) -> float:
        with suppress(ValueError):
            if np.isfinite(value := float(about.get(name) or default)):
                return value
        raise InputError(f"{self.source}: the {name} of {variable} is not a number")

    def _seconds(self, unit: str | None, variable: str) -> float:
        for start, seconds in _SECONDS.items():
            if (unit or "s").lower().startswith(start):
                return seconds
        raise InputError(f"{self.source}: {variable} is timed in {unit!r}, which is unknown")

    def start(self) -> Instant:
        """When the record starts, in UTC; or 0 seconds, if the file does not say."""
        name = next((name for name in _START if re.search(r"\d", self.about.get(name, ""))), None)
        if name is None:
            warn(f"{self.source}: it states no start, so its times are seconds from there")
            return 0.0
        # The stated layout often differs from the text, so it only settles day against month.
        layout = self.about.get("dephist_device_regset", "")
        order = {"dd": "dmy", "mm": "mdy"}.get(layout[:2].lower())
        options = replace(
            self._options,
            date_format=self._options.date_format or order,
        )
        heading = name if self._options.file_timezone else f"{name} {self._zone()}".strip()
        text = Column(
            pa.chunked_array([[self.about[name]]]), heading, self.source, lambda _: "attributes"
        )
        time = _tables.times(text, None, options)
        if not has_calendar(time):
            text.fail(0, "is not a date and time")
        return time[0]

    def _zone(self) -> str:
        """The start's zone as a header would state it, or nothing if the file does not.

        `dephist_device_tzone` is the hours by which the tag's clock is ahead of UTC. But tagtools'
        reader of CATS tags stores the start in UTC, and the local offset there all the same.
        """
        variables = self._dataset.variables.values()
        if any("read_cats" in _as_text(each.attrs).get("history", "") for each in variables):
            return "(UTC)"
        if not (stated := self.about.get("dephist_device_tzone")):
            return ""
        if re.fullmatch(r"[-+]?\d\d?(\.\d+)?", stated) and abs(hours := float(stated)) <= 14:
            whole, minutes = divmod(round(abs(hours) * 60), 60)
            if hours and self.about.get("device_make", "").upper() == "CATS":
                warn(
                    f"{self.source}: its start is taken as {hours:+g} hours from UTC, but some "
                    "readers of CATS tags store UTC; if this one did, set --file-timezone UTC"
                )
            return f"(UTC{'-' if hours < 0 else '+'}{whole:02}:{minutes:02})"
        if (zone := _tables.stated_zone(stated)) not in (None, _tables.LOCAL):
            return f"({zone})"
        if not self._options.timezone:
            warn(f"{self.source}: its time zone, {stated[:40]!r}, is taken as UTC; see --timezone")
        return ""

    def fixes(self) -> tuple[np.ndarray, np.ndarray] | None:
        """(N,) seconds since the start, and (N, 2) longitude and latitude."""
        series = self.series("pos")
        if series is None:
            return None
        if series.values.shape[1] < 2:
            raise InputError(f"{self.source}: {series.name} needs a latitude and a longitude")
        names = series.about.get("column_name", "").lower()
        lon_first = 0 <= names.find("lon") < names.find("lat") or series.about.get("axes") == "EN"
        return series.seconds, series.values[:, [0, 1] if lon_first else [1, 0]].astype(float)

    def place(self) -> tuple[float, float] | None:
        """Longitude and latitude of the first fix, or else of the deployment."""
        places = [] if (fixes := self.fixes()) is None else fixes[1].tolist()
        with suppress(KeyError, ValueError):
            places.append(
                [float(self.about[f"dephist_deploy_location_{a}"]) for a in ("lon", "lat")]
            )
        real = ((x, y) for x, y in places if abs(x) <= 360 and abs(y) <= 90 and (x or y))
        return next(real, None)


def _as_text(attributes: Mapping[object, object]) -> dict[str, str]:
    def text(value: object) -> str:
        spelled = value.decode(errors="replace") if isinstance(value, bytes) else str(value)
        return spelled.encode(errors="replace").decode().strip()

    return {str(name): text(value) for name, value in attributes.items()}


def tag_fixes_sheet(blob: Blob, options: ReadOptions) -> Sheet | None:
    if not is_netcdf(blob):
        return None
    with open_tag(blob, options) as tag:
        if (fixes := tag.fixes()) is None:
            raise tag.lacks("positions (POS)")
        seconds, position = fixes
        start = tag.start()
    time = pa.array(shifted(start, np.nan_to_num(seconds)), mask=np.isnan(seconds))
    columns = {
        "time (UTC)" if isinstance(start, np.datetime64) else "time (s)": time,
        "lon": pa.array(position[:, 0]),
        "lat": pa.array(position[:, 1]),
        "deploy id": pa.array([tag.about.get("depid", "")] * len(time), pa.string()),
    }
    arrays = list(columns.values())
    return MemorySheet(blob.name, "animaltags netCDF", list(columns), arrays.__getitem__)
