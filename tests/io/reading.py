"""Read some text or a frame, and hear what is said about it."""

import numpy as np
import pandas as pd
from hypothesis import strategies as st

import jaxtrack
from jaxtrack import ReadOptions
from jaxtrack.data import collecting


def heard(source, **options):
    """The tracks, and all the warnings as one text."""
    with collecting() as notes:
        tracks = jaxtrack.read(source, ReadOptions(**options))
    return tracks, "\n".join(notes)


def saved(folder, text, name="file"):
    (folder / name).write_text(text, encoding="utf-8")
    return folder / name


def walk(seed, rows=24, start="2021-04-01", step="4h", lon=11.0, lat=46.0):
    """One animal that takes steps of about 100 m."""
    path = np.random.default_rng(seed).normal(0, 0.001, (rows, 2)).cumsum(axis=0)
    time = pd.date_range(start, periods=rows, freq=step)
    return pd.DataFrame({"time": time, "lon": lon + path[:, 0], "lat": lat + path[:, 1]})


def sizes(tracks):
    return {track.id: len(track) for track in tracks}


JUNK = st.binary(max_size=4) | st.sampled_from(
    [b'"', b",", b"\n", b"9" * 12, b"-", b":", b" ", b"24"]
)
DAMAGE = st.lists(st.tuples(st.integers(0, 999), st.integers(0, 9), JUNK), min_size=1, max_size=3)


def damaged(content, damage):
    for place, length, junk in damage:
        at = len(content) * place // 1000
        content = content[:at] + junk + content[at + length :]
    return content
