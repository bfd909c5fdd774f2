"""`python -m benchmarks.against_release OTHER_CHECKOUT [PREFIX]...`"""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import click
import numpy as np
import shapely

from tests.release.outputs import PICTURES, arrays_in

from . import cases

HERE = Path(__file__).parents[2]
LIMIT = 1e-9
PROSE = {"error", "files", "message", "notes", "warnings"}  # which may be reworded


def run_in(checkout: Path, inputs: Path, *arguments: str | Path) -> None:
    """Run a script in the folder of inputs, with the jaxtrack of `checkout`."""
    environment = os.environ | {"PYTHONPATH": str(checkout), "MPLBACKEND": "Agg"}
    subprocess.run([sys.executable, "-B", *arguments], cwd=inputs, env=environment, check=True)


def leaves(value: object, name: str = "") -> Iterator[tuple[str, np.ndarray]]:
    if isinstance(value, dict | list):
        for key, entry in value.items() if isinstance(value, dict) else enumerate(value):
            if key not in PROSE:
                yield from leaves(entry, f"{name}.{key}")
    else:
        yield name, np.asarray(value)


def read(folder: Path) -> dict[str, np.ndarray]:
    """Every array and printed value of one case."""
    found = {}
    for file in sorted(folder.rglob("[!.]*.*")):
        if file.suffix in PICTURES:
            continue
        if file.suffix == ".json":
            arrays = dict(leaves(json.loads(file.read_text())))
        elif file.suffix == ".npz":
            with np.load(file) as stored:
                arrays = dict(stored)
        else:
            arrays = arrays_in(file)
        for name, array in arrays.items():
            if array is not None and name not in PROSE:
                found[f"{file.relative_to(folder)}: {name}"] = array
    return found


def difference(old: np.ndarray, new: np.ndarray | None) -> float:
    """The largest, as a share of the largest magnitude. It is infinite if they are unlike."""
    if new is None or old.shape != new.shape:
        return np.inf
    if old.size and all(a.dtype == object and isinstance(a.flat[0], bytes) for a in (old, new)):
        return difference(*(shapely.get_coordinates(shapely.from_wkb(a)) for a in (old, new)))
    if old.dtype.kind not in "fiu" or new.dtype.kind not in "fiu":
        return 0 if np.array_equal(old.astype(str), new.astype(str)) else np.inf
    finite = np.isfinite(old)
    if not np.array_equal(old[~finite], new[~finite], equal_nan=True):
        return np.inf
    if not np.isfinite(new[finite]).all():
        return np.inf
    gap = np.abs(old[finite].astype(float) - new[finite]).max(initial=0)
    return float(gap / np.abs(old[finite]).astype(float).max(initial=1e-12))


def largest_difference(theirs: Path, ours: Path) -> tuple[float, str]:
    """And where it is. What only this checkout gives is ignored."""
    if not (theirs.exists() and ours.exists()):
        return np.inf, f"failed in {'this' if theirs.exists() else 'the other'} checkout"
    new = read(ours)
    return max((difference(old, new.get(name)), name) for name, old in read(theirs).items())


@click.command()
@click.argument("other", type=click.Path(exists=True, resolve_path=True, path_type=Path))
@click.argument("prefixes", nargs=-1)
@click.option(
    "--cache",
    type=click.Path(resolve_path=True, path_type=Path),
    help="Keep OTHER's results here, and reuse them. They hold for one checkout and one machine.",
)
@click.option("--fill", is_flag=True, help="Only fill the cache.")
def main(other: Path, prefixes: tuple[str, ...], cache: Path | None, fill: bool) -> None:
    """Run the cases whose names start with PREFIXES here and in the checkout OTHER, and compare."""
    if not (other / "jaxtrack").is_dir():
        raise click.UsageError(f"{other} is not a checkout of jaxtrack")
    for prefix in prefixes:
        if not any(name.startswith(prefix) for name in cases.CASES):
            raise click.UsageError(f"{prefix} starts none of {', '.join(sorted(cases.CASES))}")
    names = sorted(name for name in cases.CASES if name.startswith(prefixes or ""))
    with tempfile.TemporaryDirectory() as scratch:
        ours, theirs = Path(scratch), cache or Path(scratch, "other")
        inputs = theirs / "inputs"
        if not (inputs / "plots.csv").exists():  # which is written last
            inputs.mkdir(parents=True, exist_ok=True)
            run_in(other, inputs, other / "examples" / "sample_data.py")
        if absent := [name for name in names if not (theirs / cases.folder_name(name)).exists()]:
            run_in(other, inputs, cases.__file__, theirs, *absent)
        if fill:
            return
        run_in(HERE, inputs, cases.__file__, ours, *names)
        differing = 0
        for name in names:
            folder = cases.folder_name(name)
            gap, where = largest_difference(theirs / folder, ours / folder)
            verdict = "same" if gap <= LIMIT else "DIFFERS"
            differing += gap > LIMIT
            click.echo(f"{name:24} {gap:8.1e}  {verdict:8} {where if gap else ''}".rstrip())
    click.echo(f"{len(names) - differing} of {len(names)} cases agree to {LIMIT:g}")
    sys.exit(1 if differing else 0)


if __name__ == "__main__":
    main()
