"""`field --model steps`, and the covariates, verdict and pictures that both models share."""

import json
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pyproj
import pytest
import rasterio
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import jaxtrack
from benchmarks.habitats import Waves, animals, steppers, write_map
from jaxtrack import InputError, Track
from jaxtrack.data import Cells, plain
from jaxtrack.fields import FieldOptions
from jaxtrack.fields._effects import Estimates, Question
from jaxtrack.fields._effects._words import answers_of, verdict_of
from jaxtrack.fields._habitats import Places, read_habitats
from jaxtrack.fields._step_selection._strata import Regular, Schedule
from jaxtrack.fields._steps import Walk
from jaxtrack.inference import pool
from jaxtrack.io import write_geotiff

pytestmark = pytest.mark.unoptimised
FOOD, START, HOUR = Waves.random(0, 1.5), np.datetime64("2024-03-01", "ns"), np.timedelta64(1, "h")
CELLS = Cells(-60, 60, 0.25, 480, 480)
NORTH = np.array([5e5, 5e6])  # in UTM zone 31, where the sun keeps UTC


def fit(tracks, **choices):
    return jaxtrack.potential_field(tracks, **{"model": "steps", "available": 10} | choices)


def covers(row, truth):
    return (row.lower < truth) & (truth < row.upper)


def in_a_range(utility):
    return lambda xy: utility(xy) - (np.sum(xy**2, axis=-1) / 1600) ** 4


def hourly(tracks, shift=0):
    return [
        replace(t, time=START + HOUR * t.time.astype(int), position=t.position + shift)
        for t in tracks
    ]


@pytest.fixture(scope="module")
def food(tmp_path_factory):
    return {"food": write_map(FOOD.value, 60, 0.25, tmp_path_factory.mktemp("maps") / "food.tif")}


@pytest.fixture(scope="module")
def herd(food):
    tastes = np.array([[0.5], [0.7], [1.3], [1.5]])
    tracks = steppers(0, 4, 250, in_a_range(lambda xy: tastes * FOOD.value(xy)))
    return fit(tracks, covariates=food)


def test_the_deer_agrees_with_amt(data, cli):
    forest = f"forest={data / 'tracks/deer_forest.tif'}"
    flags = "--model", "steps", "--every", "6h", "--tolerance", "30min", "--covariate", forest
    code, facts, _ = cli("field", data / "tracks/deer.csv", *flags, "--out", "out")
    ours, amt = pd.read_csv("out/coefficients.csv"), pd.read_csv(data / "peers/amt_deer_issf.csv")
    assert code == 0 and list(ours.term) == ["forest", "step", "log_step", "cos_turn"]
    assert (abs(ours.estimate - amt.estimate) < amt.se / 2).all() and facts["evidence"]
    assert_allclose(ours.se, amt.se, 0.1)
    assert ours.se_robust[0] > 1.5 * ours.se[0]  # she keeps returning to a few spots


def test_individuals_have_slopes_of_their_own_and_the_kernel_is_corrected(herd):
    mean, own = herd.effects.iloc[0], herd.individuals.query("term == 'food'")
    assert herd.converged and covers(mean, 1) and mean.se_robust > 0.15
    assert (
        covers(own, [0.5, 0.7, 1.3, 1.5]).all()
        and own.estimate.iloc[0] < own.estimate.iloc[3] - 0.5
    )
    assert "selected; individuals differ, with an sd of 0." in repr(herd)
    kernel = herd.movement.set_index("id").loc["all"]
    assert_allclose(kernel[["shape", "mean_step", "concentration"]].astype(float), [2, 1, 0.5], 0.2)
    assert herd.scores["held_out"] > herd.scores["held_out_no_field"] > -np.log(11) - 0.02


def test_it_writes_what_a_paper_shows_on_one_page_each(herd, tmp_path):
    herd.save(tmp_path)
    names = "coefficients.csv individuals.csv movement.csv curves.csv check.csv tests.csv use.tif"
    assert {*names.split(), "curves.png", "check.png", "effects.png"} < {
        f.name for f in tmp_path.iterdir()
    }
    with rasterio.open(tmp_path / "selection.tif") as file:
        shares, (rows, columns) = file.read(1), np.indices(file.shape).reshape(2, -1)
        value = FOOD.value(np.transpose(rasterio.transform.xy(file.transform, rows, columns)))
    inner = np.abs(value) < 1.5
    assert np.ptp(np.log(shares.ravel()[inner]) - herd.effects.estimate[0] * value[inner]) < 1e-3
    check = herd.check
    assert covers(check, check.used).mean() > 0.7 > covers(check, check.available).mean()
    picture = herd.plot()
    assert (picture.get_size_inches() <= (7.5, 10)).all()
    assert len(np.unique(picture.axes[0].collections[-1].get_colors(), axis=0)) == 4
    assert [text.get_text() for text in picture.legends[0].texts] == list("0123")
    assert not re.search(r"\de[-+]\d", repr(herd)) and json.dumps(herd.summary(), default=float)


