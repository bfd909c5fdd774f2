"""An individual's days, and its mean rates over them."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ..data import sun, zone
from ._individual import Individual

DAY, HOUR = 86_400.0, 3_600.0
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
        numbers = np.arange(first // DAY, np.ceil(last / DAY) + 1)
        return numbers[:-1].astype(int), numbers * DAY
    local = zone(individual.facts["timezone"])
    ends = individual.stamps(np.array([first, last - 1e-3])).tz_convert(local).tz_localize(None)
    dates = pd.date_range(ends[0].normalize(), ends[1].normalize() + pd.Timedelta(days=1))
    edges = dates.tz_localize(
        local, ambiguous=np.ones(len(dates), bool), nonexistent="shift_forward"
    )
    return dates[:-1].strftime("%Y-%m-%d").to_numpy(), edges.as_unit("s").asi8.astype(float)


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
        whole = tracked > 1 - min(individual.longest_usual_gap / 4 / DAY + 0.01, 1 - WELL_SEEN)
        table = {
            "id": individual.id,
            "date": self.dates,
            "distance": distance,
            "distance_lower": lower,
            "distance_upper": upper,
            "displacement": np.hypot(*individual.offsets_from(position[:-1], position[1:]).T),
            "from_start": np.hypot(*individual.offsets_from(position[0], position[1:]).T),
            "fixes": fixes,
            "share_seen": seen.round(3),
            "status": np.select(
                [~whole, (seen < WELL_SEEN) | (fixes == 0)], ["part day", "poorly seen"], "good"
            ),
        }
        for name in self.lights:
            travelling = spent[f"travelling{name}"] / HOUR
            table[f"hours_travelling{name}"] = travelling.round(3)
            table[f"hours_resting{name}"] = (spent[name] / HOUR - travelling).clip(0).round(3)
        return pd.DataFrame(table)

    def rates(self, days: pd.DataFrame) -> tuple[dict[str, Rate], str]:
        """Its speed, daily distance and shares of time travelling, and which days they are over."""
        individual, edges = self.individual, self.midnights
        used, basis = (days.status == "good").to_numpy(), "good days"
        if used.sum() < 2:
            used, basis = (days.status != "part day").to_numpy(), "whole days"
        if used.sum() < 2:
            edges, used, basis = (
                np.linspace(individual.time[0], individual.time[-1], 7),
                np.ones(6, bool),
                "record",
            )
        spent = {name: each[used] for name, each in self._within(edges).items()}
        drawn = np.diff(individual.between(individual.travelled.T, edges), axis=0)[used]
        speed = _ratio(drawn.mean(axis=1), spent[""])
        doubt = np.std(drawn.sum(axis=0), ddof=1) / spent[""].sum()
        rates = {"speed": speed._replace(se=float(np.hypot(speed.se, doubt)))}
        if individual.time[-1] - individual.time[0] >= DAY:
            rates["daily_distance"] = Rate(*np.array(rates["speed"]) * [DAY, DAY, 1])
        for name in self.lights:
            if spent[name].sum() > 0:
                rates[f"share_travelling{name}"] = _ratio(spent[f"travelling{name}"], spent[name])
        return rates, basis


def _ratio(amount: np.ndarray, seconds: np.ndarray) -> Rate:
    """Its error is from the means of a few long batches, since one day is like the next."""
    batches = min(_BATCHES, len(amount))
    batch, estimate = np.arange(len(amount)) * batches // len(amount), amount.sum() / seconds.sum()
    residuals = np.bincount(batch, amount - estimate * seconds)
    se = np.sqrt(np.sum(residuals**2) * batches / (batches - 1)) / seconds.sum()
    return Rate(estimate, se, batches)
