"""Each maker's layout, and each format of points, gives the same three fixes."""

import gzip
import json
import sys
import tracemalloc
import zipfile

import geopandas
import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import chi2

from jaxtrack import InputError, ReadOptions
from jaxtrack.io import read_regression, read_sensors
from tests.io.reading import heard, saved, sizes
from tests.io.samples import (
    DOCUMENTS,
    FRAME,
    POSITION,
    TABLES,
    TIMES,
    collection,
    each,
    kml,
    point,
    rows,
    write_tag,
)

SAMPLES = TABLES | DOCUMENTS


def assert_the_three_fixes(tracks):
    (track,) = tracks
    assert_array_equal(track.time, TIMES)
    assert_allclose(track.position, POSITION, rtol=0, atol=1e-7)
    assert track.geographic


@pytest.mark.parametrize("name", SAMPLES)
def test_a_format_as_it_is_written_and_as_it_is_saved_again(tmp_path, name):
    tracks, notes = heard(saved(tmp_path, SAMPLES[name]))
    assert_the_three_fixes(tracks)
    assert tracks.format == name.split(",")[0] and not notes
    windows = SAMPLES[name].replace("\n", "\r\n") + "\r\n"
    for content in (windows.encode("utf-16"), gzip.compress(windows.encode("utf-8-sig"))):
        (tmp_path / "file").write_bytes(content)
        assert_the_three_fixes(heard(tmp_path / "file")[0])


@pytest.mark.parametrize(
    ("name", "sd"),
    [
        ("Telonics", 6.5),
        ("e-obs", 6.5),
        ("Argos text export", 500),
        ("Wildlife Computers FastGPS", 70),
        ("Google Records.json", 20 / np.sqrt(chi2(2).ppf(0.68))),
    ],
)
def test_a_format_gives_its_errors(tmp_path, name, sd):
    assert_allclose(heard(saved(tmp_path, SAMPLES[name]))[0][0].error[:, 0, 0], sd**2)


def projected():
    shapes = geopandas.points_from_xy(FRAME.lon, FRAME.lat, crs=4326)
    table = geopandas.GeoDataFrame({"time": TIMES.astype(str), "ash": [1, 0, 2]}, geometry=shapes)
    return table.assign(elev=[7.0, 9.0, 8.0]).to_crs(32611)


@pytest.fixture(scope="module")
def gis_files(tmp_path_factory):
    folder, table = tmp_path_factory.mktemp("gis"), projected()
    for name in ("a.gpkg", "a.shp", "a.geojson"):
        table.to_file(folder / name)
    table.to_parquet(folder / "a.parquet")
    table.to_parquet(folder / "arrow.parquet", geometry_encoding="geoarrow")
    with zipfile.ZipFile(folder / "a.zip", "w") as archive:
        for ending in ("shp", "shx", "dbf", "prj"):
            archive.write(folder / f"a.{ending}", f"plots/a.{ending}")
    return folder


@pytest.mark.parametrize(
    "name", [None, "a.gpkg", "a.shp", "a.zip", "a.geojson", "a.parquet", "arrow.parquet"]
)
def test_points_keep_their_coordinate_system(gis_files, name):
    source = gis_files / name if name else projected()
    tracks, _ = heard(source)
    assert_the_three_fixes(tracks)
    assert tracks.columns["lon"].why == "the geometry, in EPSG:32611"
    table = read_regression(source, ["ash"], ["elev"], ["x", "y"], (), ReadOptions())
    assert table.geographic and table.y.ash.tolist() == [1, 0, 2]
    assert_allclose(table.places, POSITION, rtol=0, atol=1e-7)


def test_a_missing_or_wrong_coordinate_system(tmp_path):
    unknown = projected().set_crs(None, allow_override=True)
    mislabelled = saved(tmp_path, unknown.to_json())
    assert not heard(unknown)[0][0].geographic and "too large for degrees" in heard(mislabelled)[1]
    for source in (unknown, mislabelled, projected()):
        assert_the_three_fixes(heard(source, crs="EPSG:32611")[0])


def test_layers_shapes_and_the_extra(tmp_path, monkeypatch):
    table = projected()
    for layer in ("spring", "autumn"):
        table.to_file(tmp_path / "a.gpkg", layer=layer)
    with pytest.raises(InputError, match=r"spring.*autumn.*--sheet"):
        heard(tmp_path / "a.gpkg")
    assert_the_three_fixes(heard(tmp_path / "a.gpkg", sheet="autumn")[0])
    with pytest.raises(InputError, match="row 0: the geometry is not a point"):
        heard(table.set_geometry(shapely.buffer(table.geometry, 1)))
    monkeypatch.setitem(sys.modules, "pyogrio", None)
    with pytest.raises(InputError, match=r"jaxtrack\[gis\]"):
        heard(tmp_path / "a.gpkg")


