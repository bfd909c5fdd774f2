import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from threadpoolctl import threadpool_info, threadpool_limits

from jaxtrack import inference
from jaxtrack.inference import Status
from jaxtrack.inference._batch import run_batch, threads
from jaxtrack.inference._cross_validation import block_folds

pytestmark = pytest.mark.usefixtures("x64")


def fit_normal(sample):
    def log_density(p):
        return jax.scipy.stats.norm.logpdf(sample, p["mean"], jnp.exp(p["log_sd"])).sum()

    zero = jnp.zeros((), sample.dtype)
    return inference.maximize(log_density, {"mean": zero, "log_sd": zero})


@pytest.mark.parametrize(("dtype", "tolerance"), [("float64", 1e-5), ("float32", 1e-2)])
def test_each_member_of_a_batch_gets_its_own_status(dtype, tolerance):
    samples = np.random.default_rng(0).normal(3, 2, size=(4, 200)).astype(dtype)
    samples[2, 5] = np.nan
    solution = jax.vmap(fit_normal)(samples)
    assert solution.status.tolist() == [0, 0, Status.NOT_FINITE, 0]
    assert solution.steps[2] == 1 and solution.value.dtype == dtype
    good = np.asarray(solution.converged)
    assert_allclose(solution.params["mean"][good], samples[good].mean(1), atol=tolerance)
    assert_allclose(np.exp(solution.params["log_sd"][good]), samples[good].std(1), atol=tolerance)


def test_a_hard_valley_and_the_ways_to_fail():
    def valley(x):
        return -jnp.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2)

    start = jnp.array([-1.2, 1.0])
    assert_allclose(inference.maximize(valley, start).params, 1, atol=1e-4)
    assert inference.maximize(valley, start, max_steps=5).status == Status.MAX_STEPS
    assert inference.maximize(lambda x: jnp.sqrt(x**2), 0.0).status == Status.NOT_FINITE
    assert inference.maximize(lambda x: jnp.where(x > 1, jnp.nan, x), 0.0).status == Status.STALLED


def test_grid_integrates_a_skewed_density():
    turn = np.array([[0.8, 0.6], [-0.6, 0.8]])
    shapes = np.array([8.0, 30.0])

    def log_density(x):
        return jnp.sum(shapes * (turn @ x) - jnp.exp(turn @ x))

    grid = inference.grid(log_density, turn.T @ jnp.log(shapes), cutoff=8, drop=12)
    mean, cov = inference.mixture(lambda x: (turn @ x, jnp.eye(2)), grid)
    assert_allclose(grid.weights.sum(), 1)
    assert_allclose(mean, stats.loggamma(shapes).mean(), atol=1e-3)
    assert_allclose(np.diag(cov) - 1, stats.loggamma(shapes).var(), rtol=0.01)


def test_grid_keeps_to_the_leading_axes():
    sd = np.array([0.01, 1, 0.02, 0.5])
    grid = inference.grid(lambda x: -jnp.sum((x / sd) ** 2) / 2, jnp.zeros(4), explained=0.95)
    spread = np.ptp(grid.points[grid.weights > 0], axis=0)
    assert_allclose(spread, [0, 6, 0, 3], atol=1e-6)


@pytest.mark.unoptimised
@pytest.mark.parametrize("rule", [inference.laplace, inference.axial, inference.grid])
def test_a_curvature_that_is_negative_or_not_a_number_gives_no_interval(rule):
    @jax.jit
    def around(bend, reach):
        def log_density(x):
            return jnp.where(x[0] > reach, jnp.nan, -(4 * x[0] ** 2 + bend * x[1] ** 2) / 2)

        return rule(log_density, jnp.zeros(2))

    cases = [(1.0, 9.0, [0.25, 1]), (-1.0, 9.0, [0.25, np.nan]), (1.0, 0.0, [np.nan, np.nan])]
    for bend, reach, variances in cases:
        grid = around(bend, reach)
        assert_allclose(np.diag(grid.covariance), variances)
        assert np.isfinite(grid.points).all()
        assert_allclose(grid.weights.sum(), 1)


@pytest.mark.unoptimised
def test_the_axial_rule_is_exact_for_a_gaussian_in_its_free_parameters():
    root, free = np.random.default_rng(0).normal(size=(4, 4)), np.array([True, False, True, True])
    hessian = root @ root.T + np.eye(4)
    grid = inference.axial(lambda x: -x @ hessian @ x / 2, jnp.zeros(4), jnp.asarray(free))
    expected = np.zeros((4, 4))
    expected[np.ix_(free, free)] = np.linalg.inv(hessian[np.ix_(free, free)])
    assert np.sum(grid.weights > 0) == 7
    assert_allclose(grid.covariance, expected, atol=1e-9)
    assert_allclose(np.cov(grid.points.T, aweights=grid.weights, ddof=0), expected, atol=1e-9)


def test_vectorised_and_threaded_batches_agree():
    rng = np.random.default_rng(1)
    members = [(rng.normal(size=size),) for size in (20, 30, 20, 20, 30)]
    for vectorise in (False, True):
        for (sample,), fit in zip(
            members, run_batch(fit_normal, members, tuple, vectorise=vectorise), strict=True
        ):
            assert_allclose(fit.params["mean"], sample.mean(), atol=1e-5)


def test_threads_leave_blas_as_they_found_it():
    def limits(_=None):
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    with threadpool_limits(2, "blas"):
        with threads(2), threads(2) as pool:
            assert list(pool.map(limits, range(3))) == [{1}] * 3
        assert limits() == {2}


@given(count=st.integers(3, 2000), size=st.integers(1, 9))
def test_folds_hold_out_each_interior_row_once(count, size):
    folds = block_folds(count, size)
    assert sorted(np.concatenate(folds)) == list(range(1, count - 1))
    assert len(folds) <= 64
    assert list(folds[0][:size]) == list(range(1, min(size + 1, count - 1)))
