"""The quadratic potential on ten million steps."""

from functools import partial
from typing import Any

import numpy as np
from scipy import linalg, signal

import jaxtrack

from ..harness import Measurement, Settings, measure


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


CASES = {"quadratic": partial(quadratic)}
