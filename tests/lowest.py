"""`make test-lowest`: pin each dependency at its lower bound, and then run every verb once."""

import os
import re
import shlex
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
MORE = [  # what the manual's commands do not reach: other files, extras and calendars
    "smooth gps.csv --model ctcrw --out path.nc",
    "smooth gps.csv --model ctcrw --out path.geojson",
    "smooth gps.csv --model ctcrw --out path.parquet",
    "inspect path.parquet",
    "activity wolf.csv --timezone auto --resamples 0 --out local",
    "reckon sensors.csv --out estimated.csv",
    "forecast counts.csv --holidays US --days 7 --out forecast.nc",
]


def pins():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = project["optional-dependencies"]
    for requirement in (*project["dependencies"], *extras["cluster"], *extras["gis"]):
        if bound := re.match(r"([\w-]+)(\[.*\])?>=([\d.]+)", requirement):
            print(f"{bound[1]}=={bound[3]}")


def read_every_format(folder):
    import jaxtrack
    from tests.io import samples

    files = {name: text.encode() for name, text in (samples.TABLES | samples.DOCUMENTS).items()}
    for name, content in (files | {"FIT": samples.fit_file()}).items():
        (folder / name).write_bytes(content)
    samples.FRAME.to_excel(folder / "table.xlsx")
    for name in (*files, "FIT", "table.xlsx"):
        (track,) = jaxtrack.read(folder / name)
        assert (track.time == samples.TIMES).all(), name


def run_on_a_cluster(folder):
    from distributed import LocalCluster

    import jaxtrack

    local = {"host": "127.0.0.1", "dashboard_address": None, "processes": False, "protocol": "tcp"}
    with LocalCluster(n_workers=1, threads_per_worker=1, **local) as cluster:
        assert jaxtrack.batch(
            "smooth", folder / "gps.csv", model="ctcrw", cluster=cluster
        ).converged


def run():
    from jaxtrack._samples import JOBS

    commands = ["demo all", "devices", *(f"{name} {job.arguments}" for name, job in JOBS.items())]
    failed = []
    with tempfile.TemporaryDirectory() as folder:
        os.environ |= {"JAXTRACK_CACHE": "off", "MPLBACKEND": "Agg"}
        for command in (*commands, *MORE):
            line = [sys.executable, "-m", "jaxtrack", *shlex.split(command)]
            done = subprocess.run(line, cwd=folder, capture_output=True, text=True)
            print("FAILED" if done.returncode else "ok", command, flush=True)
            if done.returncode:
                failed.append(command)
                print(done.stderr[-2000:], flush=True)
        for check in (read_every_format, run_on_a_cluster):
            check(Path(folder))
            print("ok", check.__name__, flush=True)
    sys.exit(bool(failed))


if __name__ == "__main__":
    {"pins": pins, "run": run}[sys.argv[1]]()
