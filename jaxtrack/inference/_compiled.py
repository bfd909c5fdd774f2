"""Compile once for each shape, and once for all runs.

JAX's own disk cache spares the compiler but not tracing, which for a fit takes seconds, and it is
a global setting. Here whole executables are stored, under a name that needs no tracing.
"""

import contextlib
import dataclasses
import gc
import hashlib
import os
import pickle
import platform
import re
import threading
from collections.abc import Callable, Hashable, Iterator
from functools import cache, partial
from importlib import metadata
from pathlib import Path
from typing import Any, TypeVar

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jax.stages import Compiled, Lowered

from ..data import doing
from ..kernels import is_plain
from . import _cache
from ._devices import Device, devices

_SETTINGS = (
    "jax_enable_x64",
    "jax_default_matmul_precision",
    "jax_default_prng_impl",
    "jax_threefry_partitionable",
    "jax_disable_most_optimizations",
)
"""Those of JAX's settings that change what our functions compile to."""

_Function = TypeVar("_Function", bound=Callable[..., Any])

_ready: dict[Hashable, Compiled] = {}
_locks: dict[Hashable, threading.Lock] = {}
_tracer = threading.RLock()


def optimised(level: int) -> Callable[[_Function], _Function]:
    """Mark a function whose CPU code `run` is to optimise less than in full, which is level 3.

    A program of many small operations that runs briefly spends far longer in LLVM than at work.
    """

    def mark(function: _Function) -> _Function:
        function._level = level  # type: ignore[attr-defined]
        return function

    return mark


def run(
    function: Callable[..., Any],
    *arguments: object,
    over: tuple[Device, ...] = (),
    **options: Hashable,
) -> Any:
    """`jit(function)(*arguments, **options)`, with static options.

    Given devices to run `over`, it is vmapped, and each device takes a share of the first axis.
    """
    if len(over) > 1:
        sharding = NamedSharding(Mesh(over, ("tracks",)), PartitionSpec("tracks"))
        arguments = jax.device_put(arguments, sharding)
    return executable(function, *arguments, over=over, **options)(*arguments)


def executable(
    function: Callable[..., Any],
    *arguments: object,
    over: tuple[Device, ...] = (),
    **options: Hashable,
) -> Compiled:
    """What `run` calls. A thread that asks for one which another is compiling waits for it."""
    leaves, tree = jax.tree.flatten(arguments)
    shapes = tuple(map(_type_of, leaves))
    used, settings = over or tuple(devices()[:1]), tuple(sorted(options.items()))
    key = function, bool(over), settings, tree, shapes, used, _settings()
    if key in _ready:
        return _ready[key]
    with _locks.setdefault(key, threading.Lock()):
        if key not in _ready:
            lower = partial(jax.jit(_mapped(partial(function, **options), over)).lower, *arguments)
            build = partial(_compile, lower, used[0], getattr(function, "_level", None))
            modules = set(_modules_of((function, *options.values())))
            # We cannot tell when a user's own code has changed, so it is never stored.
            if all(module.startswith("jaxtrack.") for module in modules):
                name = f"{function.__module__}.{function.__qualname__}{key[1:]}"
                name += _source(frozenset(module.split(".")[1] for module in modules))
                _ready[key] = _kept(name + _environment(used[0]), used, build)
            else:
                _ready[key] = build()
    return _ready[key]


def _type_of(leaf: object) -> Hashable:
    if isinstance(leaf, np.ndarray | np.generic):  # for which `typeof` is several times slower
        return jax.dtypes.canonicalize_dtype(leaf.dtype), leaf.shape, False
    found = jax.typeof(leaf)
    return found.dtype, found.shape, found.weak_type


def _mapped(function: Callable[..., Any], over: tuple[Device, ...]) -> Callable[..., Any]:
    if not over:
        return function
    if len(over) == 1:
        return jax.vmap(function)
    # So that each device's loops end when its own members are done.
    mesh, spec = Mesh(over, ("tracks",)), PartitionSpec("tracks")
    return jax.shard_map(
        jax.vmap(function), mesh=mesh, in_specs=spec, out_specs=spec, check_vma=False
    )


