"""Scores on held-out spatial blocks, beside a plain GLM's."""

import numpy as np
import pandas as pd

from ..data import doing
from ..inference import in_threads
from ._glm import fit_glm, glm_mean
from ._predict import predict
from ._problem import Model, Problem
from ._surfaces import Surfaces

_INTERVAL = 0.9
_LEAST_COVERAGE, _WORST_RATIO = 0.8, 1.05


def spatial_folds(xy: np.ndarray, folds: int) -> np.ndarray:
    """Each row's fold. Rows at one place stay together.

    The places are cut into `folds` strips of equal number, and each strip into as many blocks. A
    fold takes blocks that are a knight's move apart.
    """
    places, place = np.unique(xy, axis=0, return_inverse=True)
    fold = np.empty(len(places), int)
    for i, strip in enumerate(np.array_split(np.arange(len(places)), folds)):
        northward = strip[np.argsort(places[strip, 1], kind="stable")]
        for j, block in enumerate(np.array_split(northward, folds)):
            fold[block] = (2 * i + j) % folds
    return fold[place]


@doing("cross-validating")
def cross_validate(model: Model, problem: Problem, folds: int) -> pd.DataFrame:
    """See `Selection.cross_validation`.

    A prediction needs far fewer sweeps than a probability does, so a fold gets one short chain. It
    starts afresh, since the full fit's state knows the held-out rows.
    """
    design, rows, y = problem.design, problem.rows, problem.y
    outcomes = list(enumerate(zip(design.outcomes, design.kinds, strict=False)))
    fold = spatial_folds(rows.xy, folds)
    masks = [fold == number for number in np.unique(fold)]

    def one_fold(pair: tuple[np.ndarray, Surfaces]) -> pd.DataFrame:
        held, surfaces = pair
        found = predict(surfaces, rows.take(held), _INTERVAL, known=False)
        for i, (name, kind) in outcomes:
            seen = ~held & ~np.isnan(y[:, i])
            glm = fit_glm(kind, rows.x[seen], y[seen, i], rows.sizes[seen, i])
            found[name, "glm"] = glm_mean(kind, glm, rows.x[held], rows.sizes[held, i])
        return found.set_axis(np.flatnonzero(held))

    refits = list(zip(masks, model.refit(masks), strict=True))
    predicted = pd.concat(in_threads(one_fold, refits)).sort_index()
    scores = []
    for i, (name, kind) in outcomes:
        seen = ~np.isnan(y[:, i])
        truth, found, score = y[seen, i], predicted[seen], {"response": name}
        for suffix, mean in {"": found[name], "_glm": found[name, "glm"]}.items():
            deviance = kind.deviance(truth, mean.to_numpy(), rows.sizes[seen, i])
            score |= {f"rmse{suffix}": np.sqrt(np.mean((truth - mean) ** 2))}
            score |= {f"deviance{suffix}": deviance.mean()}
        covered = (found[f"{name}_lower"] <= truth) & (truth <= found[f"{name}_upper"])
        scores.append(score | {"coverage": covered.mean()})
    return pd.DataFrame(scores)


def shortfalls(scores: pd.DataFrame) -> list[str]:
    """Notes on the responses that are predicted badly."""
    notes = []
    if worse := list(scores.response[scores.deviance > _WORST_RATIO * scores.deviance_glm]):
        notes.append(f"a plain GLM predicts held-out blocks better for {', '.join(worse)}")
    for row in scores[scores.coverage < _LEAST_COVERAGE].to_dict("records"):
        notes.append(
            f"{_INTERVAL:.0%} intervals hold only {row['coverage']:.0%} of {row['response']} "
            "in held-out blocks"
        )
    return notes
