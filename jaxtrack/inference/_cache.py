"""A folder of compiled code that outlasts the process.

Loading an entry runs it, so only files that nobody else could have written are read. Each begins
with a digest of its name and its content, and one that does not match is taken as absent. Entries
appear by a rename, so processes can share the folder without locks. The cache only saves time:
nothing that goes wrong with it stops a run.
"""

import contextlib
import hashlib
import logging
import os
import re
import secrets
import stat
import time
from functools import cache
from pathlib import Path

_FORMAT = b"jaxtrack compiled code 2\n"
_OURS = re.compile(r"[0-9a-f]{64}\.(executable|(?P<unfinished>[0-9a-f]{12}))")
_MEGABYTES = 1000
_ABANDONED = 3600  # seconds, after which an unfinished entry's writer is taken as dead


def cache_folder() -> Path | None:
    """$JAXTRACK_CACHE, or the user's cache folder. "off", 0 or nothing turns the cache off."""
    if (folder := os.environ.get("JAXTRACK_CACHE")) is None:
        import platformdirs  # which `models` must run without

        folder = platformdirs.user_cache_dir("jaxtrack")
    return None if folder.lower() in ("off", "0", "") else Path(folder).expanduser()


def distrust(folder: Path) -> str | None:
    """Why the folder cannot be used, if it cannot. It is made if it does not exist."""
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        status = folder.stat()
    except OSError as error:
        return f"it cannot be made ({error.strerror or error})"
    if not _is_private(status):
        return "others can write to it"
    if not (status.st_mode & stat.S_IWUSR and os.access(folder, os.W_OK)):
        return "it is read-only"
    return None


def load(name: str) -> bytes | None:
    """What was stored under this name, if it is still whole."""
    if path := _entry(name):
        with contextlib.suppress(OSError), path.open("rb") as file:
            if not _is_private(os.fstat(file.fileno())):
                return None
            header, content = file.read(len(_header(name, b""))), file.read()
            if header == _header(name, content):
                os.utime(path)  # so that it is among the last to be evicted
                return content
    return None


def store(name: str, content: bytes) -> None:
    if not (path := _entry(name)):
        return
    temporary = path.with_suffix(f".{secrets.token_hex(6)}")
    with contextlib.suppress(OSError):
        try:
            temporary.touch(0o600, exist_ok=False)
            temporary.write_bytes(_header(name, content) + content)
            temporary.replace(path)
        finally:
            temporary.unlink(missing_ok=True)
        _evict(path.parent)


def _entry(name: str) -> Path | None:
    if not (folder := cache_folder()):
        return None
    if cause := distrust(folder):
        _say_once(f"compiled code is not kept in {folder}, because {cause}; see JAXTRACK_CACHE")
        return None
    return folder / f"{hashlib.sha256(name.encode()).hexdigest()}.executable"


def _header(name: str, content: bytes) -> bytes:
    return _FORMAT + hashlib.sha256(name.encode() + content).digest()


def _is_private(status: os.stat_result) -> bool:
    """Windows keeps its permissions elsewhere, and gives each user a private cache folder."""
    if not hasattr(os, "geteuid"):
        return True
    return status.st_uid == os.geteuid() and not status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)


@cache
def _say_once(message: str) -> None:
    """Not a `JaxtrackWarning`, since those are about results and may be set to raise."""
    logging.getLogger("jaxtrack").warning(message)


def _most_bytes() -> float:
    given = os.environ.get("JAXTRACK_CACHE_MB", "")
    if re.fullmatch(r"\d+(\.\d*)?", given):
        return 1e6 * float(given)
    if given:
        _say_once(f"JAXTRACK_CACHE_MB is {given!r}, which is not a number; using {_MEGABYTES}")
    return 1e6 * _MEGABYTES


def _evict(folder: Path) -> None:
    """Remove the entries that went longest unused, down to the limit. Other files are not ours."""
    entries = []
    for path in folder.iterdir():
        if match := _OURS.fullmatch(path.name):
            with contextlib.suppress(FileNotFoundError):  # another process is tidying too
                status = path.stat()
                if not match["unfinished"]:
                    entries.append((status.st_mtime, status.st_size, path))
                elif time.time() - status.st_mtime > _ABANDONED:
                    path.unlink()
    room = _most_bytes()
    for _, size, path in sorted(entries, reverse=True):
        room -= size
        if room < 0:
            path.unlink(missing_ok=True)
