"""Herds whose behaviour is known, for examples, tests and benchmarks."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import signal, special

from ..data import check_choice


class Herd(NamedTuple):
    """Simulated animals, and the truth about them.

    Attributes:
        fixes: Hourly, as `id,time,x,y,temperature,wind`.
        states: The state of the step from each fix, counting from 1.
        mean_step: (K,) of the population, in metres.
        transition: (K, K, 3) the population's log-odds of each change against staying: the intercept,
            and the effects of temperature and wind. Wind has none.
    """

    fixes: pd.DataFrame
    states: np.ndarray
    mean_step: np.ndarray
    transition: np.ndarray


def herd(
    seed: int = 0, *, animals: int = 8, hours: int = 720, states: int = 2, spread: float = 1.0
) -> Herd:
    """Animals that forage and travel, and with three states also rest. Warmth slows them down.

    Each degree lowers the log-odds of a change to a faster state by 0.08, and raises that of a
    change to a slower one by 0.05. With a `spread` of one, the animals' log mean steps have an sd
    of 0.15, their intercepts of 0.3, and their effects of temperature of 0.03.
    """
    check_choice("states", states, (2, 3))
    rng, kept = np.random.default_rng(seed), slice(-states, None)
    mean_step, shape = np.array([15.0, 120, 700])[kept], np.array([1.5, 1.3, 2.5])[kept]
    direction, concentration = np.array([np.pi, 0, 0])[kept], np.array([0.5, 0.3, 2.5])[kept]
    faster = np.sign(np.arange(states)[None] - np.arange(states)[:, None])
    intercept, slope = np.where(faster > 0, -2.4, -1.6), np.where(faster > 0, -0.08, 0.05)
    transition = np.stack([intercept, slope, 0 * slope], axis=-1) * (faster != 0)[..., None]
    noise = rng.normal(size=(animals, states, states, 3)) * (faster != 0)[..., None]
    own = transition + spread * noise * [0.3, 0.03, 0]
    own_step = mean_step * np.exp(spread * rng.normal(0, 0.15, (animals, states)))

    weather = signal.lfilter([np.sqrt(1 - 0.9**2)], [1, -0.9], rng.normal(size=(2, animals, hours)))
    temperature = (4 * weather[0] - 5 * np.cos(np.pi * (np.arange(hours) - 3) / 12)).round(1)
    wind = (5 * np.exp(0.4 * weather[1])).round(1)
    design = np.stack([np.ones_like(wind), temperature, wind], axis=-1)
    chances = special.softmax(np.einsum("aijc,atc->taij", own, design), axis=-1)
    following = (rng.random((hours, animals, 1, 1)) > chances.cumsum(-1)[..., :-1]).sum(axis=-1)
    state, each = rng.integers(states, size=(animals, hours)), np.arange(animals)
    for t in range(1, hours):
        state[:, t] = following[t, each, state[:, t - 1]]

    length = rng.gamma(shape[state], own_step[each[:, None], state] / shape[state])
    moves = length * np.exp(
        1j * rng.vonmises(direction[state], concentration[state]).cumsum(axis=1)
    )
    places = moves.cumsum(axis=1) - moves + rng.normal(0, 5000, (animals, 2)) @ [[1], [1j]]
    columns = {
        "id": np.repeat([f"reindeer{i + 1}" for i in each], hours),
        "time": np.tile(pd.date_range("2024-04-01", periods=hours, freq="h"), animals),
        "x": places.real.round(2).ravel(),
        "y": places.imag.round(2).ravel(),
        "temperature": temperature.ravel(),
        "wind": wind.ravel(),
    }
    return Herd(pd.DataFrame(columns), state.ravel() + 1, mean_step, transition)
