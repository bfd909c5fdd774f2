"""A fit's tables: each state's distributions, its transitions, and the effects."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ..data import Design
from ..models import hmm
from ._fitted import Fitted, Interval
from ._streams import TURNS, Stream

ENDS = ("estimate", "lower", "upper")
_FIRST = ["state", "mean_step", "sd_step", "mean_turn", "concentration", "share"]


def pair_names(states: int) -> list[str]:
    return [f"{i + 1} -> {j + 1}" for i, j in hmm.Model(states).pairs]


def _usual(
    fitted: Fitted, stream: Stream, vectors: np.ndarray, columns: dict[str, np.ndarray]
) -> dict[str, Any]:
    linear = [fitted.linear(vectors, part, columns.get(part)) for part in stream.parts]
    return stream.usual(np.broadcast_arrays(*linear))


def usual_parameters(
    fitted: Fitted, stream: Stream, columns: dict[str, np.ndarray]
) -> Iterator[tuple[str, np.ndarray]]:
    """Each usual parameter's name, and (3, N, K) estimates and ends."""
    for name, (_, back) in _usual(fitted, stream, fitted.mean, columns).items():
        angle = stream.kind in TURNS and name == "mean"
        linked = partial(lambda name, v: _usual(fitted, stream, v, columns)[name][0], name)
        ends = fitted.interval(linked, angle=angle).ends
        if angle:
            ends = ends.clip(ends[0] - np.pi, ends[0] + np.pi)
        with np.errstate(over="ignore"):
            yield name, back(ends)


def chance(fitted: Fitted, function: Any) -> np.ndarray:
    """Estimates and ends of probabilities, by way of their logits."""
    return special.expit(
        fitted.interval(lambda v: special.logit(function(v).clip(1e-15, 1 - 1e-15))).ends
    )


def stationary(transitions: np.ndarray) -> np.ndarray:
    """(..., K) the long-run share of time in each state, were these transitions to hold."""
    matrix = (np.eye(transitions.shape[-1]) - transitions + 1).mT
    return np.linalg.solve(matrix, np.ones((*matrix.shape[:-1], 1)))[..., 0]


def states_table(fitted: Fitted, share: np.ndarray, distinctness: np.ndarray) -> pd.DataFrame:
    """At the means of the covariates."""
    found = {}
    for stream in fitted.specification.streams:
        for name, ends in usual_parameters(fitted, stream, {}):
            plain = (stream.name, name) in (("turn", "concentration"), ("step", "zero_mass"))
            found[name if plain else f"{name}_{stream.name}"] = ends[:, 0]
    found["stationary_share"] = chance(fitted, lambda v: stationary(fitted.transitions(v)))[:, 0]
    initial = lambda v: np.insert(fitted.linear(v, hmm.INITIAL), 0, 0, axis=-1)  # noqa: E731
    found["initial"] = chance(fitted, lambda v: special.softmax(initial(v), axis=-1))[:, 0]
    leaving = chance(fitted, lambda v: 1 - np.einsum("...ii->...i", fitted.transitions(v)))[:, 0]
    found["bout_steps"] = 1 / leaving[[0, 2, 1]].clip(1e-300)
    columns = {
        "state": np.arange(1, fitted.states + 1),
        "share": share,
        "distinctness": distinctness,
    }
    columns |= {name: ends[0] for name, ends in found.items()}
    for name, ends in found.items():
        columns |= {f"{name}_lower": ends[1], f"{name}_upper": ends[2]}
    return pd.DataFrame(columns).reindex(columns=list(dict.fromkeys([*_FIRST, *columns])))


def transitions_table(fitted: Fitted) -> pd.DataFrame:
    leaving, entering = np.indices((fitted.states, fitted.states)).reshape(2, -1) + 1
    ends = chance(fitted, fitted.transitions).reshape(3, -1)
    return pd.DataFrame({"from": leaving, "to": entering} | dict(zip(ENDS, ends, strict=True)))


def _test(fitted: Fitted, each: Interval, places: np.ndarray) -> tuple[float, float]:
    """Wald's test that some coefficients are all zero: its degrees of freedom and its p-value.

    Each t is first made the normal score of the same tail. Penalised coefficients count for their
    effective degrees of freedom, tr(2F - F²).
    """
    t, se = (each.estimate / each.se)[places], each.se[places]
    tail = special.stdtr(each.freedom[places], -np.abs(t)).clip(1e-300)
    scores = -np.sign(t) * special.ndtri(tail)
    correlation = fitted.covariance[np.ix_(places, places)] / np.outer(se, se)
    influence = np.diag(2 * fitted.influence - fitted.influence @ fitted.influence)
    freedom = max(float(influence[places].sum()), 1)
    statistic = scores @ np.linalg.pinv(correlation, hermitian=True) @ scores
    return freedom, float(special.chdtrc(freedom, statistic))


def _references(design: Design | None, term: str) -> str:
    """The categories that have no column of their own in this term."""
    if design is None:
        return ""
    names = [column.name for column in design.columns if column.term == term]
    firsts = {
        text: learnt["levels"][0]
        for text, state in design.state.items()
        for learnt in state.values()
        if "levels" in learnt and any(f"{text}[" in name for name in names)
    }
    return ", ".join(
        first
        for text, first in firsts.items()
        if not any(f"{text}[{first}]" in name for name in names)
    )


def effects_table(fitted: Fitted) -> pd.DataFrame:
    """A row for each coefficient on its link scale, and one for each smooth curve."""
    specification, each = fitted.specification, fitted.interval(lambda vectors: vectors)
    ends, rows = each.ends, []
    p_values = 2 * special.stdtr(each.freedom, -np.abs(each.estimate / each.se))
    for part in dict.fromkeys([hmm.TRANSITION, *specification.designs, *specification.random]):
        places = fitted.layout.places[part]
        columns = specification.designs[part].columns if part in specification.designs else ()
        terms = np.array(["Intercept", *(column.term for column in columns)])
        names = np.array(["Intercept", *(column.curve or column.name for column in columns)])
        joint = {
            term: _test(fitted, each, places[:, terms == term].ravel())[1] for term in terms[1:]
        }
        labels = (
            pair_names(fitted.states) if part == hmm.TRANSITION else range(1, fitted.states + 1)
        )
        for label, own in zip(labels, places, strict=True):
            for name in dict.fromkeys(names):
                at, term = own[names == name], terms[names == name][0]
                row: dict[str, Any] = {"part": part, "state": str(label), "term": str(name)}
                if len(at) == 1:
                    row |= dict(zip(ENDS, ends[:, at[0]], strict=True))
                    row |= {"se": each.se[at[0]], "p_value": p_values[at[0]]}
                else:
                    row["edf"], row["p_value"] = (
                        np.diag(fitted.influence)[at].sum(),
                        _test(fitted, each, at)[1],
                    )
                if fitted.layout.random[at[0]]:
                    row["sd_individuals"] = fitted.sd[at[0]]
                row["against"] = _references(specification.designs.get(part), str(term))
                row |= {"covariate": str(term), "covariate_p_value": joint.get(term, np.nan)}
                rows.append(
                    row | {"clear": bool(row["p_value"] < 0.05 and row["covariate_p_value"] < 0.05)}
                )
    order = [
        "part",
        "state",
        "term",
        *ENDS,
        "se",
        "p_value",
        "clear",
        "covariate",
        "covariate_p_value",
    ]
    return pd.DataFrame(rows).reindex(columns=[*order, "against", "sd_individuals", "edf"])
