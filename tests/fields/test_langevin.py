"""The Langevin model's mathematics, each part against something independent."""

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, linalg, ndimage, stats

from benchmarks.habitats import Waves, animals
from jaxtrack.data import Cells
from jaxtrack.fields import langevin
from jaxtrack.fields._habitats import Places
from jaxtrack.fields._langevin._filter import Blocks, predict_in
from jaxtrack.fields._langevin._shrinkage import Prior, Quadratics
from jaxtrack.fields.langevin import Bumps, Local, Map, Movement, Prediction, Steps
from jaxtrack.inference import padded, run

MOVEMENT = Movement(1.5, 2.0, 0.3, 4.0)
unoptimised = pytest.mark.unoptimised


def predict(steps, field, movement=MOVEMENT):
    """Padded, so that the tests share one compilation."""
    result = run(
        langevin.predict, movement, *jax.tree.map(lambda a: padded(a, 100), (steps, field))
    )
    return Prediction(*(np.asarray(a)[: len(steps.dt)] for a in result))


def exactly(dt, movement, curvature=0.0):
    """F, Q and the response to a slope of one, for position and velocity, by matrix exponentials."""
    D, T = movement[:2]
    A = np.array([[0, 1], [-D * curvature / T, -1 / T]])

    def kick(t):
        return linalg.expm(A * t)[:, 1]

    Q = integrate.quad_vec(lambda t: np.outer(kick(t), kick(t)) * 2 * D / T**2, 0, dt)[0]
    return linalg.expm(A * dt), Q, integrate.quad_vec(kick, 0, dt)[0] * D / T


def dense(steps, slopes, movement, curvature=0.0):
    """The mean (N, 2) and covariance of the later fixes, from the first."""
    noise = steps.stated + (movement.error * steps.dilution) ** 2
    mean, rows, means = np.zeros((2, 2)), [], []
    loadings = np.zeros((2, 2 + 4 * len(steps.dt)))
    loadings[:, :2] = np.diag(np.sqrt([noise[0, 0], movement.diffusivity / movement.persistence]))
    for i, dt in enumerate(steps.dt):
        F, Q, push = exactly(dt / 2, movement, curvature)
        for half in range(2):
            mean, loadings = F @ mean + np.outer(push, slopes[i, half]), F @ loadings
            loadings[:, 2 + 4 * i + 2 * half :][:, :2] = np.linalg.cholesky(Q)
        rows.append(loadings[0])
        means.append(mean[0])
    return np.array(means), np.array(rows) @ np.array(rows).T + np.diag(noise[:, 1])


def random_steps(rng, count):
    ends = np.add.outer(np.arange(count), [0, 1])
    stated, dilution = rng.uniform(0, 0.2, count + 1), rng.uniform(0.5, 2, count + 1)
    dt, first = rng.uniform(0.2, 1.5, count), np.arange(count) == 0
    return Steps(rng.normal(size=(count, 2)), dt, first, stated[ends], dilution[ends])


@unoptimised
def test_the_filter_matches_a_dense_gaussian_and_starts_afresh_at_a_break(x64):
    rng = np.random.default_rng(0)
    steps, slopes = random_steps(rng, 6), rng.normal(size=(6, 2, 2))
    mean, cov = dense(steps, slopes, MOVEMENT)
    root = np.linalg.cholesky(cov)
    whiten = np.diag(root)[:, None] * np.linalg.inv(root)
    twice = Steps(*(np.r_[a, a] for a in steps))
    found = predict(twice, Local(np.r_[slopes, slopes], np.zeros((12, 2)), np.zeros(12)))
    assert_allclose(found.variance, np.tile(np.diag(root) ** 2, 2))
    assert_allclose(found.surprise, np.tile(whiten @ steps.change.cumsum(axis=0), (2, 1)))
    assert_allclose(found.shift, np.tile(whiten @ mean, (2, 1)))
    assert_allclose(run(langevin.shifts, MOVEMENT, steps, slopes, np.zeros(6)), whiten @ mean)