def test_its_long_run_use_and_its_simulation_are_those_of_the_animals(herd):
    path = herd.simulate([0, 0], np.arange(200.0)).position
    strength = herd.effects.estimate[0]
    use = herd.use[0].to_dataframe().reset_index()
    expected = use.use @ FOOD.value(use[["x", "y"]].to_numpy())
    real = steppers(1, 20, 400, in_a_range(lambda xy: strength * FOOD.value(xy)), spread=15)
    assert_allclose(np.mean([FOOD.value(t.position[200:]) for t in real]), expected, atol=0.2)
    assert FOOD.value(path).mean() > expected / 2


def test_slow_ground_is_warned_of_and_chosen_ground_is_not(food, herd):
    def motility(xy, _):
        return np.exp(-0.7 * FOOD.value(xy))

    (track,) = animals(
        1, 1, 1000, lambda xy, _: -xy / 300, persistence=1, motility=motility, regular=True
    )
    field = fit(track, covariates=food)
    assert any("add food_start:log_step" in note for note in field.notes)
    effect = field.effects.set_index("term").loc["food"]
    assert effect.lower < 0 < effect.upper and effect.evidence == "none"
    assert not any("food_start" in note for note in herd.notes)


def on_utm(values, path):
    cells = CELLS._replace(left=CELLS.left + NORTH[0], top=CELLS.top + NORTH[1])
    write_geotiff(values, cells.transform, "EPSG:32631", path)
    return path


def test_selection_that_turns_over_at_night_is_found_in_one_line_or_by_a_formula(tmp_path):
    place = pyproj.Transformer.from_crs(32631, 4326, always_xy=True).transform(*NORTH)
    lights = iter(jaxtrack.data.sun(START + HOUR * np.arange(1, 1000), place).light())
    tracks = steppers(
        2, 1, 1000, in_a_range(lambda xy: FOOD.value(xy) * (1 if next(lights) == "day" else -1))
    )
    tracks, maps = (
        hourly(tracks, NORTH),
        {"food": on_utm({"a": FOOD.value(CELLS.centres())}, tmp_path / "a.tif")},
    )
    tested, written = (
        fit(tracks, covariates=maps, **c) for c in ({"vary": "light"}, {"formula": "food*light"})
    )
    assert "selection for food differs between day and night (p < 0.001): by day" in repr(tested)
    assert "a clear change in food between day and night" in tested.verdict
    assert "food, where light is day: " in repr(written) and "food, averaged over time: " in repr(
        tested
    )
    assert covers(tested.over_time, [1, -1]).all()
    day, change = written.effects.set_index("term").estimate[["food", "food:light[night]"]]
    assert_allclose(tested.over_time.estimate, [day, day + change], atol=0.01)
    assert_allclose(tested.curves.estimate, written.curves.estimate, atol=0.03)


@pytest.mark.slow
def test_a_curve_a_covariate_at_the_start_and_an_attribute(food):
    tracks = steppers(3, 4, 500, in_a_range(lambda xy: -((FOOD.value(xy) - 0.5) ** 2)))
    tracks = [replace(t, attributes={"sex": "FM"[i % 2]}) for i, t in enumerate(tracks)]
    field = fit(tracks, covariates=food, formula="s(food) + food_start:log_step + step:sex")
    curve = field.curves.query("-1 < value < 2")
    truth = (curve.reference - 0.5) ** 2 - (curve.value - 0.5) ** 2
    assert field.converged and np.abs(curve.estimate - truth).max() < 0.5
    assert field.tests[["term", "evidence"]].to_numpy().tolist() == [["s(food)", "clear"]]
    assert {"sex F", "sex M"} < set(field.movement.when)
    assert not field.individuals.term.str.contains("sex").any()


def test_classes_are_named_and_merged(cli):
    cover = np.random.default_rng(4).integers(1, 5, (120, 120)).repeat(4, 0).repeat(4, 1)
    write_geotiff({"cover": 1.0 * cover}, CELLS.transform, None, "cover.tif")

    def utility(xy):
        return np.array([0, 1, 1, 0, -1.0])[
            cover[tuple(np.clip(CELLS.locate(xy), 0, 479).astype(int))]
        ]

    steppers(4, 1, 1000, in_a_range(utility))[0].to_frame().to_csv("fixes.csv", index=False)
    flags = (
        "--covariate cover=cover.tif --classes cover=1:wood,2:wood,3:open --reference cover=open"
    )
    code, facts, said = cli("field", "fixes.csv", *flags.split(), "--available", 10, "--out", "out")
    effects = pd.DataFrame(facts["effects"])[:2]
    assert (
        code == 0
        and list(effects.term) == ["cover[wood]", "cover[4]"]
        and "does not name 4" in said
    )
    assert covers(effects, [1, -1]).all() and facts["covariates"]["cover"]["classes"] == [
        "open",
        "wood",
        "4",
    ]
    assert list(pd.read_csv("out/curves.csv").value) == ["open", "wood", "4"]


