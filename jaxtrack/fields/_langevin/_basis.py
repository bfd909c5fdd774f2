"""The steps, and the functions of place whose weighted sum is the logarithm of use."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._habitats import Map, Places
from ..terms import Term
from ._filter import Steps

_LEVELS, _WIDTH = 7, 0.75  # a bump's sd, as a share of the spacing of its level
BROAD = 3**2 + 5**2
"""The most bumps that the two widest levels can have, which are enough for a home range."""


class Moves(NamedTuple):
    """N steps, with all that the field depends on. All but the first two may be left out.

    Attributes:
        start: (N, 2) the first fix.
        used: (N,) false for a step that pads, or is held out of the fit.
        rhythm: (N, R) functions of time on which the motility may depend.
        waves: (N, W) functions of time, by each of which every named effect is also multiplied.
        dates: (N, maps) which of each map's dates serves the step.
        targets: (N, J, 2) the moving points of any `terms.AttractionTerm`.
    """

    start: Any
    steps: Steps
    used: Any = None
    rhythm: Any = None
    waves: Any = None
    dates: Any = None
    targets: Any = None

    @classmethod
    def of(cls, time: Any, position: Any) -> "Moves":
        """From one track's (T,) seconds and (T, 2) centred positions. Rows of NaN pad its end."""
        position, dt = jnp.asarray(position), jnp.diff(jnp.asarray(time))
        change = jnp.diff(position, axis=0)
        used = jnp.isfinite(change).all(axis=1) & (dt > 0)
        first = jnp.concatenate([jnp.ones(1, bool), ~used[:-1]])
        change, dt = jnp.where(used[:, None], change, 0), jnp.where(used, dt, dt[0])
        steps = Steps(change, dt.astype(change.dtype), first, 0 * change, 1 + 0 * change)
        return cls(jnp.where(used[:, None], position[:-1], position[:1]), steps, used)

    def completed(self, maps: int) -> "Moves":
        """With an array for everything, and a fresh start at the first step."""
        size, dtype = len(self.start), jnp.result_type(self.start, float)
        usual: dict[str, Any] = {
            "used": jnp.ones(size, bool),
            "rhythm": jnp.zeros((size, 0), dtype),
            "waves": jnp.zeros((size, 0), dtype),
            "dates": jnp.zeros((size, maps), jnp.int32),
            "targets": jnp.zeros((size, 0, 2), dtype),
        }
        moves = self._replace(**{k: v for k, v in usual.items() if getattr(self, k) is None})
        moves = jax.tree.map(jnp.asarray, moves)
        return moves._replace(steps=moves.steps._replace(first=moves.steps.first.at[0].set(True)))