@unoptimised
def test_short_blocks_give_what_the_whole_filter_gives(x64):
    rng = np.random.default_rng(7)
    steps = random_steps(rng, 100)
    field = Local(rng.normal(size=(100, 2, 2)), rng.normal(size=(100, 2)), rng.normal(0, 0.1, 100))
    blocked = jax.jit(predict_in, static_argnums=0)(Blocks(100), MOVEMENT, steps, field)
    for ours, whole in zip(blocked, predict(steps, field), strict=True):
        assert_allclose(ours, whole, atol=1e-3)  # what is left of a fresh start after 16 steps


@pytest.mark.parametrize("persistence", [0.01, 2.0])
@unoptimised
def test_a_bowl_is_followed_far_better_than_by_its_slopes_alone(x64, persistence):
    movement, steps = (
        MOVEMENT._replace(persistence=persistence),
        random_steps(np.random.default_rng(1), 6),
    )
    exact = np.diag(np.linalg.cholesky(dense(steps, np.zeros((6, 2, 2)), movement, 0.2)[1])) ** 2

    def error(curvature):
        field = Local(np.zeros((6, 2, 2)), np.zeros((6, 2)), np.full(6, curvature))
        return np.abs(predict(steps, field, movement).variance / exact - 1).mean()

    assert error(0.2) < error(0.0) / 3


@pytest.mark.parametrize("steadiness", [0.05, 4.0, 300.0])
@unoptimised
def test_the_density_is_a_normal_on_an_inverse_gaussian_clock(x64, steadiness):
    surprise, shift, variance = np.array([1.3, -2.1]), np.array([0.4, 0.3]), 0.8
    clock = stats.invgauss(1 / steadiness, scale=steadiness)

    def integrand(log):
        factor = np.exp(log)
        normal = stats.norm.pdf(surprise, factor * shift, np.sqrt(factor * variance)).prod()
        return normal * clock.pdf(factor) * factor

    prediction = Prediction(surprise[None], shift[None], np.array([variance]), None, None, None)
    expected = integrate.quad(integrand, -8, 8, points=[0])[0]
    assert_allclose(run(langevin.log_density, prediction, steadiness), np.log(expected), 1e-7)


def blurred(layer, xy, blur):
    return layer.values(Places.at(xy, blur), np.zeros(len(xy), int))[0, 0]


@pytest.mark.parametrize("sd", [0, 1.5, 4, 9])
def test_a_map_blurs_as_a_gaussian_filter_does_and_bridges_holes(sd):
    rng = np.random.default_rng(3)
    values = ndimage.gaussian_filter(rng.normal(size=(201, 190)), 6)
    values /= values.std()
    inner = np.s_[50:-50, 50:-50]
    xy = Cells(0, 402, 2, 201, 190).centres()[inner].reshape(-1, 2)
    found = blurred(Map.of(values, 0, 402, 2), xy, (2.0 * sd) ** 2)
    assert np.std(found - ndimage.gaussian_filter(values, sd)[inner].ravel()) <= 0.012 * sd + 1e-5
    holed = Map.of(np.where(rng.random(values.shape) < 0.1, np.nan, values), 0, 402, 2)
    assert np.std(blurred(holed, xy, (2.0 * sd) ** 2) - found) < 0.03


@given(st.integers(0, 999), st.floats(0, 400))
def test_slopes_are_the_gradients_of_values(seed, blur):
    rng = np.random.default_rng(seed)
    xy = rng.uniform(-5, 45, (200, 2))
    layers = Map.of(rng.normal(size=(2, 3, 17, 22)), 0, 34, 2), Bumps.among(xy, 20)
    for layer, extra in zip(layers, [(rng.integers(2, size=200),), ()], strict=True):
        for axis, slope in zip(np.eye(2), layer.slopes(Places.at(xy, blur), *extra), strict=True):
            above, below = (
                layer.values(Places.at(xy + a * axis, blur), *extra) for a in (0.02, -0.02)
            )
            assert np.quantile(np.abs((above - below) / 0.04 - slope), 0.9) < 3e-4  # or at an edge


