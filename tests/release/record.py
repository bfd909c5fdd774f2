"""Record the imported jaxtrack as a release: `python -m tests.release.record`.

It writes a folder named by the version, beside this file:

    names.json     the public modules, names, signatures and members
    commands.json  the commands, with their arguments and flags
    runs.json      what was run, the keys of its JSON, its files' columns, and the results' members
    files.tar.xz   the simulated inputs, and what the runs wrote

A run's values are kept only if it names its model and no earlier release holds them.
"""

import contextlib
import json
import os
import shutil
import tarfile
import tempfile
from pathlib import Path
from unittest import mock

import jax
import numpy as np
import pandas as pd

import jaxtrack
from examples import sample_data
from jaxtrack.inference import mcmc

from . import outputs, recorded, samplers, surface

# Models are named, because a default may change. Each run writes into a folder `out`.
SMOOTH = "smooth gps.csv --model ctcrw --every 1h"
MELD = "meld gps.csv dr.csv --model bridge --gps-sd 50"
RECKON = "reckon sensors.csv --calibration tag.csv --declination 10"
ACTIVITY = "--estimator conditional --bandwidth 150 --time-bandwidth 1h --resamples 10"
CHAINS = "--chains 2 --warmup 10 --draws 30 --thin 1 --seed 0"
COUNTS = f"counts.csv --sites sites.csv --days 30 --model seasonal --factors 1 {CHAINS}"
FORECAST = f"forecast {COUNTS} --until 2024-05-31"
PLOTS = "plots.csv --responses beech,maple --covariates elev,slope"
COMMANDS = {
    "inspect": "inspect gps.csv",
    "devices": "devices",
    "demo": "demo --out out",
    "reckon.csv": f"{RECKON} --out out/dr.csv --plot out/dr.png",
    "reckon.parquet": f"{RECKON} --out out/dr.parquet",
    "smooth.csv": f"{SMOOTH} --cv 5 --velocity --out out/path.csv",
    **{
        f"smooth.{suffix}": f"{SMOOTH} --out out/path.{suffix}"
        for suffix in ("csv.gz", "parquet", "nc", "geojson")
    },
    "meld.csv": f"{MELD} --cv 5 --out out/path.csv",
    "meld.nc": f"{MELD} --out out/path.nc",
    "compare.csv": "compare gps.csv dr.csv --models conventional,linear --out out/scores.csv",
    "activity": f"activity phone.csv {ACTIVITY} --out out",
    "field": "field trips.csv --potential quadratic --components 2 --out out",
    "forecast.csv": f"{FORECAST} --out out/forecast.csv",
    "forecast.parquet": f"{FORECAST} --out out/forecast.parquet",
    "forecast.nc": f"{FORECAST} --out out/forecast.nc",
    "backtest.csv": f"backtest {COUNTS} --origins 1 --out out/scores.csv",
    "select": f"select {PLOTS} --family zero-inflated --rank 4 {CHAINS} --out out",
}
# A default's numbers may improve, so they are not kept. The data are those of the manual's
# examples, whose compiled code then serves again. A low rank keeps a checkpoint small.
BIRDS = "birds.csv --responses wrens,pipits --covariates shrubs,grazing --exposure hours"
DEFAULTS = {
    "default smooth": "smooth gps.csv --every 10min --behaviour --distance --max-gap 1d "
    "--residuals out/fixes.csv --bouts out/bouts.csv --out out/path.nc",
    "default meld": "meld gps.csv dr.csv --distance --residuals out/fixes.csv --out out/path.parquet",
    "default activity": "activity wolf.csv --levels 0.5,0.95 --resamples 10 --out out",
    "default overlap": "overlap wolves.csv --out out/overlap.csv --plot out/overlap.png",
    "default field": "field deer.csv --covariate forage=forage.tif --out out",
    "default forecast": f"forecast counts.csv --sites sites.csv --until 2024-05-31 {CHAINS} "
    "--totals out/totals.csv --out out/forecast.nc",
    "default select": f"select {PLOTS} --rank 4 {CHAINS} --cv 2 --out out",
    "default counts": f"select {BIRDS} --family count --rank 4 {CHAINS} --cv 0 --out out",
    "default batch": "batch smooth tags --every 10min --out out",
}
CHECKPOINTED = ("forecast.csv", "select", "default forecast", "default select", "default counts")
SAMPLING = {"chains": 2, "warmup": 10, "draws": 30}
FACTORS = {"counts": "counts.csv", "sites": "sites.csv", "model": "seasonal", "factors": 1}
CALLS = {
    "read": {"source": "gps.csv"},
    "reckon": {"sensors": "sensors.csv", "calibration": "tag.csv"},
    "smooth": {"fixes": "gps.csv", "model": "ctcrw", "every": "1h", "cv": 5},
    "meld": {"gps": "gps.csv", "dr": "dr.csv", "model": "bridge", "gps_sd": 50},
    "compare": {"gps": "gps.csv", "dr": "dr.csv", "models": ["conventional", "linear"]},
    "activity_space": {
        "fixes": "phone.csv",
        "bandwidth": 150,
        "time_bandwidth": "1h",
        "resamples": 10,
    },
    "potential_field": {"fixes": "trips.csv", "potential": "quadratic", "components": 2},
    "forecast": {**FACTORS, "until": "2024-05-31", **SAMPLING},
    "backtest": {**FACTORS, "origins": 1, **SAMPLING},
    "select": {
        "table": "plots.csv",
        "responses": "beech,maple",
        "covariates": "elev,slope",
        "rank": 4,
        **SAMPLING,
    },
}
DEFAULT_CALLS = {
    "default smooth": {"fixes": "gps.csv", "every": "10min"},
    "default meld": {"gps": "gps.csv", "dr": "dr.csv"},
    "default activity_space": {"fixes": "wolf.csv", "levels": [0.5, 0.95], "resamples": 10},
    "default overlap": {"individuals": "wolves.csv"},
    "default potential_field": {"fixes": "deer.csv", "covariates": {"forage": "forage.tif"}},
    "default forecast": {
        "counts": "counts.csv",
        "sites": "sites.csv",
        "until": "2024-05-31",
        **SAMPLING,
    },
    "default select": {
        "table": "birds.csv",
        "responses": "wrens,pipits",
        "covariates": "shrubs,grazing",
        "family": "count",
        "exposure": "hours",
        "rank": 4,
        "cv": 2,
        **SAMPLING,
    },
}
BATCH_COMMANDS = {
    "smooth": "tags --model ctcrw --every 1h",
    "meld": "tags --dr reckoned --model calibrated --gps-sd 50",
    "compare": "tags --dr reckoned --models conventional,linear",
    "reckon": "sensors.csv --calibration tag.csv",
    "activity": f"phone.csv {ACTIVITY}",
    "field": "walker.csv --potential quadratic",
}
BATCH_CALLS = {
    "smooth": {"inputs": "tags", "model": "ctcrw", "every": "1h", "format": "parquet"},
    "meld": {"inputs": "tags", "dr": "reckoned", "model": "bridge", "gps_sd": 50},
    "compare": {"inputs": "tags", "dr": "reckoned", "models": ["conventional", "linear"]},
    "reckon": {"inputs": "sensors.csv", "calibration": "tag.csv"},
    "activity": {"inputs": "phone.csv", "estimator": "conditional", "bandwidth": 150},
    "field": {"inputs": "walker.csv", "potential": "quadratic"},
}


