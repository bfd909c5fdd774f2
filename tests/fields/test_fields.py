"""Potential fields against statsmodels and simulations."""

from dataclasses import replace

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import jaxtrack
from jaxtrack import InputError, Track
from jaxtrack.fields import Attraction, Covariate, Custom, Quadratic
from jaxtrack.fields._thesis import _least_squares


def walks(drift, trips=30, steps=60, sigma=0.7, seed=0):
    """Euler paths with irregular steps; `drift` takes (trips, 2) positions and the time."""
    rng = np.random.default_rng(seed)
    time, path = np.cumsum(rng.uniform(0.03, 0.12, steps)), [rng.normal(size=(trips, 2))]
    for t, dt in zip(time, np.diff(time), strict=False):
        path.append(
            path[-1] + drift(path[-1], t) * dt + sigma * dt**0.5 * rng.normal(size=(trips, 2))
        )
    return [Track(time, xy, id=str(i)) for i, xy in enumerate(np.swapaxes(path, 0, 1))]


def bowl(xy, _=None):
    return [0.5, -1] - xy @ [[2, 0.4], [0.4, 1]]


BOWL = [-0.5, 1, 1, 0.5, 0.4]


def wells(xy, _=None):
    return np.c_[-4 * xy[:, 0] * (xy[:, 0] ** 2 - 1), -2 * xy[:, 1]].clip(-15, 15)


@pytest.mark.parametrize("passes", [1, 2])
def test_coefficients_and_clustered_errors_match_statsmodels(passes, monkeypatch):
    if passes == 2:
        monkeypatch.setattr(_least_squares, "_MOST_KEPT", 0)
    tracks = [replace(t, position=t.position + np.array([40, -7])) for t in walks(bowl)]
    x, y = np.concatenate([t.position[:-1] for t in tracks]).T
    root, zero = np.sqrt(np.tile(np.diff(tracks[0].time), 60)), 0 * x
    design = -np.r_[np.c_[zero + 1, zero, 2 * x, zero, y], np.c_[zero, zero + 1, zero, 2 * y, x]]
    change = np.concatenate([np.diff(t.position, axis=0) for t in tracks]).T.ravel()
    clusters = {"groups": np.tile(np.repeat(range(30), 59), 2), "use_correction": False}
    peer = sm.OLS(change / root, design * root[:, None]).fit(cov_type="cluster", cov_kwds=clusters)
    field = jaxtrack.potential_field(tracks, "quadratic")
    assert_allclose(field.coefficients.estimate, peer.params, rtol=1e-8)
    assert_allclose(field.coefficients.se, peer.bse * (30 / 29) ** 0.5, rtol=1e-6)
    assert_allclose(field.parts.sigma, peer.scale**0.5)
    assert_allclose(field.scores["log_likelihood"], peer.llf - np.log(root).sum())
    assert (
        field.scores["held_out_brownian"]
        < field.scores["held_out"]
        < field.scores["log_likelihood"] / len(x)
    )


def test_intervals_cover_at_their_nominal_rate():
    tables = [
        jaxtrack.potential_field(walks(bowl, seed=seed), "quadratic").coefficients
        for seed in range(200)
    ]
    assert 0.93 <= np.mean([(t.lower < BOWL) & (t.upper > BOWL) for t in tables]) <= 0.97


def test_two_wells_by_splines_and_by_a_custom_function():
    tracks, line = walks(wells, 100, 200, 1.0), np.c_[np.linspace(-1.3, 1.3, 27), np.zeros(27)]
    field = jaxtrack.potential_field(tracks, "spline")
    assert np.ptp(field.potential(line) - (line[:, 0] ** 2 - 1) ** 2) < 0.35
    assert np.isnan(field.to_xarray().potential).any() and np.isfinite(field.to_frame()).all().all()
    assert np.isfinite(field.drift([[50, 50]])).all()
    path = field.simulate([1, 0], 0.02 * np.arange(20_000)).position
    assert_allclose([np.median(np.abs(path[:, 0])), path[:, 1].std()], [0.92, 0.5], atol=0.1)

    def shape(p, xy):
        return p["depth"] * (xy[0] ** 2 - jnp.exp(p["log_gap"])) ** 2 + p["walls"] * xy[1] ** 2

    custom = jaxtrack.potential_field(
        tracks, Custom(shape, {"depth": 0.3, "log_gap": 0.5, "walls": 0.2})
    )
    assert custom.converged and list(custom.table()) == ["depth", "log_gap", "walls"]
    # The shape is linear in x⁴, x² and y² once multiplied out, so least squares knows the answer.
    x, y = np.concatenate([t.position[:-1] for t in tracks]).T
    root = np.sqrt(np.tile(np.diff(tracks[0].time), 200))
    design = -np.r_[np.c_[4 * x**3, 2 * x, 0 * x], np.c_[0 * x, 0 * x, 2 * y]]
    change = np.concatenate([np.diff(t.position, axis=0) for t in tracks]).T.ravel()
    fourth, second, walls = sm.OLS(change / root, design * root[:, None]).fit().params
    exact = [fourth, np.log(-second / fourth / 2), walls]
    assert_allclose(custom.coefficients.estimate, exact, atol=1e-4)


