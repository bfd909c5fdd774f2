"""What a batch writes for each track."""

import threading
from pathlib import Path
from typing import NamedTuple

from ..data import InputError, Result, check_choice
from ..io import write_figure, write_table
from ..paths import Paths, SmoothOptions
from ._jobs import Job

ASIDE, PICTURES = "unconverged", "pictures"
_drawing = threading.Lock()  # matplotlib is not safe in threads


class Outputs(NamedTuple):
    """The arguments of `batch` with these names."""

    format: str = "csv"
    plot: bool = False
    velocity: bool = False
    behaviour: bool = False
    distance: bool = False
    residuals: bool = False
    bouts: bool = False

    def check(self, job: Job) -> None:
        check_choice("format", self.format, [suffix[1:] for suffix in job.verb.suffixes])
        behaviour = self.behaviour or self.bouts
        if isinstance(job.options, SmoothOptions):
            job.options.check_offers(velocity=self.velocity, behaviour=behaviour)
        elif self.velocity or behaviour:
            raise InputError(f"only smooth has a velocity, behaviour and bouts, and not {job.name}")
        if (self.distance or self.residuals) and job.name not in ("smooth", "meld"):
            raise InputError(
                f"only smooth and meld have a distance and residuals, and not {job.name}"
            )

    def settings(self) -> tuple[object, ...]:
        """For the journal's digest. Those after the first three count only if they are on."""
        return (*self[:3], *(name for name in self._fields[3:] if getattr(self, name)))

    def more_facts(self, result: Result) -> dict[str, object]:
        if not (self.distance and isinstance(result, Paths)):
            return {}
        median, lower, upper = result[0].distance_interval()
        return {"distance_median": median, "distance_lower": lower, "distance_upper": upper}

    def write(self, job: Job, result: Result, out: Path, name: str) -> tuple[str, ...]:
        """The files written, from `out`, with the main one first."""
        # A failed fit must not replace an earlier good one, and must not be lost either.
        home = Path(job.name) if result.converged else Path(job.name, ASIDE)
        if job.verb.files:
            with _drawing:
                result.save(out / home / name)
            every = (home / name / file for file in job.verb.files)
            files = [file for file in every if (out / file).exists()]
            if self.plot and job.name == "activity":
                files.append(home / PICTURES / f"{name}.png")
                with _drawing:
                    write_figure(result.plot("ranges"), out / files[-1])
            return tuple(file.as_posix() for file in files)
        files = [home / f"{name}.{self.format}"]
        if isinstance(result, Paths):
            result.save(out / files[0], velocity=self.velocity, behaviour=self.behaviour)
            for table in ("residuals", "bouts"):
                if getattr(self, table):
                    files.append(home / table / f"{name}.csv")
                    write_table(getattr(result, table), out / files[-1])
        else:
            result.save(out / files[0])
        if self.plot:
            files.append(home / PICTURES / f"{name}.png")
            with _drawing:
                write_figure(result.plot(), out / files[-1])
        return tuple(file.as_posix() for file in files)
