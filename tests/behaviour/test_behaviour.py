"""The verb. Most tests share the manual's model, and so its compiled code."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from benchmarks.studies.behaviour import against_movehmm
from jaxtrack import InputError, behaviour_states
from jaxtrack.behaviour._checks import notes_on_days
from jaxtrack.behaviour.simulate import herd

HERD = herd(1)
MODEL = {"states": 2, "formula": "temperature + wind", "random": True}


@pytest.fixture(scope="module")
def result():
    return behaviour_states(HERD.fixes, **MODEL)


@pytest.fixture(scope="module")
def folder(result, tmp_path_factory):
    result.save(folder := tmp_path_factory.mktemp("behaviour"))
    return folder


@pytest.mark.unoptimised
@pytest.mark.parametrize("covariate", [pytest.param("none", marks=pytest.mark.slow), "dist_water"])
def test_the_elk_give_movehmms_results(data, covariate):
    found = against_movehmm(data, covariate)
    assert (
        abs(found["log_likelihood"]) < 0.05
        and found["estimates"] < 0.1
        and found["viterbi"] >= 0.99
    )


def test_the_herds_states_and_effects_are_found(result):
    assert result.converged and not result.notes and result.summary()["reached"] > 10
    assert np.mean(result.steps.state == HERD.states) > 0.93
    effects = result.effects.query("part == 'transition'")
    truth = HERD.transition[~np.eye(2, dtype=bool)].ravel()
    assert np.abs((effects.estimate - truth) / effects.se).max() < 3
    assert set(effects.term[effects.clear]) == {"temperature"}
    assert_allclose(result.states.mean_step, HERD.mean_step, 0.15)
    assert_allclose(result.effects.query("part == 'step.mean'").sd_individuals, 0.15, atol=0.1)
    share = result.curves.query(
        "covariate == 'temperature' and quantity == 'share' and state == '2'"
    )
    assert (np.diff(share.estimate) < 0).all() and (share.lower < share.estimate).all()


def test_the_pseudo_residuals_of_the_true_model_are_normal(result):
    for name in ("residual_step", "residual_turn"):
        assert stats.kstest(result.steps[name].dropna(), "norm").pvalue > 0.01
    assert abs(result.summary()["residual_autocorrelation"]) < 0.04


def test_bouts_and_individuals_add_up_to_the_steps(result):
    steps = result.steps.dropna(subset="step")
    assert_allclose(result.bouts.groupby("state").distance.sum(), steps.groupby("state").step.sum())
    assert (
        (result.bouts.end - result.bouts.start) / pd.Timedelta("1h") == result.bouts.steps
    ).all()
    assert_allclose(
        result.individuals.groupby("state").steps.sum() / len(steps), result.states.share
    )


def test_the_files_have_their_fixed_columns(folder):
    header = lambda name: (folder / name).read_text().partition("\n")[0]  # noqa: E731
    assert header("states.csv").startswith("state,mean_step,sd_step,mean_turn,concentration,share,")
    assert header("steps.csv").startswith("id,time,state,p_1,p_2,")
    assert {file.stem for file in folder.glob("*.png")} == {"states", "effects", "residuals"}


def test_a_saved_fit_decodes_as_the_fit_did(result, folder):
    own = HERD.fixes.id.isin(["reindeer3", "reindeer5"])
    again = behaviour_states(
        HERD.fixes[own].replace({"id": {"reindeer5": "new"}}), fit=folder / "fit.json"
    )
    ours, theirs = (each.steps.query("id == 'reindeer3'") for each in (again, result))
    assert_allclose(ours.p_1, theirs.p_1, atol=1e-9)
    pd.testing.assert_frame_equal(again.effects, result.effects)
    assert "never met 1 individual" in again.notes[0]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"format_version": 2}, "upgrade jaxtrack"),
        ({"kind": None}, "not a whole fit.json"),
        ({"mean": [1, 2]}, "its mean does not suit"),
        ({"streams": []}, "damaged"),
        (
            {
                "designs": {
                    "transition": {"formula": "open('made', 'w')", "state": {}, "columns": []}
                }
            },
            "no function",
        ),
    ],
)
def test_a_damaged_fit_is_refused(folder, tmp_path, monkeypatch, change, cause):
    monkeypatch.chdir(tmp_path)
    Path("fit.json").write_text(json.dumps(json.loads((folder / "fit.json").read_text()) | change))
    with pytest.raises(InputError, match=cause):
        behaviour_states(HERD.fixes, fit="fit.json")
    assert not Path("made").exists()


def test_tracks_that_do_not_suit_a_saved_fit_are_noticed(folder):
    shrunk = behaviour_states(HERD.fixes.eval("x = x / 1000").eval("y = y / 1000"), fit=folder)
    assert "far smaller than the saved fit expects" in shrunk.notes[0] and "effect" not in repr(
        shrunk
    )


def test_a_covariate_is_not_carried_far():
    blank = HERD.fixes.temperature.where(HERD.fixes.time < "2024-04-11")
    found = behaviour_states(HERD.fixes.assign(temperature=blank), **MODEL)
    assert found.summary()["steps"] == 8 * (240 + 3) and "(66% of all)" in found.notes[1]
    assert found.effects.query("term == 'temperature'").covariate_p_value.max() < 0.01


def test_a_daily_cycle_in_the_residuals_is_noticed(result):
    residuals = result.steps.residual_step.to_numpy()
    cycle = 0.6 * np.cos(2 * np.pi * np.arange(len(residuals)) / 24)
    assert notes_on_days(residuals + cycle, result._steps, 3600.0)


def test_missed_fixes_change_little(result):
    kept = np.random.default_rng(0).random(len(HERD.fixes)) > 0.2
    patchy = behaviour_states(HERD.fixes[kept], **MODEL)
    whole = patchy.bouts.query("complete")
    assert 0 < len(whole) < len(patchy.bouts) / 2 and (whole.steps == whole.steps_seen).all()
    assert patchy.summary()["missing_steps"] > 1900 and not patchy.notes
    assert np.abs((patchy.effects.estimate - result.effects.estimate) / patchy.effects.se).max() < 2


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--states 1", "states must be a whole number from 2"),
        ("--formula snow", "there is no column 'snow' (it has temperature, wind)"),
        ("--formula light", "light needs longitude and latitude"),
        ("--formula speed~wind", "'speed' is no part of the model"),
        ("--stream temperature=gamma", "a gamma stream needs no negative value"),
        ("--covariate a=a.tif", "no formula names the raster 'a'"),
        ("--every 1min", "lengthen --every"),
        ("--until 2024-04-01T01:00 --draws 0", "2 states need at least 20"),
        ("--fit herd.csv", "not a whole fit.json"),
        ("--fit fit.json --states 2", "a saved fit has its own states"),
    ],
)
def test_bad_input_exits_2_with_its_cause(cli, flags, cause):
    herd(hours=30).fixes.to_csv("herd.csv", index=False)
    code, facts, _ = cli("behaviour", "herd.csv", "--out", "out", *flags.split())
    assert code == 2 and cause in facts["error"] and not Path("out").exists()


@pytest.mark.slow
def test_simulated_tracks_give_back_the_fit(result):
    tracks = result.simulate(seed=1)[["id", "time", "x", "y"]].join(
        HERD.fixes[["temperature", "wind"]]
    )
    again = behaviour_states(tracks, **MODEL)
    assert np.abs((again.effects.estimate - result.effects.estimate) / result.effects.se).max() < 3


@pytest.mark.slow
def test_three_states_are_chosen_and_unlike_individuals_noticed():
    found = behaviour_states(herd(2, animals=4, states=3, spread=2).fixes)
    assert found.comparison.states.tolist() == [2, 3, 4] and len(found.states) == 3
    assert any("individuals differ" in note for note in found.notes)


@pytest.mark.slow
def test_a_stream_with_a_smooth_term_and_cauchy_turns():
    truth, rng = herd(3, animals=2, spread=0), np.random.default_rng(0)
    curve = lambda wind: np.sin(wind / 2)  # noqa: E731
    depth = np.where(truth.states == 1, curve(truth.fixes.wind), -5) + rng.normal(0, 0.3, 1440)
    found = behaviour_states(
        truth.fixes.assign(depth=depth),
        states=2,
        streams=["depth"],
        formula="depth ~ s(wind)",
        turns="wrappedcauchy",
    )
    assert found.converged and np.mean(found.steps.state == truth.states) > 0.995
    first = found.curves.query("state == '1'")
    assert_allclose(first.estimate, curve(first.value.to_numpy(float)), atol=0.25)
    wiggly, flat = found.effects.edf.dropna()
    assert wiggly > 4 and flat < 2.5


@pytest.mark.slow
def test_irregular_fixes_are_fitted_by_drawn_paths_whose_spread_widens_the_intervals():
    truth, rng = herd(4, animals=2, hours=1500, spread=0), np.random.default_rng(0)
    tracks = []
    for name, own in truth.fixes.groupby("id"):
        hours = np.sort(rng.uniform(0, 1499, 2000))
        xy = {
            axis: np.interp(hours, np.arange(1500), own[axis]) + rng.normal(0, 20, 2000)
            for axis in "xy"
        }
        tracks.append(
            pd.DataFrame({"id": name, "time": own.time.iloc[0] + pd.to_timedelta(hours, "h"), **xy})
        )
    found = behaviour_states(pd.concat(tracks), states=2)
    assert found.converged and found.summary()["draws"] == 20 and "irregular" in found.notes[0]
    assert_allclose(found.states.mean_step, truth.mean_step, 0.3)
    assert (np.diag(found._fitted.between) > 0).all()
