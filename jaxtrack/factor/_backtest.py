"""The scores of rolling forecasts."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import bdtrc

from ..data import PathName, Result, check_choice, count
from ..io import save_table
from ._sites import listing

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Backtest(Result):
    """The model and the weekday baselines, scored from each origin."""

    _table: pd.DataFrame
    _converged: bool
    notes: tuple[str, ...] = ()
    _by_site: pd.DataFrame | None = None

    @property
    def converged(self) -> bool:
        return self._converged

    def to_frame(self) -> pd.DataFrame:
        """`origin`, `method`, the SRMSE overall and by kind of day, and `coverage`."""
        return self._table.copy()

    def by_site(self) -> pd.DataFrame:
        """`site, method, srmse, coverage, bias`, on average over the origins.

        The bias is the mean error as a share of the mean count.
        """
        if self._by_site is None:
            return pd.DataFrame(columns=["site", "method", "srmse", "coverage", "bias"])
        return self._by_site.copy()

    def _means(self) -> pd.DataFrame:
        return self._table.drop(columns="origin").groupby("method", sort=False).mean()

    def _own_sites(self) -> pd.DataFrame:
        table = self.by_site()
        return table[table.method == self._table.method.iloc[0]].drop(columns="method")

    @property
    def winner(self) -> str:
        """The method with the least SRMSE, on average over the origins."""
        return str(self._means().srmse.fillna(float("inf")).idxmin())

    @property
    def verdict(self) -> str:
        """In plain words, whether the model beat the baselines."""
        means = self._means().srmse
        model, rivals = means.index[0], means.iloc[1:].dropna()
        if rivals.empty or pd.isna(means[model]):
            return "Nothing could be compared, because the counts to score are all zero or missing."
        rival = rivals.idxmin()
        errors = self._table.groupby(["origin", "method"]).srmse.mean().unstack()
        won = self.winner == model
        better, worse = (model, rival) if won else (rival, model)
        margin = 1 - means[better] / means[worse] if means[worse] else 0
        record = f"at {(errors[better] < errors[worse]).sum()} of {count(len(errors), 'origin')}"
        if won:
            return (
                f"The {model} model won: its error is {margin:.1%} below that of the best baseline, "
                f"'{rival}', which it beat {record}."
            )
        return (
            f"A baseline won: the error of '{rival}' is {margin:.1%} below that of the {model} "
            f"model, which it beat {record}."
        )

    def summary(self) -> dict[str, Any]:
        return {
            "converged": self.converged,
            "winner": self.winner,
            "verdict": self.verdict,
            "mean": self._means().to_dict("index"),
            "origins": self._table.to_dict("records"),
            "sites": self._own_sites().to_dict("records"),
            "notes": list(self.notes),
        }

    def plot(self, kind: str | None = None, **options: Any) -> "Figure":
        from . import _pictures

        check_choice("kind", kind, [None])
        return _pictures.backtest_figure(self._table, **options)

    def save(self, path: PathName) -> None:
        save_table(self.to_frame(), path)

    def __repr__(self) -> str:
        table = self._means().round(3).to_string(na_rep="-")
        worst = self._own_sites().dropna(subset="srmse").sort_values("srmse", ascending=False)
        named = ", ".join(f"{row.site} ({row.srmse:.3f})" for row in worst[:3].itertuples())
        sites = [f"The largest errors are at {named}."] * (len(worst) > 3)
        return "\n".join([table, self.verdict, *sites, *(f"note: {note}" for note in self.notes)])


def coverage_notes(
    table: pd.DataFrame, by_site: pd.DataFrame, level: float, rows: int
) -> list[str]:
    """Of the model's scores over this many days, or longer rows, each of which is one trial.

    Coverage is poor if there are half as many misses again as were due, and chance is unlikely to
    have given so many.
    """

    def poor(coverage: np.ndarray, doubt: float) -> np.ndarray:
        misses = np.rint(np.nan_to_num(1 - coverage) * rows)
        return (1 - coverage > 1.5 * (1 - level)) & (bdtrc(misses - 1, rows, 1 - level) < doubt)

    overall, coverage = table.coverage.mean(), by_site.coverage.to_numpy()
    notes, held = [], f"the {100 * level:g}% intervals"
    if poor(np.array(overall), 0.2):
        notes.append(f"{held} held only {overall:.0%} of the counts, so they are too narrow here")
    if len(coverage) > 1 and (sites := np.flatnonzero(poor(coverage, 0.05 / len(coverage)))).size:
        named = [
            f"{site} ({share:.0%})" for site, share in zip(by_site.site, coverage, strict=True)
        ]
        notes.append(f"{held} held too few of the counts at {listing(named, sites)}")
    return notes
