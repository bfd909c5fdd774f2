"""A movement process on whole tracks: which errors are fitted, and where the search starts."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, cast

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...data import ERROR_KINDS, Track
from .._fitting import (
    Estimate,
    Fit,
    Problem,
    ScaledTrack,
    StateSpaceFit,
    StateSpaceModel,
    ground_variances,
    rows_of,
)
from ..movement import Movement, Parameter, Process
from ._bursts import Bursts, fit_bursts

_DOUBTED = 0.1  # the weight below which a fix counts as doubted
UNKNOWN, STATED, ELLIPSE = range(3)
_RECEIVER_SD = 5.0  # metres, of GPS in the open. Under a canopy it is several times that.


@dataclass(frozen=True)
class MovementModel(StateSpaceModel):
    """`known_sd` says that the error of fixes that state none was given.

    Neither that error nor a stated one is then fitted. With heavy tails the errors have a second
    account, that of `_bursts`. If it is the likelier, the process is fitted with them held there.
    """

    process: str | Process = "ctcrw"
    tails: float | None = 4.0
    known_sd: bool = False
    integrate: bool = True
    fewest_fixes = 3

    @property
    def name(self) -> str:
        return Movement(self.process).definition.name

    def problems(self, track: ScaledTrack, whole: ScaledTrack) -> list[Problem]:
        # A fold keeps the whole track's model, so that all folds share compiled code.
        learned = self._learned(whole)
        ellipses = ELLIPSE in learned
        coupled, regular = is_coupled(whole), _has_no_exact_fix(whole)
        model = Movement(self.process, len(learned), ellipses, coupled, self.tails, regular)
        prior_sds = [3.0 if kind == UNKNOWN else 1.0 for kind in learned]
        if ellipses:
            prior_sds.append(2.0)
        rows = rows_of(track, group=_groups(track, learned), setting=np.array(prior_sds))
        problem = Problem(model, rows, np.r_[_first_guess(track, model), np.zeros(len(prior_sds))])
        if self.tails is not None:
            problem = problem.with_weights(_first_weights(track, self.tails))
        return [problem]

    def _learned(self, whole: ScaledTrack) -> list[int]:
        """Without the second account, a stated error would swell to explain the flights."""
        learned = learned_kinds(whole.fixes, self.known_sd)
        stated = whole.error[error_kinds(whole.fixes) == STATED]
        return [*learned, STATED] if self._allows_bursts(whole) and stated.any() else learned

    def _allows_bursts(self, whole: ScaledTrack) -> bool:
        """Argos errors are so heavy-tailed, and so far from round, that they are left out."""
        fitted = self.tails is not None and not self.known_sd
        return fitted and bool(np.isin(error_kinds(whole.fixes), (UNKNOWN, STATED)).all())

    def _bursts(self, track: ScaledTrack, whole: ScaledTrack) -> Bursts:
        assert self.tails is not None
        learned = self._learned(whole)
        # An unstated error is a receiver's at its best, or worse. The data cannot be left to lower
        # it, since a velocity that persists hides it. A plane's unit may not be the metre, so the
        # best is also no more than the guess.
        best = min(np.log(_RECEIVER_SD / guessed_sd(whole)), 0)
        prior = [(best, 1.0, best) if kind == UNKNOWN else (0.0, 1.0, -np.inf) for kind in learned]
        return fit_bursts(track, _groups(track, learned), np.reshape(prior, (-1, 3)), self.tails)

    def fit(self, tracks: Sequence[ScaledTrack]) -> Sequence[Fit]:
        fits = self.solve(tracks, [self.problems(track, track) for track in tracks])
        rivals = {i: self._bursts(t, t) for i, t in enumerate(tracks) if self._allows_bursts(t)}
        likelier = [i for i, rival in rivals.items() if rival.bound > _bound(fits[i])]
        held = self._fit_held([(tracks[i], tracks[i], rivals[i]) for i in likelier])
        return list((dict(enumerate(fits)) | dict(zip(likelier, held, strict=True))).values())

    def refit(self, whole: Fit, folds: Sequence[ScaledTrack]) -> Sequence[Fit]:
        """A fold keeps the whole track's account of the errors, but estimates them afresh."""
        if not isinstance(whole, _HeldFit):
            return super().refit(whole, folds)
        return self._fit_held([(f, whole.track, self._bursts(f, whole.track)) for f in folds])

    def _fit_held(self, cases: list[tuple[ScaledTrack, ScaledTrack, Bursts]]) -> list["_HeldFit"]:
        """Each case is a track, the whole of which it is a part, and its errors."""
        problems = []
        for track, whole, bursts in cases:
            model = Movement(
                self.process, coupled=is_coupled(whole), regular=_has_no_exact_fix(whole)
            )
            error = self._held_errors(track, whole, bursts)
            rows = rows_of(track, error=error, weight=bursts.weight, setting=np.zeros(0))
            problems.append([Problem(model, rows, _first_guess(track, model))])
        fits = self.solve([track for track, _, _ in cases], problems)
        return [
            _HeldFit(fit.track, fit.posteriors, self, bursts)
            for fit, (_, _, bursts) in zip(fits, cases, strict=True)
        ]

    def _held_errors(self, track: ScaledTrack, whole: ScaledTrack, bursts: Bursts) -> np.ndarray:
        logs = np.r_[bursts.log_factor, 0][_groups(track, self._learned(whole))]
        return np.exp(2 * logs)[:, None, None] * track.error

    def estimates(self, fit: StateSpaceFit) -> list[Estimate]:
        length, duration = fit.track.units.length, fit.track.units.duration
        reported = [
            (parameter.name, length**parameter.length * duration**parameter.time, _unit(parameter))
            for parameter in Movement(self.process).definition.parameters
        ]
        learned = self._learned(fit.track)
        for kind in learned:
            if kind == UNKNOWN:
                reported.append(("error_sd", guessed_sd(fit.track), "{m}"))
            else:
                reported.append((f"error_factor_{ERROR_KINDS[kind]}", 1.0, ""))
        if ELLIPSE in learned:
            reported.append(("added_error_sd", length, "{m}"))
        grid = fit.posteriors[0].grid
        if isinstance(fit, _HeldFit):
            mode = np.r_[grid.mode, fit.bursts.log_factor]
            variances = np.r_[np.diagonal(grid.covariance), fit.bursts.sd**2]
            covariance: Any = np.diag(variances)
            grid = grid._replace(mode=mode, covariance=covariance)
        return [Estimate.from_log(grid, i, *each) for i, each in enumerate(reported)]

    def details(self, fit: StateSpaceFit) -> dict[str, object]:
        doubted = int(np.sum(fit.posteriors[0].problem.rows.weight < _DOUBTED))
        return {"doubted_fixes": doubted} | ({"bursts": True} if isinstance(fit, _HeldFit) else {})

    def outlier_probability(self, fit: StateSpaceFit) -> np.ndarray | None:
        """That a fix's latent precision is below the level at which it counts as doubted.

        The precision is gamma with the fitted weight as its mean. The level is the median for a
        weight of `_DOUBTED`, so that the doubted fixes are those with a probability over a half.
        """
        from scipy import special

        if self.tails is None:
            return None
        shape, weight = self.tails / 2 + 1, np.asarray(fit.posteriors[0].problem.rows.weight)
        return special.gammainc(shape, special.gammaincinv(shape, 0.5) * _DOUBTED / weight)

    def fix_errors(self, fit: StateSpaceFit, whole: ScaledTrack) -> np.ndarray:
        if isinstance(fit, _HeldFit):
            return self._held_errors(whole, whole, fit.bursts)
        (posterior,), (problem,) = fit.posteriors, self.problems(whole, whole)
        return np.asarray(problem.model.fix_error(posterior.grid.mode, problem.rows))

    def half_width(
        self, fit: StateSpaceFit, variance: np.ndarray, whole: ScaledTrack, rows: np.ndarray
    ) -> np.ndarray:
        scale = ground_variances(whole.to_ground[rows], self.fix_errors(fit, whole)[rows])
        return predictive_half_width(variance, scale, self.tails)


