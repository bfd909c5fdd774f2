"""Rasters in any coordinates come out on the tracks' plane with the right values."""

import gzip
from contextlib import suppress

import numpy as np
import pyproj
import pytest
import rasterio
import xarray as xr
from hypothesis import given, settings
from numpy.testing import assert_allclose, assert_array_equal
from rasterio import Affine

from jaxtrack.data import InputError, Plane, collecting
from jaxtrack.io import dated_layers, open_raster, read_legend
from tests.io.reading import DAMAGE, damaged

FIXES = np.array([[-3000.0, -2000], [2500, 1500]])
PLANAR = Affine(10, 0, 1000, 0, -10, 2000)


def geotiff(path, values, transform=PLANAR, **profile):
    values = np.asarray(values).reshape(-1, *np.shape(values)[-2:])
    count, height, width = values.shape
    layout = {"count": count, "height": height, "width": width, "dtype": values.dtype}
    with rasterio.open(path, "w", "GTiff", transform=transform, **layout, **profile) as file:
        file.write(values)
    return path


def slope(plane, lon, lat):
    """A plane in the tracks' metres, which any interpolation should keep."""
    x, y = pyproj.Proj(plane.crs)(lon, lat)
    return (x + 2 * y) / 1000


def window(source, plane, fixes=FIXES, margin=500, nearest=False):
    with open_raster(source, plane) as raster:
        cells = raster.cells(fixes, margin)
        return cells, raster.read(cells, nearest=nearest)


def assert_is_the_slope(source, plane, tolerance=0.02):
    cells, values = window(source, plane)
    assert_allclose(values, cells.centres() @ [1e-3, 2e-3], atol=tolerance)
    assert (cells.low <= FIXES[0]).all() and (cells.high >= FIXES[1]).all()


@pytest.mark.parametrize(
    ("centre", "crs", "cell", "turn"),
    [
        ((10, 54), "EPSG:3035", 100, 0),
        ((10, 54), "EPSG:4326", 0.002, 0),
        ((-70, -33), "EPSG:32719", 100, 30),
        ((-120, 37), "EPSG:2227", 300, 0),
        ((0, -89.99), "EPSG:3031", 100, 0),
    ],
)
def test_a_geotiff_in_any_coordinates(tmp_path, centre, crs, cell, turn):
    plane, to_map = Plane(centre), pyproj.Transformer.from_crs(4326, crs, always_xy=True)
    transform = Affine.translation(*to_map.transform(*centre)) @ Affine.rotation(turn)
    transform @= Affine.scale(cell, -cell) @ Affine.translation(-100, -100)
    x, y = transform @ tuple(np.meshgrid(np.arange(200) + 0.5, np.arange(200) + 0.5))
    values = slope(plane, *to_map.transform(x, y, direction="INVERSE"))
    assert_is_the_slope(geotiff(tmp_path / "a.tif", values, transform, crs=crs), plane)


@pytest.mark.parametrize("engine", ["h5netcdf", "scipy"])
@pytest.mark.parametrize(("east", "order"), [(-168, 1), (192, -1), (180, 1)])
def test_packed_netcdf_with_either_run_of_latitudes_and_longitudes(tmp_path, engine, east, order):
    plane = Plane(((east + 180) % 360 - 180, 54))
    lon, lat = east + np.linspace(-0.2, 0.2, 201), 54 + np.linspace(-0.1, 0.1, 201)[::order]
    values = (("lat", "lon"), slope(plane, *np.meshgrid(lon, lat)))
    coords = {
        "lon": ("lon", lon, {"units": "degrees_east"}),
        "lat": ("lat", lat, {"units": "degrees_north"}),
    }
    packed = {"dtype": "int16", "scale_factor": 0.002, "add_offset": 3.0, "_FillValue": -32768}
    both = xr.Dataset({"depth": values, "other": values}, coords)
    both.to_netcdf(tmp_path / "both.nc", engine=engine, encoding={"depth": packed})
    both[["depth"]].to_netcdf(tmp_path / "one.nc", engine=engine)
    assert_is_the_slope(f"{tmp_path}/both.nc:depth", plane)
    assert_is_the_slope(tmp_path / "one.nc", plane)
    with pytest.raises(InputError, match=r"name one of its variables \(depth, other\)"):
        window(tmp_path / "both.nc", plane)


