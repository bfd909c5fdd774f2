"""The engine's shortcuts work, and where they do not apply it does without them."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.profiler import ProfileData
from numpy.testing import assert_allclose

from jaxtrack.kernels import _native, _scalars, kalman, markov, scan
from jaxtrack.kernels.kalman import _engine, _form
from tests.kernels.models import random_model, velocity_model
from tests.oracles import joint_posterior, marginals

pytestmark = pytest.mark.usefixtures("x64")
STEPS = 200
WALK = velocity_model(np.ones(STEPS - 1)), np.zeros((STEPS, 1))
CHAIN = markov.Model(np.full(4, 0.25), np.full((4, 4), 0.25)), np.zeros((STEPS, 4))


def dispatches(function, arguments, folder):
    """How many operations XLA's runtime starts in one call, by its own trace."""
    jax.block_until_ready(function(*arguments))
    with jax.profiler.trace(folder):
        jax.block_until_ready(function(*arguments))
    (file,) = folder.rglob("*.xplane.pb")
    lines = [line for plane in ProfileData.from_file(str(file)).planes for line in plane.lines]
    return sum("hlo_op" in dict(event.stats) for line in lines for event in line.events)


def shortcuts(function, *arguments):
    text = jax.jit(function).lower(*arguments).as_text()
    return {"hint": "xla_cpu_small_call" in text, "scalars": "reducer(" in text}


@pytest.mark.parametrize(("module", "arguments"), [(kalman, WALK), (markov, CHAIN)])
def test_xla_obeys_the_hint_and_runs_a_whole_loop_as_one_operation(module, arguments, tmp_path):
    """Without the hint, jax 0.10.2 dispatches every step. No version joins a loop that sorts."""
    sorting = jax.jit(lambda xs: jax.lax.scan(lambda a, x: (jnp.sort(a + x), a), xs[0], xs))
    assert dispatches(sorting, CHAIN[1:], tmp_path / "control") > STEPS
    assert dispatches(jax.jit(module.smooth), arguments, tmp_path / "ours") < STEPS


def test_the_plain_method_takes_no_shortcut_even_in_its_derivatives():
    def spread(noise, method):
        return kalman.smooth(WALK[0]._replace(R=noise), WALK[1], method=method).cov.sum()

    for method, taken in (("sequential", True), ("plain", False)):
        both = jax.value_and_grad(lambda noise, method=method: spread(noise, method))
        assert shortcuts(both, np.eye(1)) == {"hint": taken, "scalars": taken}


@pytest.mark.parametrize(("value", "taken"), [("1", False), ("off", True)])
def test_the_environment_turns_every_shortcut_off(monkeypatch, value, taken):
    monkeypatch.setenv("JAXTRACK_PLAIN", value)
    monkeypatch.setattr(_native, "is_plain", _native.is_plain.__wrapped__)
    monkeypatch.setattr(_scalars, "is_plain", _native.is_plain)
    jax.clear_caches()
    found = shortcuts(lambda: (kalman.smooth(*WALK), markov.smooth(*CHAIN)))
    found["own"] = shortcuts(_scalars.fused(jnp.square), np.ones(2))["scalars"]
    jax.clear_caches()
    assert set(found.values()) == {taken}


@pytest.mark.parametrize(
    "function",
    [
        jnp.cumsum,
        jnp.linalg.cholesky,
        lambda a: jnp.split(a, 2),
        lambda a: a * np.array([[1.0, 2.0]]),
        lambda a: a @ a[0],
        lambda a: jax.lax.reshape(a + jnp.tri(2), (4,), (1, 0)),
    ],
)
def test_what_cannot_be_written_out_runs_as_it_is(function):
    a = np.array([[2.0, 0.5], [0.5, 1.0]])
    assert_allclose(jax.jit(_scalars.fused(function))(a), function(a), rtol=1e-12)


@pytest.mark.parametrize(
    "operation",
    [
        lambda a: jnp.sort(a, axis=0),
        lambda a: jnp.linalg.cholesky(a @ a.T + jnp.eye(2)),
        lambda a: a.at[jnp.argmax(a, axis=0), 0].add(1.0),
    ],
)
def test_a_loop_that_calls_a_library_goes_without_the_hint(operation):
    def step(_, carry, x):
        return operation(carry + x), carry

    def ours(xs):
        return scan(step, None, jnp.eye(2), xs, size=2)[1]

    xs = np.random.default_rng(0).normal(size=(5, 2, 2))
    expected = jax.lax.scan(lambda *a: step(None, *a), jnp.eye(2), xs)[1]
    assert not shortcuts(ours, xs)["hint"]
    assert_allclose(jax.jit(ours)(xs), expected, rtol=1e-12)


@pytest.mark.unoptimised
@pytest.mark.parametrize("method", ["plain", "parallel"])
def test_the_plain_form_and_a_gpus_form_for_more_states_match_dense(method, monkeypatch):
    def as_on_a_gpu(target, *others):
        form = _form.choose(target._replace(platform="cuda"), *others)
        assert form.plain or (form.by_rows and not form.tiny)
        return form

    monkeypatch.setattr(_engine, "choose", as_on_a_gpu)
    model, y = random_model(3, steps=19, n=3, p=4)
    model.R[1::3, 0], model.R[1::3, :, 0] = 0, 0
    mean, cov, total = joint_posterior(model, y)
    result = kalman.smooth(model, y, method=method)
    assert_allclose(result.mean, mean, atol=1e-8)
    assert_allclose(result.cov, marginals(cov), atol=1e-8)
    assert_allclose(result.log_likelihood, total, rtol=1e-10)
