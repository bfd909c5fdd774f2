"""How far a fit can be trusted: pseudo-residuals, and what the user should be told."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from scipy import special

from ..data import count, distances
from ..models import hmm
from ._fitted import Fitted
from ._fitting import Decoding
from ._specification import Problem
from ._steps import StepsAndTurns
from ._streams import TURNS, Stream, wrapped


def at_each_step(
    problem: Problem, fitted: Fitted, individuals: np.ndarray, stream: Stream, rows: np.ndarray
) -> list[np.ndarray]:
    """(rows, K) linear predictors of each of the stream's parameters, or (1, K) if none varies."""
    owner, found = problem.sample.steps.owner[rows], []
    for part in stream.parts:
        places = fitted.layout.places[part]
        linear = individuals[:, places[:, 0]][owner]
        for c, column in enumerate(
            problem.matrices[part][rows].T if part in problem.matrices else (), 1
        ):
            linear += individuals[:, places[:, c]][owner] * column[:, None]
        found.append(linear)
    if not np.ptp(found, axis=1).any():
        return [each[:1] for each in found]
    return found


def pseudo_residuals(
    problem: Problem, fitted: Fitted, individuals: np.ndarray, decoding: Decoding, seed: int
) -> dict[str, np.ndarray]:
    """The normal score of each value given all steps before it. One in a point mass is spread over it."""
    found, rng = {}, np.random.default_rng(seed)
    for stream in fitted.specification.streams:
        values = problem.sample.streams[stream.name]
        rows = np.flatnonzero(np.isfinite(values))
        linear, seen = at_each_step(problem, fitted, individuals, stream, rows), values[rows, None]
        chance = stream.cdf(wrapped(seen) if stream.kind in TURNS else seen, linear)
        if stream.is_discrete or stream.zeros:
            below = stream.cdf(seen - 1, linear) if stream.is_discrete else chance * (seen > 0)
            chance = below + rng.random(seen.shape) * (chance - below)
        found[stream.name] = np.full(len(values), np.nan)
        mixed = np.sum(decoding.predicted[rows] * chance, axis=1)
        found[stream.name][rows] = special.ndtri(mixed.clip(1e-15, 1 - 1e-15))
    return found


def autocorrelation(residuals: np.ndarray, steps: StepsAndTurns, lags: Sequence[int]) -> np.ndarray:
    """At lags of so many steps, within chains."""
    chain, centred = np.cumsum(steps.first), residuals - np.nanmean(residuals)
    found = np.full(len(lags), np.nan)
    for place, lag in enumerate(lags):
        products = (centred[lag:] * centred[:-lag])[chain[lag:] == chain[:-lag]]
        if np.isfinite(products).sum() > 10:
            found[place] = np.nanmean(products) / np.nanmean(centred**2)
    return found


def _individuals_differ(fit: hmm.Fit, layout: hmm.Layout) -> bool:
    """By the score test that all share their transitions and mean steps, at one in a hundred."""
    places = np.r_[layout.places[hmm.TRANSITION].ravel(), layout.places["step.mean"][:, 0]]
    values, vectors = np.linalg.eigh(np.asarray(fit.information)[:, places][:, :, places])
    scores, informed = (
        np.einsum("ip,ipq->iq", np.asarray(fit.scores)[:, places], vectors),
        values > 2,
    )
    freedom = informed.sum() - informed.sum(axis=1).max()
    return bool(
        freedom > 0
        and special.chdtrc(freedom, np.sum(scores[informed] ** 2 / values[informed])) < 0.01
    )


def notes_on_fit(fit: hmm.Fit, fitted: Fitted, comparison: pd.DataFrame) -> list[str]:
    chosen, notes = comparison[comparison.chosen].iloc[0], []
    if fit.collapsed:
        notes.append(
            "a state has closed in on one repeated value, as with rounded or interpolated fixes; "
            "use fewer states, a longer --every, or --turns none"
        )
    elif not fit.converged:
        notes.append("the fit did not converge; try fewer states or a simpler formula")
    if chosen.reached < 2 and fit.converged:
        notes.append(
            "only one start reached the best mode, so a better one may exist; raise --starts"
        )
    if not fitted.layout.random.any() and _individuals_differ(fit, fitted.layout):
        advice = "--random" if len(fitted.ids) > 2 else "id to the formulas"
        notes.append(
            f"the individuals differ, so these intervals are too narrow for their population; add {advice}"
        )
    return notes


