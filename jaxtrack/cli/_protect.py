"""No output replaces an input."""

import os
from collections.abc import Iterable
from pathlib import Path

Files = Iterable[Path | None]


def protect(inputs: Files, outputs: Files) -> None:
    """Refuse an output that would replace an input, or cannot be a file."""
    from ..data import InputError

    sources, taken = [path for path in inputs if path and path.exists()], set()
    for output in filter(None, outputs):
        if (real := os.path.realpath(output)) in taken:
            raise InputError(f"{output}: two outputs have this name; give each its own")
        taken.add(real)
        if os.path.isdir(output):  # noqa: PTH112 (unlike pathlib's, this never raises)
            raise InputError(f"{output}: this is a folder; name a file")
        if os.path.exists(output) and any(map(output.samefile, sources)):  # noqa: PTH110
            raise InputError(f"{output}: the output would replace an input; choose another name")
