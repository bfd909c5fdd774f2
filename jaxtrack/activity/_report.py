"""An activity in words: its summary, the report's page, and the few lines that are printed."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from ..data import count, plain, span_text
from ..io import html_page
from ._days import Days
from ._ranges.trust import Trust
from ._timeline.diary import Diary
from ._words import area_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Facts = Mapping[str, Any]
"""An activity's summary, or one row of it."""

_MOST_ROWS = 60
_TOO_SMOOTH = (
    "much of the time is at anchors, which a home range smooths over; "
    "the spaces and the ranges to come keep them sharp"
)
_HEADINGS = {
    "good": "Home range: the estimate to publish",
    "poor": "Home range: a poor estimate",
    "none": "Home range: there is none to publish",
}
_VERDICTS = {"good": "They can be used", "poor": "Use them with care", "none": "Do not use them"}


class Report(NamedTuple):
    """What the page shows."""

    facts: Facts
    trust: Trust
    days: pd.DataFrame
    diary: pd.DataFrame
    plot: Callable[[str | None], "Figure"]

    def html(self) -> str:
        facts, unit = self.facts, self.facts["unit"]
        notes = [f"Note: {note}." for note in facts["notes"] if note != self.trust.reason]
        ranges = _regions(facts["ranges"], unit)
        ranges["Held in the second half"] = [_percent(row["held"]) for row in facts["ranges"]]
        away = ""
        if facts["roaming_bandwidth"] != facts["bandwidth"]:
            away = f" Away from anchors the bandwidth is {facts['roaming_bandwidth']:.3g} {unit}."
        days = self.days[self.days.status != "no fixes"]
        about_days = "Days spent in like places share a cluster. An outlier is alone in its own."
        if len(days) > _MOST_ROWS:
            about_days += f" The table has the first {_MOST_ROWS}, and days.csv has all."
        kinds = [self.plot("days")] if facts["clusters"] > 1 else []
        sections: dict[str, list[str | pd.DataFrame | Figure]] = {
            "At a glance": [self._time_seen(), self._verdict(), self.plot("ranges"), *notes],
            _HEADINGS[facts["home_range"][0]["status"]]: self._home_range(),
            "Movement": self._movement(),
            **self._parts(),
            "Ranges: the time to come": [
                "Each region is expected to hold its share of future time. It allows for drift and "
                "for what the record has not shown, so it is no estimate of the home range. As a "
                "check, the ranges were made again from the first half of the record, and tried on "
                "the second.",
                ranges,
            ],
            "Anchors": self._anchors(),
            "Activity spaces: the time seen": [
                "The smallest region that holds each share of the time already seen, by the "
                f"{facts['estimator']} estimator, with bandwidths of {facts['bandwidth']:.3g} "
                f"{unit} and {facts['time_bandwidth_minutes']:.3g} minutes. The intervals come "
                f"from resampling whole days.{away}",
                _regions(facts["spaces"], unit),
                self.plot(None if facts["anchors"] else "spaces"),
            ],
            "Stays and trips": ["The file diary.csv lists each one.", self._diary_totals()],
            "Days": [about_days, *kinds, days[:_MOST_ROWS]],
        }
        return html_page(f"Activity of {facts['id']}", sections.items())

    def _time_seen(self) -> str:
        facts = self.facts
        return (
            f"{count(facts['fixes'], 'fix')} on {count(facts['days'], 'day')}, in the time zone "
            f"{facts['timezone']}. Of the time that they span, "
            f"{facts['time_seen']:.0%} is placed by the nearest fix, {facts['time_inferred']:.0%} is inferred from "
            f"where gaps begin and end, and {facts['time_unknown']:.0%} is unknown."
        )

    def _verdict(self) -> str:
        text = f"How far can the ranges be trusted? {_VERDICTS[self.trust.status]}, as {self.trust.reason}."
        widest = self.facts["ranges"][-1]
        if self.trust.status == "good" and np.isfinite(widest["held"]):
            text += (
                f" Made from the first half of the record, the {100 * widest['level']:g}% range "
                f"held {widest['held']:.0%} of the second."
            )
        return text

    def _home_range(self) -> "list[str | pd.DataFrame | Figure]":
        rows, unit = self.facts["home_range"], self.facts["unit"]
        table = _regions(rows, unit)
        for name in ("mcp", "kde"):
            table[f"Plain {name.upper()}"] = [area_text(row[name], unit) for row in rows]
        text = (
            "The smallest region that holds each share of time in the long run, by a weighted, "
            "area-corrected autocorrelated kernel density (Fleming and others 2015, 2018; Fleming "
            "and Calabrese 2017). The minimum convex polygon (MCP) and the plain kernel density "
            "(KDE) are for comparison with older papers."
        )
        if fault := self.facts["movement"]["weakness"]:
            text += f" Take care: {fault}."
        return [text, *[_TOO_SMOOTH.capitalize() + "."] * self.facts["has_routine"], table]

    def _movement(self) -> "list[str | pd.DataFrame | Figure]":
        found, unit = self.facts["movement"], self.facts["unit"]
        scale, per = (86.4, "km a day") if unit == "m" else (86_400, "units a day")
        spoken = partial(span_text, in_full=True)
        shown: dict[str, tuple[str, Callable[[float], str], str | None]] = {
            "tau_position": ("Time to cross the range", spoken, "dof_area"),
            "tau_velocity": ("Time that a heading lasts", spoken, None),
            "speed": (
                "Root mean square speed",
                lambda v: f"{plain(scale * v)} {per}",
                "dof_speed",
            ),
        }
        rows = [
            {
                "Quantity": name,
                "Estimate": text(found[key]),
                "95% interval": f"{text(found[key + '_lower'])} to {text(found[key + '_upper'])}",
                "Effective sample size": plain(found[dof]) if dof else "",
            }
            for key, (name, text, dof) in shown.items()
            if np.isfinite(found[key + "_upper"])
        ]
        text = (
            f"AICc chose the {found['model']} model. What the fixes are too far apart to show is left "
            "out. The variogram is how much positions differ as the time between them grows. A "
            "resident's levels off, and one that keeps rising has no home range yet. The band is "
            "the uncertainty of the fit alone, so the points may stray outside it. The error of a "
            f"fix is about {plain(found['error_sd'])} {unit}."
        )
        return [text, *[pd.DataFrame(rows)] * bool(rows), self.plot("variogram")]

    def _parts(self) -> "dict[str, list[str | pd.DataFrame | Figure]]":
        rows = [row for row in self.facts.get("parts", ()) if row["level"] == 0.95]
        if not rows:
            return {}
        named = pd.DataFrame(rows)[["part", "fixes", "crossings", "status"]].round(1)
        table = named.rename(columns=str.capitalize).join(_regions(rows, self.facts["unit"]))
        text = "Each part has a movement model, and so a number of crossings, of its own."
        return {f"Home range by {self.facts['by']}": [text, self.plot("parts"), table]}

    def _anchors(self) -> "list[str | pd.DataFrame | Figure]":
        if not self.facts["anchors"]:
            return ["There is no place where long stays recur."]
        axes = ("lon", "lat") if self.facts["crs"] else ("x", "y")
        rows = [
            {
                "Anchor": number,
                **{axis: f"{row[axis]:.7g}" for axis in axes},
                "Share of time": f"{row['share']:.1%}",
                "95% interval": f"{row['lower']:.1%} to {row['upper']:.1%}"
                if row["upper"] > 0
                else "",
                "Visits": row["visits"],
                "Median hours": round(row["median_hours"], 1),
                "Usual hours": row["usual_hours"],
                "Looks like": row["looks_like"],
            }
            for number, row in enumerate(self.facts["anchors"], 1)
        ]
        return ["Places where long stays recur. Hours are on the local clock.", pd.DataFrame(rows)]

    def _diary_totals(self) -> pd.DataFrame:
        hours = self.diary.groupby("kind").hours
        totals = hours.agg(Number="size", Hours="sum", **{"Median hours": "median"}).round(1)
        return totals.rename_axis("Kind").reset_index()


