"""From polygons to a published map. Two shapes are compiled: a panel of areas, and a survey."""

import shutil
import warnings
from dataclasses import replace
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special

import jaxtrack
from jaxtrack.io import ReadOptions, read_regression, write_geotiff
from jaxtrack.selection._additive import _chains
from jaxtrack.selection._grids import grid_of
from jaxtrack.selection._maps import fitted_figure
from jaxtrack.selection._options import SelectOptions
from jaxtrack.selection._strata import standardised

pytestmark = pytest.mark.filterwarnings("ignore:'crs' was not provided")
CORNERS = 1e4 * np.indices((7, 7)).reshape(2, -1) + [[4e5], [5e6]]
AREAS = gpd.GeoDataFrame(
    {"code": [f"{i:03d}" for i in range(49)]},
    geometry=shapely.box(*CORNERS, *CORNERS + 1e4),
    crs=32632,
)
YEARS = np.array([0.3, 0.1, -0.1, -0.3])


def panel():
    """48 of the areas in 4 years, by age. Pollution rises while the risk falls for other reasons."""
    rng = np.random.default_rng(0)
    area, year = np.indices((48, 4)).reshape(2, -1)
    pollution = rng.normal(size=48)[area] + year + 0.5 * rng.normal(size=192)
    outbreak = 0.5 * (year == 3) * (area < 14)
    risk = np.exp(0.07 * pollution + YEARS[year] + 0.2 * np.sin(area // 7) + outbreak)
    rows = pd.DataFrame(
        {"district": area, "year": 2007 + year, "pollution": pollution, "true": risk}
    )
    old = rng.uniform(2e3, 2e4, 48)[area]
    table = pd.concat([rows.assign(age="old", people=old), rows.assign(age="young", people=3e4)])
    rate = np.where(table.age == "old", 0.02, 0.001)
    return table.assign(cases=rng.poisson(table.people * rate * table.true)).reset_index(drop=True)


PANEL = panel()
MODEL = {"responses": "cases", "covariates": "pollution", "exposure": "people", "strata": "age"}
MODEL |= {"areas": AREAS, "area_id": "district=code", "time": "year", "rank": 12, "cv": 0}
HALVES = gpd.GeoDataFrame(
    {"name": ["west", "east"]},
    geometry=shapely.box([4e5, 4.2e5], 5e6, [4.2e5, 5e5], 6e6),
    crs=32632,
).to_crs(4326)


@pytest.fixture(scope="module")
def disease():
    return jaxtrack.select(PANEL, **MODEL, regions=HALVES)


def test_a_trend_does_not_hide_the_effect_and_sampling_stops_when_it_may(disease):
    effect, facts = disease.effects.iloc[0], disease.summary()
    assert effect.verdict == "constant" and 1.03 < effect.lower < np.exp(0.07) < effect.upper
    assert disease.converged and facts["r_hat"] <= 1.01 and facts["ess"] >= 400
    truth = YEARS + 0.5 * 14 / 48 * (np.arange(4) == 3)
    assert list(disease.trend.period) == [2007, 2008, 2009, 2010]
    assert_allclose(disease.trend.effect, truth - truth.mean(), atol=0.06)


def test_strata_give_expected_cases_and_the_risks_follow_the_outbreak(disease):
    fitted, by_age = disease.fitted, PANEL.groupby("age")
    expected = PANEL.people * by_age.cases.transform("sum") / by_age.people.transform("sum")
    assert list(fitted)[:7] == ["response", "row", "mean", "lower", "upper", "risk", "p_exceeds"]
    assert_allclose(fitted.expected, expected.to_numpy().reshape(2, -1).sum(axis=0))
    assert_allclose(fitted["mean"], fitted.risk * fitted.expected)
    truth = PANEL.true[:192] / np.average(PANEL.true[:192], weights=fitted.expected)
    assert truth.between(fitted.risk_lower, fitted.risk_upper).mean() > 0.88
    assert fitted.p_exceeds[truth > 1.25].min() > 0.95 > 0.05 > fitted.p_exceeds[truth < 0.8].max()


def test_totals_come_from_joint_draws(disease):
    fitted, totals = disease.fitted, disease.totals.set_index(["region", "period"])
    west = fitted[(fitted.district.astype(int) < 14) & (fitted.year == 2010)]
    total = totals.loc["west", 2010]
    assert_allclose(total.total, west["mean"].sum())
    # A total is as sure as its count, and far surer than the sum of its parts' intervals.
    assert_allclose(total.upper - total.lower, 3.92 * west.observed.sum() ** 0.5, rtol=0.2)
    assert total.rows == 14 and total.upper < west.upper.sum()


def test_the_command_puts_the_risks_back_on_the_polygons(cli, disease):
    PANEL.to_csv("cases.csv", index=False)
    AREAS.to_file("areas.gpkg")
    PANEL[:8].drop(columns=["year", "people"]).to_csv("new.csv", index=False)
    options = MODEL | {"areas": "areas.gpkg", "threshold": 1.2, "predict": "new.csv"}
    flags = [part for k, v in options.items() for part in (f"--{k.replace('_', '-')}", v)]
    code, facts, err = cli("select", "cases.csv", *flags, "--out", "out")
    assert code == 0 and "no row for 1 area, such as 048" in err and "the last is used, 2010" in err
    shapes = gpd.read_file("out/fitted.gpkg")
    assert shapes.crs == AREAS.crs and list(shapes.code[[0, 191, 192]]) == ["000", "047", "048"]
    assert_allclose(shapes.risk, [*disease.fitted.risk, np.nan])
    assert (shapes.p_exceeds[:192] <= disease.fitted.p_exceeds).all()
    written = {Path(name).name for name in facts["files"]}
    assert {"fitted.png", "curves.csv", "trend.csv", "predicted.gpkg", "predicted.png"} <= written


def test_a_budget_that_runs_out_is_said_and_a_checkpoint_goes_on(disease, tmp_path):
    short = jaxtrack.select(PANEL, **MODEL, budget=40, checkpoint=tmp_path / "run.npz")
    assert not short.converged and "budget of 40 sweeps" in short.notes[0]
    resumed = jaxtrack.select(PANEL, **MODEL, checkpoint=tmp_path / "run.npz")
    assert_array_equal(resumed.draws.values["effect"], disease.draws.values["effect"])


@pytest.mark.slow
def test_a_plain_map_with_chains_and_folds_as_axes(monkeypatch, tmp_path):
    monkeypatch.setattr(_chains, "vectorises", lambda: True)
    areas = AREAS[:48].assign(cases=PANEL.cases[:192:4].to_numpy(), expected=200.0)
    result = jaxtrack.select(areas, responses="cases", exposure="expected", cv=2, draws=100)
    assert "a map" in str(result) and result.inclusion.empty
    assert_allclose(result.fitted.risk, areas.cases / 200, rtol=0.15)
    result.save(tmp_path)
    assert_allclose(gpd.read_file(tmp_path / "fitted.geojson").risk, result.fitted.risk)


def at_row_7(column, value):
    return PANEL.assign(**{column: PANEL[column].astype(object).mask(PANEL.index == 7, value)})


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (
            at_row_7("district", 77),
            {},
            "row 7, column 'district': '77' is not in the column 'code'",
        ),
        (at_row_7("year", None), {}, "row 7, column 'year': the value is missing"),
        (at_row_7("year", "late"), {}, "row 7, column 'year': 'late' is not a number"),
        (at_row_7("pollution", 9.0), {}, "row 199, column 'pollution'.*differs between the strata"),
        (PANEL.assign(year=1, pollution=PANEL.district), {}, "'year' is the same in every row"),
        (
            pd.concat([PANEL, PANEL.assign(age="all")]),
            {},
            "'all' holds the people of all the other",
        ),
        (PANEL, {"area_id": None}, "--areas and --area-id go together"),
        (PANEL, {"exposure": None}, "--strata needs the population"),
        (PANEL, {"smooth": "age"}, "smooth names 'age', which is not a covariate"),
        (
            PANEL.assign(pollution=PANEL.district % 2),
            {"smooth": "pollution"},
            "three or more values",
        ),
        (PANEL, {"model": "paper"}, "cannot fit --time"),
        (PANEL, {"predict": {"rain": "a.tif"}}, "no raster of 'pollution'"),
        (PANEL, {"predict": PANEL[["district"]]}, "no column 'pollution'"),
    ],
)
def test_refusals(table, options, message):
    with pytest.raises(jaxtrack.InputError, match=message):
        jaxtrack.select(table, **MODEL | options)


