"""The hidden Markov model, against a plain forward pass with SciPy's densities."""

from functools import partial

import jax
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, special, stats

from jaxtrack.kernels import markov
from jaxtrack.models import hmm
from jaxtrack.models.hmm._model import by_block, in_blocks, terms
from jaxtrack.models.hmm._search import relabelled

pytestmark = pytest.mark.unoptimised

STREAMS = {
    "step": hmm.Gamma(zeros=True),
    "turn": hmm.VonMises(),
    "heading": hmm.WrappedCauchy(),
    "height": hmm.Normal(),
    "dives": hmm.Poisson(),
    "wet": hmm.Bernoulli(),
}
MODEL = hmm.Model(3, tuple(STREAMS.items()), individuals=2)


def problem(seed, shape=(3, 1408)):
    """Over one chunk of blocks, with missing values, restarts and a row that continues another."""
    rng = np.random.default_rng(seed)
    streams = {
        "step": rng.gamma(1, 2, shape) * (rng.random(shape) > 0.1),
        "turn": rng.vonmises(0, 1, shape),
        "heading": rng.vonmises(1, 1, shape),
        "height": rng.normal(size=shape),
        "dives": rng.poisson(2, shape),
        "wet": rng.integers(2, size=shape),
    }
    streams = {n: np.where(rng.random(shape) < 0.2, np.nan, v) for n, v in streams.items()}
    covariates = {"transition": rng.normal(size=(*shape, 2)), "step.mean": rng.random((*shape, 1))}
    first = rng.random(shape) < 0.003
    first[:, 0] = True, True, False
    sizes = {p: (2, MODEL.rows(p), 1 + np.shape(covariates.get(p, [[]]))[-1]) for p in MODEL.parts}
    parameters = {part: rng.normal(0, 0.6, size) for part, size in sizes.items()}
    return parameters, hmm.Data(streams, covariates, np.array([1, 0, 0]), first)


def plainly(parameters, data):
    """The transitions into each step, and its log-densities."""
    owner = np.repeat(data.individual, data.first.shape[1])
    y = {name: values.reshape(-1, 1) for name, values in data.streams.items()}

    def linear(part):
        columns = data.covariates.get(part, np.zeros((*data.first.shape, 0)))
        design = np.column_stack([np.ones(len(owner)), np.concatenate(columns)])
        return np.einsum("trc,tc->tr", parameters[part][owner], design)

    def polar(name):
        vector = np.sinh(linear(f"{name}.persistence")) + 1j * np.sinh(linear(f"{name}.veer"))
        return np.abs(vector), np.angle(vector)

    shape, zero = np.exp(-2 * linear("step.cv")), special.expit(linear("step.zero_mass"))
    step = stats.gamma.logpdf(y["step"], shape, scale=np.exp(linear("step.mean")) / shape)
    length, mean = polar("heading")
    densities = [
        np.where(y["step"] == 0, np.log(zero), step + np.log1p(-zero)),
        stats.vonmises.logpdf(y["turn"], *polar("turn")),
        stats.wrapcauchy.logpdf(
            (y["heading"] - mean) % (2 * np.pi), length / (1 + np.hypot(1, length))
        ),
        stats.norm.logpdf(y["height"], linear("height.mean"), np.exp(linear("height.sd"))),
        stats.poisson.logpmf(y["dives"], np.exp(linear("dives.mean"))),
        stats.bernoulli.logpmf(y["wet"], special.expit(linear("wet.mean"))),
    ]
    logits = np.zeros((len(owner), 3, 3))
    logits[:, ~np.eye(3, dtype=bool)] = linear("transition")
    initial = np.pad(linear("initial"), [(0, 0), (1, 0)])[:, None]
    logits = np.where(data.first.reshape(-1, 1, 1), initial, logits)
    return special.softmax(logits, axis=2), np.nansum(densities, axis=0)


def forward(parameters, data):
    state, total = np.eye(3)[0], 0
    for transition, log_density in zip(*plainly(parameters, data), strict=True):
        state = state @ transition * np.exp(log_density)
        total, state = total + np.log(state.sum()), state / state.sum()
    return total


def test_the_log_density_and_its_gradient_equal_a_plain_forward_pass(x64):
    function = jax.jit(jax.value_and_grad(partial(hmm.log_density, model=MODEL)))
    for seed in range(2):
        parameters, data = problem(seed)
        value, slopes = jax.device_get(function(parameters, data))
        assert_allclose(value, forward(parameters, data), 1e-11)
        along = problem(seed + 10)[0]
        up, down = (
            forward({p: parameters[p] + h * along[p] for p in along}, data) for h in (1e-5, -1e-5)
        )
        assert_allclose(sum(np.sum(slopes[p] * along[p]) for p in along), (up - down) / 2e-5, 1e-6)


