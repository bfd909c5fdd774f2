"""The states on a map and in time, the effects of covariates, and the pseudo-residuals."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, PercentFormatter
from scipy import special

from ..data import InputError, Plane, check_choice
from ..plot import BAND, BLUE, GREY, INK, base_map, canvas, literal, tidy
from ._checks import at_each_step, autocorrelation
from ._curves import categorical
from ._fitted import Fitted
from ._fitting import Decoding
from ._specification import Problem
from ._steps import StepsAndTurns
from ._streams import TURNS, Stream, wrapped

# Okabe and Ito's colours, which readers with any colour vision can tell apart.
COLOURS = np.array(
    ["#e69f00", "#0072b2", "#009e73", "#cc79a7", "#d55e00", "#56b4e9", "#f0e442", "#000000"]
)
_MOST_DRAWN, _MOST_ROWS = 30_000, 20


def _map(
    axes: Axes, steps: StepsAndTurns, states: np.ndarray, plane: Plane, rows: np.ndarray
) -> None:
    rows = rows[np.arange(len(rows)) // 500 % (len(rows) // _MOST_DRAWN + 1) == 0]
    ends = np.stack([plane.project(steps.position[at]) for at in (rows, rows + 1)], axis=1)
    base_map(axes, plane, ends.reshape(-1, 2), shape=1.15)
    alpha = float(np.clip(30 / np.sqrt(len(rows)), 0.35, 1))
    for state in np.unique(states[rows])[::-1]:  # short steps on top, where they can be seen
        own = ends[states[rows] == state]
        axes.add_collection(
            LineCollection(list(own), color=COLOURS[state], lw=0.7, alpha=alpha, zorder=2)
        )
        if not state:
            axes.plot(*own[:, 0].T, ".", color=COLOURS[state], ms=2.5, mew=0, zorder=3)


def _timeline(
    axes: Axes, steps: StepsAndTurns, chances: np.ndarray, ids: Sequence[str], owners: np.ndarray
) -> None:
    """Each individual's shares of the states, along its record."""
    for place, owner in enumerate(owners):
        own = np.flatnonzero(steps.owner == owner)
        cells = np.arange(len(own)) * min(len(own), 300) // len(own)
        weights = chances[own] * np.isfinite(steps.step[own])[:, None]
        sums = np.cumsum([np.bincount(cells, each) for each in weights.T], axis=0)
        levels = (np.arange(20)[:, None] + 0.5) / 20 * sums[-1]
        image = np.ma.masked_where(levels == 0, (levels > sums[:-1, None]).sum(axis=0))
        shades = {"cmap": ListedColormap(list(COLOURS)), "vmin": -0.5, "vmax": len(COLOURS) - 0.5}
        extent = 0, len(own), place - 0.42, place + 0.42
        axes.imshow(image, extent=extent, aspect="auto", interpolation="nearest", **shades)  # type: ignore[arg-type]
    axes.set_yticks(range(len(owners)), [literal(ids[owner][:20]) for owner in owners])
    axes.set(xlim=(0, np.bincount(steps.owner)[owners].max()), ylim=(len(owners) - 0.5, -0.5))
    axes.set_xlabel("steps since the first fix; white is missing")


