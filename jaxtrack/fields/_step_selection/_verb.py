"""From tracks and maps to a step-selection function, with its scores on steps that it never saw."""

import contextlib
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ...data import InputError, Tracks, about, count
from ...inference import padded, run
from ...models import steps
from .._effects import (
    Question,
    questions_about,
    used_against_predicted,
)
from .._habitats import Columns, Cycle, Habitat, locator, read_habitats
from .._options import FieldOptions
from .._parts import parts_of, walk_of
from .._potentials import Layout
from .._steps import Walk
from ._assess import changes_pace, cross_validate, estimates_of
from ._result import StepField, StepPart
from ._strata import Regular, Schedule, Strata
from ._terms import Situation, Terms, Variables, complete

_FEWEST_STEPS = 10
_VAGUE = 5.0  # the prior sd of a coefficient over its column's spread; it only stops a runaway
_MOST_HELD_OUT = 2**14
_MOST_ENTRIES = 2**28  # of the design


def fit(tracks: Tracks, options: FieldOptions) -> StepField:
    walk = walk_of(tracks, options, np.inf)
    layout, (walks, notes) = Layout.of([], walk.xy, walk.plane), parts_of(walk)
    schedule = Schedule.of(walk, options)
    regular = {name: Regular.of(own, schedule) for name, own in walks.items()}
    prefixes = {name: f"{name}: " if options.by else "" for name in walks}
    for name, own in walks.items():
        with about(name) if options.by else contextlib.nullcontext():
            notes += [prefixes[name] + note for note in regular[name].notes(own, schedule)]
    lengths = np.concatenate([each.length for each in regular.values()])
    habitats = read_habitats(options, walk, lengths, blurs=False)
    notes += [note for habitat in habitats for note in habitat.notes]
    variables = Variables.of(
        options.formula, tracks, walk, habitats, locator(walk.plane, habitats[0].crs)
    )

    def fitted(own: Regular) -> StepPart:
        part = _part(own, variables, habitats, options, schedule)
        if not (
            paced := [name for name in part.paced if f"{name}_start" not in variables.at_start]
        ):
            return part
        more = (f"`{name}_start`:{term}" for name in paced for term in ("step", "log_step"))
        text = " + ".join([variables.formula.text, *more])
        with contextlib.suppress(InputError):  # the note on such ground remains
            wider = Variables.of(text, tracks, walk, habitats, variables.locate)
            other = _part(own, wider, habitats, options, schedule)
            if other.converged:
                selecting = np.flatnonzero(part.selects).tolist()
                columns = selecting + part.columns.changes(selecting)
                return replace(
                    part, estimates=part.estimates.allowing_for(other.estimates, columns)
                )
        return part

    parts = {name: fitted(own) for name, own in regular.items()}
    total = sum(part.steps for part in parts.values())
    parts = {name: replace(part, share=part.steps / total) for name, part in parts.items()}
    notes += [prefixes[name] + note for name, part in parts.items() for note in part.notes()]
    log_likelihood = sum(part.log_likelihood for part in parts.values())
    parameters = sum(part.estimates.learnt.sum() for part in parts.values())
    held_out, no_field = np.sum(
        [part.share * part.held_out for part in parts.values()], axis=0
    ).tolist()
    return StepField(
        scores={
            "steps": total,
            "log_likelihood": log_likelihood,
            "aic": float(-2 * log_likelihood + 2 * parameters),
            "bic": float(-2 * log_likelihood + parameters * np.log(total)),
            "held_out": held_out,
            "held_out_no_field": no_field,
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


def _situation(strata: Strata, walk: Walk) -> Situation:
    time = walk.time[np.c_[strata.start, strata.end]]
    return Situation(strata.ends(walk), time, strata.length, strata.turn, strata.start)


def _usable(strata: Strata, variables: Variables) -> tuple[Strata, Terms]:
    """The steps for which all is known, and terms learnt from a sample that has every category."""
    usable, telling = [], []
    for piece in strata.pieces():
        values = variables.values(_situation(strata.only(piece), variables.walk))
        known = complete(values)
        usable.append(known[:, 0] & known[:, 1:].any(axis=1))
        known &= usable[-1][:, None]
        for name, each in values.items():
            each = np.where(known, each, np.nan)
            if name in variables.labels:
                places = np.unique(each, return_index=True)[1]
            else:
                places = np.array(
                    [np.nan_to_num(sign * each, nan=-np.inf).argmax() for sign in (1, -1)]
                )
            telling.append(piece.start + places // known.shape[1])
    kept = np.concatenate(usable)
    if kept.sum() < _FEWEST_STEPS:
        raise InputError(
            f"the formula's variables are known for only {count(int(kept.sum()), 'step')}"
        )
    sample = np.union1d(np.arange(len(kept))[:: len(strata.pieces())], np.concatenate(telling))
    values = variables.values(_situation(strata.only(sample[kept[sample]]), variables.walk))
    return strata if kept.all() else strata.only(kept), Terms.learn(variables, values)


class _Model(NamedTuple):
    """For each of P columns: whether it is about habitat, and what `steps.fit` is told of it."""

    selects: Any
    prior_sd: Any
    curves: Any
    random: Any

    @classmethod
    def of(cls, terms: Terms, columns: Columns, design: np.ndarray) -> "_Model":
        own, formula = terms.columns, terms.variables.formula
        base = np.r_[
            range(len(own)), np.repeat(columns.varying, len(columns.changes(columns.varying[:1])))
        ].astype(int)
        selects = np.array([bool(terms.habitats(i)) for i in range(len(own))])
        curves = dict.fromkeys(column.curve for column in own if column.penalised)
        members = np.array(
            [[c.penalised and c.curve == curve for c in own] for curve in curves], bool
        )
        # What is fixed for an individual, such as its sex, cannot have a slope for each.
        random = [
            not column.penalised
            and not terms.variables.attributes.intersection(terms.reads(i))
            and (not formula.random or column.term in formula.random or not selects[i])
            for i, column in enumerate(own)
        ]
        differences = np.abs(design - design[:, :1])
        spread = np.sqrt(
            np.nansum(differences**2, axis=(0, 1))
            / np.maximum(np.sum(differences > 0, axis=(0, 1)), 1)
        )
        members = members.reshape(len(curves), len(own))[:, base]
        return cls(
            selects[base], _VAGUE / np.where(spread > 0, spread, 1), members, np.array(random)[base]
        )


def _fit(design: Array, used: Array, model: _Model, owner: Array, *, individuals: int) -> steps.Fit:
    return steps.fit(
        design,
        jnp.broadcast_to(used[:, None], design.shape[:2]),
        prior_sd=model.prior_sd,
        curves=model.curves,
        individual=owner,
        individuals=individuals,
        random=model.random,
    )


def _part(
    regular: Regular,
    variables: Variables,
    habitats: Sequence[Habitat],
    options: FieldOptions,
    schedule: Schedule,
) -> StepPart:
    walk, (every, kernel) = variables.walk, Strata.of(regular, options.available)
    strata, terms = _usable(every, variables)
    size, unknown = len(strata.start), len(every.start) - len(strata.start)
    del every
    time, xy = walk.time[strata.end], walk.xy[strata.start]
    cycles = [Cycle.of(name, time, xy, walk.plane, variables.locate) for name in options.cycles]
    varying = [
        i for i, column in enumerate(terms.columns) if terms.habitats(i) and not column.penalised
    ]
    columns = Columns([column.name for column in terms.columns], varying, cycles)
    pieces = strata.pieces()
    shape = pieces[-1].stop, strata.length.shape[1], len(columns.names)
    if np.prod(shape) > _MOST_ENTRIES:
        raise InputError(
            f"{size:,} steps with {shape[1] - 1} available and {shape[2]} columns are too many; "
            "lower --available or lengthen --every"
        )
    design = np.full(shape, np.nan, options.dtype)
    for piece in pieces:
        matrix = terms.matrix(variables.values(_situation(strata.only(piece), walk)))
        design[piece][: len(matrix)] = columns.expand(
            matrix, columns.waves(time[piece], xy[piece])[:, None]
        )

    model = _Model.of(terms, columns, design[: size : len(pieces)])
    owners, index = np.unique(walk.owner[strata.start], return_inverse=True)
    several = len(owners) > 1 and not options.pool
    index = padded(index.astype(np.int32) * several, len(design))
    room = -(-len(owners) // 8) * 8 if several else 1  # so that herds of about one size share code
    found = jax.device_get(
        run(_fit, design, np.ones(len(design), bool), model, index, individuals=room)
    )
    found = jax.tree.map(lambda a: a.astype(float), found)
    estimates = estimates_of(found, design, index, strata, terms, columns, habitats, options.seed)
    if several:
        quadratics = found.linear[: len(owners)], found.information[: len(owners)]
        estimates = estimates.of_population(
            owners, quadratics, found.sd, found.precision, model.random
        )

    sample = np.unique(np.linspace(0, size - 1, min(size, _MOST_HELD_OUT)).astype(int))
    scores, chances, folds_converged = cross_validate(
        design[sample], found.precision, model.selects
    )
    seen = [habitat.at(strata.only(sample).ends(walk), time[sample]) for habitat in habitats]
    return StepPart(
        estimates=estimates,
        columns=columns,
        questions=_questions(terms, columns),
        share=1.0,
        seen=[np.where(chances > 0, values, np.nan) for values in seen],
        check=[used_against_predicted(h, v, chances) for h, v in zip(habitats, seen, strict=True)],
        terms=terms,
        kernel=kernel,
        schedule=schedule,
        steps=size,
        unknown=unknown,
        paced=[h.name for h in habitats if changes_pace(h, strata.only(sample), chances, walk)],
        available=shape[1] - 1,
        log_likelihood=float(found.log_likelihood),
        held_out=scores,
        converged=bool(found.converged),
        folds_converged=folds_converged,
    )


def _questions(terms: Terms, columns: Columns) -> list[Question]:
    questions: list[Any] = []
    own = terms.columns
    for i, column in enumerate(own):
        if not (habitats := terms.habitats(i)):
            continue
        if column.curve is None:
            is_plain = [factor.text for factor in terms.factors(i)] == terms.reads(i)[:1]
            questions.append(
                Question(column.name, "effect", [i], habitats[0] if is_plain else None)
            )
        elif (
            len(curve := [j for j, each in enumerate(own) if each.curve == column.curve])
            and curve[0] == i
        ):
            questions.append(Question(column.curve, "curve", curve))
    for term in dict.fromkeys(column.term for column in own):
        questions += questions_about(
            term, [i for i, each in enumerate(own) if each.term == term], columns
        )
    return questions
