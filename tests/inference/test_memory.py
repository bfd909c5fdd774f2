"""A vmapped call is as wide as its compiled program and the free memory allow."""

from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from jaxtrack.inference import Plan, _batch, _memory, following, run_batch

MEMBERS = list(np.random.default_rng(0).random((50, 1, 128), np.float32))
TABLE = 128 * 128 * 4  # bytes of workspace in each lane, for 512 of input


def sorted_products(x):
    return jnp.sort(jnp.outer(x, x).ravel())[5000]


@pytest.fixture
def widths(monkeypatch):
    seen, real = [], _batch.run
    monkeypatch.setattr(_batch, "run", lambda f, x, **k: seen.append(len(x)) or real(f, x, **k))
    return seen


@pytest.mark.parametrize(
    ("free", "given", "expected"),
    [
        (2**30, None, [64]),
        (24 * TABLE, None, [16] * 4),
        (2**30, 12 * TABLE, [8] * 7),
        (1, 2**30, [64]),
        (1, None, [1] * 50),
    ],
)
def test_the_width_follows_the_memory(monkeypatch, widths, compilations, free, given, expected):
    monkeypatch.setattr(_batch, "free_on", lambda _: free)
    with following(Plan(given)):
        results = run_batch(sorted_products, MEMBERS, tuple, vectorise=True)
    assert widths == expected and len(compilations) <= 1 + (len(expected) > 1)
    assert_allclose(results, [np.sort(np.outer(x, x).ravel())[5000] for x in MEMBERS], rtol=1e-6)


def test_a_program_that_the_compiler_refuses_as_too_big_is_narrowed(monkeypatch, widths):
    real = _batch.executable

    def fussy(function, x, **options):
        if len(x) > 16:
            raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Ran out of memory in hbm")
        return real(function, x, **options)

    monkeypatch.setattr(_batch, "executable", fussy)
    run_batch(sorted_products, MEMBERS, tuple, vectorise=True)
    assert widths == [16] * 4


def test_the_fullest_device_sets_the_budget():
    def card(used):
        return SimpleNamespace(memory_stats=lambda: {"bytes_limit": 80, "bytes_in_use": used})

    assert _memory.free_on([card(5), card(30)]) == 50


@pytest.mark.parametrize(
    ("group", "files", "free"),
    [
        ("0::/", {}, 8192),
        ("0::/job/step", {"job/step/memory.max": "max", "job/memory.max": "5000"}, 4000),
        ("4:memory:/job", {"memory/job/memory.limit_in_bytes": "3000"}, 2000),
    ],
)
def test_the_host_keeps_within_its_control_group(tmp_path, group, files, free):
    (tmp_path / "proc/self").mkdir(parents=True)
    (tmp_path / "proc/meminfo").write_text("MemFree: 1 kB\nMemAvailable:   8 kB\n")
    (tmp_path / "proc/self/cgroup").write_text(group + "\n")
    for name, limit in files.items():
        (path := tmp_path / "sys/fs/cgroup" / name).parent.mkdir(parents=True, exist_ok=True)
        path.write_text(limit + "\n")
        path.with_name("memory.stat").write_text("anon 1000\nfile 700\ntotal_rss 1000\n")
    assert _memory.free_on_host(tmp_path) == free
