from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..data import Calibration, FitError, InputError, Tracks
from ..data._errors import check_choice, check_positive, check_whole, count, warn_each
from ..data._time import Duration, as_times, duration
from ..inference._batch import precision
from ..io import ReadOptions
from ..io._formats import Source
from ..io._sensors import read_calibration, read_sensors
from ..paths import Comparison, Paths, Reckoning, _meld, _reckon, _run, _smooth, downscale, gou
from ..paths._axis_methods import DownscaleMethod, GOUMethod
from ..paths._baselines import Baseline
from ..paths._bridge_method import Bridge
from ..paths._calibrated_method import FORMS, CalibratedMethod
from ..paths._drift_method import Drift, Drifting
from ..paths._method import Method
from ..paths.movement import PARAMETERS
from .read import TrackSource, as_tracks, spelling_of

MELD_MODELS = ("calibrated", "bridge", "gou", "downscale", "conventional", "linear")
SMOOTH_MODELS = (*PARAMETERS, "linear")


def meld(
    gps: TrackSource,
    dr: TrackSource | Reckoning,
    *,
    model: str = "calibrated",
    gps_sd: float | None = None,
    known_ends: bool = False,
    gain: str | None = None,
    bias_order: int | None = None,
    splines: Sequence[int] | None = None,
    processes: Sequence[str] | str | None = None,
    drift: Drift | None = None,
    integrate: bool = True,
    cv: int | None = None,
    dtype: str = "float64",
    options: ReadOptions | None = None,
    dr_options: ReadOptions | None = None,
) -> Paths:
    """Combine sparse fixes with a dense dead-reckoned path, giving the path at every DR time.

    Args:
        gps: The fixes: a file, a DataFrame, or tracks.
        dr: The dead-reckoned path, in metres east and north. Individuals are paired by id.
        model: "calibrated", "bridge", "gou", "downscale", "conventional" or "linear".
        gps_sd: The error of fixes that state none, per axis, in metres or the plane's unit.
            An HDOP column multiplies it. The default is 50, with a warning.
        known_ends: Take the first and last fix as exact.
        gain: For "calibrated": "steady", "varying", or the default, a pool of "both".
        bias_order: For "bridge": terms in the polynomial DR bias. The default, 1, is a constant.
        splines: For "gou": (J_A, k_A, J_a, k_a). By default the best of all 81 by AIC.
        processes: For "downscale": two of rw1, rw2, ar1, ar2 and ar3, or "auto" for the best of
            all 25 pairs by DIC. The default is two rw1.
        drift: For "bridge": the prior's mean velocity, east and north per second, as a function
            of (N, 2) positions. A fitted field's `drift` is one.
        integrate: Average over the parameters' posterior, or if false use its mode.
        cv: Also cross-validate, leaving out this many consecutive fixes at a time.
        dtype: "float64" or "float32".
        options: How to read `gps`.
        dr_options: How to read `dr`. By default, with the same spelling of times and numbers.
    """
    check_positive("gps_sd", gps_sd, or_zero=True)
    check_whole("cv", cv, 1)
    method = melding_method(model, integrate, gain, bias_order, splines, processes)
    if drift is not None:
        if not isinstance(method, Bridge):
            raise InputError(f"drift is an option of the bridge model, not of {model}")
        method = Drifting(method, drift)
    fixes, reckoned = as_tracks(gps, options), _as_reckoned(dr, dr_options or spelling_of(options))
    return _run.run(
        method, fixes, _meld.preparer(method, fixes, reckoned, gps_sd, known_ends), cv, dtype
    )


def _as_reckoned(dr: TrackSource | Reckoning, options: ReadOptions) -> Tracks:
    return as_tracks(dr.track if isinstance(dr, Reckoning) else dr, options, prefer_planar=True)


