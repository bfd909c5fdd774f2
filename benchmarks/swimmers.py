"""Simulated animals that cannot leave the water: swimmers among islands, and fish in lakes."""

import numpy as np
import shapely

from jaxtrack import Track

STEP = 300.0  # seconds


def _blob(rng: np.random.Generator, centre: np.ndarray, radii: np.ndarray) -> shapely.Polygon:
    angle = np.linspace(0, 2 * np.pi, 48, endpoint=False)
    waves = 1 + sum(0.25 / k * np.cos(k * angle + rng.uniform(0, 7)) for k in (2, 3, 5))
    z = (radii[0] * np.cos(angle) + 1j * radii[1] * np.sin(angle)) * waves
    z = z * np.exp(1j * rng.uniform(0, 7))
    return shapely.Polygon(centre + np.c_[z.real, z.imag])


def archipelago(rng: np.random.Generator) -> shapely.Geometry:
    """Round and long islands, a few kilometres across, on about a quarter of 60 km by 60 km."""
    centres = np.stack(np.meshgrid(*[np.arange(-25e3, 26e3, 10e3)] * 2), -1).reshape(-1, 2)
    radii = rng.uniform([2500, 700], [5500, 3000], (len(centres), 2))
    return shapely.union_all(
        [_blob(rng, c + rng.normal(0, 1200, 2), r) for c, r in zip(centres, radii, strict=True)]
    )


def swim(
    rng: np.random.Generator,
    water: shapely.Geometry,
    start: np.ndarray,
    steps: int,
    speed: float,
    persistence: float,
    home: float,
) -> np.ndarray:
    """(steps, animals, 2): correlated walks that turn as little as they must to keep off the shore.

    Each is drawn back to its (animals, 2) `start`, to within a range of sd `home`.
    """
    shapely.prepare(shore := water.boundary)
    kept, path = np.exp(-STEP / persistence), np.empty((steps, len(start)), complex)
    path[0] = centre = start @ [1, 1j]
    velocity = speed * rng.normal(size=start.shape) @ [1, 1j]
    for t in range(1, steps):
        shock = speed * np.sqrt(1 - kept**2) * rng.normal(size=start.shape) @ [1, 1j]
        velocity = kept * velocity + shock - STEP * (speed / home) ** 2 * (path[t - 1] - centre)
        path[t], stuck, side = path[t - 1], np.arange(len(start)), rng.choice([-1, 1])
        for turn in side * np.pi / 8 * np.array([0, 1, -1, 2, -2, 3, -3, 4, -4, 6, -6, 8]):
            heading = velocity[stuck] * np.exp(1j * turn)
            ends = np.stack([path[t - 1, stuck], path[t - 1, stuck] + STEP * heading], axis=1)
            free = ~shapely.intersects(shore, shapely.linestrings(ends.real, ends.imag))
            path[t, stuck[free]], velocity[stuck[free]] = ends[free, 1], heading[free]
            if not len(stuck := stuck[~free]):
                break
    return np.stack([path.real, path.imag], axis=-1)


def swimmer(
    seed: int, *, error: float = 500.0, hours: float = 2.0, fixes: int = 200
) -> tuple[Track, Track, shapely.Geometry]:
    """The fixes, which come at random about this many hours apart; the true path; and the islands."""
    rng = np.random.default_rng(seed)
    land, steps = archipelago(rng), int(fixes * hours * 3600 / STEP)
    water = shapely.box(-1e6, -1e6, 1e6, 1e6) - land
    starts = rng.normal(0, 3000, (50, 2))
    start = starts[shapely.contains_xy(water, *starts.T)][:1]
    truth = Track(
        STEP * np.arange(steps), swim(rng, water, start, steps, 0.6, 3 * 3600, 12e3)[:, 0]
    )
    rows = np.r_[0, np.sort(rng.choice(np.arange(1, steps - 1), fixes - 2, replace=False)), -1]
    seen = truth.position[rows] + error * rng.normal(size=(fixes, 2))
    return Track(truth.time[rows], seen, id=f"swimmer {seed}"), truth, land


def lake(rng: np.random.Generator) -> shapely.Polygon:
    """About 3 km long, with an island, and nearly cut in two by a thin peninsula."""
    water = _blob(rng, np.zeros(2), np.array([1500, 900]))
    spit = shapely.LineString([(0, -300), (100, 3000)]).buffer(50)
    parts = shapely.get_parts(water - spit - _blob(rng, np.array([-550, 0]), np.array([200, 120])))
    return max(parts, key=lambda part: part.area)


def fish(
    seed: int, *, home: float = np.inf, days: int = 20
) -> tuple[Track, shapely.Polygon, float]:
    """Hourly fixes with an error of 15 m, the lake, and the true area of the 95% home range.

    That comes from 200 more such fish. `home` is the sd of a pull to a place beside the peninsula.
    """
    rng = np.random.default_rng(seed)
    water, steps = lake(rng), int(days * 86400 / STEP)
    start = np.tile([200.0, 250], (201, 1))
    paths = swim(rng, water, start, steps, 0.08, 1800, home)
    x, y = (np.arange(low, high + 40, 40.0) for low, high in np.reshape(water.bounds, (2, 2)).T)
    time = np.histogram2d(*paths[steps // 10 :, 1:].reshape(-1, 2).T, (x, y))[0].ravel()
    west, south = (a.ravel() for a in np.meshgrid(x[:-1], y[:-1], indexing="ij"))
    areas = shapely.area(shapely.box(west, south, west + 40, south + 40) & water)
    order = np.argsort(-time / np.maximum(areas, 1e-9))
    area = np.interp(0.95, np.cumsum(time[order]) / time.sum(), np.cumsum(areas[order]))
    seen = paths[::12, 0] + 15 * rng.normal(size=paths[::12, 0].shape)
    stamps = np.datetime64("2024-05-01", "ns") + np.arange(len(seen)) * np.timedelta64(1, "h")
    return Track(stamps, seen, id=f"fish {seed}"), water, float(area)
