"""Melding with a known drift, such as a fitted potential field, in the prior (Liu 2017, 8.3.1).

`paths.drifting` gives the variances near a path, and the path for given variances. Starting from
the plain bridge's path, the two take turns until the variances stand. The field's own uncertainty
is not carried into the intervals.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import jax
import numpy as np

from ...data import InputError
from ...inference import Grid, bucket, padded, run
from .. import drifting
from .._fitting import Estimate, Fit, PathModel, Prediction, ScaledTrack, Timeline, interpolate
from ._bridge import BridgeModel

Drift = Callable[[np.ndarray], np.ndarray]
_POINTS, _CELLS = 16_000, 384
_MOST_TURNS, _SETTLED = 30, 0.05  # sds of a variance's logarithm
_VARIANCES = 8  # sets of them, over which the path is averaged


@dataclass(frozen=True)
class DriftModel(PathModel):
    bridge: BridgeModel
    drift: Drift
    name = "bridge"

    @property
    def fewest_fixes(self) -> int:
        return self.bridge.fewest_fixes

    def fit(self, tracks: Sequence[ScaledTrack]) -> list[Fit]:
        return [self._from_plain(plain) for plain in self.bridge.fit(tracks)]

    def _from_plain(self, plain: Fit) -> Fit:
        track, order, integrate = plain.track, self.bridge.order, self.bridge.integrate
        at, rows = _nodes(track)
        path, cov = plain.predict(at)
        assert cov is not None
        self._velocity(track, path)
        field, path = self._field(track, path, np.sqrt(cov.max())), padded(path, len(rows.time))

        def solve(theta: np.ndarray) -> drifting.Path:
            return jax.device_get(run(drifting.smooth, theta, field, rows, path, order=order))  # type: ignore[no-any-return]

        rate = track.units.length**2 / track.units.duration
        theta = np.log([each.estimate / rate for each in plain.estimates()]).clip(-8, 25)
        for turn in range(_MOST_TURNS):
            given = theta, field, rows, path
            solution, grid = jax.device_get(
                run(drifting.variances, *given, order=order, integrate=integrate)
            )
            moved, theta = np.abs(grid.mode - theta), np.asarray(grid.mode, float)
            path = np.asarray(solve(theta).mean, float)
            if settled := turn > 0 and not np.any(
                moved > _SETTLED * np.sqrt(np.diag(grid.covariance))
            ):
                break
        marks = (np.arange(_VARIANCES) + 0.5) / _VARIANCES
        thetas = np.asarray(grid.points, float)[np.searchsorted(np.cumsum(grid.weights), marks)]
        thetas = thetas if integrate else thetas[:1]
        paths, settled = [solve(each) for each in thetas], settled and bool(solution.converged)
        return _DriftFit(track, grid, at, thetas, paths, field, rows, order, settled)

    def _velocity(self, track: ScaledTrack, path: np.ndarray, *, strict: bool = True) -> np.ndarray:
        """The drift in the track's units. Unless `strict`, it is zero where it is not known."""
        units = track.units
        position = track.plane.unproject(path * units.length + units.origin)
        velocity = np.asarray(self.drift(position), float)
        if velocity.shape != position.shape or (strict and not np.isfinite(velocity).all()):
            raise InputError("drift must give a finite (N, 2) velocity for (N, 2) positions")
        velocity = np.where(np.isfinite(velocity), velocity, 0)
        on_plane = np.einsum("nij,nj->ni", track.plane.axes(position), velocity)
        return np.asarray(on_plane * units.duration / units.length)

    def _field(self, track: ScaledTrack, path: np.ndarray, sd: float) -> drifting.Field:
        """Any function becomes a table, which the device can differentiate."""
        margin = 3 * sd + np.ptp(path, axis=0).max() / 10
        low, high = path.min(axis=0) - margin, path.max(axis=0) + margin
        places = np.stack(np.meshgrid(*np.linspace(low, high, _CELLS).T, indexing="ij"), axis=-1)
        velocity = self._velocity(track, places.reshape(-1, 2), strict=False)
        return drifting.Field(low, (high - low) / (_CELLS - 1), velocity.reshape(places.shape))  # type: ignore[arg-type]


def _nodes(track: ScaledTrack) -> tuple[Timeline, drifting.Rows]:
    """The fixes' times and an even sample of the DR path's, and the padded rows there."""
    whole = track.reckoning or track.timeline
    sample = whole.take(np.linspace(0, len(whole.time) - 1, _POINTS).astype(int))
    time, source = np.unique(np.r_[track.time, sample.time], return_index=True)
    reckoned = np.vstack([track.timeline.reckoned, sample.reckoned])[source]
    fix, size = np.minimum(source, len(track) - 1), bucket(len(time))
    position = np.where((source < len(track))[:, None], track.position[fix], np.nan)
    rows = drifting.Rows._make(
        [
            padded(time, size),
            padded(position, size, np.nan),
            padded(track.error[fix], size),
            padded(reckoned, size),
        ]
    )
    return Timeline.of(time)._replace(reckoned=reckoned), rows


@dataclass(frozen=True, eq=False)
class _DriftFit(Fit):
    """There is one of `paths`, at the `nodes`, for each of `thetas`."""

    track: ScaledTrack
    grid: Grid
    nodes: Timeline
    thetas: np.ndarray
    paths: list[drifting.Path]
    field: drifting.Field
    rows: drifting.Rows
    order: int
    settled: bool

    @property
    def converged(self) -> bool:
        return self.settled and all(p.converged for p in self.paths)

    def _between(self, at: Timeline, path: np.ndarray) -> np.ndarray:
        """Between the nodes, a path takes its share of the DR path's detail."""
        time, share = (
            self.nodes.time,
            np.mean(1 / (1 + np.exp(self.thetas[:, 1::2] - self.thetas[:, ::2])), axis=0),
        )
        rest = path[: len(time)] - share * self.nodes.reckoned
        return np.asarray(interpolate(at.time, time, rest) + share * at.reckoned)

    def predict(self, at: Timeline) -> Prediction:
        means = np.array([path.mean for path in self.paths], float)
        apart = means - means.mean(axis=0)
        cov = np.mean([path.cov for path in self.paths] + apart[..., None] * apart[:, :, None], 0)
        cov = interpolate(at.time, self.nodes.time, cov.reshape(-1, 4)[: len(self.nodes.time)])
        return Prediction(self._between(at, means.mean(axis=0)), cov.reshape(-1, 2, 2))

    def draw(self, seed: int, count: int, at: Timeline) -> np.ndarray:
        drawn = np.empty((count, len(at.time), 2))
        for i, key in enumerate(jax.random.split(jax.random.key(seed), count)):
            which = (seed + i) % len(self.thetas)
            given = key, self.thetas[which], self.field, self.rows, self.paths[which].mean
            drawn[i] = self._between(at, np.asarray(run(drifting.sample, *given, order=self.order)))
        return drawn

    def estimates(self) -> list[Estimate]:
        rate = self.track.units.length**2 / self.track.units.duration
        names = [f"{name}_variance_{axis}" for axis in "xy" for name in ("path", "dr")]
        return [
            Estimate.from_log(self.grid, i, name, rate, "{m}²/s") for i, name in enumerate(names)
        ]
