"""The functions of which fields, surfaces, curves and trends are sums, and their priors."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from jax import Array
from scipy.linalg import block_diag

from .._basis import Basis, basis_of_shapes, namespace

# The field's Matérn range, as a share of the area's diameter, and its smoothness. Each is as likely.
SHAPES = np.array([(0.06, 0.5), (0.2, 0.5), (0.7, 0.5), (0.08, 1.5), (0.2, 1.5), (0.6, 1.5)])
_ROUGH, _SMOOTH, _BROAD = 1, 4, 5
# With periods: the changing part's sd over the lasting part's, and its correlation a period apart.
_CHANGES, _PERSISTENCE = (0.15, 0.5, 1.5), np.array([0.0, 0.85])
# The sd over the rows of a curve, a varying effect or a trend, in the response's standard unit.
_SIZES = 0.07 * 2.0 ** np.arange(6)
# Their prior weights. The least has little, since data cannot tell so small a bend from none. The
# largest surfaces have little too, or they would bend to fit single rows.
CURVE_WEIGHTS = np.array([0.3, 2, 3, 2, 1, 0.5])
SURFACE_WEIGHTS = np.array([0.3, 3, 3, 0.6, 0.1, 0.02])
_DECAYS = np.array([1.5, 1, 0.5])  # powers of its spectrum, from smooth to rough
_SINES, _FEWEST_IN_SURFACE, _MOST_IN_TREND = 7, 20, 40


class Spectra(NamedTuple):
    """The O priors among which a set of m coefficients chooses, with any leading axes."""

    variances: Array  # (O, m)
    log_determinants: Array  # (O,)
    log_chances: Array  # (O,)

    @staticmethod
    def of(spectrum: np.ndarray, mean_squares: Any, weights: np.ndarray) -> "Spectra":
        """From the (m,) middle spectrum, and the (..., m) functions' mean squares over the rows."""
        xp = namespace(mean_squares)
        shapes = spectrum ** _DECAYS[:, None]
        shapes = xp.broadcast_to(shapes, (*mean_squares.shape[:-1], *shapes.shape))
        total = xp.sum(shapes * mean_squares[..., None, :], axis=-1, keepdims=True)
        variances = xp.concatenate([s**2 * shapes / xp.maximum(total, 1e-6) for s in _SIZES], -2)
        log_chances: Any = np.log(np.repeat(weights, len(_DECAYS)))
        return Spectra(variances, xp.log(variances).sum(axis=-1), log_chances)


class Curves(NamedTuple):
    """For each of p covariates, a line and sines in u, less their regression on the covariate.

    u runs from 0 to 1, halfway between the covariate and its smoothed rank, so that a skewed one
    gets detail where its rows are. Variances of 1/k⁴ make the sines a cubic smoothing spline.
    Beyond the data a curve goes on at its average slope.
    """

    quantiles: Any  # (p, 17), from the least value to the largest
    regression: Any  # (2, p, c) on a constant and the covariate

    @staticmethod
    def spectrum() -> np.ndarray:
        return np.r_[1, np.arange(1.0, _SINES + 1) ** -4]

    @staticmethod
    def of(x: Any) -> "Curves":
        xp = namespace(x)
        quantiles = xp.quantile(x, xp.linspace(0, 1, 17), axis=0).T
        raw = Curves(quantiles, xp.zeros((2, x.shape[1], _SINES + 1)))(x)
        centred = (x - x.mean(axis=0)[None])[..., None]
        slope = (raw * centred).sum(axis=0) / (centred**2).sum(axis=0)
        level = raw.mean(axis=0) - slope * x.mean(axis=0)[:, None]
        return Curves(quantiles, xp.stack([level, slope]))

    def __call__(self, x: Any) -> Any:
        """(n, p, c) at (n, p) standardised covariates."""
        xp = namespace(x, self.quantiles)
        low, high = self.quantiles.T[:1], self.quantiles.T[-1:]
        within = xp.concatenate([low, high, xp.clip(x, low, high)])
        rank = sum(xp.tanh(2 * (within - knot[None])) for knot in self.quantiles.T[1:-1])
        scales = xp.stack([within, rank])
        u = xp.mean((scales[:, 2:] - scales[:, :1]) / (scales[:, 1:2] - scales[:, :1]), axis=0)[
            ..., None
        ]
        sines = xp.sin(np.pi * np.arange(1, _SINES + 1)[None, None] * u)
        level, slope = self.regression[:, None]
        inside = xp.concatenate([u, sines], axis=-1)
        return inside - level - slope * within[2:, :, None]


