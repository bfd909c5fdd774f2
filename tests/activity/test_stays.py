"""Gaps, stated errors, stays and time zones, on records whose true days are known."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jaxtrack
from benchmarks import roamers
from jaxtrack import InputError, Track
from jaxtrack.activity import simulate
from jaxtrack.data import Plane

MONTH = simulate.days(count=20, fixes=479)
WORK = np.array([3000.0, 0.0])
START = np.datetime64("2024-03-04", "ns")


def analysed(track, **options):
    return jaxtrack.activity_space(track, **{"bandwidth": 30, "resamples": 0} | options)


def commuter(days=7, minutes=10):
    """At work from 09:00 to 17:00, with half an hour on the road before and after."""
    hours = np.arange(days * 24 * 60 // minutes) * minutes / 60
    out = np.interp(hours % 24, [8.5, 9, 17, 17.5], [0, 1, 1, 0])
    xy = np.outer(out, WORK) + np.random.default_rng(0).normal(0, 10, (len(hours), 2))
    return hours, Track(START + np.round(3600 * hours).astype("timedelta64[s]"), xy)


def on_the_globe(track, centre):
    return replace(track, position=Plane(centre).unproject(track.position), geographic=True)


def test_a_logger_that_sleeps_gives_the_true_shares():
    thinned = roamers.in_motion(MONTH)
    result = analysed(thinned)
    assert result.settings.estimator == "stays" and len(result.anchors) == 4
    for name in ("home", "lab", "pool", "market"):
        place = simulate.HARBOUR.places[name]
        near = np.hypot(*(result.anchors[["x", "y"]].to_numpy() - place).T) < 150
        truth = np.mean((MONTH.truth == place).all(axis=1))
        assert_allclose(result.anchors.share[near], [truth], atol=0.02)
    assert len(result.weights) == result.summary()["fixes"] == len(thinned)
    for night in (result.during("23:00", "05:00"), result.at("03:00")):
        assert_allclose(night.anchors.share, [1])
    assert_allclose(result.using("naive").weights, 1 / len(thinned))


def test_times_that_depend_only_on_the_clock_keep_the_papers_estimator():
    rng = np.random.default_rng(0)
    stamps = [24 * rng.beta(3, 3, 300) for _ in range(5)]
    uneven = simulate.days(count=14, fixes=300, stamps=stamps).fixes
    assert {analysed(track).settings.estimator for track in (MONTH.fixes, uneven)} == {
        "conditional"
    }


def test_anchors_have_their_visits_and_hours_and_the_diary_has_all_the_time():
    hours, track = commuter()
    result = analysed(track)
    assert result.anchors.visits.tolist() == [8, 7]
    assert result.anchors.usual_hours.tolist() == ["17:00-09:00", "09:00-17:00"]
    assert_allclose(result.anchors.median_hours, [15, 8], atol=0.25)
    diary = result.diary
    assert diary.kind.tolist() == ["stay", "trip"] * 14 + ["stay"]
    assert diary.anchor[:4].tolist() == [1, 0, 2, 0]
    assert_allclose(diary.distance[1::2], 3000, rtol=0.03)
    assert (diary.start[1:].to_numpy() == diary.end[:-1].to_numpy()).all()
    assert_allclose([diary.hours.sum(), diary.fixes.sum()], [hours[-1], len(track)])


def test_a_gap_between_distant_places_is_a_stay_and_then_a_trip():
    hours, track = commuter()
    result = analysed(track.take((hours <= 26) | (hours >= 33)), estimator="stays")
    (lost,) = result.diary.query("kind == 'unknown'").itertuples()
    assert_allclose(lost.hours, 0.5, atol=0.05)
    assert lost.end == pd.Timestamp("2024-03-05 08:55Z")
    assert_allclose(result.anchors.share, analysed(track).anchors.share, atol=0.01)


def test_a_long_outage_is_unknown_unless_it_is_allowed():
    hours, track = commuter()
    track = track.take((hours < 48) | (hours >= 96))
    with pytest.warns(jaxtrack.JaxtrackWarning, match="29% of the time .* is unknown"):
        result = analysed(track, estimator="stays")
    assert_allclose(result.summary()["time_unknown"], 2 / 7, atol=0.002)
    assert_allclose(result.anchors.share[1], 8 / 24, atol=0.01)
    allowed = analysed(track, estimator="stays", max_gap="3d")
    assert_allclose(allowed.anchors.share[1], 5 / 7 * 8 / 24, atol=0.01)


@pytest.mark.parametrize(("tower", "unknown"), [((900, 1200), 0), ((0, 40_000), 5 / 24)])
def test_tower_fixes_make_no_anchor(tower, unknown):
    hours, track = commuter()
    night = (hours % 24 >= 1) & (hours % 24 < 6)
    position = np.where(night[:, None], tower, track.position)
    track = replace(track, position=position, error=np.where(night, 2000, 10), error_kind=None)
    with pytest.warns(jaxtrack.JaxtrackWarning, match="210 fixes with a large stated error"):
        result = analysed(on_the_globe(track, (11.0, 48.0)))
    assert len(result.anchors) == 2
    assert_allclose(result.summary()["time_unknown"], unknown, atol=0.005)
    assert_allclose(result.anchors.share[1], 8 / 24 / (1 - unknown), atol=0.015)
    papers = analysed(track, estimator="conditional").anchors
    assert np.hypot(papers.x - tower[0], papers.y - tower[1]).min() < 1


def test_errors_that_persist_do_not_split_an_anchor():
    _, track = commuter(minutes=1)
    drift = 30 / roamers.SD * roamers.walk(len(track) / 5, 0, len(track)).position
    result = analysed(replace(track, position=track.position + drift))
    assert_allclose(result.anchors.share, [15 / 24, 8 / 24], atol=0.01)
    assert result.anchors.visits.tolist() == [8, 7]


def test_one_long_visit_is_a_stay_and_no_anchor():
    hours, track = commuter()
    position = track.position + np.outer((hours > 43) & (hours < 47), [0, 2000])
    result = analysed(replace(track, position=position))
    assert len(result.anchors) == 2
    assert_allclose(result.diary.query("kind == 'stay' and anchor == 0").y, [2000], atol=10)


def test_alike_days_are_one_cluster_with_or_without_a_stray_old_fix():
    _, track = commuter(days=5, minutes=30)
    time = np.r_[START - np.timedelta64(1460, "D"), track.time]
    stray = Track(time, np.vstack([[800, 900], track.position]))
    for days in (analysed(each, bandwidth="cv").days for each in (track, stray)):
        assert days.cluster[-5:].tolist() == [1] * 5


@pytest.mark.parametrize("suffix", ["", "Z"], ids=["local times", "UTC times"])
def test_the_zone_is_found_from_the_coordinates(suffix):
    frame = on_the_globe(commuter()[1], (151.2, -33.87)).to_frame()
    frame["time"] = frame.time.dt.strftime("%Y-%m-%dT%H:%M:%S" + suffix)
    found, named = (analysed(frame, timezone=zone) for zone in ("auto", "Australia/Sydney"))
    assert found.settings.timezone == "Australia/Sydney"
    assert found.diary.equals(named.diary) and found.anchors.equals(named.anchors)


def test_utc_midnight_in_the_local_day_is_warned_of():
    _, track = commuter()
    with pytest.warns(jaxtrack.JaxtrackWarning, match="about 10:00 local time"):
        analysed(on_the_globe(track, (151.2, -33.87)))
    with warnings.catch_warnings(action="error"):
        analysed(on_the_globe(track, (151.2, -33.87)), timezone="UTC")
        analysed(on_the_globe(track, (11.0, 48.0)))
    with pytest.raises(InputError, match="auto needs longitude and latitude"):
        analysed(track, timezone="auto")


@pytest.mark.parametrize("size", [2, 3, 5, 12])
@pytest.mark.parametrize("spacing", [1, 3600, 400_000])
@pytest.mark.parametrize("estimator", ["auto", "stays"])
def test_a_tiny_record_gives_every_table(size, spacing, estimator):
    rng = np.random.default_rng(size)
    track = Track(np.cumsum(rng.exponential(spacing, size)), rng.normal(0, 100, (size, 2)))
    result = analysed(track, estimator=estimator)
    assert (result.ranges.area > 0).all() and result.ranges.area.is_monotonic_increasing
    assert_allclose(result.diary.hours.sum(), np.ptp(track.time) / 3600)
    assert result.summary()["fixes"] + result.left_out.fixes.sum() == size


@pytest.mark.parametrize("shift", [0, 13])
def test_home_and_work_are_told_apart_at_any_hours(shift):
    hours, track = commuter(days=14)
    weekend = hours // 24 % 7 >= 5
    position = np.where(weekend[:, None], track.position[:, ::-1], track.position)
    track = Track(track.time + np.timedelta64(shift, "h"), position)
    anchors = analysed(track).anchors
    assert anchors.looks_like.tolist() == ["home", "work", ""]
    assert_allclose(anchors[["x", "y"]][:2], [[0, 0], WORK], atol=10)