class Bumps(NamedTuple):
    """Gaussian bumps of several widths, narrower where there are more fixes, with the widest first.

    There are none away from the fixes, so any sum of them fades to flat there.

    Attributes:
        centres: (p, 2) from `origin`, in units of `extent`, as the (p,) `widths` are.
        real: (p,) false for those that pad.
    """

    origin: Any
    extent: Any
    centres: Any
    widths: Any
    real: Any

    @classmethod
    def among(cls, xy: np.ndarray, most: int = 100) -> "Bumps":
        """For (N, 2) fixes. Call it outside `jit`."""
        xy = np.asarray(xy, float)
        xy = xy[np.isfinite(xy).all(axis=1)]
        origin, extent = (xy.min(axis=0) + xy.max(axis=0)) / 2, np.ptp(xy, axis=0).max() or 1.0
        places, candidates = (xy - origin) / extent @ [1, 1j], []
        for spacing in 0.5 ** np.arange(1, _LEVELS + 1):
            nodes, counts = np.unique(np.round(places / spacing), return_counts=True)
            rows = np.c_[
                spacing * np.c_[nodes.real, nodes.imag, np.full(len(nodes), _WIDTH)], counts
            ]
            candidates.append(rows[counts >= 3])
        table = np.concatenate(candidates)
        table = table[np.argsort(-table[:, 2] * table[:, 3], kind="stable")[:most]]
        table = table[np.argsort(-table[:, 2], kind="stable")]
        table = np.r_[table, np.tile([0, 0, 1, 0], (most - len(table), 1))].astype(np.float32)
        return cls(origin, np.float64(extent), table[:, :2], table[:, 2], table[:, 3] > 0)

    def only(self, which: Any) -> "Bumps":
        return self._replace(
            centres=self.centres[which], widths=self.widths[which], real=self.real[which]
        )

    def shapes(self) -> tuple[Array, Array]:
        """The heights' relative sds: (1, p) in a broad surface, and (2, p) in a smooth or a patchy one."""
        widths = jnp.where(self.real, self.widths / (_WIDTH / 2), 0)
        return (widths * (widths > 0.4))[None], jnp.stack([widths, widths**0.25])

    def _parts(self, places: Places) -> tuple[Any, ...]:
        """The bumps, the offsets east and north of their centres, and their precisions."""
        east, north, blur = places.measured(self.origin, self.extent)
        east, north = (
            a[None] - self.centres[:, i, None, None] for i, a in enumerate((east, north))
        )
        variance = self.widths[:, None, None] ** 2
        precision = 1 / (variance + blur[None])
        # The floor keeps out subnormal numbers, which are slow.
        exponent = places.xp.maximum((east * east + north * north) * (-0.5 * precision), -25)
        return places.xp.exp(exponent) * (variance * precision), east, north, precision

    def values(self, places: Places) -> Any:
        return self._parts(places)[0]

    def slopes(self, places: Places) -> list[Any]:
        bumps, east, north, precision = self._parts(places)
        steepness = bumps * precision * (-1 / self.extent).astype("float32")
        return [east * steepness, north * steepness]


class Basis(NamedTuple):
    """The named effects, which are the `maps` and then the `terms`, and the smooth surface.

    The terms keep their signs in H, which is low where use is high. Each method gives a list with
    (p, K, N) for each map, for the terms if there are any, and for the bumps.
    """

    bumps: Bumps
    maps: Sequence[Map] = ()
    terms: Sequence[Term] = ()

    @property
    def mapped(self) -> int:
        """The number of the maps' columns."""
        return sum(len(each.flat) for each in self.maps)

    @property
    def named(self) -> int:
        return self.mapped + sum(term.size for term in self.terms)

    def values(self, places: Places, moves: Moves) -> list[Any]:
        layers = [each.values(places, moves.dates[:, i]) for i, each in enumerate(self.maps)]
        return [*layers, *self._of_terms(places, moves)[:1], self.bumps.values(places)]

    def slopes(self, places: Places, moves: Moves) -> list[list[Any]]:
        """Such a list for the east, and one for the north."""
        layers = [each.slopes(places, moves.dates[:, i]) for i, each in enumerate(self.maps)]
        layers += [self._of_terms(places, moves)[1:]] if self.terms else []
        return [list(axis) for axis in zip(*layers, self.bumps.slopes(places), strict=True)]

    def _of_terms(self, places: Places, moves: Moves) -> list[Any]:
        """Values, and slopes east and north. Blurring adds only a constant to a quadratic."""
        if not self.terms:
            return []
        xy = places.start[:, None] + places.offset
        return [places.xp.asarray(a) for a in _terms(tuple(self.terms), xy, moves.targets)]


@jax.jit
def _terms(terms: Sequence[Term], xy: Array, targets: Array) -> list[Array]:
    def basis(xy: Array, targets: Array) -> Array:
        return -jnp.concatenate([term.basis(xy, targets) for term in terms])

    def everywhere(function: Any) -> Array:
        along = jax.vmap(function, (1, 0), -1)
        return jax.vmap(along, (1, None), -2)(xy, targets).astype("float32")

    slopes = everywhere(jax.jacfwd(basis))
    return [everywhere(basis), slopes[:, 0], slopes[:, 1]]
