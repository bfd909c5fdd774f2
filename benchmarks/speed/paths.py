"""Whole path jobs at the size of the thesis's Trip 1."""

from functools import partial
from typing import Any

import numpy as np

import jaxtrack
from jaxtrack.kernels import kalman
from jaxtrack.paths.simulate import foraging_trip

from ..harness import Measurement, Settings, measure
from ..peers import statsmodels_smoother


def _bridge_by_statsmodels(trip: Any, rates: np.ndarray) -> Any:
    """One smoothing pass an axis over every time, at fixed variances."""
    times = [(t.time - trip.fixes.time[0]) / np.timedelta64(1, "s") for t in trip[:2]]
    both = np.union1d(*times)
    peers = []
    for axis in range(2):
        y = np.full((len(both), 2), np.nan)
        y[np.searchsorted(both, times[0]), 0] = trip.fixes.position[:, axis]
        y[:, 1] = np.interp(both, times[1], trip.reckoned.position[:, axis])
        Q = np.diff(both)[:, None, None] * np.diag(rates[axis])
        H, R = np.tril(np.ones((2, 2))), np.diag([50.0**2, 0])
        model = kalman.Model(np.zeros(2), 1e8 * np.eye(2), np.eye(2), Q, H, R)
        peers.append(statsmodels_smoother(model, y))
    # Our bridge leaves out the first DR value, which is felt for a few fixes.
    rows = np.searchsorted(both, times[1][times[1] > times[0][5]])
    return lambda: np.column_stack([peer.smooth().smoothed_state[0, rows] for peer in peers])


def full_size(model: str, settings: Settings) -> Measurement:
    points = settings.size(547_803, 5000)
    trip = foraging_trip(hours=(points - 1) / 3600, step=1, fixes=274, start=None)

    def run(**options: Any) -> Any:
        (path,) = jaxtrack.meld(trip.fixes, trip.reckoned, **{"model": model, "gps_sd": 50} | options)
        return path, path.xy, path.sd

    label = f"meld, {model}, {points:,} points, fit, grid and path"
    record, _ = measure(label, run, 5 if model == "bridge" else 1)
    modal, xy, _ = run(model="bridge", integrate=False)
    rates = modal.parameters.estimate.to_numpy().reshape(2, 2)
    peer = record.against(settings, "statsmodels", lambda: _bridge_by_statsmodels(trip, rates), repeats=1)
    if peer is not None and model == "bridge":
        record.facts["largest_difference_m"] = float(np.abs(peer - xy[-len(peer) :]).max())
        if not record.facts["largest_difference_m"] < 1:
            raise AssertionError(record.facts)
    return record


CASES = {model: partial(full_size, model) for model in ("bridge",)}
