"""The shore, and ways round it, against plane geometry."""

import json

import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from benchmarks.swimmers import archipelago
from jaxtrack import InputError
from jaxtrack._barriers import barrier_around, checked_barrier, crossing_note
from jaxtrack.data import Plane, has_coast

BOX = shapely.box(-1, -2, 1, 3)
AROUND = np.array([[-5.0, 0], [5, 0], [0, 6], [0, -6]])
ISLANDS = archipelago(np.random.default_rng(0))
coast = pytest.mark.skipif(not has_coast(), reason="the gis extra has the coastline")


@pytest.fixture(scope="module")
def among_islands():
    return barrier_around(ISLANDS, None, Plane(), np.array([[-4e4, -4e4], [4e4, 4e4]]))


def test_the_way_round_an_island_is_the_shorter_one():
    routes = barrier_around(BOX, None, Plane(), AROUND).routes(AROUND[:1], AROUND[1:2])
    assert_allclose(routes.corners[0], [[-1, -2], [1, -2]], atol=1e-3)
    assert_allclose(routes.lengths, 2 + 2 * np.hypot(4, 2), atol=1e-3)
    assert_allclose(routes.at(np.array([0]), np.array([0.5]))[0], [[0, -2]], atol=1e-3)


@given(seed=st.integers(0, 10**6))
def test_no_route_touches_land(among_islands, seed):
    start, end = among_islands.afloat(np.random.default_rng(seed).uniform(-3e4, 3e4, (2, 20, 2)))
    blocked = among_islands.blocks(start, end)
    routes = among_islands.routes(start[blocked], end[blocked])
    lines = shapely.linestrings(routes.points, indices=routes.route)
    assert len(lines) == blocked.sum() > 0 and not shapely.intersects(ISLANDS, lines).any()
    assert_allclose(shapely.length(lines), routes.lengths)
    assert_allclose(shapely.get_coordinates(shapely.get_point(lines, -1)), end[blocked])
    stopped = shapely.linestrings(np.stack([start, among_islands.towards(start, end)], axis=1))
    assert not shapely.intersects(ISLANDS.buffer(-1), stopped).any()


def test_a_step_that_cuts_a_corner_is_moved_only_within_its_slack():
    barrier, path = barrier_around(BOX, None, Plane(), AROUND), np.array([[0.5, 3.3], [1.3, 2.5]])
    eased = barrier.eased(path, np.full(2, 0.3), np.arange(1))
    assert not BOX.intersects(shapely.LineString(eased)) and np.abs(eased - path).max() < 0.15
    assert_allclose(barrier.eased(path, np.full(2, 0.1), np.arange(1)), path)


def test_the_fixes_say_which_side_is_water():
    inside = np.random.default_rng(0).uniform(-1.05, 1.05, (100, 2))
    assert barrier_around(BOX, None, Plane(), inside).encloses
    colony = np.vstack([np.tile([0.95, 0], (70, 1)), np.linspace([2, 0], [9, 0], 30)])
    assert not barrier_around(BOX, None, Plane(), colony).encloses
    assert barrier_around(BOX, 0.1, Plane(), colony).allows(colony).all()


def test_a_fence_is_walked_round_and_a_closed_one_is_reported():
    fence = barrier_around(shapely.LineString([(0, -3), (0, 4)]), None, Plane(), AROUND)
    assert_allclose(fence.detours(AROUND[:2]), 2 * np.hypot(5, 3) - 10, atol=1e-2)
    pen = barrier_around(BOX.exterior, None, Plane(), np.vstack([AROUND, [0, 0]]))
    assert "20% of the fixes are in parts that the barrier cuts off" in pen.notes[0]


def test_a_file_in_degrees_is_placed_on_the_plane(tmp_path):
    island = shapely.box(179.9, 10, 180, 10.1) | shapely.box(-180, 10, -179.9, 10.1)
    feature = {"type": "Feature", "properties": {}, "geometry": island.__geo_interface__}
    file = tmp_path / "island.geojson"
    file.write_text(json.dumps({"type": "FeatureCollection", "features": [feature]}))
    plane = Plane((180.0, 10.0))
    xy = plane.project(
        np.array([[179.7, 10.05], [-179.7, 10.05], [179.95, 10.05], [-179.95, 10.05]])
    )
    barrier = barrier_around(checked_barrier(str(file), None), None, plane, xy[:2])
    assert barrier.allows(xy).tolist() == [True, True, False, False]
    across = plane.project(np.array([[180, 9.9], [180, 10.2]]))
    assert barrier.detours(across) > 5000


@coast
def test_the_land_and_the_note_that_suggests_it():
    corsica = np.array([[8.0, 42.0], [8.1, 42.1], [10.0, 42.1], [10.1, 42.0]])
    plane = Plane.around(corsica, geographic=True)
    xy = plane.project(corsica)
    assert 50e3 < barrier_around("land", None, plane, xy).detours(xy)[1] < 150e3
    assert "crosses land in 1 step" in crossing_note(plane, corsica, xy, np.ones(3, bool))[0]
    assert not crossing_note(plane, corsica, xy, np.array([True, False, True]))
    paris = corsica / 10 + [1.5, 44.6]
    plane = Plane.around(paris, geographic=True)
    assert not crossing_note(plane, paris, plane.project(paris), np.ones(3, bool))
    with pytest.raises(InputError, match="most of the fixes are inland"):
        barrier_around("land", None, plane, plane.project(paris))


@pytest.mark.parametrize(
    ("barrier", "shore", "words"),
    [
        ("lnad", None, "no such file"),
        (None, 5.0, "give --barrier too"),
        ("land", -1.0, "shore"),
        (3, None, "barrier must be"),
        ("land", None, "longitude and latitude"),
        (shapely.Point(0, 0), None, "holds points"),
    ],
)
def test_what_is_no_barrier_is_refused(barrier, shore, words):
    with pytest.raises(InputError, match=words):
        barrier_around(checked_barrier(barrier, shore), shore, Plane(), AROUND)
