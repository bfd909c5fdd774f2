"""Ranges against walks whose true ranges are known, and against days that were not seen."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely
from numpy.testing import assert_allclose
from scipy import spatial

import jaxtrack
from benchmarks import roamers
from jaxtrack import InputError, Track
from jaxtrack.activity import simulate
from jaxtrack.data import Plane
from tests.oracles import direct_density, mesh

QUICK = {"bandwidth": "paper", "resamples": 0}


def analysed(track, **options):
    return jaxtrack.activity_space(track, **QUICK | options)


def test_walks_have_their_true_area_and_crossings_and_no_anchor():
    results = [analysed(roamers.walk(40, seed, 400)) for seed in range(40)]
    homes, truth = pd.concat([r.home_range_at([0.95]) for r in results]), roamers.true_area(0.95)
    assert_allclose(homes.area.mean(), truth, rtol=0.15)
    assert ((homes.lower < truth) & (truth < homes.upper)).mean() >= 0.85
    assert_allclose(homes.crossings.median(), 40, rtol=0.2)
    assert_allclose(np.median([r.movement["tau_position"] for r in results]), 36_000, rtol=0.2)
    assert all(r.anchors.empty and r.trust.status == "good" for r in results)
    future = roamers.walk(1e9, 0, 2000).position.T
    held = [
        [shapely.contains_xy(s, *future).mean() for s in r.ranges.geometry] for r in results[:12]
    ]
    assert_allclose(np.mean(held, axis=0), results[0].ranges.level, atol=0.04)


def test_the_density_of_use_has_the_home_range_as_its_contours(tmp_path):
    result = analysed(roamers.walk(40, 0, 400, centre=5e6))
    result.save(tmp_path)
    with rasterio.open(tmp_path / "use.tif") as raster:
        values, pixel = raster.read(1), raster.res[0] ** 2
        x, y = raster.xy(*np.indices(values.shape).reshape(2, -1))
    assert_allclose(values.sum() * pixel, 1, atol=0.01)
    features = json.loads((tmp_path / "home_range.geojson").read_text())["features"]
    assert [feature["properties"]["level"] for feature in features] == [0.5, 0.7, 0.9, 0.95, 0.99]
    for feature in features:
        inside, facts = (
            shapely.contains_xy(shapely.geometry.shape(feature["geometry"]), x, y),
            feature["properties"],
        )
        assert_allclose(values.ravel()[inside].sum() * pixel, facts["level"], atol=0.01)
        assert_allclose(inside.sum() * pixel, facts["area"], rtol=0.02)
        assert facts["lower"] < facts["area"] < facts["upper"]
    assert_allclose(result.fit.parameters.mean, [5e6, 0], atol=roamers.SD)


def test_the_variogram_and_the_plain_areas_against_brute_force():
    walk = roamers.walk(40, 2, 400).take(np.random.default_rng(0).random(400) < 0.7)
    result, xy = analysed(walk), walk.position
    first, second = np.triu_indices(len(walk), 1)
    lag, half = walk.time[second] - walk.time[first], np.sum((xy[second] - xy[first]) ** 2, 1) / 4
    table, order = result.variogram, np.argsort(lag, kind="stable")
    classes = np.split(order, np.cumsum(table.pairs))[:-1]
    assert_allclose(table.lag, [lag[rows].mean() for rows in classes])
    assert_allclose(table.semivariance, [half[rows].mean() for rows in classes])
    assert_allclose(table.fitted[:5], table.semivariance[:5], rtol=0.15)

    (row,) = result.home_range_at([0.95]).itertuples()
    distance = np.hypot(*(xy - xy.mean(axis=0)).T)
    assert_allclose(row.mcp, spatial.ConvexHull(xy[distance <= np.quantile(distance, 0.95)]).volume)
    axis, width = (
        np.linspace(-6e3, 6e3, 121),
        np.sqrt(xy.var(0, ddof=1).mean()) / len(xy) ** (1 / 6),
    )
    heights = np.sort(direct_density(xy, np.ones(len(xy)) / len(xy), mesh(axis, axis), width))[::-1]
    assert_allclose(row.kde, 1e4 * np.searchsorted(1e4 * np.cumsum(heights), 0.95), rtol=0.02)


def test_each_part_has_the_home_range_of_its_own_fixes():
    walk = roamers.walk(80, 0, 24 * 60)
    time = np.datetime64("2024-05-02", "ns") + walk.time.astype("timedelta64[s]")
    june = time >= np.datetime64("2024-06-01")
    position = Plane((20.0, -30.0)).unproject(walk.position * np.where(june, 2, 1)[:, None])
    stage = np.where(june, "pups", "alone")
    stage[:3], stage[3] = "new", ""
    track = Track(time, position, geographic=True, covariates={"stage": stage})
    months = analysed(track, by="month").parts.query("level == 0.95")
    alone = analysed(track.take(june))
    assert months.part.tolist() == ["2024-05", "2024-06"] and months.fixes.tolist() == [720, 720]
    assert_allclose(months.area.iloc[1], alone.home_range_at([0.95]).area[0], rtol=0.01)
    assert_allclose(months.crossings.iloc[1], alone.trust.crossings, rtol=0.01)
    assert analysed(track, by="season").parts.part.unique().tolist() == [
        "2024 autumn",
        "2024 winter",
    ]
    light = analysed(track, by="daynight").parts.groupby("part").fixes.first()
    assert_allclose(light["day"] / len(track), 10.3 / 24, atol=0.025)
    with pytest.warns(jaxtrack.JaxtrackWarning, match="under 10 fixes have no range: new"):
        staged = analysed(track, by="stage")
    assert staged.parts.part.unique().tolist() == ["alone", "pups"]
    assert staged.plot("parts").axes[1].get_yticklabels()[1].get_text() == "pups"
    with pytest.raises(InputError, match=r"no such column; choose one of .* stage"):
        analysed(track, by="age")


def test_ranges_turn_and_scale_with_the_data_and_ignore_a_wild_fix():
    walk = roamers.walk(40, 0, 400)
    area = analysed(walk).ranges.area
    turned = replace(walk, position=walk.position @ [[0.6, 0.8], [-0.8, 0.6]] / 1000 + 5e3)
    assert_allclose(1e6 * analysed(turned).ranges.area, area, rtol=0.05)
    wild = walk.position.copy()
    wild[100] = 3e6
    # It is a quarter of the time that the 99% range may miss, so only that range should grow.
    assert_allclose(analysed(replace(walk, position=wild)).ranges.area[:3], area[:3], rtol=0.1)


def test_held_is_the_second_half_within_the_first_halfs_range():
    walk = roamers.walk(40, 1, 480)
    shapes = analysed(walk.take(slice(240))).ranges.geometry
    inside = [shapely.contains_xy(shape, *walk.position[240:].T).mean() for shape in shapes]
    assert_allclose(analysed(walk).ranges.held, inside, atol=0.02)


def test_a_routines_ranges_are_nested_and_hold_new_days():
    seen, future = (simulate.days(count=28, fixes=200, seed=seed).fixes for seed in (0, 1))
    ranges = analysed(seen, resamples=20).ranges
    held = [shapely.contains_xy(shape, *future.position.T).mean() for shape in ranges.geometry]
    assert_allclose(held, ranges.level, atol=0.04)
    assert ((ranges.lower <= ranges.area) & (ranges.area <= ranges.upper)).all()
    for inner, outer in zip(ranges.geometry, ranges.geometry[1:], strict=False):
        assert outer.is_valid and (inner - outer).area < 1e-6 * inner.area


@pytest.mark.parametrize(
    "shift",
    [lambda t: 20 * t, lambda t: 30 * np.sin(np.pi * t), lambda t: 20 * (t > 0.9)],
    ids=["drifts", "migrates and returns", "leaves at the end"],
)
def test_a_migrant_has_no_range(shift):
    walk = roamers.walk(100, 0, 400)
    moved = walk.position + roamers.SD * np.outer(shift(np.linspace(0, 1, 400)), [1, 0])
    with pytest.warns(jaxtrack.JaxtrackWarning, match="migrates or disperses"):
        ranges = analysed(Track(walk.time, Plane((0, 0)).unproject(moved), geographic=True)).ranges
    assert (ranges.status == "none").all() and ranges.upper.isna().all()


def test_few_crossings_are_said_to_be_few():
    statuses = [analysed(roamers.walk(4, seed, 400)).trust.status for seed in range(10)]
    assert statuses.count("good") <= 2 and "poor" in statuses


def test_a_change_of_habits_is_said():
    walk = roamers.walk(400, 0, 1200)
    wider = walk.position * np.where(np.arange(1200) < 600, 1, 2.5)[:, None]
    assert analysed(walk).trust.status == "good"
    with pytest.warns(jaxtrack.JaxtrackWarning, match="habits changed"):
        assert analysed(replace(walk, position=wider)).trust.status == "poor"


def test_overlap_against_the_gaussian_formula():
    walks = [
        roamers.walk(200, seed, centre=centre * roamers.SD, id=str(centre))
        for seed, centre in enumerate((0, 2, 50))
    ]
    near, far, _ = jaxtrack.overlap([analysed(walks[0]), *walks[1:]]).to_frame().itertuples()
    assert near.lower < np.exp(-(2**2) / 8) < near.upper < near.lower + 0.3
    radius = np.sqrt(roamers.true_area(0.95) / np.pi)
    lens = shapely.Point(0, 0).buffer(radius) & shapely.Point(2 * roamers.SD, 0).buffer(radius)
    assert_allclose(near.shared_area, lens.area, rtol=0.25)
    assert (far.overlap, far.upper, far.shared_area) == (0, 0, 0)

    degrees = Track(walks[1].time, walks[1].position / 1e5, geographic=True)
    refused = {"two or more": walks[:1], "two individuals have": walks[:1] * 2}
    for message, study in (refused | {"others x and y": [walks[0], degrees]}).items():
        with pytest.raises(InputError, match=message):
            jaxtrack.overlap(study)


def test_a_nested_range_overlaps_alike_in_either_order_and_other_dates_are_noted():
    large, small = roamers.walk(200, 0), roamers.walk(200, 1, id="small")
    small = replace(small, time=small.time + 1e7, position=small.position / 10)
    with pytest.warns(jaxtrack.JaxtrackWarning, match="not tracked at the same time"):
        one, other = (
            jaxtrack.overlap(p).to_frame().iloc[0] for p in ([large, small], [small, large])
        )
    names = ["overlap", "lower", "upper", "shared_area", "shared_days"]
    assert one[names].equals(other[names]) and one.share_of_second == other.share_of_first > 0.99
    assert_allclose(one.overlap, 2 * 0.1 / (1 + 0.1**2), rtol=0.12)
    assert one.lower < 2 * 0.1 / (1 + 0.1**2) < one.upper


def test_one_visit_to_a_neighbour_counts_for_the_root_of_its_share():
    host, guest = roamers.walk(100, 0), roamers.walk(100, 1, centre=9000, id="guest")
    position = guest.position.copy()
    position[500:520] = roamers.walk(1e9, 2, 20).position
    (pair,) = jaxtrack.overlap([host, replace(guest, position=position)]).to_frame().itertuples()
    assert_allclose(pair.overlap, np.sqrt(0.02), rtol=0.25)
    assert pair.lower < 0.5 * pair.overlap and pair.upper < 0.75


@pytest.mark.slow
def test_a_vmapped_batch_gives_each_animals_own_result(monkeypatch):
    walks = [roamers.walk(40, seed, 400, id=str(seed)) for seed in range(2)]
    expected = [analysed(walk).home_range_at([0.95]).area[0] for walk in walks]
    for module in ("_batching._work", "inference._batch"):
        monkeypatch.setattr(f"jaxtrack.{module}.vectorises", lambda: True)
    study = [*walks, replace(walks[0].take([0]), id="lost")]
    table = jaxtrack.batch("activity", study, progress=False, **QUICK).to_frame().set_index("id")
    assert table.status.to_dict() == {"0": "ok", "1": "ok", "lost": "bad_input"}
    assert_allclose(table.home_range_95[["0", "1"]], expected, rtol=1e-4)


def test_the_wolves_against_ctmm(data):
    from benchmarks.studies.ranges import wolves

    assert_allclose(pd.DataFrame(wolves(0)).set_index("wolf"), 1, rtol=0.1)


def test_a_study_from_the_command_line(cli, tmp_path):
    walks = [roamers.walk(40, seed, 240, centre=1500 * seed) for seed in range(2)]
    for name, walk in zip("ab", walks, strict=True):
        lon, lat = Plane((-56.0, -20.0)).unproject(walk.position).T
        time = pd.date_range("2024-05-01", periods=len(walk), freq="h")
        pd.DataFrame({"time": time, "lon": lon, "lat": lat}).to_csv(f"{name}.csv", index=False)

    code, facts, _ = cli("overlap", "a.csv", "b.csv", "--out", "pairs.csv", "--plot", "pairs.png")
    (pair,) = pd.read_csv("pairs.csv").itertuples()
    planar = jaxtrack.overlap([walks[0], replace(walks[1], id="b")]).to_frame()
    assert code == 0 and (pair.first, pair.second) == ("a", "b") and facts["level"] == 0.95
    assert_allclose([pair.overlap, pair.shared_area], planar.iloc[0, [2, 5]].tolist(), rtol=0.03)

    flags = "--levels 0.5,0.95 --timezone auto --bandwidth 300 --resamples 0 --plot --out study"
    assert cli("batch", "activity", "a.csv", *flags.split())[0] == 0
    (row,) = pd.read_csv("study/summary.csv").itertuples()
    features = json.loads((tmp_path / "study/activity/a/ranges.geojson").read_text())["features"]
    assert [feature["properties"]["level"] for feature in features] == [0.5, 0.95]
    assert_allclose(features[1]["properties"]["area"], row.range_95)
    assert row.range_95_lower < row.range_95 < row.range_95_upper and row.range_status == "good"
    assert row.home_range_95_lower < row.home_range_95 < row.home_range_95_upper
    assert row.tau_position > 0 and (tmp_path / "study/activity/pictures/a.png").exists()
    assert row.timezone == "America/Campo_Grande"
    assert pd.read_csv("study/activity/a/days.csv").fixes.tolist() == [24] * 10