@pytest.mark.parametrize("name", ["a.gpkg", "a.shp", "a.geojson", "a.parquet"])
def test_polygons_are_read_as_their_centroids_and_years_are_noticed(tmp_path, name):
    areas = AREAS.iloc[[0, 1, 0, 1]].assign(cases=[3, 4, 5, 6], wave=[2001, 2001, 2002, 2002])
    (areas.to_parquet if "parquet" in name else areas.to_file)(tmp_path / name)
    table = read_regression(tmp_path / name, ["cases"], [], ["x", "y"], [], ReadOptions())
    assert_allclose(table.places, areas.centroid.to_crs(4326).get_coordinates(), atol=1e-5)
    assert list(table.y.cases) == [3, 4, 5, 6] and table.like_time == ("wave",)


def survey():
    """The hump and the hot district of the cases, with two kinds of amount and an interaction."""
    rng = np.random.default_rng(1)
    (x, y), depth = 100 * rng.random((2, 400)), rng.uniform(20, 280, 400)
    warmth, hump = x / 10 + rng.normal(size=400), 2 - ((depth - 150) / 55) ** 2
    caught = rng.random(400) < special.expit(hump / 2 + 0.5)
    responses = {
        "present": 1.0 * (rng.random(400) < special.expit(hump)),
        "cases": np.r_[200, rng.poisson(60 * np.exp(0.2 * rng.normal(size=399)))],
        "zinc": np.exp(5 + (depth - 150) * (warmth - 3) / 400 + 0.6 * rng.normal(size=400)),
        "catch": caught * rng.gamma(1.2, np.exp(depth / 100)),
    }
    return pd.DataFrame(
        {"x": x, "y": y, "depth": depth, "warmth": warmth, "expected": 60.0} | responses
    )


