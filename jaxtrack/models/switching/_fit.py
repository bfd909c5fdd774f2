"""The fit: wild fixes, the search under each hypothesis, and the choice between them."""

from dataclasses import dataclass, field
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ...inference import Laplace, Scored, Status, maximize_by_scoring, optimised
from ...kernels import full_precision
from . import _likelihood, _prior
from ._form import REGIMES, Form
from ._parameters import SIZE, Parameters
from ._posterior import POINTS, Record
from ._prior import PLACES, Guess, Prior
from ._screen import screened
from ._steps import Fixes, Units, least_variance, table_of

INTEGRATED_BELOW = 500
"""Fixes. With more, what is not known of the parameters adds too little to a path to pay for."""

_TRUSTED_SD = 0.5  # of a logarithm
_DECISIVE = 5.0  # the log Bayes factor that regimes need: "very strong" to Kass and Raftery (1995)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Fit:
    """A fitted track. It is a pytree, so it passes through `jit` and `vmap`.

    Attributes:
        parameters: At the posterior's mode, in `units`.
        spread: (d, d) a square root of the covariance of `parameters.flat()`. It is NaN if the
            curvature at the mode is not positive.
        switches: Whether the evidence is for regimes. If not, all four are alike.
        evidence: The log Bayes factor for regimes. Where it is large, it is rough.
        shares: (2, K + 1) of the time, in each regime and last in hiding. In the first row a gap
            counts as no more than two usual ones.
        effort: (K,) the mean squared velocity that the animal had in each regime, over the one
            that `speed` implies. It is near one if the track holds many changes of heading.
        least_sd: The part of a fitted error, in metres, that its factor does not scale.
        wild: (T,) the fixes that were judged to be faults, and left out.
        status: An `inference.Status`.
        evaluations: Of the likelihood, in the search.
        time, position: Of the believed fixes, moved to the front.
    """

    parameters: Parameters
    spread: Array
    switches: Array
    evidence: Array
    shares: Array
    effort: Array
    least_sd: Array
    wild: Array
    status: Array
    evaluations: Array
    time: Array
    position: Array
    record: Record
    prior: Prior
    form: Form = field(metadata={"static": True})

    @property
    def converged(self) -> Array:
        return self.status == Status.CONVERGED

    @property
    def units(self) -> Units:
        """The `duration` in seconds and `length` in metres that are one in `parameters`."""
        return self.record.units


def _search(
    table: Array, count: Array, prior: Prior, start: Array, rival: Array, form: Form, native: bool
) -> Laplace:
    firsts = _likelihood.blocks_of(table, count)
    used = jnp.sum(firsts < count, dtype=jnp.int32)

    def evaluate(free: Array, wanted: Array) -> Scored:
        value, score, information, time = _likelihood.scored(
            prior.parameters(free), table, firsts, used * wanted, form, native
        )
        density, slope, precision = prior.scored(free)
        gradient = score @ prior.root + slope
        return Scored(
            value + density, gradient, prior.root.T @ information @ prior.root, precision, time
        )

    like = jnp.zeros((3, REGIMES + 1), table.dtype)
    return maximize_by_scoring(evaluate, start, like=like, rival=rival)


