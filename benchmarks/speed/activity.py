"""Kernel densities, and the whole analysis of a million fixes."""

import tempfile
from typing import Any

import jax.numpy as jnp
import numpy as np

import jaxtrack
from jaxtrack.activity import simulate
from jaxtrack.kernels import kde

from ..harness import Measurement, Settings, measure


def _fixes(count: int) -> jaxtrack.Track:
    return simulate.days(count=-(-count // 1439), fixes=1439).fixes.take(slice(count))


def _problem(count: int, columns: int, rows: int) -> tuple[Any, ...]:
    axes = np.linspace(-2500, 5000, columns), np.linspace(-2000, 4500, rows)
    return tuple(map(jnp.asarray, (_fixes(count).position, np.full(count, 1 / count), *axes, 60.0)))


def exact(settings: Settings) -> Measurement:
    points, _, x, y, bandwidth = problem = _problem(settings.size(130_000), 121, 99)
    record, ours = measure(
        f"exact density, {len(points):,} fixes on 121 x 99", lambda: kde.on_grid(*problem)
    )

    def peer() -> Any:
        from sklearn.neighbors import KernelDensity

        grid = np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2)
        fit = KernelDensity(bandwidth=float(bandwidth)).fit
        return lambda: (
            np.exp(fit(np.asarray(points)).score_samples(grid)).reshape(ours.shape) / ours.max()
        )

    record.against(settings, "scikit-learn", peer, ours / ours.max(), repeats=0)
    return record


def binned(settings: Settings) -> Measurement:
    points, weights, x, y, bandwidth = problem = _problem(settings.size(1_000_000), 512, 512)
    record, ours = measure(
        f"binned density, {len(points):,} fixes on 512 x 512", lambda: kde.binned(*problem)
    )
    truth = kde.on_grid(*problem)

    def peer() -> Any:
        from KDEpy import FFTKDE

        grid = np.stack(np.meshgrid(x, y, indexing="ij"), axis=-1).reshape(-1, 2)
        data = np.array(points), np.array(weights)
        return lambda: FFTKDE(bw=float(bandwidth)).fit(*data).evaluate(grid).reshape(512, 512).T

    record.facts["error"] = float(np.abs(ours - truth).max() / truth.max())
    if (theirs := record.against(settings, "KDEpy", peer)) is not None:
        record.facts["peer_error"] = float(np.abs(theirs - truth).max() / truth.max())
    return record


def whole(size: int, settings: Settings) -> Measurement:
    track = _fixes(settings.size(size, 5000))
    with tempfile.TemporaryDirectory() as folder:
        label = f"activity, {len(track):,} fixes, every output"
        return measure(label, lambda: jaxtrack.activity_space(track).save(folder), 0)[0]


CASES = {
    "exact": exact,
    "binned": binned,
    "whole_tenth": lambda settings: whole(100_000, settings),
    "whole_million": lambda settings: whole(1_000_000, settings),
}
