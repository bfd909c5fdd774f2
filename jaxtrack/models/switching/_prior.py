"""What is assumed of the parameters, under each of two hypotheses: switching, and steady.

The parameters are `mean + root · free`, where the free ones are independent and of unit scale.
"""

from functools import cache
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from ...data import ERROR_KINDS
from ._form import REGIMES, STATED, UNKNOWN, Form
from ._parameters import SIZE, Parameters
from ._steps import Fixes, Step, Units, log_pace, quantiles

PLACES = Parameters.of(np.arange(SIZE))
"""Where each parameter is in the flat vector."""

OF_ERRORS = np.arange(SIZE) < PLACES.speed[0]
STEADY_SD = 5.0  # of a steady walk's log speed and log persistence, about zero

_NEXT_FASTEST = float(np.log(4))
_HIDING, _NEVER = -4.0, -40.0  # log odds
_BY_LENGTH = 1, 1, 0  # which of the terms of `hiding` are such odds
_RECEIVER_SD, _POOR_RECEIVER_SD = 5.0, 15.0  # metres, in the open and under trees
_RECEIVER_MEMORY = 60.0  # seconds
_ERROR_TAILS = 4.0  # so that the fixes can overrule what is stated or assumed of their errors

# Fixes cannot tell a fast velocity that is soon forgotten from a slower one that lasts longer, and
# would leave the speed free to grow without bound. So the prior falls away below this log persistence.
_LEAST_PERSISTENCE, _STEEPNESS = -2.5, 20.0


@cache
def _roots(form: Form) -> np.ndarray:
    """(2, d, d) the prior's root if the animal switches, and if it is steady."""
    order, apart = np.linspace(-1, 1, REGIMES), np.eye(REGIMES)
    sds = np.ones(len(ERROR_KINDS))
    sds[STATED] = 0.25
    errors: dict[str, Any] = {
        "error": np.diag(sds**2),
        "added": 4,
        "aspect": 0.25,
        "sharing": 4,
        "memory": 1.5**2,
    }
    # Regimes borrow strength: each value is a common level, a trend with speed, and its own part.
    movement: dict[str, Any] = {
        "speed": 2**2 + 1.5**2 * apart,
        "persistence": 2.5**2 + 1.5**2 * np.outer(order, order) + 2 * apart,
        "odds": 1.5**2 * apart,
        "rate": 2**2 + apart,
        "rhythm": np.eye(4),
        "failing": 2**2,
        "hiding": 2**2 * (np.outer(_BY_LENGTH, _BY_LENGTH) + np.eye(3)),
        "edge": 1,
    }
    if form.coupled:  # as for an animal that migrates, or follows a coast
        movement |= dict.fromkeys(("northing", "slant"), 0.1 + 0.1 * apart)
    both = np.zeros((2, SIZE, SIZE))
    for name, cov in (errors | movement).items():
        place = getattr(PLACES, name)
        for root in both[: 1 + (name in errors)]:
            root[np.ix_(place, place)] = np.linalg.cholesky(np.atleast_2d(cov))
    for place in (PLACES.speed, PLACES.persistence):
        both[1, place, place[0]] = STEADY_SD
    return both


class Prior(NamedTuple):
    """Its `mean` (d,) and `root` (d, d)."""

    mean: Array
    root: Array

    def parameters(self, free: Array) -> Array:
        return self.mean + self.root @ free

    def scored(self, free: Array) -> tuple[Array, Array, Array]:
        """The log density up to a constant, its gradient, and a positive bound on its curvature."""
        heavy = np.isin(np.arange(SIZE), np.r_[PLACES.error, PLACES.aspect])
        spread = 1 + free**2 / _ERROR_TAILS
        density = jnp.where(heavy, (_ERROR_TAILS + 1) * jnp.log(spread), free**2) / -2
        precision = jnp.where(heavy, (1 + 1 / _ERROR_TAILS) / spread, 1)
        limited = np.isin(np.arange(SIZE), PLACES.persistence)
        short = jnp.maximum(_LEAST_PERSISTENCE - self.parameters(free), 0) * limited
        walls = self.root * (short > 0)[:, None]
        return (
            jnp.sum(density - _STEEPNESS * short**2 / 2),
            _STEEPNESS * short @ self.root - precision * free,
            jnp.diag(precision) + _STEEPNESS * walls.T @ walls,
        )


class Guess(NamedTuple):
    """What a track's steps suggest, whatever the form of the model.

    Attributes:
        means: (2, d) of the two hypotheses' priors.
        trust: (d,) by which their sds are divided.
        offset: (d,) from the first mean, of the search's start.
    """

    means: Array
    trust: Array
    offset: Array

    def priors(self, form: Form) -> tuple[Prior, Array]:
        """The two priors, stacked, and the start as the first one's free parameters."""
        both = _roots(form), np.linalg.pinv(_roots(form)[0])
        roots, inverse = (jnp.asarray(a, self.means.dtype) for a in both)
        return Prior(self.means, roots / self.trust[None, None]), inverse @ self.offset * self.trust


