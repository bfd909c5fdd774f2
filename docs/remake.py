"""Run the worked examples on the samples, and renew their printed output and their pictures.

    python docs/remake.py [FAMILY...]

The sentences that quote a number are not renewed, so read the difference.
"""

import base64
import contextlib
import io
import re
import shlex
import sys
import tempfile
from pathlib import Path

from PIL import Image, ImageOps

from jaxtrack.cli import main

DOCS = Path(__file__).resolve().parent
RUN = re.compile(r"```sh\n([^`]*)```\n(?:\n```text\n([^`]*)```\n)?")
"""A block of commands, and any block straight after it, which quotes what the last one prints."""

# The file that each example writes, and the shares of its left, top, right and bottom for the README.
PICTURES = {
    "paths": ("path.png", (0.06, 0.045, 0.485, 0.88)),
    "behaviour": ("reindeer/states.png", (0.06, 0.05, 0.56, 0.62)),
    "activity": ("wolf/report.html", (0.095, 0.085, 0.49, 0.79)),
    "study": ("gannets/figures/map.png", (0.08, 0.02, 0.98, 0.86)),
    "fields": ("deer/field.png", (0.072, 0.096, 0.398, 0.47)),
    "forecast": ("forecast.png", (0.22, 0.04, 0.5, 0.345)),
    "selection": ("birds/surfaces.png", (0.038, 0.07, 0.257, 0.84)),
}


def commands(block: str) -> list[tuple[str, ...]]:
    lines = block.replace("\\\n", "").splitlines()
    return [tuple(shlex.split(line, comments=True)) for line in lines]


def printed(command: tuple[str, ...]) -> str:
    """What a command prints, without the files that it lists. It must write them."""
    if command[0] != "jaxtrack":
        raise ValueError(f"not a command of ours: {command}")
    with contextlib.redirect_stdout(io.StringIO()) as out:
        main(command[1:], standalone_mode=False)
    wrote = re.compile(r"(?m)^wrote (.*)\n")
    for name in wrote.findall(out.getvalue()):
        Path(name).stat()
    return wrote.sub("", out.getvalue())


def as_quoted(output: str, quoted: str) -> str:
    """A quotation that ends in three dots keeps to its number of lines."""
    lines = [line.rstrip() for line in output.splitlines()]
    if quoted.endswith("...\n"):
        lines[quoted.count("\n") - 1 :] = ["..."]
    return "\n".join(lines) + "\n"


def renewed(run: re.Match[str]) -> str:
    *_, last = map(printed, commands(run[1]))
    if run[2] is None:
        return run[0]
    return f"```sh\n{run[1]}```\n\n```text\n{as_quoted(last, run[2])}```\n"


def picture_in(file: Path) -> Image.Image:
    """The file itself, or the first picture of a report."""
    if file.suffix != ".html":
        return Image.open(file).convert("RGB")
    encoded = re.findall(r"image/png;base64,([^\"']+)", file.read_text("utf-8"))[0]
    return Image.open(io.BytesIO(base64.b64decode(encoded))).convert("RGB")


def save_small(picture: Image.Image, name: str) -> None:
    few_colours = picture.quantize(256, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE)
    few_colours.save(DOCS / "pictures" / name, optimize=True)


def save_pictures(family: str) -> None:
    name, shares = PICTURES[family]
    picture = picture_in(Path(name))
    part = picture.crop(
        [share * side for share, side in zip(shares, picture.size * 2, strict=True)]
    )
    picture.thumbnail((1200, 1200), Image.Resampling.LANCZOS)
    save_small(picture, f"{family}.png")
    part = part.crop(ImageOps.invert(part).getbbox())
    small = ImageOps.pad(part, (360, 320), Image.Resampling.LANCZOS, "white")
    save_small(small, f"{family}-small.png")


def remake(family: str) -> None:
    page = DOCS / f"{family}-example.md"
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        page.write_text(RUN.sub(renewed, page.read_text("utf-8")), "utf-8")
        save_pictures(family)


if __name__ == "__main__":
    for family in sys.argv[1:] or PICTURES:
        remake(family)
