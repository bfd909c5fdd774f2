"""The options that `meld` and `smooth` share, and what more their commands can write."""

from dataclasses import dataclass

from ...data import Flag, Options, check_whole, option
from ...inference import ComputingOptions


@dataclass(frozen=True, kw_only=True)
class PathOptions(ComputingOptions):
    integrate: bool = option(
        True,
        "Average over the parameters' posterior, or else use its mode.",
        flag=Flag(names=("--integrate/--modal",)),
    )
    cv: int | None = option(
        None,
        "Also cross-validate, leaving out this many consecutive fixes at a time.",
        flag=Flag(int, "K"),
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        check_whole("cv", self.cv, 1)


@dataclass(frozen=True, kw_only=True)
class PathExtras(Options):
    """What a command, or a batch, can give beside the table of positions."""

    velocity: bool = option(False, "Add the columns vx and vy, per second.")
    behaviour: bool = option(
        False,
        "Add the speed with its interval, and the probabilities of rest, travel and each regime.",
    )
    distance: bool = option(False, "Draw 100 paths, for an interval on the distance travelled.")
