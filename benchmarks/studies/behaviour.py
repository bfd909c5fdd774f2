"""`behaviour` beside moveHMM on the elk, and its intervals on simulated herds.

python -m benchmarks.studies.behaviour elk
python -m benchmarks.studies.behaviour herds [RUNS [SPREAD [ANIMALS [STATES]]]]
python -m benchmarks.studies.behaviour smooths [RUNS]
"""

import os
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import special

import jaxtrack
from jaxtrack.behaviour import Behaviour
from jaxtrack.behaviour.simulate import herd

_COLUMNS = {
    ("stepPar", "mean"): "mean_step",
    ("stepPar", "sd"): "sd_step",
    ("stepPar", "zero-mass"): "zero_mass",
    ("anglePar", "mean"): "mean_turn",
    ("anglePar", "concentration"): "concentration",
}


def _in_errors(result: Behaviour, theirs: pd.Series) -> float:
    """Our estimate less moveHMM's, in its standard errors, on the scale of its interval."""
    if theirs.part == "beta":
        own = result.effects[result.effects.state == theirs.state]
        ours, link = own.estimate.iloc[int(theirs.parameter != "intercept")], np.positive
    else:
        ours = result.states[_COLUMNS[theirs.part, theirs.parameter]][int(theirs.state[-1]) - 1]
        link = np.positive
        if theirs.part == "stepPar" and theirs.parameter != "zero-mass":
            ours, link = ours / 1000, np.log
        elif theirs.part == "stepPar" and theirs.upper < 1:
            link = special.logit
    return float(
        (link(ours) - link(theirs.estimate)) * 3.92 / (link(theirs.upper) - link(theirs.lower))
    )


def against_movehmm(data: Path, covariate: str) -> dict[str, float]:
    """moveHMM's steps are in kilometres, which adds log 1000 for each that is not zero."""
    formula = () if covariate == "none" else f"scale({covariate})"
    result = jaxtrack.behaviour_states(data / "tracks/elk.csv", states=2, formula=formula)
    fits, parameters, states = (
        pd.read_csv(data / f"peers/movehmm_elk_{name}.csv")
        for name in ("fits", "parameters", "states")
    )
    ours = result.log_likelihood + np.log(1000) * (result.steps.step > 0).sum()
    errors = [
        _in_errors(result, row)
        for _, row in parameters[parameters.covariate == covariate].iterrows()
    ]
    return {
        "log_likelihood": ours - fits.set_index("covariate").log_likelihood[covariate],
        "estimates": np.nanmax(np.abs(errors)),
        "viterbi": np.mean(result.steps.state == states[f"viterbi_{covariate}"]),
    }


def elk() -> None:
    for covariate in ("none", "dist_water"):
        print(covariate, against_movehmm(Path(os.environ["JAXTRACK_DATA"]), covariate))


def herds(runs: float = 200, spread: float = 1, animals: float = 8, states: float = 2) -> None:
    """500 steps for each animal. A herd with any `spread` is fitted with random effects."""
    rows = []
    for seed in range(1000, 1000 + int(runs)):
        truth = herd(seed, animals=int(animals), hours=500, states=int(states), spread=spread)
        result = jaxtrack.behaviour_states(
            truth.fixes,
            states=int(states),
            formula="temperature + wind",
            random=spread > 0,
            starts=2,
        )
        effects, means = result.effects.query("part == 'transition'"), result.states
        true = truth.transition[~np.eye(int(states), dtype=bool)].ravel()
        covered = (effects.lower < true) & (true < effects.upper)
        p_values = effects.groupby("covariate").covariate_p_value.first()
        steps = (means.mean_step_lower < truth.mean_step) & (
            truth.mean_step < means.mean_step_upper
        )
        rows.append(
            {"converged": result.converged, "covers mean step": steps.mean()}
            | {
                f"covers {term}": share
                for term, share in covered.groupby(effects.term).mean().items()
            }
            | {f"{name} is clear": p_values[name] < 0.05 for name in ("temperature", "wind")}
            | {"says that individuals differ": any("individuals differ" in n for n in result.notes)}
            | {"states decoded": np.mean(result.steps.state == truth.states)}
        )
    print(pd.DataFrame(rows).mean().round(3).to_string())


def smooths(runs: float = 200) -> None:
    """How often smooth terms of no effect are called clear, in herds of four like animals."""
    formula, rows = "temperature + s(wind) + s(hour, period=24)", []
    for seed in range(1000, 1000 + int(runs)):
        fixes = herd(seed, animals=4, hours=500, spread=0).fixes
        result = jaxtrack.behaviour_states(fixes, states=2, formula=formula, starts=1)
        clear = result.effects.groupby("covariate").covariate_p_value.first().dropna() < 0.05
        rows.append({"converged": result.converged, **clear})
    print(pd.DataFrame(rows).mean().round(3).to_string())


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    {"elk": elk, "herds": herds, "smooths": smooths}[sys.argv[1]](*map(float, sys.argv[2:]))
