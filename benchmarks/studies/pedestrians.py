"""Thirty-day forecasts of Melbourne's pedestrian counts from three origins in 2022."""

import click
import pandas as pd

import jaxtrack

from . import data


@click.command()
@click.argument("models", nargs=-1)
@click.option("--holidays", help="Such as AU-VIC.")
@click.option("--factors", type=int, help="[default: selected]")
@click.option("--draws", type=int, help="[default: the model's]")
def main(
    models: tuple[str, ...], holidays: str | None, factors: int | None, draws: int | None
) -> None:
    folder = data("pedestrians")
    counts = pd.read_csv(folder / "counts.csv.gz").query("time >= '2022'")
    origins = pd.Timestamp("2021-12-31") + pd.to_timedelta([152, 212, 272], "D")
    for model in models or ("dynamic", "adaptive", "seasonal", "paper", "paper-1", "paper-2"):
        options = {
            "model": model,
            "holidays": holidays,
            "factors": factors or "auto",
            "draws": draws,
        }
        options |= {"history": 152} if model.startswith("paper") else {}
        result = jaxtrack.backtest(
            counts, origins=origins, missing=-1, sites=folder / "sensors.csv", **options
        )
        print(result, f"converged: {result.converged}", sep="\n", flush=True)


if __name__ == "__main__":
    main()
