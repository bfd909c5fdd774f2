"""What a fitted mover does if left to itself: its paths, and where it spends its time."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ...data import seconds
from ...inference import run
from .._habitats import Places
from ._basis import Basis, Moves
from ._directions import Model, split
from ._filter import transition
from ._inputs import Clock
from ._motility import columns_at

_POINTS = 2**13  # evaluated at once


class Mover(NamedTuple):
    """A model in NumPy. Its methods take (N, 2) points, and are for no time in particular."""

    model: Model
    basis: Basis
    clock: Clock

    def _active(self, moves: Moves, *, surface: bool = True) -> tuple[Basis, np.ndarray]:
        """Without the bumps of no height, and the (p, N) weights of what is left."""
        main, changes, heights = split(self.model.weights, self.basis.named, moves.waves.shape[1])
        kept = (heights != 0) & surface
        each = main[:, None] + changes @ moves.waves.T
        weights = np.r_[each, np.broadcast_to(heights[kept, None], (kept.sum(), each.shape[1]))]
        return self.basis._replace(bumps=self.basis.bumps.only(kept)), weights

    def _in_parts(self, function: Callable[[Moves], np.ndarray], xy: np.ndarray) -> np.ndarray:
        parts = np.split(xy, range(_POINTS, len(xy), _POINTS))
        return np.concatenate([function(self.clock.moves(part, None)) for part in parts])

    def log_use(self, xy: np.ndarray, blur: float = 0.0, *, surface: bool = True) -> np.ndarray:
        """The field u. It leaves out the motility."""

        def values(moves: Moves) -> np.ndarray:
            basis, weights = self._active(moves, surface=surface)
            columns = np.concatenate(basis.values(Places.at(moves.start, blur), moves))[:, 0]
            return np.einsum("pn,pn->n", weights, columns)

        return self._in_parts(values, xy)

    def slope(self, moves: Moves, blur: float) -> np.ndarray:
        basis, weights = self._active(moves)
        axes = basis.slopes(Places.at(moves.start, blur), moves)
        return np.column_stack([np.sum(weights * np.concatenate(a)[:, 0], axis=0) for a in axes])

    def rate(self, moves: Moves) -> np.ndarray:
        """Of its clock, with a geometric mean of one over the fixes."""
        motility, mapped = self.model.motility, self.basis.mapped
        if not (
            self.model.motion.motility_scale and (motility.weights.any() or motility.rhythm.any())
        ):
            return np.ones(len(moves.start))
        kept = (motility.weights != 0) | (np.arange(len(motility.weights)) < mapped)
        columns = columns_at(self.basis._replace(bumps=self.basis.bumps.only(kept[mapped:])), moves)
        log_rate = motility._replace(weights=motility.weights[kept]).of_step(columns, moves)
        return np.asarray(np.exp(self.model.motion.motility_scale * log_rate))

    def motility(self, xy: np.ndarray) -> np.ndarray:
        return self._in_parts(self.rate, xy)

    def drift(self, xy: np.ndarray, blur: float = 0.0) -> np.ndarray:
        """The (N, 2) velocity that the field keeps up."""
        slope = self._in_parts(lambda moves: self.slope(moves, blur), xy)
        return np.asarray(
            self.model.motion.movement.diffusivity * self.motility(xy)[:, None] * slope
        )


def path(
    movers: Sequence[Mover],
    shares: Sequence[float],
    start: np.ndarray,
    times: np.ndarray,
    seed: int,
) -> np.ndarray:
    """(len(times) - 1, 2) true places, each step under one of the `movers`."""
    rng, places, surprise = np.random.default_rng(seed), [], 1.0
    state = np.array([start, rng.normal(size=2)])
    chosen = rng.choice(len(movers), len(times) - 1, p=np.divide(shares, sum(shares)))
    for i, dt in enumerate(seconds(times[1:], times[:-1])):
        mover = movers[chosen[i]]
        moves, motion = mover.clock.moves(state[:1], times[None, i : i + 2]), mover.model.motion
        both = run(transition, motion.movement, mover.rate(moves) * dt * [1, 0.5])
        (F, half), (Q, spread), (push, _) = (np.asarray(a, float) for a in both)
        slope = mover.slope(moves._replace(start=(half @ state)[:1]), spread[0, 0])[0]
        factor = rng.wald(1, motion.movement.steadiness) * (1 + motion.inertia * (surprise - 1))
        noise = np.sqrt(factor) * np.linalg.cholesky(Q) @ rng.normal(size=(2, 2))
        state = F @ state + factor * np.outer(push, slope) + noise
        surprise = noise[0] @ noise[0] / (2 * Q[0, 0])
        places.append(state[0])
    return np.array(places)
