"""Inclusion probabilities and surfaces, like Figures 3 and 4 of Reich et al., and curves."""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ..data import Plane
from ..plot import BAND, BLUE, GREY, INK, base_map, canvas, literal, outline, tidy
from ._families import FAMILIES

if TYPE_CHECKING:
    import xarray as xr

_MOST_PLACES, _MOST_PANELS, _SURE, _POSSIBLE = 3000, 6, 0.975, 1 / 3


def inclusion_figure(
    inclusion: pd.DataFrame, responses: Sequence[str], covariates: Sequence[str]
) -> Figure:
    """Each pair's chance of any effect, with its sign where that is likely, and of each bend."""
    picture = canvas(4.5 + 1.5 * len(responses), 2.2 + 0.26 * len(covariates))
    panels = picture.subplots(1, 3, sharey=True)
    chances = {
        "Any effect": 1 - inclusion.p_null,
        "Curved": inclusion.p_curved,
        "Varying": inclusion.p_varying,
    }
    for axes, (title, values) in zip(panels, chances.items(), strict=True):
        image = values.to_numpy().reshape(len(responses), len(covariates)).T
        shown = axes.imshow(image, vmin=0, vmax=1, cmap="Blues", aspect="auto")
        axes.set_xticks(range(len(responses)), map(literal, responses), rotation=45, ha="right")
        axes.set_title(title, loc="left")
    for i, (p_null, curved, effect) in enumerate(
        inclusion[["p_null", "p_curved", "effect"]].to_numpy()
    ):
        if p_null < 0.5 and curved < 0.5:
            column, row = divmod(i, len(covariates))
            sign = "+" if effect > 0 else "−"
            panels[0].text(column, row, sign, color="white", ha="center", va="center")
    panels[0].set_yticks(range(len(covariates)), map(literal, covariates))
    picture.colorbar(shown, label="posterior probability")
    return picture


def surfaces_figure(
    inclusion: pd.DataFrame,
    surfaces: "xr.Dataset",
    families: Mapping[str, str],
    plane: Plane,
    xy: np.ndarray,
    borders: np.ndarray | None,
    *,
    pairs: Sequence[tuple[str, str]] | None = None,
) -> Figure:
    """The (response, covariate) `pairs`, by default those that vary and then the fields.

    The data's places, `xy`, are drawn as dots. Hatching covers where the sign is not sure.
    """
    p_varying = inclusion.set_index(["response", "covariate"]).p_varying
    if pairs is None:
        likeliest = p_varying.astype(float).nlargest(_MOST_PANELS)
        fields = [(name, "intercept") for name in families]
        pairs = [*likeliest.index[likeliest > 0.5], *fields][:_MOST_PANELS]
    columns = min(len(pairs), 3)
    rows = math.ceil(len(pairs) / columns)
    picture = canvas(4.6 * columns, 3.9 * rows)
    for number, (response, covariate) in enumerate(pairs, 1):
        axes = picture.add_subplot(rows, columns, number, aspect="equal")
        surface = surfaces.sel(response=response, covariate=covariate)
        mean, sd = surface["mean"], surface["sd"]
        if is_field := covariate == "intercept":
            mean = mean - mean.mean()
        # The scale reaches two sds, so that an effect lost in its noise looks pale.
        limit = max(float(np.abs(mean).max()), 2 * float(sd.median())) or 1
        shown = axes.pcolormesh(mean.x, mean.y, mean, cmap="RdBu_r", vmin=-limit, vmax=limit)
        family = FAMILIES[families[response]]
        label = f"log {family.scale}" if family.is_ratio else family.scale
        picture.colorbar(shown, shrink=0.8, label=label + " from the average" * is_field)
        sureness = np.maximum(surface["p_positive"], surface["p_negative"])
        if (sureness < _SURE).any() and not is_field:
            veil = axes.contourf(
                mean.x, mean.y, sureness, [-1, _SURE], colors=[(1, 1, 1, 0.4)], hatches=["///"]
            )
            veil.set(edgecolor=GREY, linewidth=0)
        if borders is None:
            axes.plot(*xy[:_MOST_PLACES].T, ".", color=INK, ms=1)
        else:
            outline(axes, borders, linewidths=0.3)
        title = f"{literal(response)}: the field that no covariate explains"
        if not is_field:
            chance = p_varying[response, covariate]
            title = f"{literal(response)} ~ {literal(covariate)}, P(varies) = {chance:.2f}"
        axes.set_title(title, loc="left", fontsize=10)
        base_map(axes, plane, xy)
    if any(covariate != "intercept" for _, covariate in pairs):
        picture.supxlabel(
            "Hatched: the sign is not sure, as the 95% interval holds zero", fontsize=9
        )
    return picture


def curves_figure(
    curves: pd.DataFrame,
    trend: pd.DataFrame | None,
    inclusion: pd.DataFrame,
    x: pd.DataFrame,
    families: Mapping[str, str],
    forced: Sequence[str],
    *,
    pairs: Sequence[tuple[str, str]] | None = None,
) -> Figure:
    """The (response, covariate) `pairs`, by default those likeliest to have an effect, and any trends."""
    chances = inclusion.set_index(["response", "covariate"])
    p_any, p_curved = 1 - chances.p_null, chances.p_curved
    by_pair = dict(iter(curves.groupby(["response", "covariate"], sort=False)))
    ranked = sorted(by_pair, key=lambda pair: -p_any[pair] - p_curved[pair])[:_MOST_PANELS]
    chosen = pairs or [pair for pair in ranked if p_any[pair] > _POSSIBLE] or ranked[:1]
    panels: list[tuple[str, str, pd.DataFrame, str]] = [
        (a, b, by_pair[a, b], "value") for a, b in chosen
    ]
    if trend is not None and pairs is None:
        by_response = list(trend.groupby("response", sort=False))[:3]
        panels += [(name, "period", own, "period") for name, own in by_response]
    columns = min(len(panels), 3)
    rows = math.ceil(len(panels) / columns)
    picture = canvas(4.2 * columns, 3.1 * rows)
    for number, (response, covariate, own, along) in enumerate(panels, 1):
        axes, family = (
            tidy(picture.add_subplot(rows, columns, number)),
            FAMILIES[families[response]],
        )
        at = own[along] if own[along].dtype.kind in "fiM" else own[along].map(literal)
        axes.axhline(0, color=GREY, lw=0.6)
        axes.fill_between(at, own.lower, own.upper, color=BAND, lw=0)
        axes.plot(at, own.effect, color=BLUE, marker="o" * (along == "period"), ms=3)
        title = f"{literal(response)} over time"
        if along == "value":
            rug = x[covariate][:_MOST_PLACES]
            axes.plot(
                rug, 0 * rug + 0.02, "|", color=INK, alpha=0.3, transform=axes.get_xaxis_transform()
            )
            pair = response, covariate
            title = (
                f"{literal(response)}, P(any) = {p_any[pair]:.2f}, P(curved) = {p_curved[pair]:.2f}"
            )
            if covariate in forced:
                title = f"{literal(response)}, forced to be a curve"
        else:
            axes.tick_params("x", labelrotation=30)
            if at.dtype.kind == "i":
                axes.locator_params("x", integer=True)
        label = f"log {family.scale}" if family.is_ratio else family.scale
        axes.set(xlabel=literal(covariate), ylabel=label)
        axes.set_title(title, loc="left", fontsize=10)
    return picture
