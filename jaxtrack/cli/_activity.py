from pathlib import Path
from typing import Any

import click

from ._shared import (
    FILE,
    Report,
    combine,
    command,
    computing,
    deliver_folder,
    listed,
    number_or_word,
    reading,
)

analysing = combine(
    click.option(
        "--timezone",
        default="UTC",
        show_default=True,
        help="The person's own, and that of times that state none.",
    ),
    click.option(
        "--period", default="day", show_default=True, help="day, week, or a span that repeats."
    ),
    click.option(
        "--days",
        type=click.Choice(["all", "weekdays", "weekends"]),
        default="all",
        show_default=True,
    ),
    click.option("--interval", metavar="22:00-02:00", help="Only this part of the day."),
    click.option(
        "--estimator",
        type=click.Choice(["conditional", "weighted", "naive", "daily"]),
        default="conditional",
        show_default=True,
    ),
    click.option(
        "--bandwidth",
        default="cv",
        show_default=True,
        callback=number_or_word,
        help="A length, cv or paper.",
    ),
    click.option("--time-bandwidth", metavar="SPAN", help="Such as 30min.  [default: chosen]"),
    click.option("--levels", default="0.5,0.7,0.9,0.99", show_default=True, callback=listed(float)),
    click.option("--noise", type=float, help="The sd of a fix.  [default: estimated]"),
    click.option(
        "--anchor-share",
        default=0.0055,
        show_default=True,
        help="The least share of time at an anchor.",
    ),
    click.option("--clusters", type=int, help="How many clusters of days.  [default: chosen]"),
    click.option(
        "--linkage",
        type=click.Choice(["single", "average", "complete", "ward", "spectral"]),
        default="average",
        show_default=True,
    ),
    click.option("--cluster-bandwidth", type=float, help="For comparing days."),
    click.option("--cluster-offset", type=float, help="The density added before taking logs."),
    click.option("--min-fixes", default=10, show_default=True, help="A day with fewer is thin."),
    click.option("--keep-thin", is_flag=True, help="Use thin days like any other."),
    click.option("--resamples", default=100, show_default=True, help="Of days, for the intervals."),
    click.option("--seed", default=0, show_default=True),
    click.option("--max-cells", default=50_000_000, show_default=True, help="The largest grid."),
    reading(zone_flag="--file-timezone"),
)


@command
@click.argument("fixes", type=FILE)
@click.option("--out", type=FILE, required=True, help="A folder.")
@click.option("--id", help="The individual, if the file has several.")
@analysing
@computing
def activity(fixes: Path, out: Path, **choices: Any) -> Report:
    """Find where one person spends time: activity spaces, anchors and kinds of day."""
    from .._verbs.activity import activity_space

    return deliver_folder("Activity", lambda: activity_space(fixes, **choices), [fixes], out)
