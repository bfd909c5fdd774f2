"""Fit each number of states, choose one, and pool over drawn paths."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd

from ..data import FitError, InputError, doing
from ..inference import compiling_meanwhile, padded, pool_imputations, run, run_batch, vectorises
from ..models import hmm
from ._specification import MOST_COEFFICIENTS, Problem

_RIVALS = 3


class Decoding(NamedTuple):
    """`hmm.Decoded`, with a row for each step."""

    states: np.ndarray
    probabilities: np.ndarray
    predicted: np.ndarray
    log_likelihood: float
    log_joint: float

    def distinctness(self, seen: np.ndarray) -> np.ndarray:
        """(K,) of the steps truly in each state, the share that the data assign to it."""
        chances = self.probabilities[seen]
        return np.asarray((chances**2).sum(axis=0) / (chances.sum(axis=0) + 1e-300))


class Candidate(NamedTuple):
    states: int
    fit: hmm.Fit
    decoding: Decoding
    starts: int
    reached: int


def _model(problem: Problem, states: int) -> hmm.Model:
    return problem.specification.model(states, int(problem.sample.steps.owner[-1]) + 1)


def _fixed(problem: Problem, states: int) -> hmm.Model:
    """For what does not depend on the random effects, and so can share compiled code."""
    model = _model(problem, states)
    terms = tuple(each._replace(random=()) for each in model.terms if each.smooths)
    return replace(model, terms=terms, individuals=1)


def _each(function: Any, arguments: Sequence[tuple], model: hmm.Model) -> list[Any]:
    """Not in threads, since a fit with random effects calls batched LAPACK."""
    if vectorises() and len(arguments) > 1:
        return run_batch(function, arguments, lambda given: given, model=model)
    return [jax.device_get(run(function, *given, model=model)) for given in arguments]


def _coefficients(problem: Problem, states: int, individuals: np.ndarray) -> hmm.Parameters:
    whole = padded(individuals, _model(problem, states).individuals)
    dtype = jax.dtypes.canonicalize_dtype(float)
    return problem.specification.layout(states).parts(whole.astype(dtype))


def flat(parameters: hmm.Parameters) -> np.ndarray:
    """(..., P) in the order of the layout."""
    parts = [np.asarray(parameters[part], float) for part in sorted(parameters)]
    return np.concatenate([a.reshape(*a.shape[:-2], -1) for a in parts], axis=-1)


def decode(
    problems: Sequence[Problem], states: int, individuals: Sequence[np.ndarray]
) -> list[Decoding]:
    """Each problem, with its own (I, P) coefficients."""
    pairs = zip(problems, individuals, strict=True)
    arguments = [(_coefficients(problem, states, own), problem.data) for problem, own in pairs]
    found = _each(hmm.decode, arguments, _fixed(problems[0], states))
    return [
        Decoding(*map(problem.unpacked, each[:3]), *map(float, each[3:]))  # type: ignore[arg-type]
        for problem, each in zip(problems, found, strict=True)
    ]


def _simulated(
    seed: jax.Array, parameters: hmm.Parameters, data: hmm.Data, *, model: hmm.Model
) -> Any:
    states, new = hmm.simulate(
        jax.random.fold_in(jax.random.key(seed[0]), seed[1]), parameters, data, model=model
    )
    return states, new.streams


def simulate(
    problem: Problem, states: int, individuals: np.ndarray, count: int, seed: int
) -> list[tuple[np.ndarray, dict[str, np.ndarray]]]:
    """States and streams at the problem's steps, `count` times."""
    given = _coefficients(problem, states, individuals), problem.data
    arguments = [(np.array([seed, i], np.uint32), *given) for i in range(count)]
    found = _each(_simulated, arguments, _fixed(problem, states))
    return jax.tree.map(problem.unpacked, found)


def typical(problem: Problem, states: int) -> np.ndarray:
    """(P,) the mean of each coefficient's column, over the steps that were seen."""
    layout, seen = problem.specification.layout(states), np.isfinite(problem.sample.steps.step)
    means = np.ones(layout.size)
    for part, matrix in problem.matrices.items():
        means[layout.places[part][:, 1:]] = matrix[seen].mean(axis=0)
    return means


def _modes(heights: np.ndarray) -> list[list[int]]:
    """The starts that came to each mode, highest first."""
    modes = [[0]]
    for start in range(1, int(np.isfinite(heights).sum())):
        if heights[start] <= heights[modes[-1][0]] - hmm.SAME_MODE:
            modes.append([])
        modes[-1].append(start)
    return modes


