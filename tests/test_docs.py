"""The manual's code and the examples run, and the links lead somewhere."""

import json
import re
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxtrack
from docs import remake
from examples import sample_data
from jaxtrack._samples import JOBS

ROOT = Path(__file__).parent.parent
PAGES = {page.name: page for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]}


def blocks(name, language):
    return re.findall(rf"```{language}\n(.*?)```", PAGES[name].read_text("utf-8"), re.S)


def runs(name):
    """Each block of commands on a page, with any output that it quotes."""
    found = remake.RUN.findall(PAGES[name].read_text("utf-8"))
    return [(remake.commands(block), quoted) for block, quoted in found]


@pytest.fixture(scope="module")
def originals(tmp_path_factory):
    folder = tmp_path_factory.mktemp("samples")
    sample_data.write(folder)
    return folder


@pytest.fixture(autouse=True)
def samples(originals, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(originals, tmp_path, dirs_exist_ok=True))


def example(name):
    return runpy.run_path(str(ROOT / f"examples/{name}.py"))


def assert_quoted_fairly(quoted, printed):
    """The same words, and numbers that differ no more than another processor's draws may."""
    number = re.compile(r"-?\d[\d,]*\.?\d*(?:e[-+]\d+)?")
    advice = f"run docs/remake.py, since the command now prints:\n{printed}"
    assert number.sub("#", quoted).split() == number.sub("#", printed).split(), advice
    ours, theirs = (
        [float(each.replace(",", "")) for each in number.findall(re.sub(r"ESS \d+", "", text))]
        for text in (quoted, printed)
    )
    assert_allclose(ours, theirs, rtol=0.05, atol=0.02, err_msg=advice)


@pytest.mark.parametrize("name", [name for name in PAGES if blocks(name, "sh")])
def test_the_commands_succeed_and_print_what_is_quoted(name):
    assert len(runs(name)) == len(blocks(name, "sh"))
    for commands, quoted in runs(name):
        for command in commands:
            printed = remake.printed(command)
            assert "not converge" not in printed.lower(), command
        if quoted:
            assert_quoted_fairly(quoted, remake.as_quoted(printed, quoted))


def test_each_demo_leads_to_a_command_that_the_manual_runs_once():
    every = [command for name in PAGES for commands, _ in runs(name) for command in commands]
    for job, sample in JOBS.items():
        assert every.count(("jaxtrack", job, *sample.arguments.split())) == 1, job
    assert f"jaxtrack meld {JOBS['meld'].arguments}\n" in blocks("README.md", "bash")[1]


def test_the_citation_has_this_version():
    assert f"\nversion: {jaxtrack.__version__}\n" in (ROOT / "CITATION.cff").read_text()


@pytest.mark.parametrize("name", [name for name in PAGES if blocks(name, "python")])
def test_the_python_runs_and_its_fits_converge(name):
    names = {}
    exec("\n".join(blocks(name, "python")), names)
    results = [value for value in names.values() if hasattr(value, "converged")]
    assert all(np.all(result.converged) for result in results)
    assert results or names["chains"].get_samples()  # NumPyro's own driver gives no verdict
    if name == "kernels.md":
        assert_allclose(np.exp(names["solutions"].params.mean()), 0.5, atol=0.05)


def test_links_lead_to_files_and_headings():
    for page in PAGES.values():
        for target, heading in re.findall(
            r"\]\((?!https?:)([^)#]+)#?([^)]*)", page.read_text("utf-8")
        ):
            assert (page.parent / target).exists(), (page.name, target)
            if heading:
                titles = re.findall("(?m)^#+ (.*)", (page.parent / target).read_text("utf-8"))
                assert heading in [
                    title.lower().replace("`", "").replace(" ", "-") for title in titles
                ]


def test_the_api_page_names_every_export_and_example():
    text = PAGES["api.md"].read_text("utf-8")
    assert not [name for name in jaxtrack.__all__ if not re.search(rf"\b{name}\b", text)]
    assert not [file for file in ROOT.glob("examples/[a-z]*.py") if file.name not in text]