def test_a_kmz_with_a_folder_for_each_animal(tmp_path):
    mark = "<Placemark><TimeStamp><when>{t}</when></TimeStamp><Point><coordinates>"
    folders = "".join(
        f"<Folder><name>{name}</name>"
        + rows(mark + place + "</coordinates></Point></Placemark>")
        + "<Placemark><LineString/></Placemark></Folder>"
        for name, place in (("Ann", "{lon},{lat}"), ("Bo", "{west},{lat}"))
    )
    with zipfile.ZipFile(tmp_path / "a.kmz", "w") as archive:
        archive.writestr("doc.kml", kml(folders))
        archive.writestr("files/icon.png", "")
    tracks, notes = heard(tmp_path / "a.kmz")
    assert sizes(tracks) == {"Ann": 3, "Bo": 3} and "left out 2 placemarks" in notes


def test_a_timeline_fills_only_unmeasured_visits(tmp_path):
    def visit(start, end):
        place = {"topCandidate": {"placeLocation": {"latLng": "1°, 2°"}}}
        return {
            "startTime": f"2024-03-14T{start}Z",
            "endTime": f"2024-03-14T{end}Z",
            "visit": place,
        }

    export = json.loads(SAMPLES["Google Timeline.json"])
    export["semanticSegments"] += [visit("10:30", "11:30"), visit("13:00", "18:00")]
    signal = {"LatLng": "3°, 4°", "accuracyMeters": 9, "timestamp": "2024-03-14T20:00:00+01:00"}
    export["rawSignals"] = [{"wifiScan": {}}, {"position": signal}]
    (track,), notes = heard(saved(tmp_path, json.dumps(export)))
    assert track.position[3:].tolist() == [[2, 1], [2, 1], [4, 3]] and "1 visit" in notes
    assert_allclose(track.error[-1, 0, 0], 81 / chi2(2).ppf(0.68))


def test_a_google_export_is_never_held_whole(tmp_path):
    record = {"latitudeE7": 1, "longitudeE7": 1, "wifi": ["x" * 100] * 100}
    records = [record | {"timestampMs": 1.6e12 + i} for i in range(4000)]
    path = saved(tmp_path, json.dumps({"locations": records}))
    tracemalloc.start()
    try:
        tracks, _ = heard(path)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert len(tracks[0]) == 4000 and peak < path.stat().st_size / 3


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        pytest.param("[" * 10**6, "nested more than 64 deep", id="lists"),
        pytest.param('{"a":' * 10**5, "nested more than 64 deep", id="objects"),
        pytest.param("<kml>" + "<Folder>" * 10**5, "nested more than 100 deep", id="folders"),
        pytest.param('[{"a":"' + "x" * 2**25, "value is longer than", id="endless"),
        ('<!DOCTYPE kml [<!ENTITY a "b">]><kml>&a;</kml>', "entities, which are not expanded"),
        (kml("<Placemark><LineString/></Placemark>"), "a plain line has no times"),
        (SAMPLES["KML, track"].replace("<when>", "<when/><when>", 1), "4 times for 3 positions"),
        (SAMPLES["GeoJSON"][:200], "cut short"),
        (SAMPLES["GeoJSON"].replace("48.251", '"north"'), "feature 2"),
        (collection(each(point), crs={"properties": {"name": "Mars"}}), "set --crs"),
        (SAMPLES["Google Records.json"].replace(": 20", ': "far"'), "record 1"),
        ('{"timelineObjects": []}', "give Records.json"),
    ],
    ids=lambda value: value[:20],
)
def test_a_fault_is_named(tmp_path, text, cause):
    with pytest.raises(InputError, match=f"file.*{cause}"):
        heard(saved(tmp_path, text))


def test_brackets_in_text_are_no_nesting(tmp_path):
    features = each(point)
    features[0]["properties"]["note"] = '\\"[' * 2**19
    assert_the_three_fixes(heard(saved(tmp_path, collection(features)))[0])


def assert_a_result_or_a_named_cause(read, path):
    try:
        assert len(read(path))
    except InputError as error:
        assert str(error).startswith(str(path))


