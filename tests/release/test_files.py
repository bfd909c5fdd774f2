"""What a release wrote is still written, still resumes and is still reused."""

import shutil
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import jaxtrack
from jaxtrack.inference import mcmc
from jaxtrack.inference._run import SEGMENT

from . import outputs, recorded, samplers, surface

SAMPLED = ("forecast", "backtest", "select")
CHECKPOINTS = [(v, name) for v in recorded.VERSIONS for name in ("forecast.csv", "select")]
DEFAULT_CHECKPOINTS = [
    (version, name)
    for version, name in recorded.each("commands")
    if name in ("default forecast", "default select", "default counts")
]
SLOW = ("default field", "default potential_field", "default activity_space")


def distinct(group):
    return [
        pytest.param(version, name, marks=[pytest.mark.slow] * (name in SLOW))
        for version, name in recorded.distinct(group)
    ]


@pytest.fixture(scope="module")
def unpacked(tmp_path_factory):
    folder = tmp_path_factory.mktemp("releases")
    for version in recorded.VERSIONS:
        recorded.unpack(version, folder / version)
    return folder


@pytest.fixture
def runs(version, unpacked, tmp_path, monkeypatch):
    """The release's `runs.json`, in a fresh copy of its files."""
    monkeypatch.chdir(shutil.copytree(unpacked / version, tmp_path, dirs_exist_ok=True))
    return recorded.read(version, "runs")


@pytest.fixture
def results(version, name, unpacked):
    """What a command wrote, as the first release to run it recorded it."""
    return unpacked / recorded.alike("commands", version, name)[0][0] / "results" / name


@pytest.fixture
def resumed(runs, name, cli):
    """Runs a command from the release's checkpoint, and gives its JSON."""

    def run(command):
        code, facts, err = cli(*command.split(), "--checkpoint", f"checkpoints/{name}/stopped.npz")
        if "other data" in err and runs["machine"] != outputs.machine():
            pytest.skip("this machine's prepared data differ from the release's in their last bits")
        assert code == 0 and "starts again" not in err, err
        return facts

    return run


@pytest.mark.parametrize(("version", "name"), distinct("commands"))
def test_a_command_keeps_its_keys_files_and_values(runs, version, name, results):
    keys = outputs.keys_of(outputs.run(runs["commands"][name]["command"]))
    for _, run in recorded.alike("commands", version, name):
        assert set(run["keys"]) - keys == set()
        assert list(outputs.lost_from_layout(run.get("layout", {}), Path("out"))) == []
    # An eigenvector of the other sign gives other draws, which are as good.
    comparable = runs["machine"] == outputs.machine() or not name.startswith(SAMPLED)
    values = comparable and name != "demo"
    assert list(outputs.lost_from_folder(results, Path("out"), values)) == []


@pytest.mark.parametrize(("version", "name"), distinct("calls"))
def test_a_result_keeps_its_members_and_their_columns(runs, version, name):
    verb = getattr(jaxtrack, name.removeprefix("default "))
    members = surface.reachable(verb(**runs["calls"][name]["arguments"]))
    for _, call in recorded.alike("calls", version, name):
        assert set(call["members"]) - members == set()


@pytest.mark.parametrize(("version", "name"), CHECKPOINTS)
def test_a_checkpoint_resumes_to_the_draws_of_an_unbroken_run(runs, name, x64):
    folder = Path("checkpoints", name)
    kernel, data, options = samplers.load(folder / "sampler.npz")
    draws = mcmc.sample(kernel, data, **options, checkpoint=folder / "stopped.npz")
    with np.load(folder / "unbroken.npz") as unbroken:
        for key, expected in unbroken.items():
            part, variable = key.split(".")
            # Twenty sweeps magnify another processor's rounding. Some draws are kept in float32.
            assert_allclose(getattr(draws, part)[variable], expected, 1e-6, 1e-8, err_msg=key)


@pytest.mark.parametrize(("version", "name"), DEFAULT_CHECKPOINTS)
def test_a_default_sampler_goes_on_from_the_draws_of_its_checkpoint(runs, name, x64):
    folder = Path("checkpoints", name)
    with np.load(folder / "stopped.npz") as stored:
        before = {key[6:]: stored[key] for key in stored if key.startswith("draws/")}
    kernel, data, options = samplers.load(folder / "sampler.npz")
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*starts again")
        draws = mcmc.sample(kernel, data, **options, checkpoint=folder / "stopped.npz").values
    assert before
    for key, stopped in before.items():
        assert_array_equal(draws[key][:, :SEGMENT], stopped[:, :SEGMENT], err_msg=key)
    assert any(draws[key][:, -1].any() and not before[key][:, -1].any() for key in before)