def test_one_time_of_a_planar_netcdf_cube(tmp_path):
    axis = np.arange(-4000.0, 4000, 100)
    values = np.multiply.outer([0, 1], np.add.outer(2 * axis, axis) / 1000)
    coords = {"time": [0, 1], "y": axis, "x": axis}
    xr.Dataset({"sst": (list(coords), values)}, coords).to_netcdf(
        tmp_path / "a.nc", engine="h5netcdf"
    )
    assert_is_the_slope(f"{tmp_path}/a.nc:sst,2", Plane(), 1e-5)
    assert_is_the_slope(f"{tmp_path}/a.nc:2", Plane(), 1e-5)
    with pytest.raises(InputError, match="choose a band or time from 1 to 2"):
        window(tmp_path / "a.nc", Plane())
    xr.load_dataset(tmp_path / "a.nc").isel(time=0).transpose().to_netcdf(tmp_path / "b.nc")
    with pytest.raises(InputError, match="y as its last axis"):
        window(tmp_path / "b.nc", Plane())


@pytest.mark.parametrize("west", [-180, 0])
def test_a_world_map_has_no_seam(tmp_path, west):
    plane, lon = Plane((west, 0)), west + 0.25 + np.arange(720) / 2
    values = np.tile(np.sin(np.radians(lon)), (360, 1))
    path = geotiff(tmp_path / "a.tif", values, Affine(0.5, 0, west, 0, -0.5, 90), crs="EPSG:4326")
    cells, read = window(path, plane, FIXES * 200)
    east = plane.unproject(cells.centres().reshape(-1, 2))[:, 0]
    assert_allclose(read.ravel(), np.sin(np.radians(east)), atol=0.005)


def test_planar_fixes_get_the_file_s_own_cells_and_only_their_window(tmp_path, monkeypatch):
    values = np.arange(40_000, dtype=np.int32).reshape(200, 200)
    path = geotiff(tmp_path / "a.tif", [0 * values, values], nodata=10_055)
    sizes, read = [], rasterio.DatasetReader.read

    def counting(*arguments, **keywords):
        sizes.append((result := read(*arguments, **keywords)).size)
        return result

    monkeypatch.setattr(rasterio.DatasetReader, "read", counting)
    cells, found = window(f"{path}:2", Plane(), np.array([[1523, 1412], [1588, 1507]]), 15)
    assert cells == (1500, 1530, 10, 14, 11) and sum(sizes) < 300
    assert_array_equal(found, np.where(values == 10_055, np.nan, values)[47:61, 50:61])


@pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
def test_what_cannot_be_used_is_named(tmp_path):
    good = geotiff(tmp_path / "good.tif", np.ones((300, 300)))
    (tmp_path / "cut.tif").write_bytes(good.read_bytes()[:2000])
    (tmp_path / "list.tif").write_text("<VRTDataset rasterXSize='1' rasterYSize='1'/>")
    geotiff(tmp_path / "photo.tif", np.ones((5, 5)), None)
    inside = np.array([[1100, 1100], [1900, 1900]])
    cases = [
        ("absent.tif", Plane(), inside, "no such file"),
        ("list.tif", Plane(), inside, "neither a GeoTIFF nor a netCDF"),
        ("cut.tif", Plane(), inside, "not a readable raster"),
        ("photo.tif", Plane(), inside, "does not say where its cells are"),
        ("good.tif", Plane(), -inside, "none of the fixes is on this map.*--crs"),
        ("good.tif", Plane((10, 54)), inside, "states no coordinate system"),
        ("good.tif:3", Plane(), inside, "choose a band"),
    ]
    for name, plane, fixes, cause in cases:
        with pytest.raises(InputError, match=f"{name[:5]}.*{cause}"):
            window(tmp_path / name, plane, fixes)


def whole(source):
    """The cells of a raster of 20 by 20 at `PLANAR`, and what is said about it."""
    with collecting() as notes:
        _, values = window(source, Plane(), np.array([[1001.0, 1801], [1199, 1999]]), 0, True)
    return values, "\n".join(notes)


GROUND = np.random.default_rng(0).integers(1, 6, (20, 20))
HOLES = np.arange(400).reshape(20, 20) < 30


@pytest.mark.parametrize(
    ("code", "dtype"),
    [(-9999, "f4"), (-999.9, "f4"), (-32768, "i2"), (65535, "u2"), (255, "u1"), (9999, "i4")],
)
def test_a_code_that_is_not_declared_is_no_data(tmp_path, code, dtype):
    values, notes = whole(geotiff(tmp_path / "a.tif", np.where(HOLES, code, GROUND).astype(dtype)))
    assert_array_equal(values, np.where(HOLES, np.nan, GROUND))
    assert f"{code} is taken as no data" in notes


def test_real_values_that_look_like_codes_are_kept(tmp_path):
    depths, mask = -999 + 2 * np.arange(400, dtype="i2").reshape(20, 20), (255 * HOLES).astype("u1")
    for real in (depths, mask):
        values, notes = whole(geotiff(tmp_path / "a.tif", real))
        assert_array_equal(values, real)
        assert not notes


