"""`smooth` with no options, on animals that rest and travel and on tags with awkward errors."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jaxtrack
from benchmarks import animals
from benchmarks.trips import movement_trip
from jaxtrack import Track, Tracks
from jaxtrack.inference import Plan, _batch, following, precision
from jaxtrack.paths._smoothing._switching import _inputs, _prediction

pytestmark = pytest.mark.filterwarnings("ignore:.*guesswork")
HOUR = 3600


@pytest.fixture(scope="module")
def animal():
    return animals.switching_animal(100, 1200)  # several windows long


@pytest.fixture(scope="module")
def path(animal):
    return jaxtrack.smooth(animal.fixes, times=animal.time)[0]


def displaced(fixes, rows, metres=50e3):
    position = fixes.position.copy()
    position[rows, 1] += metres
    return replace(fixes, position=position)


def covered(path, truth):
    return np.abs(path.position - truth) < 1.96 * path.sd


def test_a_switching_animal_is_followed(animal, path):
    assert path.converged and path.summary()["regimes"] == 2
    assert np.mean(((path.travelling > 0.5) == animal.travelling)[animal.rows]) > 0.9
    assert 0.93 < covered(path, animal.position).mean() < 0.97
    assert covered(path, animal.position)[animal.travelling].mean() > 0.92
    assert np.mean((path.speed[:, 1] < animal.speed) & (animal.speed < path.speed[:, 2])) > 0.85
    estimates = path.parameters.estimate
    assert_allclose(estimates[["travelling_speed", "speed"]], [1, np.sqrt(0.5)], rtol=0.2)
    assert_allclose(estimates[["persistence", "error_sd"]], [3 * HOUR, 20], rtol=0.4)


def test_the_path_is_the_same_whatever_times_are_asked_for(animal, path):
    (again,) = jaxtrack.smooth(animal.fixes)
    assert (np.abs(again.position - path.position[animal.rows]) < 1e-3 * again.sd).all()
    assert_allclose(again.sd, path.sd[animal.rows], rtol=1e-3)
    assert_array_equal(again.travelling, path.travelling[animal.rows])
    times = animal.fixes.time[0] - np.array([3000, 30, 1]) * HOUR
    assert (np.diff(jaxtrack.smooth(animal.fixes, times=times)[0].sd, axis=0) < 0).all()


def test_drawn_paths_pass_by_a_first_fix_that_the_path_doubts():
    time = 60.0 * np.arange(600)
    position = 0.05 * time[:, None] + np.random.default_rng(0).normal(0, 20, (600, 2))
    fixes = displaced(Track(time, position, error=np.full(600, 20)), slice(None, None, 25), 220)
    path = jaxtrack.smooth(fixes)[0]
    assert path.residuals.p_outlier[0] > 0.5 and not any("wild" in note for note in path.notes)
    assert np.all(np.abs(path.draw(128)[:, 0].mean(axis=0) - path.position[0]) < path.sd[0])


def test_drawn_paths_have_the_stated_spread(animal):
    (path,) = jaxtrack.smooth(animal.fixes.take(slice(200)), every="20min")
    standard = (path.draw(128) - path.position) / path.sd
    assert abs(standard.mean()) < 0.02 and abs(standard.std() - 1) < 0.03
    assert_array_equal(path.draw(2, seed=1), path.draw(2, seed=1))


@pytest.mark.slow
def test_a_vmapped_batch_in_float32_gives_nearly_the_same_path(animal, path, monkeypatch):
    for module in (_batch, _inputs, _prediction):
        monkeypatch.setattr(module, "vectorises", lambda: True)
    other = displaced(animals.switching_animal(1, 1200).fixes, [0, 500, 501, 1199], 1e6)
    tracks = animal.fixes, replace(other, id="other")
    with following(Plan()):
        single, other = jaxtrack.smooth(Tracks(tracks), times=animal.time, dtype="float32")
    assert single.converged and other.converged
    monkeypatch.undo()
    (alone,) = jaxtrack.smooth(tracks[1], times=animal.time)
    assert np.mean(np.abs(other.position - alone.position) / alone.sd) < 0.02
    assert np.mean(np.abs(single.position - path.position) / path.sd) < 0.1
    assert 0.93 < covered(single, animal.position).mean() < 0.97


def test_cross_validation_beats_straight_lines(animal):
    facts = jaxtrack.smooth(animal.fixes.take(slice(600)), cv=2).cv.summary()
    assert facts["folds"] == 10 and facts["failed_folds"] == 0
    assert facts["rmse"] < 0.9 * facts["rmse_linear"] and 0.92 < facts["coverage"] < 0.98


@pytest.mark.parametrize("fixes", [3, 12, 300])
def test_a_short_or_steady_track_gets_one_regime(fixes):
    """And is about as near the truth as the true model, over thirty tracks."""
    squares, steady = np.zeros(2), 0
    for seed in range(30):
        track, _, truth = movement_trip("ctcrw", seed, fixes)
        paths = [
            jaxtrack.smooth(track, times=truth.time, model=m)[0] for m in ("switching", "ctcrw")
        ]
        squares += [np.sum((each.position - truth.position) ** 2) for each in paths]
        steady += paths[0].summary()["regimes"] == 1 and (paths[0].travelling == 1).all()
        assert paths[0].converged
    assert steady >= 27 and np.sqrt(squares[0] / squares[1]) < 1.1


def test_a_steady_track_has_speed_intervals_and_a_still_tag_rests():
    rng, time = np.random.default_rng(0), 600.0 * np.arange(300)
    error = 10 * rng.normal(size=(300, 2))
    (still,) = jaxtrack.smooth(Track(time, error))
    assert (still.travelling == 0).all() and list(still.bouts.behaviour) == ["resting"]
    animal = animals.switching_animal(0, speeds=(1, 1), bout=1e9, regular=True)
    (path,) = jaxtrack.smooth(animal.fixes, error_sd=20)
    truth = animal.speed[animal.rows]
    assert 0.9 < np.mean((path.speed[:, 1] < truth) & (truth < path.speed[:, 2])) < 0.99


def test_a_still_tag_is_judged_by_its_fitted_error():
    """Its steps are all error, ten times the first guess, beside a drift far smaller than that."""
    rng, time = np.random.default_rng(0), 600.0 * np.arange(300)
    position = 10 * rng.normal(size=(300, 2)) + np.cumsum(rng.normal(size=(300, 2)), axis=0)
    assert (jaxtrack.smooth(Track(time, position))[0].travelling == 0).all()


def test_fixes_that_state_no_error_are_like_those_that_do():
    fixes = animals.switching_animal(0, 300).fixes
    error = np.tile(400 * np.eye(2), (300, 1, 1))
    error[::100] = np.nan
    (path,) = jaxtrack.smooth(replace(fixes, error=error))
    assert 10 < path.parameters.estimate.error_sd < 40


def test_a_speed_that_the_fixes_cannot_show_is_said_to_be_so(path):
    steps = 100 * np.random.default_rng(0).normal(size=(300, 2))
    with pytest.warns(jaxtrack.JaxtrackWarning, match="do not show the speed"):
        jaxtrack.smooth(Track(600.0 * np.arange(300), np.cumsum(steps, axis=0)), error_sd=1)
    assert not path.notes


def test_one_flight_is_found_and_no_fix_is_missed():
    bird = animals.one_flight(0)
    (path,) = jaxtrack.smooth(bird.fixes)
    assert np.hypot(*(path.position - bird.fixes.position).T).max() < 1500
    (flight,) = path.bouts.query("behaviour == 'travelling'").itertuples()
    assert abs(flight.seconds / HOUR - 20) <= 2 and path.parameters.estimate.error_sd < 200


@pytest.mark.unoptimised
def test_a_burst_shares_its_error():
    animal = animals.in_bursts(0)
    (path,) = jaxtrack.smooth(animal.fixes)
    assert covered(path, animal.position[animal.rows]).mean() > 0.9 and path.sd.max() < 15
    assert path.parameters.estimate.error_shared_to_own > 100


@pytest.mark.unoptimised
def test_a_geolocators_error_is_larger_north_than_east():
    animal = animals.geolocator(0)
    with pytest.warns(jaxtrack.JaxtrackWarning, match="far more than a GPS receiver's"):
        (path,) = jaxtrack.smooth(animal.fixes)
    assert path.summary()["regimes"] == 1
    assert_allclose(path.parameters.estimate.error_north_to_east, 200 / 60, rtol=0.2)
    assert (covered(path, animal.position[animal.rows]).mean(axis=0) > 0.91).all()


@pytest.mark.parametrize("length", [1, 3])
@pytest.mark.parametrize("steady", [True, False])
def test_wild_fixes_are_doubted(steady, length):
    fixes = (movement_trip("ctcrw", 0, 300) if steady else animals.switching_animal(0, 300)).fixes
    run = np.arange(150, 150 + length)
    (wild,) = jaxtrack.smooth(displaced(fixes, run))
    (clean,) = jaxtrack.smooth(fixes.take(np.delete(np.arange(300), run)), times=fixes.time)
    assert (np.abs(wild.position - clean.position) < wild.sd).all()
    assert (wild.residuals.p_outlier[run] > 0.99).all() and wild.summary()[
        "doubted_fixes"
    ] >= length


@pytest.mark.parametrize("run", [slice(150, 160), slice(150, None)])
def test_fixes_that_agree_are_believed(run):
    fixes = displaced(movement_trip("ctcrw", 0, 300, tails=None).fixes, run)
    (path,) = jaxtrack.smooth(fixes)
    assert np.hypot(*(path.position - fixes.position).T).max() < 500
    assert path.parameters.estimate.error_sd < 150


def test_segments_say_nothing_of_each_other(animal):
    fixes, later = animal.fixes.take(slice(400)), np.arange(400) >= 200
    fixes = replace(fixes, time=fixes.time + 100 * HOUR * later)
    near, far = (jaxtrack.smooth(displaced(fixes, later, d), max_gap="2d")[0] for d in (3e5, 3e6))
    moved = far.position - np.outer(later, [0, 2.7e6])
    assert np.mean(np.abs(moved - near.position) / near.sd) < 0.05
    assert_allclose(far.parameters.estimate.speed, near.parameters.estimate.speed, rtol=0.05)


@pytest.mark.parametrize("stated", [4, 200])
def test_the_scale_of_stated_errors_is_learnt(stated):
    """The true sd is 20 m. An animal at rest shows that."""
    animal = animals.switching_animal(0, 600, speeds=(0.002, 0.5))
    with pytest.warns(jaxtrack.JaxtrackWarning, match="as much as their stated errors say"):
        (path,) = jaxtrack.smooth(replace(animal.fixes, error=np.full(600, float(stated))))
    assert_allclose(stated * path.parameters.estimate.error_factor_stated, 20, rtol=0.3)
    assert 0.92 < covered(path, animal.position[animal.rows]).mean() < 0.99


def test_a_curvature_that_is_not_positive_gives_no_interval(path):
    fitted = replace(path._fit.fitted, spread=np.nan * path._fit.fitted.spread)
    fit = replace(path._fit, fitted=fitted)
    assert np.isnan([each.lower for each in fit.estimates()]).all()
    assert "there is no interval for speed" in fit.notes()[0]


def test_a_long_track_is_predicted_in_windows_that_agree():
    animal = animals.switching_animal(0, 9000, regular=True)
    (whole,) = jaxtrack.smooth(animal.fixes)
    assert whole.converged
    assert np.mean((whole.position - animal.position[animal.rows]) ** 2) < 20**2  # the fixes' own
    rows = slice(3800, 4300)  # across the end of the first window
    mean, cov = whole._at_times(whole._fit.track.timeline.take(rows))._mean, whole._cov[rows]
    assert (np.abs(mean - whole._mean[rows])[:, :2] < 1e-3 * np.sqrt(cov[:, :1, 0])).all()


def test_rounded_fixes_do_not_drive_the_error_to_zero():
    fixes = animals.switching_animal(0, 400, speeds=(0.001, 0.5), sd=5.0).fixes
    with pytest.warns(jaxtrack.JaxtrackWarning, match="repeat the one before exactly"):
        (path,) = jaxtrack.smooth(replace(fixes, position=fixes.position.round(-2)))
    assert path.converged and 25 < path.parameters.estimate.error_sd < 40  # 100 m over √12


def test_a_distance_measured_more_coarsely_than_the_fixes_is_warned_of(animal, path):
    with pytest.warns(jaxtrack.JaxtrackWarning, match="further apart than the fixes"):
        coarse = path.at(animal.fixes.time[::6]).distance_interval(8)[0]
    assert coarse < path.distance


def test_a_path_that_widens_at_once_after_a_believed_fix_is_noted(animal, path):
    fit = replace(path._fit, _widened=set())
    at = fit.track.timeline_at(fit.track.time[[40, 50]] + 1e-3)
    with precision("float64"):
        offsets = fit._offsets(at.time)
    fit.keep(at, offsets)
    assert not any("jumps" in note for note in fit.notes())
    fit.keep(at, offsets._replace(cov=offsets.cov * np.array([1, 400])[:, None, None]))
    assert sum("just after 1 fix" in note for note in fit.notes()) == 1
