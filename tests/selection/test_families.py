"""Cases, counts and presences through `select`. The quick fits all have one shape."""

import warnings

import jax
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import special

import jaxtrack

RESPONSES = ["seen", "cases", "germinated", "rate"]
MODEL = {"responses": RESPONSES, "covariates": "a,urban,b", "exposure": "people", "trials": "seeds"}
QUICK = {"rank": 20, "warmup": 100, "draws": 300}


def panel(seed=0):
    """80 places in 5 years. `urban` is the place's log population, and has no effect on a rate."""
    rng = np.random.default_rng(seed)
    place = np.arange(400) // 5
    (x, y), (urban, *levels) = rng.random((2, 80))[:, place], rng.normal(size=(5, 80))[:, place]
    a, b = rng.normal(size=(2, 400))
    people, seeds = 1000 * np.exp(urban), rng.integers(5, 30, 400)
    rate = 0.01 * np.exp(0.3 * a + 0.3 * levels[1] + 0.3 * rng.normal(size=400))
    table = {
        "seen": 1.0 * (rng.random(400) < special.expit(1.2 * a + 0.5 * levels[0])),
        "cases": rng.poisson(people * rate),
        "germinated": rng.binomial(seeds, special.expit(3 * (x - 0.5) * b + 0.3 * levels[2])),
        "rate": 20 + 2 * levels[3] + 0.4 * rng.normal(size=400),
    }
    others = {"x": x, "y": y, "a": 10 * a, "urban": urban, "b": b, "people": people, "seeds": seeds}
    return pd.DataFrame(table | others)


TABLE = panel()
GAPPY = TABLE.assign(
    **{name: TABLE[name].mask(TABLE.index % 10 == i) for i, name in enumerate(RESPONSES)}
)


@pytest.fixture(scope="module")
def fit():
    return jaxtrack.select(GAPPY, **MODEL, **QUICK)


def selected(result):
    effects = result.effects[result.effects.kind != "none"]
    return dict(zip(effects.response + "~" + effects.covariate, effects.kind, strict=True))


def test_families_and_levels_are_chosen_and_said(fit):
    assert list(fit.families.values()) == ["binary", "count", "binomial", "gaussian"]
    assert fit.place_levels and "binary for seen, count for cases" in str(fit)
    assert any("400 rows are at 80 places" in note for note in fit.notes)


def test_neither_population_nor_repeated_visits_make_an_effect(fit):
    assert selected(fit) == {"seen~a": "constant", "cases~a": "constant", "germinated~b": "varying"}


def test_effects_are_ratios_in_the_users_units(fit):
    effects = fit.effects.set_index(["response", "covariate"])
    for name, scale, truth in [("seen", "odds ratio", 0.12), ("cases", "rate ratio", 0.03)]:
        row = effects.loc[name, "a"]
        assert row.scale == scale and 1 < row.lower < np.exp(truth) < row.upper
        assert_allclose(row.per_sd, row.estimate ** TABLE.a.std())
    found = fit.residuals.set_index(["parameter", "response"])["mean"]
    assert_allclose(found["overdispersion_sd"]["cases"], 0.3, rtol=0.2)
    assert_allclose(found["place_sd"]["rate"], 2, rtol=0.2)


def test_the_sign_is_sure_only_away_from_where_the_effect_is_zero(fit):
    surfaces = fit.surfaces([[0.1, 0.5], [0.5, 0.5], [0.9, 0.5]])
    west, middle, east = surfaces.query(
        "response == 'germinated' and covariate == 'b'"
    ).itertuples()
    assert min(west.p_negative, east.p_positive) > 0.975 > max(middle.p_negative, middle.p_positive)


def test_intervals_cover_new_rows_and_are_wider_at_new_places(fit):
    predicted = fit.predict(TABLE, interval=0.9)
    assert list(fit.predict(TABLE)) == RESPONSES
    for name in RESPONSES[1:]:
        inside = TABLE[name].between(predicted[f"{name}_lower"], predicted[f"{name}_upper"])
        assert inside[GAPPY[name].isna()].mean() > 0.8
        assert_allclose(predicted[name].mean(), TABLE[name].mean(), rtol=0.05)
    assert predicted.seen.between(predicted.seen_mean_lower, predicted.seen_mean_upper).all()
    moved = fit.predict(TABLE.assign(x=TABLE.x + 0.001), interval=0.9)
    widths = [(one.rate_upper - one.rate_lower).mean() for one in (predicted, moved)]
    assert_allclose(widths, 3.29 * np.array([0.44, 2.1]), rtol=0.2)
    doubled = fit.predict(TABLE.assign(people=2 * TABLE.people))
    assert_allclose(doubled.cases, 2 * predicted.cases)


