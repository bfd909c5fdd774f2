"""The default model's mathematics, against dense Gaussians, quadrature and its own NumPyro form."""

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from numpyro.infer import MCMC, Predictive
from scipy import stats

from jaxtrack.factor import dynamic
from jaxtrack.factor.dynamic import _blocks, _counting, _processes
from jaxtrack.factor.dynamic._conditional import Conditional, Point
from jaxtrack.factor.dynamic._gibbs import Params, Series
from jaxtrack.factor.dynamic._processes import MEMBERS, MULTIPLES, ODDS, UNSEEN
from jaxtrack.inference import mcmc, run

pytestmark = pytest.mark.usefixtures("x64")
SITES, ROWS, KERNEL = 3, 8, dynamic.DynamicGibbs()


@pytest.fixture(scope="module")
def prepared():
    rng = np.random.default_rng(0)
    counts = rng.poisson(200 * rng.lognormal(0, 0.2, (30, 1)), (30, SITES)).astype(float)
    counts[-3, 1] = np.nan
    return dynamic.prepare(counts, "2024-01-01", 3, factors=2, window=ROWS)


def dense(data, theta, white):
    """A series' covariance, and that with its last state, entry by entry."""
    lag = np.abs(np.subtract.outer(*[np.arange(ROWS)] * 2))
    parts = [
        theta[c] * np.outer(f, f) * rho**lag
        for c, f, rho in zip(MEMBERS, data.pattern.T, data.memory, strict=True)
    ]
    return sum(parts) + np.diag(white), theta[MEMBERS] * data.pattern * data.memory ** lag[
        -1, :, None
    ]


def from_prior(data, rng):
    """Parameters and data, by dense covariances."""

    def series(prior):
        logs, tail = rng.normal(prior.mean, prior.sd), rng.integers(len(ODDS), size=len(prior.mean))
        odd = np.array([rng.choice(len(MULTIPLES), ROWS, p=ODDS[each]) for each in tail])
        theta, shocks = np.exp(logs), np.sqrt(MULTIPLES[odd]) * rng.normal(size=odd.shape)
        paths = np.einsum(
            "dtu,sdu->sdt", data.roots, rng.normal(size=(len(logs), len(MEMBERS), ROWS))
        )
        paths *= np.sqrt(theta[:, MEMBERS, None])
        values = (
            np.einsum("td,sdt->st", data.pattern, paths)
            + np.sqrt(theta[:, :1] * prior.spread) * shocks
        )
        return Series(
            logs, tail.astype(np.int8), odd.astype(np.int8), paths[..., -1], shocks
        ), values

    (sites, own), (factors, curves) = series(data.sites), series(data.factors)
    loadings = rng.normal(data.loadings, data.loading_sd)
    return Params(sites, factors, curves, loadings), rng.normal(
        own + loadings @ curves, np.sqrt(data.noise)
    )


def test_sweeps_leave_the_joint_distribution_unchanged(prepared):
    """Parameters and data from the prior are still so after any number of sweeps."""
    data, rng = prepared[0], np.random.default_rng(1)
    params, y = jax.tree.map(
        lambda *each: np.stack(each), *(from_prior(data, rng) for _ in range(1500))
    )

    def sweeps(keys, params, y):
        def chain(inputs):
            def step(p, key):
                return KERNEL.sweep(key, p, data._replace(y=inputs[2]), np.False_), None

            return jax.lax.scan(step, inputs[1], jax.random.split(inputs[0], 5))[0]

        return jax.lax.map(chain, (keys, params, y))

    def features(p):
        found = [
            p.loadings,
            np.abs(p.curves),
            p.curves[:, :1] * np.clip(y - y.mean(axis=2, keepdims=True), -1, 1),
        ]
        for each, prior in ((p.sites, data.sites), (p.factors, data.factors)):
            gap, state = (
                (each.logs - prior.mean) / prior.sd,
                each.state / np.exp(each.logs[..., MEMBERS] / 2),
            )
            found += [
                gap,
                gap**2,
                each.tail,
                each.odd.mean(axis=2),
                state**2,
                np.log1p(each.shocks**2),
            ]
        return np.hstack([np.reshape(a, (len(y), -1)).astype(float) for a in found])

    after = jax.device_get(run(sweeps, jax.random.split(jax.random.PRNGKey(0), len(y)), params, y))
    assert (after.sites.logs != params.sites.logs).mean() > 0.9
    change = features(after) - features(params)
    scores = change.mean(axis=0) / change.std(axis=0) * np.sqrt(len(y))
    assert np.abs(scores).max() < stats.norm.isf(0.001 / 2 / len(scores))