def _percent(share: float) -> str:
    return f"{share:.0%}" if np.isfinite(share) else ""


def _regions(rows: Sequence[Facts], unit: str) -> pd.DataFrame:
    def interval(row: Facts) -> str:
        if not np.isfinite(row["lower"]):
            return ""
        if not np.isfinite(row["upper"]):
            return f"{area_text(row['lower'], unit)} or more"
        return f"{area_text(row['lower'], unit)} to {area_text(row['upper'], unit)}"

    return pd.DataFrame(
        {
            "Share of time": [f"{100 * row['level']:g}%" for row in rows],
            "Area": [area_text(row["area"], unit) for row in rows],
            "95% interval": [interval(row) for row in rows],
        }
    )


def _with_interval(row: Facts, unit: str) -> str:
    area, lower, upper = (area_text(row[name], unit) for name in ("area", "lower", "upper"))
    crossed = count(round(row["crossings"]), "crossing")
    verdict = "" if row["status"] == "good" else f" (status {row['status']})"
    return f"{area} ({lower} to {upper}), from {crossed}{verdict}"


def facts_of(activity: Any, used: Days, diary: Diary, weakness: str) -> dict[str, Any]:
    """An `Activity`'s summary. `weakness` is that of its movement model."""

    def rows(table: pd.DataFrame) -> list[Any]:
        return table.drop(columns="geometry").to_dict("records")

    settings, days, trust = activity.settings, activity.days, activity.trust
    of_note = days.loc[days.status != "used", ["date", "fixes", "status"]]
    return {
        "id": activity.id,
        "converged": activity.converged,
        "fixes": int(used.fixes.sum()),
        "days": len(used),
        "timezone": settings.timezone,
        "estimator": settings.estimator,
        "bandwidth": settings.bandwidth,
        "roaming_bandwidth": settings.roaming_bandwidth or settings.bandwidth,
        "time_bandwidth_minutes": settings.time_bandwidth * used.period / 60,
        "noise": settings.noise,
        "unit": activity.plane.unit,
        "crs": activity.plane.crs,
        "home_range": rows(activity.home_range),
        "movement": activity.movement | {"weakness": weakness},
        "spaces": rows(activity.spaces),
        "ranges": rows(activity.ranges),
        **({"by": settings.by, "parts": rows(activity.parts)} if settings.by else {}),
        "has_routine": diary.has_routine,
        "range_status": trust.status,
        "crossings": trust.crossings,
        "crossing_hours": trust.crossing_hours,
        **{f"time_{name}": share for name, share in diary.time_shares(used).items()},
        "anchors": activity.anchors.to_dict("records"),
        "clusters": int(days.cluster.max()),
        "outliers": days.date[days.outlier].tolist(),
        "days_of_note": of_note.to_dict("records"),
        "notes": list(activity.notes),
    }