def test_decoding_equals_the_kernels_in_logarithms(x64):
    parameters, data = problem(0)
    found = jax.jit(partial(hmm.decode, model=MODEL))(parameters, data)
    transitions, log_densities = plainly(parameters, data)
    chain = markov.Model(transitions[0, 0], transitions[1:])
    exact = markov.smooth(chain, log_densities).probabilities
    assert_allclose(np.reshape(found.probabilities, (-1, 3)), exact, atol=1e-10)
    states, steps = np.ravel(found.states), np.arange(len(transitions))
    assert_array_equal(states, markov.viterbi(chain, log_densities))
    joint = np.log(transitions[steps, np.roll(states, 1), states]) + log_densities[steps, states]
    assert_allclose(found.log_joint, joint.sum(), 1e-10)


@pytest.mark.slow
@pytest.mark.parametrize("steps", [1, 100])
def test_the_parallel_form_gives_the_same_scores(x64, steps):
    def both(parameters, data):
        blocks = in_blocks(MODEL, data)
        given = partial(terms, MODEL), by_block(MODEL, parameters, blocks), blocks, blocks.used
        return [markov.by_blocks(*given, method=method) for method in ("sequential", "parallel")]

    in_turn, at_once = map(jax.tree.leaves, jax.jit(both)(*problem(1, (3, steps))))
    for ours, theirs in zip(in_turn, at_once, strict=True):
        assert_allclose(ours, theirs, atol=1e-9)


def test_relabelling_the_states_keeps_the_likelihood(x64):
    parameters, data = problem(2, (3, 30))
    relabel = jax.jit(jax.vmap(partial(relabelled, MODEL), (0, None)))
    for order in ([1, 2, 0], [2, 1, 0]):
        other = jax.device_get(relabel(parameters, np.array(order)))
        assert_allclose(forward(other, data), forward(parameters, data))
        assert_array_equal(other["step.cv"], parameters["step.cv"][:, order])


def test_wrong_shapes_and_names_are_refused():
    parameters, data = problem(0, (3, 10))
    with pytest.raises(ValueError, match="the streams must be"):
        hmm.log_density(parameters, hmm.Data({"step": np.ones(5)}), model=MODEL)
    with pytest.raises(AssertionError, match="the coefficients of transition"):
        jax.eval_shape(
            partial(hmm.log_density, model=MODEL), parameters, data._replace(covariates={})
        )


@pytest.mark.slow
def test_each_distribution_is_simulated_as_it_is_scored(x64):
    """Scores have a mean of zero at the truth only if the data follow the density."""
    parameters, like = problem(3)

    def scores(key):
        data = hmm.simulate(key, parameters, like, model=MODEL)[1]
        return ravel_pytree(jax.grad(partial(hmm.log_density, model=MODEL))(parameters, data))[0]

    found = jax.jit(partial(jax.lax.map, scores))(jax.random.split(jax.random.key(0), 40))
    assert np.abs(stats.ttest_1samp(np.asarray(found), 0).statistic).max() < 4.5


@pytest.mark.slow
@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_a_vmapped_fit_is_the_maximum_with_its_curvature(dtype):
    model, rng = hmm.Model(2, (("y", hmm.Normal()),)), np.random.default_rng(0)
    states = np.cumsum(rng.random((2, 400)) < 0.1, axis=1) % 2
    y, x = 500 + 30 * states + rng.normal(0, 10, states.shape), rng.normal(50, 5, (2, 400, 1))
    data = hmm.Data({"y": y.astype(dtype)}, {"transition": x.astype(dtype)})
    with jax.enable_x64(dtype == "float64"):
        fits = jax.device_get(jax.jit(jax.vmap(partial(hmm.fit, model=model, starts=3)))(data))
    assert fits.converged.all() and fits.covariance.dtype == dtype
    fit, own = jax.tree.map(lambda a: a[1].astype(float), (fits, data))
    with jax.enable_x64():
        point, unravel = ravel_pytree(fit.parameters)
        loss = lambda v: -hmm.log_density(unravel(v), own, model=model)  # noqa: E731
        best = optimize.minimize(jax.jit(jax.value_and_grad(loss)), point, jac=True)
        curvature = jax.jit(jax.jacfwd(jax.grad(loss)))(point)
    se = np.sqrt(np.diag(fit.covariance))[1:]  # the first state's probability is 0 or 1
    assert np.abs((point - best.x)[1:] / se).max() < 0.1
    assert_allclose(fit.log_likelihood, -best.fun, atol=0.02)
    assert_allclose(se, np.sqrt(np.diag(np.linalg.inv(curvature[1:, 1:]))), 0.02)
    assert_allclose(fit.parameters["y.mean"][:, 0], [500, 530], atol=3)
