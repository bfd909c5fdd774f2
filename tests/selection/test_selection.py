"""Variable selection: Geweke's test, exact enumeration, and the command."""

import itertools

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats
from scipy.spatial.distance import cdist

import jaxtrack
from benchmarks import survey
from jaxtrack import InputError, selection
from jaxtrack.inference import mcmc
from jaxtrack.selection._basis import RANGES, SMOOTHNESS
from jaxtrack.selection._paper._gibbs import Params
from tests.geweke import assert_unchanged

from . import prior

RNG = np.random.default_rng(0)
XY, X = RNG.random((8, 2)), RNG.normal(size=(8, 1))


def matern(rho, nu):
    """As printed in Section 3.2."""
    x = np.maximum(2 * nu**0.5 * cdist(XY, XY) / cdist(XY, XY).max() / rho, 1e-12)
    return x**nu * special.kv(nu, x) / (2 ** (nu - 1) * special.gamma(nu))


def from_the_prior(rng, data):
    covariates, mean = prior.covariates(rng, data)
    sigma, excess = prior.covariance(rng, 2), rng.random(2)
    z = mean + rng.multivariate_normal(np.zeros(2), sigma, 8)
    y = np.maximum(z, 0) * (rng.random(z.shape) > excess)
    y[0, 0] = np.nan
    return Params(covariates, sigma, excess, z), y


@pytest.fixture(scope="module")
def prior_draws():
    rng = np.random.default_rng(1)
    data = selection.prepare(np.zeros((8, 2)), X, XY, selection.Basis.of(XY, 3), prior.PRIORS)
    draws = (from_the_prior(rng, data) for _ in range(5000))
    return data, *jax.tree.map(lambda *leaves: np.stack(leaves), *draws)


@pytest.mark.slow
def test_geweke(x64, prior_draws):
    data, before, y = prior_draws

    def chain(key, params, y):
        def sweep(params, key):
            return selection.SelectionGibbs().sweep(key, params, data._replace(y=y), False), None

        return jax.lax.scan(sweep, params, jax.random.split(key, 8))[0]

    after = jax.lax.map(
        lambda x: chain(*x), (jax.random.split(jax.random.key(0), len(y)), before, y)
    )

    def statistics(p):
        return prior.statistics(p.covariates) | {
            "sigma": p.residual_covariance,
            "excess": p.zero_inflation,
            "z": p.z[:, :3],
        }

    assert_unchanged(statistics(before), statistics(after))


@pytest.mark.slow
def test_dense_form_matches_exact_enumeration(x64):
    """One response and two covariates: all nine models, with Σ, Ω, ρ and ν averaged over their priors."""
    rng = np.random.default_rng(2)
    x = np.c_[X, rng.normal(size=8)]
    y = 2 * x[:, 0] + 3 * x[:, 1] * (XY[:, 0] - 0.5) + 0.3 * rng.normal(size=8)
    correlations = np.array([matern(rho, nu) for rho in RANGES for nu in SMOOTHNESS])
    variances = stats.invgamma(2, scale=1.5).rvs((4, 40_000, 1, 1), random_state=rng)
    surfaces = variances[:3] * correlations[rng.integers(100, size=(3, 40_000))]
    evidence = np.zeros((3, 3))
    for states in itertools.product(range(3), repeat=2):
        cov = 100 + surfaces[2] + variances[3] * np.eye(8)
        cov = cov + sum(
            np.outer(x[:, j], x[:, j]) * ((s > 0) + (s == 2) * surfaces[j])
            for j, s in enumerate(states)
        )
        likelihood = np.exp(-(np.linalg.slogdet(cov)[1] + np.linalg.solve(cov, y) @ y) / 2).mean()
        evidence[states] = likelihood * np.prod(np.array([0.5, 0.25, 0.25])[list(states)])
    data = selection.prepare(
        y[:, None], x, XY, selection.Basis.of(XY, None), selection.Priors(wishart=3, pooled=False)
    )
    draws = mcmc.sample(selection.SelectionGibbs(censored=False), data, warmup=100, draws=5000)
    expected = np.stack([evidence.sum(axis=1), evidence.sum(axis=0)]) / evidence.sum()
    assert_allclose(draws.values["probability"].mean(axis=(0, 1))[:, 0], expected, atol=0.02)


