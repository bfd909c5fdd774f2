"""A basis for coefficient surfaces, and their Matérn prior in it.

The basis is the leading eigenvectors of the correlation matrix averaged over the prior of range
and smoothness. It follows the shape of the study area and has no boundary effect. With all the
eigenvectors it is the exact dense model.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import gammaln
from scipy.interpolate import CubicSpline
from scipy.spatial.distance import cdist

from ..data import InputError

# Midpoints of the uniform priors. Range is ρ of Section 3.2 over the area's diameter; its bounds
# give correlations from about 0.01 to 0.99 at a tenth of the diameter, as the paper's do.
RANGES = 0.05 + 0.65 * (np.arange(20) + 0.5) / 20
SMOOTHNESS = 0.5 + 2 * (np.arange(5) + 0.5) / 5
MOST_DENSE, _LANDMARKS = 600, 400
_NODES = 96
_LOG_DISTANCES = np.linspace(np.log(1e-7), np.log(30), 800)


def namespace(*arrays: object) -> Any:
    """NumPy, so that nothing is compiled and no precision is chosen yet, unless one is traced."""
    return jnp if any(isinstance(one, jax.core.Tracer) for one in arrays) else np


def _matern(distance: Array, length: Array, smoothness: Array) -> Array:
    """`covariance.matern`, in the very arithmetic of the releases.

    A checkpoint of the paper's model is tied to the last bit of its basis, so this must not change.
    """
    nu = jnp.asarray(smoothness, distance.dtype)
    x = jnp.sqrt(2 * nu) * jnp.where(distance > 0, distance, length) / length
    # The window holds all of the integrand that is within e⁻⁴⁰ of its peak.
    peak, curvature = jnp.arcsinh(nu / x), jnp.hypot(x, nu)
    reach = jnp.arccosh(1 + 45 / curvature)
    start, stop = jax.lax.stop_gradient((jnp.maximum(peak - 45 / nu - reach, 0), peak + reach))
    step = (stop - start) / _NODES
    front = nu * jnp.log(x / 2) - gammaln(nu)

    def add(total: Array, node: Array) -> tuple[Array, None]:
        t = start + step * node
        return total + jnp.exp(front + nu * t - x * jnp.cosh(t)) * (1 + jnp.exp(-2 * nu * t)), None

    total, _ = jax.lax.scan(jax.checkpoint(add), 0 * front, jnp.arange(_NODES, dtype=x.dtype) + 0.5)
    return jnp.where(distance > 0, total * step, 1)


def _correlations() -> np.ndarray:
    """(ranges × smoothnesses, distances). A Matérn is smooth in the log of distance."""
    with jax.enable_x64():
        grid = np.broadcast_arrays(
            np.exp(_LOG_DISTANCES), RANGES[:, None, None] / 2**0.5, SMOOTHNESS[:, None]
        )
        return np.asarray(jax.jit(_matern)(*grid)).reshape(-1, len(_LOG_DISTANCES))


def _log_distances(first: np.ndarray, second: np.ndarray, diameter: float) -> np.ndarray:
    return np.log(np.clip(cdist(first, second) / diameter, *np.exp(_LOG_DISTANCES[[0, -1]])))


def _spread_out(points: np.ndarray, number: int) -> np.ndarray:
    """Each next point is the farthest from those before."""
    chosen, gap = [], np.linalg.norm(points - points.mean(axis=0), axis=1)
    for i in range(number):
        # Rounded, so that ties on a regular grid break alike in any unit.
        chosen.append(int(np.argmax(np.round(gap / gap.max(), 9))))
        new = np.linalg.norm(points - points[chosen[-1]], axis=1)
        gap = np.minimum(gap, new) if i else new
    return points[chosen]


@dataclass(frozen=True, eq=False)
class Basis:
    """The m functions of place of which every surface is a sum.

    Attributes:
        roots: (ranges × smoothnesses, m, m) Cholesky factors of the coefficients' prior covariance.
        diameter: The unit of range.
    """

    roots: np.ndarray
    diameter: float
    _landmarks: np.ndarray
    _weights: np.ndarray
    _average: CubicSpline

    @classmethod
    def of(cls, xy: np.ndarray, rank: int | None) -> "Basis":
        """`rank` None is the dense form."""
        return cls._of(xy, rank, _correlations)

    @classmethod
    def _of(cls, xy: np.ndarray, rank: int | None, table_of: Callable[[], np.ndarray]) -> "Basis":
        places = np.unique(xy, axis=0)
        if len(places) < 3:
            raise InputError(
                f"the rows are at only {len(places)} distinct places, and a surface needs 3"
            )
        if (rank or len(places)) > MOST_DENSE:
            raise InputError(
                f"the basis is limited to {MOST_DENSE} functions, not {rank or len(places):,}; set --rank"
            )
        most = len(places) if rank is None else max(_LANDMARKS, 2 * rank)
        landmarks = places if len(places) <= most else _spread_out(places, most)
        diameter, table = float(cdist(landmarks, landmarks).max()), table_of()
        apart = _log_distances(landmarks, landmarks, diameter)
        average = CubicSpline(_LOG_DISTANCES, table.mean(axis=0))
        values, vectors = np.linalg.eigh(average(apart))
        usable = int(np.sum(values > 1e-9 * values[-1]))
        size = min(rank or len(values), usable)
        values, vectors = values[-size:], vectors[:, -size:]
        # An eigenvector's sign is arbitrary, and the draws for a seed depend on it.
        vectors = vectors * np.sign(np.arange(1, len(vectors) + 1) ** 1.5 @ vectors)
        covariances = (
            vectors.T @ CubicSpline(_LOG_DISTANCES, row)(apart) @ vectors for row in table
        )
        roots = np.stack([np.linalg.cholesky(c + 1e-6 * np.eye(len(values))) for c in covariances])
        return cls(roots, diameter, landmarks, vectors / values, average)

    def __call__(self, xy: np.ndarray) -> np.ndarray:
        """(n, m) the basis at any places, by kriging with the average correlation."""
        values = []
        for chunk in np.array_split(xy, len(xy) // 4096 + 1):
            apart = _log_distances(chunk, self._landmarks, self.diameter)
            values.append(self._average(apart) @ self._weights)
        return np.concatenate(values)


def basis_of_shapes(xy: np.ndarray, rank: int | None, shapes: np.ndarray) -> Basis:
    """For the (S, 2) ranges and smoothnesses given, of which each smoothness is ½ or 3/2."""
    rho, nu = shapes.T[..., None]
    scaled = 2 * np.sqrt(nu) * np.exp(_LOG_DISTANCES) / rho
    return Basis._of(xy, rank, lambda: (1 + (nu > 1) * scaled) * np.exp(-scaled))
