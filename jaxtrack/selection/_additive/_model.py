"""The default model, for n rows, k responses and p covariates. For each response:

    z[i] = α₀ + field(s_i, t_i) + trend(t_i) + Σ_j f_j(x[i, j], s_i) + level(s_i) + deviate[i]

f_j is null, linear (α_j x), varying ((α_j + β_j(s)) x) or curved (α_j x + g_j(x)). The field and β_j
are Matérn processes, g_j is a smoothing spline, and a row's k deviates are N(0, Σ). `_rows` says how
each family follows from z.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from .._basis import namespace
from .._families import FAMILIES
from .._priors import Priors
from ._bases import CURVE_WEIGHTS, SURFACE_WEIGHTS, Curves, Fields, Spectra, cosines
from ._clusters import clusters_of, pair_weights

FREE = -1


class Response(NamedTuple):
    """One response, or k along a leading axis. A flag is None if no response has it."""

    y: Array  # (n,) events, or a value on the scale of z
    size: Array  # (n,) trials, or the expected count where z is zero
    seen: Array  # (n,)
    centre: Array  # the log odds where z is zero
    spread: Array  # the change of the log odds or the log mean, for a change of one in z
    noisy: Array  # whether its rows have deviates
    normal: Array  # whether y is z
    poisson: Array | None
    logit: Array | None
    gamma: Array | None
    censored: Array | None
    heavy: Array | None


class Columns(NamedTuple):
    """The design matrix, in parts."""

    field: Array  # (n, m)
    linear: Array  # (n, 1 + p + t) a constant, the covariates and the trend's functions
    curves: Array  # (n, p, c)
    surface: Array  # (n, s), which each covariate multiplies

    @property
    def x(self) -> Array:
        return self.linear[:, 1 : 1 + self.curves.shape[1]]


class Coefficients(NamedTuple):
    field: Array  # (m,)
    linear: Array  # (1 + p + t,)
    bends: Array  # (p, c + s) of each covariate's curve, and then of its surface


class AdditiveData(NamedTuple):
    """What `prepare_additive` makes of the observations."""

    responses: Response
    columns: Columns
    place: Array | None  # (n,)
    visits: Array  # (places,) the rows at each; empty if places have no levels
    roots: Array  # (S, m, m) see `Fields`
    shapes: Array  # (S, 2)
    curve_spectra: Spectra  # with a leading axis of p
    surface_spectra: Spectra
    trend_spectra: Spectra
    # (p, 3) is there an effect, does it bend, is the bend a surface? 0, 1, or FREE to be inferred.
    answers: Array
    clusters: Array  # see `clusters_of`
    pairs: Array  # see `pair_weights`
    priors: Priors


def prepare_additive(
    y: ArrayLike,
    x: ArrayLike,
    xy: np.ndarray,
    families: Sequence[str],
    *,
    sizes: ArrayLike = 1.0,
    place: np.ndarray | None = None,
    period: np.ndarray | None = None,
    smooth: Sequence[int] = (),
    rank: int | None = 80,
    centre: ArrayLike = 0.0,
    spread: ArrayLike = 1.0,
    priors: Priors | None = None,
) -> AdditiveData:
    """The data for `AdditiveGibbs`. `y`, `x` and `sizes` may be traced, but not the places.

    Args:
        y: (n, k) responses in their own units, NaN where missing.
        x: (n, p) covariates. The priors suppose that each has a mean of 0 and an sd of 1.
        xy: (n, 2) places.
        families: For each response. A two-part family is given as its two parts.
        sizes: (n, k) the exposure of each count, and the trials of each binomial.
        place: (n,) numbers from 0 for the rows' places, if each is to have a level.
        period: (n,) numbers from 0 for the rows' periods, for a trend and a field that changes.
        smooth: The covariates, by number, whose effects must be curves.
        rank: The field's functions, up to half as many as there are places; None for one at each.
        centre: (k,) the linear predictor where z is zero.
        spread: (k,) its change for a change of one in z, and so the unit of every prior.
    """
    period = np.zeros(len(xy), int) if period is None else period
    fields, values = Fields.of(xy, rank, period.max() + 1)
    x = namespace(x).asarray(x)
    return assemble(
        responses_of(y, families, sizes, centre, spread),
        *(x, Curves.of(x), fields, values),
        place=place,
        period=period,
        smooth=smooth,
        priors=priors or Priors(),
    )


def responses_of(y: Any, families: Sequence[str], sizes: Any, centre: Any, spread: Any) -> Response:
    xp, kinds = namespace(y, sizes), [FAMILIES[name] for name in families]
    centre, spread = (np.full(len(kinds), value, float)[:, None] for value in (centre, spread))
    discrete, logit, log = (
        np.array(flags)[:, None]
        for flags in zip(
            *((k.discrete, k.link == "logit", k.link == "log") for k in kinds), strict=True
        )
    )
    sizes, y = xp.broadcast_to(xp.asarray(sizes), np.shape(y)).T, 1.0 * xp.asarray(y).T
    seen, amount = ~xp.isnan(y), log & ~discrete
    linked = xp.where(amount, xp.log(xp.where(amount & seen, y, 1)), y)
    gamma = np.array([not (kind.noisy or kind.discrete) for kind in kinds])
    flags = {
        "poisson": (log & discrete)[:, 0],
        "logit": logit[:, 0],
        "gamma": gamma,
        "censored": np.array([name == "zero-inflated" for name in families]),
        "heavy": np.array([name == "student" for name in families]),
    }
    on_host: dict[str, Any] = {
        "y": xp.where(seen, xp.where(discrete, y, (linked - centre) / spread), 0),
        "size": xp.where(seen & discrete, sizes, 0) * np.exp(centre * (log & discrete)),
        "seen": seen,
        "centre": (centre * logit)[:, 0],
        "spread": np.where(log | logit, spread, 1)[:, 0],
        "noisy": np.array([kind.noisy for kind in kinds]),
        "normal": ~discrete[:, 0] & ~gamma,
    }
    on_host |= {name: one if one.any() else None for name, one in flags.items()}
    return Response(**on_host)


def assemble(
    responses: Response,
    x: Any,
    curves: Curves,
    fields: Fields,
    values: np.ndarray,
    *,
    place: np.ndarray | None,
    period: np.ndarray,
    smooth: Sequence[int],
    priors: Priors,
) -> AdditiveData:
    """`values` are those of the fields' basis at the rows."""
    xp, centred, trend = namespace(x), values - fields.average, cosines(period, fields.periods)
    parts: Any = (
        np.c_[centred, fields.changes(values, period)],
        xp.concatenate([np.ones((len(x), 1)), x, trend], axis=1),
        curves(x),
        centred @ fields.to_surface,
    )
    columns = Columns(*parts)
    squares = xp.mean(columns.curves**2, axis=0)
    forced = np.isin(np.arange(x.shape[1]), smooth)[:, None]
    # A covariate with two values has no curve, so if its effect bends, it varies.
    answers = xp.where(squares.sum(axis=1, keepdims=True) > 1e-8, FREE, np.array([[FREE, FREE, 1]]))
    waves = np.arange(1.0, trend.shape[1] + 1)
    others: Any = (
        place,
        np.zeros(0, int) if place is None else np.bincount(place),
        fields.roots,
        fields.shapes,
        Spectra.of(Curves.spectrum(), squares, CURVE_WEIGHTS),
        Spectra.of(fields.surface_spectrum, np.ones_like(fields.surface_spectrum), SURFACE_WEIGHTS),
        Spectra.of(waves**-2, np.ones_like(waves), CURVE_WEIGHTS),  # a random walk's
        xp.where(forced, np.array([[1, 1, 0]]), answers),
        clusters_of(x),
        pair_weights(x),
        jax.tree.map(np.float64, priors),
    )
    return AdditiveData(responses, columns, *others)


def predictor(coefficients: Coefficients, columns: Columns) -> Array:
    """(n,) z without its level and deviate."""
    (rows, terms, size), bends = columns.curves.shape, coefficients.bends
    total = columns.field @ coefficients.field + columns.linear @ coefficients.linear
    total += columns.curves.reshape(rows, terms * size) @ bends[:, :size].ravel()
    return total + jnp.sum(columns.x * (columns.surface @ bends[:, size:].T), axis=1)


def scores(gradient: Array, columns: Columns) -> Coefficients:
    """The transpose of `predictor`: from a gradient in the (n,) rows to one in the coefficients."""
    rows, terms, size = columns.curves.shape
    curves = (gradient @ columns.curves.reshape(rows, terms * size)).reshape(terms, size)
    surfaces = (gradient[:, None] * columns.x).T @ columns.surface
    bends = jnp.concatenate([curves, surfaces], axis=1)
    return Coefficients(gradient @ columns.field, gradient @ columns.linear, bends)
