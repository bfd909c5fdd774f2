"""The hidden Markov model: its gradient beside plain C, a whole command, and how a fit scales."""

import ctypes
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import jax
import numpy as np
from scipy import special

import jaxtrack
from jaxtrack.behaviour.simulate import herd
from jaxtrack.inference import run
from jaxtrack.models import hmm
from jaxtrack.models.hmm._model import Blocks, by_block, in_blocks, of_blocks

from ..harness import Measurement, Settings, measure, timed
from ..peers import compiled_c
from .paths import new_process

MODEL = hmm.Model(3, (("step", hmm.Gamma()), ("turn", hmm.VonMises())))
OPTIONS: dict[str, Any] = {"states": 3, "formula": "temperature + wind", "random": True}


def _prepared(parameters: hmm.Parameters, blocks: Blocks) -> tuple:
    """As a fit calls it, with the logs and cosines of the data at hand."""
    return jax.value_and_grad(lambda p: of_blocks(MODEL, by_block(MODEL, p, blocks), blocks))(
        parameters
    )


def _from_raw_data(parameters: hmm.Parameters, data: hmm.Data) -> tuple:
    return jax.value_and_grad(partial(hmm.log_density, model=MODEL))(parameters, data)


def _by_c(parameters: dict[str, np.ndarray], data: Any) -> Callable[[], tuple]:
    """It too is given the logs and cosines of the data, and also its workspace."""
    function = compiled_c("forward_backward").forward_backward
    function.argtypes = [ctypes.c_long, *[np.ctypeslib.ndpointer(np.float64, flags="C")] * 10]
    function.restype = ctypes.c_double
    step, turn, moving = data.streams["step"], data.streams["turn"], ~np.eye(3, dtype=bool)
    ones, own = np.ones(len(step)), {part: each[:, 0] for part, each in parameters.items()}
    features = np.column_stack([ones, np.log(step), step, np.cos(turn), np.sin(turn)])
    design = np.column_stack([ones, data.covariates["transition"]])
    shape = np.exp(-2 * own["step.cv"])
    rate, vector = (
        shape / np.exp(own["step.mean"]),
        np.sinh([own["turn.persistence"], own["turn.veer"]]),
    )
    constant = (
        shape * np.log(rate)
        - special.gammaln(shape)
        - np.log(2 * np.pi * special.i0(np.hypot(*vector)))
    )
    natural, beta = np.column_stack([constant, shape - 1, -rate, *vector]), np.zeros((3, 3, 3))
    beta[moving] = parameters["transition"]
    given = features, design, special.softmax(np.r_[0, own["initial"]]), beta, natural
    workspace = [np.zeros(size * len(step)) for size in (9, 3, 3)]

    def call() -> tuple:
        slopes = np.zeros_like(beta), np.zeros_like(natural)
        return function(len(step), *given, *workspace, *slopes), slopes[0][moving]

    return call


def gradient(settings: Settings) -> Measurement:
    steps, rng = settings.size(135_000), np.random.default_rng(0)
    streams = {"step": rng.gamma(1.5, 1, steps), "turn": rng.vonmises(0, 1, steps)}
    data = hmm.Data(streams, {"transition": rng.normal(size=(steps, 2))})
    parameters = {
        part: rng.normal(0, 0.5, (MODEL.rows(part), 3 if part == "transition" else 1))
        for part in MODEL.parts
    }
    label = f"hidden Markov likelihood and gradient, 3 states, 2 covariates, {steps:,} steps"
    given, blocks = jax.device_put((parameters, data)), run(partial(in_blocks, MODEL), data)
    record, (value, slopes) = measure(label, partial(run, _prepared, given[0], blocks), 20)
    record.facts["seconds_from_raw_data"] = timed(partial(run, _from_raw_data, *given), 20)[1]
    record.against(
        settings,
        "C forward-backward",
        partial(_by_c, parameters, data),
        (value, slopes["transition"]),
        repeats=20,
    )
    return record


def command(settings: Settings) -> Measurement:
    fixes = herd(hours=settings.size(135_000 // 8, 100), states=3).fixes
    with tempfile.TemporaryDirectory() as folder:
        fixes.to_csv(file := Path(folder, "herd.csv"), index=False)
        flags = ["--states", "3", "--formula", OPTIONS["formula"], "--random", "--out", "herd"]
        label = f"jaxtrack behaviour, 8 animals, {len(fixes):,} steps, with its files and pictures"
        return new_process(label, ["-m", "jaxtrack", "behaviour", str(file), *flags], settings)


def scaling(settings: Settings) -> Measurement:
    def fitting(hours: int) -> Callable[[], float]:
        fixes = herd(hours=settings.size(hours, 100), states=3).fixes
        return lambda: jaxtrack.behaviour_states(fixes, **OPTIONS).log_likelihood

    record, _ = measure(
        "behaviour, 8 animals, 135,000 steps at full scale", fitting(135_000 // 8), 1
    )
    record.facts["ten_times_the_steps"] = timed(fitting(1_350_000 // 8), 1)[1] / record.warm
    return record


CASES = {"gradient": gradient, "command": command, "scaling": scaling}