def cosines(period: np.ndarray, periods: int) -> np.ndarray:
    """(n, t) the functions of time, at periods that are numbered from 0."""
    return 2**0.5 * np.cos(np.outer(period + 0.5, _frequencies(periods)))


def _frequencies(periods: int) -> np.ndarray:
    return np.pi * np.arange(1, min(periods, _MOST_IN_TREND + 1)) / periods


@dataclass(frozen=True, eq=False)
class Fields:
    """Functions of place and period, each a combination of the m functions of a `Basis`.

    Attributes:
        average: (m,) of the basis over the rows. It is taken off, so that a surface averages zero.
        to_surface: (m, s) the combinations that make a varying effect.
        surface_spectrum: (s,).
        to_changes: (m, h) the combinations that the `waves` multiply, in the field that changes.
        waves: (h,) which of the `cosines`.
        roots: (S, m + h, m + h) for each shape, a root of the covariance of a field whose sd is one.
        shapes: (S, 2) the range and smoothness.
    """

    basis: Basis
    periods: int
    average: np.ndarray
    to_surface: np.ndarray
    surface_spectrum: np.ndarray
    to_changes: np.ndarray
    waves: np.ndarray
    roots: np.ndarray
    shapes: np.ndarray

    @classmethod
    def of(cls, xy: np.ndarray, rank: int | None, periods: int) -> tuple["Fields", np.ndarray]:
        """And the (n, m) basis at `xy`, which is slow to evaluate."""
        if rank is not None:
            # With a function for each place, a rough field and the deviates could not be told apart.
            rank = min(rank, max(len(np.unique(xy, axis=0)) // 2, 3))
        basis = basis_of_shapes(xy, rank, SHAPES)
        values = basis(xy)
        spread, size = np.cov(values.T, bias=True), values.shape[1]
        roots = [root / np.sqrt(np.sum(root * (spread @ root))) for root in basis.roots]
        to_surface, spectrum = _components(roots[_BROAD], spread)
        kept = max(size // 4, min(_FEWEST_IN_SURFACE, size // 2 + 1))
        to_changes, waves, shapes = np.zeros((size, 0)), np.zeros(0, int), SHAPES
        if periods > 1:
            to_changes, waves, changes = _changes(roots[_ROUGH], spread, periods)
            lasting = np.repeat([_ROUGH, _SMOOTH], len(changes))
            roots = [
                block_diag(roots[shape], np.diag(sds)) / np.sqrt(1 + sds @ sds)
                for shape, sds in zip(lasting, 2 * changes, strict=True)
            ]
            shapes = SHAPES[lasting]
        surface = to_surface[:, :kept], spectrum[:kept]
        others = to_changes, waves, np.stack(roots), shapes
        return cls(basis, periods, values.mean(axis=0), *surface, *others), values

    def changes(self, values: np.ndarray, period: np.ndarray) -> np.ndarray:
        """(n, h) the changing field's functions, from the (n, m) basis."""
        waves = cosines(period, self.periods)[:, self.waves]
        return (values - self.average) @ self.to_changes * waves


def _components(root: np.ndarray, spread: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A field's principal components over the rows, each with a variance of one, and its spectrum."""
    spectrum, vectors = (part[..., ::-1] for part in np.linalg.eigh(root.T @ spread @ root))
    usable = spectrum > 1e-9 * spectrum[0]
    spectrum, vectors = spectrum[usable], vectors[:, usable]
    # An eigenvector's sign is arbitrary, and the draws for a seed depend on it.
    vectors = vectors * np.sign(np.arange(1, len(vectors) + 1) ** 1.5 @ vectors)
    return root @ vectors / np.sqrt(spectrum), spectrum


def _changes(
    root: np.ndarray, spread: np.ndarray, periods: int
) -> tuple[np.ndarray, np.ndarray, list[np.ndarray]]:
    """The leading 2m products of a function of place and one of time, and their sds under each prior."""
    to_place, of_place = _components(root, spread)
    rho = _PERSISTENCE[:, None]
    of_time = 1 / (1 + rho**2 - 2 * rho * np.cos(_frequencies(periods)))  # an autoregression's
    products = of_place[:, None] * (of_time / of_time.sum(axis=1, keepdims=True))[:, None]
    leading = np.argsort(-products.mean(axis=0), axis=None, kind="stable")[: 2 * len(root)]
    place, wave = np.unravel_index(leading, products.shape[1:])
    variances = products[:, place, wave]
    sds = [size * np.sqrt(one / one.sum()) for one in variances for size in _CHANGES]
    return to_place[:, place], wave, sds