@dataclass(frozen=True, eq=False)
class _HeldFit(StateSpaceFit):
    """A fit of the process alone, with the errors held at those of `bursts`."""

    bursts: Bursts


def _bound(fit: StateSpaceFit) -> float:
    """On the log-likelihood at the mode, which is the search's value less the prior."""
    problem, solution, _ = fit.posteriors[0]
    model = cast(Movement, problem.model)
    mean, sd = np.transpose(model._priors(problem.rows.setting))
    return float(solution.value + np.sum(((np.asarray(solution.params) - mean) / sd) ** 2) / 2)


def _groups(track: ScaledTrack, learned: list[int]) -> np.ndarray:
    """(K,) the place in `learned` of each fix's kind of error, or -1."""
    group = np.full(len(ERROR_KINDS), -1, np.int32)
    group[learned] = range(len(learned))
    return group[error_kinds(track.fixes)]


def guessed_sd(track: ScaledTrack) -> float:
    """Where the search for an unstated error starts: a tenth of a typical step."""
    return track.units.length / 10


def error_kinds(fixes: Track) -> np.ndarray:
    return np.zeros(len(fixes), int) if fixes.error_kind is None else fixes.error_kind


def _has_no_exact_fix(track: ScaledTrack) -> bool:
    """Whether every fix has some error in every direction."""
    (east, cross), (_, north) = track.error.transpose(1, 2, 0)
    return bool(np.all(east * north - cross**2 > 1e-6 * east * north))


