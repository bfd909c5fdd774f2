"""One table, saved in the ways that people save it, reads back the same."""

import gzip
import zipfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import jaxtrack
from jaxtrack import InputError, ReadOptions

LAYOUTS = [
    "%Y-%m-%dT%H:%M:%S.%fZ",
    "%Y-%m-%d %H:%M:%S.%f",
    "%Y/%m/%d %H:%M:%S.%f UTC",
    "%d/%m/%Y %H:%M:%S.%f",
    "%m/%d/%Y %I:%M:%S.%f %p",
    "%d.%m.%Y %H:%M:%S,%f",
    "%d-%b-%y %H:%M:%S.%f",
    "%H:%M:%S.%f %d-%b-%Y",
    "%A, %B %d, %Y %I:%M:%S.%f%p",
    "%Y%m%dT%H%M%S.%f",
    "offset",
    "split",
    "s",
    "ms",
]


def table(seed, rows=12):
    rng = np.random.default_rng(seed)
    hours = np.arange(rows) * 31 + rng.integers(0, 20, rows)
    offset = pd.to_timedelta(hours * 3_600_000 + rng.integers(0, 3_600_000, rows), "ms")
    return pd.DataFrame(
        {
            "id": np.resize(["007", "Zoë"], rows),
            "time": pd.Timestamp("2021-03-05") + offset,
            "lon": rng.uniform(-179, 179, rows).round(6),
            "lat": rng.uniform(-80, 80, rows).round(6),
        }
    )


def assert_holds(tracks, frame):
    assert [track.id for track in tracks] == ["007", "Zoë"] and not tracks.dropped
    for track in tracks:
        own = frame[frame.id == track.id]
        assert_array_equal(track.time, own.time.to_numpy())
        assert_allclose(track.position, own[["lon", "lat"]], rtol=0, atol=1e-12)


@settings(max_examples=300)
@given(
    seed=st.integers(0, 1000),
    layout=st.sampled_from(LAYOUTS),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]),
    separator=st.sampled_from(",;\t|"),
    decimal=st.sampled_from(".,"),
    case=st.sampled_from([str.lower, str.upper, lambda name: f" {name.title()} "]),
    above=st.sampled_from(
        ["", "Seal tracks, time and place\n\n", "sep=;\n", ",,,\n", "# exported\n"]
    ),
    newline=st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    below=st.sampled_from(["", "\n\n", "  \n"]),
    packed=st.booleans(),
)
def test_any_spelling(
    tmp_path, seed, layout, encoding, separator, decimal, case, above, newline, below, packed
):
    frame = table(seed)
    saved = frame.copy()
    if layout == "split":
        saved["date"], saved["time"] = (frame.time.dt.strftime(f) for f in ("%d %b %Y", "%T.%f"))
    elif layout == "offset":
        local = frame.time.dt.tz_localize("UTC").dt.tz_convert("America/St_Johns")
        saved["time"] = local.dt.strftime("%F %T.%f%z")
    elif layout in ("s", "ms"):
        saved["time"] = (frame.time - pd.Timestamp(0)) / pd.Timedelta(1, layout)
    else:
        saved["time"] = frame.time.dt.strftime(layout)
    text = saved.rename(columns=case).to_csv(index=False, sep=separator, decimal=decimal)
    content = (above + text + below).replace("\n", newline).encode(encoding)
    (tmp_path / "fixes.dat").write_bytes(gzip.compress(content) if packed else content)
    assert_holds(jaxtrack.read(tmp_path / "fixes.dat"), frame)


