"""Every path model, cross-validated on the same fixes."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from ..data._errors import count
from ..data._result import Result
from ..inference._crossval import CrossValidation


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Result):
    """Attributes:
    scores: Each model's cross-validation.
    skipped: Models that could not be scored on these data, with the reason.
    unit: Of the errors.
    """

    scores: Mapping[str, CrossValidation]
    skipped: Mapping[str, str]
    unit: str

    @property
    def converged(self) -> bool:
        return not any(score.failed for score in self.scores.values())

    @property
    def notes(self) -> tuple[str, ...]:
        failed = {name: score.failed for name, score in self.scores.items() if score.failed}
        return (
            *(
                f"{name}: {count(number, 'fold')} did not converge"
                for name, number in failed.items()
            ),
            *(f"{name}: skipped: {why}" for name, why in self.skipped.items()),
        )

    @property
    def best(self) -> str:
        """The model with the least RMSE. Its score is a little flattered by being chosen."""
        return str(self.to_frame().model.iloc[0])

    def to_frame(self) -> pd.DataFrame:
        """One row a model, best first."""
        rows = [{"model": name} | score.summary() for name, score in self.scores.items()]
        return pd.DataFrame(rows).sort_values("rmse", ignore_index=True)

    def summary(self) -> dict[str, Any]:
        models = {name: score.summary() for name, score in self.scores.items()}
        return {
            "best": self.best,
            "converged": self.converged,
            "unit": self.unit,
            "models": models,
            "skipped": dict(self.skipped),
            "notes": list(self.notes),
        }

    def __repr__(self) -> str:
        table = self.to_frame()[
            ["model", "rmse", "rmse_x", "rmse_y", "coverage", "width", "failed_folds"]
        ]
        text = table.astype({"coverage": float, "width": float}).to_string(
            index=False, float_format="{:.4g}".format, na_rep="-"
        )
        return "\n".join([text, *self.notes])
