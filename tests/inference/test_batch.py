"""Programs that are run for many members."""

from functools import partial

import jax
import numpy as np
import pytest

from jaxtrack.inference import _batch, keeping_results, run_batch


def _scaled(x, *, factor):
    return {"x": factor * x, "size": x.sum()}


def _shifted(first, *, shift):
    return first["x"] + first["size"] + shift


@pytest.mark.parametrize("vectorise", [False, True])
def test_a_program_can_follow_another(vectorise):
    members, first = [np.arange(3.0) + i for i in range(3)], partial(_scaled, factor=2)
    found = run_batch(_shifted, members, lambda x: (x,), vectorise=vectorise, after=first, shift=1)
    np.testing.assert_allclose(found, [2 * x + x.sum() + 1 for x in members])


@pytest.mark.parametrize("order", [[0, 1, 2], [2, 1, 0]])
def test_kept_results_are_not_sent_to_the_device_again(order, monkeypatch):
    sent, real = [], _batch.run
    monkeypatch.setattr(_batch, "run", lambda f, x, **k: sent.append(x) or real(f, x, **k))
    members = [np.arange(3.0) + i for i in range(3)]
    with keeping_results():
        first = run_batch(_scaled, members, lambda x: (x,), vectorise=True, factor=2)
        found = run_batch(_shifted, order, lambda i: (first[i],), vectorise=True, shift=1)
    assert isinstance(sent[1]["x"], jax.Array) == (order == [0, 1, 2])
    np.testing.assert_allclose(found, [2 * members[i] + members[i].sum() + 1 for i in order])