@unoptimised
def test_the_device_reads_a_map_as_the_host_does_and_a_decoy_is_the_map_mirrored(x64):
    rng = np.random.default_rng(8)
    values, xy = rng.normal(size=(2, 2, 9, 14)), rng.uniform(-3, 17, (300, 2))
    layer, dates = Map.of(values, 0, 9, 1), rng.integers(2, size=300)

    def read(layer, places):
        return (
            layer.values(places, dates),
            layer.known(places, dates),
            layer.nearest(places, dates, np.array([0.5, 0.25])),
        )

    places = Places.at(xy, rng.uniform(0, 9, (1, 300)))
    for device, host in zip(jax.jit(read)(layer, places), read(layer, places), strict=True):
        assert_allclose(device, host, atol=1e-5)
    tiled = np.pad(values, ((0, 0), (0, 0), (0, 27), (0, 28)), "symmetric")
    row, column = np.floor([9 - xy[:, 1] + 9, xy[:, 0] + 7]).astype(int)
    assert_allclose(host[:, 0], tiled[dates, :, row, column].T, 1e-6)


def test_blurred_bumps_are_averages_and_fade_far_away():
    bumps = Bumps.among(np.random.default_rng(4).normal(size=(300, 2)), 30)
    nodes, weights = np.polynomial.hermite_e.hermegauss(40)
    points = np.stack(np.meshgrid(nodes, nodes), axis=-1).reshape(-1, 2) * 0.5 + [0.3, -0.2]
    average = (
        bumps.values(Places.at(points))[:, 0] @ np.outer(weights, weights).ravel() / (2 * np.pi)
    )
    assert_allclose(
        bumps.values(Places.at(np.array([[0.3, -0.2]]), 0.25))[:, 0, 0], average, atol=1e-5
    )
    assert bumps.values(Places.at(points[:1] + 4 * bumps.extent)).max() < 1e-6


@unoptimised
def test_shrinkage_takes_the_size_that_predicts_held_out_folds_best(x64):
    rng = np.random.default_rng(5)
    x, sizes = rng.normal(size=(5, 30, 12)), 10 ** (np.arange(-2, 6) / 2)
    shrink = jax.jit(lambda sums: sums.shrink(Prior(*np.zeros((2, 12))), np.ones((1, 12)), 1.0).sd)

    def error(y, size, fold):
        rest = np.delete(x, fold, 0).reshape(-1, 12)
        ridge = np.linalg.solve(
            rest.T @ rest + np.eye(12) / size**2, np.delete(y, fold, 0).ravel() @ rest
        )
        return np.sum((y[fold] - x[fold] @ ridge) ** 2)

    for sd in (0.0, 0.3, 3.0):
        y = x @ rng.normal(0, sd, 12) + rng.normal(size=(5, 30))
        best = min(sizes, key=lambda size, y=y: sum(error(y, size, fold) for fold in range(5)))
        found = shrink(Quadratics(np.einsum("fn,fnp->fp", y, x), x.mT @ x, np.ones(5, bool)))
        assert_allclose(found, best if sd else 0)


@pytest.mark.slow
def test_the_fit_runs_under_jit_and_vmap_in_float32_and_its_density_has_a_gradient():
    food, cells = Waves.random(0, 4), Cells(-150, 150, 1, 300, 300)
    layer = Map.of(food.value(cells.centres()), -150, 150, 1)
    tracks = animals(0, 2, 700, lambda xy, _: np.array([[0.3], [1.5]]) * food.slope(xy))
    time, position = (np.array([getattr(t, name) for t in tracks]) for name in ("time", "position"))
    position[0, 600:] = np.nan
    bumps = jax.tree.map(lambda *a: np.stack(a), *(Bumps.among(xy, 16) for xy in position))

    def fitted(time, position, bumps, layer):
        moves, basis = langevin.Moves.of(time, position), langevin.Basis(bumps, [layer])
        fit = langevin.fit(moves, basis)

        def total(weights):
            each = langevin.step_log_density(fit.model._replace(weights=weights), moves, basis)
            return each.sum(where=moves.used), each

        return fit, *jax.grad(total, has_aux=True)(fit.model.weights)

    fit, slope, each = jax.jit(jax.vmap(fitted, (0, 0, 0, None)))(time, position, bumps, layer)
    se = np.sqrt(fit.covariance[:, 0, 0])
    assert fit.converged.all() and fit.effects.dtype == "float32"
    assert (np.abs(fit.effects[:, 0] - np.array([0.3, 1.5])) < 3 * se).all() and (se < 0.3).all()
    assert_allclose(each[:, :599], fit.log_density[:, :599], atol=2e-3)
    assert np.abs(slope[:, 4] * se).max() < 0.3
