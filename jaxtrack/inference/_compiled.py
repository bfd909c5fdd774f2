"""Compile once for each shape, and optionally once for all runs.

JAX's own disk cache spares the compiler but not tracing, which for a fit takes seconds. With
`keep_in`, whole executables are stored, under a key that needs no tracing.
"""

import contextlib
import hashlib
import os
import pickle
import platform
import secrets
import threading
from collections.abc import Callable
from functools import cache, partial
from importlib import metadata
from pathlib import Path
from typing import Any

import jax

_folder: Path | None = None
_ready: dict[Any, Callable[..., Any]] = {}
_locks: dict[Any, threading.Lock] = {}


def keep_in(folder: Path | None) -> None:
    """Store executables in a folder that only this user can write to."""
    global _folder
    _folder = folder


def run(
    function: Callable[..., Any], *arguments: Any, vectorised: bool = False, **options: Any
) -> Any:
    """`jit(function)(*arguments, **options)`, with static options; `vectorised` adds a `vmap`."""
    leaves, tree = jax.tree.flatten(arguments)
    shapes = tuple((str(t.dtype), t.shape, t.weak_type) for t in map(jax.typeof, leaves))
    device = jax.default_device.value or jax.devices()[0]
    key = (
        function,
        vectorised,
        tuple(sorted(options.items())),
        tree,
        shapes,
        device,
        jax.enable_x64.value,
    )
    if key not in _ready:
        with _locks.setdefault(key, threading.Lock()):
            if key not in _ready:
                bound = partial(function, **options)
                jitted = jax.jit(jax.vmap(bound) if vectorised else bound)
                name = f"{function.__module__}.{function.__qualname__}{key[1:]}"
                homes = {
                    getattr(part, "__module__", "jaxtrack.kernels")
                    for part in (function, *options.values())
                }
                if _folder and all(home.startswith("jaxtrack.") for home in homes):
                    name += _environment(frozenset(home.split(".")[1] for home in homes))
                    _ready[key] = _load(name, device, lambda: jitted.lower(*arguments).compile())
                else:
                    _ready[key] = jitted
    return _ready[key](*arguments)


def _load(name: str, device: Any, build: Callable[[], Any]) -> Callable[..., Any]:
    from jax.experimental import serialize_executable

    assert _folder is not None
    path = _folder / f"{hashlib.sha256(name.encode()).hexdigest()}.executable"
    with contextlib.suppress(Exception):  # absent or damaged, so compile
        code, inputs, outputs = pickle.loads(path.read_bytes())
        if b"lapack_" in code:
            _link_lapack()
        return serialize_executable.deserialize_and_load(
            code, inputs, outputs, backend=device.client, execution_devices=[device]
        )
    compiled = build()
    temporary = path.with_suffix(f".{secrets.token_hex(6)}")
    with contextlib.suppress(Exception):  # the cache only saves time
        temporary.write_bytes(pickle.dumps(serialize_executable.serialize(compiled)))
        temporary.replace(path)
    return compiled


@cache
def _link_lapack() -> None:
    """JAX links LAPACK when it first lowers a call to it. A loaded executable crashes without."""
    jax.jit(jax.numpy.linalg.cholesky).lower(jax.ShapeDtypeStruct((2, 2), "float32"))


@cache
def _environment(families: frozenset[str]) -> str:
    """Everything else that an executable depends on: our source, the libraries and the machine."""
    root = Path(__file__).parent.parent
    digest = hashlib.sha256()
    for folder in sorted({"kernels", "inference", *families}):
        for file in sorted((root / folder).rglob("*.py")):
            digest.update(file.read_bytes())
    versions = [metadata.version(name) for name in ("jax", "jaxlib", "optax", "numpyro")]
    flags = sorted(item for item in os.environ.items() if item[0].startswith(("XLA_", "JAX_")))
    return f"{digest.hexdigest()}{versions}{platform.uname()[:5]}{platform.python_version()}{flags}"
