"""The sun, against a published example and another library."""

import astral.sun
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from jaxtrack import InputError, Track
from jaxtrack.data import sun


@given(day=st.floats(0, 80 * 365), lon=st.floats(-180, 180), lat=st.floats(-89, 89))
def test_the_direction_is_astrals(day, lon, lat):
    time = (pd.Timestamp("1970-01-01", tz="UTC") + pd.Timedelta(days=day)).floor("s")
    zenith, azimuth = astral.sun.zenith_and_azimuth(astral.Observer(lat, lon), time, False)
    found = sun([time], [lon, lat])
    assert_allclose(found.elevation, 90 - zenith, atol=0.02)
    turn = (found.azimuth - azimuth + 180) % 360 - 180
    assert_allclose(turn * np.sin(np.radians(zenith)), 0, atol=0.02)


def test_light_changes_at_dawn_and_sunrise():
    day = pd.Timestamp("2024-03-01")
    events = astral.sun.sun(astral.Observer(51.5, -0.1), day.date())
    margin = pd.Timedelta("1min")
    times = [events[name] + side for name in ("dawn", "sunrise") for side in (-margin, margin)]
    track = Track(times, [[-0.1, 51.5]] * 4, geographic=True)
    assert track.sun().light().tolist() == ["night", "twilight", "twilight", "day"]
    assert track.sun().light(dusk=-12)[0] == "twilight"


def test_the_midnight_sun_and_the_unknown():
    assert sun(["2024-06-21T23:00"] * 2, [[15, 78], [np.nan] * 2]).light().tolist() == ["day", ""]
    with pytest.raises(InputError, match="needs dates"):
        sun([0.0], [0, 0])
