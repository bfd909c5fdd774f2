"""From fixes to steps and their covariates. Nothing here compiles."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from jaxtrack import InputError, Track, read
from jaxtrack.behaviour._checks import notes_on_gaps, notes_on_smooths
from jaxtrack.behaviour._curves import _around_the_day
from jaxtrack.behaviour._schedule import Schedule, scheduled
from jaxtrack.behaviour._steps import steps_of, unrounded, walked
from jaxtrack.behaviour._streams import Stream
from jaxtrack.behaviour._variables import Variables
from jaxtrack.data import Cells
from jaxtrack.io import IN_ORDER, as_tracks, write_geotiff

HOURLY = Schedule.of(3600.0)
SQUARE = np.array([[0, 0], [1, 0], [1, 1], [0, 1], [0, 1], [0, 0.0]])


def walk(hours, **more):
    position = np.random.default_rng(0).normal(size=(len(hours), 2)).cumsum(axis=0)
    return Track(3600.0 * np.asarray(hours), position, **more)


@pytest.mark.parametrize("geographic", [False, True])
def test_a_left_turn_is_positive_and_a_still_step_has_none(geographic):
    position = SQUARE / 100 + [179.995, 0] if geographic else SQUARE
    steps = steps_of([Track(3600.0 * np.arange(6), position, geographic=geographic)], HOURLY)
    assert_allclose(steps.step / steps.step[0], [1, 1, 1, 0, 1, np.nan], 0.01)
    assert_allclose(steps.turn, [np.nan, np.pi / 2, np.pi / 2, np.nan, np.nan, np.nan], 1e-4)


def test_missed_fixes_are_missing_steps_and_a_long_gap_starts_a_chain():
    steps = steps_of([walk([0, 1.1, 1.5, 2, 5, 6, 100, 101])], HOURLY)
    assert_allclose(steps.time / 3600, [0, 1.1, 2, 3, 4, 5, 6, 100, 101])
    assert_array_equal(np.isfinite(steps.step), [1, 1, 0, 0, 0, 1, 0, 1, 0])
    assert_array_equal(np.flatnonzero(steps.first), [0, 7])


@given(st.lists(st.sampled_from([0.1, 0.5, 0.9, 1, 1.15, 2, 3.4, 80]), max_size=30))
def test_every_step_lasts_as_it_should(gaps):
    steps = steps_of([walk(np.cumsum([0, *gaps]))], HOURLY)
    whole = np.flatnonzero(np.isfinite(steps.step))
    assert (np.diff(steps.time) > 0).all() and steps.seen[whole + 1].all()
    assert (np.abs(np.diff(steps.time)[whole] - 3600) <= 720).all()
    assert_allclose(steps.step[whole], np.hypot(*np.diff(steps.position, axis=0)[whole].T))


def test_walking_the_steps_again_retraces_the_track():
    steps = steps_of([walk(np.arange(20))], HOURLY)
    east, north = steps.position[1] - steps.position[0]
    again = walked(steps, *np.nan_to_num([steps.step, steps.turn]), np.arctan2([north], east))
    assert_allclose(again, steps.position - steps.position[0], atol=1e-9)


def test_the_schedule_is_found():
    rng, hours = np.random.default_rng(0), np.arange(500)
    patchy = hours[rng.random(500) > 0.3]
    assert scheduled([walk(patchy + rng.random(len(patchy)) / 30)]) == 3600
    assert scheduled([walk(hours), walk(2 * hours[:250])]) == 7200
    assert scheduled([walk((hours[:, None] + np.arange(10) / 3600).ravel())]) == 3600
    assert scheduled([walk((24 * hours[:20, None] + np.arange(40) / 4).ravel())]) == 900
    assert scheduled([walk(rng.exponential(size=500).cumsum())]) is None


def test_gaps_in_a_den_are_noticed_and_gaps_by_chance_are_not():
    hours = np.arange(1440)
    awake = hours[hours % 24 < 14]
    assert notes_on_gaps(steps_of([walk(awake)], HOURLY), False)
    assert not notes_on_gaps(steps_of([walk(hours).take(awake)], HOURLY), False)


def test_only_coarsely_rounded_fixes_are_moved_and_only_within_their_cells():
    fine, rng = walk(np.arange(500)), np.random.default_rng(0)
    coarse, close = (Track(fine.time, fine.position.round(digits)) for digits in (0, 2))
    assert unrounded(fine, rng) is None and unrounded(close, rng) is None
    assert 0.49 < np.abs(unrounded(coarse, rng).position - coarse.position).max() <= 0.5


def test_only_a_narrowly_clear_smooth_term_is_called_borderline():
    columns = {"covariate": ["s(a)", "s(b)", "c"], "covariate_p_value": [0.04, 0.001, 0.04]}
    (note,) = notes_on_smooths(pd.DataFrame(columns | {"edf": [1, 2, np.nan]}))
    assert "s(a)" in note


def test_rows_with_no_times_are_numbered_in_each_individual():
    table = pd.DataFrame({"id": list("ababab"), "x": [1, 9, np.nan, 8, 3, 7], "y": 500.0})
    tracks = as_tracks(table, None, covariates=True, untimed=True)
    assert tracks.columns["time"] == IN_ORDER and tracks.dropped == {"no_position": 1}
    assert [track.time.tolist() for track in tracks] == [[1, 3], [1, 2, 3]]
    with pytest.raises(InputError, match="found no time column"):
        read(table)


def test_variables_come_from_columns_attributes_rasters_and_the_sun(tmp_path):
    cells = Cells(left=89, top=1, size=1, rows=2, columns=2)
    write_geotiff(
        {"a": np.array([[1.0, 2], [3, 4]])}, cells.transform, "EPSG:4326", tmp_path / "a.tif"
    )
    time = pd.to_datetime(["2024-03-20 06:00", "2024-03-20 12:00", "2024-03-20 18:00"])
    position, known = [[90.01, 0.5], [89.99, 0.5], [89.99, -0.5]], {"t": np.array([np.nan, 5, 6])}
    tracks = [Track(time, position, geographic=True, covariates=known, attributes={"sex": "f"})]
    variables = Variables(
        tracks, steps_of(tracks, Schedule.of(21_600.0)), {"a": tmp_path / "a.tif"}
    )
    table = variables.table(["t", "sex", "a", "hour", "light"])
    assert (table.t.tolist(), table.a.tolist(), table.sex[2]) == ([5, 5, 6], [2, 1, 3], "f")
    assert_allclose(table.hour, [12, 18, 24], atol=0.01)
    assert (table.light[0], table.light[2]) == ("day", "night")
    assert variables.notes == ["'t' is missing at 1 fix, where its nearest value is used"]


def test_each_distribution_function_is_scipys():
    values, linear = np.linspace(-3, 3, 13), [np.array(-0.8), np.array(0.4), np.array(-1.0)]
    vector = np.sinh(-0.8) + 1j * np.sinh(0.4)
    grid, mean = np.linspace(-np.pi, np.pi, 20_001), np.angle(vector)
    densities = {
        "vonmises": stats.vonmises.pdf(grid, abs(vector), mean),
        "wrappedcauchy": stats.wrapcauchy.pdf(
            (grid - mean) % (2 * np.pi), np.tan(np.arctan(abs(vector)) / 2)
        ),
    }
    exact = {
        kind: np.interp(values, grid, each.cumsum() / each.sum())
        for kind, each in densities.items()
    }
    exact["normal"] = stats.norm.cdf(values, -0.8, np.exp(0.4))
    exact["poisson"] = stats.poisson.cdf(values, np.exp(-0.8))
    exact["gamma"] = stats.gamma.cdf(values, np.exp(-0.8), scale=1)
    for kind, expected in exact.items():
        assert_allclose(
            Stream("y", kind).cdf(values, linear[:2]), expected, atol=2e-4, err_msg=kind
        )


def test_the_daily_shares_are_where_a_long_run_settles():
    transitions = np.random.default_rng(0).dirichlet(np.ones(3), (4, 3))
    shares = [np.eye(3)[0]]
    for transition in np.tile(transitions, (50, 1, 1)):
        shares.append(shares[-1] @ transition)
    assert_allclose(_around_the_day(transitions), shares[-4:])
