"""What `smooth` says an animal did: its regimes, and its rest and travel in gaps."""

from dataclasses import replace

import numpy as np
import pytest
from matplotlib.collections import EllipseCollection
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import jaxtrack
from benchmarks import animals
from benchmarks.trips import movement_trip
from jaxtrack import Track, Tracks
from jaxtrack.models.switching import PLACES

pytestmark = pytest.mark.filterwarnings("ignore:.*(guesswork|lie still)")
HOUR = 3600


def followed(animal):
    """The path at every true time among the fixes, those rows, and which are in long gaps."""
    rows = np.arange(animal.rows[0], animal.rows[-1] + 1, 1 + len(animal.time) // 8000)
    gaps = np.diff(animal.rows)
    long = gaps[np.searchsorted(animal.rows[1:], rows)] > 4 * np.median(gaps)
    return jaxtrack.smooth(animal.fixes, times=animal.time[rows])[0], rows, long


def length(position):
    return np.hypot(*np.diff(position, axis=0).T).sum()


@pytest.mark.parametrize("seed", range(3))
def test_flight_is_not_mixed_with_walking(seed):
    animal = animals.three_paces(seed)
    (path,) = jaxtrack.smooth(animal.fixes)
    regimes, speed = path.regimes, animal.speed[animal.rows]
    assert path.summary()["regimes"] == 3 and path.summary()["fastest_speed"] == regimes.speed[2]
    assert_allclose(regimes.speed[1:], 2**0.5 * np.array([0.3, 7]), rtol=0.25)
    assert regimes.speed[0] < 0.02 and regimes.share.sum() == pytest.approx(1)
    assert regimes.behaviour.tolist() == ["resting", "travelling", "travelling"]
    likeliest = path.regime_probability.argmax(axis=1)
    assert np.mean(likeliest == np.digitize(speed, [0.01, 1.5])) > 0.9


def test_the_table_has_each_individuals_regimes():
    steady = replace(movement_trip("ctcrw", 0, 300).fixes, id="steady")
    paths = jaxtrack.smooth(Tracks((animals.three_paces(0).fixes, steady)))
    table = paths.to_frame(behaviour=True)
    assert paths.regimes.regime.tolist() == [1, 2, 3, 1]
    assert_allclose(table.filter(like="p_regime_").sum(axis=1), 1)
    assert_allclose(
        table.p_resting[table.id == "track"], table.p_regime_1[table.id == "track"], atol=1e-4
    )
    assert (table.regime[table.id == "steady"] == 1).all() and table.regime.max() == 3
    assert paths.to_xarray(behaviour=True).p_regime_3.attrs["units"] == "1"
    assert "regime 3" in repr(paths)


def test_an_animal_whose_fixes_fail_in_its_den_rests_there():
    animal = animals.asleep_by_day(0)
    path, rows, day = followed(animal)
    assert path.travelling[day].mean() < 0.05
    assert len(path.notes) == 1 and "taken to lie still" in path.notes[0]
    assert_allclose(path.summary()["hidden_share"], 0.5, atol=0.04)
    assert np.mean(np.abs(path.position - animal.position[rows])[day] < 1.96 * path.sd[day]) > 0.9
    _, lower, upper = path.distance_interval(40)
    assert lower < length(animal.position[rows]) < upper < 1.2 * lower
    rests = path.bouts.query("behaviour == 'resting' and seconds > 6 * 3600").seconds
    assert len(rests) == 20 and abs(rests.median() / HOUR - 12) < 0.5


def test_an_animal_whose_tag_is_off_goes_on_as_ever():
    animal = animals.duty_cycled(0)
    path, rows, off = followed(animal)
    assert abs(path.travelling[off].mean() - animal.travelling[rows][off].mean()) < 0.1
    assert path.summary()["hidden_share"] < 0.05
    assert np.mean(np.abs(path.position - animal.position[rows])[off] < 1.96 * path.sd[off]) > 0.9
    drawn = path.draw(40)
    assert min(map(length, drawn)) < length(animal.position[rows]) < max(map(length, drawn))
    # Rare bouts give the draws such heavy tails that their sample sd varies by a third with the seed.
    inside = np.abs(drawn - path.position) < 1.96 * path.sd
    assert_allclose(inside[:, off].mean(), 0.95, atol=0.02)


def test_failed_attempts_are_evidence_of_rest_only_if_the_track_shows_it():
    def z(failures):
        fit = jaxtrack.smooth(animals.denning(0, failures=failures).fixes)[0]._fit.fitted
        return fit.parameters.failing[0] / np.linalg.norm(fit.spread[PLACES.failing])

    assert z(0.5) > 1.96 > abs(z(0.05))
    animal = animals.denning(0)
    path, rows, long = followed(animal)
    assert abs(path.travelling[long].mean() - animal.travelling[rows][long].mean()) < 0.05


def test_a_batch_fits_a_track_anew_if_its_failed_attempts_change(tmp_path):
    fixes = animals.denning(0, 200).fixes
    runs = [
        jaxtrack.batch("smooth", [track], out=tmp_path).summary()["reused"]
        for track in (fixes, fixes, replace(fixes, failed=fixes.failed[::2]))
    ]
    assert runs == [0, 1, 0]


@pytest.fixture(scope="module")
def resident():
    """It crosses its range in a day or so, and its tag is silent for two months."""
    animal = animals.switching_animal(0, 2400, speeds=(0.002, 0.3), bout=6, regular=True)
    steps = np.diff(animal.fixes.position, axis=0, prepend=0)
    fixes = replace(animal.fixes, position=lfilter([1], [1, -0.97], steps, axis=0))
    kept = np.abs(np.arange(2400) - 1200) > 700
    return jaxtrack.smooth(Track(fixes.time[kept], fixes.position[kept]), every="6h")


def test_staying_in_its_range_is_not_taken_for_hiding(resident):
    (path,) = resident
    assert path.summary()["hidden_share"] < 0.1 and path.travelling[100:300].mean() > 0.3


def test_a_long_gap_does_not_flood_the_map(resident):
    chart = resident.plot().axes[0]
    (region,) = (each for each in chart.collections if isinstance(each, EllipseCollection))
    assert (
        resident[0].sd.max() > np.ptp(resident[0].xy, axis=0).max() / 2 > region.get_widths().max()
    )
    assert any("long gaps" in text.get_text() for text in chart.get_legend().get_texts())


def test_the_choice_of_regimes_does_not_hang_on_its_bayes_factor():
    """Any threshold from 20 to 20,000 would do."""
    for seed in range(4):
        tracks = movement_trip("ctcrw", seed, 120).fixes, animals.switching_animal(seed, 120).fixes
        steady, switching = (jaxtrack.smooth(each)[0]._fit.fitted.evidence for each in tracks)
        assert steady < np.log(20) and switching > np.log(20_000)


@pytest.mark.parametrize("sd", [3, 15, 75, 400])
def test_the_error_does_not_hang_on_what_a_receiver_is_assumed_to_have(sd):
    animal = animals.switching_animal(0, 600, speeds=(0.0002, 1), sd=sd)
    assert_allclose(jaxtrack.smooth(animal.fixes)[0].parameters.estimate.error_sd, sd, rtol=0.3)


def test_a_regimes_speed_is_what_the_animal_did_though_its_heading_hardly_changes():
    (path,) = jaxtrack.smooth(animals.one_flight(1).fixes)
    assert_allclose(path.summary()["fastest_speed"], 10, rtol=0.05)
