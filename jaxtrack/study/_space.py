"""The space that the study's animals use: in their ranges, away from colonies, and on migration."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import shapely
from scipy.cluster import hierarchy

from .._barriers import Barrier, BarrierSource, barrier_around
from ..activity import Journeys, Use, mean_use, shared_use
from ..data import Plane
from ._individual import Individual
from ._trips import Colony

_LEVELS = (0.5, 0.95)
_SAMPLE, _DRAWS = 2000, 4
_SAME_COLONY = 5  # radii, from one nest to the next


class Region(NamedTuple):
    """`kind` is "home range", "away" or "corridor". `id` is an individual's, or names a pool."""

    kind: str
    id: str
    pooled: bool
    level: float
    plane: Plane
    shape: shapely.Geometry

    def facts(self) -> dict[str, Any]:
        known = {name: getattr(self, name) for name in ("kind", "id", "pooled", "level")}
        return known | {"area": self.plane.area(self.shape), "unit": self.plane.unit}


class Space(NamedTuple):
    """`use` is the mean over individuals, and `inclusion` says how well each colony is sampled."""

    use: Use | None
    regions: list[Region]
    inclusion: pd.DataFrame
    bandwidths: dict[str, float]


def _journeys(
    individual: Individual, spans: pd.DataFrame, plane: Plane, by_length: bool
) -> Journeys:
    """Points of drawn paths, evenly spaced in time or along the way."""
    along = individual.travelled.mean(axis=0, dtype=float) if by_length else individual.time
    start, end = (np.interp(spans[name], individual.time, along) for name in ("start", "end"))
    reached = np.r_[0, np.cumsum(end - start)]
    marks = (np.arange(_SAMPLE) + 0.5) / _SAMPLE * reached[-1]
    trip = np.clip(np.searchsorted(reached, marks) - 1, 0, len(spans) - 1)
    time = np.interp(start[trip] + marks - reached[trip], along, individual.time)
    position = individual.at(time)
    deviations = individual.between(individual.deviations[:_DRAWS].swapaxes(0, 1), time)
    ground = deviations * individual.between(individual.sd, time)[:, None]
    xy = plane.project(position)[:, None] + ground @ plane.axes(position).swapaxes(1, 2)
    return Journeys(xy.reshape(-1, 2), np.ones(_SAMPLE * _DRAWS), np.repeat(trip, _DRAWS))


def colony_names(colonies: Mapping[str, Colony], plane: Plane) -> dict[str, str]:
    """Nests that are close together are one colony."""
    if len(colonies) < 2:
        return dict.fromkeys(colonies, "colony 1")
    xy = plane.project(np.array([each.position for each in colonies.values()]))
    reach = _SAME_COLONY * np.median([each.radius for each in colonies.values()])
    numbers = pd.factorize(hierarchy.fcluster(hierarchy.linkage(xy), reach, "distance"))[0]
    return {name: f"colony {number + 1}" for name, number in zip(colonies, numbers, strict=True)}


def space_of(
    individuals: Sequence[Individual],
    colonies: Mapping[str, str],
    trips: Mapping[str, pd.DataFrame],
    legs: Mapping[str, pd.DataFrame],
    plane: Plane,
    seed: int,
) -> Space:
    """Each individual counts once: by its trips if it has any, or else its legs, or else its range."""
    regions, uses, weights, curves, bandwidths = [], [], [], [], {}
    pools: dict[str, list[Individual]] = {}
    for each in individuals:
        if each.has_range:
            regions += [
                Region(
                    "home range", each.id, False, level, each.plane, each.region(f"{100 * level:g}")
                )
                for level in _LEVELS
            ]
        if len(trips.get(each.id, ())):
            pools.setdefault(colonies[each.id], []).append(each)
        elif len(legs.get(each.id, ())):
            pools.setdefault("corridor", []).append(each)
        elif each.has_range:
            uses.append(each.use)
            weights.append(1)
    for name, members in pools.items():
        kind, spans = ("corridor", legs) if name == "corridor" else ("away", trips)
        own = Plane.around(
            np.vstack([m.position[::20] for m in members]), geographic=plane.geographic
        )
        journeys = [_journeys(each, spans[each.id], own, kind == "corridor") for each in members]
        shared = shared_use(journeys, own, predictive=kind == "away")
        uses.append(pooled := shared.pooled)
        weights.append(len(members))
        bandwidths[name] = shared.bandwidth
        for level in _LEVELS:
            regions.append(Region(kind, name, True, level, own, pooled.region(level)))
            for each, use in zip(members, shared.each, strict=True):
                regions.append(Region(kind, each.id, False, level, own, use.region(level)))
            if kind == "away" and len(members) > 1:
                curves.append(shared.inclusion(level, seed).assign(colony=name))
    columns = ["colony", "level", "individuals", "held"]
    inclusion = pd.concat(curves)[columns] if curves else pd.DataFrame(columns=columns)
    return Space(mean_use(uses, weights, plane) if uses else None, regions, inclusion, bandwidths)


def kept_out(
    space: Space, individuals: Sequence[Individual], source: BarrierSource, shore: float | None
) -> Space:
    """With the pooled densities and their regions cut at the shore. Home ranges already are."""

    @cache
    def waters(plane: Plane) -> tuple[np.ndarray, Barrier]:
        """Each individual may be in a lake of its own."""
        paths = [plane.project(each.position) for each in individuals]
        barrier = barrier_around(source, shore, plane, everyone := np.vstack(paths))
        for xy in paths:
            if barrier.allows(xy).mean() < 0.5:
                own = barrier_around(source, shore, plane, xy)
                barrier = replace(barrier, water=barrier.water | own.water)
        return everyone, barrier

    def cut(region: Region) -> Region:
        points, barrier = waters(region.plane)
        return region._replace(shape=barrier.clipped(region.shape, points))

    regions = [each if each.kind == "home range" else cut(each) for each in space.regions]
    if (use := space.use) is not None:
        kept = use.density * waters(use.plane)[1].allows(
            np.stack(np.meshgrid(use.x, use.y), axis=-1)
        )
        use = use._replace(density=kept * (use.density.sum() / (kept.sum() or 1)))
    return space._replace(use=use, regions=regions)
