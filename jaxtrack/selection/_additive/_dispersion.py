"""Updates of the levels, the deviates and their variances.

Each variance is drawn twice: with the levels or deviates fixed, which mixes where the data are
strong, and with their standardised form fixed, which mixes where they are weak (Yu and Meng).
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import logit, ndtri

from .._families import DEGREES
from ._model import AdditiveData
from ._rows import Dispersion, Rows, Standardised, Unfolded, below_zero

WINDOW = 6
SCALE, REGRESSION, ZEROS, LEVELS = range(4)
_LOGISTIC_SCALE = 0.6  # as wide as a standard normal, with longer tails


class Noise(NamedTuple):
    """Of one response, given the others: its deviates are N(regression · theirs, sd²)."""

    regression: Array  # (k,)
    sd: Array
    zero_inflation: Array
    level_sd: Array

    def dispersion(self, others: Array) -> Dispersion:
        """`others` are the (k, n) deviates times their tails."""
        mean = self.regression @ others if len(others) > 1 else jnp.zeros_like(others[0])
        return Dispersion(mean, *self[1:])

    def root(self, response: Array) -> Array:
        """(k,) whose outer product is this response's part of the deviates' precision."""
        return ((jnp.arange(len(self.regression)) == response) - self.regression) / self.sd


def moves_of(data: AdditiveData) -> np.ndarray:
    one = data.responses
    return np.flatnonzero([True, len(one.y) > 1, one.censored is not None, data.place is not None])


def refresh(
    uniforms: Standardised, predictor: Array, held: Standardised, rows: Rows, dispersion: Dispersion
) -> Standardised:
    """Each level and then each deviate gets an independent proposal. `uniforms` has two of each."""

    def step(name: str, held: Standardised) -> Standardised:
        (value, test), now = getattr(uniforms, name), getattr(held, name)
        both = jnp.stack([now, _LOGISTIC_SCALE * logit(value)])

        def weight(one: Array) -> Array:
            found = rows.unfold(predictor, held._replace(**{name: one}), dispersion)
            own = (
                found.of_places + rows.by_place(found.of_rows)
                if name == "levels"
                else found.of_rows
            )
            size = jnp.abs(one) / _LOGISTIC_SCALE
            return own + size + 2 * jnp.log1p(jnp.exp(-size))

        before, after = jax.vmap(weight)(both)
        return held._replace(**{name: jnp.where(jnp.log(test) < after - before, both[1], now)})

    return step("deviates", held if rows.place is None else step("levels", held))


def move_noise(
    uniforms: Array,
    gumbels: Array,
    steps: Array,
    noise: Noise,
    response: Array,
    others: Array,
    predictor: Array,
    held: Standardised,
    rows: Rows,
    data: AdditiveData,
) -> tuple[Noise, Array]:
    """Each move picks among a few evenly spaced values, at a random place round the present one.

    Also returns how many spaces each move jumped. `uniforms` is (moves, 3).
    """
    one, count, epsilon = rows.response, len(others), data.priors.wishart
    noisy = data.responses.noisy
    degrees = epsilon + jnp.where(one.noisy, noisy.sum(), 1)
    has_scale = one.noisy if one.gamma is None else one.noisy | one.gamma
    has_zeros = False if one.censored is None else one.censored

    def move(noise: Noise, inputs: tuple) -> tuple[Noise, Array]:
        kind, (position, jitter, which), gumbel, step = inputs
        partner = (response + 1 + (which * (count - 1)).astype(response.dtype)) % count
        direction = (jnp.arange(count) == partner) * noisy * one.noisy

        def moved(offset: Array) -> Noise:
            by = jnp.where(jnp.arange(4) == kind, offset, 0)
            factor = jnp.exp(by[SCALE] * has_scale)
            odds = jnp.exp(by[ZEROS] * has_zeros) * noise.zero_inflation
            return Noise(
                factor * (noise.regression + by[REGRESSION] * noise.sd * direction),
                factor * noise.sd,
                odds / (odds + 1 - noise.zero_inflation),
                jnp.exp(by[LEVELS]) * noise.level_sd,
            )

        def log_density(offset: Array) -> Array:
            """In the log sds, the log odds, and the regression over the sd."""
            new = moved(offset)
            # Σ is InvWishart(k + ε, εI), and the levels' variance is the same with k = 1.
            squares = (1 + jnp.sum(new.regression**2)) / new.sd**2 + new.level_sd**-2
            prior = -degrees * jnp.log(new.sd) - (1 + epsilon) * jnp.log(new.level_sd)
            prior += jnp.log(new.zero_inflation * (1 - new.zero_inflation)) - epsilon * squares / 2
            return prior + rows.log_density(predictor, held, new.dispersion(others))

        spaces = jnp.arange(WINDOW) - jnp.floor(WINDOW * position)
        offsets = spaces * step * (0.75 + jitter / 2)
        densities = jax.vmap(log_density)(offsets)
        chosen = jnp.argmax(jnp.where(jnp.isnan(densities), -jnp.inf, densities + gumbel))
        return moved(offsets[chosen]), jnp.abs(spaces[chosen])

    return jax.lax.scan(move, noise, (moves_of(data), uniforms, gumbels, steps))


def draw_zeros(uniforms: Array, found: Unfolded, rows: Rows, dispersion: Dispersion) -> Array:
    """(n,) deviates, with those of the censored zeros, which were integrated out. Takes (2, n)."""
    below, excess = (
        below_zero(found.mean + dispersion.mean, dispersion.sd),
        dispersion.zero_inflation,
    )
    is_excess = uniforms[0] * (excess + (1 - excess) * below) < excess
    drawn = dispersion.mean + dispersion.sd * ndtri(uniforms[1] * jnp.where(is_excess, 1, below))
    return jnp.where(rows.zero, drawn, found.deviates)


def draw_tails(
    uniforms: Array, normal: Array, deviates: Array, rows: Rows, dispersion: Dispersion
) -> Array:
    """(n,) proposed from their conditional as it would be with no other response. Takes (3, n)."""
    assert DEGREES == 4 and rows.response.heavy is not None
    gamma = normal**2 / 2 - jnp.log(uniforms[0] * uniforms[1])  # of shape (4 + 1) / 2
    proposed = jnp.sqrt(2 * gamma / (DEGREES + (deviates / dispersion.sd) ** 2))
    gain = (proposed - rows.tails) * deviates * dispersion.mean / dispersion.sd**2
    return jnp.where(rows.response.heavy & (jnp.log(uniforms[2]) < gain), proposed, rows.tails)


def precision_shapes(data: AdditiveData) -> Array:
    """(k,) of the gamma variables that `draw_precision` takes."""
    noisy, rows = data.responses.noisy, data.responses.y.shape[1]
    return (data.priors.wishart + rows + noisy.sum() + 1 - jnp.cumsum(noisy)) / 2


def draw_precision(
    gammas: Array, normal: Array, scaled: Array, precision: Array, data: AdditiveData
) -> Array:
    """Σ⁻¹ given the (k, n) deviates, by Bartlett's factor. Responses with none keep their entry."""
    both = data.responses.noisy[:, None] & data.responses.noisy[None]
    scatter = jnp.where(both, scaled @ scaled.T, 0)
    scatter += data.priors.wishart * jnp.eye(len(both), dtype=scatter.dtype)
    if len(both) == 1:
        return jnp.where(both, 2 * gammas[None] / scatter, precision)
    bartlett = jnp.where(both, jnp.tril(normal, -1), 0) + jnp.diag(jnp.sqrt(2 * gammas))
    root = jax.scipy.linalg.solve_triangular(jnp.linalg.cholesky(scatter), bartlett, 1, lower=True)
    return jnp.where(both, root @ root.T, precision)
