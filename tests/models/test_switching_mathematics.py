"""The default path model, against dense Gaussians built from its differential equation."""

from functools import partial
from itertools import product

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag
from scipy.special import softmax

from jaxtrack.kernels import kalman
from jaxtrack.models import switching
from jaxtrack.models.switching import ELLIPSE, STATED, Fixes, Form, Parameters, Place, Record
from jaxtrack.models.switching._likelihood import log_likelihood, scored
from jaxtrack.models.switching._parameters import SIZE
from jaxtrack.models.switching._steps import COLUMNS, Chain, Step, Units, quantiles, table_of

from ..oracles import discretised, joint_posterior, marginals

pytestmark = [pytest.mark.unoptimised, pytest.mark.usefixtures("x64")]

ROUND, GENERAL = Form(False, False, None), Form(True, True, None)
GAP, ROWS = 15.0, 12  # seconds in the model's unit of time


def parameters(steady):
    drawn = Parameters.of(0.5 * np.random.default_rng(0).normal(size=SIZE))
    names = ("speed", "persistence", "northing", "slant") if steady else ()
    drawn = drawn._replace(hiding=np.array([-40.0, -40, 0]))
    return drawn._replace(**{name: np.full(4, getattr(drawn, name)[0]) for name in names})


def fixes_at(time, form):
    rng, count = np.random.default_rng(1), len(time)
    kind = np.resize([STATED, STATED, 0, ELLIPSE if form.coupled else 0], ROWS)
    shape = (kind == ELLIPSE)[:, None, None] * np.array([[0.1, 0.05], [0.05, 0]])
    position = np.where(np.arange(ROWS)[:, None] < count, rng.normal(size=(ROWS, 2)), np.nan)
    axes = np.tile(np.eye(2) + 0.2 * form.coupled * rng.normal(size=(2, 2)), (ROWS, 1, 1))
    arrays = np.resize(GAP * time, ROWS), position, 0.1 * np.eye(2) + shape, kind, kind < 0, axes
    return Fixes(*arrays, *np.zeros((2, ROWS), int), np.False_, np.zeros((ROWS, 3)))


def record_of(fixes, theta, duration=GAP):
    chain, units = Chain.of(fixes, ~np.isnan(fixes.position[:, 0])), Units(duration, 1.0)
    points = np.tile(theta.flat(), (4, 1))
    table, columns = np.array(jax.jit(table_of)(fixes, chain, units)), np.arange(COLUMNS)[None]
    table[:, Step.at(columns, np.zeros(1, int)).confined.item()] = 0  # the walk has no range
    return Record(jax.numpy.array(table), chain.size, units, points, False, np.zeros((SIZE, SIZE)))


def place_of(time, at, duration=GAP):
    gap = np.searchsorted(time, at)
    end = np.minimum(gap, len(time) - 1)
    spans = at - time[np.maximum(gap - 1, 0)], time[end] - at
    return Place(gap.astype(np.int32), *(duration * span for span in spans)), end


def dense(form, theta, fixes, time, grid, regimes):
    """Position and velocity at the times `grid`, each reached in its regime, and the likelihood."""
    unit, zero, axes, memory = np.eye(2), np.zeros((2, 2)), fixes.axes[0], np.exp(theta.memory[0])
    near = np.diff(time) * GAP <= switching.CLOSE
    close, (F, Q, H, R, y, to_velocity) = (
        np.r_[near, False] | np.r_[False, near],
        ([] for _ in "123456"),
    )
    for t, duration, k in zip(grid, np.diff(grid, prepend=grid[0]), regimes, strict=True):
        north, slant = (a[k] * form.coupled / 2 for a in (theta.northing, theta.slant))
        shape = np.diag(np.exp([-north, north])) @ (
            np.cosh(slant) * unit + np.sinh(slant) * (1 - unit)
        )
        to_velocity.append(np.exp(theta.speed[k]) * axes @ shape)
        rate = np.exp(-theta.persistence[k])
        drift = block_diag(
            np.block([[zero, to_velocity[-1]], [zero, -rate * unit]]), -unit / memory
        )
        step, noise = discretised(
            drift, block_diag(zero, 2 * rate * unit, 2 * unit / memory), duration
        )
        i = min(np.searchsorted(time, t), len(time) - 1)
        kind = fixes.kind[i]
        error = (
            fixes.error[i] * np.exp(2 * theta.error[kind])
            + (kind == ELLIPSE) * np.exp(2 * theta.added) * unit
        )
        error = axes @ (error * np.exp(theta.aspect * np.diag([-1, 1]) * (kind == 0))) @ axes.T
        common = (form.shared and kind == STATED and close[i]) / (1 + np.exp(-theta.sharing))
        F.append(step), Q.append(noise), R.append(error * (1 - common))
        H.append(np.hstack([unit, zero, np.diag(np.sqrt(common * np.diag(error)))]))
        y.append(fixes.position[i] if time[i] == t else [np.nan] * 2)
    start, arrays = block_diag(zero, unit, unit), map(np.array, (F[1:], Q[1:], H, R))
    model = kalman.Model(np.zeros(6), start, *arrays, diffuse=np.eye(6, 2))
    mean, cov, evidence = joint_posterior(model, np.array(y))
    velocity = np.einsum("tij,tj->ti", to_velocity, mean[:, 2:4])
    return mean[:, :2], cov[:, :2, :, :2], velocity, evidence


TIME = np.array([0, 0.3, 1.2, 3.3, 4, 9, 10.5])
AT = np.array([-2, 0, 0.1, 1.2, 2, 3, 4.2, 6, 8.9, 10.5, 14])


