"""From fixes to a result."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ..data import InputError, Plane, Track, Tracks, about, count, span_text, warn_each
from ..inference import precision, serial_blas
from ..io import IN_ORDER, ReadOptions, TrackSource, as_tracks
from . import _checks, _fitting, _paths
from ._fitted import Fitted
from ._options import BehaviourOptions
from ._result import Behaviour, Outcome
from ._schedule import Schedule, rounded, scheduled, typical
from ._specification import Problem, Sample, Specification
from ._steps import steps_of, unrounded
from ._variables import Variables

COMPARED = (2, 3, 4)
_DRAWS = 20
_STEPS_A_STATE = 10


class _Plan(NamedTuple):
    """`draws` is 0 where the fixes are used as they are."""

    schedule: Schedule
    timed: bool
    draws: int
    notes: list[str]


def _plan(tracks: Tracks, options: BehaviourOptions, saved: Fitted | None) -> _Plan:
    every, tolerance, max_gap = map(options.seconds, ("every", "tolerance", "max_gap"))
    if tracks.columns.get("time") == IN_ORDER:
        if every or tolerance or max_gap or options.draws:
            raise InputError(
                "it has no times, so --every, --tolerance, --max-gap and --draws cannot apply"
            )
        note = "it has no times, so its rows are taken in order, as equal steps"
        return _Plan(Schedule.of(1.0), False, 0, [note])
    if all(len(track) < 2 for track in tracks):
        raise InputError("no individual has two fixes, so there are no steps")
    every = every or (saved and saved.every) or scheduled(tracks)
    if every and tolerance and tolerance >= every / 2:
        raise InputError(f"tolerance must be under half of a step, which is {span_text(every)}")
    regular = every is not None and Schedule.of(every, tolerance).is_kept_by(tracks)
    cause = (
        "Argos fixes are noisy"
        if _paths.is_argos(tracks)
        else None
        if regular
        else "the fixes are irregular"
    )
    draws = _DRAWS * bool(cause) if options.draws is None else options.draws
    if not (options.every or (saved and saved.every)):
        every = rounded(every, 0.15 if draws else 0) if every and regular else typical(tracks)
    assert every
    notes = []
    if cause and options.draws is None:
        notes.append(
            f"{cause}, so it uses {draws} paths drawn at every {span_text(every)}; see --every"
        )
    elif cause and not draws:
        notes.append(f"{cause}, and are used as they are")
    return _Plan(Schedule.of(every, None if draws else tolerance, max_gap), True, draws, notes)


def _with_steps(tracks: Sequence[Track], schedule: Schedule) -> tuple[list[int], list[str]]:
    """Which tracks have any, and what is left out."""
    thinned, notes = [schedule.thin(track) for track in tracks], []
    usable = [i for i, (_, whole) in enumerate(thinned) if whole.any()]
    if not usable:
        raise InputError(
            f"no two fixes are {span_text(schedule.every)} apart; see --every and --tolerance"
        )
    if lacking := [
        track.id for track, (_, whole) in zip(tracks, thinned, strict=True) if not whole.any()
    ]:
        notes.append(
            f"left out {', '.join(lacking[:10])}{' and others' * (len(lacking) > 10)}, with no step "
            f"of {span_text(schedule.every)}; see --every"
        )
    if between := sum(len(tracks[i]) - len(thinned[i][0]) for i in usable):
        notes.append(
            f"steps must all last alike, so left out {count(between, 'fix')} between those of "
            f"{span_text(schedule.every)}; see --every"
        )
    if few := [
        tracks[i].id for i in usable if thinned[i][1].sum() < 0.25 * (len(thinned[i][1]) - 1)
    ]:
        notes.append(
            f"few fixes of {', '.join(few[:10])} are {span_text(schedule.every)} apart; see --every"
        )
    return usable, notes


def _jittered(tracks: Tracks, seed: int) -> tuple[list[Track], list[str]]:
    moved = [
        unrounded(track, np.random.default_rng([seed, *track.id.encode()])) for track in tracks
    ]
    note = (
        f"the positions of {count(sum(map(bool, moved)), 'individual')} are rounded as coarsely as "
        "many of the steps, so are moved at random within the rounding; --no-jitter keeps them"
    )
    return [new or old for new, old in zip(moved, tracks, strict=True)], [note] * any(moved)


def _sample(
    tracks: Sequence[Track],
    schedule: Schedule,
    streams: Sequence[str],
    names: Sequence[str],
    rasters: Mapping,
) -> tuple[Sample, list[str]]:
    steps = steps_of(tracks, schedule)
    variables, own = Variables(tracks, steps, rasters), {"step": steps.step, "turn": steps.turn}
    values = {name: own[name] if name in own else variables.stream(name) for name in streams}
    table, known = variables.table(names), lambda a: np.where(variables.unknown, np.nan, a)
    if variables.unknown.any():
        values = {name: known(a) if a.dtype.kind == "f" else a for name, a in values.items()}
        steps = steps._replace(step=known(steps.step), turn=known(steps.turn))
    return Sample(steps, values, table), variables.notes


def _fit(
    problems: Sequence[Problem],
    options: BehaviourOptions,
    plan: _Plan,
    ids: tuple[str, ...],
    unit: str,
) -> tuple[Fitted, Outcome, list[str]]:
    first = problems[0]
    seen = int(np.isfinite(first.sample.steps.step).sum())
    fewest, *more = [options.states] if options.states else COMPARED
    numbers = [fewest, *(k for k in more if 2 * first.specification.layout(k).size < seen)]
    candidates = [_fitting.candidate(first, k, options.starts, options.seed) for k in numbers]
    comparison = _fitting.compared(first, candidates)
    best = candidates[int(np.argmax(comparison.chosen))]
    fits, decodings, notes = [best.fit], [best.decoding], []
    if plan.draws and best.fit.converged:
        pairs = zip(problems[1:], _fitting.refits(problems[1:], best), strict=True)
        if good := [(problem, fit) for problem, fit in pairs if fit.converged]:
            others, later = zip(*good, strict=True)
            decodings += _fitting.decode(
                others, best.states, [_fitting.flat(f.individuals) for f in later]
            )
            fits += later
        if failed := plan.draws - len(fits):
            notes.append(
                f"the fits to {failed} of the drawn paths did not converge, and are left out"
            )
    fitted = Fitted(
        first.specification,
        best.states,
        plan.schedule.every if plan.timed else None,
        unit,
        ids,
        len(fits) * bool(plan.draws),
        typical=_fitting.typical(first, best.states),
        **_fitting.pooled(fits, len(ids)),
    )
    outcome = Outcome(
        decodings,
        _fitting.flat(best.fit.individuals)[: len(ids)],
        float(np.mean([fit.log_likelihood for fit in fits])),
        bool(best.fit.converged) and 2 * len(fits) > plan.draws,
        comparison,
    )
    return fitted, outcome, notes + _checks.notes_on_fit(best.fit, fitted, comparison)


def _decode(
    problems: Sequence[Problem], saved: Fitted, plan: _Plan, ids: tuple[str, ...], unit: str
) -> tuple[Outcome, list[str]]:
    own, notes = saved.of(ids), []
    decodings = _fitting.decode(problems, saved.states, [own] * len(problems))
    value = float(np.mean([each.log_likelihood for each in decodings]))
    if not np.isfinite(value):
        raise InputError("these steps are impossible under the saved fit")
    if saved.layout.random.any() and (new := [name for name in ids if name not in saved.ids]):
        notes.append(
            f"the fit never met {count(len(new), 'individual')}, so uses the population's means"
        )
    if unit != saved.unit:
        notes.append(
            "only one of the fit and these fixes is planar; both are taken to be in metres"
        )
    if plan.timed != (saved.every is not None):
        notes.append(
            "only one of the fit and these fixes has times; their steps are taken to last alike"
        )
    return Outcome(decodings, own, value, True, None), notes


def _specify(sample: Sample, options: BehaviourOptions) -> Specification:
    seen, states = int(np.isfinite(sample.steps.step).sum()), options.states or COMPARED[0]
    if seen < (needed := _STEPS_A_STATE * states):
        raise InputError(
            f"it has {count(seen, 'step')}, and {states} states need at least {needed}"
        )
    return Specification.learn(options.kinds, options.formulas, sample, random=options.random)


def analyse(
    fixes: TrackSource,
    reading: ReadOptions | None,
    options: BehaviourOptions,
    smooth: _paths.Smoother,
) -> Behaviour:
    saved = None if options.fit is None else Fitted.read(options.fit)
    tracks = as_tracks(fixes, reading, covariates=True, untimed=True)
    streams = [each.name for each in saved.specification.streams] if saved else list(options.kinds)
    names = saved.specification.variables if saved else options.variables
    sample_of = partial(_sample, streams=streams, names=names, rasters=options.covariates)

    with about(tracks.source):
        if len({track.geographic for track in tracks}) > 1:
            raise InputError("some tracks are in degrees and some are planar")
        plan = _plan(tracks, options, saved)
        schedule, shown, versions = plan.schedule, list(tracks), [list(tracks)]
        if plan.draws:
            _paths.check_size(tracks, schedule.every, plan.draws)
            sample_of(tracks, schedule)  # so that a wrong name is refused before the long part
            shown, versions = _paths.draw(
                smooth,
                tracks,
                schedule.every,
                plan.draws,
                streams,
                seed=options.seed,
                dtype=options.dtype,
            )
        elif options.jitter:
            shown, moved = _jittered(tracks, options.seed)
            versions, plan = [shown], plan._replace(notes=plan.notes + moved)
        usable, left_out = _with_steps(shown, schedule)
        made = [sample_of([each[i] for i in usable], schedule) for each in versions]
        (sample, filled), shown = made[0], [shown[i] for i in usable]
        steps = sample.steps
        if plan.draws:
            mean = steps_of(shown, schedule)
            steps = mean._replace(step=np.where(np.isnan(steps.step), np.nan, mean.step))
        ids = tuple(track.id for track in shown)
        plane = Plane.around(steps.position, geographic=tracks[0].geographic)
        specification = saved.specification if saved else _specify(sample, options)
        problems = [Problem(specification, each) for each, _ in made]
        with precision(options.dtype), serial_blas:
            if saved:
                fitted, (outcome, doubts) = saved, _decode(problems, saved, plan, ids, plane.unit)
            else:
                fitted, outcome, doubts = _fit(problems, options, plan, ids, plane.unit)

    notes = plan.notes + left_out + filled + doubts + _checks.notes_on_gaps(steps, plane.geographic)
    result = Behaviour(ids, tuple(notes), fitted, outcome, problems[0], steps, plane, options)
    warn_each(tracks.source, result.notes)
    return result
