"""Ranges with a barrier: against the method of images, and a simulated fish."""

import numpy as np
import pytest
import shapely
from numpy.testing import assert_allclose
from scipy import stats

import jaxtrack
from benchmarks.swimmers import fish
from jaxtrack import Track
from jaxtrack._barriers import barrier_around
from jaxtrack.activity._regions.diffusion import Cells
from jaxtrack.data import Plane
from jaxtrack.models.ranges import Grid


def test_a_kernel_is_reflected_by_a_fence():
    point = np.array([[0.55, 0.05]])
    barrier = barrier_around(
        shapely.LineString([(0, -20), (0, 20)]), None, Plane(), np.vstack([point, [5, 5]])
    )
    cells = Cells.of(
        Grid(np.zeros(2), np.eye(2), np.tile(np.linspace(-5, 5, 101), (2, 1))), barrier
    )
    (density,) = cells.spread(cells.binned(point, np.ones(1)), 1.0)
    images = sum(
        stats.multivariate_normal(point[0] * [side, 1]).pdf(cells.middles) for side in (1, -1)
    )
    assert_allclose(density, images * (cells.middles[:, 0] > 0), atol=0.1 * images.max())
    assert not density[cells.middles[:, 0] < 0].any()
    assert_allclose(density @ cells.areas, 1)


@pytest.fixture(scope="module")
def lake():
    return fish(0)


def test_a_fish_s_range_is_in_its_lake(lake, tmp_path):
    fixes, water, area = lake
    found = jaxtrack.activity_space(fixes, barrier=water)
    assert_allclose(found.home_range_at([0.95]).area, area, rtol=0.15)
    assert found.home_range.upper.max() <= water.area
    for table in (found.home_range, found.ranges, found.spaces):
        assert shapely.contains(water, table.geometry).all()
        assert_allclose(shapely.area(table.geometry), table.area)
    for grid in (found.use(), found.to_xarray().density):
        assert not grid.values[~shapely.contains_xy(water, *np.meshgrid(grid.x, grid.y))].any()
        assert_allclose(grid.sum() * float(grid.x[1] - grid.x[0]) ** 2, 1, atol=0.02)
    assert "to the shore of the barrier" in " ".join(found.notes)


def test_a_range_does_not_leak_across_a_spit(lake):
    rng = np.random.default_rng(0)
    fixes = Track(
        lake[0].time, np.abs(300 * rng.normal(size=lake[0].position.shape)) + np.array([10, -300])
    )
    spit, beyond = shapely.box(-10, -5000, 10, 5000), shapely.box(-5000, -5000, -10, 5000)
    assert jaxtrack.activity_space(fixes).home_range.geometry.iloc[-1].intersects(beyond)
    found = jaxtrack.activity_space(fixes, barrier=spit)
    for table in (found.home_range, found.ranges, found.spaces):
        assert not shapely.intersects(beyond, table.geometry).any()


@pytest.mark.slow
def test_a_study_keeps_to_the_lake(lake, tmp_path):
    fixes, water, _ = lake
    (file := tmp_path / "lake.geojson").write_text(shapely.to_geojson(water))
    runs = [
        jaxtrack.analyse_study(fixes, barrier=str(file), out=tmp_path / "out") for _ in range(2)
    ]
    assert [study.reused for study in runs] == [0, 1]
    space = runs[0]._space
    assert space.regions and all(water.contains(region.shape) for region in space.regions)
    assert not space.use.density[
        ~shapely.contains_xy(water, *np.meshgrid(space.use.x, space.use.y))
    ].any()