def notes_on_new_tracks(residuals: Mapping[str, np.ndarray]) -> list[str]:
    """Under the model half of the pseudo-residuals are within 0.67 of zero."""
    notes = []
    for name, values in residuals.items():
        seen = values[np.isfinite(values)]
        if len(seen) >= 10 and np.median(np.abs(seen)) > 1.5:
            how = "smaller" if np.median(seen) < 0 else "larger"
            notes.append(
                f"the values of {name!r} are far {how} than the saved fit expects, so these states "
                "mean little; check the unit and the duration of a step, or fit these tracks anew"
            )
    return notes


def notes_on_days(residuals: np.ndarray, steps: StepsAndTurns, every: float | None) -> list[str]:
    """Whether residuals a day apart are more alike than those half a day apart, by four errors."""
    day = round(86_400 / (every or np.inf))
    if day < 4 or np.isfinite(residuals).sum() < 5 * day:
        return []
    half, whole = autocorrelation(residuals, steps, (day // 2, day))
    if not min(whole, whole - half) > 4 * np.sqrt(2 / np.isfinite(residuals).sum()):
        return []
    return [
        "the residuals repeat from day to day; add s(hour, period=24) to the formula of the "
        "transitions, or of the step"
    ]


def notes_on_smooths(effects: pd.DataFrame) -> list[str]:
    """In simulations, the test of a curve with no effect has passed up to twice as often as it should."""
    narrow = effects.edf.notna() & effects.covariate_p_value.between(0.025, 0.05)
    return [
        f"the test of a smooth term is approximate, so take {name} as borderline"
        for name in effects.covariate[narrow].unique()
    ]


def notes_on_states(states: pd.DataFrame, fitted: Fitted) -> list[str]:
    """A state is blurred if its steps are told apart less than halfway from chance to certainty."""
    advice = "use the probabilities" + ", or fewer states" * (fitted.states > 2)
    notes = [
        f"the steps say little of when state {state} holds; {advice}"
        for state in states.state[states.distinctness < (1 + states.share) / 2]
    ]
    turns = next((each for each in fitted.specification.streams if each.name == "turn"), None)
    if turns is not None:
        # Even a tag that lies still turns back less exactly than to within 20°.
        exact = states.concentration > (8 if turns.kind == "vonmises" else 0.9)
        notes += [
            f"state {state} goes out and straight back, as wild fixes do; see --max-speed and --draws"
            for state in states.state[exact & (np.cos(states.mean_turn) < -0.9)]
        ]
    return notes


def notes_on_gaps(steps: StepsAndTurns, geographic: bool) -> list[str]:
    """Missed fixes are taken to be missed at random. In a den they are not, and the animal ends up
    nearer than it does over as many steps that were seen."""
    fixes = np.flatnonzero(steps.seen)
    start, spans = fixes[:-1][np.diff(fixes) > 1], np.diff(fixes)[np.diff(fixes) > 1]
    if len(start) < 10:
        return []
    chain, rng = np.cumsum(steps.first), np.random.default_rng(0)
    missed = np.cumsum(~steps.seen)
    others = rng.choice(fixes, (len(start), 20))
    ends = np.minimum(
        others + np.minimum(spans, np.median(spans).astype(int) // 2 + 1)[:, None], len(chain) - 1
    )
    whole = (missed[ends] == missed[others]) & (chain[ends] == chain[others]) & (ends > others)
    across = distances(steps.position[start], steps.position[start + spans], geographic=geographic)
    usual = distances(
        steps.position[others.ravel()], steps.position[ends.ravel()], geographic=geographic
    )
    nearer = (across[:, None] < usual.reshape(others.shape))[whole]
    if (
        not len(nearer)
        or nearer.mean() < 0.5 + 1 / np.sqrt(len(start))
        or np.mean(steps.seen) > 0.9
    ):
        return []
    return [
        f"{count(int((~steps.seen).sum()), 'missed fix')} lie mostly in gaps that end near where they start, as "
        "in a den; the shares are of the steps seen, so they understate rest"
    ]
