"""Days, trips, stopovers, contacts and means, on paths that are known."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from benchmarks import populations
from benchmarks.populations import DAY, HOUR
from benchmarks.studies.study import seconds
from jaxtrack import InputError
from jaxtrack.data import Plane
from jaxtrack.inference import population
from jaxtrack.study._contacts import contacts_among
from jaxtrack.study._days import Budget
from jaxtrack.study._stopovers import migration_of
from jaxtrack.study._trips import found_colony, trips_of

from .known import individual, study

EPOCH = populations.START.astype(float) / 1e9
DATE_LINE = Plane((179.9, -40.0))


def straight(time, speed=1.0, plane=populations.SITE):
    return populations.track("a", time, np.outer(speed * time, [0.6, 0.8]), plane)


def resting(track, **facts):
    """It travels only at its last fix."""
    return replace(individual(track, **facts), travelling=1.0 * (track.time == track.time[-1]))


def test_a_days_distance_displacement_and_status():
    time = np.arange(6 * HOUR, 5 * DAY + 1, HOUR)
    time = time[(time <= 2.25 * DAY) | (time >= 2.75 * DAY)]
    days = Budget(individual(straight(time))).days()
    assert days.date.tolist() == [f"2024-05-0{day}" for day in range(1, 6)]
    assert days.status.tolist() == ["part day", "good", "poorly seen", "good", "good"]
    for column in ("distance", "displacement"):
        np.testing.assert_allclose(days[column], DAY * np.array([0.75, 1, 1, 1, 1]), rtol=1e-3)
    assert days.share_seen[2] == 0.5
    assert (days.distance_lower < days.distance).all() and (
        days.distance < days.distance_upper
    ).all()


def test_the_day_on_which_clocks_change_has_23_hours():
    time = np.arange(-33 * DAY, -29 * DAY, 600)
    days = Budget(resting(straight(time, 0.01), timezone="Europe/Helsinki")).days()
    hours = (days.hours_resting + days.hours_travelling).set_axis(days.date)
    assert hours[["2024-03-30", "2024-03-31"]].tolist() == pytest.approx([24, 23])


def test_the_hours_of_light_are_astrals():
    sun = pytest.importorskip("astral.sun")
    from astral import Observer

    day = Budget(resting(straight(np.arange(0, 3 * DAY, 120), 1e-3))).days().iloc[1]
    times = sun.sun(Observer(62, 25), pd.Timestamp(day.date).date())
    light, lit = (
        (times[b] - times[a]).seconds / HOUR for a, b in [("sunrise", "sunset"), ("dawn", "dusk")]
    )
    found = day[[f"hours_resting_{name}" for name in ("day", "twilight", "night")]].to_numpy(float)
    np.testing.assert_allclose(found, [light, lit - light, 24 - lit], atol=0.1)


@given(st.integers(0, 1000), st.sampled_from([populations.SITE, DATE_LINE]))
def test_a_nest_is_found_and_its_trips_are_right_to_two_fixes(seed, plane):
    track, truth = populations.forager(seed, plane=plane)
    bird = individual(track)
    colony = found_colony(bird, None)
    assert np.hypot(*plane.project(colony.position[None])[0]) < 50
    trips = trips_of(bird, colony)
    np.testing.assert_allclose(trips[["start", "end"]] - EPOCH, truth[:, :2], atol=1200, rtol=0)
    np.testing.assert_allclose(trips.max_distance, truth[:, 2], rtol=0.02)
    assert trips.complete.all() and (trips.length > 1.9 * trips.max_distance).all()


def test_neither_a_wanderer_nor_a_migrant_has_a_colony():
    tracks = [*populations.residents(20, 0), *(populations.migrant(seed)[0] for seed in range(5))]
    assert not any(found_colony(individual(track), None) for track in tracks)


def test_a_trip_that_is_cut_short_or_has_a_hole_is_not_complete():
    track, truth = populations.forager(0, 3)
    time = (track.time - populations.START).astype(float) / 1e9
    hole = (time > truth[1, 0] + HOUR) & (time < truth[1, 1] - HOUR)
    found = study([individual(track.take(~hole & (time < truth[2, :2].mean())))], colony=(25, 62))
    assert found.trips.complete.tolist() == [True, False, False]
    assert found.individuals.trip_max_distance[0] == pytest.approx(truth[0, 2], rel=0.02)
    np.testing.assert_allclose(seconds(found.trips.start), truth[:, 0], atol=1200)


def test_nests_come_from_the_table_and_a_swapped_one_is_named():
    birds = [individual(populations.forager(seed)[0]) for seed in range(3)]
    found = study(birds, {"Nest Lon": [25, 25, 62], "nest_latitude": [62, 62, 25]})
    assert found.individuals.trips.tolist() == [6, 6, pd.NA]
    assert any("never at the colony" in note and "f2" in note for note in found.notes)
    with pytest.raises(InputError, match="not a longitude and then a latitude"):
        study(birds, colony=(62, 125))


def test_a_larger_sample_holds_more_of_another_birds_time_away():
    found = study([individual(populations.forager(seed, 3)[0]) for seed in range(12)])
    held = found.inclusion[found.inclusion.level == 0.95].held.to_numpy()
    assert held[0] < 0.8 and 0.88 < held[-1] <= 1
    use = found.to_xarray().use
    assert float(use.sum() * (use.x[1] - use.x[0]) ** 2) == pytest.approx(1)
    assert found.individuals.colony.nunique() == 1


@given(st.integers(0, 1000), st.sampled_from([1.0, 3.0, 15.0]))
def test_stopovers_are_right_to_two_fixes(seed, speed):
    track, truth = populations.migrant(seed, speed)
    stays, legs = migration_of(individual(track), DAY, None)
    assert stays.kind.tolist() == ["residence", *["stopover"] * 3, "residence"]
    np.testing.assert_allclose(stays[["start", "end"]] - EPOCH, truth, atol=4 * HOUR, rtol=0)
    np.testing.assert_array_equal(legs[["start", "end"]], np.c_[stays.end[:-1], stays.start[1:]])


def test_a_migrant_has_a_corridor_and_is_named_as_having_no_range():
    animals = [individual(track, resident=True) for track in populations.residents(3, 0)]
    found = study([*animals, individual(populations.migrant(0)[0])])
    assert found.individuals.pattern.tolist() == ["resident"] * 3 + ["migrant"]
    assert found.population.set_index("quantity").individuals["home_range_95"] == 3
    assert any(note.endswith("left out of the mean range: m0") for note in found.notes)
    assert {"trips", "home and work"} == set(found.left_out)
    assert "corridor" in {region.kind for region in found._space.regions}


@given(st.integers(0, 1000))
def test_contacts_are_those_of_comparing_every_pair_at_every_time(seed):
    pair, truth = populations.companions(seed)
    others = [
        populations.track(f"o{i}", HOUR * np.arange(600), xy)
        for i, xy in enumerate(
            populations.wander(np.random.default_rng(seed + i + 1), 600, 1000, 12) for i in range(2)
        )
    ]
    tracks = {track.id: populations.SITE.project(track.position) for track in [*pair, *others]}
    found = contacts_among([individual(track, sd=1e-3) for track in [*pair, *others]], 150.0)
    for row in found.pairs.itertuples():
        close = np.hypot(*(tracks[row.first] - tracks[row.second]).T) <= 150
        assert row.share_together == pytest.approx(close.mean(), abs=1e-9)
    assert len(found.pairs) == 6 and found.pairs.attraction[0]
    met = found.encounters.query("second == 'follower' and hours > 3")
    np.testing.assert_allclose(met[["start", "end"]] - EPOCH, truth, atol=2 * HOUR, rtol=0)


def test_sharing_a_range_is_no_attraction_and_gives_the_normal_share():
    rng, results = np.random.default_rng(0), []
    animals = [individual(track) for track in populations.residents(60, 1)]
    for _ in range(100):
        results.append(contacts_among([animals[i] for i in rng.choice(60, 4, False)], 400.0).pairs)
    assert np.mean([pairs.attraction.any() for pairs in results]) <= 0.05
    expected = stats.rayleigh.cdf(400, scale=1000 * 2**0.5)
    assert pd.concat(results).share_expected.mean() == pytest.approx(expected, rel=0.1)


def test_a_shared_den_at_the_same_hours_is_no_attraction():
    rng, time = np.random.default_rng(0), HOUR * np.arange(24 * 45)
    out = (time % DAY > 10 * HOUR)[:, None]
    pair = [
        populations.track(id, time, out * populations.wander(rng, len(time), 2000, 5))
        for id in "ab"
    ]
    (row,) = contacts_among(list(map(individual, pair)), 100.0).pairs.itertuples()
    assert row.share_expected == pytest.approx(11 / 24, abs=0.01) and not row.attraction


def test_only_those_tracked_at_the_same_time_are_a_pair():
    one, other = populations.residents(2, 0)
    later = replace(other, time=other.time + np.timedelta64(30, "D"))
    found = study([individual(one), individual(later)])
    assert not len(found.contacts) and "same time" in found.left_out["contacts"]


def test_equal_errors_give_students_intervals():
    rng = np.random.default_rng(0)
    a, b = rng.normal(size=3), rng.normal(2, 1, 9)
    one, other = (population(x, np.full(len(x), 0.05)) for x in (a, b))
    np.testing.assert_allclose(
        other.mean.interval()[1:], stats.ttest_1samp(b, 0).confidence_interval()
    )
    np.testing.assert_allclose(
        one.mean.less(other.mean).interval()[1:], stats.ttest_ind(a, b).confidence_interval()
    )
    limits = 8 * b.var(ddof=1) / np.array([8, *stats.chi2.ppf([0.975, 0.025], 8)]) - 0.05**2
    np.testing.assert_allclose(other.sd**2, limits, rtol=1e-3)


def test_an_uncertain_individual_counts_for_less():
    found = population(np.array([1.0, 1.1, 0.9, 1.05, 5.0]), np.array([0.1] * 4 + [10.0]))
    assert found.mean.estimate == pytest.approx(1.0125, abs=0.01) and found.converged


def test_pooling_that_does_not_converge_says_so(monkeypatch):
    monkeypatch.setattr("jaxtrack.inference._pooling._MOST_ROUNDS", 1)
    found = study([individual(track, resident=True) for track in populations.residents(4, 0)])
    assert not found.converged and any("pooling did not converge" in note for note in found.notes)


def test_groups_are_compared_by_ratio_and_people_by_difference():
    rng, people = np.random.default_rng(0), []
    for i in range(13):
        xy = populations.wander(rng, 2000, 1000 * (1 + (i % 2)), 2)
        home = 0.5 + 0.2 * (i % 2) + rng.normal(0, 0.02)
        routine = {
            "home": [home, home - 0.03, home + 0.03],
            "work": [0.2, 0.18, 0.22],
            "working_week": True,
        }
        track = populations.track(f"p{i}", HOUR * np.arange(2000), xy)
        people.append(individual(track, resident=True, routine=routine))
    found = study(people, {"animal-sex": [*"FM" * 6, None], "age": 30}, by="Sex")
    table = found.population.set_index(["quantity", "group"])
    for key, truth in {
        ("home_range_95", "F / M"): 0.25,
        ("daily_distance", "F / M"): 0.5,
        ("share_home", "F - M"): -0.2,
        ("share_elsewhere", "M"): 0.1,
    }.items():
        assert table.lower[key] < table.estimate[key] < table.upper[key]
        assert table.estimate[key] == pytest.approx(truth, abs=0.03)
    assert table.individuals["home_range_95"].tolist() == [13, 6, 6, 12]
    assert any("in no group: p12" in note for note in found.notes)


def test_a_logger_that_runs_only_at_night_gives_only_what_it_saw():
    time = np.arange(0, 2 * DAY + 3 * HOUR, 300)
    time = time[time % DAY < 3 * HOUR]
    flown = np.cumsum(np.r_[0, np.where(np.diff(time) < HOUR, 600, 0)])
    bat = individual(populations.track("a", time, np.c_[flown, 0 * flown], Plane((10.0, 0.0))))
    guessed = 5e4 * np.cumsum(np.r_[0, np.diff(time) > HOUR])
    found = study([replace(bat, travelled=bat.travelled + guessed)])
    row = found.individuals.iloc[0]
    assert row.daily_distance_seen == pytest.approx(35 * 600) and row.speed == pytest.approx(2)
    assert not {"daily_distance", "share_travelling", "share_travelling_day"} & set(row.index)
    assert found.days.distance[0] > 7e4 and found.days.distance_lower[0] == pytest.approx(35 * 600)
    assert any("only the distance in the hours seen" in note for note in found.notes)


def test_one_journey_out_and_back_is_no_range():
    out, _ = populations.migrant(0)
    back = np.vstack([out.position, out.position[::-1]])
    time = out.time[0] + np.arange(len(back)) * (out.time[1] - out.time[0])
    found = study([individual(replace(out, time=time, position=back), resident=True)])
    assert found.individuals.pattern[0] == "migrant" and "home ranges" in found.left_out
    assert len(found.stopovers) == 9
    assert not any(individual(track).is_round_trip for track in populations.residents(50, 0, 40))


def test_the_core_of_a_range_is_no_colony():
    rng = np.random.default_rng(0)
    core = (np.arange(2000) // 20 % 3 == 0)[:, None]
    xy = np.where(
        core, populations.wander(rng, 2000, 500, 5), populations.wander(rng, 2000, 5000, 20)
    )
    assert (
        found_colony(individual(populations.track("a", HOUR * np.arange(2000), xy)), None) is None
    )


@pytest.mark.parametrize("members", [2, 1000])
def test_a_mean_of_areas_is_plain_for_two_and_log_normal_for_many(members):
    logs = np.random.default_rng(0).normal(3, 1.5, members) * np.linspace(1, 1.5, members)
    found = population(logs, np.full(members, 1e-3), logs=True).mean.estimate
    many = logs.mean() + logs.var(ddof=1) / 2
    assert found == pytest.approx(np.log(np.exp(logs).mean()) if members == 2 else many, abs=0.01)


def test_a_stay_whose_end_is_lost_in_a_gap_is_not_complete():
    track, truth = populations.migrant(0)
    time = (track.time - populations.START).astype(float) / 1e9
    lost = (time > truth[2, 0] + 1.2 * DAY) & (time < truth[3, 0])
    stays, legs = migration_of(individual(track.take(~lost)), DAY, None)
    assert stays.complete.tolist() == [False, True, False, False, False]
    assert legs.complete.tolist() == [True, True, False, True]