@pytest.mark.parametrize(("version", "name"), CHECKPOINTS + DEFAULT_CHECKPOINTS)
def test_a_command_resumes_a_checkpoint(runs, name, resumed, results):
    run = runs["commands"][name]
    resumed(run["command"])
    assert list(outputs.lost_from_layout(run.get("layout", {}), Path("out"))) == []
    assert list(outputs.lost_from_folder(results, Path("out"))) == []


@pytest.mark.parametrize(("version", "name"), [(v, "forecast.csv") for v in recorded.VERSIONS])
def test_a_forecast_that_names_no_model_resumes_under_its_checkpoints(runs, name, resumed, results):
    command = runs["commands"][name]["command"].replace("--model seasonal", "")
    for _ in range(2):  # the first run saves it in today's format
        assert resumed(command)["model"] == "seasonal"
        assert list(outputs.lost_from_folder(results, Path("out"))) == []


def contents(folder):
    files = [file for file in Path(folder).glob("*/**/[!.]*") if file.is_file()]
    return {file: (file.stat().st_mtime_ns, file.read_bytes()) for file in files}


@pytest.mark.parametrize("made_by", ["command", "function"])
@pytest.mark.parametrize(("version", "job"), recorded.each("batch_commands"))
def test_a_batch_is_reused_whole(runs, job, made_by, unpacked, version):
    out = Path("batches", made_by, job)
    before = contents(out)
    if made_by == "command":
        facts = outputs.run(runs["batch_commands"][job]["command"])
        assert set(runs["batch_commands"][job]["keys"]) - outputs.keys_of(facts) == set()
    else:
        facts = jaxtrack.batch(job, out=out, **runs["batch_calls"][job]).summary()
    assert facts["reused"] == facts["tracks"] > 0
    assert before and contents(out) == before
    summary = out / "summary.csv"
    assert list(outputs.lost_from_file(unpacked / version / summary, summary)) == []


@pytest.mark.parametrize(("version", "name"), CHECKPOINTS)
def test_a_checkpoint_without_one_of_its_arrays_is_noticed(runs, name, x64):
    folder = Path("checkpoints", name)
    with np.load(folder / "stopped.npz") as stored:
        arrays = dict(stored)
    del arrays[max(arrays, key=lambda key: arrays[key].size)]
    np.savez("fewer.npz", **arrays)
    kernel, data, options = samplers.load(folder / "sampler.npz")
    with pytest.raises(jaxtrack.InputError, match="checkpoint"):
        mcmc.sample(kernel, data, **options, checkpoint="fewer.npz")


@pytest.mark.parametrize("version", recorded.VERSIONS[:1])
def test_a_lost_array_a_changed_column_and_a_lost_file_are_noticed(runs):
    shutil.copytree("results", "now")
    xr.load_dataset("results/forecast.nc/forecast.nc").drop_vars("upper").to_netcdf(
        "now/forecast.nc/forecast.nc"
    )
    table = pd.read_csv("now/smooth.csv/path.csv")
    table.assign(sd_x=1.01 * table.sd_x).drop(columns="vx").to_csv("now/smooth.csv/path.csv")
    Path("now/meld.nc/path.nc").unlink()
    lost = [
        fault
        for name in ("forecast.nc", "smooth.csv", "meld.nc")
        for fault in outputs.lost_from_folder(Path("results", name), Path("now", name))
    ]
    assert lost == [
        "forecast.nc: upper('time', 'site') is lost",
        "forecast.nc: attribute.upper is lost",
        "path.csv: sd_x has other values",
        "path.csv: vx is lost",
        "path.nc is not written",
    ]
    layout = outputs.layout(Path("results"))
    assert list(outputs.lost_from_layout(layout, Path("now"))) == [
        "forecast.nc/forecast.nc: attribute.upper is lost",
        "forecast.nc/forecast.nc: upper('time', 'site') is lost",
        "meld.nc/path.nc is not written",
        "smooth.csv/path.csv: vx is lost",
    ]
