import os
import tempfile
from pathlib import Path

import jax
import pytest
from hypothesis import HealthCheck, settings

# Commands under test must not write to the user's own compilation cache.
os.environ["JAXTRACK_CACHE"] = str(Path(tempfile.gettempdir()) / "jaxtrack-test-cache")
os.environ["MPLBACKEND"] = "Agg"
jax.config.update("jax_numpy_rank_promotion", "raise")
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=25,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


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
def compilations():
    """A list that grows by one with every XLA compilation."""
    seen = []

    def listen(event, duration, **_):
        if event.endswith("backend_compile_duration"):
            seen.append(event)

    jax.monitoring.register_event_duration_secs_listener(listen)
    yield seen
    jax.monitoring.unregister_event_duration_listener(listen)
