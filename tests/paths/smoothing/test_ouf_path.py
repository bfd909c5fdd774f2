import numpy as np
import pandas as pd
import pytest

import jaxtrack
from tests.models.test_ouf import HOUR, TIME, TRUTH, fitted, walk

ORIGIN = np.array([5e5, 4e6])


@pytest.fixture(scope="module")
def fixes():
    time = np.round(TIME)
    x, y = (walk(TRUTH, 10.0, 4, time) + ORIGIN).T
    return pd.DataFrame({"time": pd.to_datetime(time, unit="s", utc=True), "x": x, "y": y})


def test_smooth_reports_the_array_level_fit_and_covers_hidden_fixes(fixes, cli):
    fixes.to_csv("fixes.csv", index=False)
    code, _, _ = cli("smooth", "fixes.csv", "--model", "ouf", "--out", "path.csv", "--velocity")
    assert code == 0
    assert np.abs(pd.read_csv("path.csv")[["x", "y"]] - fixes[["x", "y"]]).max().max() < 40

    (path,) = jaxtrack.smooth(fixes, model="ouf", cv=1)
    fit = fitted(np.round(TIME), fixes[["x", "y"]].to_numpy() - ORIGIN, np.nan)
    assert path.converged
    assert path.parameters.loc["tau_position", "estimate"] == pytest.approx(
        fit.parameters.tau_position, rel=1e-4
    )
    assert path.cv.summary()["coverage"] == pytest.approx(0.95, abs=0.03)


def test_drawn_paths_have_the_paths_spread_which_grows_to_the_range(fixes):
    times = fixes["time"].iloc[-1] + pd.to_timedelta(HOUR * np.array([-5.5, 1, 500]), unit="s")
    (path,) = jaxtrack.smooth(fixes, model="ouf", times=times)
    drawn = path.draw(400)
    np.testing.assert_allclose(drawn.std(axis=0), path.sd, rtol=0.15)
    assert np.all(np.abs(drawn.mean(axis=0) - path.position) < 0.2 * path.sd)
    np.testing.assert_allclose(path.sd[-1], np.sqrt(np.diag(TRUTH.cov)), rtol=0.4)