def test_the_conditional_is_the_dense_gaussians(prepared):
    data, rng = prepared[0], np.random.default_rng(2)
    theta = np.exp(np.r_[data.sites.mean, data.factors.mean])
    multiples = rng.choice(MULTIPLES[:3], (SITES + 2, ROWS))
    point = Point(theta, multiples, ODDS[[3] * 5], data.loadings)
    spread = np.repeat([data.sites.spread, data.factors.spread], (SITES, 2), axis=0)
    covariances, crosses = zip(
        *(dense(data, t, t[0] * s * v) for t, s, v in zip(theta, spread, multiples, strict=True)),
        strict=True,
    )
    weights = np.c_[np.eye(SITES), data.loadings]
    signal = sum(np.kron(np.outer(w, w), c) for w, c in zip(weights.T, covariances, strict=True))
    cross = np.hstack([np.kron(w[:, None], c) for w, c in zip(weights.T, crosses, strict=True)])
    precision = np.linalg.inv(signal + np.diag(data.noise.ravel()))

    conditional = Conditional(data, point)
    states = conditional.states(rng, 4000).reshape(8000, -1)
    assert_allclose(states.mean(axis=0), cross.T @ precision @ data.y.ravel(), atol=1e-8)
    left = np.diag(theta[:, MEMBERS].ravel()) - cross.T @ precision @ cross
    sd = np.sqrt(np.diag(left))
    assert_allclose(np.cov(states.T) / np.outer(sd, sd), left / np.outer(sd, sd), atol=0.09)
    mean, variance = conditional.denoised()
    assert_allclose(mean.T.ravel(), signal @ precision @ data.y.ravel(), atol=1e-7)
    assert_allclose(variance.T.ravel(), np.diag(signal - signal @ precision @ signal), rtol=1e-4)

    one = signal[:ROWS, :ROWS] + np.diag(data.noise[0])
    gain = np.linalg.solve(one[:-1, :-1], one[:-1, -1])
    expected = conditional.expected(np.eye(SITES)[[0] * ROWS])
    mild = np.average(MULTIPLES[:3], weights=ODDS[3, :3])
    excess = weights[0] ** 2 @ (theta[:, 0] * spread[:, -1] * (multiples[:, -1] - mild))
    assert_allclose(expected.mean[-1, 0], gain @ data.y[0, :-1])
    assert_allclose(
        expected.variance[-1, 0], signal[ROWS - 1, ROWS - 1] - gain @ one[:-1, -1] - excess
    )
    assert_allclose(expected.own_variance[-1, 0] + expected.common[-1], expected.variance[-1, 0])


def test_the_calendars_regression_is_generalised_least_squares(prepared):
    data, rng = prepared[0], np.random.default_rng(3)
    x, y = rng.normal(size=(2, ROWS, 3)), rng.normal(size=(1, 2, ROWS, 1))
    noise = np.where(rng.random((1, 2, ROWS)) < 0.2, UNSEEN, 0.1)
    blocks = _blocks.Blocks(
        np.stack([data.kernels] * 2),
        np.zeros((2, ROWS, 5)),
        x,
        np.arange(3),
        np.full(3, 0.5),
        _blocks.ratios("city", 1),
    )
    given = _blocks.first_guess(blocks, y, noise, 1)
    theta, seen = np.exp(given.logs[0, 0]), noise.ravel() < UNSEEN
    covariance = np.kron(np.eye(2), dense(data, theta, np.full(ROWS, theta[0] + 0.1))[0])[seen][
        :, seen
    ]
    design = x.reshape(-1, 3)[seen]
    weighted = np.linalg.solve(covariance, design).T
    expected = np.linalg.solve(weighted @ design + 2 * np.eye(3), weighted @ y.ravel()[seen])
    assert_allclose(
        _blocks.solve(blocks, given, y, noise).coefficients.ravel(), expected, atol=1e-3
    )
    assert_allclose(
        data.roots[2] @ data.roots[2].T, _processes.kernels(data.pattern, data.memory)[2]
    )


