"""A run's progress in a file, from which it resumes.

The file is a NumPy archive, `.npz`. Version 2 holds:

    format_version       2
    identity             JSON: a text for each setting and each array of data
    done                 the segments finished
    chains/C/...         the state of chain C, such as chains/0/params/loadings
    draws/NAME           the draws so far
    summaries/NAME       the running summaries
    checksum             SHA-256 of all the above, with their names, types and shapes

Arrays are found by name, so a state may be reordered, and it may grow. A parameter that the file
lacks takes its starting value. Draws or summaries that it lacks cannot be made up, so if any were due
the run starts again. Both are said in a warning. A file that is refused is never written to.
"""

import hashlib
import json
import os
from collections.abc import Mapping
from pathlib import Path

import jax
import numpy as np

from ..data import InputError, warn
from ._identity import differences, digest, identity, path_name
from ._run import Progress, Run
from ._version_1 import Version1

FORMAT_VERSION = 2
_DAMAGED = "this is not a whole checkpoint"
_OTHER_RUN = "this checkpoint is of other data or options, or from another kind of processor"
UNNAMED_SAMPLER = ""


def sampler_of(path: str | os.PathLike[str]) -> str | None:
    """The class of the kernel that wrote a checkpoint, which version 1 leaves unnamed.

    It is None if there is no such file, or if the file is one that a run would refuse.
    """
    try:
        with Path(path).open("rb") as file, np.load(file) as archive:
            if archive["format_version"] == 1:
                return UNNAMED_SAMPLER
            return json.loads(archive["identity"].item())["kernel"]
    except Exception:  # as many kinds as in `Checkpoint._read`
        return None


class Checkpoint:
    def __init__(self, path: Path, run: Run) -> None:
        self._path, self._run, self._identity = path, run, identity(run)

    def save(self, done: int, progress: Progress) -> None:
        texts = {name: entry.text for name, entry in self._identity.items()}
        arrays = _by_name(progress) | {
            "format_version": np.asarray(FORMAT_VERSION),
            "identity": np.asarray(json.dumps(texts, sort_keys=True).encode()),
            "done": np.asarray(done),
        }
        temporary = self._path.with_name(f".{self._path.name}.partial")
        try:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            with temporary.open("wb") as file:
                np.savez(file, checksum=_checksum(arrays), **arrays)  # type: ignore[arg-type]
                file.flush()
                os.fsync(file.fileno())  # or a power cut could leave a torn file under the name
            temporary.replace(self._path)
        except OSError as error:
            raise InputError(f"{self._path}: cannot be written: {error.strerror}") from None

    def resume(self, start: Progress) -> tuple[int, Progress]:
        """The segments finished and the progress, given those of a run that has not begun."""
        if not self._path.exists():
            return 0, start
        version, stored = self._read()
        if version == 1:
            done, arrays = self._open_version_1(stored, start)
        else:
            done, arrays = self._open_version_2(stored)
        fresh = _by_name(start)
        for name, array in arrays.items():
            if name not in fresh:
                raise self._refusal(f"this checkpoint holds {name}, which the sampler does not")
            if (array.shape, array.dtype) != (fresh[name].shape, fresh[name].dtype):
                raise self._refusal(f"{_DAMAGED}: {name} has another shape or type")

        absent = [name for name in fresh if name not in arrays]
        unrecorded = [name for name in absent if not name.startswith("chains/")]
        if unrecorded and done > self._run.warmup_segments:
            warn(f"{self._path}: it predates {', '.join(unrecorded)}, so the run starts again")
            return 0, start
        prefix = "chains/0/params/"
        if newer := [name.removeprefix(prefix) for name in absent if name.startswith(prefix)]:
            warn(
                f"{self._path}: it predates {', '.join(newer)}, for which starting values are used"
            )
        leaves = [arrays.get(name, array) for name, array in fresh.items()]
        return done, jax.tree.unflatten(jax.tree.structure(start), leaves)

    def _read(self) -> tuple[int, dict[str, np.ndarray]]:
        try:
            file = self._path.open("rb")
        except OSError as error:
            raise InputError(f"{self._path}: cannot be read: {error.strerror}") from None
        try:
            with file, np.load(file) as archive:
                version = int(archive["format_version"])
                if version <= FORMAT_VERSION:
                    return version, {name: np.asarray(archive[name]) for name in archive}
        except Exception:  # a damaged archive raises a dozen kinds, from zipfile, zlib and NumPy
            raise self._refusal(_DAMAGED) from None
        raise InputError(
            f"{self._path}: this checkpoint has format {version}, and this jaxtrack reads up to "
            f"{FORMAT_VERSION}; upgrade jaxtrack or name another file"
        )

    def _open_version_2(self, stored: dict[str, np.ndarray]) -> tuple[int, dict[str, np.ndarray]]:
        if str(stored.pop("checksum", "")) != _checksum(stored):
            raise self._refusal(f"{_DAMAGED}: it was changed after it was written")
        del stored["format_version"]
        if differing := differences(json.loads(stored.pop("identity").item()), self._identity):
            raise self._refusal(f"{_OTHER_RUN} (it differs in {', '.join(differing[:5])})")
        return int(stored.pop("done")), stored

    def _open_version_1(
        self, stored: dict[str, np.ndarray], start: Progress
    ) -> tuple[int, dict[str, np.ndarray]]:
        """It has no checksum but the archive's own, so only its form can be checked."""
        if not {"identity", "done", "arr_0"} <= stored.keys():
            raise self._refusal(_DAMAGED)
        layout = Version1(self._run)
        if not layout.is_identified_by(str(stored["identity"])):
            raise self._refusal(_OTHER_RUN)
        names = {f"arr_{i}": name for i, name in enumerate(layout.array_names(start))}
        if stored.keys() != {"format_version", "identity", "done", *names}:
            raise self._refusal(f"{_DAMAGED}: its arrays are not those of the sampler")
        done = stored["done"]
        if done.shape or done.dtype.kind != "i" or not 0 < done <= self._run.segments:
            raise self._refusal(_DAMAGED)
        return int(done), {name: stored[number] for number, name in names.items()}

    def _refusal(self, cause: str) -> InputError:
        return InputError(f"{self._path}: {cause}; delete it or name another file")


def _by_name(progress: Progress) -> dict[str, np.ndarray]:
    return {path_name(path): np.asarray(leaf) for path, leaf in jax.tree.leaves_with_path(progress)}


def _checksum(arrays: Mapping[str, np.ndarray]) -> str:
    lines = [f"{name} {digest(arrays[name])}\n" for name in sorted(arrays)]
    return hashlib.sha256("".join(lines).encode()).hexdigest()
