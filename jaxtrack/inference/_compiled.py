"""Compile once for each shape, and optionally once for all runs.

JAX's own disk cache spares the compiler but not tracing, which for a fit takes seconds. With
`use_cache`, whole executables are stored, under a key that needs no tracing.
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
import platformdirs
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from ._devices import devices

_folder: Path | None = None
_ready: dict[Any, Callable[..., Any]] = {}
_locks: dict[Any, threading.Lock] = {}


def cache_folder() -> Path | None:
    """$JAXTRACK_CACHE, or the user's cache folder. An empty value turns the cache off."""
    folder = os.environ.get("JAXTRACK_CACHE", platformdirs.user_cache_dir("jaxtrack"))
    return Path(folder) if folder else None


def use_cache() -> None:
    """From now on, store executables in the cache folder, which only this user can write to."""
    global _folder
    if folder := cache_folder():
        with contextlib.suppress(OSError):  # the cache only saves time
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            _folder = folder


def caching() -> bool:
    return _folder is not None


def run(
    function: Callable[..., Any], *arguments: Any, over: tuple[Any, ...] = (), **options: Any
) -> Any:
    """`jit(function)(*arguments, **options)`, with static options.

    Given devices to run `over`, it is vmapped, and each device takes a share of the first axis.
    """
    leaves, tree = jax.tree.flatten(arguments)
    shapes = tuple((t.dtype, t.shape, t.weak_type) for t in map(jax.typeof, leaves))
    used, settings = over or tuple(devices()[:1]), tuple(sorted(options.items()))
    key = function, bool(over), settings, tree, shapes, used, jax.enable_x64.value
    if len(over) > 1:
        sharding = NamedSharding(Mesh(over, ("tracks",)), PartitionSpec("tracks"))
        arguments = jax.device_put(arguments, sharding)
    if key in _ready:
        return _ready[key](*arguments)
    with _locks.setdefault(key, threading.Lock()):
        if key not in _ready:
            bound: Any = partial(function, **options)
            bound = jax.vmap(bound) if over else bound
            if len(over) > 1:  # so that each device's loops end when its own members are done
                specs: Any = {"in_specs": sharding.spec, "out_specs": sharding.spec}
                bound = jax.shard_map(bound, mesh=sharding.mesh, check_vma=False, **specs)
            lower = partial(jax.jit(bound).lower, *arguments)
            parts = function, *options.values()
            homes = {getattr(part, "__module__", "jaxtrack.kernels") for part in parts}
            if _folder and all(home.startswith("jaxtrack.") for home in homes):
                name = f"{function.__module__}.{function.__qualname__}{key[1:]}"
                name += _environment(frozenset(home.split(".")[1] for home in homes))
                _ready[key] = _load(name, used, lambda: _compile(lower(), used[0]))
            else:
                _ready[key] = _compile(lower(), used[0])
    return _ready[key](*arguments)


def _compile(lowered: Any, device: Any) -> Any:
    options: dict[str, Any] = {}
    if device.platform == "cpu" and jax.__version_info__ < (0, 12):
        # These versions hand large sums to a library that gets some wrong. Give it products only.
        options["xla_cpu_experimental_ynn_fusion_type"] = "LIBRARY_FUSION_TYPE_INDIVIDUAL_DOT"
    if device.platform == "cpu" and jax.__version_info__ < (0, 11):
        options["xla_cpu_use_fusion_emitters"] = False  # a third less compiling, for code as quick
    return lowered.compile(options)


def _load(name: str, used: Any, build: Callable[[], Any]) -> Callable[..., Any]:
    from jax.experimental import serialize_executable

    assert _folder is not None
    path = _folder / f"{hashlib.sha256(name.encode()).hexdigest()}.executable"
    with contextlib.suppress(Exception):  # absent or damaged, so compile
        code, inputs, outputs = pickle.loads(path.read_bytes())
        if b"lapack_" in code:
            _link_lapack()
        return serialize_executable.deserialize_and_load(
            code, inputs, outputs, backend=used[0].client, execution_devices=used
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