SURVEY = survey()
CELLS = rasterio.Affine(10, 0, 0, 0, -10, 100)


@pytest.fixture(scope="module")
def maps(tmp_path_factory):
    folder = tmp_path_factory.mktemp("rasters")
    depth, warmth = np.meshgrid(np.linspace(30, 300, 10), np.linspace(1, 9, 10), indexing="ij")
    depth[0, 1] = np.nan
    for name, values in {"depth": depth, "warmth": warmth}.items():
        write_geotiff({name: values}, CELLS, None, folder / f"{name}.tif")
    with warnings.catch_warnings(record=True, action="always") as said:
        result = jaxtrack.select(
            SURVEY,
            responses="present,cases,zinc,catch",
            covariates="depth,warmth",
            exposure="cases=expected",
            predict=[folder / "depth.tif", f"warmth={folder / 'warmth.tif'}"],
            rank=20,
            warmup=100,
            draws=200,
            cv=0,
        )
    yield result, " ".join(str(one.message) for one in said)
    shutil.rmtree(folder)


def test_a_hump_is_one_curve_and_not_geography(maps):
    result, _ = maps
    assert result.inclusion.set_index(["response", "covariate"]).p_curved["present", "depth"] > 0.95
    curve = result.curves.query("response == 'present' and covariate == 'depth'")
    assert abs(curve.value[curve.effect.idxmax()] - 150) < 15


def test_a_hot_district_keeps_its_own_deviate(maps):
    hot = maps[0].fitted.query("response == 'cases'").iloc[0]
    assert hot.lower < 180 < hot.upper and hot.p_exceeds == 1


def test_a_surface_that_follows_a_covariate_suggests_an_interaction(maps):
    assert "the effect of depth on zinc follows warmth" in maps[1]


def test_amounts_are_chosen_and_their_parts_multiply(maps):
    result, _ = maps
    assert list(result.families.values()) == ["binary", "count", "lognormal", "delta-gamma"]
    effects = result.effects.set_index(["response", "covariate"])
    assert effects.kind["catch>0", "depth"] == "curved"
    assert effects.lower["catch", "depth"] < np.exp(0.01) < effects.upper["catch", "depth"]
    predicted = result.predict(SURVEY, interval=0.9)
    assert_allclose(predicted.catch.mean(), SURVEY.catch.mean(), rtol=0.1)
    assert_allclose(predicted.catch_presence.mean(), np.mean(SURVEY.catch > 0), atol=0.03)
    assert "present ~ depth: curved, highest at 1" in str(result)
    for name in ("zinc", "catch"):
        assert (
            SURVEY[name].between(predicted[f"{name}_lower"], predicted[f"{name}_upper"]).mean()
            > 0.86
        )