def melding_method(
    model: str,
    integrate: bool = True,
    gain: str | None = None,
    bias_order: int | None = None,
    splines: Sequence[int] | None = None,
    processes: Sequence[str] | str | None = None,
) -> Method:
    check_choice("model", model, MELD_MODELS)
    owners = {"calibrated": ("gain", gain), "bridge": ("bias_order", bias_order)}
    for owner, (name, value) in (
        owners | {"gou": ("splines", splines), "downscale": ("processes", processes)}
    ).items():
        if value is not None and model != owner:
            raise InputError(f"{name} is an option of the {owner} model, not of {model}")
    if model == "calibrated":
        check_choice("gain", gain or "both", FORMS)
        return CalibratedMethod(gain or "both", integrate)
    if model == "bridge":
        check_whole("bias_order", bias_order, 1, 30)
        return Bridge(bias_order or 1, integrate)
    if model == "gou":
        if splines is not None and tuple(splines) not in gou.CHOICES:
            raise InputError(
                f"splines must be J_A, k_A, J_a, k_a with 2 ≤ k ≤ 4 and k < J ≤ 6, not {splines}"
            )
        return GOUMethod(gou.CHOICES if splines is None else [tuple(splines)], integrate)
    if model == "downscale":
        pair = tuple(
            processes.lower().replace("-", ",").split(",")
            if isinstance(processes, str)
            else processes or ("rw1", "rw1")
        )
        if pair != ("auto",) and pair not in downscale.PAIRS:
            raise InputError(
                f"processes must be auto or two of {', '.join(downscale.PROCESSES)}, not {processes}"
            )
        return DownscaleMethod(downscale.PAIRS if pair == ("auto",) else [pair], integrate)
    return Baseline(model)


def smooth(
    fixes: TrackSource,
    *,
    model: str = "ctcrw",
    every: Duration | None = None,
    times: Any = None,
    error_sd: float | None = None,
    tails: float | None = 4.0,
    integrate: bool = True,
    cv: int | None = None,
    max_points: int = _smooth.MOST_POINTS,
    dtype: str = "float64",
    options: ReadOptions | None = None,
) -> Paths:
    """Estimate each individual's path from its fixes alone.

    Args:
        fixes: A file, a DataFrame, or tracks. Errors per fix are used where they are given.
        model: "ctcrw", "ctcrw-drift", "brownian", "ou" or "linear".
        every: Predict at this interval from the first fix, such as "1h". By default, at the fixes.
        times: Or predict at these times, which may lie outside the fixes' span.
        error_sd: The error of fixes that state none, times any HDOP. By default it is fitted.
        tails: Degrees of freedom of the Student's t errors; None or infinity for Gaussian ones.
        integrate: Average over the parameters' posterior, or if false use its mode.
        cv: Also cross-validate, leaving out this many consecutive fixes at a time.
        max_points: The most predictions for one track.
        dtype: "float64" or "float32".
        options: How to read `fixes`.
    """
    method = smoothing_method(model, error_sd, tails, integrate)
    check_whole("max_points", max_points, 1)
    check_whole("cv", cv, 1)
    if times is not None:
        times = np.unique(as_times(times))
        if every is not None or not 0 < len(times) <= max_points or not np.isfinite(times).all():
            raise InputError(
                f"times must be 1 to {max_points:,} (max_points) valid times, given in place of every"
            )
    step = None if every is None else duration("every", every)
    prepare = _smooth.preparer(method, error_sd, step, times, max_points)
    return _run.run(method, as_tracks(fixes, options), prepare, cv, dtype)


def smoothing_method(
    model: str, error_sd: float | None, tails: float | None = 4.0, integrate: bool = True
) -> Method:
    check_choice("model", model, SMOOTH_MODELS)
    check_positive("error_sd", error_sd, or_zero=True)
    if tails is not None and not tails >= 1:
        raise InputError(f"tails must be at least 1, not {tails}")
    if model == "linear":
        return Baseline(model)
    return _smooth.SmoothMethod(
        model, None if tails == np.inf else tails, error_sd is not None, integrate
    )


