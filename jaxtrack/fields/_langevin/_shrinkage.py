"""How far to shrink a group of coefficients, all the way to zero, by cross-validation."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.linalg import cho_solve

from ...kernels import on_cpu

FOLDS = 5
_LEAST_GAIN = 2.0
_SIZES = 8  # the prior sds that are tried: 0.1, 0.32, 1 and so on


class Prior(NamedTuple):
    """Independent normals. An `sd` of zero holds a coefficient at its `mean`."""

    mean: Any
    sd: Any

    def scaled(self, information: Any) -> Any:
        """The information, for coefficients in units of their prior sds."""
        return self.sd[:, None] * information * self.sd[None]

    def mode(self, linear: Array, information: Array) -> Array:
        """Under the log-likelihood b·β - β·Hβ/2."""
        matrix = self.scaled(information) + jnp.eye(len(linear), dtype=linear.dtype)
        factor = jax.lax.linalg.cholesky(matrix, symmetrize_input=False)
        pull = self.sd * (linear - information @ self.mean)
        return self.mean + self.sd * cho_solve((factor, True), pull)


class Quadratics(NamedTuple):
    """Each fold's log-likelihood as b·β - β·Hβ/2. The folds are stretches of time.

    Attributes:
        linear, information: (folds, p) and (folds, p, p).
        present: (folds,) whether it has any steps.
    """

    linear: Array
    information: Array
    present: Array

    def first(self, size: int) -> "Quadratics":
        """With the later coefficients at zero."""
        return Quadratics(self.linear[:, :size], self.information[:, :size, :size], self.present)

    def shrink(self, prior: Prior, shapes: Array, caution: float) -> Prior:
        """With the multiple of one of the (S, p) `shapes` as sds that predicts best, or with none.

        It is none unless some multiple gains clearly, even less `caution` standard errors of its gain.
        """
        sd, folds = jnp.where(shapes.any(axis=0), 0, prior.sd), self.present.sum()
        others = self.linear.sum(axis=0), self.information.sum(axis=0)
        order = jnp.argsort(~self.present)

        def score(extra: Array, fold: Array) -> Array:
            linear, information = self.linear[fold], self.information[fold]
            mode = Prior(prior.mean, sd + extra).mode(others[0] - linear, others[1] - information)
            return (linear - information @ mode / 2) @ mode

        def turn(state: Any) -> Any:
            number, _, baseline, peaks, most, surest, best = state
            size = jnp.where(number > 0, 10 ** ((number - 3) / 2), 0).astype(sd.dtype)
            trials = size * shapes
            # With no size, the shapes are all alike.
            tried = jnp.where(number > 0, len(shapes), 1)
            scores = _table(lambda i, j: score(trials[i], order[j]), tried, folds, trials)
            baseline = jnp.where(number > 0, baseline, scores[:1])
            present = (jnp.arange(FOLDS) < folds)[None]
            gains = jnp.where(present & (number > 0), scores - baseline, 0)
            total = jnp.nan_to_num(gains.sum(axis=1), nan=-jnp.inf)
            scatter = jnp.sum(jnp.where(present, gains - total[:, None] / folds, 0) ** 2, axis=1)
            sure = total - caution * jnp.sqrt(scatter * folds / (folds - 1))
            surest = jnp.maximum(surest, jnp.nan_to_num(sure).max())
            eligible = jnp.where(sure > 0, total, 0)
            best = jnp.where(eligible.max() > most, trials[jnp.argmax(eligible)], best)
            # Well past the peak, it only gets worse.
            rising = (total > peaks - _LEAST_GAIN).any() & (number < _SIZES)
            peaks, most = jnp.maximum(peaks, total), jnp.maximum(most, eligible.max())
            return number + 1, rising, baseline, peaks, most, surest, best

        zero = jnp.zeros((), sd.dtype)
        baseline, peaks = jnp.zeros((1, FOLDS), sd.dtype), jnp.zeros(len(shapes), sd.dtype)
        start = jnp.int32(0), shapes.any(), baseline, peaks, zero, zero, 0 * sd
        *_, surest, best = jax.lax.while_loop(lambda state: state[1], turn, start)
        return Prior(prior.mean, sd + jnp.where(surest > _LEAST_GAIN, best, 0))


def _table(entry: Callable[[Array, Array], Array], rows: Array, folds: Array, like: Array) -> Array:
    """(len(like), FOLDS) entries, of which a CPU works out only the first `rows` and `folds`."""
    if not on_cpu():
        return jax.vmap(jax.vmap(entry, (None, 0)), (0, None))(
            jnp.arange(len(like)), jnp.arange(FOLDS)
        )

    def fill(place: Array, table: Array) -> Array:
        row, fold = jnp.divmod(place, folds)
        return table.at[row, fold].set(entry(row, fold))

    return jax.lax.fori_loop(0, rows * folds, fill, jnp.zeros((len(like), FOLDS), like.dtype))


def by_fold(rows: Array) -> Array:
    """(..., N) to (..., FOLDS, N / FOLDS), filled up with zeros."""
    rows = jnp.pad(rows, [(0, 0)] * (rows.ndim - 1) + [(0, -rows.shape[-1] % FOLDS)])
    return rows.reshape(*rows.shape[:-1], FOLDS, rows.shape[-1] // FOLDS)
