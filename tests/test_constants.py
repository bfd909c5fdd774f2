"""No default's answer hangs on a tuned constant."""

import random

import pytest

from benchmarks.studies import constants


def test_named_numbers_move_and_facts_do_not(tmp_path):
    file = tmp_path / "module.py"
    file.write_text("YEAR, _SHARE, _MOST = 365.25, 0.9, 30\n_NAME = 'a'\n_ON = True\n")
    assert constants.move_constants(file, random.Random(0)) == 2
    exec(file.read_text(), names := {})
    assert (names["YEAR"], names["_NAME"], names["_ON"]) == (365.25, "a", True)
    assert round(names["_SHARE"], 2) in (0.85, 0.93) and names["_MOST"] in (20, 45)


@pytest.mark.slow
@pytest.mark.parametrize("name", constants.CASES)
def test_the_answer_stays_when_every_constant_moves_by_half(name):
    found = constants.trials(name, 2)
    assert (found.constants > 5).all()
    assert (found["shift"] < 0.25).all() and found.width.between(0.8, 1.25).all()