def _signs() -> np.ndarray:
    """(POINTS, d) opposite pairs of points, each one sd from the mode in every direction."""
    half = np.random.default_rng(0).choice([-1.0, 1.0], (POINTS // 2, SIZE))
    return np.r_[half, -half]


def _of_the_whole(offsets: Array, shares: Array) -> Array:
    """Keep what (P, d) offsets do to the errors, and to the speed and persistence of the whole track.

    The posterior of a rare regime is far from normal, and a point an sd away can lose its only steps.
    """
    kept = jnp.where(_prior.OF_ERRORS[None], offsets, 0)
    for place in (PLACES.speed, PLACES.persistence):
        common = offsets[:, place[0] : place[-1] + 1] @ shares[:, None] / jnp.sum(shares)
        kept = jnp.where(np.isin(np.arange(SIZE), place)[None], common, kept)
    return kept


class Prepared(NamedTuple):
    """A track that is ready for the search. The last four fields are as in its `Fit`."""

    table: Array
    size: Array
    units: Units
    guess: Guess
    usable: Array
    least_sd: Array
    wild: Array
    time: Array
    position: Array

    @classmethod
    def like(cls, rows: int) -> "Prepared":
        """Zeros in its shapes, for which the search can be compiled before any track is prepared."""
        table, size, units, points, no, _ = Record.like(rows)
        guess = Guess(points[:2], points[0], points[0])
        wild, time, position = np.zeros(rows, bool), table[1:, 0], table[1:, :2]
        return cls._make([table, size, units, guess, no, units.length, wild, time, position])


@optimised(1)
@full_precision
def prepare(fixes: Fixes, *, doubts: bool) -> Prepared:
    """The first half of a fit, which serves every form of the model. If it `doubts`, wild fixes go."""
    present = jnp.isfinite(fixes.position).all(axis=1) & jnp.isfinite(fixes.time)
    believed, chain, units, short_step = screened(fixes, present, doubts)
    table = table_of(fixes, chain, units)
    return Prepared(
        table=table,
        size=chain.size,
        units=units,
        guess=_prior.guess_of(fixes, table, units, short_step),
        usable=(chain.size >= 2) & jnp.all(chain.change[:, 0] >= 0),
        least_sd=jnp.sqrt(least_variance(fixes, chain)),
        wild=present & ~believed,
        time=jnp.where(jnp.arange(len(present)) < chain.size, fixes.time[chain.source], jnp.inf),
        position=fixes.position[chain.source],
    )


@optimised(1)
@full_precision
def search(track: Prepared, *, model: Form, integrate: bool = True, native: bool = False) -> Fit:
    """The second half.

    `native` compiles the likelihood as one function on a CPU, which is a third quicker. It promises
    that XLA will hand no sum to a library, as `inference.run` sees to before jax 0.11.
    """
    table, size, (priors, start) = track.table, track.size, track.guess.priors(model)

    # The same compiled search runs twice: for regimes, and then for one steady walk, which starts
    # from the commonest regime and soon gives up if it is far behind.
    def attempt(
        carry: tuple[Array, Array], prior: Prior
    ) -> tuple[tuple[Array, Array], tuple[Laplace, Array]]:
        found = _search(table, size, prior, *carry, model, native)
        free, commonest = found.solution.params, jnp.argmax(found.extra[0, :REGIMES])
        theta = prior.parameters(free)
        usual = theta[jnp.minimum(jnp.arange(SIZE) + commonest, SIZE - 1)] / _prior.STEADY_SD
        first = np.isin(np.arange(SIZE), [PLACES.speed[0], PLACES.persistence[0]])
        start = jnp.where(_prior.OF_ERRORS, free, jnp.where(first, usual, 0))
        return (start, found.log_evidence - _DECISIVE), (found, theta)

    attempts: tuple[Laplace, Array]
    _, attempts = jax.lax.scan(attempt, (start, jnp.array(-jnp.inf, table.dtype)), priors)
    both, thetas = attempts
    evidence = both.log_evidence[0] - both.log_evidence[1]
    switches = ~(evidence <= _DECISIVE)
    found, theta, prior = jax.tree.map(
        lambda a: jnp.where(switches, a[0], a[1]), (both, thetas, priors)
    )

    spread = prior.root @ found.root
    shares = found.extra[:2] / jnp.sum(found.extra[:2], axis=1, keepdims=True)
    offsets = _of_the_whole(jnp.asarray(_signs(), table.dtype) @ spread.T, shares[0, :REGIMES])
    integrated = integrate & (size < INTEGRATED_BELOW) & jnp.isfinite(jnp.sum(offsets))
    # However long the track, its errors may stay uncertain. It takes the points' mean variance.
    doubt = jnp.log(jnp.mean(jnp.exp(2 * offsets), axis=0, keepdims=True)) / 2
    doubt = jnp.where(
        np.isin(np.arange(SIZE), PLACES.error)[None] & jnp.isfinite(doubt) & integrate, doubt, 0
    )
    points = theta[None] + jnp.where(integrated, offsets, doubt)
    # Beyond that the posterior is far from normal.
    trusted = jnp.minimum(1, _TRUSTED_SD / jnp.linalg.norm(spread, axis=1, keepdims=True))
    root = jnp.where(jnp.isfinite(spread) & integrate, spread * trusted, 0)
    return Fit(
        parameters=Parameters.of(theta),
        spread=spread,
        switches=switches,
        evidence=evidence,
        shares=shares,
        effort=((found.extra[2] + 1e-9) / (found.extra[0] + 1e-9))[:REGIMES],
        least_sd=track.least_sd,
        wild=track.wild,
        status=jnp.where(track.usable, found.solution.status, jnp.int32(Status.NOT_FINITE)),
        evaluations=jnp.sum(both.solution.steps),
        time=track.time,
        position=track.position,
        record=Record(table, size, track.units, points, integrated, root),
        prior=prior,
        form=model,
    )
