"""The base map."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from jaxtrack.data import Plane, _coast
from jaxtrack.plot import base_map, canvas


def drawn(centre, half):
    plane, axes = Plane(centre), canvas(5, 5).add_subplot()
    base_map(axes, plane, half * np.array([[-1.0, -1], [1, 1]]))
    return plane, axes


def signed(label):
    number, side = label.get_text().split("°")
    return -float(number) if side in ("W", "S") else float(number)


@pytest.mark.parametrize(
    ("centre", "half"),
    [((10, 50), 300), ((179.9, -17), 2e5), ((-60, -75), 1e6), ((30, 89), 5e5), ((0, 0), 5e6)],
)
def test_each_label_stands_where_its_degree_meets_the_edge(centre, half):
    plane, axes = drawn(centre, half)
    (left, _), (bottom, _) = axes.get_xlim(), axes.get_ylim()
    assert len(axes.get_xticks()) + len(axes.get_yticks()) >= 2
    for x, label in zip(axes.get_xticks(), axes.get_xticklabels(), strict=True):
        miss = plane.unproject(np.array([[x, bottom]]))[0, 0] - signed(label)
        assert abs((miss + 180) % 360 - 180) < half * 1e-7
    for y, label in zip(axes.get_yticks(), axes.get_yticklabels(), strict=True):
        assert abs(plane.unproject(np.array([[left, y]]))[0, 1] - signed(label)) < half * 1e-7


def test_the_scale_bar_is_as_long_as_it_says():
    _, axes = drawn((10, 50), 5e3)
    assert axes.texts[-1].get_text() == "2 km"
    assert_allclose(np.ptp(axes.lines[-1].get_xdata()), 2000)


@pytest.mark.parametrize(
    ("centre", "land"),
    [((-3.7, 40.4), True), ((-30, 40), False), ((-179.97, -16.85), True), ((-87, 43.5), False)],
)
def test_madrid_and_taveuni_are_land_and_the_atlantic_and_lake_michigan_are_not(centre, land):
    if _coast._catalogue() is None:
        pytest.skip("the coast needs the gis extra")
    shapes = drawn(centre, 1e5)[1].collections[0]
    pairs = zip(shapes.get_paths(), shapes.get_facecolor(), strict=False)
    covering = [colour for ring, colour in pairs if ring.contains_point((0, 0))]
    assert (bool(covering) and covering[-1][0] < 1) == land
