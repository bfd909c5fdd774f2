"""A table of individuals: whose each track is, and when its tag was on."""

from contextlib import suppress

import pandas as pd
import pytest
from hypothesis import given, settings

import jaxtrack
from jaxtrack import InputError, ReadOptions
from jaxtrack.io import as_tracks, grouped_by
from tests.io.reading import DAMAGE, damaged, heard, saved, sizes, walk

REFERENCE = (
    "tag-id,animal-id,deploy-on-date,deploy-off-date,animal-sex,animal-mass\n"
    "1,Ada,2021-04-01 08:00:00.000,2021-04-02 00:00:00.000,f,410.5\n"
    "1,Bo,2021-04-03 00:00:00.000,,m,\n"
    "2,Cy,2021-04-01 00:00:00.000,2021-04-01 09:00:00.000,m,388\n"
    "3,Cy,2021-04-04 00:00:00.000,,m,395\n"
)
BIRDS = (
    "TagID;BirdID;DeployID;Colony;DeploymentDate;DeploymentTime;RetrievalDate;RetrievalTime\n"
    "5;GV1;1;DG;01/04/2021;16:00:00;02/04/2021;\n"
    "46;GV12;1;NI;02/04/2021;;13/04/2021;07:55:00\n"
)


def study(column, *names):
    return pd.concat(walk(i, lon=i).assign(**{column: name}) for i, name in enumerate(names))


def test_movebanks_reference_data(tmp_path):
    fixes = study("individual-local-identifier", "Ada", "Cy", "Di")
    tracks, notes = heard(fixes, individuals=saved(tmp_path, REFERENCE))
    assert sizes(tracks) == {"Ada": 5, "Cy": 3 + 6, "Di": 24} and "no row for 'Di'" in notes
    assert tracks.dropped == {"outside_deployment": 34}
    assert tracks["Ada"].attributes["animal-mass"] == 410.5
    assert tracks.to_frame().groupby("animal-sex").size().to_dict() == {"f": 5, "m": 9}
    in_utc = fixes.assign(time=fixes.time.dt.tz_localize("UTC"))
    assert sizes(heard(in_utc, individuals=tmp_path / "file", timezone="+09:00")[0]) == sizes(
        tracks
    )


def test_a_reused_tag_is_split_between_its_animals(tmp_path):
    tracks, _ = heard(study("tag", "001", "002"), individuals=saved(tmp_path, REFERENCE))
    assert sizes(tracks) == {"Ada": 5, "Bo": 12, "002": 3}
    assert [track.attributes["animal-sex"] for track in tracks] == ["f", "m", "m"]
    undated = pd.DataFrame({"tag": [1, 1], "animal": ["Ada", "Bo"]})
    with pytest.raises(InputError, match="do not say which had it when"):
        heard(study("tag", 1, 2), individuals=undated)


def test_a_file_with_no_ids_is_known_by_its_name(tmp_path):
    birds = saved(tmp_path, BIRDS)
    for name, expected in {"GV1_2021.csv": {"GV1": 8}, "trip 1 gv12.csv": {"GV12": 18}}.items():
        walk(0).to_csv(tmp_path / name)
        assert sizes(heard(tmp_path / name, individuals=birds)[0]) == expected
    walk(0).to_csv(tmp_path / "GV123.csv")
    with pytest.raises(InputError, match=r"its name holds none of those in .*'GV1' in 'BirdID'"):
        heard(tmp_path / "GV123.csv", individuals=birds)


def test_the_deployment_settles_day_and_month(tmp_path):
    walk(0).to_csv(path := tmp_path / "GV12.csv", date_format="%d/%m/%Y %H:%M")
    tracks, notes = heard(path, individuals=saved(tmp_path, BIRDS))
    assert sizes(tracks) == {"GV12": 18} and "read as dmy" in notes
    with pytest.raises(InputError, match="day/month or month/day"):
        heard(path, individuals=pd.DataFrame({"id": ["GV12"], "sex": ["f"]}))


def test_day_numbers_with_times_and_dates_under_an_unknown_name():
    table = pd.DataFrame({"id": ["a"], "release date": 44288, "release time": "12:00"})
    assert (
        heard(study("id", "a"), individuals=table)[0].summary()["start"] == "2021-04-02T12:00:00Z"
    )
    table = pd.DataFrame({"id": ["a"], "Fangdatum": "02.04.2021"})
    assert "no track is trimmed; if 'Fangdatum'" in heard(study("id", "a"), individuals=table)[1]