def _modules_of(value: object) -> Iterator[str]:
    """Where the code behind a static option comes from, that of its parts included."""
    if module := getattr(value, "__module__", None):
        yield module
    if dataclasses.is_dataclass(value):
        value = [getattr(value, field.name) for field in dataclasses.fields(value)]
    if isinstance(value, list | tuple):
        for part in value:
            yield from _modules_of(part)


@doing("compiling, for the first run of this kind")
def _compile(lower: Callable[[], Lowered], device: Device, level: int | None = None) -> Compiled:
    options: dict[str, Any] = {}
    if device.platform == "cpu" and level is not None and not jax.config.values[_SETTINGS[-1]]:
        options["xla_backend_optimization_level"] = level
    if device.platform == "cpu" and jax.__version_info__ < (0, 12):
        # These versions hand large sums to a library that gets some wrong. Give it products only.
        options["xla_cpu_experimental_ynn_fusion_type"] = "LIBRARY_FUSION_TYPE_INDIVIDUAL_DOT"
    if device.platform == "cpu" and jax.__version_info__ < (0, 11):
        options["xla_cpu_use_fusion_emitters"] = False  # a third less compiling, for code as quick
    with _tracing():
        lowered = lower()
    return lowered.compile(options)


@contextlib.contextmanager
def _tracing() -> Iterator[None]:
    """One program at a time, since Python runs one thread: the first then reaches XLA sooner.

    Tracing makes many objects and little garbage, so the collector waits until it is over.
    """
    with _tracer:
        collecting = gc.isenabled()
        gc.disable()
        try:
            yield
        finally:
            if collecting:
                gc.enable()


def _kept(name: str, used: tuple[Device, ...], build: Callable[[], Compiled]) -> Compiled:
    """From the cache if it is there, and otherwise compiled and put there."""
    from jax.experimental import serialize_executable

    if content := _cache.load(name):
        with contextlib.suppress(Exception):  # XLA has checks of its own; if one fails, compile
            code, inputs, outputs = pickle.loads(content)
            if b"lapack_" in code:
                _link_lapack()
            return serialize_executable.deserialize_and_load(
                code, inputs, outputs, backend=used[0].client, execution_devices=used
            )
    compiled = build()
    if _cache.cache_folder():
        with contextlib.suppress(Exception):  # not every back end can serialise
            _cache.store(name, pickle.dumps(serialize_executable.serialize(compiled)))
    return compiled


@cache
def _link_lapack() -> None:
    """JAX links LAPACK when it first lowers a call to it. A loaded executable crashes without."""
    jax.jit(jax.numpy.linalg.cholesky).lower(jax.ShapeDtypeStruct((2, 2), "float32"))


@cache
def _source(families: frozenset[str]) -> str:
    """A digest of all of our code that these families can reach."""
    root, digest = Path(__file__).parent.parent, hashlib.sha256()
    for folder in sorted({"kernels", "inference", "models", "data", *families}):
        for file in sorted((root / folder).rglob("*.py")):
            digest.update(file.read_bytes())
    return digest.hexdigest()


def _settings() -> Hashable:
    """What can change the code of one function within a process. Both keys hold it."""
    flags = sorted((name, os.environ[name]) for name in os.environ if name[:4] in ("XLA_", "JAX_"))
    values = jax.config.values
    return tuple(flags), tuple(values[name] for name in _SETTINGS), is_plain()


def _environment(device: Device) -> str:
    """Everything else that an executable depends on: the libraries and the machine."""
    machine = _processor(), device.device_kind, device.client.platform_version
    return f"{_versions()}{machine}"


@cache
def _versions() -> list[str]:
    libraries = ("jax", "jaxlib", "optax", "numpyro")
    return [platform.python_version(), *map(metadata.version, libraries)]


@cache
def _processor() -> str:
    """Code for one set of instructions can crash on another. Failing a list, the host's name."""
    try:
        with Path("/proc/cpuinfo").open() as file:
            found = re.findall(r"^(?:model name|flags|Features)\s*:.*", file.read(2**14), re.M)
    except OSError:
        found = []
    return f"{platform.system()} {platform.machine()} {sorted(set(found)) or platform.node()}"
