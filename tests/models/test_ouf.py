"""The OUF model against a dense Gaussian, a matrix exponential and ctmm's published fits."""

import jax
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, linalg, optimize, stats

from jaxtrack.inference import padded, precision, run
from jaxtrack.kernels import sde
from jaxtrack.models import ouf
from jaxtrack.models.ouf import _curvature, _point, _process

HOUR, ROWS = 3600.0, 8192
COV = np.array([[4e6, 1.2e6], [1.2e6, 1e6]])
TRUTH = ouf.Parameters(np.array([300.0, -200.0]), COV, np.float64(20 * HOUR), np.float64(2 * HOUR))
TIME = np.cumsum(np.random.default_rng(0).exponential(HOUR, 300))


def dense(parameters, time, other=None):
    """The covariance of positions, with the coordinates of each fix together."""
    _, cov, slow, fast = parameters
    lag = np.abs(time[:, None] - (time if other is None else other))
    if slow == 0:
        return np.kron(lag == 0, cov)
    quick = fast * np.exp(-lag / fast) if fast else 0
    return np.kron((slow * np.exp(-lag / slow) - quick) / (slow - fast), cov)


def walk(parameters, sd, seed, time=TIME):
    whole = dense(parameters, time) + sd**2 * np.eye(2 * len(time))
    noise = np.random.default_rng(seed).normal(size=len(whole))
    return parameters.mean + (np.linalg.cholesky(whole) @ noise).reshape(-1, 2)


def generalised_least_squares(parameters, time, position, sd):
    """The restricted log-likelihood, the centre, its covariance, and the fixes' precision."""
    whole = dense(parameters, time) + np.diag(np.repeat(np.broadcast_to(sd, time.shape) ** 2, 2))
    design, inverse = np.tile(np.eye(2), (len(time), 1)), np.linalg.inv(whole)
    doubt = np.linalg.inv(design.T @ inverse @ design)
    centre = doubt @ design.T @ inverse @ position.ravel()
    residual = position.ravel() - design @ centre
    total = residual @ inverse @ residual + np.linalg.slogdet(whole)[1]
    total += (len(residual) - 2) * np.log(2 * np.pi) - np.linalg.slogdet(doubt)[1]
    return -total / 2, centre, doubt, inverse


def fitted(time, position, sd):
    """Every test shares this one compilation."""
    sd = np.broadcast_to(np.asarray(sd, float), time.shape)
    with precision("float64"):
        arrays = padded(time, ROWS), padded(position, ROWS, np.nan), padded(sd, ROWS)
        return jax.device_get(run(ouf.fit, *arrays))


def intervals(fit):
    with precision("float64"):
        return jax.device_get(run(ouf.intervals, fit))


@pytest.fixture(scope="module")
def example():
    position = walk(TRUTH, 30.0, 1)
    return position, fitted(TIME, position, 30.0)


transition = jax.jit(sde.ornstein_uhlenbeck_foraging)


@given(st.floats(-9, 3), st.sampled_from([0, 1e-9, 1e-4, 0.3, 2, 9, -4]), st.booleans())
def test_a_transition_is_the_integral_of_its_equation(log_step, log_ratio, single):
    rate, other, step = 0.7, 0.7 * np.exp(-log_ratio), np.exp(log_step)
    omega = np.sqrt(rate * other)
    drift = np.array([[0, omega], [-omega, -rate - other]])

    def spread(u):
        response = linalg.expm(drift * u[:, None, None])[:, :, 1].T
        return 2 * (rate + other) * response * response[:, None]

    with jax.enable_x64(not single):
        F, Q = map(np.asarray, transition(rate, other, np.array([step])))
    expected = integrate.fixed_quad(spread, 0, step, n=300)[0]
    scale = np.sqrt(np.outer(np.diag(expected), np.diag(expected)))
    tolerance = 1e-4 if single else 1e-9
    np.testing.assert_allclose(F[0], linalg.expm(drift * step), atol=tolerance)
    np.testing.assert_allclose(Q[0] / scale, expected / scale, atol=tolerance)


@pytest.mark.unoptimised
@pytest.mark.parametrize("taus", [(20, 2), (20, 0), (0, 0)], ids=ouf.KINDS[::-1])
def test_the_density_and_autocorrelation_are_the_dense_ones(taus, x64):
    parameters = ouf.Parameters(TRUTH.mean, COV, *HOUR * np.array(taus))
    time, position, sd = TIME[:40], walk(TRUTH, 30.0, 2, TIME[:40]), np.linspace(20, 90, 40)
    seen = np.arange(40) % 7 > 0
    found = run(ouf.log_density, parameters, time, np.where(seen[:, None], position, np.nan), sd)
    expected, *_ = generalised_least_squares(parameters, time[seen], position[seen], sd[seen])
    assert found == pytest.approx(expected, abs=1e-3)
    correlation = run(ouf.autocorrelation, parameters, time[:, None] - time)
    np.testing.assert_allclose(
        correlation, dense(parameters, time)[::2, ::2] / COV[0, 0], atol=1e-9
    )