def guess_of(fixes: Fixes, table: Array, units: Units, short_step: Array) -> Guess:
    step = Step.at(table, jnp.arange(len(table)))
    taken, gap, (x, y) = step.starts[0, 0] == 0, step.duration[0, 0], step.displacement[:, 0]
    squared, variance = x**2 + y**2, step.east[0, 0] * units.length**2
    stated = step.kind[0, 0] == STATED
    levels = *np.linspace(0.15, 0.98, REGIMES), 1.0
    paces = quantiles(log_pace(squared, gap)[None], taken[None], levels)[0]
    along = x * jnp.roll(x, 1) + y * jnp.roll(y, 1)
    terms = [
        jnp.ones_like(x),
        along,
        jnp.sqrt(squared * jnp.roll(squared, 1)),
        jnp.minimum(gap, 1e3),
        step.shares[0, 0],
        stated,
        jnp.log(jnp.where(stated & (variance > 0), variance, 1)),
    ]
    count, along, across, time, sharing, stating, log_variance = jnp.sum(
        jnp.stack(terms) * taken[None], axis=1
    )

    speeds = [paces[k] - 0.3 for k in range(REGIMES)]
    speeds[-1] = jnp.maximum(speeds[-1], paces[-1] - 2)
    # However rare the fastest regime, it needs one close below it, or it takes in all slower flight.
    speeds[-2] = jnp.maximum(speeds[-2], speeds[-1] - _NEXT_FASTEST)
    speeds[-3] = jnp.maximum(speeds[-3], (speeds[-4] + speeds[-2]) / 2)
    for k in range(1, REGIMES):  # regimes that start alike would stay alike
        speeds[k] = jnp.maximum(speeds[k], speeds[k - 1] + 0.5)

    # An animal's shortest steps are mostly error. If most fixes state theirs, the same receiver
    # made the others. The search starts high, since the slope vanishes where error is negligible.
    guess = jnp.minimum(short_step / 2, units.length / 5)
    likely = jnp.log(jnp.clip(guess, jnp.where(fixes.receiver, _RECEIVER_SD, 0), _POOR_RECEIVER_SD))
    likely = jnp.where(2 * stating > count, log_variance / jnp.maximum(2 * stating, 1), likely)
    # Steps that follow on show a lasting velocity. Steps that undo each other show error, which
    # hides a movement that is slow, and may well last.
    agreement = along / (across + 1e-12)
    guess = jnp.maximum(guess, -agreement * units.length)
    persistence = 0.5 - jnp.log(-jnp.log(jnp.clip(jnp.abs(agreement), 0.1, 0.95)))

    def spread(*pairs: tuple[ArrayLike, Array | float, ArrayLike]) -> Any:
        """The sum of values, each times a pattern at its places."""
        patterns = np.zeros((len(pairs), SIZE))
        for pattern, (place, _, shape) in zip(patterns, pairs, strict=True):
            pattern[np.asarray(place)] = shape
        return sum(
            value * jnp.asarray(pattern, x.dtype)
            for (_, value, _), pattern in zip(pairs, patterns, strict=True)
        )

    mean = spread(
        *((place, speed, 1) for place, speed in zip(PLACES.speed, speeds, strict=True)),
        (PLACES.error[UNKNOWN], likely, 1),
        (PLACES.memory, jnp.log(_RECEIVER_MEMORY / units.duration), 1),
        (np.r_[PLACES.added, PLACES.rate], -1.0, 1),
        (PLACES.persistence, -0.5, 1),
        (PLACES.sharing, 2.0, 1),
        (PLACES.hiding, _HIDING, _BY_LENGTH),
    )
    offset = spread(
        (
            PLACES.error[UNKNOWN],
            jnp.maximum(jnp.log(guess) - likely, 0) * (2 * stating <= count),
            1,
        ),
        (PLACES.persistence, persistence + 0.5, np.linspace(0, 1, REGIMES)),
        (PLACES.rate, -0.5 - jnp.log((time + 1) / (count + 1)), 1),
    )
    # Fixes cannot show an error that they share, so the more do, the more its prior is trusted.
    trust = jnp.where(np.isin(np.arange(SIZE), PLACES.error), 1 + 20 * sharing / (count + 1), 1)
    never = spread((PLACES.hiding, _NEVER, _BY_LENGTH))
    return Guess(jnp.stack([mean, jnp.where(OF_ERRORS, mean, never)]), trust, offset)
