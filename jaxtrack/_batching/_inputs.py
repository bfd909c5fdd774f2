"""From a study's files to its tasks, read one file at a time."""

import glob
import os
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any

import pandas as pd

from .._verbs.read import as_tracks
from ..data import InputError, Track, Tracks
from ..data._errors import about, collecting, warn
from ..io import ReadOptions
from ._task import Task

_UNNAMED = "track"  # the id in a table that has none
_ROLE_WORDS = ("gps", "fixes", "dr", "sensors", "calibration")


def expand(inputs: Any) -> Iterable[Any]:
    """Sources one by one, with folders and patterns replaced by their files.

    A list stays a list, whose length is known; an iterator is not read ahead.
    """
    if isinstance(inputs, str | os.PathLike | pd.DataFrame | Track | Tracks):
        inputs = [inputs]
    if not isinstance(inputs, Iterable):
        raise InputError(f"expected files, DataFrames or tracks, not {type(inputs).__name__}")
    sources = _each_once(inputs)
    return sources if isinstance(inputs, Iterator) else list(sources)


def _each_once(inputs: Iterable[Any]) -> Iterator[Any]:
    seen = set()
    for item in inputs:
        if not isinstance(item, str | os.PathLike):
            yield item
            continue
        for file in _files(Path(item)):
            if (real := os.path.realpath(file)) in seen:
                warn(f"{file}: named twice, and used once")
            else:
                seen.add(real)
                yield file


def _files(path: Path) -> list[Path]:
    if os.path.isdir(path):  # noqa: PTH112 (unlike pathlib's, this never raises)
        names = glob.glob(os.path.join(glob.escape(str(path)), "*"))  # noqa: PTH118, PTH207
    else:
        names = [] if os.path.exists(path) else glob.glob(str(path))  # noqa: PTH110, PTH207
    # What matches nothing is passed on, so that reading it gives the cause.
    return [file for file in map(Path, sorted(names)) if file.is_file()] or [path]


def _stem(path: Path) -> str:
    return Path(re.sub(r"(?i)\.(gz|bz2|xz|zst|zip)$", "", path.name)).stem


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W\d_]+|\d+", name.casefold())


def _key(name: str) -> tuple[str, ...]:
    """What trip1_gps and Trip1-DR have in common."""
    return tuple(word for word in _words(name) if word not in _ROLE_WORDS)


def split_off_dr(sources: Sequence[Any]) -> tuple[list[Any], list[Any]]:
    """The fixes, and the DR paths: files with dr in their name, or else in their folder's."""
    for name in (_stem, lambda path: path.parent.name):
        marked = [isinstance(s, Path) and "dr" in _words(name(s)) for s in sources]
        if any(marked) and not all(marked):
            pairs = list(zip(sources, marked, strict=True))
            return [s for s, dr in pairs if not dr], [s for s, dr in pairs if dr]
    raise InputError("meld needs DR paths: give them with --dr, or put dr in their files' names")


def _named_like(files: dict[Any, list[Path]], *names: str) -> Path | None:
    for name in names:
        if len(found := files.get(_key(name), [])) > 1:
            raise InputError(f"both {found[0]} and {found[1]} go with {name!r}; rename one")
        if found:
            return found[0]
    return None


def _by_key(sources: Iterable[Any]) -> dict[Any, list[Path]]:
    files: dict[Any, list[Path]] = {}
    for source in sources:
        if isinstance(source, Path):
            files.setdefault(_key(_stem(source)), []).append(source)
    return files


