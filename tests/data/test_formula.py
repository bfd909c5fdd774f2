"""Formulas and their design matrices."""

import json

import numpy as np
import pandas as pd
import pytest
from formulaic import model_matrix
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from jaxtrack import InputError
from jaxtrack.data import Design, Formula

RNG = np.random.default_rng(0)
TABLE = pd.DataFrame(
    {
        "x": RNG.gamma(2, 5, 60),
        "z": RNG.normal(size=60),
        "cover": RNG.choice(["open", "wood", "a:b[c]"], 60),
        "zone": RNG.integers(3, size=60) * 10.0,
        "sea depth": RNG.random(60),
        "dist.water": RNG.random(60),
    }
)


def design(text):
    return Design.learn(Formula(text), TABLE)


@pytest.mark.parametrize(
    "text",
    [
        "x * cover",
        "scale(x) + z:cover",
        "log(`sea depth` + 1) + I(x**2)",
        "C(zone) * z",
        "bs(x, df=5)",
    ],
)
def test_the_matrix_is_what_formulaic_makes(text):
    assert_allclose(design(text).matrix(TABLE), np.asarray(model_matrix(text, TABLE))[:, 1:])


def test_columns_are_named_and_curves_grouped():
    found = design("C(cover, 'wood') + s(x, k=4):cover + sqrt(dist.water) + (z | id)")
    assert [c.name for c in found.columns[:2]] == [
        f"C(cover, 'wood')[{k}]" for k in ("a:b[c]", "open")
    ]
    assert [len(curve) for curve in found.curves] == [3, 3, 3]
    assert found.formula.random == ["", "z"] and found.formula.variables == [
        "cover",
        "x",
        "dist.water",
        "z",
    ]


def test_a_saved_design_keeps_what_it_learnt():
    first = design("scale(x) + cover + s(z) + bs(`sea depth`) + poly(zone, 2)")
    again = Design.from_json(json.loads(json.dumps(first.to_json())))
    assert_allclose(again.matrix(TABLE[:2]), first.matrix(TABLE)[:2])
    with pytest.raises(InputError, match="never met the category 'bog'"):
        again.matrix(TABLE.assign(cover="bog"))


@pytest.mark.parametrize("text", ["s(x)", "s(x, period=1)"])
def test_a_smooths_penalty_is_its_integrated_curvature(text):
    table = pd.DataFrame({"x": np.linspace(0, 1, 4001)})
    found = Design.learn(Formula(text), table)
    bends = np.diff(found.matrix(table)[:, found.curves[0]], 2, axis=0)
    assert_allclose(bends.T @ bends / np.sum(bends[:, 0] ** 2), np.eye(bends.shape[1]), atol=2e-3)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("x + I(2 * x)", "follows from the terms before it"),
        ("I(0 * x)", "never varies"),
        ("log(zone)", "as where zone is 0"),
        ("log(cover)", "needs numbers"),
        ("x - 1", "intercept"),
        ("x^2", r"I\(x\*\*2\)"),
        ("(x + z)**50", "too many interactions"),
        ("x + (1 | herd)", "only by individual"),
        ("x +* (", "cannot be read"),
        ("s(x, knots=3)", r"s takes \(x, k, period\)"),
        ("s(x):s(z)", "cannot interact"),
        ("I(x * 9**9**9)", "no finite value"),
    ],
)
def test_a_bad_formula_names_its_fault(text, cause):
    with pytest.raises(InputError, match=cause):
        design(text)


@pytest.mark.parametrize(
    "text",
    [
        "open('made', 'w')",
        "I(x.tofile('made'))",
        "{np.save('made', x)}",
        "I([open('made', 'w') for _ in x])",
    ],
)
def test_no_python_is_run(text, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError):
        Design.from_json({"formula": text, "state": {}, "columns": []}).matrix(TABLE)
    assert not list(tmp_path.iterdir())


@given(
    st.lists(st.sampled_from([*"xz+*:()|~-,1`'{}", "s(", "C(", "log(", "cover", "id"]), max_size=8)
)
def test_any_text_gives_a_design_or_an_input_error(pieces):
    try:
        found = design("".join(pieces))
    except InputError:
        return
    assert found.matrix(TABLE).shape == (len(TABLE), len(found.columns))
