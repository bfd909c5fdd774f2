"""How the shares of time, the transitions and the distributions change with each covariate."""

from collections.abc import Iterator
from functools import reduce

import numpy as np
import pandas as pd

from ..models import hmm
from ._estimates import ENDS, chance, pair_names, stationary, usual_parameters
from ._fitted import Fitted

_GRID, _POINTS = 50, 10_000


def _is_coded(fitted: Fitted, name: str) -> bool:
    """Whether a formula takes it for categories, and so allows only the values that were seen."""
    return any(
        "levels" in learnt and name in factor.variables
        for design in fitted.specification.designs.values()
        for term in design.formula.terms
        for factor in term
        for learnt in design.state.get(factor.text, {}).values()
    )


def categorical(fitted: Fitted, values: pd.Series) -> bool:
    return values.dtype.kind != "f" or values.nunique() <= 2 or _is_coded(fitted, str(values.name))


def _grid(fitted: Fitted, values: pd.Series) -> np.ndarray:
    if categorical(fitted, values):
        return np.sort(np.asarray(values.unique()))[:_GRID]
    low, high = values.quantile([0.005, 0.995])
    return np.linspace(*((low, high) if high > low else (values.min(), values.max())), _GRID)


def _around_the_day(transitions: np.ndarray) -> np.ndarray:
    """(..., N, K) long-run shares of a chain whose N transitions repeat every day."""
    steps = np.moveaxis(transitions, -3, 0)
    shares = [stationary(reduce(np.matmul, steps))[..., None, :]]
    for step in steps:
        shares.append(shares[-1] @ step)
    return np.concatenate(shares[1:], axis=-2)


def _daily_grid(fitted: Fitted, values: pd.Series) -> np.ndarray | None:
    """The hour of each of a day's steps. Hours pass too quickly for a chain to settle at any one."""
    steps = 86_400 / (fitted.every or np.inf)
    if values.name != "hour" or values.dtype.kind != "f" or steps % 1 or not 2 <= steps <= 288:
        return None
    phase = np.angle(np.mean(np.exp(2j * np.pi * values.to_numpy() * steps / 24))) / (2 * np.pi)
    return (np.arange(steps) + round(phase, 2) % 1) * 24 / steps


def _curves(
    fitted: Fitted, variables: pd.DataFrame, name: str
) -> Iterator[tuple[str, np.ndarray, list[str], np.ndarray]]:
    """Each quantity that depends on this covariate: its name, grid, states and (3, grid, states) ends."""
    specification, states = fitted.specification, [str(k + 1) for k in range(fitted.states)]
    daily = None if _is_coded(fitted, name) else _daily_grid(fitted, variables[name])
    grid = _grid(fitted, variables[name]) if daily is None else daily
    others = min(_POINTS // len(grid), len(variables)) if variables.shape[1] > 1 else 1
    rows = np.random.default_rng(0).choice(len(variables), others, replace=False)
    table = variables.iloc[np.tile(rows, len(grid))].assign(**{name: np.repeat(grid, others)})
    columns = {
        part: design.matrix(table)
        for part, design in specification.designs.items()
        if name in design.formula.variables
    }
    if hmm.TRANSITION in columns:

        def moving(vectors: np.ndarray) -> np.ndarray:
            if vectors.ndim > 1:
                return np.stack([moving(vector) for vector in vectors])
            each = fitted.transitions(vectors, columns[hmm.TRANSITION])
            return np.asarray(each.reshape(len(grid), others, *each.shape[1:]).mean(axis=1))

        def both(vectors: np.ndarray) -> np.ndarray:
            matrices = moving(vectors)
            shares = stationary(matrices) if daily is None else _around_the_day(matrices)
            return np.concatenate([shares, matrices[..., ~np.eye(len(states), dtype=bool)]], -1)

        shares, changes = np.split(chance(fitted, both), [len(states)], axis=-1)
        yield "share", grid, states, shares
        yield hmm.TRANSITION, grid, pair_names(fitted.states), changes
    means = {part: a.reshape(len(grid), others, -1).mean(axis=1) for part, a in columns.items()}
    for stream in specification.streams:
        for parameter, ends in usual_parameters(fitted, stream, means):
            follows_mean = (stream.kind, parameter) == ("gamma", "sd") and stream.parts[
                1
            ] not in means
            if np.ptp(ends[0], axis=0).any() and not follows_mean:
                yield f"{stream.name}.{parameter}", grid, states, ends


def curves_table(fitted: Fitted, variables: pd.DataFrame) -> pd.DataFrame:
    """Against each covariate, averaged over the values that the others take."""
    tables = []
    for name in fitted.specification.variables:
        for quantity, grid, labels, ends in _curves(fitted, variables, name):
            keys = {"covariate": name, "value": np.repeat(grid, len(labels)).astype(object)}
            keys |= {"quantity": quantity, "state": np.tile(labels, len(grid))}
            tables.append(pd.DataFrame(keys | dict(zip(ENDS, ends.reshape(3, -1), strict=True))))
    names = ["covariate", "value", "quantity", "state", *ENDS]
    return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame(columns=names)
