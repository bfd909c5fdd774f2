from pathlib import Path
from typing import Any

from ._command import Report, command
from ._deliver import deliver_folder
from ._flags import DEVICE, Parameters, files, flags_of, out_flag, reading_flags
from ._glance import Glance


def flags() -> Parameters:
    from ..behaviour import BehaviourOptions

    return [*flags_of(BehaviourOptions), *reading_flags()]


def _ahead(line: Glance) -> None:
    from ..io import as_tracks

    as_tracks(line.files[0], line.options(reading_flags()), covariates=True, untimed=True)


@command(lambda: [*files("fixes"), out_flag("A folder."), *flags(), DEVICE], _ahead)
def behaviour(fixes: Path, out: Path, **choices: Any) -> Report:
    """Find what animals were doing at each step, and what changes it."""
    from .._composed import behaviour_states
    from ..behaviour import FILES
    from ..io import raster_file

    rasters = [raster_file(source)[0] for source in choices["covariates"].values()]
    return deliver_folder(
        lambda: behaviour_states(fixes, **choices),
        [fixes, choices["fit"], *rasters],
        out,
        FILES,
        must_converge=True,
    )
