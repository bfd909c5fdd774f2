"""Whether home ranges are true, ranges hold the time to come, and anchors survive a sleepy logger."""

from collections.abc import Iterator
from functools import cache
from itertools import product
from typing import Any

import click
import jax
import numpy as np
import pandas as pd
import shapely

import jaxtrack
from jaxtrack import Track
from jaxtrack.activity import Activity, simulate
from jaxtrack.data import seconds
from jaxtrack.inference import precision, run
from jaxtrack.models import ouf, ranges

from .. import roamers, town
from . import data

Rows = Iterator[dict[str, object]]
CROSSINGS = (5, 10, 30, 100, 500)
SET_ASIDE = ("Lais", "Troncha", "Aleja")


def analysed(track: Track) -> Activity:
    """Ranges do not depend on the density's bandwidths, so those are not searched for."""
    return jaxtrack.activity_space(track, bandwidth="paper", resamples=0)


def _of_walk(fit: ouf.Fit, time: jax.Array, position: jax.Array, future: jax.Array) -> Any:
    spread, levels = ranges.smoothing(fit, time, position), np.array([0.5, 0.95])
    area, ahead = ranges.home_range(spread).area(levels), ranges.to_come(fit, spread)
    dof = jax.vmap(ranges.area_dof, (None, None, 0))(fit, spread, levels)
    cuts = jax.numpy.interp(levels, ranges.LEVELS, ahead.cuts)
    holds = (ahead.at(future)[:, None] >= cuts[None]).mean(axis=0)
    return area, area[None] * ranges.area_limits(fit, dof), holds, ranges.use(fit, spread)


@cache
def _walks(crossings: int, gaps: bool, runs: int) -> list[Any]:
    found, draws = [], np.random.default_rng(0).normal(0, roamers.SD, (2000, 2))
    future = draws @ np.linalg.cholesky([[1.25, 0.75], [0.75, 1.25]]).T
    with precision("float64"):
        for seed in range(runs):
            time, position = roamers.forager(crossings, 10**4 * crossings + seed, gaps=gaps)
            fit = run(ouf.fit, time, position, np.full(len(time), np.nan))
            found.append(jax.device_get(run(_of_walk, fit, time[:1536], position[:1536], future)))
    return found


def walks(runs: int) -> Rows:
    """OUF walks, whose true ranges are known."""
    truth = np.array([roamers.true_area(level) for level in (0.5, 0.95)])
    for crossings, gaps in product(CROSSINGS, (False, True)):
        area, limits, holds = map(
            np.array, zip(*(w[:3] for w in _walks(crossings, gaps, runs)), strict=True)
        )
        covered = np.mean((limits[:, 0] < truth) & (truth < limits[:, 1]), axis=0)
        yield {
            "crossings": crossings,
            "gaps": gaps,
            "95% area / truth": area[:, 1].mean() / truth[1],
            "se": area[:, 1].std() / truth[1] / np.sqrt(runs),
            "covered": covered[1],
            "50% area / truth": area[:, 0].mean() / truth[0],
            "50% covered": covered[0],
            "95% to come holds": holds[:, 1].mean(),
            "50% holds": holds[:, 0].mean(),
        }


def pairs(runs: int) -> Rows:
    """Each walk with the next, moved some sds along the range's length, or shrunk within it."""
    cases = {f"{sds} apart": (1.0, sds, np.exp(-(sds**2) / 8)) for sds in (1, 2, 3)}
    cases |= {"same": (1.0, 0, 1.0), "nested": (0.25, 0, 2 * 0.25 / (1 + 0.25**2))}
    for crossings, gaps in product(CROSSINGS, (False, True)):
        uses = [walk[3] for walk in _walks(crossings, gaps, runs)]
        row: dict[str, object] = {"crossings": crossings, "gaps": gaps}
        for name, (scale, sds, truth) in cases.items():
            place = scale * np.eye(2), np.full(2, sds * roamers.SD)
            with precision("float64"):
                each = zip(uses, uses[1:] + uses[:1], strict=True)
                mean, lower, upper = np.array([run(ranges.overlap, *two, *place) for two in each]).T
            row[f"{name}: bias"] = mean.mean() - truth
            row[f"{name}: covered"] = np.mean((lower <= truth) & (truth <= upper))
        yield row


def wolves(_: int) -> Rows:
    """Whole records, over ctmm's figures for them."""
    theirs = pd.read_csv(data("peers") / "ctmm_whole.csv").set_index(["id", "quantity"])
    for track in jaxtrack.read(data("tracks") / "wolves.csv"):
        ours, peer = analysed(track), theirs.loc[track.id]
        yield {
            "wolf": track.id,
            "tau_position": ours.movement["tau_position"] / peer.estimate["tau_position_s"],
            "tau_velocity": ours.movement["tau_velocity"] / peer.estimate["tau_velocity_s"],
            "dof_area": ours.movement["dof_area"] / peer.dof_area.iloc[0],
            "area": ours.home_range_at([0.95])["area"][0] / peer.estimate["akde_area_95_m2"],
        }