def test_a_mixture_is_recovered_and_a_collapse_is_harmless():
    rng, homes = np.random.default_rng(1), np.array([[4.0, 0], [-4, 0]])
    truth = (rng.random((59, 30)) < 0.3).astype(int)
    turns = iter(truth)
    tracks = walks(lambda xy, _: 2 * (homes[next(turns)] - xy))
    one, two = (jaxtrack.potential_field(tracks, "quadratic", components=c) for c in (1, 2))
    assert (
        two.converged
        and two.scores["bic"] < one.scores["bic"]
        and two.scores["held_out"] > one.scores["held_out"]
    )
    assert_allclose(two.table(), [[-8, 0, 1, 1, 0], [8, 0, 1, 1, 0]], atol=0.4)
    assert np.mean((two.membership.p_2 > 0.5) == truth.T.ravel()) > 0.98
    crowded = jaxtrack.potential_field(tracks[0].take(slice(25)), "quadratic", components=6)
    assert (
        np.isfinite(crowded.coefficients.iloc[:, 2:]).all().all()
        and "collapsed" in crowded.notes[-1]
    )


def test_moving_points_maps_groups_and_breaks():
    time, axis = np.linspace(0, 6, 200), np.linspace(-9, 9, 19)
    mate = Track(time, 3 * np.c_[np.cos(2 * time), np.sin(2 * time)])
    potential = Attraction({"mate": mate, "goal": (1, 0)}) + Covariate(
        "slope", axis, axis, np.outer(axis, axis * 0 + 1)
    )

    def pull(strength):
        return lambda xy, t: (
            strength * 2 * (3 * np.array([np.cos(2 * t), np.sin(2 * t)]) - xy)
            + ([1, 0] - xy)
            - [0, 2]
        )

    frames = [
        t.to_frame().assign(id=name + t.id, holder=name)
        for name, s in (("a", 1), ("b", 0.2))
        for t in walks(pull(s))
    ]
    table = jaxtrack.potential_field(pd.concat(frames), potential, by="holder").table()
    assert_allclose(table, [[1, 0.5, 2], [0.2, 0.5, 2]], atol=0.15)

    first, second = walks(bowl, 2)
    joined = Track(np.r_[first.time, second.time + 100], np.r_[first.position, second.position])
    apart, together = (jaxtrack.potential_field(t, Quadratic()) for t in ([first, second], joined))
    assert_allclose(together.table(), apart.table())
    assert "1 long step" in together.notes[0]
    assert (
        "cannot determine"
        in jaxtrack.potential_field(first, Quadratic() + Attraction({"a": (0, 0)})).notes[0]
    )
    with pytest.raises(InputError, match="too few steps"):
        jaxtrack.potential_field(first.take(slice(4)))


@pytest.mark.slow
def test_a_field_as_the_prior_in_melding():
    def eddy(xy, _=None):
        return xy @ [[-0.1, 2], [-2, -0.1]]

    (truth,), rng = walks(eddy, 1, 300, 0.1), np.random.default_rng(2)
    fixes, reckoned = (
        truth.take(slice(None, None, 13)),
        replace(truth, position=np.cumsum(rng.normal(size=(300, 2)), 0)),
    )
    plain, guided = (
        jaxtrack.meld(fixes, reckoned, model="bridge", gps_sd=0.01, drift=d)[0]
        for d in (None, eddy)
    )
    assert np.std(guided.xy - truth.position) < 0.5 * np.std(plain.xy - truth.position)
    assert guided.converged and np.mean(np.abs(guided.xy - truth.position) < 1.96 * guided.sd) > 0.9
    assert_allclose(np.mean(guided.draw(40).std(axis=0) / guided.sd), 1, atol=0.1)


def test_the_command_on_the_seal(cli, data):
    code, facts, said = cli(
        "field",
        data / "fur_seal/trip1_gps.csv",
        "--potential",
        "quadratic",
        "--components",
        2,
        "--out",
        "out",
    )
    assert code == 0 and np.isfinite(facts["held_out"])
    assert (facts["held_out"] < facts["held_out_brownian"]) == ("worse than no field" in said)
    assert list(pd.read_csv("out/surface.csv"))[:3] == ["x", "y", "potential"]
    assert len(pd.read_csv("out/membership.csv")) == facts["steps"]
