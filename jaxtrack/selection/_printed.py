"""A result in a few lines."""

import numpy as np
import pandas as pd

from ..data import count

_MOST_PRINTED, _MOST_TOTALS, _SURE = 30, 6, 0.95
_KINDS = {"none": "", "constant": "constant,", "varying": "varies, mean", "curved": "curved, mean"}


def printed(
    rows: int,
    ending: str,
    families: dict[str, str],
    effects: pd.DataFrame,
    curves: pd.DataFrame,
    fitted: pd.DataFrame | None,
    totals: pd.DataFrame | None,
    scores: pd.DataFrame | None,
    notes: tuple[str, ...],
) -> str:
    chosen = effects[effects.kind != "none"]
    found = f"{len(chosen)} of {count(len(effects), 'pair')} selected" if len(effects) else "a map"
    lines = [f"{count(rows, 'row')}: {found}, {ending}"]
    for family in dict.fromkeys(families.values()):
        lines.append(
            f"{family}: {', '.join(name for name in families if families[name] == family)}"
        )
    shown = effects[effects.verdict != "none"]
    for row in shown[:_MOST_PRINTED].to_dict("records"):
        if row["verdict"] in ("curved", "forced"):
            lines.append(_curve(row, curves))
            continue
        kind = _KINDS[row["kind"]]
        if row["verdict"] == "unclear shape":
            kind = f"shape unclear, likeliest {kind}"
        lines.append(
            f"{row['response']} ~ {row['covariate']}: "
            f"{'unclear, if any' if row['verdict'] == 'unclear' else kind} {row['scale']} "
            f"{row['estimate']:.4g} ({row['lower']:.4g} to {row['upper']:.4g}), "
            f"P(any) = {row['p_any']:.2f}"
        )
    if len(shown) > _MOST_PRINTED:
        lines.append("...")
    for row in [] if totals is None else totals.dropna().tail(_MOST_TOTALS).to_dict("records"):
        lines.append(
            f"{row['response']} in {row['region']}{', ' * ('period' in row)}{row.get('period', '')}: "
            f"total {row['total']:,.5g} ({row['lower']:,.5g} to {row['upper']:,.5g})"
            + f", with {row['outside']:,} of {row['rows']:,} rows outside the data"
            * (row["outside"] > 0)
        )
    for row in [] if scores is None else scores.to_dict("records"):
        lines.append(
            f"{row['response']} on held-out blocks: RMSE {row['rmse']:.4g}, "
            f"and a plain GLM's {row['rmse_glm']:.4g}"
        )
    if fitted is not None and "risk" in fitted:
        for name, own in fitted.dropna(subset="risk").groupby("response", sort=False):
            lines.append(
                f"{name}: relative risk {own.risk.min():.3g} to {own.risk.max():.3g}, surely above "
                f"{own.threshold.iloc[0]:g} (P > {_SURE}) in {count(int((own.p_exceeds > _SURE).sum()), 'row')}"
            )
    return "\n  ".join(lines + [f"note: {note}" for note in notes])


def _curve(row: dict, curves: pd.DataFrame) -> str:
    """By its highest and lowest points, since a hump has no average slope."""
    own = curves[(curves.response == row["response"]) & (curves.covariate == row["covariate"])]
    high, low = own.loc[own.effect.idxmax()], own.loc[own.effect.idxmin()]
    gap = high.effect - low.effect
    sureness = "as --smooth asked" if row["verdict"] == "forced" else f"P(any) = {row['p_any']:.2f}"
    return (
        f"{row['response']} ~ {row['covariate']}: curved, highest at {high.value:.3g} and lowest at "
        f"{low.value:.3g}, {row['scale']} {gap if row['scale'] == 'difference' else np.exp(gap):.3g}, {sureness}"
    )
