"""The thesis's quadratic on ten million steps, the default on a million, and step selection."""

import tempfile
import time
from functools import partial
from pathlib import Path
from typing import Any

import jax
import numpy as np
import rasterio
from scipy import linalg, signal

import jaxtrack
from jaxtrack.models import steps

from ..habitats import Waves, animals, steppers, write_map
from ..harness import Measurement, Settings, measure, peak_mb, timed


def _by_scipy(tracks: list[jaxtrack.Track]) -> Any:
    x, y = np.concatenate([t.position[:-1] for t in tracks]).T
    root = np.tile(np.sqrt(np.concatenate([np.diff(t.time) for t in tracks])), 2)
    zero, one = np.zeros_like(x), np.ones_like(x)
    design = np.vstack(
        [np.column_stack([one, zero, 2 * x, zero, y]), np.column_stack([zero, one, zero, 2 * y, x])]
    )
    change = np.concatenate([np.diff(t.position, axis=0) for t in tracks]).T.ravel()
    return linalg.lstsq(design * -root[:, None], change / root)[0]


def quadratic(settings: Settings) -> Measurement:
    rng = np.random.default_rng(0)
    tracks = [
        jaxtrack.Track(
            np.cumsum(rng.uniform(0.5, 1.5, 10_001)),
            signal.lfilter([1], [1, -0.9], rng.normal(size=(10_001, 2)), 0),
            id=str(i),
        )
        for i in range(settings.size(1000))
    ]
    label = f"field, {len(tracks) * 10_000:,} steps, with errors and cross-validation"
    record, ours = measure(
        label,
        lambda: jaxtrack.potential_field(tracks, "quadratic").coefficients.estimate.to_numpy(),
        2,
    )
    record.against(settings, "SciPy lstsq", lambda: partial(_by_scipy, tracks), ours, repeats=1)
    return record


def _write_large(waves: Waves, side: int, cell: float, path: Path) -> None:
    """A strip at a time, so that the peak of memory is the fit's."""
    axis = cell * (np.arange(side) + (1 - side) / 2)
    east = np.exp(1j * (np.outer(waves.frequencies[0], axis) + waves.phases[:, None]))
    north = np.exp(1j * np.outer(-axis, waves.frequencies[1])) * np.sqrt(2 / len(waves.phases))
    transform = rasterio.Affine(cell, 0, -cell * side / 2, 0, -cell, cell * side / 2)
    layout = {"height": side, "width": side, "count": 1, "dtype": "float32", "transform": transform}
    with rasterio.Env(GDAL_CACHEMAX=2**26), rasterio.open(path, "w", "GTiff", **layout) as file:
        for row in range(0, side, 200):
            strip = (north[row : row + 200] @ east).real
            file.write(strip, 1, window=((row, row + len(strip)), (0, side)))


def large_study(side: int, count: int, raster: Path) -> list[jaxtrack.Track]:
    """Animals of 1,000 steps, spread over the whole raster that it writes, so that all of it is read."""
    food = Waves.random(0, 6)
    _write_large(food, side, 0.5, raster)
    return animals(0, count, 1001, lambda xy, _: food.slope(xy), spread=side / 4)


def habitat(settings: Settings) -> Measurement:
    """It is run once, and saved."""
    side, count = settings.size(10_000, 500), settings.size(1000)
    with tempfile.TemporaryDirectory() as folder:
        tracks = large_study(side, count, raster := Path(folder, "food.tif"))
        start = time.perf_counter()
        field = jaxtrack.potential_field(tracks, covariates={"food": raster})
        field.save(Path(folder, "out"))
        elapsed = time.perf_counter() - start
    label = f"field, {count * 1000:,} steps and {side:,} × {side:,} cells"
    facts = field.effects.iloc[0][["estimate", "se"]].to_dict() | {"converged": field.converged}
    return Measurement(label, elapsed, elapsed, peak_mb(), facts=facts)


def _by_statsmodels(design: np.ndarray) -> Any:
    from statsmodels.discrete.conditional_models import ConditionalLogit

    stratum, option = np.indices(design.shape[:2]).reshape(2, -1)
    model = ConditionalLogit(1 * (option == 0), design[stratum, option], groups=stratum)
    found = model.fit(method="newton")
    return found.params, found.bse


def step_selection(settings: Settings) -> Measurement:
    """The fit and its standard errors, on the same strata. `verb_seconds` is the whole job's."""
    food, size = Waves.random(0, 1.5), settings.size(1000, 100)
    (track,) = steppers(0, 1, size + 2, food.value)
    change = np.diff(track.position, axis=0) @ [1, 1j]
    length, turn = np.abs(change[1:]), np.angle(change[1:] / change[:-1])
    length, turn = map(np.asarray, steps.available(steps.tentative(length, turn), length, turn))
    offsets = length * np.exp(1j * (np.angle(change[:-1, None]) + turn))
    ends = track.position[1:-1, None] + np.stack([offsets.real, offsets.imag], axis=-1)
    design, fit = (
        np.dstack([food.value(ends), length, np.log(length), np.cos(turn)]),
        jax.jit(steps.fit),
    )

    def ours() -> Any:
        found = fit(design)
        return np.asarray(found.coefficients), np.sqrt(np.diag(found.covariance))

    record, found = measure(f"step selection, {size:,} steps with 50 available", ours)
    with tempfile.TemporaryDirectory() as folder:
        maps = {"food": write_map(food.value, np.abs(ends).max(), 0.25, Path(folder, "food.tif"))}
        whole = partial(jaxtrack.potential_field, track, covariates=maps, model="steps")
        record.facts["verb_seconds"] = timed(whole, 3)[1]
    record.against(
        settings, "statsmodels", lambda: partial(_by_statsmodels, design), found, repeats=1
    )
    return record


CASES = {
    "quadratic": partial(quadratic),
    "habitat": partial(habitat),
    "steps": partial(step_selection),
}
