"""A result in a few lines."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..data import count, span_text
from ._streams import Stream


def _number(value: float) -> str:
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e9 else f"{value:.3g}"


def _with_ends(row: Mapping[str, Any], name: str, prefix: str) -> str:
    return f"{_number(row[name])} ({_number(row[prefix + 'lower'])} to {_number(row[prefix + 'upper'])})"


def _aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def _states(facts: Mapping[str, Any], streams: Sequence[Stream]) -> list[str]:
    further = [stream.name for stream in streams if stream.name not in ("step", "turn")]
    turns = len(further) + 1 < len(streams)
    header = ["state", "share", "mean step" + " (m)" * (facts["unit"] == "m"), "sd"]
    rows = [[*header, *["turn", "concentration"] * turns, *further, "steps a bout", "distinctness"]]
    for state in facts["states"]:
        row = [
            str(state["state"]),
            f"{state['share']:.0%}",
            _with_ends(state, "mean_step", "mean_step_"),
        ]
        row.append(_number(state["sd_step"]))
        if turns:
            row += [
                f"{round(np.degrees(np.nan_to_num(state['mean_turn'])))}°",
                f"{state['concentration']:.2f}",
            ]
        row += [_number(state[f"mean_{name}"]) for name in further]
        rows.append([*row, _number(state["bout_steps"]), f"{state['distinctness']:.0%}"])
    return _aligned(rows)


def _p(value: float) -> str:
    return "p < 0.001" if value < 0.001 else f"p = {value:.2g}"


def _scale(part: str) -> str:
    known = {"transition": "the log-odds of a switch", "step.mean": "the log of the mean step"}
    return known.get(part, "the linear predictor")


def _effects(effects: Sequence[Mapping[str, Any]]) -> list[str]:
    lines = []
    for part, name in dict.fromkeys(
        (e["part"], e["covariate"]) for e in effects if e["term"] != "Intercept"
    ):
        own = [e for e in effects if (e["part"], e["covariate"]) == (part, name)]
        p_value = own[0]["covariate_p_value"]
        verdict = "a clear effect" if p_value < 0.05 else "no clear effect"
        subject = part.replace("transition", "the transitions")
        lines.append(f"  {name} on {subject}: {verdict} ({_p(p_value)})")
        if p_value >= 0.05:
            continue
        if np.isfinite(own[0]["estimate"]):
            against = f"against {own[0]['against']}" if own[0]["against"] else "for one unit"
            lines.append(f"    the change in {_scale(part)}, {against}:")
        rows = [
            [
                "",
                e["state"],
                e["term"],
                _with_ends(e, "estimate", "") if np.isfinite(e["estimate"]) else _p(e["p_value"]),
            ]
            for e in own
            if e["clear"]
        ]
        lines += _aligned(rows)
        if unclear := len(own) - len(rows):
            lines.append(f"    effects.csv also has {count(unclear, 'row')} with no clear effect")
    return lines


def _comparison(rows: Sequence[Mapping[str, Any]]) -> list[str]:
    least = {name: np.nanmin([row[name] for row in rows]) for name in ("aic", "bic", "icl")}
    table = [["states", "ΔAIC", "ΔBIC", "ΔICL", "least distinct", "best mode", ""]]
    for row in rows:
        verdict = (
            "chosen, by ICL" if row["chosen"] else "" if row["converged"] else "did not converge"
        )
        table.append(
            [
                str(row["states"]),
                *(f"{row[name] - value:,.0f}" for name, value in least.items()),
                f"{row['distinctness']:.0%}",
                f"{row['reached']} of {row['starts']}",
                verdict,
            ]
        )
    advice = "  AIC and BIC reward any extra state. Choose by what the states mean, with --states."
    return [*_aligned(table), advice]


def described(facts: Mapping[str, Any], streams: Sequence[Stream]) -> str:
    steps = count(facts["steps"], "step") + (
        f" of {span_text(facts['every'])}" if facts["every"] else ""
    )
    if facts["missing_steps"]:
        steps += f" ({facts['missing_steps']:,} more are missing)"
    if facts["draws"]:
        steps += f", on each of {facts['draws']} drawn paths"
    lines = [f"{len(facts['states'])} states: {count(facts['individuals'], 'individual')}, {steps}"]
    how = "under a saved fit, whose distributions these are; the shares are new"
    if facts["comparison"]:
        how = "converged" if facts["converged"] else "DID NOT CONVERGE"
        how += f"; {facts['reached']} of {facts['starts']} starts reached the best mode"
    lines.append(f"  log-likelihood {facts['log_likelihood']:,.2f}, {how}")
    lines += _states(facts, streams) + _effects(facts["effects"] if facts["comparison"] else [])
    if len(facts["comparison"] or ()) > 1:
        lines += _comparison(facts["comparison"])
    return "\n".join(lines + [f"  note: {note}" for note in facts["notes"]])
