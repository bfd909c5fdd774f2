"""Individuals are never mixed in silence, and one individual is never split."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.io.reading import heard, saved, sizes, walk


def pair(**columns):
    """Two animals 80 km apart, fixed two hours apart. Each column has a value for each."""
    walks = walk(0), walk(1, start="2021-04-01 02:00", lon=12.0)
    named = (one.assign(**{k: v[i] for k, v in columns.items()}) for i, one in enumerate(walks))
    return pd.concat(named, ignore_index=True)


@pytest.mark.parametrize(
    "columns",
    [
        {"BirdID": (501, 502)},
        {"CollarID": (501, 502)},
        {"uid": (501, 502)},
        {"Platform ID No.": (501, 502), "Prg No.": (9, 9)},
        {"CollarID": (501, 502), "AnimalID": ("N/A", "N/A")},
        {"CollarID": (501, 502), "AnimalID": ("elk", "elk")},
        {"tag-local-identifier": (501, 502), "individual-local-identifier": ("", "")},
        {"Animal name": (501, 502), "collar": ("x", "y"), "sex": "fm"},
    ],
)
def test_a_name_that_says_who(tmp_path, columns):
    tracks, notes = heard(saved(tmp_path, pair(**columns).to_csv(index=False)))
    assert sizes(tracks) == {"501": 24, "502": 24} and not notes
    assert tracks.columns["id"].column == next(iter(columns))


@pytest.mark.parametrize("order", [["Tier", "time"], ["time"]])
def test_a_column_of_any_name_that_explains_the_fixes(order):
    frame = pair(Tier="ab", sats=(5, 5)).assign(fixes=np.resize([3, 4, 5], 48))
    tracks, notes = heard(frame.sort_values(order))
    assert sizes(tracks) == {"a": 24, "b": 24} and "'Tier' explains it" in notes
    assert "alternate" in tracks.columns["id"].why
    assert len(heard(frame, columns={"id": ""})[0]) == 1


@settings(max_examples=150)
@given(
    seed=st.integers(0, 10**6),
    name=st.text("bcdfghjkpqvwxz_ ", min_size=2, max_size=8).filter(lambda n: n.strip("_ ")[1:]),
    values=st.sampled_from([("a", "b"), (1, 2), ("007", "7"), (17989.0, 17990.0)]),
    rows=st.tuples(st.integers(4, 60), st.integers(4, 60)),
    timing=st.sampled_from(["same", "offset", "irregular", "after"]),
    order=st.sampled_from(["blocks", "time", "newest first", "shuffled"]),
    apart=st.sampled_from([0.1, 1.0, 30.0]),
    planar=st.booleans(),
)
def test_two_individuals_never_become_one_track_in_silence(
    tmp_path, seed, name, values, rows, timing, order, apart, planar
):
    rng = np.random.default_rng(seed)
    first, second = walk(seed, rows[0]), walk(seed + 1, rows[1], lon=11 + apart)
    second["time"] += {
        "same": pd.Timedelta(0),
        "offset": pd.Timedelta("7min"),
        "irregular": pd.to_timedelta(rng.integers(1, 14_000, rows[1]), "s"),
        "after": rows[0] * pd.Timedelta("4h"),
    }[timing]
    frame = pd.concat([first.assign(**{name: values[0]}), second.assign(**{name: values[1]})])
    frame = frame.assign(sats=rng.integers(4, 9, len(frame)), volts=rng.random(len(frame)))
    if order == "shuffled":
        frame = frame.sample(frac=1, random_state=seed)
    elif order != "blocks":
        frame = frame.sort_values("time", ascending=order == "time")
    frame = frame[rng.permutation(frame.columns)]
    if planar:
        frame = frame.rename(columns={"lon": "x", "lat": "y"})
    tracks, notes = heard(saved(tmp_path, frame.to_csv(index=False)))
    if len(tracks) == 1:
        assert repr(name.strip()) in notes
    else:
        assert sorted(map(len, tracks)) == sorted(rows)


@settings(max_examples=60)
@given(seed=st.integers(0, 10**6), rows=st.integers(30, 300), by=st.sampled_from(["time", "k1"]))
def test_labels_of_one_individual_never_split_it(seed, rows, by):
    rng, frame = np.random.default_rng(seed), walk(seed, rows)
    wild = rng.random(rows) < 0.1
    frame.loc[wild, "lon"] += rng.normal(0, 0.5, wild.sum())
    frame = frame.assign(
        k1=rng.choice(list("abc"), rows),
        k2=wild,
        k3=(frame.lon * 500).astype(int),  # a cell of a grid
        k4=frame.lat > frame.lat.median(),
        k5=np.arange(rows) % 6,
        k6=np.arange(rows) // 10,
    )
    assert sizes(heard(frame.sort_values([by, "time"][by == "time" :]))[0]) == {"track": rows}


def test_a_commuter_and_a_burst_are_one_individual():
    frame = walk(0, 240, step="1h")
    at_work = frame.time.dt.hour.between(9, 17)
    frame["lon"] += 0.3 * at_work
    tracks, notes = heard(frame.assign(place=np.where(at_work, "work", "home")))
    assert len(tracks) == 1 and not notes
    assert len(heard(frame.assign(q=at_work))[0]) == 1
    bursts = walk(0, 240, step="10s").assign(n=np.arange(240) % 6)
    assert len(heard(bursts.assign(time=bursts.time.dt.floor("min")))[0]) == 1


def test_reused_tags_and_new_tags_are_named():
    frame = walk(0, 48)
    tracks, notes = heard(frame.assign(animal=np.repeat(["a", "b"], 24), tag=7))
    assert sizes(tracks) == {"a": 24, "b": 24} and "'tag' would split them differently" in notes
    tracks, notes = heard(frame.assign(animal="a", tag=np.repeat([7, 8], 24)))
    assert sizes(tracks) == {"a": 48} and "'tag' would split them differently" in notes
    assert not heard(frame.assign(animal="a", trip=np.repeat([1, 2], 24)))[1]


def test_an_id_that_numbers_the_fixes_gives_way():
    assert len(heard(pair(tag="ab").assign(id=np.arange(48)))[0]) == 2
    assert len(heard(pair(tag="ab").assign(id=np.arange(48) % 24))[0]) == 2


def test_individuals_under_one_name_are_parted():
    frame = pd.concat([pair(animal=("?", "?"), tag="ab"), walk(2).assign(animal="Bo", tag="c")])
    assert sizes(heard(frame)[0]) == {"a": 24, "b": 24, "c": 24}


def test_files_joined_with_no_id_are_warned_of():
    tracks, notes = heard(pair())
    assert len(tracks) == 1 and "may hold several individuals" in notes


def test_unicode_forms_are_one_id():
    tracks, _ = heard(walk(0).assign(id=np.resize(["Zoe\u0308", "Zo\u00eb"], 24)))
    assert sizes(tracks) == {"Zo\u00eb": 24}
    assert "differ only in case" in heard(pair(id=("Bo", "bo")))[1]


def test_an_unused_column_may_be_in_any_encoding(tmp_path):
    frame = walk(0).assign(note="café")
    (tmp_path / "f").write_bytes(frame.to_csv(index=False).encode("cp1252"))
    assert not heard(tmp_path / "f")[1]
    (tmp_path / "f").write_bytes(pair(uid=("Zoë", "Bo")).to_csv().encode("cp1252") + b"\n,,,,\n")
    tracks, notes = heard(tmp_path / "f")
    assert sizes(tracks) == {"Zoë": 24, "Bo": 24} and "Windows-1252" in notes


def test_inspect_shows_each_role(cli, tmp_path):
    frame = pair(Tier="ab").rename(columns={"time": "Time (UTC+2)"}).assign(error_km=0.1)
    code, facts, _ = cli("inspect", saved(tmp_path, frame.to_csv(index=False)))
    columns = facts["columns"]
    assert code == 0 and "'Tier' explains it" in facts["warnings"][0]
    assert [columns[role]["column"] for role in ("id", "time")] == ["Tier", "Time (UTC+2)"]
    assert (columns["time"]["timezone"], columns["sd"]["unit"]) == ("+02:00", "km")


@pytest.mark.parametrize("name", ["ring", "Band", "metal_ring", "Colour ring", "EarTag", "bird"])
def test_a_ring_is_the_animal_when_tags_are_reused(name):
    birds = [
        walk(i, start=f"{2019 + i // 2}-05-01", lon=i).assign(**{name: f"A10{i}", "tag_ID": i % 2})
        for i in range(4)
    ]
    tracks, notes = heard(pd.concat(birds))
    assert sizes(tracks) == {f"A10{i}": 24 for i in range(4)} and "'tag_ID' would split" in notes


@pytest.mark.parametrize(
    "name", ["idmortalitystatus", "Status", "heading", "batt_level", "ActivityX", "temp_id"]
)
def test_a_status_or_a_reading_is_never_an_id(name):
    """Even where it explains every leap, as when a dead animal's collar repeats its times."""
    parts = [
        walk(i, lon=8 + i).assign(idcollar=11 + i // 2, **{name: 1 + 4 * (i % 2)}) for i in range(4)
    ]
    tracks, notes = heard(pd.concat(parts))
    assert list(sizes(tracks)) == ["11", "12"] and name not in notes


def test_a_receivers_band_is_no_individual():
    time = pd.date_range("2024-01-01", periods=40, freq="h")
    table = pd.DataFrame({"time": time, "lon": 5 + np.arange(40) / 1e3, "lat": 52.0})
    assert len(heard(table.assign(band=["L1", "L1+L5"] * 20))[0]) == 1
    assert len(heard(table.assign(band=["L1", "L2"] * 20))[0]) == 2
