from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ._command import Report, command
from ._deliver import deliver_paths
from ._flags import DEVICE, FILE, PLOT, Parameters, files, flags_of, reading_flags
from ._glance import Glance
from ._meld import PATH_OUT, RESIDUALS

if TYPE_CHECKING:
    from ..io import ReadOptions

_BOUTS = click.Option(["--bouts"], type=FILE, help="Also write each bout of rest or travel.")
_OUTPUTS = ("plot", "residuals", "bouts", "velocity", "behaviour", "distance")


def flags() -> Parameters:
    from ..paths import PathExtras, SmoothOptions

    return [*flags_of(SmoothOptions), *flags_of(PathExtras), *reading_flags()]


def _ahead(line: Glance) -> None:
    from ..io import as_tracks

    as_tracks(line.files[0], line.options(reading_flags()))


@command(lambda: [*files("fixes"), PATH_OUT, PLOT, RESIDUALS, _BOUTS, *flags(), DEVICE], _ahead)
def smooth(fixes: Path, out: Path, options: "ReadOptions", **choices: Any) -> Report:
    """Estimate each individual's path from its fixes alone."""
    from ..paths import SmoothOptions, smooth

    outputs = {name: choices.pop(name) for name in _OUTPUTS}
    SmoothOptions(**choices).check_offers(
        velocity=outputs["velocity"], behaviour=outputs["behaviour"] or bool(outputs["bouts"])
    )
    return deliver_paths(lambda: smooth(fixes, options=options, **choices), [fixes], out, **outputs)