def test_rasters_give_a_geotiff_that_is_positive_and_marks_what_is_outside(maps, tmp_path):
    result, said = maps
    result._prediction.write_maps(tmp_path / "predicted")
    with rasterio.open(tmp_path / "predicted.tif") as file:
        assert file.transform == CELLS
        bands = dict(zip(file.descriptions, file.read(), strict=True))
    assert np.isnan(bands["zinc"]).sum() == 1 and np.nanmin(bands["zinc_lower"]) > 0
    cell = pd.DataFrame({"x": [95], "y": 75, "depth": 90, "warmth": 9, "expected": 1})
    assert_allclose(bands["zinc"][2, 9], result.predict(cell).zinc[0], rtol=1e-5)
    assert bands["outside"][9].all() and not bands["outside"][1:9].any()
    assert (
        "'depth' is outside its fitted values" in said and "no 'expected' to predict with" in said
    )


def test_places_on_a_grid_are_found_in_their_own_system():
    centres = AREAS.centroid.drop([3, 20]).to_crs(4326).get_coordinates().to_numpy()
    grid = grid_of(centres, "EPSG:32632", geographic=True)
    assert grid.shape == (7, 7) and grid.cells[0] == 42
    assert_allclose(grid.transform[:6], [1e4, 0, 4e5, 0, -1e4, 5.07e6], atol=0.01)
    assert grid_of(SURVEY[["x", "y"]].to_numpy(), None, geographic=False) is None


def test_a_covariate_that_follows_place_is_unclear_and_an_outlying_place_is_named():
    hot = PANEL.district == 24
    table = PANEL.assign(pollution=PANEL.district % 7 * 1.0, cases=PANEL.cases * (1 + 3 * hot))
    table.loc[200, "cases"] = np.nan
    with pytest.warns(jaxtrack.JaxtrackWarning, match="missing in 1 row, whose people"):
        result = jaxtrack.select(table, **MODEL, draws=100)
    assert result.effects.verdict[0] == "unclear" and "nearly a function of place" in str(result)
    assert "the place of row 96 stands out" in str(result)
    assert len(result.plot("fitted", periods=[2008]).axes) == 2


def test_absent_strata_are_counted():
    with pytest.warns(jaxtrack.JaxtrackWarning, match="3 combinations of a place and a stratum"):
        jaxtrack.select(PANEL[:-3], **MODEL, warmup=0, draws=4)


def test_projected_coordinates_stay_beside_the_degrees():
    table = pd.DataFrame({"x": CORNERS[0], "y": CORNERS[1], "cases": np.arange(49)})
    read = read_regression(table, ["cases"], [], ["x", "y"], [], ReadOptions(crs="EPSG:32632"))
    assert list(read.places) == ["lon", "lat"] and read.labels.equals(table[["x", "y"]])


def test_the_map_of_a_place_with_several_rows_is_its_cases_over_its_expected_cases(disease):
    observed = replace(disease._observed, periods=None)
    fitted = disease.fitted.assign(expected=lambda rows: np.where(rows.year == 2007, 100.0, 1.0))
    drawn = [each.get_array() for each in fitted_figure(fitted, observed).axes[0].collections]
    (risks,) = (each for each in drawn if each is not None)
    sums = fitted.eval("cases = risk * expected").groupby("district")[["cases", "expected"]].sum()
    assert_allclose(np.sort(risks.compressed()), np.sort(sums.cases / sums.expected))


def test_a_misspelt_stratum_is_named():
    table = read_regression(
        at_row_7("age", "olde"),
        ["cases"],
        [],
        [],
        [],
        ReadOptions(),
        sizes=["people"],
        time="year",
        strata=["age"],
        areas=(AREAS, "district=code"),
    )
    with pytest.warns(jaxtrack.JaxtrackWarning, match="the rarest stratum, 'olde', has 1 row"):
        standardised(table, SelectOptions(**MODEL))
