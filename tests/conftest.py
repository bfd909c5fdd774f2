import gc
import json
import os
from pathlib import Path

import jax
import pytest
import threadpoolctl
from hypothesis import HealthCheck, settings

from jaxtrack.cli import main
from jaxtrack.inference._compiled import _ready

from . import XLA_VECTORS

# Tests share compiled code between runs and workers, but not with the user's own cache.
os.environ["JAXTRACK_CACHE"] = str(Path(__file__).parent.parent / ".pytest_cache" / "compiled")
# Most of the suite's time is compilation, and its workers already fill the cores.
QUICKER = "--xla_cpu_parallel_codegen_split_count=1" + XLA_VECTORS
QUICKER += " --xla_cpu_use_fusion_emitters=false" * (jax.__version_info__ < (0, 11))
os.environ.setdefault("XLA_FLAGS", QUICKER)
gc.set_threshold(
    100_000
)  # tracing makes many objects, and a tenth of the time went on sweeping them
os.environ["MPLBACKEND"] = "Agg"
jax.config.update("jax_numpy_rank_promotion", "raise")
threadpoolctl.threadpool_limits(1)
os.environ["OPENBLAS_NUM_THREADS"] = "1"  # for SciPy's, which loads later, and for subprocesses
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=25,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--optimise", action="store_true", help="even the tests marked unoptimised")


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup(item):
    """Unoptimised code compiles three times faster, and runs ten times slower."""
    skip = bool(item.get_closest_marker("unoptimised")) and not item.config.option.optimise
    jax.config.update("jax_disable_most_optimizations", skip)
    os.environ["JAX_DISABLE_MOST_OPTIMIZATIONS"] = str(int(skip))  # for subprocesses


@pytest.fixture(scope="module", autouse=True)
def forget_compiled_code():
    """Kept for the whole suite, it takes several gigabytes."""
    yield
    _ready.clear()
    jax.clear_caches()


@pytest.fixture
def x64():
    with jax.enable_x64():
        yield


@pytest.fixture(scope="session")
def data():
    folder = os.environ.get("JAXTRACK_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("real data: set JAXTRACK_DATA to the folder that holds it")
    return Path(folder).resolve()


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Run a command in a scratch folder with --json: its exit code, JSON and standard error."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([*map(str, arguments), "--json"])
        out, err = capsys.readouterr()
        return stop.value.code, json.loads(out) if out else None, err

    return run


@pytest.fixture
def compilations():
    """A list that grows by one with every XLA compilation."""
    seen = []

    def listen(event, duration, **_):
        if event.endswith("backend_compile_duration"):
            seen.append(event)

    jax.monitoring.register_event_duration_secs_listener(listen)
    yield seen
    jax.monitoring.unregister_event_duration_listener(listen)
