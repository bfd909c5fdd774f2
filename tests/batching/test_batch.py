"""`batch` in one process, as a user meets it."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import jaxtrack
from jaxtrack import InputError, Track
from jaxtrack._batching import _jobs
from jaxtrack._batching._work import file_name
from jaxtrack.activity import simulate
from jaxtrack.paths._fitting import _problem
from jaxtrack.paths.simulate import foraging_trip
from tests.batching.study import assert_as_if_alone, summary, tracks, write
from tests.paths.reckoning.test_reckon import IDEAL, record

LINEAR = {"model": "linear"}


def test_unequal_tracks_equal_single_fits_with_no_more_compiling(cli, tmp_path, compilations):
    study = tracks(30, 700, 4096, 128, 2100)
    jaxtrack.smooth(study[0])
    compilations.clear()
    code, facts, _ = cli("batch", "smooth", write(tmp_path / "tags", study), "--out", "out")
    assert code == 0 and facts["statuses"] == {"ok": 5} and not compilations
    assert_as_if_alone(tmp_path / "out", study)
    table = summary("out")
    assert list(table)[:2] == ["id", "status"] and table.fixes.tolist() == list(map(len, study))
    assert_allclose(table.speed[2], jaxtrack.smooth(study[2])[0].parameters.estimate.speed)


def test_results_stay_in_memory_and_an_iterator_is_read_lazily():
    read = []

    def lazily():
        for track in tracks(*[20] * 60):
            read.append(track)
            yield track

    real, ahead = _jobs.Job.run, []
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_jobs.Job, "run", lambda *a: ahead.append(len(read)) or real(*a))
        study = jaxtrack.batch("smooth", lazily(), memory=0.01, **LINEAR)
    assert max(seen - done for done, seen in enumerate(ahead)) <= 2
    assert list(study.results) == [track.id for track in read] and study.converged
    assert_allclose(study.results["t7"][0].xy, read[7].position)
    assert len(study.plot().axes) > 1


def test_bad_tracks_spoil_no_other(cli, tmp_path, monkeypatch):
    good = tracks(40, 50, 60)
    folder = write(tmp_path / "tags", good)
    (folder / "garbled.csv").write_text("time,x,y\n1,2,3\n2,oops,4\n")
    (folder / "several.csv").write_text("id,time,x,y\nshort,1,2,3\nshort,2,3,4\nlost,1,,\n")
    real = _jobs.Job.run
    monkeypatch.setattr(
        _jobs.Job, "run", lambda job, tasks: 1 / 0 if tasks[0].id == "t1" else real(job, tasks)
    )
    code, facts, err = cli("batch", "smooth", "tags/*.csv", "absent.csv", "--out", "out")
    assert code == 1 and facts["statuses"] == {"bad_input": 4, "ok": 2, "failed": 1}
    assert "Traceback" not in err and "summary.csv" in facts["error"]
    said = summary("out").set_index("id").message
    assert "garbled.csv, line 3" in said.garbled and "too few fixes" in said.short
    assert "none of its rows" in said.lost and "no such file" in said.absent
    assert "ZeroDivisionError" in said.t1
    assert_allclose(pd.read_csv("out/smooth/t2.csv").x, jaxtrack.smooth(good[2])[0].xy[:, 0])
    assert cli("batch", "smooth", "absent.csv", "--out", "other")[0] == 2


def test_a_fit_that_did_not_converge_says_so_and_replaces_nothing(tmp_path, monkeypatch):
    jaxtrack.batch("smooth", tracks(40), out=tmp_path, model="ctcrw")
    good = (tmp_path / "smooth/t0.csv").read_bytes()
    monkeypatch.setattr(_problem, "_MOST_STEPS", 2)
    study = jaxtrack.batch("smooth", tracks(40), out=tmp_path, model="ctcrw", redo=True)
    (row,) = study.to_frame().itertuples()
    assert (row.status, row.output) == ("not_converged", "smooth/unconverged/t0.csv")
    assert (tmp_path / "smooth/t0.csv").read_bytes() == good and (tmp_path / row.output).exists()


def test_a_rerun_redoes_only_what_changed(tmp_path):
    study, out = tracks(20, 30, 40, 50), tmp_path / "out"

    def redone(**options):
        frame = pd.concat(track.to_frame() for track in study)
        before = {file.stem: file.stat().st_ino for file in out.glob("smooth/*.csv")}
        result = jaxtrack.batch("smooth", frame, out=out, **LINEAR | options)
        new = {f.stem for f in out.glob("smooth/*.csv") if f.stat().st_ino != before.get(f.stem)}
        assert result.reused == 4 - len(new) and len(summary(out)) == 4
        return new

    assert len(redone()) == 4
    first = (out / "summary.csv").read_bytes()
    assert not redone() and not redone(tails=4.0) and (out / "summary.csv").read_bytes() == first
    study[1] = study[1].take(slice(25))
    (out / "smooth/t3.csv").unlink()
    assert redone() == {"t1", "t3"}
    journal = out / "smooth/.journal.jsonl"
    assert json.loads(journal.read_text().splitlines()[0])["format_version"] == 1
    journal.write_bytes(journal.read_bytes()[:-20])  # as a kill leaves it
    assert len(redone()) == 1 and not redone()
    assert len(redone(every="1h")) == len(redone()) == len(redone(redo=True)) == 4


def test_what_a_killed_worker_left_is_cleared(tmp_path):
    def study():
        yield from tracks(20)
        for name in (".0123456789ab.partial.csv", "t0/.k3_x9q1z.partial/days.csv"):
            (tmp_path / "smooth" / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / "smooth" / name).touch()

    assert jaxtrack.batch("smooth", study(), out=tmp_path, **LINEAR).converged
    assert (tmp_path / "smooth/t0").is_dir() and not list(tmp_path.rglob("*partial*"))


def test_every_track_gets_an_id_and_a_file_of_its_own(tmp_path):
    (track,) = tracks(10)
    names = ["seal", "SEAL", "../../up", "=1+1", "summary", "007", "a" * 300]
    for name in ("a", "b"):
        write(tmp_path / name, [replace(track, id="tag")])
        pd.concat(replace(track, id=i).to_frame() for i in names).to_csv(
            tmp_path / name / "all.csv"
        )
    inputs = [tmp_path / "a", tmp_path / "b", tmp_path / "a/tag.csv"]
    table = jaxtrack.batch("smooth", inputs, out=tmp_path / "out", **LINEAR).to_frame()
    assert table.id.tolist() == [*names, "tag", *(f"all-{i}" for i in names), "b-tag"]
    assert table.output.str.lower().is_unique and len(list(tmp_path.glob("out/smooth/*.csv"))) == 16
    assert "'=1+1" in summary(tmp_path / "out").id.tolist()


@given(st.lists(st.text(), unique=True))
def test_file_names_are_safe_and_distinct(ids):
    taken = set()
    names = [file_name(name, taken) for name in ids]
    assert len({name.casefold() for name in names}) == len(ids)
    assert all(
        Path(name).name == name and name[0] != "." and len(name.encode()) < 200 for name in names
    )


def test_meld_pairs_by_name_or_by_id(cli, tmp_path):
    trips = {f"trip{i}": foraging_trip(i, hours=24, step=120, fixes=40) for i in (1, 2)}
    for name, trip in trips.items():
        trip.fixes.to_frame().drop(columns="id").to_csv(f"{name}_gps.csv")
        trip.reckoned.to_frame().drop(columns="id").to_csv(f"{name.title()}-DR.csv")
    trips["trip1"].fixes.to_frame().to_csv("trip3_gps.csv")
    flags = "--model", "bridge", "--gps-sd", 50, "--format", "parquet", "--out", "out"
    code, facts, _ = cli("batch", "meld", "trip*.csv", "Trip*.csv", *flags)
    assert code == 1 and facts["statuses"] == {"ok": 2, "bad_input": 1}
    assert "no DR file is named like it" in summary("out").message[2]
    fixes, paths = ([replace(trip[i], id=n) for n, trip in trips.items()] for i in (0, 1))
    by_id = jaxtrack.batch("meld", fixes, dr=paths[::-1], model="bridge", gps_sd=50)
    for name, trip in trips.items():
        (alone,) = jaxtrack.meld(trip.fixes, trip.reckoned, model="bridge", gps_sd=50)
        assert_array_equal(by_id.results[name][0].xy, alone.xy)
        assert_allclose(
            pd.read_parquet(f"out/meld/{name}_gps.parquet")[["x", "y"]], alone.xy, atol=1e-3
        )
    ranked = jaxtrack.batch(
        "compare", fixes, dr=paths, models=["linear", "conventional"]
    ).to_frame()
    assert ranked.best.tolist() == ["conventional"] * 2


def test_no_track_is_melded_with_anothers_path(tmp_path):
    for i in (1, 2):
        (tmp_path / f"trip{i}").mkdir()
        for name, track in zip(("gps", "dr"), foraging_trip(i, hours=3, fixes=9), strict=False):
            track.to_frame().drop(columns="id").to_csv(tmp_path / f"trip{i}/{name}.csv")
    study = jaxtrack.batch("meld", tmp_path / "trip*/*.csv", model="conventional")
    alone = jaxtrack.meld(
        tmp_path / "trip2/gps.csv", tmp_path / "trip2/dr.csv", model="conventional"
    )
    assert_array_equal(study.results["trip2-gps"][0].xy, alone[0].xy)
    one = {"dr": tmp_path / "trip1/dr.csv", "model": "conventional"}
    statuses = jaxtrack.batch("meld", tmp_path / "trip*/gps.csv", **one).to_frame().status
    assert statuses.tolist() == ["ok", "bad_input"]
    with pytest.warns(jaxtrack.JaxtrackWarning, match="no fixes go with .*trip2"):
        jaxtrack.batch("meld", tmp_path / "trip1/gps.csv", **one | {"dr": tmp_path / "*/dr.csv"})


def test_reckon_takes_a_calibration_for_each_tag(cli, tmp_path):
    for folder in ("tags", "calibrations"):
        (tmp_path / folder).mkdir()
    for name, declination in (("a", 10), ("b", 40)):
        record().to_csv(f"tags/{name}_sensors.csv", index=False)
        Path(f"calibrations/{name}.json").write_text(
            json.dumps(IDEAL | {"declination": declination})
        )
    command = "batch", "reckon", "tags", "--calibration", "calibrations", "--out", "out", "--plot"
    assert cli(*command)[0] == 0 and Path("out/reckon/pictures/a_sensors.png").exists()
    alone = jaxtrack.reckon(record(), IDEAL | {"declination": 40}).track.position
    assert_allclose(pd.read_csv("out/reckon/b_sensors.csv")[["x", "y"]], alone, atol=1e-9)
    Path("calibrations/a.json").write_text(json.dumps(IDEAL | {"declination": 0}))
    assert cli(*command)[1]["reused"] == 1


def test_jobs_that_write_folders(cli, tmp_path):
    write(tmp_path / "tags", study := tracks(200, 200))
    assert cli("batch", "field", "tags", "--potential", "quadratic", "--out", "out")[0] == 0
    alone = jaxtrack.potential_field(study[1], "quadratic").coefficients.estimate
    assert_allclose(pd.read_csv("out/field/t1/coefficients.csv").estimate, alone, rtol=1e-6)
    assert (
        cli("batch", "field", "tags", "--potential", "quadratic", "--out", "out")[1]["reused"] == 2
    )
    person = replace(simulate.days(count=4, fixes=100).fixes, id="me")
    table = jaxtrack.batch("activity", person, out="out", resamples=0, bandwidth=0.3).to_frame()
    assert table.output[0] == "activity/me" and Path("out/activity/me/report.html").exists()
    alone = jaxtrack.activity_space(person, resamples=0, bandwidth=0.3).anchors.share
    assert_allclose(pd.read_csv("out/activity/me/anchors.csv").share, alone)


@pytest.mark.parametrize(
    ("job", "options", "cause"),
    [
        ("forecast", {}, "job must be one of"),
        ("smooth", {"evry": "1h"}, "not 'evry'"),
        ("smooth", {"every": "soon"}, "positive span"),
        ("smooth", {"cv": 0}, "cv must be"),
        ("smooth", {"format": "xls"}, "format must be"),
        ("smooth", {"device": "tpu"}, "found only cpu"),
        ("smooth", {"cluster": "absent.json"}, "cannot reach a scheduler"),
        ("smooth", {"cluster": "nonsense://"}, "cannot reach a scheduler"),
        ("smooth", {"cluster": ""}, "cannot reach a scheduler"),
        ("smooth", {"velocity": True, **LINEAR}, "have a velocity"),
        ("activity", {"timezone": "Mars"}, "unknown time zone"),
        ("meld", {}, "needs DR paths"),
        ("smooth", {"calibration": {}}, "only reckon takes a calibration"),
    ],
)
def test_a_wrong_option_is_refused_before_any_work(tmp_path, job, options, cause):
    with pytest.raises(InputError, match=cause):
        jaxtrack.batch(job, Track(np.arange(5), np.eye(5, 2)), out=tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()


def test_the_output_never_replaces_an_input(tmp_path):
    with pytest.raises(InputError, match="could replace this input"):
        jaxtrack.batch("smooth", write(tmp_path / "smooth", tracks(10)), out=tmp_path)


def test_the_devices_command(cli):
    code, facts, _ = cli("devices")
    assert code == 0 and facts["devices"][0]["platform"] == facts["backend"] == "cpu"