def test_a_side_file_declares_no_data(tmp_path):
    path = geotiff(tmp_path / "a.tif", np.where(HOLES, 0, GROUND).astype("f4"))
    band = '<PAMRasterBand band="1"><NoDataValue>0.0E+00</NoDataValue></PAMRasterBand>'
    (tmp_path / "a.tif.aux.xml").write_text(f"<PAMDataset>{band}</PAMDataset>")
    assert_array_equal(whole(path)[0], np.where(HOLES, np.nan, GROUND))
    (tmp_path / "a.tif.aux.xml").write_text("<PAMDataset>")
    with pytest.raises(InputError, match=r"aux\.xml: cannot be read"):
        whole(path)


GRID = (
    "ncols 20\nnrows 20\nxllcorner 1000\nyllcorner 1800\ncellsize 10.0\nNODATA_value -1\n"
    + "".join(
        " ".join(f"{cell:g}" for cell in row) + "\n" for row in np.where(HOLES, -1, GROUND / 2)
    )
)


@pytest.mark.parametrize(
    "content",
    [
        GRID.encode(),
        GRID.upper().replace("\n", "\r\n").encode("utf-16"),
        GRID.replace(".", ",").replace(" ", "\t").encode("utf-8-sig"),
        gzip.compress(GRID.replace("-1", "NA").encode()),
    ],
    ids=["plain", "Windows", "decimal commas", "from R, packed"],
)
def test_an_ascii_grid(tmp_path, content):
    (tmp_path / "grid.asc").write_bytes(content)
    assert_array_equal(whole(tmp_path / "grid.asc")[0], np.where(HOLES, np.nan, GROUND / 2))


def test_an_ascii_grid_is_placed_by_its_prj(tmp_path):
    (tmp_path / "grid.asc").write_text(GRID.replace("corner 1", "corner 50"))
    centre = pyproj.Transformer.from_crs(32635, 4326, always_xy=True).transform(50_095, 50_895)
    plane, fixes = Plane(centre), np.array([[0.0, 0], [1, 1]])
    with pytest.raises(InputError, match=r"no \.prj"):
        window(tmp_path / "grid.asc", plane, fixes)
    (tmp_path / "grid.prj").write_text(pyproj.CRS(32635).to_wkt("WKT1_ESRI"))
    cells, values = window(tmp_path / "grid.asc", plane, fixes, nearest=True)
    assert values[tuple(np.array(cells.locate(fixes[0]), int))] == GROUND[10, 9] / 2


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (GRID[:-30], "cells, where its header says 20 rows of 20"),
        (GRID.replace("nrows 20", "nrows 2000000000"), "says 2,000,000,000 rows"),
        (GRID[:-2] + "x\n", "line 26: a cell is not a number"),
    ],
)
def test_a_damaged_ascii_grid_is_not_read_as_zeros(tmp_path, text, message):
    (tmp_path / "grid.asc").write_text(text)
    with pytest.raises(InputError, match=message):
        whole(tmp_path / "grid.asc")


@settings(max_examples=60)
@given(damage=DAMAGE)
def test_any_damage_to_an_ascii_grid(tmp_path, damage):
    header, rest = GRID[:80].encode(), GRID[80:].encode()
    (tmp_path / "grid.asc").write_bytes(damaged(header, damage) + rest)
    with suppress(InputError):
        values, _ = whole(tmp_path / "grid.asc")
        assert not (np.abs(values) > 1e30).any()


def test_a_legend_names_codes_and_refuses_two_names_for_one(tmp_path):
    (file := tmp_path / "legend.csv").write_text(
        "Value;Class\n11;forest\n12;forest\n;\n20;open land\n"
    )
    assert read_legend(file) == {11: "forest", 12: "forest", 20: "open land"}
    for text, cause in {
        "1,a\n1,b": "has two names",
        "1.5,a": "whole number",
        "1,\n2,b": "no name",
    }.items():
        file.write_text("code,name\n" + text)
        with pytest.raises(InputError, match=cause):
            read_legend(file)


@pytest.mark.parametrize(
    ("names", "first"),
    [
        (["ndvi_2021-07-01", "ndvi_2021-06-30"], "2021-06-30T12"),
        (["ice2021_01", "ice2021_02"], "2021-01-16T12"),
        (["cover_2018_30m", "cover_2020_30m"], "2018-07-02T12"),
        (["t_20210630T0600", "t_20210630T1200"], "2021-06-30T06:00:30"),
        (["a", "b"], None),
    ],
)
def test_files_stand_for_the_middle_of_the_span_in_their_names(tmp_path, names, first):
    for name in names:
        geotiff(tmp_path / f"{name}.tif", np.eye(3))
    assert dated_layers(tmp_path / f"{names[0]}.tif") is None
    if first is None:
        with pytest.raises(InputError, match="needs its own date in its name"):
            dated_layers(tmp_path / "*.tif")
    else:
        dates, layers = dated_layers(tmp_path / "*.tif")
        assert dates[0] == np.datetime64(first) and layers[0].stem == min(names)
