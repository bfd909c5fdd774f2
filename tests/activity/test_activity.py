"""Spaces, anchors, clusters and files."""

import json
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr
from numpy.testing import assert_allclose

import jaxtrack
from benchmarks import town
from jaxtrack.activity import simulate
from jaxtrack.data import Plane

MONTH = simulate.days(count=20, fixes=200)


@pytest.fixture(scope="module")
def result():
    return jaxtrack.activity_space(MONTH.fixes)


def same_grouping(first, second):
    return len(set(zip(first, second, strict=True))) == len(set(first)) == len(set(second))


def test_spaces_hold_their_share_of_time(result):
    for row in result.spaces.itertuples():
        inside = shapely.contains_xy(row.geometry, *MONTH.fixes.position.T)
        assert row.geometry.is_valid and abs(result.weights[inside].sum() - row.level) < 0.01
        assert row.lower < row.area < row.upper


def test_anchors_and_their_shares(result):
    anchors = result.anchors
    for name in ("home", "lab", "pool", "market"):
        place = simulate.HARBOUR.places[name]
        (row,) = anchors[np.hypot(anchors.x - place[0], anchors.y - place[1]) < 10].itertuples()
        assert row.lower < np.mean((MONTH.truth == place).all(axis=1)) < row.upper
    assert len(anchors) == 4


@pytest.mark.parametrize("linkage", ["single", "average", "ward", "spectral"])
def test_days_cluster_into_their_patterns(result, linkage):
    clustered = replace(result, settings=replace(result.settings, linkage=linkage))
    assert same_grouping(clustered.days.cluster, MONTH.patterns)


def test_a_clusters_centre_and_conditional_density(result):
    label = result.days.cluster[np.argmax(MONTH.patterns == 0)]
    noon = result.centres.query("cluster == @label and hour == 12")
    assert_allclose(noon[["x", "y"]], [[4200, 2600]], atol=10)
    assert_allclose(
        result.on(label).at(12).anchors[["x", "y", "share"]], [[4200, 2600, 1]], atol=10
    )


def test_units_and_a_far_trip_change_nothing_at_home(result):
    km = jaxtrack.activity_space(replace(MONTH.fixes, position=MONTH.fixes.position / 1000))
    assert_allclose(1e6 * km.spaces.area, result.spaces.area, rtol=1e-6)
    assert_allclose(km.anchors.share, result.anchors.share, rtol=1e-6)
    assert km.days.cluster.equals(result.days.cluster)

    away = np.clip((np.arange(4000) - 3700) / 60, 0, 1)[:, None] * [600e3, 300e3]
    trip = jaxtrack.activity_space(replace(MONTH.fixes, position=MONTH.fixes.position + away))
    assert_allclose(trip.settings.bandwidth, result.settings.bandwidth, rtol=0.15)
    grids = trip.to_xarray()
    assert grids.nbytes < 1e8 and np.diff(grids.x)[0] <= 2 * trip.settings.bandwidth
    assert_allclose(grids.overview.share_of_time, 1, atol=1e-4)


def test_the_command_on_the_180th_meridian(cli, tmp_path):
    position = Plane((180.0, -17.0)).unproject(MONTH.fixes.position)
    frame = replace(MONTH.fixes, position=position, geographic=True, id="<b>x</b>").to_frame()
    frame.drop(range(205, 400)).to_csv("f.csv")
    code, facts, err = cli(
        "activity", "f.csv", "--out", "out", "--timezone", "UTC", "--resamples", 10
    )
    assert code == 0 and "1 day with under 10 fixes, left out" in err
    assert {"x", "y", "share", "lon", "lat"} <= set(pd.read_csv("out/anchors.csv"))
    assert pd.read_csv("out/days.csv").iloc[1].tolist() == [
        "2024-01-02",
        0,
        5,
        "thin, left out",
        False,
    ]
    home = json.loads((tmp_path / "out/spaces.geojson").read_text())["features"][0]
    pieces = shapely.geometry.shape(home["geometry"]).geoms
    assert {np.sign(p.centroid.x) for p in pieces} == {-1, 1} and all(
        np.ptp(p.bounds[::2]) < 0.01 for p in pieces
    )
    assert home["properties"]["area"] == facts["spaces"][0]["area"]
    with xr.open_dataset("out/density.nc") as grids:
        assert grids.density.units == "m-2" and "Equidistant" in grids.crs.crs_wkt
    page = (tmp_path / "out/report.html").read_text()
    assert "<b>" not in page and "<script" not in page
    assert set(re.findall(r'(?:src|href)="(\w*)', page)) == {"data"}


def test_the_papers_simulation(data):
    places = town.load(data / "simulated_town")
    days = simulate.days(places, 90, noise=0.2)
    result = jaxtrack.activity_space(days.fixes, noise=0.2, resamples=0)
    truth = np.array([place for name, place in places.places.items() if name.startswith("0")])
    gaps = np.linalg.norm(result.anchors[["x", "y"]].to_numpy()[:, None] - truth, axis=2)
    assert gaps.shape == (5, 5) and gaps.min(axis=0).max() < 0.1
    assert same_grouping(result.days.cluster, days.patterns)


def test_the_papers_person(data):
    paper = {
        "bandwidth": 0.005,
        "time_bandwidth": 0.02 * 86_400,
        "cluster_offset": 1,
        "resamples": 0,
    }
    result = jaxtrack.activity_space(data / "phone_gps/month.csv", linkage="single", **paper)
    assert result.anchors.share[0] > 0.5
    days = jaxtrack.activity_space(
        data / "phone_gps/month.csv", days="weekdays", linkage="single", clusters=4, **paper
    ).days
    assert days.date[days.outlier].tolist() == ["2023-01-11", "2023-01-20"]
    assert days.cluster.value_counts()[[1, 2]].tolist() == [11, 8]
