"""Where results go. An output that cannot be written is refused before any work."""

import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from ._command import Report
from ._protect import Files, protect

if TYPE_CHECKING:
    from ..data import Result
    from ..paths import Paths


def _check_names(out: Path | None, suffixes: tuple[str, ...], plot: Path | None) -> None:
    from ..io import check_suffix

    if out:
        check_suffix(out, suffixes)
    if plot:
        check_suffix(plot, (".png", ".pdf", ".svg", ".jpg"))


def report_on(result: "Result", written: Files) -> Report:
    files = [str(path) for path in written if path]
    text = "\n".join([repr(result), *(f"wrote {name}" for name in files)])
    return Report(result.summary() | {"files": files}, text)


def deliver_table(
    compute: Callable[[], "Result"],
    inputs: Files,
    out: Path | None,
    plot: Path | None,
    more_suffixes: tuple[str, ...] = (),
) -> Report:
    from ..io import TABLE_SUFFIXES, write_figure

    _check_names(out, TABLE_SUFFIXES + more_suffixes, plot)
    protect(inputs, [out, plot])
    result = compute()
    if out:
        result.save(out)
    if plot:
        write_figure(result.plot(), plot)
    return report_on(result, [out, plot])


def deliver_paths(
    compute: Callable[[], "Paths"],
    inputs: Files,
    out: Path,
    *,
    plot: Path | None,
    residuals: Path | None,
    bouts: Path | None = None,
    distance: bool = False,
    **columns: bool,
) -> Report:
    """`columns` are the keywords of `Paths.save`."""
    from ..io import TABLE_SUFFIXES, write_figure, write_table
    from ..paths import PATH_SUFFIXES

    # A failed fit must not replace an earlier good one, and must not be lost either.
    def aside(path: Path) -> Path:
        return path.with_name("unconverged-" + path.name)

    _check_names(out, PATH_SUFFIXES, plot)
    for table in (residuals, bouts):
        _check_names(table, TABLE_SUFFIXES, None)
    wanted = [path for path in (out, plot, residuals, bouts) if path]
    protect(inputs, [*wanted, *map(aside, wanted)])
    paths = compute()
    files = {path: path if paths.converged else aside(path) for path in wanted}
    paths.save(files[out], **columns)
    if plot:
        write_figure(paths.plot(), files[plot])
    if residuals:
        write_table(paths.residuals, files[residuals])
    if bouts and (found := paths.bouts) is not None:
        write_table(found, files[bouts])
    report = report_on(paths, files.values())
    if distance:
        report = _with_distances(report, paths)
    if paths.converged:
        return report
    failed = ", ".join(repr(path.id) for path in paths if not path.converged)
    failure = f"the fit did not converge for {failed}; its last estimate is in {files[out]}"
    return report._replace(failure=failure)


def _with_distances(report: Report, paths: "Paths") -> Report:
    lines = [report.text]
    for path, facts in zip(paths, report.facts["paths"], strict=True):
        median, lower, upper = path.distance_interval()
        facts |= {"distance_median": median, "distance_lower": lower, "distance_upper": upper}
        lines.append(
            f"{path.id}: drawn paths travel {median:,.7g} {path.plane.unit} "
            f"(95%: {lower:,.7g} to {upper:,.7g})"
        )
    return report._replace(text="\n".join(lines))


def deliver_folder(
    compute: Callable[[], "Result"],
    inputs: Files,
    out: Path,
    names: Sequence[str],
    *,
    must_converge: bool = False,
) -> Report:
    """`names` are the files that the result may write."""
    from ..data import InputError

    if os.path.isfile(out):  # noqa: PTH113
        raise InputError(f"{out}: this is a file; name a folder")
    files = [out / name for name in names]
    protect(inputs, files)
    result = compute()
    if must_converge and not result.converged:
        result.save(out / "unconverged")
        failure = f"the fit did not converge; see {out / 'unconverged'}"
        return report_on(result, [])._replace(failure=failure)
    result.save(out)
    return report_on(result, [file for file in files if file.exists()])
