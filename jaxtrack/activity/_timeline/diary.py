"""A whole record as stays, trips and unknown time."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from ...data import DAY_SECONDS, InputError, Instant, Track, as_column, duration, seconds, shifted
from .._days import Arc, Days
from .._options import ActivityOptions
from .._presence import Presence
from .._weights import STAYS, weights
from . import sampling
from .gaps import Fixes, Timeline, timeline
from .stays import REACH, Stays, find_stays, nearest, recurring

_FILLERS_A_PERIOD = 96


@dataclass(frozen=True, eq=False)
class Diary:
    """Attributes:
    start: The time of the record's first fix, from which seconds are counted.
    length: The seconds from it to the last.
    vague: (N,) which of the track's fixes are too vague to be positions.
    noise: The sd of the other fixes.
    line: Those other fixes, and fillers in the gaps.
    days: The same points by period. Their `span` is the time placed at each.
    shortest: The seconds of the shortest stay.
    least_share: Of time at an anchor.
    hdop: Of each point of `line`, or NaN.
    """

    start: Instant
    length: float
    vague: np.ndarray
    noise: float
    line: Timeline
    days: Days
    shortest: float
    least_share: float
    hdop: np.ndarray

    @classmethod
    def of(cls, track: Track, every: Days, options: ActivityOptions, timezone: str) -> "Diary":
        """`every` holds all the track's fixes."""
        fixes = Fixes(seconds(track.time, track.time[0]), every.xy, sampling.stated_sd(track))
        vague = sampling.vague(fixes.sd, track.geographic)
        if np.sum(~vague) < 2:
            vague[:] = False
        good = fixes.take(~vague)
        scales = sampling.scales(
            good.xy, good.sd, track.geographic, options.noise, options.stay_radius
        )
        longest = None if options.max_gap is None else duration("max_gap", options.max_gap)
        line = timeline(good, fixes.take(vague), scales, longest, every.period / _FILLERS_A_PERIOD)
        if not line.duration.any():
            raise InputError("the fixes are too close in time to show how time is spent")
        days = every
        if vague.any() or not line.is_fix.all():
            time = shifted(track.time[0], line.seconds)
            time[line.is_fix] = track.time[~vague]  # exactly, so that no fix changes its day
            days = Days.of(time, line.xy, timezone, options.period)
        days = replace(days, span=line.duration / days.period, is_fix=line.is_fix)
        shortest = duration("min_stay", options.min_stay)
        hdop = np.full(len(line.xy), np.nan)
        if track.hdop is not None:
            hdop[line.is_fix] = track.hdop[~vague]
        return cls(
            track.time[0],
            float(fixes.seconds[-1]),
            vague,
            scales.noise,
            line,
            days,
            shortest,
            options.anchor_share,
            hdop,
        )

    @cached_property
    def stays(self) -> Stays:
        return find_stays(self.line, self.shortest)

    @cached_property
    def _recurring(self) -> tuple[np.ndarray, bool]:
        return recurring(self.line, self.stays, self.least_share)

    @property
    def places(self) -> np.ndarray:
        """(A, 2) where stays recur."""
        return self._recurring[0]

    @property
    def has_routine(self) -> bool:
        return self._recurring[1]

    def at_anchor(self, xy: np.ndarray) -> np.ndarray:
        """(N,) which of the positions are at one of the `places`."""
        return nearest(self.places, xy, REACH * self.line.radius) >= 0

    def on(self, used: Days) -> np.ndarray:
        """(N,) which points of the timeline fall on the days `used`."""
        return np.isin(self.days.starts, used.starts)[self.days.day]

    def presence(self, starts: np.ndarray, time_bandwidth: float, arc: Arc | None) -> Presence:
        """The points on the days with these `starts` whose time is mostly within the `arc`."""
        days, line = self.days, self.line
        mass = weights(days, STAYS, time_bandwidth, arc) * np.isin(days.starts, starts)[days.day]
        if not mass.any():
            raise InputError("no time could be placed in the days and the interval asked for")
        within = mass / np.maximum(days.span, 1e-300)
        whole = Presence(line.xy, line.seconds, mass, days.day, np.arange(len(mass)))
        kept = within >= within.max() / 2
        return whole._replace(mass=mass / mass.sum()) if kept.all() else whole.take(kept)

    def time_shares(self, used: Days) -> dict[str, float]:
        """The shares seen, inferred in gaps and unknown, of the time that the days `used` span."""
        line, (first, last) = self.line, np.flatnonzero(self.on(used))[[0, -1]]
        rows = slice(first, last + 1)
        placed = line.duration[rows] / (line.end[last] - line.begin[first])
        inferred, seen = map(float, np.bincount(line.is_fix[rows], placed, 2))
        return {"seen": seen, "inferred": inferred, "unknown": round(abs(1 - seen - inferred), 9)}

    def overweights_travel(self, fix_weights: np.ndarray) -> bool:
        """Whether these weights of the good fixes give travel far more time than it took."""
        line, travelling = self.line, self.stays.of_point < 0
        brief_unknown = line.unknown[line.unknown < self.shortest].sum()
        took = (line.duration[travelling].sum() + brief_unknown) / line.duration.sum()
        # The fixes that bound a stay which nothing else shows were taken on the move.
        beside_stay = np.bincount(self.stays.of_point + 1, line.duration * line.is_fix)
        silent = np.r_[True, beside_stay[1:] < 0.1 * (self.stays.end - self.stays.begin)]
        seen_little = silent[self.stays.of_point + 1] & ~travelling
        if line.duration[seen_little].sum() > line.duration.sum() / 2:
            return True
        return bool(fix_weights @ travelling[line.is_fix] > 1.5 * took + 0.03)

    def visits(self, places: np.ndarray, points: np.ndarray) -> pd.DataFrame:
        """Each place's `visits`, their median length and its `usual_hours`, at the (N,) `points`."""
        stays, days = self.stays, self.days
        place_of_stay = stays.at(places, self.line.radius)
        counted = np.isin(np.arange(len(stays.xy)), stays.of_point[points])
        place_of_point = np.r_[place_of_stay, -1][stays.of_point][points]
        slots = 24 if days.period <= DAY_SECONDS else round(min(days.period / 3600, 168))
        slot = (days.phase[points] * slots).astype(int)
        spent = np.bincount(
            (place_of_point + 1) * slots + slot, days.span[points], (len(places) + 1) * slots
        ).reshape(-1, slots)
        presence = spent[1:] / np.maximum(spent.sum(axis=0), 1e-300)
        # Stays that follow one another at one place, with no outing between, are one visit.
        line = self.line
        is_near = nearest(places, line.xy, REACH * line.radius) >= 0
        away = line.end - np.cumsum(line.duration * is_near)  # a clock that stops near a place
        outing = np.interp(stays.begin[1:], line.end, away) - np.interp(
            stays.end[:-1], line.end, away
        )
        goes_on = (np.diff(place_of_stay) == 0) & (outing < self.shortest)
        visit = np.cumsum(np.r_[True, ~goes_on][: len(stays.xy)])
        hours = np.bincount(visit, stays.end - stays.begin) / 3600
        lengths = [
            hours[np.unique(visit[counted & (place_of_stay == place)])]
            for place in range(len(places))
        ]
        return pd.DataFrame(
            {
                "visits": np.array([len(each) for each in lengths], int),
                "median_hours": [np.median(each) if len(each) else np.nan for each in lengths],
                "usual_hours": [_usual_hours(row, days.period) for row in presence],
            }
        )

    def table(self, places: np.ndarray) -> pd.DataFrame:
        """See `Activity.diary`. Anchors are numbered from one in the order of `places`."""
        line, stays = self.line, self.stays
        lost = line.unknown >= self.shortest
        first = np.flatnonzero(np.r_[True, lost | (np.diff(stays.of_point) != 0)])
        last, stay = np.r_[first[1:], len(line.xy)] - 1, stays.of_point[first]
        # A trip runs from the stay before it to the stay after, unless unknown time intervenes.
        steps = np.r_[0, np.hypot(*np.diff(line.xy, axis=0).T) * ~lost, 0]
        travelled = np.add.reduceat(steps[:-1], first) + steps[last + 1]
        begin = line.begin[first]
        end = np.where(np.r_[lost, True][last], line.end[last], np.r_[begin[1:], 0])
        x, y = np.vstack([stays.xy, [np.nan, np.nan]])[stay].T
        known = pd.DataFrame(
            {
                "kind": np.where(stay >= 0, "stay", "trip"),
                "start": begin,
                "end": end,
                "anchor": np.r_[stays.at(places, line.radius), -1][stay] + 1,
                "fixes": np.add.reduceat(line.is_fix.astype(int), first),
                "distance": np.where(stay >= 0, np.nan, travelled),
                "x": x,
                "y": y,
            }
        )
        gaps = pd.DataFrame({"start": np.r_[0, end], "end": np.r_[begin, self.length]})
        gaps = gaps[gaps.end > gaps.start].assign(kind="unknown", anchor=0, fixes=0)
        table = pd.concat([known, gaps]).sort_values(["start", "end"], ignore_index=True)
        table.insert(3, "hours", (table.end - table.start) / 3600)
        digits = 3 if isinstance(self.start, np.datetime64) else 9
        for name in ("start", "end"):
            table[name] = as_column(shifted(self.start, table[name].to_numpy().round(digits)))
        return table


def _usual_hours(presence: np.ndarray, period: float) -> str:
    """The slots of the period in which a place is at least half as likely as at its likeliest."""
    usual = presence > 0.499 * presence.max()

    def clock(slot: int) -> str:
        minutes = round(slot * period / len(usual) / 60)
        return f"{minutes // 60:02}:{minutes % 60:02}"

    if usual.all():
        return f"{clock(0)}-{clock(len(usual))}"
    starts = np.flatnonzero(usual & ~np.roll(usual, 1))
    stops = np.flatnonzero(usual & ~np.roll(usual, -1)) + 1
    if len(starts) and stops[0] <= starts[0]:  # one span runs past midnight
        stops = np.roll(stops, -1)
    return ", ".join(
        f"{clock(a)}-{clock(b)}" for a, b in zip(starts.tolist(), stops.tolist(), strict=True)
    )