def test_the_command_takes_a_distance_and_a_robust_error_gives_its_interval(cli, herd):
    well = {
        "type": "Feature",
        "properties": {},
        "geometry": {"type": "Point", "coordinates": [3, 45]},
    }
    Path("well.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": [well]}))
    (track,) = steppers(5, 1, 1000, lambda xy: -0.3 * np.hypot(xy[..., 0], xy[..., 1]))
    lon, lat = jaxtrack.data.Plane((3.0, 45.0)).unproject(100 * track.position).T
    pd.DataFrame({"time": track.time, "lon": lon, "lat": lat}).to_csv("fixes.csv", index=False)
    flags = "--distance well=well.geojson --available 10 --out out"
    code, facts, _ = cli("field", "fixes.csv", *flags.split())
    assert code == 0 and covers(pd.Series(facts["effects"][0]), -0.003)
    table = herd.effects
    assert (table.se_robust >= table.se_model * (1 - 1e-9)).all()
    assert_allclose(table.upper - table.estimate, stats.t.ppf(0.975, table.df) * table.se_robust)
    own = herd.individuals.query("term == 'food'")
    assert own.alone.std() > own.estimate.std() and (own.se_alone > own.se).all()


def habitats(tracks, **choices):
    walk = Walk.of(tracks, None)
    return read_habitats(FieldOptions(**choices), walk, np.ones(3), blurs=True), walk


def test_the_distance_to_points_lines_and_polygons_on_the_globe(tmp_path):
    import shapely

    shapes = [
        shapely.Point(0, 900),
        shapely.LineString([(-9e3, -700), (9e3, -200)]),
        shapely.box(300, 0, 800, 400),
    ]
    plane, xy = (
        jaxtrack.data.Plane((10.0, 50.0)),
        np.random.default_rng(5).uniform(-1e3, 1e3, (400, 2)),
    )
    features = [
        shapely.transform(shapely.segmentize(s, 500), plane.unproject).__geo_interface__
        for s in shapes
    ]
    features = [{"type": "Feature", "properties": {}, "geometry": each} for each in features]
    (file := tmp_path / "a.geojson").write_text(
        json.dumps({"type": "FeatureCollection", "features": features})
    )
    walk = Walk.of([Track(np.arange(400), plane.unproject(xy), geographic=True)], None)
    (found,) = read_habitats(FieldOptions(distances={"a": file}), walk, np.full(3, 40), blurs=False)
    expected = shapely.distance(shapely.GeometryCollection(shapes), shapely.points(xy))
    assert_allclose(found.at(Places.at(walk.xy))[0], expected, atol=3)
    with pytest.raises(InputError, match="it is in degrees, and the fixes are planar"):
        habitats([Track(np.arange(400), xy)], distances={"a": file})


@pytest.mark.parametrize("form", ["netcdf", "files", "bands"])
def test_a_raster_that_changes_is_matched_to_each_fix(tmp_path, form):
    days, cells = pd.date_range("2024-02-20", periods=4, freq="8D"), Cells(0, 10, 1, 10, 10)
    maps = 100.0 * np.arange(4)[:, None, None] + cells.centres()[..., 0]
    if form == "netcdf":
        axes = {
            "time": days + pd.Timedelta("12h"),
            "y": 9.5 - np.arange(10),
            "x": 0.5 + np.arange(10),
        }
        xr.Dataset({"snow": (list(axes), maps)}, axes).to_netcdf(source := tmp_path / "snow.nc")
    elif form == "bands":
        write_geotiff(
            dict(zip(days.strftime("X%Y.%m.%d"), maps, strict=True)),
            cells.transform,
            None,
            source := tmp_path / "snow.tif",
        )
    else:
        for day, values in zip(days, maps, strict=True):
            write_geotiff(
                {"a": values}, cells.transform, None, tmp_path / f"MOD13_A{day:%Y%j}_v6.tif"
            )
        source = tmp_path / "MOD13_*.tif"
    xy, time = np.random.default_rng(6).uniform(1, 9, (30, 2)), START + 24 * HOUR * np.arange(30)
    (snow,), _ = habitats([Track(time, xy)], covariates={"snow": source})
    expected = np.r_[[100] * 3, [200] * 8, [300] * 12, [np.nan] * 7] + np.floor(xy[:, 0]) + 0.5
    assert_allclose(snow.at(Places.at(xy), time)[0], expected)
    assert snow.counts["no_data"] == 7 and "7 fixes outside its dates" in snow.notes[0]
    assert_allclose(snow.at(Places.at(xy))[0] - np.floor(xy[:, 0]) - 0.5, 5500 / 23, 1e-5)
    with pytest.raises(InputError, match="miss all the fixes"):
        habitats([Track(time + 9000 * HOUR, xy)], covariates={"snow": source})


