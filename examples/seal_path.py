"""A fur seal's path from GPS fixes and dead reckoning, and how far it swam."""

import numpy as np
from _real_data import DATA, OUT

import jaxtrack

seal = DATA / "fur_seal"
paths = jaxtrack.meld(seal / "trip1_gps.csv", seal / "trip1_dr.csv", gps_sd=250, cv=5)
print(paths)
paths.save(OUT / "seal_path.csv")
paths.plot().savefig(OUT / "seal_path.png")

lengths = np.linalg.norm(np.diff(paths[0].draw(200), axis=1), axis=2).sum(axis=1)
print("distance travelled, 95% interval in km:", np.quantile(lengths, [0.025, 0.975]) / 1000)
