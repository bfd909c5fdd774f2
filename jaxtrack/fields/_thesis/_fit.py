"""From tracks to a field of the thesis's model."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from ...data import Tracks
from .._estimate import Fitted
from .._options import FieldOptions
from .._parts import parts_of, walk_of
from .._potentials import Layout
from .._steps import Walk
from . import _least_squares, _mixture
from ._result import ThesisField


def fit(tracks: Tracks, options: FieldOptions) -> ThesisField:
    grouped, mixed = bool(options.by), options.components > 1
    walk = walk_of(tracks, options)
    layout = Layout.of([options.as_potential()], walk.xy, walk.plane)
    walk = replace(walk, moving=layout.moving)
    parts, notes = parts_of(walk)
    steps = sum(len(part) for part in parts.values())

    fits = {name: _least_squares.fit(part, layout) for name, part in parts.items()}
    if mixed:
        fits["all"] = _mixture.fit(
            walk, layout, fits["all"], options.components, options.restarts, options.seed
        )
    estimates = {}
    for name, fitted in fits.items():
        for number, estimate in enumerate(fitted.estimates, 1):
            share = estimate.share * len(parts[name]) / steps
            estimates[str(number) if mixed else name] = estimate._replace(share=share)
        prefix = f"{name}: " if grouped else ""
        notes += [prefix + note for note in fitted.notes]
        if not fitted.converged:
            notes.append(prefix + "the fit did not converge")

    scores = _scores(parts.values(), fits.values())
    if scores["held_out"] < scores["held_out_brownian"]:
        notes.append("this field predicts held-out steps worse than no field at all")
    return ThesisField(
        scores=scores,
        notes=tuple(notes),
        _estimates=estimates,
        _layout=layout,
        _walk=walk,
        _ids=tuple(track.id for track in tracks),
        _membership=fits["all"].membership if mixed else None,
        _converged=all(fitted.converged for fitted in fits.values()),
        _dtype=options.dtype,
    )


def _scores(parts: Collection[Walk], fits: Collection[Fitted]) -> dict[str, float]:
    """`Field.scores`, with the constant that the fits' log-likelihoods leave out."""
    steps = sum(len(part) for part in parts)
    brownian, constant = np.sum([_least_squares.brownian(part) for part in parts], axis=0)
    log_likelihood = sum(fitted.log_likelihood for fitted in fits) + constant
    held_out = sum(fitted.held_out for fitted in fits) + constant
    parameters = sum(fitted.parameters for fitted in fits)
    return {
        "steps": steps,
        "log_likelihood": log_likelihood,
        "bic": -2 * log_likelihood + parameters * np.log(steps),
        "held_out": held_out / steps,
        "held_out_brownian": (brownian + constant) / steps,
    }