def learned_kinds(fixes: Track, known_sd: bool) -> list[int]:
    """The kinds of error whose scale is fitted, with ellipses last."""
    fixed = {STATED, UNKNOWN} if known_sd else {STATED}
    present = set(np.unique(error_kinds(fixes)).tolist())
    return sorted(present - fixed, key=lambda kind: (kind == ELLIPSE, kind))


def is_coupled(track: ScaledTrack, most_stretch: float = 0.01) -> bool:
    """Whether the plane is stretched, or an error is not round by over one part in a hundred."""
    (a, b), (c, d) = track.axes.transpose(1, 2, 0)
    stretch = np.abs([a * a + b * b - 1, a * c + b * d, c * c + d * d - 1]).max()
    (east, cross), (_, north) = track.error.transpose(1, 2, 0)
    skewed = np.hypot(east - north, 2 * cross) > 0.01 * (east + north)
    return bool(stretch > most_stretch or skewed.any())


def _unit(parameter: Parameter) -> str:
    """Such as {m}/√s."""
    forms = {0.5: "√%s", 1: "%s", 2: "%s²"}
    above, below = [], []
    for symbol, power in (("{m}", parameter.length), ("s", parameter.time)):
        text = forms.get(abs(power), f"%s^{abs(power):g}") % symbol
        if power > 0:
            above.append(text)
        elif power < 0:
            below.append(text)
    return "/".join(["·".join(above) or "1", *below]) if above or below else ""


def _first_guess(track: ScaledTrack, model: Movement) -> np.ndarray:
    """For a correlated walk, the persistence that the turning between steps suggests."""
    guess = np.array(model.centre, float)
    if model.process in ("ctcrw", "ctcrw-drift"):
        steps = np.diff(track.position @ [1, 1j])
        agreement = np.mean(np.cos(np.angle(steps[1:] * steps[:-1].conj())))
        guess[:2] = -0.3, 0.5 - np.log(-np.log(np.clip(agreement, 0.05, 0.95)))
    return guess


def _first_weights(track: ScaledTrack, tails: float) -> np.ndarray:
    """Doubt the fixes far from their neighbours' median.

    From equal weights the search can settle on a path that visits a wild fix.
    """
    mirrored = np.pad(track.position, ((3, 3), (0, 0)), "reflect")
    offset = track.position - np.median(sliding_window_view(mirrored, 7, axis=0), axis=-1)
    gaps = np.diff(track.time)
    nearest_gap = np.minimum(np.r_[gaps[0], gaps], np.r_[gaps, gaps[-1]])
    variance = np.einsum("nii->n", track.error) / 2
    allowed = variance + 25 * np.maximum(nearest_gap, 1) ** 2
    squared = np.sum(offset**2, axis=1)
    wild = (squared > 4 * allowed) & (variance > 0)
    return np.where(wild, tails * variance / np.maximum(squared, 1e-300), 1)


def predictive_half_width(
    variance: np.ndarray, scale: np.ndarray, tails: float | None
) -> np.ndarray:
    """The 97.5% point of a normal plus √scale times Student's t, which is a mixture of normals."""
    from scipy import special

    shares = (np.arange(200) + 0.5) / 200
    weights = np.ones(1) if tails is None else special.gammaincinv(tails / 2, shares) / (tails / 2)
    sd = np.sqrt(variance[..., None] + scale[..., None] / weights) + 1e-300
    width = 1.96 * sd.min(axis=-1)
    for _ in range(25):  # Newton's method, from below, where the distribution function is concave
        z = width[..., None] / sd
        density = np.mean(np.exp(-(z**2) / 2) / sd, axis=-1) / np.sqrt(2 * np.pi)
        width = width + (0.975 - special.ndtr(z).mean(axis=-1)) / density
    return width
