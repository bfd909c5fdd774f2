"""The whole command, with real fits."""

import numpy as np
import pandas as pd
import pytest
import rasterio

import jaxtrack
from benchmarks import populations
from jaxtrack.data import distances

COLUMNS = {
    "days": "id,date,distance",
    "population": "quantity,group,estimate,lower,upper",
    "trips": "id,start,end,max_distance,complete",
    "contacts": "first,second,share_together",
}


def test_it_survives_a_bad_track_and_redoes_only_what_changed(cli, tmp_path):
    tracks = populations.residents(3, 0)
    fixes = pd.concat([track.to_frame() for track in tracks])
    lone = fixes[:1].assign(id="lone")
    pd.concat([fixes, lone]).assign(site="north").to_csv("fixes.csv", index=False)
    code, facts, err = cli("study", "fixes.csv", "--out", "out")
    assert code == 0 and not facts["converged"] and "lone is left out" in err
    for name, header in COLUMNS.items():
        assert (tmp_path / f"out/{name}.csv").read_text().startswith(header)
    table = pd.read_csv("out/individuals.csv")
    assert table.status.tolist() == ["ok"] * 3 + ["bad_input"]
    alone = jaxtrack.activity_space(tracks[0]).home_range_at([0.95]).area[0]
    assert table.home_range_95[0] == pytest.approx(alone, rel=1e-3)
    with rasterio.open("out/use.tif") as use:
        assert use.read(1).sum() * use.res[0] ** 2 == pytest.approx(1, rel=1e-4)

    before = pd.read_csv("out/days.csv")
    pd.concat([fixes[:-1], lone]).assign(site="north").to_csv("fixes.csv", index=False)
    code, facts, err = cli("study", "fixes.csv", "--out", "out", "--by", "site", "--contact", "500")
    assert code == 0 and facts["reused"] == 2, err
    assert {row["group"] for row in facts["population"]} == {"all", "north"}
    pd.testing.assert_frame_equal(pd.read_csv("out/days.csv")[:40], before[:40])

    (tmp_path / "out/individuals/r0/fit.npz").write_bytes(b"torn")
    code, _, err = cli("study", "fixes.csv", "--out", "out")
    assert code == 2 and "--redo" in err


def test_the_daily_distance_of_a_known_path_is_covered():
    track, trips = populations.forager(0)
    found = jaxtrack.analyse_study(track)
    assert found.individuals.pattern[0] == "central place" and len(found.trips) == 6
    np.testing.assert_allclose(found.trips.length, 2.1 * trips[:, 2], rtol=0.04)
    assert found.days.distance.sum() == pytest.approx(2.1 * trips[:, 2].sum(), rel=0.04)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--by sex", "no individual has such a column; give a table with --individuals"),
        ("--colony 25", "colony must be a longitude and a latitude"),
        ("--contact 0", "contact must be a positive number"),
        ("--individuals out/individuals.csv", "individuals.csv"),
    ],
)
def test_a_bad_option_is_refused_before_any_fit(cli, tmp_path, flags, message):
    populations.residents(1, 0)[0].to_frame().to_csv("fixes.csv", index=False)
    (tmp_path / "out").mkdir()
    (tmp_path / "out/individuals.csv").write_text("id,sex\nr0,F\n")
    code, _, err = cli("study", "fixes.csv", "--out", "out", *flags.split())
    assert code == 2 and message in err
    assert [file.name for file in (tmp_path / "out").iterdir()] == ["individuals.csv"]


def test_the_boobies_trips_are_those_of_a_plain_count(data):
    files = sorted((data / "colony").glob("GV*"))
    options = jaxtrack.ReadOptions(individuals=data / "colony/birds.csv", skip_unreadable=True)
    found = jaxtrack.analyse_study(files, options=options)
    for file in files:
        (track,) = jaxtrack.read(file, options)
        nest = np.tile([track.attributes["NestLong"], track.attributes["NestLat"]], (len(track), 1))
        away = pd.Series(distances(nest, track.position, geographic=True))
        farthest = away[away > 1000].groupby((away <= 1000).cumsum()).max()
        np.testing.assert_allclose(
            found.trips.max_distance[found.trips.id == track.id], farthest, rtol=0.02
        )


@pytest.mark.slow
def test_the_wolves_mean_range_is_ctmms(data):
    ours = jaxtrack.analyse_study(data / "tracks/wolves.csv").population.iloc[0]
    theirs, limits = (
        pd.read_csv(data / "peers/ctmm_meta.csv").iloc[0],
        ["estimate", "lower", "upper"],
    )
    np.testing.assert_allclose(ours[limits].astype(float), theirs[limits].astype(float), rtol=0.1)
