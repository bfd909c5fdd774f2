"""The estimators against the paper's sums, and days against the calendar."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxtrack
from jaxtrack import InputError, Track
from jaxtrack.activity import bounds
from jaxtrack.activity._days import Days
from tests.oracles import direct_density, mesh

RNG = np.random.default_rng(0)
DAY = np.repeat([0, 1, 2], [15, 40, 25])
CLOCK = np.concatenate([np.sort(RNG.beta(0.7, 0.9, size)) for size in (15, 40, 25)])
TRACK = Track(86_400 * (DAY + CLOCK), RNG.normal(size=(80, 2)))
AXIS = np.linspace(-8, 8, 65)


def paper_weights(estimator, start, length):
    if estimator in ("naive", "weighted"):
        days = [CLOCK[d == DAY] for d in range(3)]
        padded = [np.r_[t[-1] - 1, t, t[0] + 1] for t in days]
        raw = (
            np.ones(80)
            if estimator == "naive"
            else np.concatenate([t[2:] - t[:-2] for t in padded])
        )
        raw = raw * ((CLOCK - start) % 1 < length)
        return raw / raw.sum()
    count = max(1, round(1440 * length))
    gap = np.abs(CLOCK - ((start + length * (np.arange(count) + 0.5) / count) % 1)[:, None])
    kernel = stats.norm.pdf(np.minimum(gap, 1 - gap) / 0.05) / np.bincount(DAY)[DAY]
    totals = (
        kernel.sum(axis=1, keepdims=True)
        if estimator == "conditional"
        else 3 * kernel @ (DAY[:, None] == DAY)
    )
    return np.mean(kernel / totals, axis=0)


@pytest.mark.parametrize("estimator", ["naive", "weighted", "conditional", "daily"])
def test_direct_sum_unit_mass_and_units(estimator):
    options = {"estimator": estimator, "time_bandwidth": 4320}
    whole = jaxtrack.activity_space(TRACK, bandwidth=0.5, **options)
    cases = [(whole, 0, 1), (whole.during("22:00", "02:00"), 22 / 24, 4 / 24)]
    cases += [(whole.at("06:00"), 0.25, 0)] * (estimator in ("conditional", "daily"))
    for result, *arc in cases:
        expected = direct_density(
            TRACK.position, paper_weights(estimator, *arc), mesh(AXIS, AXIS), 0.5
        )
        assert_allclose(result.density(AXIS, AXIS).ravel(), expected, atol=1e-10, rtol=0)
        assert_allclose(result.density(mesh(AXIS, AXIS)), expected, atol=1e-10, rtol=0)
        assert_allclose(expected.sum() * 0.25**2, 1)
    metres = jaxtrack.activity_space(
        replace(TRACK, position=1000 * TRACK.position), bandwidth=500, **options
    )
    assert_allclose(
        1e6 * metres.density(1000 * AXIS, 1000 * AXIS), whole.density(AXIS, AXIS), atol=1e-10
    )


def test_the_tiled_density_is_close_to_the_exact_one():
    result = jaxtrack.activity_space(TRACK, bandwidth=0.1)
    grid = result.to_xarray().density
    exact = result.density(grid.x.to_numpy(), grid.y.to_numpy())
    assert np.abs(grid - exact).max() < 0.02 * exact.max()
    assert_allclose(grid.sum() * 0.05**2, 1, atol=1e-5)


@pytest.mark.parametrize(("first", "hours"), [("2023-03-25", 23), ("2023-10-28", 25)])
def test_days_across_clock_changes(first, hours):
    local = pd.date_range(first, periods=48 + hours, freq="h", tz="Europe/Paris")
    days = Days.of(
        local.tz_convert(None).as_unit("ns").to_numpy(),
        np.zeros((len(local), 2)),
        "Europe/Paris",
        "day",
    )
    assert days.sizes.tolist() == [24, hours, 24]
    assert_allclose(days.phase * 24, local.hour)
    assert_allclose(days.span[days.day == 1], 1 / hours)
    assert days.among("weekends").tolist() == [True, True, False]


def test_weeks_start_on_monday():
    time = pd.date_range("2024-01-06", periods=10, freq="D", unit="ns").to_numpy()
    assert Days.of(time, np.zeros((10, 2)), "UTC", "week").sizes.tolist() == [2, 7, 1]


def test_bounds():
    held = stats.chi2(2).cdf(4)
    assert_allclose(bounds.least_density(0.3, 2), 0.3 * stats.norm(0, 2).pdf(0) ** 2)
    assert_allclose(bounds.least_mass(0.3, 4, 2), 0.3 * held)
    assert_allclose(bounds.least_share([0.9, 0.01], 4, 2), [1 - 0.1 / held, 0])


def test_too_little_data():
    with pytest.warns(jaxtrack.JaxtrackWarning, match="with one day"):
        one_day = jaxtrack.activity_space(TRACK.take(DAY == 1))
    assert (one_day.spaces.area > 0).all() and one_day.days.cluster.tolist() == [1]
    same = replace(TRACK, position=np.full((80, 2), 5.0))
    still = jaxtrack.activity_space(replace(same, geographic=True))
    assert_allclose(still.anchors[["lon", "lat", "share"]], [[5, 5, 1]])
    assert_allclose(still.spaces.area, -2 * np.pi * 25 * np.log1p(-still.spaces.level), rtol=0.1)
    cases = {
        "only 1 fix": (TRACK.take([0]), {}),
        "all the fixes are at one point": (same, {}),
        "is empty": (TRACK, {"interval": "03:00-03:00"}),
        "no fix lies in the interval": (
            TRACK.take(CLOCK < 0.5),
            {"interval": "20-21", "estimator": "naive"},
        ),
        "raise --max-cells": (TRACK, {"bandwidth": 1e-3, "max_cells": 5000}),
        "with --id": ([TRACK, replace(TRACK, id="b")], {}),
    }
    for message, (track, options) in cases.items():
        with pytest.raises(InputError, match=message):
            jaxtrack.activity_space(track, **options).summary()