def as_text(facts: Facts) -> str:
    unit = facts["unit"]
    lines = [
        f"{facts['id']}: {count(facts['fixes'], 'fix')} on {count(facts['days'], 'day')}, "
        f"bandwidth {facts['bandwidth']:.3g} {unit}, {count(len(facts['anchors']), 'anchor')}, "
        f"{count(facts['clusters'], 'cluster')} of days"
    ]
    (home,) = (row for row in facts["home_range"] if row["level"] == 0.95)
    lines.append(f"  95% home range {_with_interval(home, unit)}")
    if home["status"] != "good":
        fault = facts["movement"]["weakness"]
        lines[-1] += f": {fault}" if fault and home["status"] == "poor" else ": see the notes"
    lines += [f"  ({_TOO_SMOOTH})"] * facts["has_routine"]
    lines += [
        f"  {space['level']:.1%} of time within {area_text(space['area'], unit)} so far, "
        f"and {area_text(ahead['area'], unit)} to come"
        for space, ahead in zip(facts["spaces"], facts["ranges"], strict=True)
    ]
    lines += [
        f"  anchor at ({row['x']:.6g}, {row['y']:.6g}): {row['share']:.1%}, "
        f"{count(row['visits'], 'visit')}{row['looks_like'] and ', looks like ' + row['looks_like']}"
        for row in facts["anchors"][:5]
    ]
    lines += [
        f"  {row['part']}: {_with_interval(row, unit)}"
        for row in facts.get("parts", ())
        if row["level"] == 0.95
    ]
    return "\n".join(lines + [f"  note: {note}" for note in facts["notes"]])
