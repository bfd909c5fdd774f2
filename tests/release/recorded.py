"""The recorded releases."""

import json
import tarfile
from functools import cache
from pathlib import Path

HERE = Path(__file__).parent
VERSIONS = sorted(file.parent.name for file in HERE.glob("*/runs.json"))


@cache
def read(version, name):
    return json.loads((HERE / version / f"{name}.json").read_text())


def each(group):
    """(version, name) of every run in a group of `runs.json`."""
    return [(version, name) for version in VERSIONS for name in read(version, "runs")[group]]


def runs_of(group, name):
    """(version, run) of each release that recorded a run of this name, the earliest first."""
    return [(v, read(v, "runs")[group][name]) for v, found in each(group) if found == name]


def alike(group, version, name):
    """Those of `runs_of` that ask for the same as this release's run, so that one rerun serves all."""

    def request(run):
        return run.get("command", run.get("arguments"))

    own = request(read(version, "runs")[group][name])
    return [(v, run) for v, run in runs_of(group, name) if request(run) == own]


def distinct(group):
    """`each`, without the runs that repeat an earlier release's."""
    return [(v, name) for v, name in each(group) if alike(group, v, name)[0][0] == v]


def unpack(version, folder):
    with tarfile.open(HERE / version / "files.tar.xz") as tar:
        for entry in tar:
            (folder / entry.name).parent.mkdir(parents=True, exist_ok=True)
            (folder / entry.name).write_bytes(tar.extractfile(entry).read())
