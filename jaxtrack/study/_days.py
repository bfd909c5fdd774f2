"""An individual's days, and its mean rates over them."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ..data import DAY_SECONDS, sun, zone
from ._individual import Individual

HOUR = 3_600.0
LIGHTS = ("day", "twilight", "night")
WELL_SEEN = 0.8
"""The share of a day that must lie in usual gaps between fixes."""

_BATCHES = 12


class Rate(NamedTuple):
    """An individual's own mean. `samples` is how many values gave its `se`, if they were counted."""

    estimate: float
    se: float
    samples: float = np.inf


def _midnights(individual: Individual) -> tuple[np.ndarray, np.ndarray]:
    """The (D,) dates that the track touches, and their (D + 1,) edges in seconds."""
    first, last = individual.time[[0, -1]]
    if not individual.dated:
        numbers = np.arange(first // DAY_SECONDS, np.ceil(last / DAY_SECONDS) + 1)
        return numbers[:-1].astype(int), numbers * DAY_SECONDS
    local = zone(individual.facts["timezone"])
    ends = individual.stamps(np.array([first, last - 1e-3])).tz_convert(local).tz_localize(None)
    dates = pd.date_range(ends[0].normalize(), ends[1].normalize() + pd.Timedelta(days=1))
    edges = dates.tz_localize(
        local, ambiguous=np.ones(len(dates), bool), nonexistent="shift_forward"
    )
    return dates[:-1].strftime("%Y-%m-%d").to_numpy(), edges.as_unit("s").asi8.astype(float)


def _straightened(individual: Individual, steps: np.ndarray) -> np.ndarray:
    """For each step of the mean path, the straight line across its gap over the path's length there."""
    gap, fixes = np.cumsum(individual.is_fix[:-1]) - 1, individual.position[individual.is_fix]
    across = np.hypot(*individual.offsets_from(fixes[:-1], fixes[1:]).T)
    return np.asarray(across / np.maximum(np.bincount(gap, steps), 1e-300))[gap]


class Budget:
    """Running totals of seconds along the path, from which any span's can be read."""

    def __init__(self, individual: Individual) -> None:
        self.individual, time = individual, individual.time
        middle, lasts = (time[1:] + time[:-1]) / 2, np.diff(time)
        travelling = (individual.travelling[1:] + individual.travelling[:-1]) / 2
        shares = {"seen": individual.seen(middle, HOUR), "": np.ones(len(lasts))}
        if individual.dated and individual.geographic:
            light = sun(individual.stamps(middle), individual.at(middle)).light()
            shares |= {f"_{name}": light == name for name in LIGHTS}
        self.lights = [name for name in shares if name != "seen"]
        shares |= {f"travelling{name}": shares[name] * travelling for name in self.lights}
        shares |= {f"seen_{name}": shares["seen"] * each for name, each in shares.items()}
        steps = np.diff(individual.travelled.mean(axis=0, dtype=float))
        direct = np.hypot(
            *individual.offsets_from(individual.position[:-1], individual.position[1:]).T
        )
        shares["distance_seen"] = shares["seen"] * steps / lasts
        shares["distance_least"] = (
            np.where(shares["seen"], steps, direct * _straightened(individual, direct)) / lasts
        )
        self._names = list(shares)
        self._totals = np.pad(
            np.cumsum(np.stack(list(shares.values())) * lasts, 1), ((0, 0), (1, 0))
        )
        self.dates, self.midnights = _midnights(individual)

    def _within(self, edges: np.ndarray) -> dict[str, np.ndarray]:
        found = np.diff(self.individual.between(self._totals.T, edges), axis=0)
        return dict(zip(self._names, found.T, strict=True))

    def days(self) -> pd.DataFrame:
        individual, edges = self.individual, self.midnights
        spent, position = self._within(edges), individual.at(edges)
        distance, lower, upper = individual.lengths(edges[:-1], edges[1:])
        fixes = np.histogram(individual.time[individual.is_fix], edges)[0]
        seen, tracked = spent["seen"] / np.diff(edges), spent[""] / np.diff(edges)
        # A logger that starts at midnight and stops one step short of it has seen whole days.
        whole = tracked > 1 - min(
            individual.longest_usual_gap / 4 / DAY_SECONDS + 0.01, 1 - WELL_SEEN
        )
        table = {
            "id": individual.id,
            "date": self.dates,
            "distance": distance,
            "distance_lower": np.minimum(lower, spent["distance_least"]),
            "distance_upper": upper,
            "distance_seen": spent["distance_seen"],
            "displacement": np.hypot(*individual.offsets_from(position[:-1], position[1:]).T),
            "from_start": np.hypot(*individual.offsets_from(position[0], position[1:]).T),
            "fixes": fixes,
            "share_seen": seen.round(3),
            "status": np.select(
                [~whole, (seen < WELL_SEEN) | (fixes == 0)], ["part day", "poorly seen"], "good"
            ),
        }
        for name in self.lights:
            travelling = (
                spent[f"travelling{name}"] / HOUR if individual.tells_rest else np.nan * seen
            )
            table[f"hours_travelling{name}"] = travelling.round(3)
            table[f"hours_resting{name}"] = (spent[name] / HOUR - travelling).clip(0).round(3)
        return pd.DataFrame(table)

    def rates(self, days: pd.DataFrame) -> dict[str, Rate]:
        """Its daily distance over good days, and its speed and time budget over the time seen.

        A share is given only if most of that part of the day was seen, or it has two good days.
        """
        individual, rates = self.individual, {}
        first, last = individual.time[[0, -1]]
        edges = self.midnights if len(days) >= _BATCHES // 2 else np.linspace(first, last, 7)
        spent, good = self._within(edges), (days.status == "good").to_numpy()
        if spent["seen"].any():
            rates["speed"] = _ratio(spent["distance_seen"], spent["seen"])
        if good.any():
            daily = _ratio(days.distance.to_numpy()[good], np.ones(good.sum()))
            drawn = np.diff(individual.between(individual.travelled.T, self.midnights), axis=0)
            doubt = np.std(drawn[good].mean(axis=0), ddof=1)
            rates["daily_distance"] = daily._replace(se=float(np.hypot(daily.se, doubt)))
        else:
            seen = spent["distance_seen"].sum() / np.ceil((last - first) / DAY_SECONDS)
            rates["daily_distance_seen"] = Rate(seen, np.nan, 1)
        for name in self.lights * individual.tells_rest:
            seen, whole = spent[f"seen_{name}"], spent[name].sum()
            if seen.sum() > whole / 2 or (good.sum() >= 2 and seen.any()):
                rates[f"share_travelling{name}"] = _ratio(spent[f"seen_travelling{name}"], seen)
        return rates


def _ratio(amount: np.ndarray, seconds: np.ndarray) -> Rate:
    """Its error is from the means of a few long batches, since one day is like the next."""
    amount, seconds = amount[seconds > 0], seconds[seconds > 0]
    batches, estimate = min(_BATCHES, len(amount)), amount.sum() / seconds.sum()
    if batches < 2:
        return Rate(estimate, np.nan, 1)
    batch = np.arange(len(amount)) * batches // len(amount)
    residuals = np.bincount(batch, amount - estimate * seconds)
    se = np.sqrt(np.sum(residuals**2) * batches / (batches - 1)) / seconds.sum()
    return Rate(estimate, se, batches)
