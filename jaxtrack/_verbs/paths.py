from dataclasses import replace

from ..data._errors import check_choice, check_positive, check_whole
from ..io import ReadOptions
from ..paths import Paths, _meld, _run
from ..paths._baselines import Baseline
from ..paths._bridge_method import Bridge
from ..paths._method import Method
from .read import TrackSource, as_tracks


def meld(
    gps: TrackSource,
    dr: TrackSource,
    *,
    model: str = "bridge",
    gps_sd: float | None = None,
    known_ends: bool = False,
    bias_order: int = 1,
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
        model: "bridge", "conventional" or "linear".
        gps_sd: The error of fixes that state none, per axis, in metres or the plane's unit.
            An HDOP column multiplies it. The default is 50, with a warning.
        known_ends: Take the first and last fix as exact.
        bias_order: Terms in the bridge model's polynomial DR bias; 1 is a constant.
        integrate: Average over the parameters' posterior, or if false use its mode.
        cv: Also cross-validate, leaving out this many consecutive fixes at a time.
        dtype: "float64" or "float32".
        options: How to read `gps`.
        dr_options: How to read `dr`. By default, with the same spelling of times and numbers.
    """
    check_positive("gps_sd", gps_sd, or_zero=True)
    check_whole("bias_order", bias_order, 1, 30)
    methods: dict[str, Method] = {
        "bridge": Bridge(bias_order, integrate),
        "conventional": Baseline("conventional"),
        "linear": Baseline("linear"),
    }
    check_choice("model", model, methods)
    fixes = as_tracks(gps, options)
    reckoned = as_tracks(dr, dr_options or spelling_of(options), prefer_planar=True)
    prepare = _meld.preparer(methods[model], fixes, reckoned, gps_sd, known_ends)
    return _run.run(methods[model], fixes, prepare, cv, dtype)


def spelling_of(options: ReadOptions | None) -> ReadOptions:
    """The options that carry over from a job's main file to its others."""
    return replace(options or ReadOptions(), columns={}, crs=None, sheet=None, max_speed=None)
