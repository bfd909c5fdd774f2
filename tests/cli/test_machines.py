"""The command on other machines: other encodings, a full disk, and no JAX for bad input."""

import json
import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import jaxtrack
from jaxtrack.cli._glance import Glance
from jaxtrack.data import Plane, collecting
from jaxtrack.io import as_tracks, line_geometry, read_ahead, write_features
from tests.io.reading import walk

EACH_COMMAND = """
import json, sys
from click.testing import CliRunner
from jaxtrack.cli import main
for line in sys.argv[1:]:
    done = CliRunner().invoke(main, [*line.split(), "--out", "out.csv", "--json"])
    print(json.dumps([done.exit_code, json.loads(done.stdout)["error"], "jax" in sys.modules]))
"""


def python(code, *arguments, folder=None, **variables):
    paths = os.pathsep.join(map(os.path.abspath, sys.path))
    env = os.environ | {"PYTHONPATH": paths} | variables
    done = subprocess.run(
        [sys.executable, "-c", code, *arguments], cwd=folder, env=env, capture_output=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_bad_input_is_refused_before_jax_is_imported(tmp_path):
    walk(0).to_csv(tmp_path / "good.csv")
    walk(0, 10_001, step="D").to_csv(tmp_path / "long.csv")
    walk(0).assign(lat=95).to_csv(tmp_path / "bad.csv")
    walk(0, step="D").to_csv(tmp_path / "counts.csv")
    causes = {
        "smooth --every 1h bad.csv": "not a latitude",
        "smooth good.csv --from 2030-01-01": "outside the dates",
        "smooth good.csv --individuals absent.csv": "no such file",
        "meld good.csv bad.csv": "bad.csv, line 2",
        "compare bad.csv": "not a latitude",
        "reckon good.csv": "no acc_surge column",
        "activity long.csv --timezone=Asia/Tokyo": "10,001 days",
        "activity good.csv --timezone Mars": "unknown time zone",
        "overlap good.csv bad.csv": "not a latitude",
        "field good.csv --covariate a=good.csv": "neither a GeoTIFF",
        "forecast counts.csv --days 4000": "from 1 to 3,660",
        "backtest counts.csv absent.csv": "no such file",
        "select good.csv --responses r --covariates a": "no column 'r'",
    }
    lines = python(EACH_COMMAND, *causes, folder=tmp_path).splitlines()
    for line, cause in zip(lines, causes.values(), strict=True):
        code, error, has_jax = json.loads(line)
        assert code == 2 and cause in error and not has_jax


def test_a_file_that_is_read_ahead_is_read_once_and_its_notes_are_kept(tmp_path):
    walk(0).assign(lat=[None, *[46] * 23]).to_csv(path := tmp_path / "fixes.csv")
    with collecting() as notes, read_ahead(lambda: as_tracks(path, None)):
        assert not notes
        path.unlink()
        assert len(as_tracks(path, None)[0]) == 23 and len(notes) == 1


def test_a_file_after_a_switch_is_left_to_the_command(tmp_path):
    (tmp_path / "gps.csv").touch()
    assert Glance.at(["--distance", str(tmp_path / "gps.csv"), "dr.csv"]).may_hide_a_file()
    assert not Glance.at(["dr.csv", "--out", str(tmp_path / "gps.csv")]).may_hide_a_file()


def test_output_that_is_not_utf8():
    code = (
        "from jaxtrack.cli import main; import click\n"
        "for name in main.commands: main([name, '--help'], standalone_mode=False)\n"
        "click.echo('σ²_H, λ, Łódź, 北')"
    )
    text = python(code, PYTHONIOENCODING="cp1252").decode("cp1252")
    assert "an anchor, lambda of" in " ".join(text.split())
    assert text.splitlines()[-1] == "sigma²_H, lambda, \\u0141ódz, \\u5317"


@pytest.mark.skipif(sys.platform == "win32", reason="it limits the size of files")
def test_a_full_disk_is_an_error_and_no_crash(tmp_path):
    code = (
        "import resource, numpy as np, xarray as xr, rasterio, jaxtrack, jaxtrack.io as io\n"
        "resource.setrlimit(resource.RLIMIT_FSIZE, (20_480, 20_480))\n"
        "a = np.random.default_rng(0).random((99, 99)); d = xr.Dataset({'a': ('x', a.ravel())})\n"
        "for write in (lambda: io.write_netcdf(d, 'o.nc'), lambda: io.write_table(d.to_pandas(), 'o.csv'),\n"
        "              lambda: io.write_geotiff({'a': a}, rasterio.Affine.scale(2), None, 'o.tif')):\n"
        "    try: write()\n"
        "    except jaxtrack.InputError as error: print(error)"
    )
    assert python(code, folder=tmp_path).count(b"cannot be written") == 3
    assert not list(tmp_path.iterdir())


def test_planar_geojson_says_so(tmp_path):
    for plane, expected in ((Plane(), 1), (Plane((0, 0)), 0)):
        with collecting() as notes:
            line = line_geometry(np.eye(2), geographic=plane.geographic)
            write_features([(line, {})], tmp_path / "a.geojson")
        assert sum("not in WGS84" in note and "--crs" in note for note in notes) == expected


def test_fixes_at_one_point(cli):
    walk(0).assign(lon=10.0, lat=60.0).to_csv("constant.csv")
    code, facts, _ = cli("smooth", "constant.csv", "--out", "path.csv")
    assert code == 2 and "all 24 fixes are at one point" in facts["error"]


def test_too_many_days_are_refused_by_the_function_too():
    with pytest.raises(jaxtrack.InputError, match="10,001 days"):
        jaxtrack.activity_space(walk(0, 10_001, step="h"), period="1h")


def test_no_output_replaces_the_table_of_individuals(cli):
    walk(0).assign(id="a").to_csv("fixes.csv")
    pd.DataFrame({"id": ["a"]}).to_csv("birds.csv")
    code, facts, _ = cli("smooth", "fixes.csv", "--individuals", "birds.csv", "--out", "birds.csv")
    assert code == 2 and "would replace an input" in facts["error"]
