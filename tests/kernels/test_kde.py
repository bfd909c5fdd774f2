import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from jaxtrack.kernels import kde
from tests.oracles import direct_density, mesh

pytestmark = pytest.mark.usefixtures("x64")
X, Y = np.linspace(-6, 6, 61), np.linspace(-5, 7, 49)


@given(seed=st.integers(0, 1000), bandwidth=st.floats(0.25, 2), count=st.sampled_from([1, 5001]))
def test_each_form_matches_a_direct_sum(seed, bandwidth, count):
    rng = np.random.default_rng(seed)
    points, weights = rng.uniform(-4, 4, (count, 2)), rng.dirichlet(np.ones(count))
    expected = direct_density(points, weights, mesh(X[::3], Y[::3]), bandwidth)
    assert_allclose(
        kde.on_grid(points, weights, X, Y, bandwidth)[::3, ::3].ravel(), expected, atol=1e-12
    )
    assert_allclose(
        kde.at_points(points, weights, mesh(X[::3], Y[::3]), bandwidth), expected, atol=1e-12
    )
    bound = (0.25 / bandwidth) ** 2 / 4 / (2 * np.pi * bandwidth**2)
    assert_allclose(
        kde.binned(points, weights, X, Y, bandwidth)[::3, ::3].ravel(), expected, atol=bound
    )


def test_gradients_batches_and_points_off_the_grid():
    points, weights = np.random.default_rng(0).normal(size=(20, 2)), np.full(20, 0.05)
    slope = jax.grad(lambda h: kde.on_grid(points, weights, X, Y, h)[20, 30])(0.5)
    ends = jax.vmap(lambda h: kde.at_points(points, weights, np.zeros((1, 2)), h))(
        0.5 + np.array([-1e-6, 1e-6])
    )
    assert_allclose(slope, (ends[1] - ends[0]) / 2e-6, rtol=1e-6)
    assert np.isnan(kde.binned(points + 9, weights, X, Y, 0.5)).all()
