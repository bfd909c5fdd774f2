"""Long gaps between fixes."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jaxtrack
from jaxtrack import InputError, Track

HOUR = 3600.0


def moved(distance):
    """Two days of hourly fixes, and two more after the animal was taken elsewhere."""
    rng = np.random.default_rng(0)
    xy = rng.normal(0, 100, (96, 2)).cumsum(axis=0) + rng.normal(0, 10, (96, 2))
    xy[48:, 0] += distance
    return Track(HOUR * np.r_[0:48, 240.5:288], xy)


def test_the_pieces_share_their_parameters_and_nothing_else():
    near, far = (
        jaxtrack.smooth(moved(distance), model="brownian", error_sd=10, every="1h", max_gap="6h")[0]
        for distance in (5e3, 5e6)
    )
    assert_allclose(near.time / HOUR, np.r_[0:48, 241:288])
    assert near.segment.tolist() == [1] * 48 + [2] * 47 and near.notes == ()
    assert_allclose(near.parameters.estimate.diffusion_sd, 100 / 60, rtol=0.1)
    assert_allclose(far.parameters.estimate, near.parameters.estimate, rtol=0.01)
    assert_allclose(far.distance, near.distance, rtol=0.01)
    assert far.residuals[["residual_x", "residual_y"]].abs().max().max() < 20


def test_the_command_draws_no_line_across_a_gap(cli, tmp_path):
    moved(5e3).to_frame().to_csv("fixes.csv", index=False)
    flags = "--model", "linear", "--max-gap", "6h", "--plot", "path.png"
    code, facts, _ = cli("smooth", "fixes.csv", *flags, "--out", "path.geojson", "--cv", "3")
    features = json.loads((tmp_path / "path.geojson").read_text())["features"]
    assert code == 0 and facts["paths"][0]["segments"] == 2
    assert [feature["properties"]["segment"] for feature in features] == [1, 2]
    assert facts["cv"]["fixes"] == 91 and facts["cv"]["rmse"] < 200
    cli("smooth", "fixes.csv", *flags, "--out", "path.csv")
    assert pd.read_csv("path.csv").segment.value_counts().tolist() == [48, 48]


def test_times_in_a_gap_are_counted_or_refused():
    options = {"model": "linear", "max_gap": "6h"}
    (path,) = jaxtrack.smooth(moved(0), times=HOUR * np.array([47, 100, 240.5]), **options)
    assert path.segment.tolist() == [1, 2] and "left out 1 time" in path.notes[0]
    with pytest.raises(InputError, match="every time to be predicted is in a gap"):
        jaxtrack.smooth(moved(0), times=[100 * HOUR], **options)
    with pytest.raises(InputError, match="most gaps between fixes are longer"):
        jaxtrack.smooth(moved(0), model="linear", max_gap="10min")


def test_a_long_gap_is_named_and_a_schedule_is_not():
    (note,) = jaxtrack.smooth(moved(0), model="linear").notes
    assert "1 long gap, 67% of the time (8.06 days from 169200.0)" in note and "--max-gap" in note
    by_day = HOUR * (24 * np.arange(8)[:, None] + np.arange(12) / 2).ravel()
    assert jaxtrack.smooth(replace(moved(0), time=by_day), model="linear").notes == ()