def write_inputs():
    """The sample data, thinned and rounded where that changes no compiled shape that matters."""
    sample_data.write()
    for file in Path().rglob("*.csv"):
        table = pd.read_csv(file)
        if file.name == "dr.csv" or file.parent.name == "reckoned":
            table = table.iloc[np.unique(np.r_[: len(table) : 40, len(table) - 1])]
        if file.name == "sensors.csv":
            table = table[:600]
        table.round(6).to_csv(file, index=False)
    pd.read_csv("trips.csv").query("id == 0").to_csv("walker.csv", index=False)


def record_command(name, command):
    keys = sorted(outputs.keys_of(outputs.run(command)))
    Path("out").mkdir(exist_ok=True)
    layout = outputs.layout(Path("out"))
    is_new = command not in [run["command"] for _, run in recorded.runs_of("commands", name)]
    if is_new and name != "demo" and name not in DEFAULTS:
        os.renames("out", f"results/{name}")
    else:
        shutil.rmtree("out")
    return {"command": command, "keys": keys, "layout": layout}


def record_call(name, arguments):
    result = getattr(jaxtrack, name.removeprefix("default "))(**arguments)
    return {"arguments": arguments, "members": sorted(surface.reachable(result))}


def record_checkpoint(name, folder):
    """The checkpoint of a run stopped after two of four parts, and the draws of an unbroken one."""
    with mock.patch.object(mcmc, "sample", wraps=mcmc.sample) as watched:
        outputs.run(f"{(COMMANDS | DEFAULTS)[name]} --checkpoint out/whole.npz")
    shutil.rmtree("out")
    (kernel, data), options = next(c for c in watched.call_args_list if c.kwargs.get("checkpoint"))
    options = {key: value for key, value in options.items() if key != "checkpoint"}
    folder.mkdir(parents=True)
    samplers.save(folder / "sampler.npz", kernel, data, options)
    checkpoint, replace, saves = folder / "stopped.npz", os.replace, []

    def replace_and_stop(source, target):
        replace(source, target)
        saves.append(Path(target))
        if saves.count(checkpoint) == 2:
            raise KeyboardInterrupt

    with jax.enable_x64():
        draws = mcmc.sample(kernel, data, **options)
        with mock.patch("os.replace", replace_and_stop), contextlib.suppress(KeyboardInterrupt):
            mcmc.sample(kernel, data, **options, checkpoint=checkpoint, checkpoint_seconds=0)
    assert saves.count(checkpoint) == 2
    if name in DEFAULTS:
        return
    parts = {"values": draws.values, "mean": draws.mean, "variance": draws.variance}
    arrays = {f"{part}.{k}": v for part, named in parts.items() for k, v in named.items()}
    np.savez(folder / "unbroken.npz", **arrays)