def test_predict_warns_of_another_unit_and_of_a_code(fit):
    with warnings.catch_warnings(action="error"):
        fit.predict(TABLE[:3])
    with pytest.warns(jaxtrack.JaxtrackWarning, match="kilometres for metres"):
        fit.predict(TABLE[:3].assign(x=1000 * TABLE.x, y=1000 * TABLE.y))
    with pytest.warns(jaxtrack.JaxtrackWarning, match="'a' is far beyond .* -9999"):
        fit.predict(TABLE[:3].assign(a=[0, -9999, 1]))


def test_predict_keeps_an_incomplete_row_and_names_an_absent_column(fit):
    found = fit.predict(TABLE[3:6].assign(a=[0, np.nan, 1]), interval=0.5)
    assert list(found.isna().all(axis=1).items()) == [(3, False), (4, True), (5, False)]
    with pytest.raises(jaxtrack.InputError, match="no column 'people'"):
        fit.predict(TABLE.drop(columns="people"))


def test_a_true_model_passes_its_checks_and_beats_the_glm_where_an_effect_varies(fit):
    assert fit.checks.p_value.between(0.005, 0.995).all() and len(fit.checks) == 23
    scores = fit.cross_validation.set_index("response")
    assert scores.deviance["germinated"] < 0.6 * scores.deviance_glm["germinated"]
    assert scores.coverage.min() > 0.8


def test_the_command_notes_separation_and_a_wrong_model(cli):
    skewed = np.exp(np.random.default_rng(1).normal(size=400))
    table = TABLE.assign(seen=np.where(TABLE.a > 0, "Yes", "no"), rate=skewed)
    table.to_csv("t.csv", index=False)
    options = MODEL | QUICK | {"responses": ",".join(RESPONSES), "cv": 0, "family": "rate=gaussian"}
    flags = [part for name, value in options.items() for part in (f"--{name}", value)]
    code, facts, err = cli("select", "t.csv", *flags, "--out", "out")
    assert code == 0 and facts["families"]["seen"] == "binary" and not facts["cross_validation"]
    assert "separation: 400 rows of seen can be predicted perfectly from a," in err
    assert "for rate, the model does not reproduce" in err and "skewness" in err
    assert "--family lognormal suits it better" in err
    effect = pd.read_csv("out/effects.csv").iloc[0]
    assert 1 < effect.lower < effect.upper < 1e4
    assert "p_positive" in xr.load_dataset("out/surfaces.nc")


@pytest.mark.slow
def test_float32_finds_the_same(fit):
    single = jaxtrack.select(GAPPY, **MODEL, **QUICK, cv=0, dtype="float32")
    assert single.draws.values["effect"].dtype == "float32" and selected(single) == selected(fit)


@pytest.mark.slow
def test_a_checkpoint_gives_the_same_draws_again(fit, tmp_path):
    for _ in range(2):
        again = jaxtrack.select(GAPPY, **MODEL, **QUICK, cv=0, checkpoint=tmp_path / "run.npz")
        jax.tree.map(assert_allclose, again.draws.values, fit.draws.values)


@pytest.mark.slow
def test_a_presence_and_a_count_at_distinct_places():
    rng = np.random.default_rng(2)
    (x, y), (a, b) = rng.random((2, 200)), rng.normal(size=(2, 200))
    table = pd.DataFrame({"x": x, "y": y, "a": a, "b": b, "expected": 15 * np.exp(0.8 * a)})
    table = table.assign(case=rng.random(200) < special.expit(1.3 * a))
    table = table.assign(cases=rng.poisson(table.expected))
    assert selected(jaxtrack.select(table, responses="case", covariates="a,b")) == {
        "case~a": "constant"
    }
    assert not selected(
        jaxtrack.select(table, responses="cases", covariates="a,b", exposure="expected")
    )


@pytest.mark.slow
def test_outliers_make_no_effect_vary():
    rng = np.random.default_rng(4)
    (x, y), (a, b) = rng.random((2, 300)), rng.normal(size=(2, 300))
    table = pd.DataFrame({"x": x, "y": y, "a": a, "b": b, "r": a + rng.standard_t(2.5, 300)})
    result = jaxtrack.select(table, responses="r", covariates="a,b")
    assert result.families == {"r": "student"} and selected(result) == {"r~a": "constant"}
    assert_allclose(result.cross_validation.coverage, 0.9, atol=0.04)


@pytest.mark.slow
def test_landslides(data):
    table = pd.read_csv(data / "points" / "landslides.csv")
    noise = ["n1", "n2", "n3"]
    table[noise] = np.random.default_rng(0).normal(size=(len(table), 3))
    covariates = ["Elev", "Slope", "SinAspct", "AbsSouth", "DistStrm", *noise]
    result = jaxtrack.select(table, responses="Landslid", covariates=covariates, coords="X,Y", cv=0)
    p_null = result.inclusion.set_index("covariate").p_null
    assert p_null[["Elev", "Slope"]].max() < 0.1 and p_null[noise].min() > 0.5
