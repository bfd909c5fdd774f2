"""The model and its data.

On day t, site s has a curve of K values:

    y[t, s] = Σ_m B[s, m] x[t, m] + design[t] · curves[s] + level[t, s] profile[s] + N(0, Σ_s)
    x[t, m] = γ_m x[t-1, m] + calendar[t] · μ[m] + N(0, λ²_m I),      Σ_s = η²_s R(φ_s) + e²_s I

The first M sites anchor the M factors: B is unit lower triangular. Below the diagonal, column m
is N(0, τ²_m Q_m(ψ)⁻¹), and τ_m = vθ_m is the horseshoe's scale. The paper's model has no
`curves` and no `level`, which is AR(1). Its z is integrated out.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy import interpolate, sparse
from scipy.sparse.linalg import splu

from ...inference import bucket, padded
from ...kernels import covariance

PSI = (np.arange(200) + 0.5) / 200
RANGES = np.geomspace(0.01, 1000, 600)
"""The sampler keeps ψ and φ on these grids, where their determinants and eigenvectors are known."""


@dataclass(frozen=True)
class Spec:
    """The model's static choices and priors.

    Attributes:
        factors: M.
        kernel: One of `KERNELS`. The default is exp(-|τ - τ'|/(2φ)), with τ in slots.
        sparse: The horseshoe, or else one τ² ~ IG(0.1, 0.1) for all columns.
        variance_prior: The inverse-gamma shape and scale of e², η², λ² and μ's variance.
        level_prior: The mean and sd of the log of the level's daily sd.
        level_memory: The share of a shift in level that is left a day later.
        start_sd: Of the factors on the first day.
        psi_prior: Beta parameters.
    """

    factors: int
    kernel: str = "exponential"
    sparse: bool = True
    variance_prior: tuple[float, float] = (0.5, 0.5)
    level_prior: tuple[float, float] = (-5.0, 1.0)
    level_memory: float = 0.96
    start_sd: float = 10.0
    psi_prior: tuple[float, float] = (1.0, 1.0)


class Data(NamedTuple):
    """What `prepare` makes of the observations. Days past the data are to be forecast."""

    y: Array  # (T, N, K), zero where missing
    scatter: Array | None  # (N, K, K) Σ_t y yᵀ, if no sweep changes it
    gaps: Array  # (G, 2) the day and site of each curve with a missing value
    missing: Array  # (G, K)
    calendar: Array  # (T + H, E)
    design: Array  # (T + H, P)
    design_prior: Array  # (P,) each curve's prior covariance, as a multiple of Σ_s
    profile: Array | None  # (N, K), or None for no level
    edges: Array  # (2, A) each pair of neighbours, both ways
    inverse_degree: Array  # (N, M) among the sites below each anchor
    log_determinant: Array  # (len(PSI),) of all the I - ψW_m
    eigenvalues: Array  # (len(RANGES), K) of R(φ)
    eigenvectors: Array  # (len(RANGES), K, K)


def correlations(kernel: str, slots: int, phi: Array) -> Array:
    """R(φ) for each of (S,) values."""
    points = jnp.arange(slots, dtype=phi.dtype)[:, None]
    length = jnp.sqrt(phi / 2) if kernel in ("squared_exponential", "periodic") else 2 * phi
    if kernel == "periodic":
        return covariance.matrices(covariance.periodic, points, length, jnp.full_like(phi, slots))
    return covariance.matrices(getattr(covariance, kernel), points, length)


def range_scale(slots: int) -> float:
    """β of φ's IG(2, β) prior, which is also the fixed range of the calendar effects."""
    return max(slots - 1, 1) / (-2 * np.log(0.05))


def effect_range(slots: int) -> int:
    return int(np.searchsorted(RANGES, range_scale(slots)))


def prepare(
    y: np.ndarray,
    spec: Spec,
    *,
    neighbours: np.ndarray | None = None,
    calendar: np.ndarray | None = None,
    design: np.ndarray | None = None,
    design_prior: np.ndarray | None = None,
    profile: np.ndarray | None = None,
    horizon: int = 0,
) -> Data:
    """Precompute, on the host, all that does not change between sweeps.

    Args:
        y: (T, N, K), NaN where missing, with the anchors first.
        spec: The model.
        neighbours: (E, 2) pairs of sites.
        calendar: (T + horizon, E) D_t for any number of effects on the factors.
        design: (T + horizon, P) regressors for each site's own curves.
        design_prior: (P,), by default 100 each.
        profile: (N, K) how a site's level enters its curve.
        horizon: Days to forecast.
    """
    days, sites, slots = y.shape
    no_columns = np.zeros((days + horizon, 0))
    design = no_columns if design is None else design

    gaps = np.argwhere(np.isnan(y).any(axis=2))
    missing = np.isnan(y[*gaps.T])
    if len(gaps):  # padded, so that forecasts from other origins share compiled code
        size = bucket(len(gaps))
        gaps, missing = padded(gaps, size, 0), padded(missing, size, 0)
    scatter = None
    if len(gaps) == 0 and design.shape[1] == 0 and profile is None:
        scatter = y.transpose(1, 2, 0) @ y.transpose(1, 0, 2)

    edges = _edges(neighbours)
    inverse_degree, log_determinant = _autoregression(edges, sites, spec.factors)
    with jax.enable_x64():
        matrices = correlations(spec.kernel, slots, jnp.asarray(RANGES))
        eigenvalues, eigenvectors = np.linalg.eigh(matrices)
    # These stay NumPy arrays until a sampler takes them, in the precision that it runs in.
    on_host: dict[str, Any] = {
        "y": np.nan_to_num(y),
        "scatter": scatter,
        "gaps": gaps,
        "missing": missing,
        "calendar": no_columns if calendar is None else calendar,
        "design": design,
        "design_prior": np.full(design.shape[1], 100.0) if design_prior is None else design_prior,
        "profile": profile,
        "edges": edges,
        "inverse_degree": inverse_degree,
        "log_determinant": log_determinant,
        "eigenvalues": np.maximum(eigenvalues, 1e-10),
        "eigenvectors": eigenvectors,
    }
    return Data(**on_host)


def _edges(neighbours: np.ndarray | None) -> np.ndarray:
    """(2, A) each pair both ways, sorted, and with no site its own neighbour."""
    pairs = np.zeros((0, 2), int) if neighbours is None else np.asarray(neighbours)
    edges = np.unique(np.vstack([pairs, pairs[:, ::-1]]), axis=0)
    return edges[edges[:, 0] != edges[:, 1]].T


def _autoregression(edges: np.ndarray, sites: int, factors: int) -> tuple[np.ndarray, np.ndarray]:
    """The `inverse_degree` and `log_determinant` of the loadings' spatial prior."""
    adjacency = sparse.csr_array((np.ones(edges.shape[1]), edges), shape=(sites, sites))
    below = np.tri(sites, factors, -1)
    degree = below * (adjacency @ below)
    inverse_degree = np.divide(1, degree, out=np.zeros_like(degree), where=degree > 0)
    if not edges.size:
        return inverse_degree, np.zeros_like(PSI)

    # The determinants are smooth in log(1 - ψ), so a few sparse factorisations give them all.
    nodes = np.linspace(np.log1p(-PSI[-1]), 0, 24)
    total = np.zeros_like(nodes)
    for m in range(factors):
        averaging = sparse.diags_array(inverse_degree[:, m]) @ adjacency
        weights = averaging @ sparse.diags_array(below[:, m])
        for i, node in enumerate(nodes):
            system = sparse.csc_array(sparse.eye_array(sites) + np.expm1(node) * weights)
            total[i] += np.log(np.abs(splu(system).U.diagonal())).sum()
    return inverse_degree, interpolate.CubicSpline(nodes, total)(np.log1p(-PSI))


def below_anchors(data: Data) -> Array:
    """(N, M) one where a loading is free."""
    return jnp.tri(len(data.inverse_degree), data.inverse_degree.shape[1], -1, dtype=data.y.dtype)


def neighbour_sum(values: Array, data: Data) -> Array:
    """Column by column, over the neighbours that are below that column's anchor."""
    free = below_anchors(data)
    return free * jax.ops.segment_sum(
        (free * values)[data.edges[1]], data.edges[0], len(values), indices_are_sorted=True
    )


def whiten(loadings: Array, psi: Array, data: Data) -> Array:
    """(I - ψW)ᵀ b for each column's free part, whose squared length is bᵀQb."""
    return below_anchors(data) * loadings - psi * neighbour_sum(
        data.inverse_degree * loadings, data
    )
