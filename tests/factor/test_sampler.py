"""The factor model's sampler: Geweke's test, NUTS, and the driver."""

import re

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from numpyro import handlers
from numpyro.infer import MCMC, NUTS, init_to_value
from scipy import stats

from jaxtrack import InputError, factor
from jaxtrack.factor._anchored._model import PSI, RANGES, effect_range, range_scale
from jaxtrack.factor._anchored._state import Params
from jaxtrack.inference import mcmc
from jaxtrack.inference._checkpoint import Checkpoint
from tests.geweke import assert_unchanged

pytestmark = pytest.mark.usefixtures("x64")
T, N, K, M = 5, 5, 3, 2
PAIRS = np.array([[0, 2], [1, 2], [2, 3], [1, 3]])  # site 4 has no neighbour
CALENDAR, DESIGN = np.array([[0, 1, -1, 0, 1.0]]).T, np.array([[1, 1, 0, 1, 0.0]]).T
PROFILE = np.linspace(0.5, 1.5, N * K).reshape(N, K)
HIDDEN = np.zeros((T, N, K), bool)
HIDDEN[2, 3], HIDDEN[1, 0, :2] = True, True


def correlation(phi):
    return np.exp(-np.abs(np.subtract.outer(range(K), range(K))) / (2 * phi))


def from_the_prior(rng, spec):
    """The whole model, written out from the paper with dense matrices."""

    def variance(size):
        return 3 / rng.gamma(4, size=size)

    psi, v = rng.choice(PSI), abs(rng.standard_cauchy())
    tau = v * np.abs(rng.standard_cauchy(M))
    adjacency, b = np.zeros((N, N)), np.eye(N, M)
    adjacency[*PAIRS.T] = adjacency[*PAIRS.T[::-1]] = 1
    for m in range(M):
        w = adjacency[m + 1 :, m + 1 :] / np.maximum(
            adjacency[m + 1 :, m + 1 :].sum(1, keepdims=True), 1
        )
        b[m + 1 :, m] = np.linalg.solve(
            (np.eye(len(w)) - psi * w).T, tau[m] * rng.normal(size=len(w))
        )
    gamma = stats.norm.ppf(rng.uniform(stats.norm.cdf(-2), 0.5, M)) + 1
    lam, eta = variance(M), variance(M)
    mu = (
        np.sqrt(eta)[:, None]
        * rng.normal(size=(M, K))
        @ np.linalg.cholesky(correlation(RANGES[effect_range(K)])).T
    )
    x = [spec.start_sd * rng.normal(size=(M, K))]
    for t in range(1, T):
        x.append(
            gamma[:, None] * x[-1]
            + CALENDAR[t] * mu
            + np.sqrt(lam)[:, None] * rng.normal(size=(M, K))
        )
    odds = RANGES**-2 * np.exp(-range_scale(K) / RANGES)
    index, sizes = rng.choice(len(RANGES), N, p=odds / odds.sum()), variance((N, 2))
    roots = np.linalg.cholesky(
        [a * correlation(RANGES[i]) + e * np.eye(K) for (a, e), i in zip(sizes, index, strict=True)]
    )
    noise = np.einsum("skj,tsj->tsk", roots, rng.normal(size=(T + 1, N, K)))
    curves, level_sd = 2**0.5 * noise[-1:], np.exp(rng.normal(*spec.level_prior, N))
    memory = spec.level_memory ** np.abs(np.subtract.outer(range(T), range(T))) / (
        1 - spec.level_memory**2
    )
    level = level_sd * (np.linalg.cholesky(memory) @ rng.normal(size=(T, N)))
    y = (
        np.einsum("sm,tmk->tsk", b, x)
        + DESIGN[..., None] * curves
        + level[..., None] * PROFILE
        + noise[:T]
    )
    stride = np.tile(np.diag([0.7, 0.7, 40]), (N, 1, 1))
    filled = np.pad((y * HIDDEN)[HIDDEN.any(axis=2)], ((0, 126), (0, 0)))
    fields = (
        np.array(x),
        gamma,
        lam,
        mu[:, None],
        eta,
        b,
        tau,
        v,
        psi,
        np.log(sizes),
        index,
        stride,
        filled,
    )
    return Params(*fields, curves, level, level_sd), y * ~HIDDEN


