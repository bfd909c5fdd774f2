import json
import warnings
import zipfile

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from numpy.testing import assert_allclose

from jaxtrack import InputError, JaxtrackWarning
from jaxtrack.data import Plane
from jaxtrack.io import ReadOptions, read_shapes, write_shapes
from jaxtrack.plot import canvas, choropleth, outline


@pytest.fixture
def districts():
    ring = shapely.box(500e3, 5000e3, 510e3, 5010e3) - shapely.box(504e3, 5004e3, 506e3, 5006e3)
    isles = shapely.box(510e3, 5000e3, 512e3, 5002e3) | shapely.box(518e3, 5000e3, 520e3, 5002e3)
    columns = {"code": ["007", "Ab"], "cases": [3, 9]}
    return gpd.GeoDataFrame(columns, geometry=[ring, isles], crs=32632)


@pytest.mark.parametrize("name", ["a.gpkg", "a.shp", "a.zip", "a.geojson", "a.parquet", None])
def test_every_format_gives_the_same_shapes(districts, tmp_path, name):
    source = tmp_path / name if name else districts
    if name == "a.parquet":
        districts.to_parquet(source)
    elif name == "a.zip":
        districts.to_file(tmp_path / "b.shp")
        with zipfile.ZipFile(source, "w") as archive:
            for part in tmp_path.glob("b.*"):
                archive.write(part, part.name)
    elif name:
        districts.to_file(source)
    shapes = read_shapes(source, kind="polygon")
    assert shapes.crs.to_epsg() == 32632
    assert shapes.attributes.to_dict("list") == {"code": ["007", "Ab"], "cases": [3, 9]}
    assert shapely.equals(shapes.geometry, districts.geometry.to_numpy()).all()
    assert_allclose(shapes.centres(), districts.centroid.to_crs(4326).get_coordinates(), atol=1e-5)


@pytest.mark.parametrize("name", ["out.gpkg", "out.geojson", "out.parquet"])
@pytest.mark.parametrize("placed", [True, False])
def test_a_table_goes_back_onto_its_shapes(districts, tmp_path, name, placed):
    districts = districts if placed else districts.set_crs(None, allow_override=True)
    table = pd.DataFrame({"risk": [1.5, np.nan], "Cases": [4.0, 8.0]}, index=[7, 3])
    write_shapes(read_shapes(districts), table, tmp_path / name)
    with warnings.catch_warnings(action="ignore"):
        back = (gpd.read_parquet if "parquet" in name else gpd.read_file)(tmp_path / name)
    assert list(back.columns) == ["code", "cases_input", "risk", "Cases", "geometry"]
    assert_allclose(back.risk, table.risk)
    geometry = (back.to_crs(32632) if placed else back).geometry.to_numpy()
    assert shapely.hausdorff_distance(geometry, districts.geometry.to_numpy()).max() < 1e-3


def test_a_kind_picks_its_layer_and_refuses_others(districts, tmp_path):
    districts.to_file(tmp_path / "a.gpkg", layer="areas")
    districts.set_geometry(districts.boundary).to_file(tmp_path / "a.gpkg", layer="roads")
    assert read_shapes(tmp_path / "a.gpkg", kind="line").geometry[0].length == 48e3
    with pytest.raises(InputError, match="several layers"):
        read_shapes(tmp_path / "a.gpkg")
    with pytest.raises(InputError, match="feature 1: the geometry is not a polygon"):
        read_shapes(tmp_path / "a.gpkg", ReadOptions(sheet="roads"), kind="polygon")
    (tmp_path / "a.csv").write_text("x,y\n1,2\n")
    with pytest.raises(InputError, match="holds no shapes"):
        read_shapes(tmp_path / "a.csv")


def test_a_bare_bow_tie_is_repaired_and_a_malformed_feature_is_named(tmp_path):
    path, bow_tie = tmp_path / "a.json", [[[0, 0], [2, 2], [2, 0], [0, 2], [0, 0]]]
    path.write_text(json.dumps({"type": "Polygon", "coordinates": bow_tie}))
    with pytest.warns(JaxtrackWarning, match="repaired 1 invalid shape"):
        assert read_shapes(path).geometry[0].area == 2
    features = [{"geometry": None}, {"geometry": {"type": "Polygon", "coordinates": [[[0, 0]]]}}]
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    with pytest.raises(InputError, match="feature 2: the geometry is malformed"):
        read_shapes(path)


def test_ids_match_without_their_case_or_leading_zeros(districts):
    shapes = read_shapes(districts)
    assert list(shapes.match([" aB", 7, "7.0", "70", None], "CODE")) == [1, 0, 0, -1, -1]
    with pytest.raises(InputError, match="twice"):
        shapes.take(np.array([0, 0])).match([7], "code")


def test_a_shape_across_the_180th_meridian_keeps_its_centre_and_area(tmp_path):
    fiji = gpd.GeoDataFrame(geometry=[shapely.box(3.3e6, -2e6, 3.4e6, -1.9e6)], crs=3832)
    write_shapes(read_shapes(fiji), pd.DataFrame({"a": [1]}), tmp_path / "a.geojson")
    cut = read_shapes(tmp_path / "a.geojson")
    assert len(cut.geometry[0].geoms) == 2 and cut.geometry[0].area < 1
    assert_allclose(cut.centres(), fiji.centroid.to_crs(4326).get_coordinates(), atol=0.01)


def test_a_choropleth_is_white_at_its_centre_and_leaves_holes_open(districts):
    axes, polygons = canvas(4, 3).subplots(), districts.geometry.to_numpy()
    shown = choropleth(axes, Plane(), polygons, [4, np.nan], centre=1, log=True, label="$risk")
    assert_allclose([shown.norm.vmin, shown.norm.vmax], [0.25, 4])
    outer, hole = map(shapely.LinearRing, shown.get_paths()[0].to_polygons())
    assert outer.is_ccw and not hole.is_ccw
    assert len(outline(axes, polygons).get_segments()) == 4
    axes.figure.draw_without_rendering()