def test_other_containers(tmp_path):
    import geopandas

    frame = table(0)
    frame.to_parquet(tmp_path / "a")
    with pd.ExcelWriter(tmp_path / "b.xlsx") as book:
        pd.DataFrame({"notes": ["about", "this"]}).to_excel(book, sheet_name="Notes")
        frame.to_excel(book, startrow=2, startcol=1, index=False, sheet_name="Fixes")
    with zipfile.ZipFile(tmp_path / "c.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("x/fixes.csv", frame.to_csv())
        archive.writestr("__MACOSX/._fixes.csv", "litter")
    points = geopandas.points_from_xy(frame.lon, frame.lat, crs=4326)
    sources = [
        *(tmp_path / name for name in ("a", "b.xlsx", "c.zip")),
        frame,
        frame.set_index("time"),
        frame.assign(time=frame.time.dt.tz_localize("UTC").dt.tz_convert("Asia/Tokyo")),
        frame.astype({"id": "category", "lon": object}),
        geopandas.GeoDataFrame(frame[["id", "time"]], geometry=points).to_crs(3857),
    ]
    for source in sources:
        assert_holds(jaxtrack.read(source), frame)


def read(tmp_path, text, **options):
    (tmp_path / "f.csv").write_text(text, encoding="utf-8")
    return jaxtrack.read(tmp_path / "f.csv", ReadOptions(**options))


def test_day_and_month_are_never_guessed(tmp_path):
    text = "time,x,y\n01/01/2024 10:00,0,0\n01/02/2024 11:00,1,1\n"
    with pytest.raises(InputError, match=r"f.csv, line 3, column 'time'.*day/month or month/day"):
        read(tmp_path, text)
    for order, day in (("dmy", "02-01"), ("mdy", "01-02"), ("%m/%d/%Y %H:%M", "01-02")):
        assert read(tmp_path, text, date_format=order)[0].time[1] == np.datetime64(f"2024-{day}T11")
    with pytest.raises(InputError, match=r"line 3.*other way round"):
        read(tmp_path, "time,x,y\n13/01/2024 10:00,0,0\n01/13/2024 11:00,1,1\n")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("2024-01-05 12:10 AM", "2024-01-05T00:10"),
        ("2024-01-05 12:10 p.m.", "2024-01-05T12:10"),
        ("2024-01-05 24:00:00", "2024-01-06T00:00"),
        ("2024-01-05 10:00:00 GMT+2", "2024-01-05T08:00"),
        ("Fri Jan 5 10:00:00 UTC 2024", "2024-01-05T10:00"),
        ("5th Jan 2024", "2024-01-05T00:00"),
        ("20240105103000", "2024-01-05T10:30"),
        ("1704450600", "2024-01-05T10:30"),
        ("1704450600000000000", "2024-01-05T10:30"),
        ("45296.4375", "2024-01-05T10:30"),
    ],
)
def test_single_times(tmp_path, text, expected):
    assert read(tmp_path, f"datetime,x,y\n{text},0,0\n")[0].time[0] == np.datetime64(expected)


@pytest.mark.parametrize("step", ["20min", "1h"])
def test_the_repeated_hour_with_the_newest_row_first(tmp_path, step):
    utc = pd.date_range("2023-10-28 23:00", periods=10, freq=step, tz="UTC")
    local = utc.tz_convert("Europe/Paris").tz_localize(None)
    text = pd.DataFrame({"time": local, "x": range(10), "y": 0})[::-1].to_csv()
    frame = read(tmp_path, text, timezone="Europe/Paris")[0].to_frame()
    assert frame.time.tolist() == utc.tolist() and frame.x.tolist() == list(range(10))


def test_a_repeated_hour_that_nothing_settles_can_be_dropped(tmp_path):
    local = pd.date_range("2023-10-28 22:00", periods=6, freq="2h").repeat(2)
    text = pd.DataFrame({"time": local, "id": list("ab") * 6, "x": range(12), "y": 0}).to_csv()
    with pytest.raises(InputError, match=r"line 6.*twice.*--skip-unreadable"):
        read(tmp_path, text, timezone="Europe/Paris")
    tracks = read(tmp_path, text, timezone="Europe/Paris", skip_unreadable=True)
    assert [len(track) for track in tracks] == [5, 5] and tracks.dropped == {"unreadable": 2}


def test_local_times_across_clock_changes(tmp_path):
    utc = pd.date_range("2023-10-28 23:00", periods=10, freq="20min", tz="UTC")
    local = utc.tz_convert("Europe/Paris").tz_localize(None)
    text = pd.DataFrame({"time": local, "x": range(10), "y": 0}).to_csv()
    assert_array_equal(read(tmp_path, text, timezone="Europe/Paris")[0].time, utc.tz_localize(None))
    for stamp, cause in (("2023-03-26 02:30", "never happened"), ("2023-10-29 02:30", "twice")):
        with pytest.raises(InputError, match=f"line 2.*{cause}"):
            read(tmp_path, f"time,x,y\n{stamp},0,0\n", timezone="Europe/Paris")


def test_numbers_and_angles(tmp_path):
    assert read(tmp_path, "t;x;y\n0;1.234,5;1.234\n")[0].position.tolist() == [[1234.5, 1234]]
    assert read(tmp_path, 't,x,y\n0,"1,234.5",−2.25\n')[0].position.tolist() == [[1234.5, -2.25]]
    with pytest.raises(InputError, match="decimal mark or separate thousands"):
        read(tmp_path, "t\tx\ty\n0\t1,234\t2,500\n")
    assert read(tmp_path, "t\tx\ty\n0\t1,234\t2,500\n", decimal=",")[0].position[0, 0] == 1.234
    angles = read(tmp_path, "t;lon;lat\n0;168°30'36\"W;53.5 N\n1;190;S 10°\n")[0].position
    assert_allclose(angles, [[-168.51, 53.5], [-170, -10]])


def test_options_name_what_cannot_be_detected(tmp_path):
    text = "Stamp,E,N,Bird\n2,500000,0,a\n3,500000,1000,a\n"
    columns = {"time": "stamp", "x": "E", "y": "N", "id": "Bird"}
    (track,) = read(tmp_path, text, columns=columns, crs="EPSG:32631", time_unit="h")
    assert track.id == "a" and track.time.tolist() == [7200, 10800]
    assert_allclose(track.position, [[3, 0], [3, 0.009047]], atol=1e-6)
    assert read(tmp_path, text, columns=columns, length_unit="km")[0].position[1, 1] == 1e6
