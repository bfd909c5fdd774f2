"""Write simulated files for the other examples and the manual's commands, in the current folder."""

from pathlib import Path

import numpy as np
import pandas as pd

from jaxtrack.activity.simulate import days
from jaxtrack.paths.simulate import foraging_trip


def seals(folder: Path) -> None:
    """One trip as gps.csv and dr.csv, and three more in tags/ and reckoned/."""
    for name in ("tags", "reckoned"):
        (folder / name).mkdir(exist_ok=True)
    names = [
        ("gps.csv", "dr.csv"),
        *((f"tags/seal{i}.csv", f"reckoned/seal{i}.csv") for i in "123"),
    ]
    for seed, files in enumerate(names):
        for track, name in zip(foraging_trip(seed), files, strict=False):
            track.to_frame().drop(columns="id").to_csv(folder / name, index=False)


def tag(folder: Path) -> None:
    """Ten minutes of a level tag that turns in a circle, and its calibration."""
    time = np.arange(6000) / 10
    north = np.exp(-2j * np.pi * time / 600)
    readings = [0, 0, 1, 0.5 * north.real, 0.5 * north.imag, -0.87]
    channels = [sensor + axis for sensor in ("Acc", "Mag") for axis in ("Surge", "Sway", "Heave")]
    record = pd.DataFrame({"time": time} | dict(zip(channels, readings, strict=True)))
    record.to_csv(folder / "sensors.csv", index=False)
    ranges = pd.DataFrame({"channel": channels, "min": -1, "max": 1, "sign": 1})
    ranges.to_csv(folder / "tag.csv", index=False)


def trips(rng: np.random.Generator) -> pd.DataFrame:
    """Twenty walkers, each pulled a tenth of the way to (3, -2) in every second."""
    xy = [rng.normal(0, 10, (20, 2))]
    for _ in range(59):
        xy.append(xy[-1] + 0.1 * ([3, -2] - xy[-1]) + rng.normal(size=(20, 2)))
    time, walker = np.indices((60, 20)).reshape(2, -1)
    x, y = np.concatenate(xy).T
    return pd.DataFrame({"id": walker, "time": time, "x": x, "y": y})


def counts(rng: np.random.Generator) -> pd.DataFrame:
    """Five sites, four times a day for half a year, with quiet weekends and shared weather."""
    time = pd.date_range("2024-01-01", "2024-06-30 18:00", freq="6h", name="time")
    rate = np.resize([20, 200, 300, 80], len(time)) * np.where(time.day_of_week > 4, 0.5, 1)
    rate = np.outer(rate * rng.lognormal(0, 0.1, len(time)), rng.uniform(0.5, 3, 5))
    return pd.DataFrame(rng.poisson(rate), time, list("abcde")).reset_index()


def plots(rng: np.random.Generator) -> pd.DataFrame:
    """Elevation helps beech everywhere. Slope helps maple in the east and harms it in the west."""
    (x, y), (elev, slope, *noise) = rng.random((2, 200)), rng.normal(size=(4, 200))
    trees = {"beech": 0.5 + elev + noise[0], "maple": 0.5 + 5 * (x - 0.5) * slope + noise[1]}
    trees = {name: np.maximum(amount, 0) for name, amount in trees.items()}
    return pd.DataFrame({"x": x, "y": y, "elev": elev, "slope": slope} | trees)


def write(folder: Path = Path()) -> None:
    rng = np.random.default_rng(0)
    seals(folder)
    tag(folder)
    tables = {
        "phone": days(count=7, fixes=150).fixes.to_frame(),
        "trips": trips(rng),
        "counts": counts(rng),
        "sites": pd.DataFrame({"site": list("abcde"), "x": rng.random(5), "y": rng.random(5)}),
        "plots": plots(rng),
    }
    for name, table in tables.items():
        table.to_csv(folder / f"{name}.csv", index=False)


if __name__ == "__main__":
    write()