class Partners:
    """Finds each track's DR path: in the file named like its own, or else by id."""

    def __init__(self, sources: Any, options: ReadOptions) -> None:
        self.sources, self._options = list(expand(sources)), options
        self._files, self._read = _by_key(self.sources), lru_cache(1)(self._read_anew)
        self._places = {s: i for i, s in enumerate(self.sources) if isinstance(s, Path)}
        self._unused = set(self._places)

    def _read_anew(self, place: int) -> tuple[dict[str, Track], list[str]]:
        with collecting() as notes:
            tracks = as_tracks(self.sources[place], self._options, prefer_planar=True)
        return {track.id: track for track in tracks}, notes

    @cached_property
    def _by_id(self) -> dict[str, list[int]]:
        places: dict[str, list[int]] = {}
        for place in range(len(self.sources)):
            try:
                for name in self._read(place)[0]:
                    places.setdefault(name, []).append(place)
            except InputError as error:
                warn(str(error))
        return places

    def find(self, track: Track, source: Any, alone: bool) -> tuple[Track, list[str]]:
        """`alone` says that the track is the only one in its source."""
        in_file = isinstance(source, Path)
        file = _named_like(self._files, *[_stem(source) if in_file else ""] * in_file, track.id)
        if file:
            places = [self._places[file]]
        elif len(self.sources) == 1:
            places = [0]
        else:
            places = self._by_id.get(track.id, []) * (track.id != _UNNAMED)
        if len(places) != 1:
            found = "several DR files have" if places else "no DR file is named like it or has"
            raise InputError(f"{found} its id, {track.id!r}")
        paths, notes = self._read(places[0])
        only = len(paths) == 1 and (alone or (file and _key(_stem(file)) == _key(track.id)))
        path = next(iter(paths.values())) if only and (file or _UNNAMED in paths) else None
        if (path := paths.get(track.id, path)) is None:
            raise InputError(
                f"the DR paths have no id {track.id!r}, only {', '.join(list(paths)[:10])}"
            )
        if isinstance(used := self.sources[places[0]], Path):
            self._unused.discard(used)
        return path, notes

    def warn_of_unused(self) -> None:
        if self._unused:
            warn(f"no fixes go with {', '.join(sorted(map(str, self._unused))[:10])}")


class Reader:
    """Turns each source into tasks, and gives every task an id of its own."""

    def __init__(self, options: ReadOptions, partners: Partners | None, calibration: Any) -> None:
        self._options, self._partners, self._calibration = options, partners, calibration
        self._taken: set[str] = set()
        self._repeats: dict[str, int] = {}
        in_folder = isinstance(calibration, str | os.PathLike) and Path(calibration).is_dir()
        self._calibrations = _by_key(expand(calibration)) if in_folder else None

    def _task(self, name: str, source: Any, label: str, notes: Sequence[str] = ()) -> Task:
        """A track with no id takes its file's name. A repeated id gets that as a prefix."""
        prefix = None
        if isinstance(source, Path):
            unnamed = name == _UNNAMED
            prefix, name = (source.parent.name, _stem(source)) if unnamed else (_stem(source), name)
        wanted = unique = f"{prefix}-{name}" if prefix and name in self._taken else name
        while unique in self._taken:
            self._repeats[wanted] = self._repeats.get(wanted, 1) + 1
            unique = f"{wanted}-{self._repeats[wanted]}"
        self._taken.add(unique)
        renamed = [f"an earlier track has the id {name!r}"] * (name not in (unique, _UNNAMED))
        return Task(unique, label, notes=(*notes, *renamed))

    def tasks(self, source: Any) -> list[Task]:
        label = str(source) if isinstance(source, Path) else "the input"
        try:
            if self._calibration is not None:
                return [self._record(source, label)]
            with collecting() as notes:
                tracks = as_tracks(source, self._options)
        except Exception as error:
            return [replace(self._task(_UNNAMED, source, label), fault=error)]
        found = [self._track(track, source, tracks, notes) for track in tracks]
        for name in tracks.emptied:
            fault = InputError(f"{tracks.source}, track {name!r}: none of its rows is a usable fix")
            found.append(replace(self._task(name, source, tracks.source, notes), fault=fault))
        return found

    def _track(self, track: Track, source: Any, among: Tracks, notes: list[str]) -> Task:
        task = self._task(track.id, source, among.source, notes)
        task = replace(task, data=track if track.id == task.id else replace(track, id=task.id))
        if self._partners is None:
            return task
        try:
            with about(f"{among.source}, track {task.id!r}"):
                path, more = self._partners.find(track, source, len(among) == 1)
        except Exception as error:
            return replace(task, fault=error)
        return replace(task, partner=replace(path, id=task.id), notes=(*task.notes, *more))

    def _record(self, source: Any, label: str) -> Task:
        """A sensor record is large, so it is read where it is reckoned."""
        calibration = self._calibration
        if isinstance(source, Path):
            if not os.path.isfile(source):  # noqa: PTH113
                raise InputError(f"{source}: no such file")
            if self._calibrations is not None:
                calibration = _named_like(self._calibrations, _stem(source))
                if calibration is None:
                    raise InputError(f"{source}: no file in {self._calibration} is named like it")
        record, calibration = (
            Path(item).absolute() if isinstance(item, str | os.PathLike) else item
            for item in (source, calibration)
        )
        return replace(self._task(_UNNAMED, source, label), data=record, partner=calibration)
