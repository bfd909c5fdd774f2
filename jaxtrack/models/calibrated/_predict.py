"""The path at any times: the pool of the forms, and draws from it."""

from operator import itemgetter
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from ...inference import Grid
from .. import statespace
from ._fit import Fit, each_form
from ._model import MODEL
from ._rows import Reckoned, in_form, with_times


class Path(NamedTuple):
    """The posterior at N times. A gain is a complex number, as a pair, that multiplies DR steps.

    Attributes:
        mean: (N, 2).
        cov: (N, 2, 2) the mean's expected squared error under the last form, which holds the other.
        pull: (N, 2) how far pooling moved the mean from the last form's.
        gain: (N, 2) a + b(t).
        steady_gain: (2,) a alone, in the last form.
        steady_gain_cov: (2, 2).
    """

    mean: Array
    cov: Array
    pull: Array
    gain: Array
    steady_gain: Array
    steady_gain_cov: Array


@jax.jit
def predict(fit: Fit, at: ArrayLike, reckoned: Reckoned) -> Path:
    """The path at the times `at` (N,), in any order. It is NaN where the DR path is not known.

    `reckoned` is the DR path that was fitted, or other rows of it with their `distance`. The path
    follows its turns from each of the times to the next, so closer times give a better one.
    """
    merged, places = _merged(fit, at, reckoned)
    (origin, length, _, _), unit = fit.units, fit.rows.setting.gain

    def of_form(form: tuple[Grid, Array, Array]) -> Path:
        grid, varies, weight = form
        mean, cov = statespace.predict(grid, in_form(merged, varies, weight), model=MODEL)
        wanted = jnp.where(places[:, None] < 0, jnp.nan, mean[places])
        return Path(
            mean=origin[None] + length * wanted[:, :2],
            cov=length**2 * cov[places, :2, :2],
            pull=jnp.zeros_like(wanted[:, :2]),
            gain=unit * (wanted[:, 2:4] + wanted[:, 4:]),
            steady_gain=unit * mean[0, 2:4],
            steady_gain_cov=unit**2 * cov[0, 2:4, 2:4],
        )

    paths = each_form(of_form, (fit.grid, fit.varies, merged.weight.T))
    return pool(*(jax.tree.map(itemgetter(i), paths) for i in (0, -1)))


def pool(first: Path, last: Path) -> Path:
    """Two forms' paths, weighted at each time by their precisions. NumPy arrays stay on the host."""
    variances = [path.cov[:, 0, 0] + path.cov[:, 1, 1] + 1e-30 for path in (first, last)]
    share = (variances[1] / (variances[0] + variances[1]))[:, None]
    pull = share * (first.mean - last.mean)
    return last._replace(
        mean=last.mean + pull,
        cov=last.cov + pull[:, :, None] * pull[:, None],
        pull=pull,
        gain=last.gain + share * (first.gain - last.gain),
    )


@jax.jit
def sample(
    key: Array, fit: Fit, at: ArrayLike, reckoned: Reckoned, pull: ArrayLike | None = None
) -> Array:
    """One path (N, 2), with the mean and covariance of `predict`. Its `pull` saves calling that."""
    merged, places = _merged(fit, at, reckoned)
    pull = predict(fit, at, reckoned).pull if pull is None else jnp.asarray(pull, merged.time.dtype)
    path_key, pull_key = jax.random.split(key)
    grid = jax.tree.map(lambda a: a[-1], fit.grid)
    rows = in_form(merged, fit.varies[-1], merged.weight[:, -1])
    path = statespace.sample(path_key, grid, rows, model=MODEL)[places, :2]
    pulled = pull * (1 + jax.random.normal(pull_key, dtype=path.dtype))
    drawn = fit.units.origin[None] + fit.units.length * path + pulled
    return jnp.where(places[:, None] < 0, jnp.nan, drawn)


def _merged(fit: Fit, at: ArrayLike, reckoned: Reckoned) -> tuple[statespace.Rows, Array]:
    """As `with_times`, with a column of weights for each form."""
    return with_times(fit.rows._replace(weight=fit.weight.T), fit.units, at, reckoned)
