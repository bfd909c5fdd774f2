"""Kernels that cannot cross a barrier: heat spreading through the wet cells of a density's grid.

In open water, heat that has spread for a time t is a Gaussian kernel of variance t. At a shore it is
reflected, and it reaches the far side of a peninsula only by going round (Botev and others 2010).
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse, spatial
from scipy.sparse.linalg import splu

from ..._barriers import Barrier
from ...models.ranges import Grid

_STEPS = 12  # implicit ones, whose kernel has an excess kurtosis of a quarter
_SAMPLES = 4  # along each side of a cell on the shore
_LEAST_WET = 1 / _SAMPLES**2


@dataclass(frozen=True, eq=False)
class Cells:
    """The G² cells of a grid in rows by y, in its own frame, and the F faces between them.

    Attributes:
        middles: (G², 2).
        areas, wet: (G²,) the area of each, and the share of that in the water.
        places: (G², 2) on the plane, a point of each that is in the water, if it has one.
        sides: (2, F) the cells that each face parts.
        conductance, openness: (F,) a face's length over the distance across it, and its open share.
    """

    grid: Grid
    barrier: Barrier
    middles: np.ndarray
    areas: np.ndarray
    wet: np.ndarray
    places: np.ndarray
    sides: np.ndarray
    conductance: np.ndarray
    openness: np.ndarray

    @classmethod
    def of(cls, grid: Grid, barrier: Barrier) -> "Cells":
        centre, root, edges = grid = Grid(*(np.asarray(a, float) for a in grid))  # type: ignore[arg-type]
        middles, sizes = (
            np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2)
            for axes in (grid.middles, np.maximum(np.diff(edges), 1e-9))
        )
        places, across = centre + middles @ root.T, np.hypot(*(sizes @ np.abs(root).T).T)
        wet, landing = barrier.allows(places).astype(float), barrier.landing(places, exact=False)
        coastal = landing.distance < across / 2
        marks = (np.arange(_SAMPLES) + 0.5) / _SAMPLES - 0.5
        offsets = np.stack(np.meshgrid(marks, marks), axis=-1).reshape(-1, 2)
        samples = centre + (middles[coastal, None] + offsets * sizes[coastal, None]) @ root.T
        # A creek may pass between the samples.
        on_shore = np.linalg.solve(root, (landing.point[coastal] - centre).T).T
        has_shore = np.all(np.abs(on_shore - middles[coastal]) <= sizes[coastal] / 2, axis=1)
        places = np.where(wet[:, None] > 0, places, landing.point)
        wet[coastal] = np.maximum(barrier.allows(samples).mean(axis=1), _LEAST_WET * has_shore)

        index = np.arange(len(middles)).reshape(len(edges[0]) - 1, -1)
        a, b = (
            np.r_[index[:, :-1].ravel(), index[:-1].ravel()],
            np.r_[index[:, 1:].ravel(), index[1:].ravel()],
        )
        axis = (np.arange(len(a)) >= len(a) // 2).astype(int)
        conductance = 2 * sizes[a, 1 - axis] / (sizes[a, axis] + sizes[b, axis])
        openness = np.minimum(wet[a], wet[b])
        tested = np.flatnonzero((openness > 0) & (coastal[a] | coastal[b]))
        tested = tested[barrier.blocks(places[a[tested]], places[b[tested]])]
        way = barrier.routes(places[a[tested]], places[b[tested]]).lengths
        openness[tested] *= way < across[a[tested]] + across[b[tested]]
        areas = sizes.prod(axis=1)
        return cls(
            grid, barrier, middles, areas, wet, places, np.stack([a, b]), conductance, openness
        )

    def in_the_open(self) -> "Cells":
        """The same with no barrier, by which the grid's own errors cancel."""
        return replace(self, wet=np.ones_like(self.wet), openness=np.ones_like(self.openness))

    @property
    def touched(self) -> np.ndarray:
        """(G²,) whether the barrier has any part in each."""
        return np.asarray(
            (self.wet < 1) | np.isin(np.arange(len(self.wet)), self.sides[:, self.openness < 1])
        )

    def binned(self, points: np.ndarray, mass: np.ndarray) -> np.ndarray:
        """(G²,) each point's mass in the nearest wet cell that it can see."""
        points, wet = self.barrier.afloat(points), np.flatnonzero(self.wet > 0)
        z = np.linalg.solve(self.grid.root, (points - self.grid.centre).T).T
        near = wet[spatial.KDTree(self.middles[wet]).query(z, range(1, min(4, len(wet)) + 1))[1]]
        hidden = self.barrier.blocks(np.repeat(points, near.shape[1], 0), self.places[near.ravel()])
        cell = near[np.arange(len(near)), hidden.reshape(near.shape).argmin(axis=1)]
        return np.bincount(cell, mass, len(self.wet))

    def spread(self, mass: np.ndarray, width: float, times: int = 1) -> list[np.ndarray]:
        """The (G²,) density after a kernel of this sd, in the grid's frame, and after each further one."""
        rows = np.flatnonzero(self.wet > 0)
        flow = sparse.coo_array(
            (self.conductance * self.openness, tuple(self.sides)), (len(mass),) * 2
        )
        flow = (flow + flow.T).tocsr()[rows][:, rows] * (width**2 / (2 * _STEPS))
        held = (self.areas * self.wet)[rows]
        matrix = (sparse.diags_array(held + flow.sum(axis=1)) - flow).tocsc()
        solve = splu(matrix, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True}).solve
        density, found = mass[rows] / held, []
        for _ in range(times):
            for _ in range(_STEPS):
                density = solve(held * density)
            found.append(np.bincount(rows, density.clip(0), len(mass)))
        return found