TABLE, TRUTH = survey.simulate(400, 2, 3)
TABLE = TABLE.assign(c2=np.where(TABLE.c2 > 0, "wet", "dry"))
TABLE.loc[:4, ["x", "y"]], TABLE.loc[5, "r0"] = 0.5, np.nan
QUICK = {"rank": 30, "warmup": 100, "draws": 300}


def test_the_command_finds_the_truth_in_any_units(cli):
    TABLE.to_csv("t.csv", index=False)
    quick = [part for name, value in QUICK.items() for part in (f"--{name}", value)]
    code, facts, _ = cli(
        "select",
        "t.csv",
        "--responses",
        "r0,r1",
        "--covariates",
        "c0,c1,c2",
        "--out",
        "out",
        *quick,
    )
    found = pd.read_csv("out/inclusion.csv")
    assert code == 0 and len(facts["files"]) == 13 and found.covariate[2].startswith("c2=")
    assert list(found)[:5] == ["response", "covariate", "p_null", "p_constant", "p_varying"]
    assert ((found.p_null < 0.5) == (TRUTH.T.ravel() > 0)).all()

    scaled = TABLE.assign(x=1024 * TABLE.x, y=1024 * TABLE.y, c0=TABLE.c0 / 64, r1=8 * TABLE.r1)
    result = jaxtrack.select(scaled, **survey.columns(TABLE), **QUICK)
    assert_allclose(result.inclusion.iloc[:, 2:5], found.iloc[:, 2:5], atol=1e-6)
    assert_allclose(
        result.inclusion.effect, found.effect * np.outer([1, 8], [64, 1, 1]).ravel(), rtol=1e-6
    )
    averages = result.surfaces().groupby(["response", "covariate"])["mean"].mean()
    assert_allclose(averages["r0", "c0"], result.inclusion.effect[0], rtol=0.05, atol=0.5)
    predicted = result.predict(scaled)
    assert (predicted >= 0).all().all() and predicted.corrwith(scaled).dropna().min() > 0.3
    assert_allclose(predicted.mean(), scaled[["r0", "r1"]].mean(), rtol=0.15)


@pytest.mark.slow
def test_float32_finds_the_truth_too():
    found = jaxtrack.select(TABLE, **survey.columns(TABLE), **QUICK, dtype="float32")
    assert found.draws.values["effect"].dtype == "float32"
    assert ((found.inclusion.p_null < 0.5) == (TRUTH.T.ravel() > 0)).all()


def test_collinearity_and_prior_sensitivity():
    table = TABLE.assign(c2=TABLE.c0 + 0.01 * TABLE.c1)
    with pytest.warns(jaxtrack.JaxtrackWarning, match="collinear covariates.*c0"):
        result = jaxtrack.select(
            table, **survey.columns(table), rank=30, warmup=20, draws=40, sensitivity=True
        )
    change = result.sensitivity.groupby("prior").change.max()
    # A vague prior made vaguer need not turn one indicator in so few draws.
    assert change["chosen"] == 0 and (change.drop(["chosen", "wishart 0.01"]) > 0).all()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"c1": 3.0}, "'c1' is constant"),
        ({"r1": 0.0}, "'r1' is zero in every row"),
        ({"r1": TABLE.r1.where(TABLE.index != 7, -1)}, "row 7, column 'r1'.*negative"),
        ({"c0": TABLE.c0.where(TABLE.index != 9)}, "row 9, column 'c0'.*missing"),
        (
            {"c0": TABLE.c0.astype(str).where(TABLE.index != 9, "high")},
            "row 9, column 'c0'.*not a number",
        ),
        ({"x": 1.0, "y": 2.0}, "only 1 distinct places"),
    ],
)
def test_refusals_name_the_column(change, message):
    with pytest.raises(InputError, match=message):
        jaxtrack.select(TABLE.assign(**change), **survey.columns(TABLE), family="zero-inflated")
