"""Records in which time piles up at a few points: dens, nests, rounding and dead tags."""

from dataclasses import replace

import numpy as np
import pytest
import shapely
from numpy.testing import assert_allclose

import jaxtrack
from benchmarks import roamers
from jaxtrack import Track
from jaxtrack.data import Plane

WALK, PLANE = roamers.walk(180, 0, 1440), Plane((10.0, 60.0))
NOISE = np.random.default_rng(1).normal(0, 8, (1440, 2))


def on_the_globe(xy):
    return Track(WALK.time, PLANE.unproject(xy), geographic=True)


def analysed(track, **options):
    return jaxtrack.activity_space(track, levels=(0.3, 0.95), resamples=0, **options)


@pytest.fixture(scope="module")
def roamer():
    return analysed(on_the_globe(WALK.position))


def test_a_den_is_sharp_and_the_roaming_around_it_is_whole():
    asleep = np.arange(1440) % 24 < 10
    result = analysed(on_the_globe(np.where(asleep[:, None], NOISE, WALK.position)))
    den, roamed = result.spaces.itertuples()
    assert den.area < np.pi * 30**2 and len(roamed.geometry.geoms) < 30
    assert_allclose(roamed.area, roamers.true_area(1 - 0.05 / (14 / 24)), rtol=0.25)


def test_a_nesting_birds_range_follows_its_trips():
    day, hour = np.divmod(np.arange(1440), 24)
    out = 40e3 * np.sin(np.pi * hour / 6) * (hour < 6)
    bearing = np.random.default_rng(0).normal(0, 0.15, 60)[day]
    result = analysed(on_the_globe(NOISE + out[:, None] * np.c_[np.sin(bearing), np.cos(bearing)]))
    for table in (result.spaces, result.ranges):
        _, south, _, north = table.geometry[1].bounds
        assert table.area[0] < 1e4 and north > 35e3 and south > -5e3
    assert shapely.contains_xy(result.ranges.geometry[1], 0, 40e3 * np.sin(np.pi / 3))


def test_rounded_coordinates_give_nearly_the_true_regions(roamer):
    track = on_the_globe(WALK.position)
    with pytest.warns(jaxtrack.JaxtrackWarning, match="rounded to cells of 558.* by 1114 m"):
        result = analysed(replace(track, position=track.position.round(2)))
    assert result.anchors.empty
    assert_allclose(result.home_range.area, roamer.home_range.area, rtol=0.1)
    assert_allclose(result.spaces.area, roamer.spaces.area, rtol=0.2)
    assert not analysed(replace(track, position=track.position.round(5))).notes


def test_a_tag_that_lies_still_is_left_out_unless_it_is_kept():
    xy = np.where(np.arange(1440)[:, None] < 720, WALK.position, WALK.position[720] + NOISE)
    xy[1000] += 900
    with pytest.warns(jaxtrack.JaxtrackWarning, match="lay still for the last 30 days"):
        result = analysed(on_the_globe(xy))
    alive = analysed(on_the_globe(xy).take(slice(721)))
    assert_allclose(result.home_range.area, alive.home_range.area, rtol=0.01)
    assert analysed(on_the_globe(xy), keep_still=True).summary()["fixes"] == 1440


def test_a_last_rest_like_earlier_ones_is_kept():
    resting = np.arange(1440) % 144 >= 60
    xy = np.where(resting[:, None], NOISE, WALK.position)
    assert analysed(on_the_globe(xy)).summary()["fixes"] == 1440


@pytest.mark.slow
def test_the_interval_of_a_space_has_the_spread_of_repeated_records():
    rows = [
        jaxtrack.activity_space(roamers.walk(120, seed, 480), bandwidth=400, levels=[0.9]).spaces
        for seed in range(16)
    ]
    area, upper = np.log([[row.area[0], row.upper[0]] for row in rows]).T
    assert_allclose(np.mean(upper - area) / 1.96, area.std(ddof=1), rtol=0.4)


def test_a_lone_spike_is_named_and_stretches_no_range(roamer):
    xy = WALK.position.copy()
    xy[700] += [7000, 0]
    with pytest.warns(jaxtrack.JaxtrackWarning, match=r"1 fix far out and straight back.*2520000"):
        result = analysed(on_the_globe(xy))
    assert_allclose(result.home_range.area, roamer.home_range.area, rtol=0.01)


def test_planar_fixes_with_a_stated_unit_give_areas_in_square_kilometres():
    frame = replace(WALK, position=WALK.position / 1000).to_frame()
    bare, known = (
        analysed(frame, options=jaxtrack.ReadOptions(time_unit="s", length_unit=unit))
        for unit in (None, "km")
    )
    assert_allclose(known.home_range.area, 1e6 * bare.home_range.area, rtol=0.01)
    assert "km²" in str(known) and known.summary()["unit"] == "m"
    assert "km²" not in str(bare) and bare.summary()["unit"] == "unit"
