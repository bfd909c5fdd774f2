"""Where the examples find real data and put their results."""

import os
from pathlib import Path

if "JAXTRACK_DATA" not in os.environ:
    raise SystemExit("set JAXTRACK_DATA to the folder of real data; see docs/development.md")

DATA = Path(os.environ["JAXTRACK_DATA"])
OUT = Path("results")
OUT.mkdir(exist_ok=True)
