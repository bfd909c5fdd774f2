"""A result in a few lines."""

import pandas as pd

from ..data import count

_MOST_PRINTED, _SURE = 30, 0.95
_KINDS = {"none": "", "constant": "constant,", "varying": "varies, mean", "curved": "curved, mean"}


def printed(
    rows: int,
    ending: str,
    families: dict[str, str],
    effects: pd.DataFrame,
    fitted: pd.DataFrame | None,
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
    if fitted is not None and "risk" in fitted:
        for name, own in fitted.dropna(subset="risk").groupby("response", sort=False):
            lines.append(
                f"{name}: relative risk {own.risk.min():.3g} to {own.risk.max():.3g}, surely above "
                f"{own.threshold.iloc[0]:g} (P > {_SURE}) in {count(int((own.p_exceeds > _SURE).sum()), 'row')}"
            )
    for row in [] if scores is None else scores.to_dict("records"):
        lines.append(
            f"{row['response']} on held-out blocks: RMSE {row['rmse']:.4g}, "
            f"and a plain GLM's {row['rmse_glm']:.4g}"
        )
    return "\n  ".join(lines + [f"note: {note}" for note in notes])
