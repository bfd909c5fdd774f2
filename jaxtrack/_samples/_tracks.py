"""Sample tracks, and the files that go with them."""

from pathlib import Path

import numpy as np
import pandas as pd
from pyproj import Transformer
from scipy.signal import lfilter

from ..activity.simulate import days
from ..behaviour.simulate import herd
from ..data import Cells, Plane
from ..io import write_geotiff
from ..paths.simulate import foraging_trip

_GRID = "EPSG:32635"  # UTM zone 35N
_FOREST = np.array([600_000.0, 7_000_000.0])


def _trip(seed: int, gps: Path, dr: Path) -> None:
    for track, file in zip(foraging_trip(seed), (gps, dr), strict=False):
        file.parent.mkdir(exist_ok=True)
        track.to_frame().drop(columns="id").to_csv(file, index=False)


def seal(folder: Path, seed: int) -> None:
    """One foraging trip, as fixes and a dead-reckoned path."""
    _trip(seed, folder / "gps.csv", folder / "dr.csv")


def colony(folder: Path, seed: int) -> None:
    """Three more trips, a file for each."""
    for i in (1, 2, 3):
        _trip(seed + i, folder / f"tags/seal{i}.csv", folder / f"reckoned/seal{i}.csv")


def tag(folder: Path, seed: int) -> None:
    """Ten minutes of a level tag that turns in a circle with no noise, and its calibration."""
    time = np.arange(6000) / 10
    north = np.exp(-2j * np.pi * time / 600)
    readings = [0, 0, 1, 0.5 * north.real, 0.5 * north.imag, -0.87]
    channels = [sensor + axis for sensor in ("Acc", "Mag") for axis in ("Surge", "Sway", "Heave")]
    record = pd.DataFrame({"time": time} | dict(zip(channels, readings, strict=True)))
    record.to_csv(folder / "sensors.csv", index=False)
    ranges = pd.DataFrame({"channel": channels, "min": -1, "max": 1, "sign": 1})
    ranges.to_csv(folder / "tag.csv", index=False)


def phone(folder: Path, seed: int) -> None:
    """A week of one person's life in a small town."""
    days(count=7, fixes=150, seed=seed).fixes.to_frame().to_csv(folder / "phone.csv", index=False)


def reindeer(folder: Path, seed: int) -> None:
    """A month of eight animals that forage and travel, with the weather at each fix."""
    herd(seed).fixes.to_csv(folder / "reindeer.csv", index=False)


def _collar(name: str, xy: np.ndarray, every: str) -> pd.DataFrame:
    """Fixes in degrees, from (T, 2) metres east and north of the forest's centre."""
    lon, lat = Transformer.from_crs(_GRID, "EPSG:4326", always_xy=True).transform(*(xy + _FOREST).T)
    time = pd.date_range("2024-05-01", periods=len(xy), freq=every)
    return pd.DataFrame({"id": name, "time": time, "lon": lon.round(5), "lat": lat.round(5)})


def wolves(folder: Path, seed: int) -> None:
    """Three neighbours in one file, and the first alone, with a fix every 2 hours for 90 days.

    Each is an Ornstein-Uhlenbeck walk with a time scale of a day and sds of 4 and 2.5 km, so its
    true 95% range is 188 km².
    """
    rng, keep, collars = np.random.default_rng(seed), np.exp(-1 / 12), []
    for name, centre in {"Aila": (0, 0), "Otso": (7e3, 2e3), "Tuuli": (-6e3, 11e3)}.items():
        shocks = rng.normal(0, (4000, 2500), (90 * 12, 2))
        shocks[1:] *= np.sqrt(1 - keep**2)
        collars.append(_collar(name, lfilter([1], [1, -keep], shocks, axis=0) + centre, "2h"))
    collars[0].to_csv(folder / "wolf.csv", index=False)
    pd.concat(collars).to_csv(folder / "wolves.csv", index=False)


def deer(folder: Path, seed: int) -> None:
    """Hourly fixes of five deer for 12 days, and a map of forage with an sd of about one.

    The log of their use of a place rises by 0.8 for each unit of forage, and falls away from the
    centre. They move by Langevin's equation, with momentum.
    """
    rng, count, hours, ticks = np.random.default_rng(seed), 5, 12 * 24, 20
    speed, persistence, home, dt = 120.0, 2.0, 1200.0, 1 / ticks  # in metres and hours
    # The map is a sum of waves, so its slope is known exactly.
    frequencies, phases = rng.normal(size=(2, 18)) / 400, rng.uniform(0, 2 * np.pi, 18)
    cells = Cells.over(_FOREST - 6000, _FOREST + 6000, 50.0)
    forage = np.cos((cells.centres() - _FOREST) @ frequencies + phases).sum(axis=-1) / 3
    write_geotiff({"forage": forage}, cells.transform, _GRID, folder / "forage.tif")

    keep, path = np.exp(-dt / persistence), []
    xy, velocity = rng.normal(0, home, (count, 2)), rng.normal(0, speed, (count, 2))
    for shock in rng.normal(0, speed * np.sqrt(1 - keep**2), (hours * ticks, count, 2)):
        path.append(xy)
        slope = -0.8 * np.sin(xy @ frequencies + phases) @ frequencies.T / 3 - xy / home**2
        velocity = keep * velocity + speed**2 * slope * dt + shock
        xy = xy + velocity * dt
    fixes = np.stack(path[::ticks], axis=1) + rng.normal(0, 10, (count, hours, 2))
    collars = [_collar(f"deer{i}", xy, "1h") for i, xy in enumerate(fixes, 1)]
    pd.concat(collars).to_csv(folder / "deer.csv", index=False)


def gannets(folder: Path, seed: int) -> None:
    """Eight birds of one rock, with a fix every 10 minutes for five days, and a table of them.

    Each flies out to sea every morning, lingers and returns: males 60 km on average, and females 90.
    """
    rng, rock, hours = np.random.default_rng(seed), Plane((-2.64, 56.08)), np.arange(720) / 6
    sexes, tracks = {f"G{i + 1}": "FM"[i % 2] for i in range(8)}, []
    for name, sex in sexes.items():
        knots, places, habit = [], [], rng.uniform(0.1, 0.8)
        for day in range(5):
            reach = {"F": 90e3, "M": 60e3}[sex] * rng.lognormal(-0.02, 0.2)
            far, flight = reach * np.exp(1j * rng.normal(habit, 0.15)), reach / 45e3
            knots += list(
                24 * day + np.cumsum([rng.uniform(4, 8), flight, rng.uniform(2, 5), flight])
            )
            places += [0, far, far, 0]
        course = np.interp(hours, knots, places)
        wander = lfilter([1], [1, -1.6, 0.64], rng.normal(0, 450, (len(hours), 2)), axis=0)
        xy = (
            np.c_[course.real, course.imag] + wander * np.minimum(np.abs(course) / 40e3, 1)[:, None]
        )
        lon, lat = rock.unproject(xy + rng.normal(0, 10, xy.shape) + rng.normal(0, 100, 2)).T.round(
            5
        )
        time = pd.date_range("2024-07-01", periods=len(hours), freq="10min")
        tracks.append(pd.DataFrame({"id": name, "time": time, "lon": lon, "lat": lat}))
    pd.concat(tracks).to_csv(folder / "gannets.csv", index=False)
    rings = pd.DataFrame({"id": list(sexes), "sex": list(sexes.values())})
    rings.assign(nest_lon=-2.64, nest_lat=56.08).to_csv(folder / "rings.csv", index=False)
