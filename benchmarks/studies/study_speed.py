"""`study` beside `batch smooth` and `batch activity`, and how it grows with the number of animals."""

import argparse
import resource
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path

import jaxtrack
from benchmarks import populations


def timed(job: Callable[[Path], object]) -> tuple[float, float]:
    """Seconds, and the megabytes of any report."""
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        job(Path(folder))
        report = Path(folder, "report.html")
        return time.perf_counter() - start, report.stat().st_size / 1e6 if report.exists() else 0.0


def beside_batches(file: str) -> None:
    jobs: dict[str, Callable[[Path], object]] = {
        "batch smooth": lambda out: jaxtrack.batch("smooth", file, out=out, progress=False),
        "batch activity": lambda out: jaxtrack.batch("activity", file, out=out, progress=False),
        "study": lambda out: jaxtrack.analyse_study(file, out=out, progress=False),
    }
    warm = {}
    for name, job in jobs.items():
        first, warm[name] = timed(job)[0], timed(job)[0]
        print(f"{name}: first {first:.1f} s, warm {warm[name]:.1f} s", flush=True)
    print(f"ratio: {warm['study'] / (warm['batch smooth'] + warm['batch activity']):.2f}")


def growth(sizes: list[int]) -> None:
    """Each animal has 240 fixes, and its range overlaps those of a dozen others."""
    for animals in (4, *sizes):  # the first compiles
        tracks = populations.residents(animals, animals, apart=2500)
        seconds, size = timed(
            lambda out, t=tracks: jaxtrack.analyse_study(t, out=out, progress=False)
        )
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        print(
            f"{animals} animals: {seconds:.1f} s, peak {peak:.0f} MB, report {size:.1f} MB",
            flush=True,
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--file", help="a real study, to time beside the two batches")
    parser.add_argument("--animals", type=int, nargs="*", default=[100, 1000])
    chosen = parser.parse_args()
    warnings.simplefilter("ignore", jaxtrack.JaxtrackWarning)
    if chosen.file:
        beside_batches(chosen.file)
    if chosen.animals:
        growth(chosen.animals)


if __name__ == "__main__":
    main()
