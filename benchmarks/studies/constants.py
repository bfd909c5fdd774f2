"""Whether a default's answer hangs on its tuned constants.

Each trial copies the package and moves every number that is named at the top of a family's modules,
all at once, up or down by half. It then runs the verb on the manual's sample. A constant that
mattered would move the answer in any trial, whichever way the others went.
"""

import ast
import json
import os
import random
import shutil
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import click
import numpy as np
import pandas as pd

import jaxtrack

FACTOR = 1.5
# Facts of the calendar and of mathematics, conventions of reporting, and the layout of arrays.
FIXED = {
    *("DAY", "HOUR", "YEAR", "WEEKEND", "_WEEK", "_FORTNIGHT", "_WAKING", "NODES", "_PLASTIC"),
    *("_LOG_TURN", "Z90", "_LEVEL", "_LEVELS", "_INTERVAL", "ALERT_RATE", "VERSION", "COMPARED"),
    *("REGIMES", "PIECES", "OWN", "SIZE", "SIZES", "TILE", "_HALO", "_BATCHES", "_BY_LENGTH"),
    *("BLOCK", "_BLOCKS", "_OWN", "_LEAD", "_WINDOW", "_WIDTH", "_MOST_BLOCKS", "_FASTEST"),
    *("USUAL", "_STRETCH", "_RHYTHMS", "_HOLIDAY", "_BIN", "_BINS", "_ROUGH", "_SMOOTH", "_BROAD"),
    *("WORST_R_HAT", "LEAST_ESS", "_CAPACITY", "DEGREES", "_BETWEEN_CHECKS", "FOLDS", "_TIME_BINS"),
}


def _of_path(paths: Any) -> np.ndarray:
    xy, sd = paths[0].xy.ravel(), paths[0].sd.ravel()
    return np.c_[xy, xy - 1.96 * sd, xy + 1.96 * sd]


def _of_table(table: pd.DataFrame, estimate: str = "estimate") -> np.ndarray:
    return table[[estimate, "lower", "upper"]].dropna().to_numpy(float)


class Case(NamedTuple):
    """`answer` gives rows of an estimate and the ends of its interval."""

    sample: str
    packages: tuple[str, ...]
    answer: Callable[[], np.ndarray]


_FORAGE = {"covariates": {"forage": "forage.tif"}}
_BIRDS = {"responses": "wrens,pipits", "covariates": "shrubs,grazing", "exposure": "hours", "cv": 0}
CASES = {
    "smooth": Case(
        "smooth",
        ("models/switching", "paths/_smoothing"),
        lambda: _of_path(jaxtrack.smooth("gps.csv", every="10min")),
    ),
    "meld": Case(
        "meld",
        ("models/calibrated", "paths/_melding"),
        lambda: _of_path(jaxtrack.meld("gps.csv", "dr.csv"))[::101],
    ),
    "behaviour": Case(
        "behaviour",
        ("models/hmm", "behaviour"),
        lambda: _of_table(
            jaxtrack.behaviour_states("reindeer.csv", states=2, formula="temperature").effects
        ),
    ),
    "activity": Case(
        "activity",
        ("models/ouf", "models/ranges", "activity"),
        lambda: _of_table(jaxtrack.activity_space("wolf.csv").home_range, "area"),
    ),
    "field": Case(
        "field",
        ("fields",),
        lambda: _of_table(jaxtrack.potential_field("deer.csv", **_FORAGE).effects),
    ),
    "steps": Case(
        "field",
        ("models/steps", "fields"),
        lambda: _of_table(jaxtrack.potential_field("deer.csv", model="steps", **_FORAGE).effects),
    ),
    "forecast": Case(
        "forecast",
        ("factor",),
        lambda: _of_table(jaxtrack.forecast("counts.csv", days=7).to_frame(), "mean"),
    ),
    "select": Case(
        "select",
        ("selection",),
        lambda: _of_table(jaxtrack.select("birds.csv", **_BIRDS).fitted, "mean"),
    ),
    "study": Case(
        "study", ("study",), lambda: _of_table(jaxtrack.analyse_study("gannets.csv").population)
    ),
}


def _moved(value: float, up: bool) -> float:
    """A share above a half moves by its distance from one."""
    factor = FACTOR if up else 1 / FACTOR
    if isinstance(value, int):
        return round(value * factor)
    return 1 - (1 - value) * factor if 0.5 < value < 1 else value * factor


def move_constants(file: Path, chance: random.Random) -> int:
    """Rewrite the file, and count the numbers that moved."""
    module, count = ast.parse(file.read_text("utf-8")), 0
    for statement in module.body:
        if not isinstance(statement, ast.Assign):
            continue
        names, values = (
            getattr(side, "elts", [side]) for side in (statement.targets[0], statement.value)
        )
        for name, value in zip(names, values, strict=False):
            number = getattr(value, "value", None) if len(names) == len(values) else None
            if type(number) in (int, float) and name.id not in FIXED:
                value.value = _moved(number, chance.random() < 0.5)
                count += value.value != number
    file.write_text(ast.unparse(module), "utf-8")
    return count


def answer(name: str) -> None:
    warnings.simplefilter("ignore")
    print(json.dumps(CASES[name].answer().tolist()))


def trials(name: str, number: int) -> pd.DataFrame:
    """`shift` is the estimates' root mean square change, in half-widths of their intervals.

    `width` is the intervals' mean change, as a ratio.
    """
    case, rows = CASES[name], []
    code = f"import runpy; runpy.run_path({__file__!r})['answer']({name!r})"
    with tempfile.TemporaryDirectory() as folder:

        def python(*arguments: str) -> bytes:
            return subprocess.check_output([sys.executable, *arguments], cwd=folder)

        def with_constants(seed: int | None) -> tuple[int, np.ndarray]:
            copy = Path(folder, "jaxtrack")
            shutil.rmtree(copy, ignore_errors=True)
            shutil.copytree(Path(jaxtrack.__file__).parent, copy)
            files = [file for part in case.packages for file in sorted((copy / part).rglob("*.py"))]
            chance = random.Random(seed)
            moved = 0 if seed is None else sum(move_constants(file, chance) for file in files)
            return moved, np.array(json.loads(python("-c", code)))

        python("-m", "jaxtrack", "demo", case.sample, "--out", os.curdir)
        before = with_constants(None)[1]
        half = (before[:, 2] - before[:, 1]) / 2
        for seed in range(number):
            moved, after = with_constants(seed)
            shift = (after[:, 0] - before[:, 0])[half > 0] / half[half > 0]
            width = (after[:, 2] - after[:, 1])[half > 0] / half[half > 0] / 2
            rows.append((moved, np.sqrt(np.mean(shift**2)), np.mean(width)))
    return pd.DataFrame(rows, columns=["constants", "shift", "width"])


@click.command()
@click.argument("names", nargs=-1, type=click.Choice(list(CASES)))
@click.option("--trials", "number", default=3)
def main(names: tuple[str, ...], number: int) -> None:
    for name in names or CASES:
        print(name, trials(name, number).round(3).to_dict("list"), flush=True)


if __name__ == "__main__":
    main()
