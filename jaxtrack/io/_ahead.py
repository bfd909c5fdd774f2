"""Reading a job's files before the job is loaded, so that bad input is refused at once."""

import functools
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, ParamSpec, TypeVar

from ..data import collecting, warn

Arguments = ParamSpec("Arguments")
Content = TypeVar("Content")

_kept: ContextVar[dict[str, tuple[Any, list[str]]] | None] = ContextVar("kept", default=None)
_early: ContextVar[bool] = ContextVar("early", default=False)


@contextmanager
def read_ahead(read: Callable[[], object]) -> Iterator[None]:
    """Call `read` now. Within the block, the same call of a reader gets its result and notes."""
    kept, early = _kept.set({}), _early.set(True)
    try:
        try:
            with collecting():
                read()
        finally:
            _early.reset(early)
        yield
    finally:
        _kept.reset(kept)


def keeps(reader: Callable[Arguments, Content]) -> Callable[Arguments, Content]:
    """Let a reader of files be called ahead. Its arguments are compared by how they print."""

    @functools.wraps(reader)
    def read(*args: Arguments.args, **keywords: Arguments.kwargs) -> Content:
        if (kept := _kept.get()) is None:
            return reader(*args, **keywords)
        call = repr((reader.__name__, args, keywords))
        if _early.get() and call not in kept:
            early = _early.set(False)  # the readers that it calls keep nothing
            with collecting() as notes:
                kept[call] = reader(*args, **keywords), notes
            _early.reset(early)
        if call not in kept:
            return reader(*args, **keywords)
        content, notes = kept[call] if _early.get() else kept.pop(call)
        for note in notes:
            warn(note)
        return content

    return read
