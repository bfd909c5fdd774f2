"""Forecast errors by origin."""

from matplotlib.figure import Figure

from ..factor import Backtest
from ._style import canvas, tidy


def figure(result: Backtest) -> Figure:
    picture = canvas(7, 4)
    axes = tidy(picture.add_subplot(xlabel="last training day", ylabel="SRMSE"))
    for method, rows in result.to_frame().groupby("method", sort=False):
        axes.plot(rows.origin, rows.srmse, "o-", label=method)
    axes.set_ylim(bottom=0)
    axes.legend(frameon=False)
    return picture