def test_the_fit_is_the_dense_restricted_likelihoods_maximum(example):
    position, fit = example
    sd = 30.0 * fit.error_factor
    total, centre, doubt, _ = generalised_least_squares(fit.parameters, TIME, position, sd)
    assert fit.converged and ouf.KINDS[fit.kind] == "OUF"
    assert fit.log_likelihood == pytest.approx(total, abs=1e-3)
    np.testing.assert_allclose(fit.parameters.mean, centre, atol=0.01)
    np.testing.assert_allclose(fit.mean_cov, doubt, rtol=1e-5)

    def slower(log):
        _, cov, slow, fast = fit.parameters
        moved = ouf.Parameters(centre, cov * np.exp(log), (slow + fast) * np.exp(log) - fast, fast)
        return -generalised_least_squares(moved, TIME, position, sd)[0]

    best = optimize.minimize_scalar(slower, (-0.2, 0.2), tol=1e-2)
    assert abs(best.x) < 0.1 / np.sqrt(fit.dof_area)


@pytest.mark.parametrize("kind", ["IID", "OU"])
def test_a_simpler_case_is_chosen_when_it_is_true(kind):
    truth = TRUTH._replace(tau_position=5 * HOUR * (kind == "OU"), tau_velocity=0.0)
    fits = [fitted(TIME, walk(truth, 0.0, seed), 0.0) for seed in range(7)]
    assert all(fit.converged for fit in fits)
    simple = [fit for fit in fits if ouf.KINDS[fit.kind] == kind]
    assert len(simple) >= 4
    assert all(fit.parameters.tau_velocity == 0 and np.isnan(fit.speed) for fit in simple)
    if kind == "IID":
        area = intervals(simple[0]).area
        assert simple[0].dof_area == pytest.approx(299, rel=0.01)
        exact = 598 / stats.chi2.ppf([0.975, 0.025], 598)
        np.testing.assert_allclose(np.array(area[1:]) / area.estimate, exact, rtol=2e-3)


def test_an_unknown_error_is_fitted_and_does_not_hide_the_velocity():
    time = np.arange(400) * 60.0
    truth = ouf.Parameters(np.zeros(2), COV / 100, 1.0 * HOUR, 600.0)
    position = walk(truth, 25.0, 3, time)
    fit, blind = fitted(time, position, np.nan), fitted(time, position, 0.0)
    assert fit.error_sd == pytest.approx(25, rel=0.1)
    speed = intervals(fit).speed
    assert speed.lower < np.sqrt(np.trace(truth.cov) / HOUR / 600) < speed.upper
    assert blind.parameters.tau_velocity < 60


def test_hidden_rows_anywhere_are_no_fixes(example):
    position, _ = example
    seen = np.arange(300) % 5 > 0
    hidden = fitted(TIME, np.where(seen[:, None], position, np.nan), 30.0)
    jax.tree.map(
        np.testing.assert_array_equal, hidden[:5], fitted(TIME[seen], position[seen], 30.0)[:5]
    )


@pytest.mark.parametrize("fault", ["times out of order", "one point", "two fixes"])
def test_what_cannot_be_fitted_is_not_called_converged(fault, example):
    time, position = TIME, example[0]
    if fault == "times out of order":
        time = np.r_[TIME[150:], TIME[:150]]
    elif fault == "one point":
        position = np.ones_like(position)
    else:
        time, position = time[:2], position[:2]
    fit = fitted(time, position, np.nan)
    assert not fit.converged
    assert np.isfinite(fit.parameters.cov).all() or fault == "times out of order"


def test_the_path_is_universal_kriging(example):
    position, fit = example
    at = np.r_[TIME[-1] + 9 * HOUR, TIME[[7, 3]] + 500, TIME[20], -HOUR, TIME[3] + 501]
    with precision("float64"):
        path = jax.device_get(run(ouf.predict, fit, padded(at, ROWS, np.nan)))
    sd = 30.0 * fit.error_factor
    _, centre, doubt, inverse = generalised_least_squares(fit.parameters, TIME, position, sd)
    for i, time in enumerate(at):
        shared = dense(fit.parameters, np.array([time]), TIME)
        left = np.eye(2) - shared @ inverse @ np.tile(np.eye(2), (300, 1))
        mean = centre + shared @ inverse @ (position - centre).ravel()
        cov = fit.parameters.cov - shared @ inverse @ shared.T + left @ doubt @ left.T
        np.testing.assert_allclose(path.mean[i], mean, atol=0.01)
        np.testing.assert_allclose(path.cov[i], cov, rtol=1e-4, atol=0.01)
    np.testing.assert_allclose(path.velocity[2], path.mean[5] - path.mean[2], atol=1e-3)
    assert np.isnan(path.mean[len(at) :]).all()


