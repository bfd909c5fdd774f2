"""Ranges at the array level, against dense sums."""

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize

from benchmarks import roamers
from jaxtrack.inference import precision, run
from jaxtrack.models import ouf, ranges
from jaxtrack.models.ranges._density import binned, blurred, graded_edges
from tests.oracles import direct_density

RNG = np.random.default_rng(0)


@pytest.fixture(autouse=True)
def in_float64():
    with precision("float64"):
        yield


@pytest.fixture(scope="module")
def walk():
    with precision("float64"):
        time, position = roamers.forager(20, 0, gaps=True)
        fit = run(ouf.fit, time, position, np.full(len(time), np.nan))
        time, position = time[:400], position[:400]
        spread = jax.device_get(run(ranges.smoothing, fit, time, position))
        return fit, time, position, spread


def test_the_bandwidth_and_weights_nearly_minimise_the_dense_error(walk):
    fit, time, position, spread = walk
    seen = np.isfinite(position[:, 0])
    apart = 1 - np.asarray(ouf.autocorrelation(fit.parameters, time[seen, None] - time[None, seen]))

    def error(weights, square):
        return weights @ (1 / (square + apart)) @ weights - 2 / (1 + square / 2) + 1

    weights, square = spread.weights[seen], float(spread.bandwidth) ** 2
    assert_allclose(weights.sum(), 1)
    assert_allclose(spread.seen - spread.error, weights @ apart @ weights, rtol=0.005)
    best = optimize.minimize_scalar(lambda value: error(weights, value), bounds=(0.01, 2)).x
    assert_allclose(square, best, rtol=0.05)
    # The least of w'Aw over shares w is a non-negative least squares problem.
    root = np.linalg.cholesky(1 / (square + apart) + 1e-9 * np.eye(seen.sum()))
    optimal = optimize.nnls(root.T, np.linalg.solve(root, np.ones(seen.sum())))[0]
    least, even = (error(w / w.sum(), square) for w in (optimal, np.ones(seen.sum())))
    assert least <= error(weights, square) < least + 0.1 * (even - least)


def test_the_home_range_is_the_dense_kernel_density_less_its_inflation(walk):
    *_, spread = walk
    points = np.linalg.solve(spread.root, (spread.position - spread.centre).T).T
    axis = np.linspace(-7, 7, 141)
    nodes = np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)
    heights = np.sort(direct_density(points, spread.weights, nodes, spread.bandwidth))[::-1]
    levels = np.array([0.3, 0.5, 0.95])
    cells = np.searchsorted(0.01 * np.cumsum(heights), levels)
    expected = 0.01 * cells * np.linalg.det(spread.root) / (spread.seen + spread.bandwidth**2)
    assert_allclose(run(ranges.home_range, spread).area(levels), expected, rtol=0.015)


@pytest.mark.slow
def test_the_time_to_come_changes_little_with_its_prior_even_at_few_crossings(walk):
    fit, *_, spread = walk
    others = (0.15, 0.2, 0.3, 0.25, 0.07, 0.03), (0.3, 0.2, 0.2, 0.15, 0.1, 0.05)
    usual = run(ranges.to_come, fit, spread).area(np.array([0.5, 0.9]))
    for prior in others:
        found = run(ranges.to_come, fit, spread, prior=prior).area(np.array([0.5, 0.9]))
        assert_allclose(found, usual, rtol=0.2)


@jax.jit
def on_a_graded_grid(points, widths):
    edges = graded_edges(points, widths, widths.max(), 256)
    grid = ranges.Grid(np.zeros(2), np.eye(2), edges)
    layers = [
        blurred(grid, binned(grid, points[i : i + 1], np.ones(1)), widths[i]) for i in range(3)
    ]
    return grid, sum(layers)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(0, 2**32 - 1))
def test_one_grid_resolves_kernels_of_any_widths_and_distances(seed):
    rng = np.random.default_rng(seed)
    points, widths = (
        rng.normal(size=(3, 2)) * 10 ** rng.uniform(0, 5, (3, 1)),
        10 ** rng.uniform(0, 3, 3),
    )
    grid, values = jax.device_get(on_a_graded_grid(points, widths))
    assert_allclose(np.sum(values * grid.cell_areas), 3, rtol=1e-4)
    for point in points:
        column, row = np.abs(grid.middles - point[:, None]).argmin(axis=1)
        node = np.array([[grid.middles[0, column], grid.middles[1, row]]])
        exact = sum(
            direct_density(points[i : i + 1], np.ones(1), node, widths[i]) for i in range(3)
        )
        assert_allclose(values[row, column], exact[0], rtol=0.03)


def test_a_routines_held_out_density_is_that_of_the_other_blocks():
    xy, mass, block = RNG.normal(size=(300, 2)), RNG.dirichlet(np.ones(300)), np.arange(300) % 3
    sample = ranges.Sample(xy, mass, block)
    found = run(ranges.routine, sample, np.float64(0.5), np.float64(0.5))
    for b in range(3):
        others = mass[block != b] / mass[block != b].sum()
        exact = direct_density(xy[block != b], others, xy[block == b], 0.5)
        assert_allclose(found.held_out[block == b], exact, rtol=0.01)

    def loss(width):
        pairs = ((block != b, block == b) for b in range(3))
        return -sum(
            mass[o] @ np.log(direct_density(xy[i], mass[i], xy[o], width)) for i, o in pairs
        )

    best = optimize.minimize_scalar(loss, bounds=(0.1, 2)).x
    assert_allclose(run(ranges.likeliest_width, sample, 0.1, 2.0), best, rtol=0.1)