@pytest.mark.parametrize("form", [ROUND, GENERAL])
def test_alike_regimes_give_the_plain_posterior_within_and_beyond_the_fixes(form):
    theta, fixes, grid = parameters(steady=True), fixes_at(TIME, form), np.union1d(TIME, AT)
    place, end = place_of(TIME, AT)
    found = jax.jit(partial(switching.offsets, model=form))(record_of(fixes, theta), place, len(AT))
    mean, cov, velocity, _ = dense(form, theta, fixes, TIME, grid, np.zeros(len(grid), int))
    rows = np.searchsorted(grid, AT)
    assert_allclose(found.mean + fixes.position[end], mean[rows], atol=1e-7)
    assert_allclose(found.cov, marginals(cov)[rows], atol=1e-7)
    assert_allclose(found.velocity * GAP, velocity[rows], atol=1e-7)


def test_a_gap_is_the_mixture_over_its_sequences_of_regimes():
    """Two fixes three usual gaps apart, where nothing is collapsed."""
    theta, time, at = parameters(steady=False), np.array([0, 3.0]), np.array([0.4, 1.5, 2.8])
    hours, grid = 3, np.union1d(np.arange(4), at)
    fixes = fixes_at(time * hours * 3600 / GAP, ROUND)
    record, (place, _) = record_of(fixes, theta, hours * 3600.0), place_of(time, at, hours * 3600)
    found = jax.jit(partial(switching.offsets, model=ROUND, regimes=True))(record, place, 3)

    def entering(start, length):
        angle = 2 * np.pi * hours / 24 * (start + length * (np.arange(2000) + 0.5) / 2000)
        waves = [wave(cycles * angle).mean() for cycles in (1, 2) for wave in (np.cos, np.sin)]
        return softmax(theta.odds + np.linspace(-1, 1, 4) * (theta.rhythm @ waves))

    def chain(piece, apart):
        stay = np.exp(-np.exp(theta.rate) * apart)
        return np.diag(stay) + np.outer(1 - stay, entering(piece, 1))

    weights, means, covs, regimes = [], [], [], []
    for sequence in map(np.array, product(range(4), repeat=3)):
        a, b, c = sequence
        prior = (entering(0, 0) @ chain(0, 0.5))[a] * chain(1, 1)[a, b] * chain(2, 1)[b, c]
        in_force = sequence[np.maximum(np.ceil(grid).astype(int) - 1, 0)]
        mean, cov, _, evidence = dense(ROUND, theta, fixes, time, grid, in_force)
        rows = np.searchsorted(grid, at)
        weights.append(prior * np.exp(evidence)), regimes.append(np.eye(4)[sequence])
        means.append(mean[rows]), covs.append(marginals(cov)[rows])
    average = partial(np.average, axis=0, weights=weights)
    offset = np.array(means) - average(means)
    assert_allclose(found.mean + fixes.position[1:2], average(means), atol=1e-6)
    assert_allclose(found.cov, average(covs + offset[..., None] * offset[..., None, :]), atol=1e-6)
    assert_allclose(found.regimes.chance, average(regimes), atol=1e-6)


def test_the_likelihood_and_its_score_are_those_of_the_dense_gaussian():
    theta, fixes = parameters(steady=True), fixes_at(TIME, ROUND)
    table, firsts = record_of(fixes, theta).table, np.arange(0, 384, 32, dtype=np.int32)
    value, score, information, _ = jax.jit(partial(scored, form=ROUND))(
        theta.flat(), table, firsts, 1
    )

    def exact(theta):
        return dense(ROUND, theta, fixes, TIME, TIME, np.zeros(len(TIME), int))[3]

    assert_allclose(value - (len(TIME) - 1) * np.log(2 * np.pi), exact(theta), atol=1e-7)
    assert_allclose(
        jax.jit(partial(log_likelihood, form=ROUND))(theta.flat(), table, firsts), value
    )
    for name in ("speed", "persistence", "error", "aspect"):
        up, down = (theta._replace(**{name: getattr(theta, name) + h}) for h in (1e-5, -1e-5))
        slope = (exact(up) - exact(down)) / 2e-5
        assert_allclose(getattr(Parameters.of(score), name).sum(), slope, atol=1e-6)
    assert np.linalg.eigvalsh(information).min() > -1e-9


def test_drawn_paths_have_the_joint_covariance():
    theta, fixes, grid, count = parameters(True), fixes_at(TIME, ROUND), np.union1d(TIME, AT), 2000
    (place, end), draw = (
        place_of(TIME, AT),
        partial(switching.drawn_offsets, model=ROUND, count=count),
    )
    paths = (
        jax.jit(draw)(jax.random.key(0), record_of(fixes, theta), place, count)
        + fixes.position[end][None]
    )
    mean, cov, _, _ = dense(ROUND, theta, fixes, TIME, grid, np.zeros(len(grid), int))
    rows = np.searchsorted(grid, AT)
    root = np.linalg.cholesky(cov[rows][:, :, rows].reshape(2 * len(AT), -1))
    white = np.linalg.solve(root, (np.array(paths) - mean[rows]).reshape(count, -1).T)
    assert_allclose(white @ white.T / count, np.eye(2 * len(AT)), atol=6 / np.sqrt(count))


def test_quantiles_are_those_of_a_sort():
    rng, levels = np.random.default_rng(0), (0.0, 0.1, 0.5, 0.98, 1.0)
    values, valid = (
        rng.normal(0, 8, (20, 101)).round(1),
        rng.random((20, 101)) < rng.random((20, 1)),
    )
    valid[:, 0] = True
    expected = [
        np.quantile(a[b], levels, method="lower") for a, b in zip(values, valid, strict=True)
    ]
    assert_allclose(jax.jit(partial(quantiles, levels=levels))(values, valid), expected, atol=1e-5)
