"""`smooth` against linear interpolation on each Argos animal: leave-five-out, in metres."""

import pandas as pd

import jaxtrack

from . import data


def main() -> None:
    rows = []
    for name in ("argos_classes_fur_seal.csv", "argos_ellipses_bearded_seals.csv.gz"):
        for track in jaxtrack.read(data("telemetry") / name):
            ours, linear = (jaxtrack.smooth(track, model=m, cv=5) for m in ("ctcrw", "linear"))
            facts = ours.cv.summary()
            rows.append(
                {"id": track.id, "fixes": len(track), "converged": ours.converged}
                | {key: facts[key] for key in ("failed_folds", "coverage", "rmse")}
                | {"linear_rmse": linear.cv.summary()["rmse"]}
            )
    print(pd.DataFrame(rows).round(3).to_string(index=False))


if __name__ == "__main__":
    main()