def test_simulated_tracks_have_the_processs_covariance(x64):
    time, keys = HOUR * np.array([0, 1, 3, 30.0]), jax.random.split(jax.random.key(0), 20_000)
    tracks = jax.jit(jax.vmap(lambda key: ouf.simulate(key, time, TRUTH)))(keys)
    root = np.linalg.cholesky(dense(TRUTH, time))
    white = np.linalg.solve(root, (np.asarray(tracks) - TRUTH.mean).reshape(-1, 8).T)
    np.testing.assert_allclose(white @ white.T / 20_000, np.eye(8), atol=0.04)


@pytest.mark.parametrize("sd", [0.0, np.nan])
def test_the_wolves_are_fitted_as_ctmm_fits_them(data, sd):
    wolves = pd.read_csv(data / "tracks/wolves.csv", parse_dates=["time"])
    for name, peer in pd.read_csv(data / "peers/ctmm_whole.csv").groupby("id"):
        wolf, theirs = wolves[wolves["id"] == name], peer.set_index("quantity")
        time = (wolf["time"] - wolf["time"].iloc[0]).dt.total_seconds().to_numpy()
        fit = fitted(time, wolf[["x", "y"]].to_numpy(), sd)
        assert fit.dof_area == pytest.approx(peer["dof_area"].iloc[0], rel=0.03)
        assert fit.dof_speed == pytest.approx(peer["dof_speed"].iloc[0], rel=0.03)
        names = ["tau_position_s", "tau_velocity_s", "rms_speed_m_per_s", "gaussian_area_95_m2"]
        ours, expected = np.array(intervals(fit)[:4]), theirs.loc[names].iloc[:, -3:].to_numpy()
        np.testing.assert_allclose(ours[:, 0], expected[:, 0], rtol=0.01)
        np.testing.assert_allclose(ours[:, 1:], expected[:, 1:], rtol=0.1)


@pytest.mark.slow
def test_a_study_in_float32_under_vmap_gives_the_same(example):
    position, fit = example
    both = np.stack([position, np.where(np.arange(300)[:, None] < 200, position, np.nan)])
    time = np.float32(TIME - TIME[0])
    found = jax.jit(jax.vmap(ouf.fit, (None, 0, None)))(time, np.float32(both), 30.0)
    assert found.converged.all() and found.speed.dtype == np.float32
    for i, expected in enumerate([fit, fitted(TIME[:200], position[:200], 30.0)]):
        taus = np.array(found.parameters[2:])[:, i]
        assert np.all(np.abs(np.log(taus / expected.parameters[2:])) < 0.3 * expected.log_tau_sd)
        assert found.dof_area[i] == pytest.approx(expected.dof_area, rel=0.15)


@pytest.mark.unoptimised
@pytest.mark.parametrize("kind", range(3), ids=ouf.KINDS)
def test_a_cpu_and_an_accelerator_find_the_same_curvature(kind, x64):
    sd = np.where(np.arange(80) % 3, 40.0, np.nan)
    position = padded(walk(TRUTH, 30.0, 4, TIME[:70]), 80, np.nan)
    fixes = run(_process.gathered, padded(TIME[:70], 80), position, sd)
    free = np.asarray(_point.free_in(kind, fixes))
    at = np.array([0.2, 0.3, -0.1, 2.5, 0.4, 0.5, -0.3]) * free, np.int32(kind), fixes, fixes.size
    forms = _curvature._from_values, _curvature._from_slopes
    ours, theirs = jax.device_get([run(form, *at) for form in forms])
    assert ours.log_likelihood == pytest.approx(theirs.log_likelihood, rel=1e-9)
    np.testing.assert_allclose(ours.slope[free], theirs.slope[free], rtol=1e-5, atol=1e-5)
    both = np.ix_(free, free)
    scale = np.sqrt(np.abs(np.outer(*[np.diag(theirs.curvature[both])] * 2)))
    np.testing.assert_allclose(
        ours.curvature[both] / scale, theirs.curvature[both] / scale, atol=0.01
    )
