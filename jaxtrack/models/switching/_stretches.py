"""A stretch of time with no fix, in which the regime may change many times.

It is known by the fastest regime that it holds, since that all but settles how far the animal gets.
Given which that is, the Markov chain says how the time is shared with the slower ones, and their
blend moves as one walk. Over a usual gap or less, the blend is that regime alone.

In a long gap the animal may instead hide: it lies still where no fix can be had, as in a den. That
counts as a stretch of the slowest regime, with odds that are fitted.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from ._form import REGIMES
from ._parameters import Parameters, along

_SLOWER = np.tri(REGIMES, k=-1).T  # whether the row's regime is slower than the column's
_TINY = 1e-12


class Stretch(NamedTuple):
    """For each regime that may be the fastest, on the axis K.

    Attributes:
        enter: Its chance, if the regime is drawn afresh.
        shares: (..., K, K, L) of the time, in each regime on the first of those axes. The time that
            is left over is spent hiding.
        values: With the blend's speed and persistence.
        seen: (..., 1, 1, L) the chance that the animal does not hide.
        leap: The variance of the way to and from a hiding place.
    """

    enter: Array
    shares: Array
    values: Parameters
    seen: Array
    leap: Array


def liveliness(values: Parameters, waves: Array, failed: Array) -> Array:
    """What the time of day and failed attempts add to the log odds of the fastest regime."""
    return jnp.sum(values.rhythm * waves, axis=-3, keepdims=True) - values.failing * failed


def entering(values: Parameters, lively: Array) -> Array:
    """The chance of each regime, for one that is drawn afresh."""
    odds = values.odds * jnp.exp(along(np.linspace(-1, 1, REGIMES), lively, -2) * lively)
    return odds / jnp.sum(odds, axis=-2, keepdims=True)


def leaving(values: Parameters) -> Array:
    """The rate at which regimes are drawn afresh, so far as fixes a usual gap apart can show it."""
    return -jnp.expm1(-values.rate)


def variance_over(values: Parameters, duration: Array) -> Array:
    """Of a walk's step on one axis: exact for short and long durations, and at most 12% low between."""
    reach = 2 * values.persistence
    return (values.speed * duration) ** 2 * reach / (reach + duration)


def _weighted(weights: Array, *by_regime: Array) -> list[Array]:
    """Sums over the first regime axis of (..., K, K or 1, L), of values (..., 1, K, L) times those."""
    stacked = jnp.stack(jnp.broadcast_arrays(*by_regime)).swapaxes(-2, -3)
    return list(jnp.sum(stacked * weights[None], axis=-3, keepdims=True))


def blend(values: Parameters, shares: Array) -> Parameters:
    """The walk with the mean squared speed and the diffusion of regimes that share the time so.

    The velocity's autocovariance is that of the heading times that of the speed. Of the latter, all
    but the square of the mean speed fades as regimes are drawn afresh.
    """
    power = values.speed**2
    mean, square, lasting, ending = _weighted(
        shares, values.speed, power, power * values.persistence, power * leaving(values)
    )
    persistence, common = lasting / square, mean**2 / square
    bouts = persistence * ending / square
    return values._replace(
        speed=jnp.sqrt(square), persistence=persistence * (1 + common * bouts) / (1 + bouts)
    )


def stretch(
    values: Parameters, lively: Array, duration: Array, long: Array, mixed: Array | bool = True
) -> Stretch:
    """`long` is that of the `Step`, or zero where it cannot hide. Unless `mixed`, one regime lasts."""
    enter, beyond = entering(values, lively), jnp.maximum(duration - 1, 0)
    time = enter / leaving(values)  # in proportion to each regime's share in the long run
    # The longer the stretch, the more the regime at any one time in it is one that lasts.
    usual = time * -jnp.expm1(-values.rate * (1 + beyond))
    usual, beyond = usual / jnp.sum(usual, axis=-2, keepdims=True), beyond * mixed
    slower = jnp.asarray(_SLOWER, enter.dtype).reshape(*[1] * (enter.ndim - 3), REGIMES, REGIMES, 1)
    enter_below, time_below, usual_below = _weighted(slower, enter, time, usual)
    # How often each regime would be entered from slower ones, if there were none faster.
    visits = beyond * enter_below / (time_below + _TINY) * enter / (enter_below + enter)
    met, none_faster = -jnp.expm1(-visits), jnp.exp(-_weighted(slower.swapaxes(-2, -3), visits)[0])
    alone = 1 - slower - slower.swapaxes(-2, -3)
    shares = time.swapaxes(-2, -3) * (alone + slower * met) / (time + time_below * met)

    short, endless, failing = jnp.split(values.hiding, 3, axis=-3)
    excess, failed, lasts = jnp.split(long, 3, axis=-3)
    odds = lasts * jnp.exp(short + (endless - short) * excess + failing * failed - lively)
    hides = odds * along(np.arange(REGIMES) == 0, enter, -2)
    # The slowest regime may also have lasted of its own accord.
    about = (none_faster + _TINY) / (none_faster + _TINY + hides)
    blended, edge = blend(values, shares), jnp.minimum(values.edge, duration / 3)
    walked = jnp.sum(time * variance_over(values, edge), axis=-2, keepdims=True)
    # The two are pooled on a log scale, or a rare hiding place would swamp the variance of a rest.
    rest = variance_over(values, duration)[..., :1, :] + _TINY
    walked = 2 * walked / jnp.sum(time, axis=-2, keepdims=True)
    return Stretch(
        enter=(none_faster * (usual + usual_below * met) + hides) / (1 + odds),
        shares=shares * about,
        values=blended._replace(speed=blended.speed * jnp.sqrt(about)),
        seen=1 / (1 + odds),
        leap=rest * jnp.expm1((1 - about) * jnp.log1p(walked / rest)),
    )