def record_batches():
    commands = {}
    for job, arguments in BATCH_COMMANDS.items():
        command = f"batch {job} {arguments} --out batches/command/{job}"
        commands[job] = {"command": command, "keys": sorted(outputs.keys_of(outputs.run(command)))}
        assert jaxtrack.batch(job, out=f"batches/function/{job}", **BATCH_CALLS[job]).converged
    return {"batch_commands": commands, "batch_calls": BATCH_CALLS}


def pack(archive):
    with tarfile.open(archive, "w:xz") as tar:
        for file in sorted(filter(Path.is_file, Path().rglob("*")), key=lambda f: (f.suffix, f)):
            # These are large, and no test reads them.
            in_batch = file.parts[0] == "batches" and file.stem in ("surface", "density")
            if in_batch or file.suffix in outputs.PICTURES:
                file.write_bytes(b"")
            entry = tarfile.TarInfo(file.as_posix())
            entry.size = file.stat().st_size
            with file.open("rb") as content:
                tar.addfile(entry, content)


def write_json(path, groups):
    """One line for each entry of each group, so that the file can be searched."""
    blocks = []
    for name, group in groups.items():
        lines = [f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in group.items()]
        blocks.append(json.dumps(name) + ": {\n" + ",\n".join(lines) + "\n}")
    path.write_text("{\n" + ",\n".join(blocks) + "\n}\n")


def main():
    folder = Path(__file__).resolve().parent / jaxtrack.__version__
    if folder.exists():
        raise SystemExit(f"{folder} exists; a release is recorded once, so raise the version")
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        write_inputs()
        commands, calls = (COMMANDS | DEFAULTS).items(), (CALLS | DEFAULT_CALLS).items()
        runs = {"commands": {name: record_command(name, line) for name, line in commands}}
        runs["calls"] = {name: record_call(name, arguments) for name, arguments in calls}
        for name in CHECKPOINTED:
            record_checkpoint(name, Path("checkpoints", name))
        runs |= record_batches() | {"machine": outputs.machine()}
        folder.mkdir()
        pack(folder / "files.tar.xz")
    write_json(folder / "runs.json", runs)
    write_json(folder / "names.json", surface.describe_modules())
    write_json(folder / "commands.json", surface.describe_commands())


if __name__ == "__main__":
    main()
