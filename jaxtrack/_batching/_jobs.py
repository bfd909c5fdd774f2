"""The jobs that a batch can run, each through its own verb."""

import inspect
import os
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import jaxtrack

from .._verbs.read import grouped_by, in_zone
from ..data import Track, Tracks
from ..data._errors import check_choice
from ..data._result import Result
from ..data._sensors import CHANNELS
from ..data._time import duration, seconds
from ..inference._batch import DTYPES
from ..io import ReadOptions
from ._task import Task

VERBS = {name: name for name in ("smooth", "meld", "compare", "reckon")}
VERBS |= {"activity": "activity_space", "field": "potential_field"}
_NOT_CHOICES = ("id", "options", "dr_options")
_FIX_BYTES, _POINT_BYTES = 8192, 512  # of working memory


class _CheckedError(Exception):
    pass


class _Unread(os.PathLike[str]):
    """Every verb checks its options before it opens its input, which stops it here."""

    def __fspath__(self) -> str:
        raise _CheckedError


@dataclass(frozen=True, eq=False)
class Job:
    """`choices` are all the verb's arguments but its inputs."""

    name: str
    choices: Mapping[str, Any]
    options: ReadOptions

    @classmethod
    def checked(cls, name: str, given: Mapping[str, Any], options: ReadOptions) -> "Job":
        """A wrong option is refused here, once, and not for each track."""
        check_choice("job", name, VERBS)
        parameters = list(inspect.signature(getattr(jaxtrack, VERBS[name])).parameters.values())
        inputs = 2 if name in ("meld", "compare", "reckon") else 1
        defaults = {p.name: p.default for p in parameters[inputs:] if p.name not in _NOT_CHOICES}
        for key in given:
            check_choice(f"an option of {name}", key, defaults)
        choices = defaults | dict(given)
        check_choice("dtype", choices["dtype"], DTYPES)
        if name == "activity":
            options = in_zone(options, choices["timezone"])
        job = cls(name, choices, grouped_by(options, choices.get("by")))
        with suppress(_CheckedError):
            second = [dict.fromkeys(CHANNELS, (-1, 1, 1)) if name == "reckon" else _Unread()]
            job._verb(_Unread(), *second[: inputs - 1], **choices)
        return job

    @property
    def _verb(self) -> Callable[..., Any]:
        return getattr(jaxtrack, VERBS[self.name])  # type: ignore[no-any-return]

    @property
    def vmapped(self) -> bool:
        """Whether several tracks gain from being fitted together."""
        return self.name in ("smooth", "meld")

    def memory(self, task: Task) -> int:
        """About how many bytes the task needs while it runs."""
        if not isinstance(track := task.data, Track):
            return 2 * os.path.getsize(track) if isinstance(track, os.PathLike) else 0  # noqa: PTH202
        points = len(task.partner or ())
        if self.choices.get("times") is not None:
            points = len(self.choices["times"])
        elif self.choices.get("every") is not None:
            points = seconds(track.time[-1:], track.time[0])[0]
            points /= duration("every", self.choices["every"])
        return int(_FIX_BYTES * len(track) + _POINT_BYTES * points)

    def run(self, tasks: Sequence[Task]) -> Result:
        """The verb's result for one task, or for several if the job is `vmapped`."""
        first = tasks[0]
        if self.name == "reckon":
            return self._verb(first.data, first.partner, options=self.options, **self.choices)  # type: ignore[no-any-return]
        inputs = [Tracks(tuple(task.data for task in tasks), first.source)]
        if first.partner is not None:
            inputs.append(Tracks(tuple(task.partner for task in tasks), "the DR path"))
        return self._verb(*inputs, **self.choices)  # type: ignore[no-any-return]


def facts_of(result: Any) -> dict[str, Any]:
    """The summary's plain values, with each parameter's estimate and any cross-validation."""
    summary = (result[0] if hasattr(result, "fits") else result).summary()
    facts = {name: v for name, v in summary.items() if isinstance(v, int | float | str)}
    facts |= {name: v["estimate"] for name, v in summary.get("parameters", {}).items()}
    facts |= {f"cv_{name}": v for name, v in summary.get("cv", {}).items()}
    facts |= {f"rmse_{name}": v["rmse"] for name, v in summary.get("models", {}).items()}
    if "crs" in facts:  # PROJ reads it without the plus, which a spreadsheet takes for a formula
        facts["crs"] = summary["crs"].removeprefix("+")
    return {name: v for name, v in facts.items() if name not in ("id", "fixes", "converged")}
