"""The sampler's draws, summarised as the paper's tables."""

from itertools import combinations, product

import numpy as np
import pandas as pd

from ..inference import mcmc
from ._convergence import flat
from ._design import Design
from ._priors import NULL

STATES = ["p_null", "p_constant", "p_varying", "p_curved"]
_FEWEST_DRAWS = 40  # for a 95% interval
_CLEAR = 2 / 3  # odds of two to one


def inclusion_table(draws: mcmc.Draws, design: Design) -> pd.DataFrame:
    """See `Selection.inclusion`."""
    chances = draws.values["probability"]  # (chains, draws, p, k, 3 or 4)
    chances = np.pad(chances, [(0, 0)] * 4 + [(0, len(STATES) - chances.shape[-1])])
    _, ess = mcmc.mixing(flat(chances))
    error = np.nan_to_num(chances.std(axis=(0, 1)) / np.sqrt(ess.reshape(chances.shape[2:])))
    mean = chances.mean(axis=(0, 1), dtype=float)
    effect = (draws.values["effect"] * design.units())[:, :, 1:]

    columns = {state: mean[..., i] for i, state in enumerate(STATES[:3])}
    columns["mc_error"] = error.max(axis=-1)
    columns["chain_gap"] = np.ptp(chances.mean(axis=1), axis=0).max(axis=-1)
    columns["effect"] = effect.mean(axis=(0, 1))
    ends = np.quantile(effect, [0.025, 0.975], axis=(0, 1)) if effect.size else effect[0, :2]
    columns |= {"lower": ends[0], "upper": ends[1], "p_curved": mean[..., 3]}
    columns |= {f"{state}_error": error[..., i] for i, state in enumerate(STATES)}
    index = pd.MultiIndex.from_product(
        [design.responses, design.terms], names=["response", "covariate"]
    )
    table = pd.DataFrame({name: value.T.ravel() for name, value in columns.items()}, index)
    return table.reset_index()


def effect_table(inclusion: pd.DataFrame, draws: mcmc.Draws, design: Design) -> pd.DataFrame:
    """See `Selection.effects`."""
    effects = (draws.values["effect"] * design.units())[:, :, 1:]
    rows = []
    for (i, family), j in product(enumerate(design.kinds), range(len(design.terms))):
        present = effects[:, :, j, i][draws.values["state"][:, :, j, i] != NULL]
        values = np.full(3, np.nan)
        if len(present) >= _FEWEST_DRAWS:
            values = np.quantile(present, [0.5, 0.025, 0.975])
        values = np.r_[values, values[0] * design.spread.iloc[j]]
        with np.errstate(over="ignore"):
            rows.append([family.scale, *(np.exp(values) if family.is_ratio else values)])
    shapes, p_any = inclusion[STATES[1:]].to_numpy(), 1 - inclusion.p_null.to_numpy()
    shape = np.array(["constant", "varying", "curved"])[shapes.argmax(axis=1)]
    kind = np.where(p_any > 0.5, shape, "none")
    doubts = (
        np.maximum(p_any, 1 - p_any) < _CLEAR,
        (p_any > 0.5) & (shapes.max(axis=1) < _CLEAR * p_any),
    )
    pairs = inclusion[["response", "covariate"]].assign(kind=kind, p_any=p_any)
    sizes = pd.DataFrame(rows, columns=["scale", "estimate", "lower", "upper", "per_sd"])
    return pairs.join(sizes).assign(verdict=np.select(doubts, ["unclear", "unclear shape"], kind))


def residual_table(draws: mcmc.Draws, design: Design) -> pd.DataFrame:
    """See `Selection.residuals`."""

    def summarised(values: np.ndarray) -> list[float]:
        return [values.mean(), *np.quantile(values, [0.025, 0.975])]

    rows, responses = [], design.responses
    for i, name in enumerate(responses):
        if design.families[name] == "zero-inflated":
            inflation = draws.values["zero_inflation"][..., i]
            rows.append(["zero_inflation", name, "", *summarised(inflation)])
    covariance = draws.values["residual_covariance"]
    sd = np.sqrt(np.einsum("...ii->...i", covariance))
    for i, j in combinations([i for i, kind in enumerate(design.kinds) if kind.noisy], 2):
        correlation = covariance[..., i, j] / sd[..., i] / sd[..., j]
        rows.append(["correlation", responses[i], responses[j], *summarised(correlation)])
    for i, (name, kind) in enumerate(zip(responses, design.kinds, strict=True)):
        spread = design.y_spread[name]
        if kind.discrete and kind.noisy:
            rows.append(["overdispersion_sd", name, "", *summarised(spread * sd[..., i])])
        elif kind.is_ratio and not kind.discrete:
            parameter = "log_sd" if kind.noisy else "coefficient_of_variation"
            rows.append([parameter, name, "", *summarised(spread * sd[..., i])])
        if "level_variance" in draws.values:
            level_sd = spread * np.sqrt(draws.values["level_variance"][..., i])
            rows.append(["place_sd", name, "", *summarised(level_sd)])
    return pd.DataFrame(rows, columns=["parameter", "response", "other", "mean", "lower", "upper"])
