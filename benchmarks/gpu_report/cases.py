"""What the report compiles. Each case gives a function and its arguments, whose values are unused."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import numpy as np

from jaxtrack import factor, selection
from jaxtrack.inference.mcmc import Gibbs
from jaxtrack.kernels import kalman, kde, markov, nonlinear
from jaxtrack.paths import movement, statespace

from .. import city, survey
from ..speed.nonlinear import radar


class Case(NamedTuple):
    label: str
    function: Callable[..., object]
    arguments: tuple[object, ...]


def _series(steps: int, batch: tuple[int, ...] = ()) -> tuple[kalman.Model, np.ndarray]:
    """Position and velocity at irregular times, with the position observed."""

    def zeros(*shape: int) -> np.ndarray:
        return np.zeros(batch + shape)

    moves = zeros(steps - 1, 2, 2)
    model = kalman.Model(zeros(2), zeros(2, 2), F=moves, Q=moves, H=zeros(1, 2), R=zeros(1, 1))
    return model, zeros(steps, 1)


def smoother() -> Case:
    return Case("Kalman smoother, 200,000 steps", kalman.smooth, _series(200_000))


def gradient() -> Case:
    function = jax.vmap(jax.grad(kalman.log_likelihood))
    return Case("Kalman gradient, 1,000 tracks of 1,000 steps", function, _series(1000, (1000,)))


def nonlinear_pass() -> Case:
    """Linearising at every time, and smoothing."""
    model, y = radar(200_000)

    def one(y: jax.Array, mean: jax.Array) -> object:
        return nonlinear.smooth(model, y, iterations=0, start=kalman.Gaussian(mean, None))

    return Case("one nonlinear pass, 4 states, 200,000 steps", one, (y, np.zeros((len(y), 4))))


def nonlinear_smoother() -> Case:
    """Each of its two open loops is counted as one pass."""
    model, y = radar(200_000)
    return Case(
        "iterated smoother, 4 states, 200,000 steps", partial(nonlinear.smooth, model), (y,)
    )


def hidden_states() -> Case:
    arguments = markov.Model(np.zeros(4), np.zeros((4, 4))), np.zeros((200_000, 4))
    return Case("forward-backward, 4 states, 200,000 steps", markov.smooth, arguments)


def path_fit() -> Case:
    """One turn of its open loop is one evaluation of the likelihood and its gradient."""
    tracks, fixes = 1000, 2048
    numbers, pairs, matrices = (np.zeros((tracks, fixes, *shape)) for shape in ((), (2,), (2, 2)))
    groups = numbers.astype(np.int32)
    rows = statespace.Rows(numbers, pairs, matrices, pairs, numbers, numbers, groups, matrices)
    function = jax.vmap(partial(statespace.fit, model=movement.Movement("ctcrw", tails=4.0)))
    arguments = rows, np.zeros((tracks, 2)), np.zeros((tracks, 2, 2))
    return Case("CTCRW fit, 1,000 tracks of 2,048 fixes", function, arguments)


def density(name: str, function: Callable[..., jax.Array]) -> Case:
    points, axis = np.zeros((1_000_000, 2)), np.zeros(512)
    label = f"{name} KDE, a million fixes on 512 × 512"
    return Case(label, function, (points, points[:, 0], axis, axis, 1.0))


def _sweep(label: str, kernel: Gibbs, data: object) -> Case:
    key = jax.random.key(0)
    params = jax.eval_shape(kernel.start, key, data)
    return Case(label, partial(kernel.sweep, adapt=False), (key, params, data))


def factor_sweep() -> Case:
    spec, town = factor.Spec(5, "squared_exponential"), city.simulate(400, 365, 0.5)
    data = factor.prepare(town.y, spec, neighbours=town.neighbours)
    return _sweep("factor sweep, 400 sites, 365 days", factor.FactorGibbs(spec), data)


def seasonal_sweep() -> Case:
    """Weekday curves, a level for each site, and missing values."""
    spec, town = factor.Spec(5, "squared_exponential"), city.simulate(400, 365, 0.5)
    y = town.y.copy()
    y[::10, ::10, 0] = np.nan
    weekdays, profile = np.eye(7)[np.arange(len(y)) % 7], np.ones(y.shape[1:])
    data = factor.prepare(y, spec, neighbours=town.neighbours, design=weekdays, profile=profile)
    return _sweep("seasonal factor sweep, 400 sites, 365 days", factor.FactorGibbs(spec), data)


def dynamic_sweep(sites: int, chains: int) -> Case:
    """The default of `forecast`, with three factors. The larger town repeats the smaller's sites."""
    counts = np.random.default_rng(0).poisson(500, (84, 55))
    data, _ = factor.dynamic.prepare(counts, "2024-01-01", 28, factors=3)
    by_site = data.y, data.noise, data.loadings, data.loading_sd, data.sites.mean, data.sites.sd
    y, noise, loadings, loading_sd, mean, sd = (a[np.arange(sites) % 55] for a in by_site)
    prior = data.sites._replace(mean=mean, sd=sd)
    data = data._replace(y=y, noise=noise, loadings=loadings, loading_sd=loading_sd, sites=prior)
    kernel, keys = factor.dynamic.DynamicGibbs(), jax.random.split(jax.random.key(0), chains)
    params = jax.eval_shape(jax.vmap(kernel.start, (0, None)), keys, data)
    sweep = jax.vmap(partial(kernel.sweep, adapt=np.False_), (0, 0, None))
    return Case(
        f"dynamic factor sweep, {sites:,} sites, {chains} chains", sweep, (keys, params, data)
    )


def selection_sweep(rows: int, responses: int, covariates: int, rank: int) -> Case:
    table, _ = survey.simulate(rows, responses, covariates)
    names = survey.columns(table)
    y, x, xy = (table[c].to_numpy() for c in (names["responses"], names["covariates"], ["x", "y"]))
    data = selection.prepare_additive(y, x, xy, ["zero-inflated"] * responses, rank=rank)
    label = f"selection sweep, {rows} rows, {responses} responses, {covariates} covariates"
    return _sweep(label, selection.AdditiveGibbs(), data)


CASES: dict[str, Callable[[], Case]] = {
    "kalman.smoother": smoother,
    "kalman.gradient": gradient,
    "nonlinear.pass": nonlinear_pass,
    "nonlinear.smoother": nonlinear_smoother,
    "markov": hidden_states,
    "path_fit": path_fit,
    "kde.exact": partial(density, "exact", kde.on_grid),
    "kde.binned": partial(density, "binned", kde.binned),
    "factor.paper": factor_sweep,
    "factor.seasonal": seasonal_sweep,
    "factor.dynamic_55": partial(dynamic_sweep, 55, 2),
    "factor.dynamic_4000": partial(dynamic_sweep, 4000, 4),
    "selection.paper": partial(selection_sweep, 921, 6, 29, 80),
    "selection.small": partial(selection_sweep, 400, 2, 3, 30),
}