# The examples marked slow repeat a fit that a page of the manual makes.
@pytest.mark.slow
def test_the_path_example():
    names = example("path")
    assert names["paths"].converged and names["lower"] > names["path"].distance
    assert_allclose(names["path"].parameters.estimate.speed_factor, 1 / 1.25, atol=0.2)


@pytest.mark.slow
def test_the_activity_example_finds_home():
    (home,) = example("activity")["night"].anchors.itertuples()
    assert np.hypot(home.x, home.y) < 20 and home.share > 0.9


def test_the_field_example_finds_the_well():
    assert_allclose(example("field")["field"].coefficients.estimate, [0.05, 0], atol=0.01)


def test_the_forecast_example():
    scores = example("forecast")["forecast"].scores
    assert scores["srmse"] < 0.2 and 0.8 < scores["coverage"] < 0.98


def test_the_effects_example():
    table = example("effects")["effects"].inclusion.set_index(["response", "covariate"])
    assert table.p_null["beech", "elev"] < 0.1 and table.p_varying["maple", "slope"] > 0.9
    assert table.p_null["beech", "slope"] > 0.5 and table.p_null["maple", "elev"] > 0.5


@pytest.mark.slow
def test_the_study_example():
    assert [example("study")["study"].reused for _ in range(2)] == [0, 3]


def test_the_own_model_example():
    names = example("own_model")
    assert names["paths"].converged and 0.88 < names["paths"].cv.summary()["coverage"] < 1
    assert names["ranking"].best == "glide" and names["study"].converged
    assert (names["study"].to_frame().jitter > 0).all()


def test_the_numpyro_example_recovers_its_parameters():
    draws = example("in_numpyro")["mcmc"].get_samples()
    for name, truth in {"base": 0, "slope": 0.5, "error_sd": 0.5}.items():
        assert abs(draws[name].mean() - truth) < 3 * draws[name].std() < 0.3


def test_the_optax_example_recovers_its_parameters():
    params = example("in_optax")["params"]
    assert_allclose(
        [params[k] for k in ("offset", "slope", "log_step")], [0, -1, np.log(0.3)], atol=0.06
    )


def test_the_hierarchical_example_recovers_the_population():
    names = example("many_animals")
    draws = names["mcmc"].get_samples()
    for name, truth in names["truth"].items():
        assert abs(draws[name].mean() - truth) < 3 * draws[name].std() < truth
    assert np.log(draws["speed"]).std(axis=0).argmax() == 0


def test_the_neural_drift_example_finds_both_wells():
    names = example("neural_drift")
    assert_allclose(names["learnt"], names["places"] - names["places"] ** 3, atol=0.2, rtol=0.15)
    assert_allclose(np.exp(names["params"]["log_error"]), 0.2, rtol=0.1)


def test_the_ranges_and_bearings_example():
    live, afterwards = example("ranges_and_bearings")["errors"]
    assert afterwards < 0.6 * live and afterwards < 20


def test_the_soccer_example_finds_a_field(data, monkeypatch):
    monkeypatch.setenv("JAXTRACK_DATA", str(data))
    monkeypatch.syspath_prepend(ROOT / "examples")
    fields = example("soccer_fields")["fields"]
    assert len(fields["players"].coefficients) == 22
    assert all(field.converged for field in fields.values())


@pytest.mark.slow
def test_the_benchmark_command_writes_json_and_a_chart(tmp_path):
    command = [sys.executable, "-m", "benchmarks", "kalman.smoother2", "--out", tmp_path]
    options = ["--scale", "0.01", "--device", "cpu", "--peers", "statsmodels"]
    subprocess.run([*command, *options], cwd=ROOT, check=True)
    (record,) = json.loads(Path("speed.json").read_text())["results"]
    assert (
        list(record["peers"]) == ["statsmodels"]
        and record["peers"]["statsmodels"]["difference"] < 1e-6
    )
    assert Path("speed.png").read_bytes().startswith(b"\x89PNG")
