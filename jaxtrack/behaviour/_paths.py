"""Irregular or noisy fixes as several regular tracks, drawn from each individual's fitted path."""

from collections.abc import Callable, Collection, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..data import ERROR_KINDS, FitError, InputError, Track, Tracks, doing, seconds, span_text
from ._schedule import gaps_of
from ._steps import MOST_STEPS

Smoother = Callable[..., Sequence[Any]]
"""`jaxtrack.smooth`, which is another family's, and so is handed in."""

BRIDGED = 3
"""Steps. Deep in a longer gap a drawn path shows the smoother's model, and not the animal."""


class Drawn(NamedTuple):
    """The posterior `mean` tracks, and each of the `draws`, all at the same times."""

    mean: list[Track]
    draws: list[list[Track]]


def is_argos(tracks: Sequence[Track]) -> bool:
    kinds = [ERROR_KINDS.index(kind) for kind in ("ellipse", *"3210AB")]
    argos = sum(np.isin(t.error_kind, kinds).sum() for t in tracks if t.error_kind is not None)
    return bool(argos > sum(map(len, tracks)) / 2)


def _regular(
    path: Any, fixes: Track, every: float, streams: Collection[str]
) -> Callable[[np.ndarray], Track]:
    """From positions at the path's times to a track of those that the fixes bear on."""
    known, time = seconds(fixes.time, fixes.time[0]), seconds(path.time, fixes.time[0])
    after = np.searchsorted(known, time).clip(1, len(known) - 1)
    nearest = after - (time - known[after - 1] < known[after] - time)
    close = np.abs(known[nearest] - time) <= every / 2
    kept = close | (known[after] - known[after - 1] <= BRIDGED * every * 1.01)
    covariates = {name: values[nearest] for name, values in fixes.covariates.items()}
    for name in covariates.keys() & streams:
        if covariates[name].dtype.kind in "biuf":
            covariates[name] = np.where(close, covariates[name], np.nan)
    covariates = {name: values[kept] for name, values in covariates.items()}
    return lambda position: Track(
        path.time[kept],
        position[kept],
        geographic=fixes.geographic,
        id=fixes.id,
        covariates=covariates,
        attributes=fixes.attributes,
    )


def check_size(tracks: Tracks, every: float, draws: int) -> None:
    gaps = gaps_of(tracks)
    if np.mean(gaps <= BRIDGED * every * 1.01) < 0.25:
        raise InputError(
            f"the fixes are usually {span_text(float(np.median(gaps)))} apart, so they say little of "
            f"steps of {span_text(every)}; lengthen --every"
        )
    if gaps.sum() / every * draws > 5 * MOST_STEPS:
        raise InputError(
            f"{draws} paths at every {span_text(every)} are too many points; lengthen --every"
        )


@doing("drawing paths")
def draw(
    smooth: Smoother,
    tracks: Tracks,
    every: float,
    draws: int,
    streams: Collection[str],
    *,
    seed: int,
    dtype: str,
) -> Drawn:
    paths = smooth(tracks, every=every, dtype=dtype)
    if failed := [path.id for path in paths if not path.converged]:
        raise FitError(f"{tracks.source}: the path of {failed[0]!r} did not converge; see smooth")
    makers = [_regular(path, tracks[path.id], every, streams) for path in paths]
    positions = [path.draw(draws, seed=seed + i) for i, path in enumerate(paths)]
    return Drawn(
        [make(path.position) for make, path in zip(makers, paths, strict=True)],
        [[make(own[d]) for make, own in zip(makers, positions, strict=True)] for d in range(draws)],
    )
