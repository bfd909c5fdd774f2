"""Paths with a barrier: against a truncated normal, a known detour, and simulated swimmers."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pytest
import shapely
from numpy.testing import assert_allclose
from scipy import stats

import jaxtrack
from benchmarks.studies.barrier import scores
from benchmarks.swimmers import swimmer
from jaxtrack import Track
from jaxtrack.paths._fitting import Fit, Prediction, ScaledTrack, Timeline
from jaxtrack.paths._smoothing._barrier import _chain, bounded
from jaxtrack.paths._smoothing._barrier._model import BarrierFit


@dataclass
class Scatter(Fit):
    """Independent unit normals about the straight lines between the fixes."""

    track: ScaledTrack

    def predict(self, at):
        mean = np.column_stack(
            [np.interp(at.time, self.track.time, x) for x in self.track.position.T]
        )
        return Prediction(mean, np.tile(np.eye(2), (len(mean), 1, 1)))

    def draw(self, seed, count, at):
        return self.predict(at).mean + np.random.default_rng(seed).normal(
            size=(count, len(at.time), 2)
        )


def scattered(points, land):
    track = ScaledTrack.of(
        Track(np.arange(len(points), dtype=float), points), np.zeros((len(points), 2, 2))
    )
    origin, length = track.units[:2]
    track = replace(
        track,
        units=track.units._replace(origin=0 * origin, length=1.0),
        position=track.position * length + origin,
    )
    return BarrierFit(bounded(track, land, None), Scatter(track))


@pytest.mark.parametrize("ashore", [0.005, 0.02, 0.05])
def test_beside_a_straight_shore_the_posterior_is_a_truncated_normal(ashore, monkeypatch):
    """The steps are long, so the shore makes no place likelier than another to be left by water."""
    monkeypatch.setattr(_chain, "ASHORE", ashore)
    fit = scattered(np.c_[np.arange(40.0) * 50, np.full(40, 0.3)], shapely.box(-1e4, -1e4, 1e4, 0))
    at, exact = Timeline.of(np.arange(1.0, 39)), stats.truncnorm(-0.3, np.inf, 0.3)
    mean, cov = fit.predict(at)
    assert_allclose(mean[:, 1].mean(), exact.mean(), atol=0.1)
    assert_allclose(np.sqrt(np.diag(cov.mean(axis=0))), [1, exact.std()], atol=0.1)
    drawn = fit.draw(0, 100, at)[..., 1]
    assert drawn.min() > 0
    assert_allclose([drawn.mean(), drawn.std()], [exact.mean(), exact.std()], atol=0.1)


def test_one_noisy_fix_does_not_hop_across_a_peninsula():
    points = np.c_[np.arange(21.0), np.where(np.arange(21) == 10, -1.0, 2)]
    fit = scattered(points, shapely.box(-300, -0.1, 300, 0.1))
    assert fit.predict(fit.track.timeline).mean[:, 1].min() > 0.1
    sides = fit.draw(0, 100, fit.track.timeline)[..., 1] > 0
    assert sides.mean() > 0.9 and np.diff(sides).any(axis=1).mean() <= 0.01


@pytest.fixture(scope="module")
def swum():
    fixes, truth, islands = swimmer(0)
    free, kept = (jaxtrack.smooth(fixes, barrier=each)[0] for each in (None, islands))
    return fixes, truth, islands, free, kept


def test_a_swimmer_s_path_keeps_to_the_water(swum):
    fixes, _, islands, free, kept = swum
    assert islands.intersects(shapely.LineString(free.xy))
    assert not islands.intersects(shapely.LineString(kept.xy))
    table = kept.to_frame()
    assert table.waypoint.any() and np.all(np.diff(kept.time) > 0)
    assert_allclose(table.time[~table.waypoint], fixes.time)
    assert_allclose(kept.distance, shapely.LineString(kept.xy).length)
    assert_allclose(kept.at(fixes.time).distance, kept.distance, rtol=0.03)
    assert kept.distance > free.distance and len(kept.residuals) == len(fixes)
    assert "barrier" in [
        text.get_text() for text in jaxtrack.paths.Paths((kept,)).plot().axes[0].get_legend().texts
    ]


def test_it_is_closer_to_the_truth(swum):
    _, truth, _, free, kept = swum
    before, after = (scores(path.at(truth.time), truth) for path in (free, kept))
    assert after["rmse"] < before["rmse"] and 0.9 < after["coverage"] < 0.99


@pytest.mark.slow
def test_its_draws_go_round(swum):
    _, truth, islands, _, kept = swum
    drawn = kept.at(truth.time).draw(5)
    assert not shapely.contains_xy(islands, *drawn.T).any()
    on_land = shapely.length(shapely.linestrings(drawn) & islands)
    assert np.all(on_land < 0.002 * shapely.length(shapely.linestrings(drawn)))


def test_a_far_barrier_changes_nothing(swum):
    fixes, _, _, free, _ = swum
    (far,) = jaxtrack.smooth(fixes, barrier=shapely.box(1e7, 0, 2e7, 1e7))
    assert_allclose(far.xy, free.xy)
    assert_allclose(far.sd, free.sd)
    assert "nowhere near the fixes" in far.notes[-1]


def test_a_lone_fix_inland_is_an_error_and_a_stay_there_is_a_haul_out():
    rng = np.random.default_rng(0)
    xy = np.c_[100.0 * np.arange(60), np.full(60, 300.0)]
    xy[40:50] = 4000, -150
    xy[15, 1] = -400
    fixes = Track(600.0 * np.arange(60), xy + 5 * rng.normal(size=xy.shape))
    land = shapely.box(-1e5, -1e5, 1e5, 0)
    path = jaxtrack.smooth(fixes, barrier=land, error_sd=5, times=fixes.time)[0]
    assert path.residuals.p_outlier[15] == 1 and abs(path.xy[15, 1] - 300) < 50
    assert_allclose(path.xy[41:49], [[4000, 0]] * 8, atol=25)
    assert "1 lone fix" in " ".join(path.notes) and "raise --shore" in " ".join(path.notes)
    hauled = jaxtrack.smooth(fixes, barrier=land, shore=200, error_sd=5, times=fixes.time)[0]
    assert_allclose(hauled.xy[41:49], xy[41:49], atol=25)


def test_the_command_with_a_file_and_straight_lines(cli, tmp_path):
    pd.DataFrame({"time": [0, 100, 200], "x": [-500, 500, 900], "y": [0, 0, 0]}).to_csv(
        "f.csv", index=False
    )
    (tmp_path / "b.geojson").write_text(shapely.to_geojson(shapely.box(-400, -200, 400, 700)))
    code, facts, _ = cli(
        "smooth", "f.csv", "--model", "linear", "--barrier", "b.geojson", "--out", "p.csv"
    )
    assert code == 0 and facts["paths"][0]["barrier"]["name"] == "b.geojson"
    assert_allclose(facts["distance"], 1200 + 2 * np.hypot(100, 200), rtol=1e-4)
    assert pd.read_csv("p.csv").waypoint.tolist() == [False, True, True, False, False]
    code, _, said = cli("smooth", "f.csv", "--barrier", "sea", "--out", "p.csv")
    assert code == 2 and "sea: there is no such file" in said
