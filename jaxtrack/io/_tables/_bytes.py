"""A file's bytes: unpacked, within the size limit, and in a known encoding."""

import bz2
import codecs
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path, PurePosixPath
from types import ModuleType
from typing import IO, TYPE_CHECKING, NoReturn

from ...data import InputError, warn

if TYPE_CHECKING:
    from _typeshed import WriteableBuffer

DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)
_PACKERS: dict[bytes, ModuleType] = {b"\x1f\x8b": gzip, b"BZh9": bz2, b"\xfd7zXZ": lzma}
_WHOLE_ARCHIVES = ("[content_types].xml", ".shp")  # a workbook, and a zipped shapefile
_PAPERS = re.compile(
    r"(?i).*(read.?me|licen[cs]e|citation|terms.?of.?use|datapackage|manifest).*"
    r"|.*\.(pdf|html?|md|rtf|docx?|png|jpe?g)"
)
_REFERENCE = re.compile(r"(?i).*(reference.?data|metadata).*")
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
# Tables pack 3 to 50 times. Past this ratio, and this size, a file is refused without waiting
# for it to reach the limit.
_WILDEST_RATIO, _RATIO_FROM = 200, 2**28


@dataclass(frozen=True)
class Blob:
    """A file's content, which can be opened many times."""

    name: str
    open: Callable[[], IO[bytes]]
    path: Path | None  # set if the content lies on disk as it is

    def head(self, size: int) -> bytes:
        with self.open() as stream:
            return stream.read(size)

    def opening(self, size: int = 1024) -> str:
        """The first characters, without a byte-order mark or blank lines."""
        head = self.head(size)
        return head.decode(marked_encoding(head) or "utf-8", "ignore").lstrip("\ufeff \t\r\n")

    def quotes_span_lines(self, rows: int) -> bool:
        """Whether the text has quotes and more lines than the rows that a parser found."""
        with self.open() as stream:
            if not any(b'"' in block for block in iter(lambda: stream.read(2**18), b"")):
                return False
        lines, last = 0, b""
        with self.open() as stream:
            while block := stream.read(2**18):
                lines, last = lines + block.count(b"\n"), block.rstrip(b"\0")[-1:]
        if last != b"\n":
            lines += 1
        return lines > rows


def too_large(name: str, what: str, limit: int) -> NoReturn:
    raise InputError(f"{name}: {what} more than the limit of {limit:,} bytes; raise --max-bytes")


class _Unpacked(io.RawIOBase):
    """A decompressing stream that stops at the limit and names the file when it breaks."""

    def __init__(self, stream: IO[bytes], name: str, limit: int) -> None:
        self._stream, self._name, self._left, self._limit = stream, name, limit, limit

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: "WriteableBuffer") -> int:
        view = memoryview(buffer)
        try:
            data = self._stream.read(len(view))
        except DAMAGE as error:
            raise InputError(
                f"{self._name}: the archive is cut short or damaged ({error})"
            ) from None
        self._left -= len(data)
        if self._left < 0:
            too_large(self._name, "it unpacks to", self._limit)
        view[: len(data)] = data
        return len(data)

    def close(self) -> None:
        self._stream.close()
        super().close()


def unpacked_limit(size: int, limit: int, *, default: bool) -> int:
    return min(limit, max(_RATIO_FROM, _WILDEST_RATIO * size)) if default else limit


def unpack(path: Path, limit: int, chosen: str | None, *, default_limit: bool) -> Blob:
    """The file itself, or the one table inside a gzip, bzip2, xz or zip file, or the `chosen`."""
    name = str(path)
    if not path.is_file():
        raise InputError(f"{name}: {_why_no_file(path)}")
    size = path.stat().st_size
    if size > limit:
        too_large(name, "it holds", limit)
    limit = unpacked_limit(size, limit, default=default_limit)
    plain = Blob(name, lambda: path.open("rb"), path)
    magic = plain.head(6)
    for prefix, packer in _PACKERS.items():
        if magic.startswith(prefix):
            return _packed(name, partial(packer.open, path), limit)
    if not magic.startswith(b"PK\x03\x04"):
        return plain
    members = _members(path)
    if sum(member.file_size for member in members) > limit:
        too_large(name, "it unpacks to", limit)
    if any(member.filename.lower().endswith(_WHOLE_ARCHIVES) for member in members):
        return plain
    named = [m for m in members if chosen in (m.filename, PurePosixPath(m.filename).name)]
    if not named and len(tables := _tables_among(members)) == 1:
        for other in members:
            if other is not tables[0] and _REFERENCE.fullmatch(other.filename):
                warn(f"{name}: {other.filename} is not read; unpack it to give it as --individuals")
    if len(members := named or _tables_among(members)) != 1:
        listing = ", ".join(member.filename for member in members[:8])
        raise InputError(
            f"{name}: the archive holds {len(members)} files ({listing}); choose one with --sheet"
        )
    if named:
        name = f"{name}/{named[0].filename}"
    if members[0].flag_bits & 1:
        raise InputError(f"{name}: the archive needs a password; unpack it first")

    def member() -> IO[bytes]:
        with zipfile.ZipFile(path) as archive:
            return archive.open(members[0])

    return _packed(name, member, limit)


def _members(path: Path) -> list[zipfile.ZipInfo]:
    with zipfile.ZipFile(path) as archive:
        return [m for m in archive.infolist() if not m.is_dir() and not _is_litter(m.filename)]


def _tables_among(members: list[zipfile.ZipInfo]) -> list[zipfile.ZipInfo]:
    """Without the papers that come with a download, or the pictures of a KMZ."""
    for pattern in (_PAPERS, _REFERENCE):
        names = [PurePosixPath(member.filename).name[:300] for member in members]
        kept = [m for m, name in zip(members, names, strict=True) if not pattern.fullmatch(name)]
        members = kept or members
    maps = [member for member in members if member.filename.lower().endswith(".kml")]
    return (
        maps if not any(m.filename.lower().endswith(".csv") for m in members) and maps else members
    )


def tables_in(path: Path) -> list[str]:
    """The names of a zip's tables, if it has several."""
    try:
        members = _members(path)
    except DAMAGE:
        return []
    if any(member.filename.lower().endswith(_WHOLE_ARCHIVES) for member in members):
        return []
    names = sorted(member.filename for member in _tables_among(members))
    return names if len(names) > 1 else []


def is_paper(path: Path) -> bool:
    """Whether a file's name shows it to be a readme or the like."""
    return _PAPERS.fullmatch(path.name) is not None


def _why_no_file(path: Path) -> str:
    if path.is_dir():
        return "is a folder"
    return "is not a regular file" if path.exists() else "no such file"


def _packed(name: str, opener: Callable[[], IO[bytes]], limit: int) -> Blob:
    return Blob(name, lambda: io.BufferedReader(_Unpacked(opener(), name, limit)), None)


def _is_litter(member: str) -> bool:
    return any(part.startswith((".", "__MACOSX")) for part in PurePosixPath(member).parts)


def marked_encoding(head: bytes) -> str | None:
    """The encoding that a byte-order mark, or UTF-16's zero bytes, declares."""
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    even, odd = head[:400:2], head[1:400:2]
    for zeros, rest, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > len(zeros) / 2 and rest.count(0) <= len(rest) / 10:
            return encoding
    return None
