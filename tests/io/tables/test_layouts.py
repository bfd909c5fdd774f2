"""Archives, ragged rows, files with no header, and rows that cannot be read."""

import zipfile
from contextlib import suppress

import pytest
from hypothesis import given, settings
from numpy.testing import assert_allclose, assert_array_equal

from jaxtrack import InputError
from tests.io.reading import DAMAGE, damaged, heard, saved, walk

FRAME = walk(0, 40, "2023-06-14", "min").round({"lon": 5, "lat": 5})


def lines(pattern):
    return [pattern.format(t=t, lon=lon, lat=lat) for t, lon, lat in FRAME.itertuples(index=False)]


def assert_the_fixes(tracks, rows=slice(None)):
    assert_array_equal(tracks[0].time, FRAME.time[rows])
    assert_allclose(tracks[0].position, FRAME[["lon", "lat"]][rows])


def zipped(path, **more):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("study/fixes.csv", FRAME.to_csv(index=False))
        for name, text in {"readme.txt": "About it.", "Terms.pdf": "%PDF", **more}.items():
            archive.writestr(name, text)
    return path


def test_a_zip_with_its_papers(tmp_path):
    assert_the_fixes(heard(zipped(tmp_path / "a.zip"))[0])
    tracks, notes = heard(zipped(tmp_path / "a.zip", **{"a-reference-data.csv": "animal-id\n1"}))
    assert len(tracks[0]) == 40 and "--individuals" in notes
    with pytest.raises(InputError, match=r"2 files \(study/fixes.csv, more.csv\).*--sheet"):
        heard(zipped(tmp_path / "a.zip", **{"more.csv": "a,b"}))
    assert_the_fixes(heard(tmp_path / "a.zip", sheet="fixes.csv")[0])


def test_rows_that_omit_their_empty_last_fields(tmp_path):
    head = ["Name:CatLog", "--------", "Date, Time, Latitude, Longitude, HDOP, TTF [s], Info"]
    rows = lines("{t:%m/%d/%Y, %T}, {lat}, {lon}, 1.1")
    tracks, notes = heard(saved(tmp_path, "\n".join(head + rows)))
    assert_the_fixes(tracks)
    assert not notes
    rows[3], rows[5] = rows[3][:20], rows[5] + ", 30, restarted"
    tracks, notes = heard(saved(tmp_path, "\n".join(head + rows)))
    assert len(tracks[0]) == 39 and "from line 4 on, had too few fields" in notes
    with pytest.raises(InputError, match=r"line 43: 4 fields.*cut short"):
        heard(saved(tmp_path, "\n".join(head + lines("{t:%F, %T}, {lat}, {lon}, 1.1"))[:-9]))


def test_the_first_of_two_argos_solutions(tmp_path):
    rows = ["tag_id\tutc\tlc\tlat1\tlon1\tlat2\tlon2", *lines("7\t{t}\tA\t{lat}\t{lon}\t48\t42")]
    assert_the_fixes(heard(saved(tmp_path, "\n".join(rows)))[0])


@pytest.mark.parametrize(
    ("pattern", "header"),
    [
        ("{t:%d-%m-%Y,%T}\t{lat}\t{lon}\t0\t1.2\t5", "time,lat,lon"),
        ("bird,{t:%F,%T},4,{lon},{lat}", "id,date,time,,lon,lat"),
        ("{t:%FT%T} {lon} {lat}", ["time", "lon", "lat"]),
    ],
)
def test_a_file_with_no_header(tmp_path, pattern, header):
    path = saved(tmp_path, "\n".join(lines(pattern)))
    with pytest.raises(InputError, match=r"there is no header.*--header time,lat,lon"):
        heard(path)
    assert_the_fixes(heard(path, header=header)[0])
    assert_the_fixes(heard(saved(tmp_path, "My logger\n" + path.read_text()), header=header)[0])
    with pytest.raises(InputError, match="--header names 9 columns"):
        heard(path, header="a,b,c,d,e,f,g,h,i")


def test_a_workbook_with_no_header(tmp_path):
    FRAME.to_excel(tmp_path / "a.xlsx", header=False, index=False)
    with pytest.raises(InputError, match="there is no header"):
        heard(tmp_path / "a.xlsx")
    assert_the_fixes(heard(tmp_path / "a.xlsx", header="time,lon,lat")[0])


def test_unreadable_rows_are_named_or_else_counted(tmp_path):
    rows = lines("{t:%d/%m/%Y},{t:%T},{lon},{lat}")
    rows[0] = rows[0].replace("00:00:00", "5.06")
    with pytest.raises(InputError, match=r"line 2, column 'Time': '5.06'.*--skip-unreadable"):
        heard(saved(tmp_path, "\n".join(["Date,Time,lon,lat", *rows])))
    rows[1], rows[2], rows[3] = "31/06" + rows[1][5:], rows[2] + "x", rows[3] + ",1,2"
    rows[4] = rows[4].replace(",4", ",94")
    tracks, notes = heard(
        saved(tmp_path, "\n".join(["Date,Time,lon,lat", *rows])), skip_unreadable=True
    )
    assert_the_fixes(tracks, slice(5, None))
    assert tracks.dropped == {"unreadable": 5} and "5 unreadable" in notes


def test_a_fault_of_the_whole_file_is_not_skipped():
    with pytest.raises(InputError, match=r"are the columns swapped, or projected \(set --crs\)\?$"):
        heard(FRAME.assign(lat=FRAME.lat + 60), skip_unreadable=True)


@settings(max_examples=60)
@given(damage=DAMAGE)
def test_skipping_accounts_for_every_row(tmp_path, damage):
    rows = "\n".join(lines("{t:%d/%m/%Y,%T},{lon},{lat},3D,1.5,wood")[:12]).encode()
    (tmp_path / "f").write_bytes(b"date,time,lon,lat,fix,hdop,cover\n" + damaged(rows, damage))
    with suppress(InputError):
        facts = heard(tmp_path / "f", skip_unreadable=True)[0].summary()
        assert facts["fixes"] >= 12 - 2 * len(damage) and facts["rows"] >= 12 - len(damage)
