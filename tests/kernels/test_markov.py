"""Hidden Markov chains, against a sum over every path."""

import itertools
from functools import partial

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

from jaxtrack.kernels import markov

pytestmark = pytest.mark.unoptimised

STEPS, STATES = 5, 3
PATHS = np.array(list(itertools.product(range(STATES), repeat=STEPS)))
forms = pytest.mark.parametrize("method", ["sequential", "parallel"])


def problem(seed, varying=True):
    """A third of the entries rule something out, but one path is always possible."""
    rng = np.random.default_rng(seed)
    path, times = rng.integers(STATES, size=STEPS), np.arange(STEPS)
    initial, transition, densities = (
        rng.random(shape) * (rng.random(shape) > 1 / 3)
        for shape in (STATES, (STEPS - 1, STATES, STATES), (STEPS, STATES))
    )
    initial[path[0]] = densities[times, path] = transition[times[:-1], path[:-1], path[1:]] = 0.5
    transition[transition.sum(axis=2) == 0] = 1
    transition /= transition.sum(axis=2, keepdims=True)
    model = markov.Model(initial / initial.sum(), transition if varying else transition.mean(0))
    return model, special.xlogy(3, densities)


def enumerated(model, log_densities):
    """The posterior probability of each of PATHS, and log p(y)."""
    times = np.arange(STEPS)
    transition = np.broadcast_to(model.transition, (STEPS - 1, STATES, STATES))
    moves = transition[times[:-1], PATHS[:, :-1], PATHS[:, 1:]].prod(axis=1)
    joint = model.initial[PATHS[:, 0]] * moves * np.exp(log_densities[times, PATHS].sum(axis=1))
    return joint / joint.sum(), np.log(joint.sum())


def marginals(weights):
    visits = np.eye(STATES)[PATHS]
    pairs = np.einsum("p,pti,ptj->tij", weights, visits[:, :-1], visits[:, 1:])
    return np.einsum("p,pti->ti", weights, visits), pairs


@forms
@pytest.mark.parametrize("varying", [False, True])
def test_filter_and_smoother_equal_enumeration(x64, method, varying):
    for seed in range(20):
        model, log_densities = problem(seed, varying)
        weights, log_likelihood = enumerated(model, log_densities)
        smoothed = markov.smooth(model, log_densities, method=method)
        for ours, exact in zip(smoothed, (*marginals(weights), log_likelihood), strict=True):
            assert_allclose(ours, exact, atol=1e-12)
        filtered = markov.filter(model, log_densities, method=method)
        assert_allclose(filtered.log_likelihood, log_likelihood)
        for t, ours in enumerate(np.asarray(filtered.probabilities)):
            so_far = np.where(np.arange(STEPS)[:, None] <= t, log_densities, 0)
            assert_allclose(ours, marginals(enumerated(model, so_far)[0])[0][t], atol=1e-12)


@forms
def test_gradients_of_a_batch_are_the_expected_counts(x64, method):
    problems = [problem(seed) for seed in range(6)]
    batch = jax.tree.map(lambda *leaves: np.stack(leaves), *problems)
    gradient = jax.grad(partial(markov.log_likelihood, method=method), argnums=(0, 1))
    by_model, by_density = jax.device_get(jax.jit(jax.vmap(gradient))(*batch))
    for i, (model, log_densities) in enumerate(problems):
        probabilities, pairs = marginals(enumerated(model, log_densities)[0])
        assert_allclose(by_density[i], probabilities, atol=1e-12)
        assert_allclose(by_model.initial[i] * model.initial, probabilities[0], atol=1e-12)
        assert_allclose(by_model.transition[i] * model.transition, pairs, atol=1e-12)


def test_whole_paths_are_drawn_with_their_probabilities():
    model, log_densities = problem(0)
    keys = jax.random.split(jax.random.key(0), 20_000)
    drawn, in_parallel = (
        jax.vmap(partial(markov.sample, method=method), (0, None, None))(keys, model, log_densities)
        for method in ("sequential", "parallel")
    )
    assert np.mean(np.asarray(drawn) != np.asarray(in_parallel)) < 1e-4  # rounding can break a tie
    numbers = np.ravel_multi_index(np.asarray(drawn).T, [STATES] * STEPS)
    counts = np.bincount(numbers, minlength=len(PATHS))
    expected = len(keys) * enumerated(model, log_densities)[0]
    assert not counts[expected == 0].any()
    common = expected > 5
    statistic = np.sum((counts - expected)[common] ** 2 / expected[common])
    assert common.sum() > 3 and stats.chi2.sf(statistic, common.sum()) > 1e-3


