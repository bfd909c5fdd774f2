"""The default sampler's mathematics: Geweke's test, and its parts against dense Gaussians."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from numpyro.infer import MCMC
from scipy import special, stats

from jaxtrack import selection
from jaxtrack.selection._additive import _pooling, _sweep
from jaxtrack.selection._additive._bases import Curves
from jaxtrack.selection._additive._chains import SEGMENT, _Store
from jaxtrack.selection._additive._effects import FIELD_PRIOR, FIELD_SDS, Effects
from jaxtrack.selection._additive._model import Coefficients, responses_of
from jaxtrack.selection._additive._rows import Dispersion, Rows, Sites
from jaxtrack.selection._additive._tuning import Reference, Tuning, _matrix
from jaxtrack.selection._additive._variates import draw_variates
from jaxtrack.selection._convergence import mixing_of
from tests.geweke import assert_unchanged

from . import prior

RNG = np.random.default_rng(0)
FAMILIES = ["count", "binary", "binomial", "zero-inflated", "student", "gamma"]
NOISY = ~np.isin(FAMILIES, ["binary", "gamma"])
PLACE, PERIOD = np.array([0, 0, 0, 1, 1, 2, 2, 2, 3, 4, 5, 5]), np.arange(12) % 3
XY, X = RNG.random((6, 2))[PLACE], np.c_[RNG.normal(size=12), np.arange(12) % 2 - 0.5]
SIZES = np.c_[RNG.uniform(1, 6, 12), np.ones(12), RNG.integers(1, 30, 12), np.ones((12, 3))]
CENTRE, SPREAD = np.array([0.5, -0.3, 0.2, 0, 0, 1]), np.array([0.4, 1, 0.6, 1, 1, 0.4])


def prepared(place=PLACE, period=PERIOD):
    scales = {"sizes": SIZES, "centre": CENTRE, "spread": SPREAD, "priors": prior.PRIORS}
    return selection.prepare_additive(
        np.ones((12, 6)), X, XY, FAMILIES, place=place, period=period, **scales
    )


def from_the_prior(rng, data, replicates):
    """Written from the manual's equations, with the intercept's variance at one."""
    r, k, p = replicates, 6, 2

    def pick(log_weights, *shape):
        return rng.choice(len(log_weights), shape, p=special.softmax(log_weights)).astype(np.int32)

    grid = _pooling.RATES
    rates = np.c_[grid[pick(np.log(grid), r, 2)], np.full(r, 0.5)]
    chances = rng.beta(2 * rates[:, None], 2 - 2 * rates[:, None], (r, p, 3))
    chances[:, 1, 2] = 1  # the second covariate has two values, and so no curve
    any_, bent, surface = np.moveaxis(rng.random((r, k, p, 3)) < chances[:, None], -1, 0)
    state = (any_ * (1 + bent * (2 - surface))).astype(np.int32)
    slab, shape = 2 / rng.gamma(3, size=(r, p)), pick(np.zeros(len(data.roots)), r, k)
    curves, surfaces = (
        pick(s.log_chances, r, k, p) for s in (data.curve_spectra, data.surface_spectra)
    )
    trend = pick(data.trend_spectra.log_chances, r, k)
    linear = [np.ones((r, k, 1)), slab[:, None] * any_, data.trend_spectra.variances[trend]]
    bends = [
        data.curve_spectra.variances[np.arange(p), curves] * (state == 3)[..., None],
        data.surface_spectra.variances[surfaces] * (state == 2)[..., None],
    ]
    linear, bends = (rng.normal(0, np.concatenate(v, axis=-1) ** 0.5) for v in (linear, bends))
    field = np.einsum(
        "rkij,rkj->rki", data.roots[shape], rng.normal(size=(r, k, data.roots.shape[1]))
    )
    field *= FIELD_SDS[pick(FIELD_PRIOR, r, k, 1)]
    mean = np.concatenate([field, linear, bends.reshape(r, k, -1)], axis=-1)
    mean = mean @ np.asarray(_matrix(data.columns)).T

    sigma = np.tile(np.eye(k), (r, 1, 1))
    sigma[np.ix_(range(r), NOISY, NOISY)] = prior.covariance(rng, 4, r)
    sigma[:, 5, 5] = prior.covariance(rng, 1, r).ravel()
    tails = np.ones((r, k, 12))
    tails[:, 4] = np.sqrt(rng.chisquare(4, (r, 12)) / 4)
    deviates = np.linalg.cholesky(sigma) @ rng.normal(size=(r, k, 12)) * NOISY[:, None] / tails
    level_sd, excess = prior.covariance(rng, 1, r, k)[..., 0, 0] ** 0.5, rng.random((r, k))
    levels = level_sd[..., None] * rng.normal(size=(r, k, len(data.visits)))
    z = mean + deviates + (0 if data.place is None else levels[..., PLACE])
    link, nu = CENTRE[:, None] + SPREAD[:, None] * z, 1 / (SPREAD[5] ** 2 * sigma[:, 5, 5:])
    y = [
        rng.poisson(SIZES[:, 0] * np.exp(link[:, 0])),
        *(rng.binomial(SIZES[:, i].astype(int), special.expit(link[:, i])) for i in (1, 2)),
        np.maximum(z[:, 3], 0) * (rng.random((r, 12)) > excess[:, 3:4]),
        z[:, 4],
        rng.gamma(nu, np.exp(link[:, 5]) / nu),
    ]
    y = np.stack(y, axis=-1)
    y[:, range(k), range(k)] = np.nan
    responses = [responses_of(one, FAMILIES, SIZES, CENTRE, SPREAD) for one in y]
    own = {
        "effects": Effects(Coefficients(field, linear, bends), state, shape),
        "predictor": mean,
        "levels": levels,
        "deviates": deviates,
        "tails": tails,
        "zero_inflation": excess,
        "level_sd": level_sd,
    }
    start = own, np.linalg.inv(sigma), _pooling.Shared(rates, slab, curves, surfaces, trend)
    return start, jax.tree.map(lambda *leaves: np.stack(leaves), *responses)


def statistics(own, precision, shared):
    (field, linear, bends), state, shape = own["effects"]
    sigma = np.linalg.inv(precision)
    scaled, sds = own["tails"] * own["deviates"], np.einsum("rii->ri", sigma) ** 0.5
    named = {
        "state": state,
        **{f"state {s}": np.sum(state == s, axis=(1, 2)) for s in range(4)},
        "shape": shape,
        "field": field[..., [0, -1]],
        "field size": np.sum(field**2, axis=-1),
        "linear": linear,
        "bends": np.sum(bends**2, axis=-1),
        "sds": np.delete(sds, 1, axis=1),
        "correlations": (sigma / sds[:, None] / sds[..., None])[:, [0, 2, 3], 2:5],
        "deviates": own["deviates"][:, NOISY, :5],
        "deviate size": (np.sum(scaled**2, axis=2) / sds**2)[:, NOISY],
        "tails": own["tails"][:, 4, :6],
        "excess": own["zero_inflation"][:, 3],
        **shared._asdict(),
    }
    named["correlations"] = np.round(named["correlations"], 9)
    if own["levels"].size:
        named |= {"levels": own["levels"][..., :3], "level sd": own["level_sd"]}
        named["level size"] = np.sum(own["levels"] ** 2, axis=2) / own["level_sd"] ** 2
    return named


@pytest.mark.parametrize(
    ("place", "period", "replicates"),
    [
        pytest.param(PLACE, PERIOD, 1500, id="levels and time"),
        pytest.param(None, None, 4000, id="neither", marks=pytest.mark.slow),
    ],
)
def test_geweke(x64, monkeypatch, place, period, replicates):
    """Of six families in one fit, each with a missing value, with curves and surfaces.

    The tuning is that of a chain's first sweep, so the Metropolis tests have work to do.
    """
    monkeypatch.setattr(_pooling, "INTERCEPT_VARIANCE", 1.0)
    data = prepared(place, period)
    before, responses = from_the_prior(np.random.default_rng(1), data, replicates)

    def chain(inputs):
        key, (own, precision, shared), responses = inputs
        whole = jax.tree.map(jnp.asarray, data._replace(responses=responses))
        first = _sweep.start(whole, 0)
        grams = _sweep.retune(first, whole)
        first = first._replace(own=first.own._replace(**own), precision=precision, shared=shared)

        def sweep(chain, key):
            return _sweep.sweep(
                draw_variates(key, whole), chain, grams, whole, jnp.array(False), True
            ), None

        last = jax.lax.scan(sweep, first, jax.random.split(key, 3))[0]
        return {name: getattr(last.own, name) for name in own}, last.precision, last.shared

    keys = jax.random.split(jax.random.key(0), replicates)
    after = jax.device_get(jax.lax.map(chain, (keys, before, responses)))
    assert_unchanged(statistics(*before), statistics(*after))


@pytest.mark.unoptimised
def test_a_gaussians_levels_are_integrated_out(x64):
    y, means = (
        np.random.default_rng(2).normal(size=12),
        np.random.default_rng(3).normal(size=(2, 12)),
    )
    response = jax.tree.map(lambda leaf: leaf[0], responses_of(y[:, None], ["gaussian"], 1.0, 0, 1))
    zeros, sds = np.zeros(12), np.array([0.7, 1.5])
    rows = Rows(response, Sites(zeros, zeros), 1.0, PLACE, np.bincount(PLACE))
    dispersion = Dispersion(zeros, sds[0], 0.5, sds[1])
    covariance = sds[0] ** 2 * np.eye(12) + sds[1] ** 2 * (PLACE[:, None] == PLACE)

    @jax.jit
    def found(rows):
        held = rows.standardise(means[0], jnp.arange(6.0), zeros, dispersion)
        reference = Reference.of(Tuning(zeros, zeros, rows.sites, 1.0, np.log(sds), 0, 0), rows)
        both = reference.curvature.times, reference.curvature.noise
        times, roots = (
            jax.vmap(f, (0, None, None))(jnp.eye(12), reference.weights, rows) for f in both
        )
        return [rows.log_density(mean, held, dispersion) for mean in means], times, roots.T @ roots

    densities, *precisions = found(rows)
    assert_allclose(
        np.diff(densities), np.diff(stats.multivariate_normal(y, covariance).logpdf(means))
    )
    assert_allclose(precisions, [np.linalg.inv(covariance)] * 2, atol=1e-12)


@given(st.integers(0, 99), st.floats(0.1, 2))
def test_a_curve_has_no_mean_or_slope_and_is_flat_beyond_the_data(seed, skew):
    x = stats.zscore(np.random.default_rng(seed).lognormal(0, skew, (50, 1)))
    curves = Curves.of(x)
    assert_allclose(np.c_[np.ones(50), x].T @ curves(x)[:, 0], 0, atol=1e-9)
    assert_allclose(curves(x.max() + np.array([[5.0]])), curves(x.max(keepdims=True)))


@pytest.mark.unoptimised
@pytest.mark.parametrize("additive", [False, True])
def test_covariates_may_be_traced(x64, additive):
    y, basis = X[:, :1] ** 2, None if additive else selection.Basis.of(XY, 3)

    def prepare(x):
        if additive:
            return selection.prepare_additive(y, x, XY, ["gaussian"])
        return selection.prepare(y, x, XY, basis)

    for traced, plain in zip(*map(jax.tree.leaves, (jax.jit(prepare)(X), prepare(X))), strict=True):
        if (
            np.max(np.abs(plain * 1.0), initial=0) > 1e-9
        ):  # a two-valued covariate's curve is rounding
            assert_allclose(traced, plain, rtol=1e-6, atol=1e-9)


@pytest.mark.slow
def test_numpyro_runs_it_under_vmap_over_covariates(x64):
    rng = np.random.default_rng(4)
    xy, x = rng.random((80, 2)), rng.normal(size=(2, 80, 1))
    y = x[0] ** 2 + 0.3 * rng.normal(size=(80, 1))

    def states(x):
        chain = MCMC(selection.AdditiveGibbs(), num_warmup=60, num_samples=100, progress_bar=False)
        chain.run(jax.random.key(0), selection.prepare_additive(y, x, xy, ["gaussian"], rank=10))
        return chain.get_samples()["state"][:, 0, 0]

    cause, other = jax.jit(jax.vmap(states))(x)
    assert np.mean(cause == 3) > 0.95 and np.mean(other == 0) > 0.5


@given(st.integers(0, 50), st.integers(1, 3), st.sampled_from([None, 7, 1500]), st.integers(1, 150))
def test_the_store_keeps_evenly_spaced_draws(warmup, thin, draws, segments):
    store, last = (
        _Store({"link": np.zeros((1, 1))}, 1, draws, thin),
        thin * draws if draws else np.inf,
    )
    for first in range(-warmup, SEGMENT * segments - warmup, SEGMENT):
        store.add({"link": first + 1.0 + np.arange(SEGMENT).reshape(1, -1, 1, 1)}, first, last)
    sweeps = int(np.clip(SEGMENT * segments - warmup, 0, last))
    for part, name in {"small": "fitted", "large": "link"}.items():
        kept = store.values(part, sweeps)[name].ravel()
        spacing = kept[0] if len(kept) else thin
        assert spacing % thin == 0 and len(kept) >= min(sweeps // thin, 512)
        assert_array_equal(kept, np.arange(spacing, sweeps + 1, spacing))


def test_a_sticky_state_is_not_enough_and_a_rare_one_is():
    rng = np.random.default_rng(5)

    def judged(state):
        shape = state.shape[:2]
        return mixing_of({
            "state": state,
            "probability": np.eye(4)[state],
            "effect": rng.normal(size=(*shape, 2, 1)),
            "residual_covariance": rng.gamma(9, size=(*shape, 1, 1)),
            "zero_inflation": np.zeros((*shape, 1)),
        })  # fmt: skip

    rare = np.zeros((2, 1000, 1, 1), int)
    rare[0, :5] = 1
    sticky = judged(rng.integers(2, size=(2, 50, 1, 1)).repeat(20, axis=1))
    assert judged(rare).is_enough and not sticky.is_enough
    assert sticky.of_ess == "a probability" and 50 < sticky.ess < 200
