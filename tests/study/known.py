"""Individuals whose paths are given and not fitted, so that a study's own parts are tested alone."""

import numpy as np
import pandas as pd
import shapely

from jaxtrack.data import Plane, has_calendar, seconds
from jaxtrack.study import Study, StudyOptions
from jaxtrack.study._individual import Individual


def individual(track, *, resident=False, sd=5.0, timezone="UTC", routine=None):
    """A resident's range is the normal one of its fixes."""
    dated, number = has_calendar(track.time), len(track)
    plane = Plane.around(track.position, geographic=track.geographic)
    xy = plane.project(track.position)
    steps = np.r_[0, np.hypot(*np.diff(xy, axis=0).T)]
    facts = {
        "id": track.id,
        "fixes": number,
        "converged": True,
        "dated": dated,
        "timezone": timezone,
        "centre": plane.centre,
        "notes": [],
        "range_status": "good" if resident else "none",
        "routine": routine or {},
    }
    spread, centre = np.sqrt(xy.var(axis=0).mean()), xy.mean(axis=0)
    z = np.linspace(-4, 4, 32)
    if resident:
        discs = {"50": 1.177 * spread, "95": 2.448 * spread}
        facts |= {
            "areas": {k: [*np.pi * r**2 * np.array([1, 0.7, 1.4]), 30] for k, r in discs.items()},
            "regions": {k: shapely.Point(centre).buffer(r).wkb_hex for k, r in discs.items()},
            "movement": {"tau_position": 1e4, "tau_velocity": 0.0},
        }
    return Individual(
        facts,
        seconds(track.time, np.datetime64(0, "ns") if dated else 0.0),
        np.ones(number, bool),
        track.position,
        np.full((number, 2), sd),
        (steps > 100).astype(float),
        np.random.default_rng(number).normal(size=(20, number, 2)),
        np.cumsum(steps) * np.linspace(0.99, 1.01, 20)[:, None],
        centre[:, None] + spread * z,
        np.exp(-(z**2 + z[:, None] ** 2) / 2) / (2 * np.pi * spread**2),
    )


def study(individuals, attributes=None, **choices):
    ids = [each.id for each in individuals]
    fixes = [each.facts["fixes"] for each in individuals]
    statuses = pd.DataFrame(
        {"id": ids, "status": "ok", "source": "f", "fixes": fixes, "message": ""}
    )
    return Study.of(individuals, statuses, pd.DataFrame(attributes, ids), StudyOptions(**choices))
