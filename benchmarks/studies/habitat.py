"""Whether `field` finds the habitat effects that are there, and no others, by either model.

Give any of `coverage`, `individuals`, `power`, `ratios`, `no_field` and `deer` to run only those.
With `--design` the seeds are those on which the models were designed, and there are fewer runs.
"""

import sys
import tempfile
import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

import numpy as np
import pandas as pd
import rasterio

import jaxtrack
from jaxtrack.fields._langevin import _verb

from ..habitats import Waves, animals, steppers, write_map
from . import data

DESIGN = "--design" in sys.argv
FIRST_SEED, LANDSCAPES = (100, 2) if DESIGN else (5000, 5)
MODELS = ("langevin", "steps")
_FITS = _verb._fits


class Landscape(NamedTuple):
    """Two maps, `a` and `b`. If `patchy`, each is 1 where its waves are above zero, and else 0."""

    waves: list[Waves]
    paths: dict[str, Path]
    patchy: bool
    cell: float

    @classmethod
    def of(cls, seed: int, scale: float, folder: Path, *, patchy: bool = False) -> "Landscape":
        made = cls([Waves.random(2 * seed + i, scale) for i in range(2)], {}, patchy, scale / 6)
        for i, name in enumerate("ab"):
            value = partial(made.value, i)
            made.paths[name] = write_map(value, 50 * scale, made.cell, folder / f"{name}.tif")
        return made

    def value(self, number: int, xy: np.ndarray) -> np.ndarray:
        if not self.patchy:
            return self.waves[number].value(xy)
        return 1.0 * (self.waves[number].value((xy // self.cell + 0.5) * self.cell) > 0)

    def slope(self, effects: np.ndarray, xy: np.ndarray, _: float) -> np.ndarray:
        """For (2,) effects, or each animal's own (count, 2)."""
        return sum(effects[..., i, None] * w.slope(xy) for i, w in enumerate(self.waves))

    def utility(self, effects: np.ndarray, xy: np.ndarray) -> np.ndarray:
        return sum(
            effects[..., i, None] * self.value(i, xy) for i in (0, 1) if effects[..., i].any()
        )


def _unfolded(moves: Any, basis: Any, choices: Any, lanes: list) -> Any:
    """The held-out scores do not change the effects, and take most of the time."""
    found, rings = _FITS(moves, basis, choices, lanes[:1])
    return list(found) * len(lanes), rings


def effects(fixes: object, covariates: dict[str, Path], model: str, **options: Any) -> pd.DataFrame:
    with mock.patch.object(_verb, "_fits", _unfolded):
        field = jaxtrack.potential_field(fixes, covariates=covariates, model=model, **options)
    return field.effects[field.effects.term.isin(covariates)].assign(converged=field.converged)


def seeds(study: int, count: int = LANDSCAPES) -> range:
    return range(FIRST_SEED + 20 * study, FIRST_SEED + 20 * study + count)


def report(name: str, tables: Sequence[pd.DataFrame], truth: Sequence[float]) -> None:
    table = pd.concat(tables).assign(truth=np.tile(truth, len(tables)))
    ratios = (table.estimate / table.truth).groupby(table.term)
    means = ", ".join(
        f"{m:.2f} ± {se:.2f}" for m, se in zip(ratios.mean(), ratios.sem(), strict=True)
    )
    spread = np.sqrt(np.mean(((table.estimate - table.truth) / table.se_robust) ** 2))
    covered = ((table.lower < table.truth) & (table.truth < table.upper)).mean()
    print(
        f"{name}: {len(tables)} runs, estimate over truth {means}, coverage {covered:.3f}, "
        f"rms z {spread:.2f}, converged {table.converged.mean():.3f}",
        flush=True,
    )


def coverage(folder: Path) -> None:
    """The Langevin model, on single tracks of 900 irregular fixes with two effects."""
    truth = np.array([1.0, -0.5])
    settings = {"usual": (6, 2, 0.3), "persistent": (10, 8, 0.3), "noisy": (6, 2, 1.0)}
    settings["coarse steps"] = (2, 0.5, 0.1)
    for number, (name, (scale, persistence, error)) in enumerate(settings.items()):
        tables = []
        for seed in seeds(number, min(LANDSCAPES, 3)):
            land = Landscape.of(seed, scale, folder)
            slope = partial(land.slope, truth)
            tracks = animals(seed, 10, 900, slope, persistence=persistence, error=error)
            tables += [effects(track, land.paths, "langevin") for track in tracks]
        report(name, tables, truth)


def individuals(folder: Path) -> None:
    """Herds of six with 300 fixes each, whose own effects have an sd of 0.5, under each one's model."""
    truth = np.array([1.0, -0.5])
    for model in MODELS:
        tables = []
        for seed in seeds(4, LANDSCAPES + 2):
            land = Landscape.of(seed, 4, folder)
            own = np.random.default_rng([seed, 1]).normal(truth, 0.5, (90, 2))
            if model == "langevin":
                tracks = animals(seed, 90, 300, partial(land.slope, own))
            else:
                tracks = steppers(seed, 90, 300, partial(land.utility, own))
            tables += [effects(tracks[i : i + 6], land.paths, model) for i in range(0, 90, 6)]
        report(f"herds, {model}", tables, truth)


def _resident(land: Landscape, seed: int, own: np.ndarray) -> list[jaxtrack.Track]:
    """As a deer: mostly short steps, to and fro, in a home range with favourite spots on no map."""
    spots = Waves.random(10**6 + seed, 1.0)

    def utility(xy: np.ndarray) -> np.ndarray:
        return land.utility(own, xy) + 0.5 * spots.value(xy) - np.sum(xy**2, axis=-1) / 40

    return steppers(seed, 10, 900, utility, shape=0.75, concentration=-0.2, error=0.02)


def _walker(land: Landscape, seed: int, own: np.ndarray, **options: Any) -> list[jaxtrack.Track]:
    return animals(seed, 10, 900, partial(land.slope, own), **options)


def _slow(land: Landscape, seed: int, own: np.ndarray) -> list[jaxtrack.Track]:
    """It is slow where the map that it ignores is high."""

    def motility(xy: np.ndarray, _: float) -> np.ndarray:
        return np.exp(-0.7 * land.value(1, xy))

    return _walker(land, seed, own, regular=True, persistence=1, motility=motility)


def _both(
    name: str,
    study: range,
    folder: Path,
    scale: float,
    own: float,
    simulate: Callable,
    **options: Any,
) -> Iterator[tuple[str, pd.DataFrame]]:
    """Each model's effects for animals that choose `a` and ignore `b`."""
    fits = {"langevin": {"model": "langevin"}, "steps": {"model": "steps"} | options}
    if "resident" in name:
        fits["langevin with no motility"] = {"model": "langevin", "motility": False}
    tables: dict[str, list[pd.DataFrame]] = {model: [] for model in fits}
    for seed in study:
        land = Landscape.of(seed, scale, folder, patchy="patches" in name)
        for track in simulate(land, seed, np.array([own, 0.0])):
            for model, each in fits.items():
                tables[model].append(effects(track, land.paths, **each))
    yield from ((model, pd.concat(each)) for model, each in tables.items())


def power(folder: Path) -> None:
    """Single tracks of 900 fixes. Power is at the z that the ignored map passes one time in twenty."""
    settings = {
        "regular fixes": (4, 0.25, partial(_walker, regular=True), {}),
        "irregular fixes": (4, 0.25, _walker, {"every": 1.5, "tolerance": 0.5}),
        "slow ground": (4, 0.3, _slow, {}),
        "a resident among patches": (0.6, 0.4, _resident, {}),
    }
    for number, (name, (*setting, options)) in enumerate(settings.items(), 5):
        for model, table in _both(name, seeds(number), folder, *setting, **options):
            table["z"], table["naive"] = (
                table.estimate / table.se_robust,
                table.estimate / table.se_model,
            )
            chosen, ignored = table[table.term == "a"], table[table.term == "b"]
            print(
                f"{name}, {model}: {len(chosen)} runs; ignored map clear "
                f"{np.mean(ignored.evidence == 'clear'):.2f}, its interval off zero "
                f"{np.mean(ignored.p < 0.05):.2f}, by the model's se {np.mean(ignored.naive.abs() > 1.96):.2f}; "
                f"its se over its sd {np.sqrt(np.mean(ignored.se_robust**2) / np.mean(ignored.estimate**2)):.2f}; "
                f"chosen map found {np.mean(chosen.lower > 0):.2f}, at equal false alarms "
                f"{np.mean(chosen.z > ignored.z.abs().quantile(0.95)):.2f}, mean z {chosen.z.mean():.1f}",
                flush=True,
            )


def _stepper(land: Landscape, seed: int, own: np.ndarray, **options: Any) -> list[jaxtrack.Track]:
    return steppers(seed, 10, 900, partial(land.utility, own), **options)


def ratios(folder: Path) -> None:
    """The Langevin coefficient over step selection's, on the same tracks."""
    settings = {
        "steps far longer than the patches": (0.2, 1.0, partial(_stepper, concentration=0)),
        "a resident among patches": (0.6, 1.0, _resident),
        "steps far shorter than the hills": (4, 0.7, partial(_stepper, concentration=0)),
        "the same, going straight on": (4, 0.7, partial(_stepper, concentration=2)),
        "the same, turning back": (4, 0.7, partial(_stepper, concentration=-1)),
        "the same, with errors as long as a step": (
            4,
            0.7,
            partial(_stepper, concentration=0, error=0.7),
        ),
    }
    for number, (name, setting) in enumerate(settings.items(), 10):
        found = dict(_both(name, seeds(number, 1), folder, *setting))
        steps = found.pop("steps").query("term == 'a'")
        for model, table in found.items():
            ours = table.query("term == 'a'")
            print(
                f"{name}: true step selection {setting[1]}, fitted {steps.estimate.mean():.2f}, {model} "
                f"{ours.estimate.mean():.2f}, ratio {ours.estimate.mean() / steps.estimate.mean():.2f}, "
                f"of the errors {ours.se_robust.mean() / steps.se_robust.mean():.2f}",
                flush=True,
            )


def no_field(folder: Path) -> None:
    """Walks of 500 fixes. Some are also offered two maps that they ignore."""
    for offered in (False, True):
        fields = []
        for seed, persistence in zip(seeds(16 + offered, 4), (1, 3, 10, 30), strict=True):
            maps = Landscape.of(seed, 4 * persistence**0.5, folder).paths if offered else {}
            for track in animals(seed, 5 if DESIGN else 10, 500, persistence=persistence):
                field = jaxtrack.potential_field(track, covariates=maps)
                gain = field.scores["held_out"] - field.scores["held_out_no_field"]
                fields.append((field.evidence, gain))
        called, gains = np.transpose(fields)
        print(
            f"no field, {'with' if offered else 'without'} rasters: called a field in "
            f"{called.sum():.0f} of {len(called)}; held-out gain {gains.mean():.4f}",
            flush=True,
        )


def deer(folder: Path) -> None:
    """Its forest, and that map flipped at random and rolled by at least 1 km on each axis."""
    fixes, forest = jaxtrack.read(data("tracks") / "deer.csv"), data("tracks") / "deer_forest.tif"
    with rasterio.open(forest) as file:
        values, profile = file.read(1), file.profile
    for model in MODELS:
        print(effects(fixes, {"forest": forest}, model).round(3).to_string(index=False))
        rng, found = np.random.default_rng(FIRST_SEED), []
        for _ in range(10 * LANDSCAPES):
            flipped = np.flip(values, tuple(np.flatnonzero(rng.random(2) < 0.5)))
            with rasterio.open(folder / "moved.tif", "w", **profile) as file:
                file.write(
                    np.roll(flipped, rng.integers(40, np.subtract(values.shape, 40)), (0, 1)), 1
                )
            try:
                found.append(effects(fixes, {"forest": folder / "moved.tif"}, model))
            except jaxtrack.InputError as error:  # no forest is left near the deer
                print(error)
        table = pd.concat(found)
        print(
            f"deer, map moved, {model}: clear in {sum(table.evidence == 'clear')} of {len(table)}; "
            f"by the model's se in {sum(table.estimate.abs() > 1.96 * table.se_model)}",
            flush=True,
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore", jaxtrack.JaxtrackWarning)
    wanted = [word for word in sys.argv[1:] if word != "--design"]
    with tempfile.TemporaryDirectory() as scratch:
        for study in (coverage, individuals, power, ratios, no_field, deer):
            if study.__name__ in (wanted or [study.__name__]):
                study(Path(scratch))