JUNK = ["", '"', ",", "\n", "-", ":", "[", "}", "<", "\\", "1e999", "9" * 30, "\0", "é", "nan"]


@settings(max_examples=500)
@given(
    name=st.sampled_from(list(SAMPLES)),
    edits=st.lists(
        st.tuples(st.integers(0, 999), st.integers(0, 12), st.sampled_from(JUNK)), max_size=3
    ),
)
def test_damaged_text(tmp_path, name, edits):
    text = SAMPLES[name]
    for place, length, junk in edits:
        at = len(text) * place // 1000
        text = text[:at] + junk + text[at + length :]
    assert_a_result_or_a_named_cause(lambda path: heard(path)[0], saved(tmp_path, text))


ODD_VALUES = [None, True, -1, 1e300, "", "x", "\ud800", [], [[]], [None, None], {}, {"a": 1}]


@settings(max_examples=300)
@given(
    name=st.sampled_from(
        [name for name in DOCUMENTS if "JSON" in name.upper() and "each" not in name]
    ),
    turns=st.lists(st.integers(0, 5), min_size=1, max_size=7),
    value=st.sampled_from(ODD_VALUES),
)
def test_json_with_any_value_in_any_place(tmp_path, name, turns, value):
    document = inner = json.loads(DOCUMENTS[name])
    for turn in turns:
        if not (inner and isinstance(inner, list | dict)):
            break
        keys = list(inner) if isinstance(inner, dict) else range(len(inner))
        holder, key = inner, keys[turn % len(keys)]
        inner = holder[key]
    holder[key] = value
    assert_a_result_or_a_named_cause(lambda p: heard(p)[0], saved(tmp_path, json.dumps(document)))


@settings(max_examples=60)
@given(
    name=st.sampled_from(
        [
            "sampling",
            "sampling_rate",
            "axes",
            "start_offset",
            "start_offset_units",
            "sampling_time_unit",
            "dephist_device_datetime_start",
            "dephist_device_tzone",
            "dephist_deploy_location_lat",
        ]
    ),
    value=st.sampled_from(
        ["", "x", "regular", "9999-99-99", "2250-01-01", 0, -1, 1e300, 1.9e9, [1, 2]]
    ),
    shape=st.sampled_from([(0, 3), (1, 1), (2, 3), (9, 2), (9, 3), (9, 4)]),
    variable=st.sampled_from(["Aa", "Ma", "P", "POS"]),
)
def test_a_tag_with_any_attribute(tmp_path, name, value, shape, variable):
    odd = variable, np.arange(np.prod(shape)).reshape(shape), {"frame": "animal", name: value}
    ones = np.ones((9, 3))
    path = write_tag(tmp_path / "t.nc", ones, ones, engine="scipy", more=[odd], **{name: value})
    assert_a_result_or_a_named_cause(lambda p: heard(p)[0], path)
    assert_a_result_or_a_named_cause(lambda p: read_sensors(p, ReadOptions()), path)


@pytest.mark.parametrize(
    ("name", "format", "fixes", "start"),
    [
        ("argos_booby.txt", "Argos text export", [134], "2022-02-07T12:55:50"),
        ("lotek.csv", "Lotek web export", [4, 5, 3, 2], "2018-10-01T07:00:28"),
        ("lotek_from_collar.csv", "Lotek collar download", [12], "2017-12-19T08:01"),
        ("telonics.csv", "Telonics", [5], "2018-07-18T18:01:18"),
        ("vectronics.csv", "Vectronic GPS Plus", [21], "2018-01-15T04:01:01"),
    ],
)
def test_real_collars(data, name, format, fixes, start):
    tracks, _ = heard(data / "collars" / name)
    assert (tracks.format, list(map(len, tracks))) == (format, fixes)
    assert tracks.summary()["start"].startswith(start)


def test_real_tracks_and_points_need_no_options(data):
    for path in set((data / "tracks").glob("*.csv")) - {data / "tracks/elk.csv"}:  # it has no times
        assert heard(path)[0].dropped.keys() <= {"invalid_argos_class"}, path
    for name, response, covariate, places in (
        ("baltimore.geojson", "PRICE", "AGE", 211),
        ("landslides.csv", "Landslid", "Elev", 239),
    ):
        table = read_regression(
            data / "points" / name, [response], [covariate], "xy", (), ReadOptions()
        )
        assert len(table.places) == places and not table.geographic
