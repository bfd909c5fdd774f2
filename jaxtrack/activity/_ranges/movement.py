"""The fitted movement model in figures, and the variogram by which it is judged."""

from typing import Any

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from ...inference import padded, precision, run
from ...models import ouf
from .records import Movement, Record

_CLASSES, _MOST_FIXES, _MOST_FIRSTS = 48, 65_536, 8192


def facts(movement: Movement) -> dict[str, Any]:
    """See `Activity.movement`."""
    found: dict[str, Any] = {
        "model": ouf.KINDS[int(movement.kind)],
        "converged": bool(movement.converged),
    }
    for name in ("tau_position", "tau_velocity", "speed", "area"):
        key = "gaussian_area" if name == "area" else name
        estimate, lower, upper = map(float, getattr(movement.intervals, name))
        found |= {key: estimate, f"{key}_lower": lower, f"{key}_upper": upper}
    found |= {
        name: float(getattr(movement, name)) for name in ("dof_area", "dof_mean", "dof_speed")
    }
    return found | {"error_sd": float(np.sqrt(movement.error_variance))}


def variogram(record: Record) -> pd.DataFrame:
    """See `Activity.variogram`. Running sums give every pair of fixes without forming the pairs."""
    rows = record.everyday[:: len(record.everyday) // _MOST_FIXES + 1]
    time, xy = record.line.seconds[rows] - record.line.seconds[rows[0]], record.line.xy[rows]
    xy, step = xy - record.origin, np.median(np.diff(time)) if len(time) > 1 else 1.0
    # Edges fall between whole steps, where a logger on a schedule has no lags.
    edges = np.geomspace(1, max(time[-1] / step / 2, 1), _CLASSES)
    edges = step * (np.unique(np.r_[0, np.round(edges)]) + 0.5)
    terms = np.column_stack([np.ones(len(time)), time, xy, np.sum(xy**2, axis=1)])
    running = np.cumsum(terms, axis=0)
    first = slice(None, None, len(time) // _MOST_FIRSTS + 1)
    reached = np.searchsorted(time, time[first] + edges[:, None], side="right") - 1
    ones, times, x, y, squares = (np.diff(column[reached], axis=0) for column in running.T)
    _, own_time, own_x, own_y, own_square = terms[first].T
    pairs, lag = ones.sum(axis=1), times.sum(axis=1) - ones @ own_time
    apart = squares.sum(axis=1) + ones @ own_square - 2 * (x @ own_x + y @ own_y)
    pairs, lag, apart = (each[pairs > 0] for each in (pairs, lag, apart))
    table = pd.DataFrame(
        {"lag": lag / pairs, "pairs": pairs.astype(int), "semivariance": apart / pairs / 4}
    )
    lags = padded(np.r_[0, table.lag], _CLASSES + 1)
    with precision(record.dtype):
        curves = np.asarray(run(_fitted, record.maps.movement, lags), float)[:, 1 : len(table) + 1]
    return table.assign(fitted=curves[0], lower=curves[1], upper=curves[2])


def _fitted(movement: Movement, lags: Array) -> Array:
    """(3, L). Each limit keeps the fit's short steps, and moves its plateau and time scale together."""
    parameters, (area, *limits) = movement.parameters, movement.intervals.area
    curves = []
    for factor in (area / area, limits[0] / area, limits[1] / area):
        scaled = parameters._replace(tau_position=factor * parameters.tau_position)
        variance = factor * jnp.trace(parameters.cov) / 2
        curves.append(variance * (1 - ouf.autocorrelation(scaled, lags)) + movement.error_variance)
    return jnp.stack([curves[0], jnp.min(jnp.stack(curves), 0), jnp.max(jnp.stack(curves), 0)])
