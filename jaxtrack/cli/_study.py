from pathlib import Path
from typing import Any

from ._batch import COMMON
from ._command import Report, command
from ._deliver import report_on
from ._flags import Parameters, flags_of, reading_flags
from ._protect import protect


def _flags() -> Parameters:
    from ..study import StudyOptions

    return [*COMMON, *flags_of(StudyOptions), *reading_flags(without=("timezone",))]


@command(_flags)
def study(files: tuple[Path, ...], out: Path, workers_device: str | None, **choices: Any) -> Report:
    """Analyse a whole study: ranges, budgets, trips, stopovers, contacts and population means.

    FILES may be folders or quoted patterns. A rerun fits only the tracks that have changed.
    """
    from .._batching import expand
    from ..study import FILES, analyse_study

    outputs = [out / name for name in FILES]
    table = choices["options"].individuals
    protect([*map(Path, expand(files)), *([Path(table)] if table else [])], outputs)  # type: ignore[arg-type]
    result = analyse_study(files, out=out, device=workers_device, **choices)
    return report_on(result, [file for file in (*outputs, out / "figures") if file.exists()])