def candidate(problem: Problem, states: int, starts: int, seed: int) -> Candidate:
    layout, model, data = (
        problem.specification.layout(states),
        _model(problem, states),
        problem.data,
    )
    if layout.size > MOST_COEFFICIENTS:
        raise InputError(
            f"{states} states with these formulas have {layout.size} coefficients, and the most "
            f"is {MOST_COEFFICIENTS}; use fewer terms or states"
        )
    like, fixed = (
        _coefficients(problem, states, np.zeros((1, layout.size))),
        _fixed(problem, states),
    )
    with (
        doing(f"fitting {states} states"),
        compiling_meanwhile(hmm.decode, like, data, model=fixed),
        compiling_meanwhile(
            hmm.refine, data, {part: a[0] for part, a in like.items()}, model=model
        ),
    ):
        found = jax.device_get(run(hmm.search, data, np.int32(seed), model=fixed, starts=starts))
        # Random effects can change which mode is best, and on a short record more can be tried.
        is_short = problem.places[-1] < hmm.SEARCHED * hmm.BLOCK
        modes = _modes(found.heights)[: _RIVALS if layout.random.any() and is_short else 1]
        ends = [{part: a[mode[0]] for part, a in found.ends.items()} for mode in modes]
        fits = _each(hmm.refine, [(data, end) for end in ends], model)
    fit = max(
        fits, key=lambda each: (each.converged, np.nan_to_num(each.log_likelihood, nan=-np.inf))
    )
    reached = sum(
        np.isfinite(found.heights[mode]).sum()
        for mode, each in zip(modes, fits, strict=True)
        if abs(each.log_likelihood - fit.log_likelihood) < hmm.SAME_MODE
    )
    if (fit.order != np.arange(states)).any():  # states of like steps changed places on the way
        (fit,) = _each(hmm.ordered, [(fit,)], model)
    (decoding,) = decode([problem], states, [flat(fit.individuals)])
    return Candidate(states, fit, decoding, starts, int(reached))


def compared(problem: Problem, candidates: Sequence[Candidate]) -> pd.DataFrame:
    """ICL is BIC for the data with their decoded states, so it counts against states that blur."""
    seen, rows = np.isfinite(problem.sample.steps.step), []
    for states, fit, decoding, starts, reached in candidates:
        layout = problem.specification.layout(states)
        freedom = np.where(layout.smooths.any(axis=0), np.diag(fit.influence), 1)
        parameters, value = float(freedom.sum() + layout.random.sum()), float(fit.log_likelihood)
        bic = parameters * np.log(seen.sum()) - 2 * value
        rows.append(
            {
                "states": states,
                "log_likelihood": value,
                "parameters": parameters,
                "aic": 2 * parameters - 2 * value,
                "bic": bic,
                "icl": bic + 2 * (decoding.log_likelihood - decoding.log_joint),
                "distinctness": decoding.distinctness(seen).min(),
                "least_share": decoding.probabilities[seen].mean(axis=0).min(),
                "starts": starts,
                "reached": reached,
                "converged": bool(fit.converged),
            }
        )
    table = pd.DataFrame(rows)
    if not np.isfinite(table.icl).any():
        raise FitError("no start gave a finite likelihood; look for absurd values in the streams")
    best = (
        table[np.isfinite(table.icl)]
        .sort_values(["converged", "icl"], ascending=[False, True])
        .index[0]
    )
    return table.assign(chosen=table.index == best)


def refits(problems: Sequence[Problem], first: Candidate) -> list[hmm.Fit]:
    """Each from the first one's estimate, so that a state means the same in all."""
    with doing("fitting the drawn paths"):
        arguments = [(problem.data, first.fit.parameters) for problem in problems]
        return _each(hmm.refine, arguments, _model(problems[0], first.states))


def pooled(fits: Sequence[hmm.Fit], individuals: int) -> dict[str, np.ndarray]:
    """The arrays of `Fitted`."""
    covariances = np.array([fit.covariance for fit in fits], float)
    whole = pool_imputations(np.array([flat(fit.parameters) for fit in fits]), covariances)
    return {
        "mean": whole.mean,
        "covariance": whole.covariance,
        "between": whole.sampling,
        "sampling": np.mean([fit.sampling for fit in fits], axis=0, dtype=float),
        "influence": np.mean([fit.influence for fit in fits], axis=0, dtype=float),
        "sd": np.mean([flat(fit.sd) for fit in fits], axis=0),
        "individuals": np.mean([flat(fit.individuals)[:individuals] for fit in fits], axis=0),
    }