def animals(_: int, set_aside: bool = False) -> Rows:
    """Fitted to the first half of each animal's fixes, and scored on the second.

    The score is the later fixes' mean log density per km², for a density that is flat between six
    contours, with the last 1% spread over a box three times the record's width and height.
    """
    levels = np.array([0.25, 0.5, 0.75, 0.9, 0.95, 0.99])
    theirs = pd.read_csv(data("peers") / "ctmm_ranges.csv").groupby("id").contour_score.first()
    for name in ("wolves", "jaguars", "deer", "coati"):
        for track in jaxtrack.read(data("tracks") / f"{name}.csv"):
            if (track.id in SET_ASIDE) != set_aside:
                continue
            half, animal = len(track) // 2, track.id if track.id in theirs else name
            activity = analysed(track.take(slice(half)))
            xy, found = activity.plane.project(track.position), activity.ranges_at(levels)
            inside = np.array([shapely.contains_xy(s, *xy[half:].T) for s in found.geometry])
            rings = np.diff(np.r_[0, found["area"], 9 * np.ptp(xy, axis=0).prod()]).clip(1)
            density = 1e6 * np.diff(np.r_[0, levels, 1]) / rings
            yield {
                "animal": animal,
                "crossings": activity.trust.crossings,
                "status": activity.trust.status,
                "50% holds": inside[1].mean(),
                "95% holds": inside[4].mean(),
                "score less ctmm's": np.log(density[np.sum(~inside, axis=0)]).mean()
                - theirs[animal],
            }


def other_animals(runs: int) -> Rows:
    """Those that had no part in the design."""
    return animals(runs, set_aside=True)


def phone(_: int) -> Rows:
    """Each held-out fix counts for half the time to its neighbours, up to two hours each way."""
    (track,) = jaxtrack.read(data("phone_gps") / "month.csv")
    clock = seconds(track.time, track.time[0].astype("datetime64[D]"))
    halves, day = np.minimum(np.diff(clock) / 2, 7200), clock // 86_400
    time = np.r_[0, halves] + np.r_[halves, 0]
    splits = {"the last 10": [day >= 20], "the last 15": [day >= 15]}
    splits |= {f"1 in {k}, in turn": [day % k == fold for fold in range(k)] for k in (2, 3, 5)}
    splits["5 in a row, in turn"] = [day // 5 == fold for fold in range(6)]
    levels = [0.5, 0.7, 0.9, 0.95, 0.99]
    for name, folds in splits.items():
        held = np.zeros(len(levels))
        for out in folds:
            shapes = analysed(track.take(~out)).ranges_at(levels).geometry
            held += [time[out] @ shapely.contains_xy(s, *track.position[out].T) for s in shapes]
        held /= sum(time[out].sum() for out in folds)
        yield {"days held out": name} | dict(zip(map(str, levels), held, strict=True))


def thinned(_: int) -> Rows:
    """The anchors of a whole record, against those of its fixes in motion."""
    towns = {"ours": (simulate.HARBOUR, 15.0), "paper": (town.load(data("simulated_town")), 0.2)}
    for name, (places, noise) in towns.items():
        for fixes in (159, 479, 1439):
            days = simulate.days(places, 30, fixes=fixes, noise=noise, seed=fixes)
            whole, thin = (analysed(t).anchors for t in (days.fixes, roamers.in_motion(days)))
            gaps = thin[["x", "y"]].to_numpy()[:, None] - whole[["x", "y"]].to_numpy()
            shares = np.bincount(
                np.linalg.norm(gaps, axis=2).argmin(axis=1), thin.share, len(whole)
            )
            yield {
                "town": name,
                "fixes a day": fixes,
                "anchors": len(whole),
                "thinned": len(thin),
                "largest change": np.abs(shares - whole.share).max(),
            }


PARTS = {
    part.__name__: part for part in (walks, pairs, wolves, animals, other_animals, phone, thinned)
}


@click.command()
@click.argument("parts", type=click.Choice(list(PARTS)), nargs=-1)
@click.option("--runs", default=400, help="Of each simulation.")
def main(parts: tuple[str, ...], runs: int) -> None:
    for name in parts or PARTS:
        print(pd.DataFrame(PARTS[name](runs)).round(3).to_string(index=False), end="\n\n")


if __name__ == "__main__":
    main()
