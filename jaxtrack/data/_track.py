"""One individual's fixes, and a file's worth of them."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from types import MappingProxyType
from typing import Any, NamedTuple, overload

import numpy as np
import pandas as pd

from . import _time
from ._errors import InputError, count
from ._sun import Sun, sun


def frozen(array: np.ndarray) -> np.ndarray:
    """A read-only view."""
    view = array.view()
    view.flags.writeable = False
    return view


@dataclass(frozen=True, eq=False, repr=False)
class Track:
    """One individual's locations, in strictly increasing time.

    Attributes:
        time: (N,) instants in UTC, or numbers of seconds.
        position: (N, 2) longitude and latitude in WGS84 if `geographic`, else planar x and y.
        id: The individual's name.
        error: Each fix's error covariance east and north, (N, 2, 2), in square metres or the
            plane's unit, and NaN where unknown. Standard deviations, (N,), are accepted too.
        hdop: (N,) dilution of precision, which multiplies the error of fixes that state none.
        error_kind: (N,) index into `ERROR_KINDS`; by default "stated" wherever there is an error.
        group: (N,) labels, such as the player in possession, for fitting a field by group.
        covariates: (N,) numbers or text under each name: a file's other columns.
        failed: (M,) the times of attempts that gave no fix, in order.
        attributes: What is known of the individual, such as its sex or its colony.
        metres: Whether planar x and y are known to be metres, so that results can say so.
    """

    time: np.ndarray
    position: np.ndarray
    geographic: bool = field(default=False, kw_only=True)
    id: str = field(default="track", kw_only=True)
    error: np.ndarray | None = field(default=None, kw_only=True)
    hdop: np.ndarray | None = field(default=None, kw_only=True)
    error_kind: np.ndarray | None = field(default=None, kw_only=True)
    group: np.ndarray | None = field(default=None, kw_only=True)
    covariates: Mapping[str, np.ndarray] = field(default_factory=dict, kw_only=True)
    failed: np.ndarray | None = field(default=None, kw_only=True)
    attributes: Mapping[str, Any] = field(default_factory=dict, kw_only=True)
    metres: bool = field(default=False, kw_only=True)

    def __post_init__(self) -> None:
        time = _time.as_times(self.time)
        arrays = {"time": time, "position": np.asarray(self.position, dtype=float)}
        if self.error is not None:
            error = np.asarray(self.error, dtype=float)
            if error.ndim == 1:
                self._require(~(error < 0), "has a negative error")
                error = error[:, None, None] ** 2 * np.eye(2)
            arrays["error"] = error
            stated = np.isfinite(error).reshape(len(error), -1).all(axis=1)
            kind = stated if self.error_kind is None else self.error_kind
            arrays["error_kind"] = np.asarray(kind, dtype=np.int8)
        if self.hdop is not None:
            arrays["hdop"] = np.asarray(self.hdop, dtype=float)
        if self.group is not None:
            arrays["group"] = np.asarray(self.group, dtype=str)
        for name, array in arrays.items():
            shape = (time.size, *{"position": (2,), "error": (2, 2)}.get(name, ()))
            object.__setattr__(self, name, self._shaped(name, array, shape))
        covariates = {
            name: self._shaped(f"the covariate {name!r}", np.asarray(values), time.shape)
            for name, values in self.covariates.items()
        }
        object.__setattr__(self, "covariates", covariates)
        object.__setattr__(self, "attributes", dict(self.attributes))
        if self.failed is not None:
            failed = np.sort(_time.as_times(self.failed), axis=None)
            if len(failed) and failed.dtype != time.dtype:
                raise InputError(
                    f"track {self.id!r}: failed and time must both have dates, or none"
                )
            object.__setattr__(self, "failed", frozen(failed.astype(time.dtype)))
        object.__setattr__(self, "id", str(self.id))
        self._validate()

    def _shaped(self, name: str, array: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
        if array.shape != shape:
            raise InputError(f"track {self.id!r}: {name} is {array.shape}, not {shape}")
        return frozen(array)

    def _validate(self) -> None:
        if not len(self):
            raise InputError(f"track {self.id!r} has no fixes")
        self._require(np.isfinite(self.time), "has no time")
        self._require(np.isfinite(self.position), "has no position")
        ticks = self.time.view(np.int64) if _time.has_calendar(self.time) else self.time
        later = np.r_[True, ticks[1:] > ticks[:-1]]
        self._require(later, "is not later than the one before; jaxtrack.read sorts a table")
        if self.geographic:
            self._require(np.abs(self.position[:, 1]) <= 90, "has a latitude beyond ±90°")
        if self.error is not None:
            a, b, c = self.error[:, 0, 0], self.error[:, 0, 1], self.error[:, 1, 1]
            invalid = (a < 0) | (c < 0) | (b * b > a * c * (1 + 1e-9)) | np.isinf(a + c)
            self._require(~invalid, "has an error that is not a covariance")

    def _require(self, valid: np.ndarray, fault: str) -> None:
        if not valid.all():
            raise InputError(f"track {self.id!r}: fix {np.argwhere(~valid)[0, 0]} {fault}")

    def __len__(self) -> int:
        return len(self.time)

    def __repr__(self) -> str:
        span = f"{_time.label(self.time[0])} to {_time.label(self.time[-1])}"
        return f"Track({self.id!r}, {count(len(self), 'fix')}, {span})"

    def take(self, rows: slice | np.ndarray | Sequence[int]) -> "Track":
        """The fixes picked by a slice, a mask or increasing indices."""
        names = ("time", "position", "error", "hdop", "error_kind", "group")
        arrays = {name: getattr(self, name) for name in names}
        taken = {name: a[rows] for name, a in arrays.items() if a is not None}
        covariates = {name: values[rows] for name, values in self.covariates.items()}
        return replace(self, **taken, covariates=covariates)

    def sun(self) -> Sun:
        """The sun at each fix. Its `light()` says day, twilight or night."""
        if not self.geographic:
            raise InputError(f"track {self.id!r}: the sun needs longitude and latitude; set --crs")
        return sun(self.time, self.position)

    def covariance(self, sd: float) -> np.ndarray:
        """(N, 2, 2) errors: each fix's own, or else `sd` times its HDOP."""
        dilution = np.ones(len(self)) if self.hdop is None else np.nan_to_num(self.hdop, nan=1)
        assumed = (sd * dilution)[:, None, None] ** 2 * np.eye(2)
        if self.error is None:
            return assumed
        return np.where(self.has_error[:, None, None], self.error, assumed)

    @property
    def has_error(self) -> np.ndarray:
        """(N,) whether each fix carries its own error."""
        if self.error is None:
            return np.zeros(len(self), bool)
        return np.isfinite(self.error).all(axis=(1, 2))

    def to_frame(self) -> pd.DataFrame:
        """The fixes, their covariates and the attributes. A name that is taken gains a "_"."""
        first, second = ("lon", "lat") if self.geographic else ("x", "y")
        columns = {"id": self.id, "time": _time.as_column(self.time)}
        columns |= {first: self.position[:, 0], second: self.position[:, 1]}
        if self.error is not None:
            columns |= {"sd_x": self.error[:, 0, 0] ** 0.5, "sd_y": self.error[:, 1, 1] ** 0.5}
            columns["cov_xy"] = self.error[:, 0, 1]
        if self.hdop is not None:
            columns["hdop"] = self.hdop
        for name, values in (*self.covariates.items(), *self.attributes.items()):
            while name in columns:
                name += "_"
            columns[name] = values
        return pd.DataFrame(columns)