def compare(
    gps: TrackSource,
    dr: TrackSource | Reckoning | None = None,
    *,
    models: Sequence[str] | None = None,
    gps_sd: float | None = None,
    cv: int = 5,
    dtype: str = "float64",
    options: ReadOptions | None = None,
    dr_options: ReadOptions | None = None,
) -> Comparison:
    """Cross-validate path models on the same held-out fixes, refitting each in every fold.

    `models` are those of `meld` and `smooth`: by default all, or without `dr` all of `smooth`'s.
    The other arguments are as in `meld`.
    """
    from tqdm import tqdm

    check_positive("gps_sd", gps_sd, or_zero=True)
    check_whole("cv", cv or 0, 1)
    offered = dict.fromkeys([*MELD_MODELS * (dr is not None), *SMOOTH_MODELS])
    methods = {}
    for name in models or offered:
        check_choice("each model", name, offered)
        methods[name] = (
            smoothing_method(name, gps_sd) if name in SMOOTH_MODELS else melding_method(name)
        )
    fixes = as_tracks(gps, options)
    reckoned = None if dr is None else _as_reckoned(dr, dr_options or spelling_of(options))
    # Only fixes that the simplest model can use are scored, so that all see the same ones.
    pair = _meld.preparer(Baseline("linear"), fixes, reckoned, gps_sd, False) if reckoned else None
    base = _run.run(
        Baseline("linear"),
        fixes,
        pair or _smooth.preparer(Baseline("linear"), gps_sd, None, None, 1),
        cv,
        dtype,
    )
    shared = Tracks(tuple(path.fixes for path in base if path.cv), fixes.source)
    scores, skipped = {}, {}
    for name, method in tqdm(methods.items(), "models", disable=None, leave=False):
        if reckoned and name not in SMOOTH_MODELS:
            prepare = _meld.preparer(method, fixes, reckoned, gps_sd, False)
        else:
            prepare = _smooth.preparer(method, gps_sd, None, None, 1)
        try:
            scores[name] = _run.score(method, shared, prepare, cv, dtype)
        except (InputError, FitError) as error:
            skipped[name] = str(error)
    if not scores:
        raise InputError(f"{fixes.source}: {next(iter(skipped.values()))}")
    return Comparison(scores, skipped, base[0].plane.unit)


def reckon(
    sensors: Source,
    calibration: Source | Mapping[str, Any] | Calibration,
    *,
    speed: float | str = 1.0,
    cruise: float = 1.0,
    window: Duration = 2.0,
    every: Duration | None = 1.0,
    declination: float | None = None,
    inclination: float | None = None,
    dtype: str = "float64",
    options: ReadOptions | None = None,
) -> Reckoning:
    """Turn a tag's accelerometer and magnetometer record into a dead-reckoned path.

    Args:
        sensors: A table of times, three axes of each sensor, and perhaps depth and speed.
        calibration: Each channel's `min`, `max` and `sign`: a table, JSON, TOML or a mapping.
        speed: Metres a second; "measured" for the speed column; or "depth" for the depth rate
            over the sine of the pitch. The default model of `meld` corrects a wrong constant.
        cruise: With "depth", the speed within 15° of level, and a fifth of the most allowed.
        window: The span of the running mean that separates gravity from strokes.
        every: The spacing of the output, or None for every sample.
        declination: Degrees east of true north, in place of the calibration's.
        inclination: Degrees of dip, in place of the calibration's. Else the record shows it.
        dtype: "float64" or "float32".
        options: How to read `sensors`.
    """
    if isinstance(speed, str):
        check_choice("speed, unless a number,", speed, ("measured", "depth"))
    else:
        check_positive("speed", speed)
    check_positive("cruise", cruise)
    span, step = duration("window", window), None if every is None else duration("every", every)
    known = read_calibration(calibration, spelling_of(options))
    angles: dict[str, Any] = {"declination": declination, "inclination": inclination}
    known = replace(known, **{name: angle for name, angle in angles.items() if angle is not None})
    record = read_sensors(sensors, options or ReadOptions())
    with precision(dtype):
        result = _reckon.reckon(record, known, speed, span, step, cruise)
    notes = []
    if known.declination is None:
        notes.append("no declination was given, so north is magnetic north; set --declination")
    if result.holes:
        lost = sum(length for _, length in result.holes)
        notes.append(
            f"the path waits through {count(len(result.holes), 'hole')}, {lost:,.0f} s in all"
        )
    warn_each(record.source, notes)
    return replace(result, notes=tuple(notes))