def _distribution(
    axes: Axes,
    stream: Stream,
    values: np.ndarray,
    linear: list[np.ndarray],
    chances: np.ndarray,
    unit: str,
) -> None:
    """The share of the values in each bin, with each state's fitted part of it."""
    if stream.kind in TURNS:
        values, edges = wrapped(values), np.linspace(-np.pi, np.pi, 25)
        axes.set_xticks(np.pi / 2 * np.arange(-2, 3), ["-180°", "-90°", "0°", "90°", "180°"])
    elif stream.is_discrete:
        edges = np.arange(-0.5, values.max() + 1, values.max() // 40 + 1)
    elif stream.kind == "gamma":
        least, most = np.quantile(values[values > 0], [0.002, 1])
        edges = np.geomspace(0.999 * least, 1.001 * most, 36)
        axes.set_xscale("log")
    else:
        edges = np.linspace(values.min(), values.max(), 36)
    axes.stairs(np.histogram(values, edges)[0] / len(values), edges, fill=True, color="#dddddd")
    some = slice(None, None, len(values) // 400 + 1)
    if len(linear[0]) == 1:
        chances, some = chances.mean(axis=0)[None], slice(None)
    cuts = np.floor(edges) if stream.is_discrete else edges
    within = np.diff(stream.cdf(cuts[:, None, None], [each[some] for each in linear]), axis=0)
    parts = (
        (within * chances[some]).sum(axis=1)
        / chances[some].sum(axis=0).clip(1e-12)
        * chances.mean(axis=0)
    )
    middles = (
        np.sqrt(edges[1:] * edges[:-1]) if stream.kind == "gamma" else (edges[1:] + edges[:-1]) / 2
    )
    marker = "o" if stream.is_discrete else None
    for state, part in enumerate(parts.T):
        axes.plot(
            middles, part, color=COLOURS[state], lw=2, marker=marker, label=f"state {state + 1}"
        )
    axes.plot(middles, parts.sum(axis=1), color=INK, lw=1, ls="--", label="all")
    axes.yaxis.set_major_formatter(PercentFormatter(1, 0))
    axes.yaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
    label = (
        "step length" + " (m)" * (unit == "m") if stream.name == "step" else literal(stream.name)
    )
    zeros = f"; {np.mean(values == 0):.1%} are zero" if stream.zeros else ""
    axes.set(xlabel=label + zeros, ylabel="of steps")


def states(
    problem: Problem,
    fitted: Fitted,
    individuals: np.ndarray,
    decoding: Decoding,
    steps: StepsAndTurns,
    plane: Plane,
    ids: Sequence[str],
    id: str | None = None,
) -> Figure:
    if id is not None:
        check_choice("id", id, ids)
    streams = fitted.specification.streams
    owners = np.arange(len(ids)) if id is None else np.array([ids.index(id)])
    heights = [max(5, 1.7 * len(streams)), 0.5 + 0.22 * min(len(owners), _MOST_ROWS)]
    figure = canvas(10, sum(heights) + 0.5)
    halves = figure.add_gridspec(2, 1, height_ratios=[heights[0], heights[1] + 0.5])
    upper, lower = figure.add_subfigure(halves[0]), figure.add_subfigure(halves[1])
    grid = upper.add_gridspec(len(streams), 2, width_ratios=[1.5, 1])
    shown = np.flatnonzero(np.isfinite(steps.step) & np.isin(steps.owner, owners))
    _map(upper.add_subplot(grid[:, 0]), steps, decoding.states, plane, shown)
    for place, stream in enumerate(streams):
        values, axes = problem.sample.streams[stream.name], tidy(upper.add_subplot(grid[place, 1]))
        if (rows := np.flatnonzero(np.isfinite(values))).size and values[rows].any():
            linear = at_each_step(problem, fitted, individuals, stream, rows)
            _distribution(
                axes, stream, values[rows], linear, decoding.probabilities[rows], plane.unit
            )
            if not place:
                upper.legend(
                    loc="outside upper right", ncols=fitted.states + 1, frameon=False, fontsize=9
                )
    _timeline(tidy(lower.add_subplot()), steps, decoding.probabilities, ids, owners[:_MOST_ROWS])
    return figure


def _decoded_shares(
    axes: Axes, values: pd.Series, chances: pd.DataFrame, places: Mapping | None
) -> None:
    groups = values if places else values.rank(pct=True).mul(12).apply(np.ceil)
    shares = chances.groupby(groups.to_numpy()).mean()
    at = shares.index.map(places) if places else values.groupby(groups.to_numpy()).median()
    for state, column in enumerate(shares):
        shift = _shift(state, shares.shape[1]) if places else 0
        axes.plot(
            np.asarray(at, float) + shift,
            shares[column],
            "o",
            color=COLOURS[state],
            mfc="white",
            ms=4,
        )


def _shift(state: int, states: int) -> float:
    return 0.4 * (state - (states - 1) / 2) / states


def effects(
    fitted: Fitted, curves: pd.DataFrame, variables: pd.DataFrame, chances: np.ndarray
) -> Figure:
    panels = list(
        curves[curves.quantity != "transition"].groupby(["covariate", "quantity"], sort=False)
    )
    if not panels:
        raise InputError("there are no covariates to draw; give a formula")
    clock = "local solar time" if fitted.unit == "m" else "UTC"
    labels_of = {"hour": f"hour ({clock})", "sun": "the sun's elevation (°)"}
    labels_of = {
        name: label for name, label in labels_of.items() if name in variables.attrs["built_in"]
    }
    columns = min(len(panels), 3)
    rows = -(-len(panels) // columns)
    figure = canvas(max(3.6 * columns, 5.5), 3.1 * rows + 0.6)
    for place, ((name, quantity), table) in enumerate(panels, 1):
        axes, values = tidy(figure.add_subplot(rows, columns, place)), table.value.unique()
        few = categorical(fitted, variables[name])
        places = {value: i for i, value in enumerate(values)} if few else None
        for state, (label, own) in enumerate(table.groupby("state", sort=False)):
            style = {"color": COLOURS[state], "label": f"state {label}" if place == 1 else None}
            if places:
                at = np.arange(len(own)) + _shift(state, table.state.nunique())
                axes.vlines(at, own.lower, own.upper, color=COLOURS[state])
                axes.plot(at, own.estimate, "s", ms=5, **style)
            else:
                at = own.value.to_numpy(float)
                axes.fill_between(at, own.lower, own.upper, color=COLOURS[state], alpha=0.18, lw=0)
                axes.plot(at, own.estimate, lw=2, **style)
        if places:
            labels = [literal(v if isinstance(v, str) else f"{v:g}") for v in values]
            axes.set_xticks(range(len(values)), labels, rotation=45 * (sum(map(len, labels)) > 30))
            axes.set_xlim(-0.5, len(values) - 0.5)
        axes.set(
            xlabel=labels_of.get(str(name), literal(name)),
            ylabel=literal(quantity).replace(".", " "),
        )
        if quantity == "share":
            _decoded_shares(axes, variables[name], pd.DataFrame(chances), places)
            axes.set(ylim=(0, 1), ylabel="share of time")
            axes.yaxis.set_major_formatter(PercentFormatter(1, 0))
        elif quantity in ("step.mean", "step.sd"):
            axes.set_yscale("log")
            axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
            axes.yaxis.set_major_formatter(lambda value, _: f"{value:,g}")
            axes.yaxis.set_minor_formatter(NullFormatter())
    figure.legend(loc="outside upper center", ncols=4, frameon=False, fontsize=9)
    caption = "Long-run values with 95% intervals. Open circles are the decoded shares."
    figure.supxlabel(
        caption if (curves.quantity == "share").any() else "With 95% intervals.",
        fontsize=8,
        color="#555555",
    )
    return figure


def residuals(found: Mapping[str, np.ndarray], steps: StepsAndTurns, every: float | None) -> Figure:
    found = {name: values for name, values in found.items() if np.isfinite(values).any()}
    # Two days, where they are few enough steps to show a daily cycle.
    day = round(86_400 / (every or np.inf))
    scale, unit = (every / 3600, "hours") if every and 2 <= day <= 288 else (1, "steps")
    stride = max(day // 24, 1) if unit == "hours" else 1
    shown = sorted({1, *range(stride, 49 * stride, stride)})
    figure = canvas(10, 2.7 * len(found))
    grid = figure.subplots(len(found), 3, squeeze=False)
    for (name, values), (series, quantiles, lags) in zip(found.items(), grid, strict=True):
        rows = np.flatnonzero(np.isfinite(values))
        some = rows[:: len(rows) // 5000 + 1]
        tidy(series).plot(some, values[some], ".", color=BLUE, ms=2.5, mew=0)
        series.set(xlabel="step", ylabel=f"pseudo-residual of {literal(name)}")
        series.locator_params(axis="x", nbins=4)
        ranks = special.ndtr(np.linspace(-1, 1, 400) * special.ndtri(1 - 0.5 / len(rows))) * len(
            rows
        )
        ranks = np.unique(ranks.astype(int).clip(0, len(rows) - 1))
        normal = special.ndtri((ranks + 0.5) / len(rows))
        band = [
            special.ndtri(special.betaincinv(ranks + 1, len(rows) - ranks, p))
            for p in (0.025, 0.975)
        ]
        tidy(quantiles).fill_between(normal, band[0], band[1], color=BAND, lw=0)
        quantiles.plot(normal, normal, color=GREY, lw=1)
        quantiles.plot(normal, np.sort(values[rows])[ranks], ".", color=BLUE, ms=3)
        quantiles.set(xlabel="normal quantile", ylabel="residual's quantile")
        tidy(lags).axhspan(-1.96 / len(rows) ** 0.5, 1.96 / len(rows) ** 0.5, color=BAND, lw=0)
        lags.vlines(np.array(shown) * scale, 0, autocorrelation(values, steps, shown), color=BLUE)
        lags.set(xlabel=f"lag in {unit}", ylabel="autocorrelation")
    return figure