def test_dates_of_a_spreadsheet_take_whole_days(tmp_path):
    days = pd.to_datetime(["2021-04-02"])
    table = pd.DataFrame({"Ring": ["a"], "Start": days, "End date": days, "Sex": "f"})
    table.to_excel(tmp_path / "birds.xlsx", index=False)
    for individuals in (table, tmp_path / "birds.xlsx"):
        tracks = as_tracks(
            study("id", "a"), grouped_by(ReadOptions(individuals=individuals), "sex")
        )
        assert tracks[0].group.tolist() == ["f"] * 6


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("id,sex\n", "lists no individuals"),
        ("id,start,end\na,2021-04-03,2021-04-01\n", "line 2, column 'end'.*before the start"),
        ("id,start\nb,2021-04-01\na,2021-04-31\n", "line 3, column 'start'.*not a date"),
        ("id,start\na,2022-01-01\n", "all outside their deployment"),
        ("id,sex\nb,f\nc,m\n", "its ids, such as 'a', are none of those"),
    ],
)
def test_a_table_that_cannot_be_joined(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        heard(study("id", "a"), individuals=saved(tmp_path, text))


@settings(max_examples=40)
@given(damage=DAMAGE)
@pytest.mark.parametrize("text", [REFERENCE, BIRDS], ids=["Movebank", "colony"])
def test_a_damaged_table_loses_no_row(tmp_path, text, damage):
    (tmp_path / "table").write_bytes(damaged(text.encode(), damage))
    tracks = [jaxtrack.Track(walk(0).time, walk(0)[["lon", "lat"]], id=name) for name in "15"]
    with suppress(InputError):
        assert heard(tracks, individuals=tmp_path / "table")[0].summary()["rows"] == 48


def test_the_raw_files_of_a_colony(data, cli):
    folder, found = data / "colony", {}
    birds = pd.read_csv(folder / "birds.csv", index_col="BirdID")
    given = "--individuals", folder / "birds.csv"
    code, _, err = cli("inspect", folder / "GV37501_201606_DG_RFB.csv", *given)
    assert code == 2 and "line 2, column 'Time': '5.06'" in err and "--skip-unreadable" in err
    for file in folder.glob("GV*"):
        code, facts, _ = cli("inspect", file, *given, "--skip-unreadable")
        ((name, about),) = facts["individuals"].items()
        bird = birds.loc[name]
        on, off = (
            pd.to_datetime(
                f"{bird[f'{event}Date']} {bird[f'{event}Time']}", dayfirst=True, utc=True
            )
            for event in ("Deployment", "Retrieval")
        )
        assert on <= pd.Timestamp(facts["start"]) < pd.Timestamp(facts["end"]) <= off
        assert about["Population"] == bird.Population and facts["fixes"] > 500
        found[name] = facts["dropped"].get("unreadable", 0)
    assert found == {"GV37501": 1, "GV37503": 0, "GV37734": 0}


@pytest.mark.parametrize("still_on", ["ongoing", "Active", "9999-12-31", "-9999"])
def test_tags_that_are_still_on_do_not_hide_the_end_of_another(tmp_path, still_on):
    table = saved(tmp_path, f"id,end\na,{still_on}\nb,{still_on}\nc,2021-04-02\n")
    assert sizes(heard(study("id", *"abc"), individuals=table)[0]) == {"a": 24, "b": 24, "c": 12}


def test_an_end_in_other_words_is_named(tmp_path):
    table = saved(tmp_path, "id,end\na,lost\nb,lost\nc,2021-04-02\n")
    with pytest.raises(InputError, match=r"line 2.*'lost' is not a date"):
        heard(study("id", *"abc"), individuals=table)


def test_a_death_ends_a_deployment_before_the_tag_is_found(tmp_path):
    table = saved(tmp_path, "id,retrieved,died\na,2021-04-03,2021-04-01\nb,,2021-04-02\nc,,\n")
    assert sizes(heard(study("id", *"abc"), individuals=table)[0]) == {"a": 6, "b": 12, "c": 24}


def test_rows_that_disagree_are_named(tmp_path):
    _, notes = heard(study("id", "a"), individuals=saved(tmp_path, "id,sex\na,f\na,m\n"))
    assert "give 'sex' as both 'f' and 'm'" in notes