@forms
def test_impossible_observations_say_so(x64, method):
    model, log_densities = problem(0)
    log_densities[2] = -np.inf
    filtered = markov.filter(model, log_densities, method=method)
    assert filtered.log_likelihood == -np.inf
    assert_array_equal(np.isnan(filtered.probabilities).all(axis=1), np.arange(STEPS) >= 2)
    assert np.isnan(markov.smooth(model, log_densities, method=method).probabilities).all()
    assert_array_equal(markov.sample(jax.random.key(0), model, log_densities, method=method), -1)


@forms
def test_a_state_comes_back_from_below_the_range_of_float32(method):
    one_way = markov.Model(np.array([1.0, 0]), np.array([[0.5, 0.5], [0, 1]]))
    log_densities = np.array([[0, 0], [-500, 0], [0, -900]]) - 1e4
    smoothed = markov.smooth(one_way, log_densities, method=method)
    assert smoothed.probabilities.dtype == "float32"
    assert_allclose(smoothed.probabilities, [[1, 0]] * 3, atol=1e-6)
    assert_allclose(smoothed.log_likelihood, np.log(0.25) - 500 - 3e4, rtol=1e-6)


def test_auto_has_derivatives_and_follows_the_target(x64):
    model = markov.Model(np.full(2, 0.5), np.array([[0.9, 0.1], [0.3, 0.7]]))
    log_densities = np.random.default_rng(0).normal(size=(64, 2))
    gradient = jax.jit(jax.grad(markov.log_likelihood, argnums=1))
    assert_allclose(gradient(model, log_densities), markov.smooth(model, log_densities)[0])
    traced = markov.smooth.trace(model, log_densities)
    for platform, loops in (("cpu", True), ("cuda", False)):
        assert (
            "stablehlo.while" in traced.lower(lowering_platforms=(platform,)).as_text()
        ) == loops


def test_float32_holds_over_a_long_series():
    rng = np.random.default_rng(0)
    model = markov.Model(np.full(3, 1 / 3), 0.97 * np.eye(3) + 0.01)
    log_densities = rng.normal(size=(200_000, 3)) - 50
    single = markov.smooth(model, log_densities)
    with jax.enable_x64():
        double = jax.device_get(markov.smooth(model, log_densities))
    assert_allclose(single.probabilities, double.probabilities, atol=1e-4)
    assert_allclose(single.log_likelihood, double.log_likelihood, rtol=1e-6)


@forms
def test_one_observation(method):
    model, log_densities = markov.Model(np.array([0.2, 0.8]), np.eye(2)), np.log([[4, 1]])
    smoothed = markov.smooth(model, log_densities, method=method)
    assert_allclose(smoothed.probabilities, [[0.5, 0.5]], rtol=1e-6)
    assert smoothed.pairs.shape == (0, 2, 2)
    assert markov.sample(jax.random.key(0), model, log_densities, method=method).shape == (1,)


def test_wrong_shapes_and_methods_are_named():
    model, log_densities = problem(0)
    with pytest.raises(AssertionError, match="transition, for T=4, K=3"):
        markov.filter(model, log_densities[1:])
    with pytest.raises(ValueError, match="method must be"):
        markov.filter(model, log_densities, method="fast")


@forms
def test_viterbi_finds_the_most_probable_of_all_paths(x64, method):
    for seed in range(20):
        model, log_densities = problem(seed)
        weights = enumerated(model, log_densities)[0]
        path = np.asarray(markov.viterbi(model, log_densities, method=method))
        assert_allclose(weights[(path == PATHS).all(axis=1)], weights.max())
    log_densities[2] = -np.inf
    assert_array_equal(markov.viterbi(model, log_densities, method=method), -1)