@given(st.floats(-3, 7), st.floats(0.01, 0.6), st.sampled_from([0.025, 0.05, 0.5, 0.95]))
def test_quantiles_and_tails_of_a_poisson_log_normal(mean, sd, chance):
    rates = np.exp(mean + sd * stats.norm.ppf((np.arange(2000) + 0.5) / 2000))
    found = _counting.quantile(np.array([chance]), np.array([mean]), np.array([sd]))
    under, through = (stats.poisson.cdf(found - k, rates).mean() for k in (1, 0))
    assert (
        under - 0.03 * min(1, 8 * chance, 8 - 8 * chance)
        < chance
        < through + 0.03 * min(1, 8 * chance, 8 - 8 * chance)
    )
    assert _counting.below(found, np.array([mean]), np.array([sd**2])) == pytest.approx(
        (under + through) / 2, abs=0.012
    )


@pytest.mark.slow
def test_the_numpyro_model_has_the_same_covariance(prepared):
    data, ahead = prepared
    fixed = {"loadings": data.loadings}
    for prefix, prior in (("", data.sites), ("factor_", data.factors)):
        fixed |= {
            f"{prefix}log_variances": prior.mean,
            f"{prefix}tail": np.zeros(len(prior.mean), int),
        }
    samples = {name: np.repeat(value[None], 4000, axis=0) for name, value in fixed.items()}
    drawn = run(
        lambda key: Predictive(dynamic.model, samples, parallel=True)(key, data, ahead),
        jax.random.PRNGKey(0),
    )
    theta, weights = (
        np.exp(np.r_[data.sites.mean[:1], data.factors.mean]),
        np.r_[1, data.loadings[0] ** 2],
    )
    spreads = data.sites.spread, *[data.factors.spread] * 2
    covariance = sum(
        w * dense(data, t, t[0] * s)[0] for w, t, s in zip(weights, theta, spreads, strict=True)
    )
    change = np.diff(np.eye(ROWS), axis=0)
    expected = change @ (covariance + np.diag(data.noise[0])) @ change.T
    assert_allclose(np.cov(np.diff(drawn["y"][:, 0]).T), expected, atol=0.09 * expected.max())
    assert drawn["counts"].shape == (4000, SITES, 3)


@pytest.mark.slow
def test_vectorised_chains_start_where_they_are_told_and_feed_predictive(prepared):
    (data, ahead), keys = prepared, jax.random.split(jax.random.PRNGKey(0), 2)
    starts = jax.vmap(KERNEL.start, (0, None))(keys, data)
    chains = MCMC(
        KERNEL,
        num_warmup=20,
        num_samples=100,
        num_chains=2,
        chain_method="vectorized",
        progress_bar=False,
    )
    chains.run(jax.random.PRNGKey(1), data, init_params=starts)
    counts = Predictive(dynamic.model, chains.get_samples())(keys[0], data, ahead)["counts"]
    assert counts.shape == (200, SITES, 3)
    assert_allclose(np.median(counts, axis=(0, 2)), 200, rtol=0.25)


def test_each_vectorised_chain_takes_its_own_init_params(prepared):
    rng = np.random.default_rng(4)
    starts = jax.tree.map(
        lambda *each: np.stack(each), *(from_prior(prepared[0], rng)[0] for _ in range(2))
    )
    state = KERNEL.init(jax.random.split(jax.random.PRNGKey(0), 2), 5, starts, (prepared[0],), {})
    assert_array_equal(state.z["log_variances"], starts.sites.logs)


@pytest.mark.slow
def test_on_an_accelerator_the_chains_are_one_call(prepared, monkeypatch):
    monkeypatch.setattr("jaxtrack.inference._devices.vectorises", lambda: True)
    calls, segments = [], mcmc._segments
    monkeypatch.setattr(mcmc, "_segments", lambda *a, **k: calls.append(1) or segments(*a, **k))
    with jax.default_device(jax.devices()[0]):
        draws = mcmc.sample(KERNEL, prepared[0], chains=3, warmup=10, draws=50)
    loadings = draws.values["loadings"]
    assert calls and len(np.unique(loadings[:, -1, 0, 0])) == 3
    assert mcmc.worst(loadings)[0] < 1.2