@given(st.integers(0, 999), st.floats(0.5, 5), st.floats(0.05, 0.9))
def test_regular_steps_keep_to_the_schedule_and_never_overlap(seed, every, share):
    rng = np.random.default_rng(seed)
    tracks = [Track(np.cumsum(rng.gamma(2, 0.5, 60)), rng.normal(size=(60, 2)), id=i) for i in "ab"]
    walk = Walk.of(tracks, np.inf)
    start, end, _, _, turn = Regular.of(walk, Schedule(every, share * every))
    assert (np.abs(walk.time[end] - walk.time[start] - every) <= share * every + 1e-9).all()
    assert (walk.owner[start] == walk.owner[end]).all() and (start[1:] >= end[:-1]).all()
    assert (np.isfinite(turn[1:]) == (start[1:] == end[:-1])).all()
    for row in set(walk.rows) - {i for a, b in zip(start, end, strict=True) for i in range(a, b)}:
        later = walk.time[walk.owner == walk.owner[row]] - walk.time[row]
        assert np.abs(later - every).min() > share * every


@pytest.mark.parametrize(
    ("choices", "cause"),
    [
        ({"every": 0.3}, "only 0 steps of 0.3 s ± 0.03 s follow another"),
        ({"tolerance": 2}, "the tolerance must be shorter than a step"),
        ({"formula": "fod"}, "leaves out the covariate food"),
        ({"formula": "food + depth"}, "names 'depth', which is none of food, food_start"),
        ({"formula": "food*light"}, "light needs dates"),
        (
            {"formula": "food + food_start"},
            "food_start is the same for a step and for its alternatives",
        ),
        ({"formula": "food + I(food - food_start)"}, "follows from the terms before it"),
    ],
)
def test_what_cannot_be_fitted_is_refused(food, choices, cause):
    with pytest.raises(InputError, match=cause):
        fit(steppers(0, 1, 600, in_a_range(FOOD.value)), covariates=food, **choices)


def estimates(z, freedom=30.0):
    size = len(z)
    return Estimates(
        [f"c{i}" for i in range(size)],
        np.array(z),
        np.eye(size),
        np.full(size, freedom),
        *np.ones((2, size)),
    )


@given(st.lists(st.floats(-4, 4), min_size=1, max_size=6))
def test_the_verdict_names_just_the_effects_whose_intervals_leave_out_zero(z):
    part = type(
        "Part",
        (),
        {
            "estimates": estimates(z),
            "questions": [Question(f"c{i}", "effect", [i]) for i in range(len(z))],
        },
    )
    answers, table = answers_of({"all": part}), part.estimates.table()
    verdict = verdict_of(answers, "selection", [], False)
    assert [term in verdict for term in table.term] == list(~covers(table, 0))
    assert ("There is evidence" in verdict) == (min(a.p for a in answers) < 0.05 / len(z))


def test_the_population_s_interval_is_student_s_when_individuals_differ_and_no_narrower_when_not():
    for own in (np.array([0.0, 3, -2, 5, 1]), np.full(5, 1.4)):
        quadratics = own[:, None] * 4, np.full((5, 1, 1), 4.0)
        alike = estimates([1.4], 1e6)._replace(
            covariance=np.eye(1) / 20, se_model=np.array([20**-0.5])
        )
        found = alike.of_population(
            np.arange(5), quadratics, pool(*quadratics).sd, np.zeros(1), np.ones(1, bool)
        )
        expected = (
            stats.t.interval(0.95, 4, 1.4, stats.sem(own))
            if own.std()
            else stats.norm.interval(0.95, 1.4, 20**-0.5)
        )
        assert_allclose(found.table()[["lower", "upper"]].iloc[0], expected, 1e-3)
    assert found.members.sd == 0


def test_numbers_are_printed_plainly():
    assert list(map(plain, [616265.3, 8.8e-120, 0.000123456, -2.5])) == [
        "616,000",
        "0",
        "0.000123",
        "-2.5",
    ]
