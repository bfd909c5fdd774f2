"""The default field and its habitats, on simulated and real animals."""

from dataclasses import replace

import jax
import numpy as np
import pandas as pd
import pyproj
import pytest
import rasterio
from numpy.testing import assert_allclose

import jaxtrack
from benchmarks.habitats import Waves, animals, write_map
from jaxtrack import InputError, Track
from jaxtrack.fields import Attraction, Custom, FieldOptions, LangevinField, Spline, langevin
from jaxtrack.fields._langevin import _verb
from jaxtrack.inference import _compiled

from .test_fields import walks, wells

FOOD, FEW = Waves.random(0, 4), Spline(4)
START = np.datetime64("2024-01-01", "ns")


@pytest.fixture(scope="module", autouse=True)
def one_length():
    """So that records of up to 2,000 steps share one compilation."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_verb, "SIZES", (400, 4096))
        yield


@pytest.fixture(scope="module")
def food(tmp_path_factory):
    return write_map(FOOD.value, 150, 1, tmp_path_factory.mktemp("maps") / "food.tif")


def covers(row, truth):
    return (row.lower < truth) & (truth < row.upper)


@pytest.fixture(scope="module")
def herd(food):
    """Four animals, of which two like the food far more. One unit of time is an hour."""
    tastes = np.array([0.4, 0.4, 1.6, 1.6])[:, None]
    tracks = animals(0, 4, 400, lambda xy, _: tastes * FOOD.slope(xy))
    return jaxtrack.potential_field(tracks, FEW, covariates={"food": food})


def test_individuals_have_their_own_effects_about_a_shared_mean(herd):
    (mean,), own = herd.effects.itertuples(), herd.individuals
    assert herd.converged and covers(mean, 1) and mean.se > 0.2
    assert (
        covers(own, [0.4, 0.4, 1.6, 1.6]).all() and own.estimate[:2].max() < own.estimate[2:].min()
    )
    assert_allclose(own.estimate - own.deviation, mean.estimate)
    assert_allclose(herd.parts[["persistence", "error"]], [[2, 0.2]], 0.25)
    scores = herd.scores
    assert scores["held_out"] > scores["held_out_no_field"] > scores["held_out_brownian"]


def test_a_code_for_no_data_is_no_habitat(food, tmp_path):
    with rasterio.open(food) as file:
        values, profile = file.read(1), file.profile | {"nodata": None}
    values[:, ::12] = -9999
    with rasterio.open(tmp_path / "holes.tif", "w", **profile) as file:
        file.write(values, 1)
    tracks = animals(0, 4, 400, lambda xy, _: 0.5 * FOOD.slope(xy))
    with pytest.warns(jaxtrack.JaxtrackWarning, match="-9999 is taken as no data"):
        fit = jaxtrack.potential_field(tracks, FEW, covariates={"food": tmp_path / "holes.tif"})
    (effect,) = fit.effects.itertuples()
    assert covers(effect, 0.5) and effect.lower > 0


@pytest.mark.unoptimised
def test_a_step_s_density_integrates_to_one(herd, x64):
    """Over where the third fix may be, with the field, the momentum and the heavy tails."""
    radius, angle = np.meshgrid(0.1 + 0.2 * np.arange(30), 2 * np.pi * np.arange(24) / 24)
    ends = np.array([1.5, 0.5]) + (radius * np.exp(1j * angle)).reshape(-1, 1).view(float)
    start = np.tile([[0, 0], [0.7, 0.2]], (len(ends), 1))
    change = np.hstack([start[1::2], ends - start[1]]).reshape(-1, 2)
    first = np.arange(len(start)) % 2 == 0
    steps = langevin.Steps(change, np.where(first, 1, 1.5), first, 0 * change, 1 + 0 * change)
    model, basis, _ = herd._parts["all"].mover
    model = model._replace(motion=model.motion._replace(inertia=np.float64(0.3)))
    moves = langevin.Moves(start, steps, rhythm=np.zeros((len(start), 4)))
    densities = np.exp(jax.jit(langevin.step_log_density)(model, moves, basis)[1::2])
    assert_allclose(densities @ radius.ravel() * 0.2 * 2 * np.pi / 24, 1, atol=0.005)


def test_a_fit_takes_a_few_calls_and_gives_what_a_paper_shows(herd, food, monkeypatch):
    calls, find = [], _compiled.executable
    monkeypatch.setattr(
        _compiled, "executable", lambda *a, **k: calls.append(a[0]) or find(*a, **k)
    )
    jaxtrack.potential_field(animals(0, 4, 100), FEW, covariates={"food": food})
    assert 6 < len(calls) <= 9
    curves, check = herd.curves, herd.check
    assert_allclose(curves.estimate, herd.effects.estimate[0] * (curves.value - curves.reference))
    assert_allclose(check[["used", "predicted", "available"]].sum(), 1)
    errors = [np.abs(check.used - check[name]).sum() for name in ("predicted", "available")]
    assert errors[0] < errors[1]


def test_the_saved_use_opens_in_a_gis_and_follows_the_coefficient(herd, tmp_path):
    herd.save(tmp_path)
    with rasterio.open(tmp_path / "selection.tif") as file:
        shares, (rows, columns) = file.read(1), np.indices(file.shape).reshape(2, -1)
        xy = np.transpose(rasterio.transform.xy(file.transform, rows, columns))
    expected = np.exp(herd.effects.estimate[0] * FOOD.value(xy))
    assert_allclose(shares.ravel(), expected / expected.sum(), 1e-3)
    assert_allclose(herd.use.sum(), 1)
    assert list(pd.read_csv(tmp_path / "surface.csv")) == ["x", "y", "potential"]
    assert len(pd.read_csv(tmp_path / "individuals.csv")) == 4


def test_the_default_finds_two_wells_and_keeps_the_first_release_s_members():
    field, line = jaxtrack.potential_field(walks(wells, 20, 100, 1.0)), np.linspace(-1.2, 1.2, 25)
    assert isinstance(field, LangevinField) and field.evidence and "is evidence" in repr(field)
    assert np.ptp(field.potential(np.c_[line, 0 * line]) - (line**2 - 1) ** 2) < 0.6
    assert_allclose(field.drift([[50, 50]]), 0, atol=1e-6)
    assert field.membership is None and field.table().shape == (1, len(field.coefficients))
    assert np.isnan(field.to_xarray().potential).any() and np.isfinite(field.to_frame()).all().all()
    path = field.simulate([1, 0], 0.05 * np.arange(1500)).position
    assert_allclose([np.median(np.abs(path[:, 0])), path[:, 1].std()], [0.92, 0.5], atol=0.15)


def test_walks_with_no_field_lose_nothing_and_momentum_is_not_a_field():
    steps = np.random.default_rng(0).normal(size=(400, 2))
    plain = jaxtrack.potential_field(Track(np.arange(400), steps.cumsum(axis=0)))
    assert_allclose(plain.scores["held_out"], plain.scores["held_out_brownian"], atol=0.002)
    persistent = jaxtrack.potential_field(animals(0, 1, 400, persistence=10))
    assert persistent.scores["held_out_no_field"] > persistent.scores["held_out_brownian"] + 1
    for field in (plain, persistent):
        assert not field.evidence and "no evidence" in field.verdict
        assert not field.to_frame().potential.any()


def test_the_shortest_and_the_straightest_tracks_converge():
    time = np.arange(100)
    for track in (animals(0, 1, 11)[0], Track(time, np.c_[time, 2 * time])):
        field = jaxtrack.potential_field(track)
        assert field.converged and not field.evidence and np.isfinite(field.scores["held_out"])


def test_slow_ground_is_not_taken_for_good_ground(food):
    def motility(xy, _):
        return np.exp(-0.7 * FOOD.value(xy))

    tracks = animals(1, 4, 400, persistence=1, motility=motility, interval=0.7)
    assert FOOD.value(np.concatenate([t.position for t in tracks])).mean() > 0.4
    field = jaxtrack.potential_field(tracks, FEW, covariates={"food": food}, pool=True)
    assert not field.evidence and field.effects.upper[0] < 0.4
    grid = field.to_xarray().motility.to_dataframe().dropna().reset_index()
    truth = motility(grid[["x", "y"]].to_numpy(), 0)
    assert np.corrcoef(np.log(grid.motility), np.log(truth))[0, 1] > 0.9


@pytest.mark.slow
def test_an_effect_that_turns_over_between_day_and_night(food):
    def slope(xy, hour):
        return 1.5 * np.cos(2 * np.pi * (hour - 3) / 24) * FOOD.slope(xy)

    tracks = [
        replace(t, time=START + pd.to_timedelta(t.time, "h").to_numpy())
        for t in animals(2, 3, 400, slope, interval=0.7)
    ]
    field = jaxtrack.potential_field(tracks, FEW, covariates={"food": food}, vary="day", pool=True)
    course = field.over_time.set_index("at")
    assert course.lower[3] > 0 > course.upper[15] and covers(field.effects.iloc[0], 0)
    assert covers(course, 1.5 * np.cos(2 * np.pi * (course.index - 3) / 24)).mean() > 0.8
    assert len(field.plot("effects").axes) == 1
    assert "selection for food differs with the hour (p < 0.001)" in repr(field)


@pytest.mark.slow
def test_classes_and_holes_on_the_globe(cli):
    """Each fix is chosen among nearby points, as step selection supposes."""
    rng, utm = np.random.default_rng(3), pyproj.Transformer.from_crs(32633, 4326, always_xy=True)
    cover = (
        rng.choice([10, 20, 30, 0], (60, 60), p=[0.4, 0.3, 0.25, 0.05]).repeat(4, 0).repeat(4, 1)
    )
    cover = cover.astype(np.uint8)
    odds, path = np.exp(np.select([cover == 20, cover == 30], [-1.0, -2.0])), [np.full(2, 120.0)]
    for _ in range(799):
        options = path[-1] + rng.normal(0, 12, (60, 2))
        chances = odds[tuple(options.astype(int).T % 240)]
        path.append(rng.choice(options, p=chances / chances.sum()))
    row, column = np.transpose(path)
    cover = np.tile(cover, (5, 5))[:, : 480 + int(np.quantile(column, 0.95))]
    transform = rasterio.Affine(30, 0, 5e5 - 480 * 30, 0, -30, 5e6 + 480 * 30)
    layout = {"height": 1200, "width": cover.shape[1], "count": 1, "dtype": "uint8", "nodata": 0}
    with rasterio.open("cover.tif", "w", crs="EPSG:32633", transform=transform, **layout) as file:
        file.write(cover, 1)
    lon, lat = utm.transform(5e5 + 30 * column, 5e6 - 30 * row)
    pd.DataFrame({"time": np.arange(800), "lon": lon, "lat": lat}).to_csv("fixes.csv", index=False)

    code, facts, said = cli(
        "field", "fixes.csv", "--covariate", "cover=cover.tif", "--splines", 4, "--out", "out"
    )
    effects, counts = pd.DataFrame(facts["effects"]), facts["covariates"]["cover"]
    assert code == 0 and facts["evidence"] and list(effects.term) == ["cover[20]", "cover[30]"]
    assert counts["off_map"] == np.sum(column + 480 > cover.shape[1]) and "off the map" in said
    assert (
        counts["no_data"] > 20 and counts["on_map"] + counts["no_data"] + counts["off_map"] == 800
    )
    assert (abs(effects.estimate - [-1, -2]) < 3 * effects.se).all() and (effects.se < 0.2).all()
    with rasterio.open("out/use.tif") as file:
        assert file.crs.is_projected and np.isnan(file.read(1)).any()


@pytest.mark.slow
def test_points_that_attract_and_groups():
    tracks = [
        replace(t, id=name + t.id, group=np.full(len(t), name))
        for name, pull in (("a", 0.1), ("b", 0.02))
        for t in animals(4, 1, 500, lambda xy, _, pull=pull: -2 * pull * (xy - [3, 0]))
    ]
    field = jaxtrack.potential_field(
        tracks, Attraction({"den": (3, 0)}) + FEW, model="langevin", by=True
    )
    assert list(field.effects.part) == ["a", "b"] and covers(field.effects, [0.1, 0.02]).all()
    assert field.use.shape[0] == 2 and "for a, held-out steps" in field.verdict


@pytest.mark.slow
def test_a_batch_reports_effects_and_notices_a_changed_raster(tmp_path):
    raster = write_map(FOOD.value, 100, 2, tmp_path / "food.tif")
    tracks = animals(5, 1, 200)

    def batch():
        return jaxtrack.batch(
            "field", tracks, out=tmp_path / "out", covariates={"a": f"{raster}:1"}
        )

    assert np.isfinite(batch().to_frame().lower_a).all() and batch().summary()["reused"] == 1
    write_map(Waves.random(1, 4).value, 100, 2, raster)
    assert batch().summary()["reused"] == 0


@pytest.mark.slow
def test_a_long_record_is_sampled_but_its_effects_rest_on_every_step(food):
    tracks = animals(6, 60, 1000, lambda xy, _: 0.5 * FOOD.slope(xy))
    field = jaxtrack.potential_field(tracks, FEW, covariates={"food": food}, pool=True)
    assert "on 20,480 of them" in field.notes[-1] and field.scores["steps"] == 59_940
    assert abs(field.effects.estimate[0] - 0.5) < 0.05 and field.effects.se[0] < 0.025


def test_a_program_that_names_a_potential_keeps_the_thesis_s_model():
    for model, each in {
        "langevin": [
            {},
            {"by": "team", "max_gap": 5},
            {"potential": "quadratic", "covariates": {"a": "a.tif"}},
        ],
        "thesis": [{"potential": "spline"}, {"components": 2}],
        "steps": [
            {"every": "1h", "covariates": {"a": "a.tif"}},
            {"formula": "a", "distances": {"a": "a.gpkg"}},
        ],
    }.items():
        assert {FieldOptions(**choices).chosen_model for choices in each} == {model}


@pytest.mark.parametrize(
    ("choices", "cause"),
    [
        (
            {"model": "thesis", "covariates": {"a": "a.tif"}},
            "covariates is an option of the langevin",
        ),
        ({"components": 2, "momentum": False}, "a mixture needs the thesis's model"),
        ({"categorical": ["a"]}, "no covariate named 'a'"),
        ({"vary": "week"}, "vary must be one of light, day, season"),
        ({"vary": "day"}, "vary needs an effect"),
        ({"vary": "day", "potential": "quadratic"}, "vary needs dates"),
        ({"model": "langevin", "every": "1h"}, "every is an option of step selection"),
        ({"model": "steps"}, "step selection needs a map"),
        ({"model": "steps", "momentum": False}, "momentum is an option of the langevin"),
        ({"covariates": {"a": "a.tif"}, "distances": {"a": "a.gpkg"}}, "the same name"),
        ({"covariates": {"a": "a.tif"}, "classes": {"a": {"x": "y"}}}, "a name for each number"),
        ({"potential": Custom(lambda p, xy: p * xy[0], 1.0), "model": "langevin"}, "Custom"),
    ],
)
def test_options_that_do_not_fit_are_refused(choices, cause):
    with pytest.raises(InputError, match=cause):
        jaxtrack.potential_field(walks(wells, 1), **choices)


@pytest.mark.slow
def test_the_deer_selects_forest(data):
    forest = {"forest": data / "tracks/deer_forest.tif"}
    field = jaxtrack.potential_field(data / "tracks/deer.csv", covariates=forest)
    (effect,) = field.effects.itertuples()
    assert field.converged and 0 < effect.lower < 0.51 < effect.upper  # amt finds 0.51
    assert 1 < effect.estimate / 0.51 < 2
    assert field.scores["held_out"] > field.scores["held_out_no_field"]


def test_the_seal_is_predicted_better_than_by_brownian_motion(data):
    scores = jaxtrack.potential_field(data / "fur_seal/trip1_gps.csv").scores
    assert_allclose(scores["held_out_brownian"], -17.04, atol=0.005)
    assert scores["held_out"] > scores["held_out_brownian"] + 1
