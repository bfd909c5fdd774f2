"""What is finished, so that a rerun can skip it.

The journal has a line of JSON for each event, and the last line about an id stands. A line with
no outcome says that the id's files are being replaced. A line cut short by a kill is ignored.
"""

import dataclasses
import datetime
import hashlib
import json
import secrets
import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..data import InputError
from ..io._write import FORMAT_VERSION, to_json, write_text
from ._task import Outcome

_PLAIN = (str, int, float, np.generic, datetime.date, datetime.timedelta, type(None))


def fingerprint(value: Any) -> str:
    """A digest of data or options. A file counts by its content.

    Nothing tells whether a function has changed, so its digest is new each time.
    """
    digest = hashlib.sha256()

    def add(item: Any) -> None:
        if isinstance(item, _PLAIN):
            digest.update(f"{item!r};".encode())
        elif isinstance(item, Path):
            try:
                with item.open("rb") as file:
                    digest.update(hashlib.file_digest(file, "sha256").digest())
            except OSError:
                add(secrets.token_hex())
        elif isinstance(item, pd.DataFrame):
            add((list(map(str, item.columns)), pd.util.hash_pandas_object(item)))
        elif hasattr(item, "__array__"):
            array = np.asarray(item)
            add((str(array.dtype), *array.shape))
            digest.update(
                repr(array.tolist()).encode() if array.dtype == object else array.tobytes()
            )
        elif isinstance(item, Mapping):
            add(list(item.items()))
        elif isinstance(item, list | tuple):
            for entry in (len(item), *item):
                add(entry)
        elif dataclasses.is_dataclass(item):
            add([type(item).__name__, *(getattr(item, f.name) for f in dataclasses.fields(item))])
        else:
            add(secrets.token_hex())

    add(value)
    return digest.hexdigest()


class Journal:
    def __init__(self, out: Path, job: str) -> None:
        self._out, self._path = out, out / job / ".journal.jsonl"
        self._entries: dict[str, Any] = {}
        try:
            lines = self._path.read_bytes().splitlines() if self._path.is_file() else []
        except OSError as error:
            raise InputError(f"{self._path}: cannot be read: {error.strerror}") from None
        for line in lines:
            try:
                entry = json.loads(line)
                self._entries[entry["id"]] = entry
            except (ValueError, KeyError, TypeError):
                continue
        for litter in self._path.parent.glob("**/.*.partial*"):  # what a killed run was writing
            shutil.rmtree(litter, ignore_errors=True) if litter.is_dir() else litter.unlink(True)
        # Writing it afresh drops what is outdated or torn, and shows that the folder is writable.
        write_text("".join(json.dumps(e) + "\n" for e in self._entries.values()), self._path)

    def finished(self, name: str, digest: str) -> Outcome | None:
        entry = self._entries.pop(name, {})
        if entry.get("format_version") == FORMAT_VERSION and entry.get("digest") == digest:
            status, messages, facts, files = entry["outcome"]
            outcome = Outcome(status, tuple(messages), facts, tuple(files))
            if outcome.stands(self._out):
                return outcome
        if entry:
            self._append({"id": name})
        return None

    def record(self, name: str, digest: str, outcome: Outcome) -> None:
        """A failure is not recorded, so it is tried again."""
        if outcome.files:
            fields = outcome.status, outcome.messages, outcome.facts, outcome.files
            self._append({"id": name, "digest": digest, "outcome": fields})

    def _append(self, entry: dict[str, Any]) -> None:
        try:
            with self._path.open("a", encoding="utf-8") as file:
                file.write(to_json({"format_version": FORMAT_VERSION, **entry}) + "\n")
        except OSError as error:
            raise InputError(f"{self._path}: cannot be written: {error.strerror}") from None