class ColumnUse(NamedTuple):
    """Which column of a file took a role, why, and how its values were understood."""

    column: str
    why: str
    unit: str | None = None
    timezone: str | None = None


@dataclass(frozen=True, eq=False, repr=False)
class Tracks(Sequence[Track]):
    """The tracks of one source, indexed by position or id, and an account of its rows.

    Attributes:
        source: The file's name, for messages.
        dropped: How many rows became no fix, by reason.
        unsorted: How many rows were earlier than the same individual's row before.
        emptied: The individuals all of whose rows were dropped.
        format: What kind of file they came from.
        columns: For each role, such as time or id, the column that took it and why.
    """

    tracks: tuple[Track, ...]
    source: str = "the tracks"
    dropped: Mapping[str, int] = field(default_factory=dict)
    unsorted: int = 0
    emptied: tuple[str, ...] = ()
    format: str | None = None
    columns: Mapping[str, ColumnUse] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if not self.tracks:
            raise InputError(f"{self.source}: there are no tracks")
        if len({track.id for track in self.tracks}) < len(self.tracks):
            raise InputError(f"{self.source}: several tracks have the same id")
        object.__setattr__(self, "dropped", MappingProxyType(dict(self.dropped)))
        object.__setattr__(self, "columns", MappingProxyType(dict(self.columns)))

    def __reduce__(self) -> tuple[object, ...]:  # a mapping proxy cannot be sent to a worker
        account = dict(self.dropped), self.unsorted, self.emptied, self.format, dict(self.columns)
        return Tracks, (self.tracks, self.source, *account)

    @overload
    def __getitem__(self, key: int | str) -> Track: ...
    @overload
    def __getitem__(self, key: slice) -> tuple[Track, ...]: ...
    def __getitem__(self, key: int | str | slice) -> Track | tuple[Track, ...]:
        if isinstance(key, str):
            return {track.id: track for track in self.tracks}[key]
        return self.tracks[key]

    def __iter__(self) -> Iterator[Track]:
        return iter(self.tracks)

    def __len__(self) -> int:
        return len(self.tracks)

    def summary(self) -> dict[str, Any]:
        """The counts that `jaxtrack inspect` prints: `rows` is `fixes` plus all dropped."""
        fixes = sum(map(len, self))
        return {
            "rows": fixes + sum(self.dropped.values()),
            "fixes": fixes,
            "tracks": len(self),
            "dropped": dict(self.dropped),
            "unsorted": self.unsorted,
            "emptied": list(self.emptied),
            "start": _time.label(min(track.time[0] for track in self)),
            "end": _time.label(max(track.time[-1] for track in self)),
            "geographic": self[0].geographic,
            "fixes_by_id": {track.id: len(track) for track in self},
            "failed_attempts": sum(len(t.failed) for t in self if t.failed is not None),
            "covariates": list(dict.fromkeys(name for t in self for name in t.covariates)),
            "individuals": {t.id: dict(t.attributes) for t in self if t.attributes},
            "format": self.format,
            "columns": {role: use._asdict() for role, use in self.columns.items()},
        }

    def __repr__(self) -> str:
        facts = self.summary()
        lines = [
            f"{self.source}: {count(facts['rows'], 'row')}, {count(facts['fixes'], 'fix')}, "
            f"{count(len(self), 'track')}, {facts['start']} to {facts['end']}"
        ]
        lines += [f"  dropped {n:,}: {why.replace('_', ' ')}" for why, n in self.dropped.items()]
        if self.emptied:
            lines.append(f"  no usable fix of: {', '.join(self.emptied)}")
        if self.unsorted:
            lines.append(f"  sorted {self.unsorted:,} out of order")
        return "\n".join(lines)

    def to_frame(self) -> pd.DataFrame:
        return pd.concat([track.to_frame() for track in self], ignore_index=True)