@pytest.mark.slow
def test_geweke():
    spec, rng = (
        factor.Spec(
            M, variance_prior=(4, 3), level_prior=(-0.5, 0.5), level_memory=0.7, start_sd=1.5
        ),
        np.random.default_rng(0),
    )
    terms = {
        "calendar": CALENDAR,
        "design": DESIGN,
        "design_prior": np.array([2.0]),
        "profile": PROFILE,
    }
    data = factor.prepare(np.where(HIDDEN, np.nan, 0), spec, neighbours=PAIRS, **terms)
    before, y = jax.tree.map(
        lambda *leaves: np.stack(leaves), *(from_the_prior(rng, spec) for _ in range(4000))
    )

    def chain(key, params, y):
        def sweep(params, key):
            return factor.FactorGibbs(spec).sweep(key, params, data._replace(y=y), False), None

        return jax.lax.scan(sweep, params, jax.random.split(key, 6))[0]

    after = jax.lax.map(
        lambda x: chain(*x), (jax.random.split(jax.random.key(0), len(y)), before, y)
    )

    def statistics(p):
        fit = np.einsum("rsm,rtmk->rtsk", p.loadings, p.factors)
        named = {name: value for name, value in p._asdict().items() if name != "stride"}
        named["filled"] = p.filled[:, :2][:, data.missing[:2]]
        return named | {
            "misfit": np.sum((y - fit) ** 2, axis=(1, 3)),
            "standard": p.loadings[:, -1] / p.column_scale,
        }

    assert_unchanged(statistics(before), statistics(after))


@pytest.fixture(scope="module")
def small():
    rng, x = np.random.default_rng(1), np.zeros((25, 1, K))
    for t in range(1, 25):
        x[t] = 0.7 * x[t - 1] + rng.normal(size=K)
    y = np.array([1, 0.8, -0.5, 0.3, 1.2])[:, None] * x + 0.7 * rng.normal(size=(25, N, K))
    y[3, 1], y[7, 2, 0] = np.nan, np.nan
    spec = factor.Spec(1, sparse=False, variance_prior=(3, 1))
    return spec, factor.prepare(y, spec, neighbours=PAIRS, horizon=2)


@pytest.mark.slow
@pytest.mark.headline
def test_agrees_with_nuts(small):
    spec, data = small
    ours = mcmc.sample(factor.FactorGibbs(spec), data, warmup=200, draws=3000)
    start = init_to_value(
        values={
            "factors": data.y[:, :1],
            "free_loadings": np.zeros(4),
            "filled": 0.0 * data.missing,
        }
    )
    nuts = MCMC(
        NUTS(factor.model, init_strategy=start),
        num_warmup=300,
        num_samples=1000,
        progress_bar=False,
    )
    with jax.numpy_rank_promotion("allow"):
        nuts.run(jax.random.key(0), data, spec)
    assert ours.problem() is None
    for name in (
        "ar",
        "factor_variance",
        "loadings",
        "psi",
        "noise_variance",
        "deviation_variance",
    ):
        theirs = np.asarray(nuts.get_samples()[name])
        assert np.all(
            np.abs(ours.values[name].mean(axis=(0, 1)) - theirs.mean(0)) <= 0.2 * theirs.std(0)
        ), name
        assert_allclose(ours.values[name].std(axis=(0, 1)), theirs.std(0), rtol=0.2)


def test_the_model_factors_one_matrix_at_a_time(small):
    """In a batch, the solves can deadlock NUTS on a CPU."""
    spec, data = small
    values = {"factors": data.y[:, :1], "free_loadings": np.zeros(4), "filled": 0.0 * data.missing}
    model = handlers.seed(handlers.substitute(factor.model, values), 0)
    with jax.numpy_rank_promotion("allow"):
        program = str(jax.make_jaxpr(lambda: model(data, spec))())
    assert set(re.findall(r"\[([\d,]+)\] = (?:cholesky|triangular_solve)", program)) == {f"{K},{K}"}


def test_a_stopped_run_resumes_with_the_same_draws(small, tmp_path, monkeypatch):
    spec, data = small
    kernel, options = factor.FactorGibbs(spec), {"warmup": 20, "draws": 45}
    whole, save = mcmc.sample(kernel, data, **options), Checkpoint.save

    def save_and_die(checkpoint, done, progress):
        save(checkpoint, done, progress)
        if done == 4:
            raise KeyboardInterrupt

    options |= {"checkpoint": tmp_path / "run.npz", "checkpoint_seconds": 0}
    monkeypatch.setattr(Checkpoint, "save", save_and_die)
    with pytest.raises(KeyboardInterrupt):
        mcmc.sample(kernel, data, **options)
    resumed = mcmc.sample(kernel, data, **options)
    for part in ("values", "mean", "variance"):
        jax.tree.map(assert_array_equal, getattr(resumed, part), getattr(whole, part))
    with pytest.raises(InputError, match="other data or options"):
        mcmc.sample(kernel, data, **options, seed=1)
    assert "have not converged" in mcmc.sample(kernel, data, warmup=0, draws=6).problem()
