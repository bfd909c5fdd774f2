"""From tracks and rasters to a Langevin field, with its scores on steps that it never saw."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import numpy as np

from ...data import InputError, Tracks, check_whole
from ...inference import in_threads, run, vectorises
from .._effects import Question, questions_about, used_against_predicted
from .._habitats import Places, locator, read_habitats
from .._options import FieldOptions
from .._parts import parts_of, walk_of
from .._potentials import Layout, Spline
from .._steps import Walk
from ._assess import Chunk, assess
from ._basis import Basis, Bumps, Moves
from ._directions import Directions
from ._fit import Choices, Fit, fit_with_directions
from ._inputs import SIZES, Clock, laid_out, sampled, with_errors
from ._long_run import Mover
from ._motion import Free
from ._result import LangevinField, LangevinPart
from ._shrinkage import FOLDS

_MOST_TOGETHER = 2**13  # rows
_ROUNDS = 3, 2  # for all the steps, and for a fold, whose score a third round hardly changes


class _Lane(NamedTuple):
    """One fit: of all the steps, or without one fold. Everything is fitted and chosen anew in each."""

    used: np.ndarray
    bumps: Bumps
    rounds: np.int32


class _Found(NamedTuple):
    """With the (2, K, N) offsets of the directions' ends, and their (K, N) chances."""

    fit: Fit
    ends: Any
    chances: Any


def _lane(moves: Moves, basis: Basis, choices: Choices, lane: _Lane) -> tuple[_Found, Directions]:
    moves, basis = moves._replace(used=lane.used), basis._replace(bumps=lane.bumps)
    found, directions = fit_with_directions(moves, basis, choices, lane.rounds)
    return _Found(
        found, directions.ends.offset, directions.choice(found.model.weights).chances
    ), directions


def _lanes(moves: Moves, basis: Basis, choices: Choices, lanes: _Lane) -> tuple[_Found, Directions]:
    found, directions = jax.vmap(_lane, (None, None, None, 0))(moves, basis, choices, lanes)
    return found, jax.tree.map(lambda a: a[0], directions)


def _fits(
    moves: Moves, basis: Basis, choices: Choices, lanes: list[_Lane]
) -> tuple[Sequence[_Found], Directions]:
    """Side by side on an accelerator, and on a CPU each on a core. The first's directions stay there."""
    if vectorises():
        stacked = jax.tree.map(lambda *each: np.stack(each), *lanes)
        found, directions = run(_lanes, moves, basis, choices, stacked)
        found = jax.device_get(found)
        return [jax.tree.map(lambda a, i=i: a[i], found) for i in range(len(lanes))], directions

    def one(lane: _Lane) -> tuple[_Found, Directions | None]:
        found, directions = run(_lane, moves, basis, choices, lane)
        return jax.device_get(found), directions if lane is lanes[0] else None

    # A large fit fills the cores by itself, and several at once would fill the memory.
    together = len(moves.start) <= _MOST_TOGETHER
    each, directions = zip(*(in_threads(one, lanes) if together else map(one, lanes)), strict=True)
    return each, directions[0]


def fit_field(tracks: Tracks, options: FieldOptions) -> LangevinField:
    walk = with_errors(walk_of(tracks, options), tracks)
    potentials = options.as_potential().summands()
    splines = [each for each in potentials if isinstance(each, Spline)]
    layout = Layout.of([each for each in potentials if each not in splines], walk.xy, walk.plane)
    walk = replace(walk, moving=layout.moving)
    walks, notes = parts_of(walk)
    if not layout.linear:
        raise InputError("a Custom potential needs the thesis's model")
    if options.cycles and not (options.covariates or options.distances or layout.terms):
        raise InputError("vary needs an effect to vary: a covariate, or a point that attracts")
    # A `Spline` among the potentials stands for the smooth surface, with as many functions.
    side = splines[0].count if splines else Spline.count
    check_whole("the spline's count", side, 4, 30)
    lengths = np.hypot(*(walk.xy[walk.rows + 1] - walk.xy[walk.rows]).T)
    habitats = read_habitats(options, walk, lengths, blurs=True)
    notes += [note for habitat in habitats for note in habitat.notes]
    names = [name for habitat in habitats for name in habitat.names] + layout.names
    surface = options.surface or ("none" if not splines else "after" if names else "full")
    stages = surface in ("after", "broad"), surface in ("after", "full")
    choices = Choices(*np.array([options.momentum, options.motility, *stages], bool))
    maps = jax.device_put(tuple(habitat.map for habitat in habitats), may_alias=True)
    locate = locator(walk.plane, next((habitat.crs for habitat in habitats), None))

    parts, steps = {}, sum(map(len, walks.values()))
    for name, own in walks.items():
        clock = Clock.of(own, habitats, names, options.cycles, locate)
        basis = Basis(Bumps.among(own.xy[own.rows[:1]], side**2), maps, tuple(layout.terms))
        parts[name] = _part(clock, basis, choices, options, len(own) / steps)
        prefix = f"{name}: " if options.by else ""
        notes += [prefix + note for note in parts[name].notes()]

    log_likelihood = sum(part.log_likelihood for part in parts.values())
    parameters = sum(part.parameters + len(Free._fields) for part in parts.values())
    held_out, no_field, plain = sum(part.share * part.held_out for part in parts.values()).tolist()  # type: ignore[union-attr]
    if held_out < plain - 0.002:
        notes.append("this model predicts held-out steps worse than Brownian motion")
    return LangevinField(
        scores={
            "steps": steps,
            "log_likelihood": log_likelihood,
            "bic": float(-2 * log_likelihood + parameters * np.log(steps)),
            "held_out": held_out,
            "held_out_no_field": no_field,
            "held_out_brownian": plain,
        },
        notes=tuple(notes),
        _layout=layout,
        _walk=walk,
        _ids=tuple(track.id for track in tracks),
        _converged=all(part.converged for part in parts.values()),
        _dtype=options.dtype,
        _parts=parts,
        _habitats=habitats,
    )


