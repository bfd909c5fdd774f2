"""A fitted model on the host: its intervals, and its file."""

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from ..data import Design, InputError, PathName, check_whole
from ..inference import satterthwaite
from ..io import FORMAT_VERSION, to_json
from ..models import hmm
from ._options import MOST_STATES
from ._specification import MOST_COEFFICIENTS, Specification
from ._streams import Stream, wrapped

_KIND = "jaxtrack behaviour fit"
_LARGEST_FILE = 2**26
_ARRAYS = ("mean", "covariance", "sampling", "between", "influence", "sd", "typical", "individuals")


class Interval(NamedTuple):
    estimate: np.ndarray
    se: np.ndarray
    freedom: np.ndarray

    @property
    def ends(self) -> np.ndarray:
        """The estimate, and the lower and upper ends of its 95% interval."""
        reach = special.stdtrit(self.freedom, 0.975) * self.se
        return np.stack([self.estimate, self.estimate - reach, self.estimate + reach])


@dataclass(frozen=True, eq=False)
class Fitted:
    """The P coefficients are in the order of `layout`.

    Attributes:
        every: Seconds in a step, or None if the rows had no times.
        unit: Of lengths.
        draws: How many paths were pooled, or 0.
        sampling, between: (P, P) the parts of `covariance` that come of the differences between
            individuals, and between drawn paths.
        influence, sd: As in `hmm.Fit`.
        typical: (P,) the mean of each coefficient's column.
        individuals: (len(ids), P) each one's coefficients.
    """

    specification: Specification
    states: int
    every: float | None
    unit: str
    ids: tuple[str, ...]
    draws: int
    mean: np.ndarray
    covariance: np.ndarray
    sampling: np.ndarray
    between: np.ndarray
    influence: np.ndarray
    sd: np.ndarray
    typical: np.ndarray
    individuals: np.ndarray

    @cached_property
    def layout(self) -> hmm.Layout:
        return self.specification.layout(self.states)

    def of(self, ids: Sequence[str]) -> np.ndarray:
        """(len(ids), P). An individual that the fit never met has the population's coefficients."""
        own = dict(zip(self.ids, self.individuals, strict=True))
        return np.stack([own.get(name, self.mean) for name in ids])

    def linear(
        self, vectors: np.ndarray, part: str, columns: np.ndarray | None = None
    ) -> np.ndarray:
        """(..., N, rows) linear predictors for (N, C) columns, or for one row of their means."""
        places = self.layout.places[part]
        columns = self.typical[places[:1, 1:]] if columns is None else columns
        return np.asarray(
            vectors[..., None, places[:, 0]] + columns @ vectors[..., places[:, 1:]].mT
        )

    def transitions(self, vectors: np.ndarray, columns: np.ndarray | None = None) -> np.ndarray:
        """(..., N, K, K) probabilities."""
        linear = self.linear(vectors, hmm.TRANSITION, columns)
        logits = np.zeros((*linear.shape[:-1], self.states, self.states))
        logits[..., ~np.eye(self.states, dtype=bool)] = linear.clip(-30, 30)
        return special.softmax(logits, axis=-1)

    def interval(
        self, function: Callable[[np.ndarray], np.ndarray], *, angle: bool = False
    ) -> Interval:
        """By the delta method, for a function of (..., P) coefficients."""
        small = 1e-5 * np.sqrt(np.diag(self.covariance))
        change = function(self.mean + np.diag(small)) - function(self.mean - np.diag(small))
        slope = np.moveaxis(wrapped(change) if angle else change, 0, -1) / (2 * small)
        total, sampling, between = (
            np.sum(slope @ matrix * slope, axis=-1).clip(0) + 1e-300
            for matrix in (self.covariance, self.sampling, self.between)
        )
        within = satterthwaite(
            (sampling / np.maximum(total - between, 1e-300)).clip(1e-6, 1), len(self.ids)
        )
        freedom = satterthwaite((between / total).clip(0, 1), self.draws, within)
        return Interval(function(self.mean), np.sqrt(total), freedom.clip(1, 1e6))

    def to_json(self) -> str:
        specification = self.specification
        plain = {name: getattr(self, name) for name in ("states", "every", "unit", "ids", "draws")}
        return to_json(
            {"kind": _KIND, "format_version": FORMAT_VERSION, **plain}
            | {
                "streams": [stream._asdict() for stream in specification.streams],
                "designs": {part: each.to_json() for part, each in specification.designs.items()},
                "random": specification.random,
                "places": self.layout.places,
            }
            | {name: getattr(self, name) for name in _ARRAYS}
        )

    @classmethod
    def read(cls, path: PathName) -> "Fitted":
        """The file holds numbers and formulas, and nothing in it is ever run."""
        file = Path(path, "fit.json") if Path(path).is_dir() else Path(path)
        if not file.is_file():
            raise InputError(f"{file}: there is no such file")
        try:
            saved = json.loads(file.read_bytes()) if file.stat().st_size < _LARGEST_FILE else None
        except OSError as error:
            raise InputError(f"{file}: cannot be read: {error.strerror}") from None
        except (ValueError, RecursionError):
            saved = None
        if not isinstance(saved, dict) or saved.get("kind") != _KIND:
            raise InputError(f"{file}: this is not a whole fit.json, as jaxtrack behaviour writes")
        if saved.get("format_version") != FORMAT_VERSION:
            raise InputError(
                f"{file}: its format is version {saved.get('format_version')}, and this jaxtrack "
                f"reads version {FORMAT_VERSION}; upgrade jaxtrack"
            )
        try:
            return cls._from(saved)
        except (ValueError, TypeError, KeyError, IndexError, AttributeError) as error:
            raise InputError(f"{file}: the fit is damaged: {error}") from None

    @classmethod
    def _from(cls, saved: Mapping[str, Any]) -> "Fitted":
        check_whole("states", int(saved["states"]), 2, MOST_STATES)
        specification = Specification(
            tuple(Stream(str(s["name"]), s["kind"], bool(s["zeros"])) for s in saved["streams"]),
            {part: Design.from_json(each) for part, each in saved["designs"].items()},
            {part: tuple(map(int, columns)) for part, columns in saved["random"].items()},
        )
        every = None if saved["every"] is None else float(saved["every"])
        arrays = {name: np.array(saved[name], float) for name in _ARRAYS}
        ids, states = tuple(map(str, saved["ids"])), int(saved["states"])
        fitted = cls(
            specification, states, every, str(saved["unit"]), ids, int(saved["draws"]), **arrays
        )
        size = fitted.layout.size
        shapes = dict.fromkeys(("mean", "sd", "typical"), (size,)) | {
            "individuals": (len(ids), size)
        }
        for name, array in arrays.items():
            if array.shape != shapes.get(name, (size, size)) or not np.isfinite(array).all():
                raise ValueError(f"its {name} does not suit its model")
        parts = set(specification.model(states).parts[1:])
        if (
            size > MOST_COEFFICIENTS
            or specification.streams[0][:2] != ("step", "gamma")
            or not parts >= specification.designs.keys()
            or not (np.diag(fitted.covariance) > 0).all()
            or not (every is None or 0 < every < np.inf)
        ):
            raise ValueError("its model is none that behaviour fits")
        return fitted
