"""Programs that are run for many members."""

from functools import partial

import numpy as np
import pytest

from jaxtrack.inference import run_batch


def _scaled(x, *, factor):
    return {"x": factor * x, "size": x.sum()}


def _shifted(first, *, shift):
    return first["x"] + first["size"] + shift


@pytest.mark.parametrize("vectorise", [False, True])
def test_a_program_can_follow_another(vectorise):
    members, first = [np.arange(3.0) + i for i in range(3)], partial(_scaled, factor=2)
    found = run_batch(_shifted, members, lambda x: (x,), vectorise=vectorise, after=first, shift=1)
    np.testing.assert_allclose(found, [2 * x + x.sum() + 1 for x in members])