def _part(
    clock: Clock, basis: Basis, choices: Choices, options: FieldOptions, share: float
) -> LangevinPart:
    sample, folds = sampled(clock.walk)
    size = next(size for size in SIZES if size >= max(fold.stop - fold.start for fold in folds))
    rows, real = laid_out(sample.rows, folds, size)
    moves, fold = clock.steps(rows, real), np.arange(len(rows)) // size
    moves.steps.first[::size] = True
    masks, most = [real, *(real & (fold != i) for i in range(FOLDS))], len(basis.bumps.widths)
    lanes = [
        _Lane(used, Bumps.among(moves.start[used], most), np.int32(_ROUNDS[used is not real]))
        for used in masks
    ]
    (found, *others), directions = _fits(moves, basis, choices, lanes)
    basis = basis._replace(bumps=lanes[0].bumps)
    whole = jax.tree.map(lambda a: a.astype(float) if a.dtype.kind == "f" else a, found.fit)
    first = Chunk(np.searchsorted(clock.walk.rows, rows), moves, directions)
    assessed = assess(whole, basis, clock, first, individuals=not options.pool, seed=options.seed)

    def held_out(arrays: Iterable[np.ndarray]) -> np.ndarray:
        """Each step's, from the fit that did not see it."""
        each = [array[..., real & (fold == i)] for i, array in enumerate(arrays)]
        return np.concatenate(each, axis=-1).astype(float)

    fits, ends, each = zip(*others, strict=True)
    densities = held_out(f.log_density for f in fits), held_out(f.no_field for f in fits)
    places, chances = Places(moves.start[real].T, held_out(ends), np.zeros((1, 1))), held_out(each)
    seen = [habitat.at(places, sample.time[sample.rows + 1]) for habitat in clock.habitats]
    bumps = basis.bumps.only(slice(len(assessed.model.motility.weights) - basis.mapped))
    return LangevinPart(
        estimates=assessed.named,
        columns=clock.columns,
        questions=_questions(clock),
        share=share,
        seen=seen,
        check=[
            used_against_predicted(h, v, chances) for h, v in zip(clock.habitats, seen, strict=True)
        ],
        mover=Mover(
            assessed.model, Basis(bumps, [h.map for h in clock.habitats], basis.terms), clock
        ),
        surface=assessed.surface,
        log_likelihood=assessed.log_likelihood,
        parameters=assessed.parameters,
        held_out=np.r_[np.mean(densities, axis=1), _brownian(moves, fold)],
        gain=_in_standard_errors(densities[0] - densities[1], sample),
        sampled=len(sample),
        converged=bool(whole.converged) and assessed.converged,
        folds_converged=all(lane.converged for lane in fits),
    )


def _questions(clock: Clock) -> list[Question]:
    """A bowl is not tested, since any walk that wanders seems to be held by one."""
    questions: list[Question] = []
    columns, first = clock.columns, 0
    for habitat in clock.habitats:
        own, first = range(first, first + len(habitat.names)), first + len(habitat.names)
        questions += [Question(columns.base[i], "effect", [i], habitat) for i in own]
        questions += questions_about(habitat.name, own, columns)
    for i in range(first, len(columns.base)):
        questions += questions_about(columns.base[i], [i], columns)
    return questions


def _brownian(moves: Moves, fold: np.ndarray) -> float:
    """Brownian motion's mean log-density of a held-out step."""
    change, dt, fold = (each[moves.used] for each in (*moves.steps[:2], fold))
    squares = np.sum(change**2, axis=1) / dt
    others = squares.sum() - np.bincount(fold, squares), len(fold) - np.bincount(fold)
    variance = (np.maximum(others[0], 1e-300) / (2 * others[1]))[fold]
    return float(-np.mean(np.log(2 * np.pi * variance * dt) + squares / (2 * variance)))


def _in_standard_errors(gains: np.ndarray, walk: Walk) -> float:
    sums = np.add.reduceat(gains - gains.mean(), walk.cluster_edges[:-1])
    se = sums.std(ddof=1) * np.sqrt(len(sums))
    return float(gains.sum() / se) if se > 0 else 0.0
