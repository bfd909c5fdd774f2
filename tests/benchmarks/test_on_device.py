"""`python -m benchmarks.on_device`, on the CPU and with only the JAX stack to import."""

import json
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pytest

from benchmarks.on_device.cases import Case
from benchmarks.on_device.trials import Trial

ABSENT = "pandas pyarrow pyproj xarray rasterio shapely matplotlib click platformdirs threadpoolctl"
PROGRAM = f"""
import runpy, sys
sys.modules.update(dict.fromkeys({ABSENT.split()}))
runpy.run_module("benchmarks.on_device", run_name="__main__")
"""


def on_device(out, *arguments):
    command = [sys.executable, "-c", PROGRAM, "--scale", "0.001", "--out", out, *arguments]
    done = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, text=True)
    assert out.exists(), done.stderr
    return done.returncode, json.loads(out.read_text())


@pytest.mark.unoptimised
@pytest.mark.parametrize(
    ("prefixes", "cases"),
    [(["markov", "kde.binned"], 2), pytest.param([], 7, marks=pytest.mark.slow)],
)
def test_each_case_is_checked_and_timed_in_both_precisions(tmp_path, prefixes, cases):
    code, report = on_device(tmp_path / "report.json", "--seconds", "3000", *prefixes)
    assert code == 0 and report["passed"], report
    assert [trial["dtype"] for trial in report["trials"]] == ["float64", "float32"] * cases
    assert all(trial["seconds"] > 0 for trial in report["trials"])
    assert all(0 < trial["difference"] < trial["tolerance"] for trial in report["trials"][1::2])


@pytest.mark.slow
def test_it_stops_in_time_and_says_what_it_did_not_reach(tmp_path):
    code, report = on_device(tmp_path / "report.json", "models", "--seconds", "1")
    assert code == 1 and {trial["status"] for trial in report["trials"]} == {"out of time"}


@pytest.mark.parametrize(
    ("function", "status"),
    [(lambda x: (x + 1e8) - 1e8 * x / x, "differs"), (lambda x: x[9, 9], "failed")],
)
def test_a_wrong_answer_or_a_fault_is_reported(function, status):
    case = Case("", function, (np.ones((2, 3)),))
    double, single = (Trial("", case, jax.devices()[0], f"float{bits}") for bits in (64, 32))
    for trial in (double, single):
        trial.compile()
        trial.run()
        trial.compare(double)
    assert single.record["status"] == status
