"""What is done to counts before the adaptive model sees them."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from jaxtrack import InputError, JaxtrackWarning, ReadOptions
from jaxtrack.factor import _directions
from jaxtrack.factor._adaptive._curves import Transform, fit_curves
from jaxtrack.factor._adaptive._outages import find_outages
from jaxtrack.factor._adaptive._regression import regression
from jaxtrack.factor._breaks import find_breaks
from jaxtrack.io import read_counts

KINDS = (np.arange(28) % 7 > 4).astype(int)


@given(
    st.sampled_from([1, 2, 24, 96]), st.sampled_from(["sqrt", "log", "none"]), st.integers(0, 99)
)
def test_the_coefficients_give_back_the_counts(slots, name, seed):
    rng = np.random.default_rng(seed)
    counts = rng.poisson(rng.lognormal(1, 2, (3, slots)), (28, 3, slots)) + np.eye(28, 3)[..., None]
    curves, coefficients = fit_curves(counts, KINDS, 7, Transform.of(name, counts, True))
    for site in range(3):
        back = curves.counts(site, KINDS, coefficients[None, :, site])
        assert_allclose(back[0], counts[:, site], atol=1e-7)


def test_a_busier_day_differs_in_its_level_alone():
    counts = np.tile(np.geomspace(50, 5000, 24), (28, 1, 1))
    counts *= np.random.default_rng(0).lognormal(0, 0.1, (28, 1, 1))
    curves, coefficients = fit_curves(counts, KINDS, 7, Transform.of("sqrt", counts, True))
    sizes = np.abs(coefficients * curves.sd[KINDS]).mean(axis=(0, 1))
    assert sizes[1:].max() < 0.01 * sizes[0]


@given(st.integers(0, 99))
def test_only_a_large_and_lasting_step_at_one_site_is_a_break(seed):
    rng, kinds = np.random.default_rng(seed), np.tile(KINDS, 2)
    rate = np.outer(np.where(kinds, 50, 200), np.ones(11)) * rng.lognormal(0, 0.1, (56, 11))
    rate[40:] /= 5  # a lockdown
    rate[45:, 0] /= 10
    rate[20:, 1] *= 5
    rate[15:, 2] *= 6
    rate[35:, 2] *= 6
    rate[30:, 3] /= 2
    rate[53:, 4] *= 10  # an event
    rate[10:52, 5] /= 10  # works that have just ended
    counts = rng.poisson(rate[..., None], (56, 11, 24)).astype(float)
    counts[rng.random(counts.shape) < 0.05] = np.nan
    assert find_breaks(counts, kinds).tolist() == [45, 20, 35] + [0] * 8


@pytest.mark.parametrize("number", [1, 2, 3])
def test_the_number_of_factors_is_found(number):
    rng = np.random.default_rng(number)
    common = np.tensordot(rng.normal(size=(30, number)), rng.normal(size=(number, 77, 5)), 1)
    losses = _directions.held_out_losses(common + rng.normal(size=common.shape))
    assert _directions.supported(losses) == number


def test_a_site_with_no_days_takes_after_its_neighbour():
    changes = np.array([1, 1, 3, np.nan])[:, None, None] * np.random.default_rng(0).normal(
        size=(77, 5)
    )
    loadings = _directions.prior_loadings(changes, 1, np.array([[2, 3]]))[:, 0]
    assert loadings[3] > 2 * loadings[0]


def test_the_regression_is_a_poisson_one_with_a_mean_for_each_weekday_and_slot():
    rng = np.random.default_rng(0)
    x, cell = rng.normal(size=(28, 3, 2)), np.arange(84) % 21
    counts = rng.poisson(np.exp(x @ [0.3, -0.2] + 3 + np.sin(cell).reshape(28, 3))).astype(float)
    design = np.c_[x.reshape(84, 2), np.eye(21)[cell]]
    theirs = sm.GLM(counts.ravel(), design, sm.families.Poisson()).fit().params[:2]
    assert_allclose(regression(counts[:, None], x, 7)[0], theirs, atol=1e-3)


def test_only_surprising_zeros_are_an_outage():
    rng, hour = np.random.default_rng(0), np.arange(24)
    shop = np.where((hour > 8) & (hour < 18), 40, 0) * (np.arange(56) % 7 < 6)[:, None]
    stadium = 500 * (np.arange(56) % 17 == 3)[:, None] * (hour > 18)
    counts = rng.poisson(np.stack([shop, stadium, 0.05 + 0 * shop, 20 + 0 * shop], 1)).astype(float)
    counts[30, 3, 5:15] = 0
    dead, closed = find_outages(counts, 1)
    assert np.argwhere(dead).tolist() == [[30, 3, k] for k in range(5, 15)] and not closed.any()
    counts[:51, 3] = 0
    assert find_outages(counts, 1).dead[:51, 3].all()


def read(table, absent=None, **options):
    return read_counts(table, ReadOptions(**options), (), signed=False, absent=absent)


@pytest.mark.parametrize("long", [True, False])
def test_an_absent_row_is_not_a_blank_one(long):
    time = pd.date_range("2024-03-30", periods=60, freq="h")
    table = pd.DataFrame({"time": time, "a": 1.0}).drop([0, 3, 4, 5, 6, 7, 26])
    table.loc[9, "a"] = np.nan
    if long:
        table = table.melt("time", var_name="site")
    with pytest.warns(JaxtrackWarning, match="5 counts have no row.*--absent zero"):
        assert np.isnan(read(table, timezone="Europe/Paris").values[0, 0, 3])
    values = read(table, "zero", timezone="Europe/Paris").values.ravel()
    assert_array_equal(np.flatnonzero(values == 0), range(3, 8))
    assert_array_equal(np.flatnonzero(np.isnan(values)), [0, 9, 26, *range(60, 72)])


@pytest.mark.parametrize(
    ("step", "slots", "period"), [("5min", 288, 1), ("D", 1, 1), ("B", 1, 1), ("W", 1, 7)]
)
def test_steps(step, slots, period):
    time = pd.date_range("2024-01-01", periods=30, freq=step).delete(4)
    counts = read(pd.DataFrame({"time": time, "a": 5}))
    assert (len(counts.slots), counts.period) == (slots, period)
    assert_array_equal(counts.times(counts.dates())[0][np.isfinite(counts.values).ravel()], time)


@pytest.mark.parametrize(("step", "message"), [("QS", "by the month"), ("min", "288 slots")])
def test_steps_that_are_refused(step, message):
    with pytest.raises(InputError, match=message):
        read(pd.DataFrame({"time": pd.date_range("2023-01-01", periods=30, freq=step), "a": 5}))


def test_regressors_are_held_or_averaged_to_the_counts_step():
    def table(step, number):
        time = pd.date_range("2024-01-01", periods=number, freq=step)
        return read(pd.DataFrame({"time": time, "a": np.arange(number)}))

    held = table("D", 2).resampled(table("12h", 4), 1)
    assert_array_equal(held.ravel(), [0, 0, 1, 1, np.nan, np.nan])
    assert_array_equal(table("D", 21).resampled(table("7D", 2), 1).ravel(), [3, 10, 17])
