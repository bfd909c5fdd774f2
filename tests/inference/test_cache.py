"""The folder of compiled code, whole and with each of its faults."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np
import pytest

from jaxtrack.inference import _cache, _compiled, run
from jaxtrack.kernels import sde

STEPS = np.arange(3, dtype="float32")


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("JAXTRACK_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


@pytest.fixture
def compiles(monkeypatch):
    """Whether a process that has not run the function before has to compile it."""
    compile_, calls = _compiled._compile, []
    monkeypatch.setattr(_compiled, "_compile", lambda *a: calls.append(a) or compile_(*a))

    def anew():
        _compiled._ready.clear()
        calls.clear()
        decay, _ = run(sde.ornstein_uhlenbeck, np.float32(2), STEPS)
        np.testing.assert_allclose(decay[:, 0, 0], np.exp(-2 * STEPS), rtol=1e-6)
        return bool(calls)

    return anew


def test_code_is_kept_privately_and_no_setting_changes(folder, compiles):
    settings = dict(jax.config.values)
    assert compiles() and not compiles()
    assert [path.stat().st_mode & 0o777 for path in (folder, *folder.iterdir())] == [0o700, 0o600]
    assert jax.config.values == settings


@pytest.mark.parametrize("value", ["", "0", "Off"])
def test_it_can_be_turned_off(value, compiles, monkeypatch, tmp_path):
    monkeypatch.setenv("JAXTRACK_CACHE", value)
    monkeypatch.chdir(tmp_path)
    assert compiles() and compiles() and not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    "damage",
    [
        lambda content: b"",
        lambda content: content[:-100],
        lambda content: content[:-500] + bytes([content[-500] ^ 1]) + content[-499:],
        lambda content: content.replace(b"code 2", b"code 3", 1),
    ],
    ids=["empty", "cut", "one bit altered", "another format"],
)
def test_a_damaged_entry_is_rebuilt(folder, compiles, damage):
    compiles()
    (entry,) = folder.iterdir()
    entry.write_bytes(damage(entry.read_bytes()))
    assert compiles() and not compiles()


@pytest.mark.parametrize("part", ["_versions", "_processor", "_source"])
def test_an_entry_from_elsewhere_is_rebuilt_even_under_our_name(
    folder, compiles, monkeypatch, part
):
    compiles()
    (theirs,) = folder.iterdir()
    monkeypatch.setattr(_compiled, part, lambda *_: "another")
    assert compiles()
    (ours,) = set(folder.iterdir()) - {theirs}
    theirs.replace(ours)
    assert compiles() and not compiles()


def test_memory_tells_the_same_settings_apart_as_the_disk(folder, monkeypatch):
    def found():
        return id(_compiled.executable(sde.ornstein_uhlenbeck, np.float32(2), STEPS))

    kinds = [found(), found()]
    with jax.default_matmul_precision("highest"):
        kinds.append(found())
    with jax.threefry_partitionable(False):
        kinds.append(found())
    monkeypatch.setattr(_compiled, "is_plain", lambda: True)
    kinds.append(found())
    assert kinds[0] == kinds[1] and len(set(kinds)) == 4


def test_a_setting_that_changes_results_has_its_own_entry(folder, compiles):
    compiles()
    with jax.threefry_partitionable(not jax.config.jax_threefry_partitionable):
        assert compiles()


@pytest.mark.parametrize(
    ("mode", "cause"),
    [(0o500, "read-only"), (0o770, "others can write"), (0o1707, "others can write")],
)
def test_an_unsafe_folder_is_neither_read_nor_written(folder, compiles, caplog, cli, mode, cause):
    compiles()
    (entry,) = folder.iterdir()
    before = entry.stat()
    folder.chmod(mode)
    assert compiles() and cause in caplog.text and str(folder) in caplog.text
    assert entry.stat().st_ino == before.st_ino and cli("devices")[1]["cache"] is None
    folder.chmod(0o700)


def test_another_users_folder_and_an_entry_that_others_can_write(folder, compiles, monkeypatch):
    compiles()
    next(folder.iterdir()).chmod(0o666)
    assert compiles() and not compiles()
    monkeypatch.setattr(os, "geteuid", lambda: folder.stat().st_uid + 1)
    assert compiles()


def test_a_folder_that_cannot_be_made_stops_nothing(folder, compiles, caplog):
    folder.write_text("a file")
    assert compiles() and "cannot be made" in caplog.text and folder.read_text() == "a file"


def test_the_longest_unused_entries_go_and_other_files_stay(folder, monkeypatch):
    monkeypatch.setenv("JAXTRACK_CACHE_MB", "0.0035")
    for age, name in enumerate("abc"):
        _cache.store(name, bytes(1000))
        os.utime(_cache._entry(name), (age, age))
    abandoned, notes = _cache._entry("x").with_suffix(".0123456789ab"), folder / "notes.txt"
    for file in (abandoned, notes):
        file.write_bytes(bytes(10_000))
        os.utime(file, (0, 0))
    assert _cache.load("a")
    _cache.store("d", bytes(1000))
    assert [name for name in "abcd" if _cache.load(name)] == list("acd")
    assert notes.exists() and not abandoned.exists()


def test_two_processes_share_it(folder):
    """Each replaces and evicts what the other is reading, and neither may see a torn entry."""
    program = """if True:
        import runpy, sys
        cache, whole = runpy.run_path(sys.argv[1]), 0
        for turn in range(300):
            cache["store"](str(turn % 4), sys.argv[2].encode() * 100_000)
            found = cache["load"](str((turn - 1) % 4))
            assert found in (None, b"a" * 100_000, b"b" * 100_000)
            whole += found is not None
        assert whole
    """

    def process(letter):
        command = sys.executable, "-c", program, _cache.__file__, letter
        return subprocess.run(command, env=os.environ | {"JAXTRACK_CACHE_MB": "0.35"}).returncode

    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(process, "ab")) == [0, 0]
    assert {path.suffix for path in folder.iterdir()} == {".executable"}
