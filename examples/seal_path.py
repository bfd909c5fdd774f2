"""A fur seal's path from GPS fixes and dead reckoning, scored on held-out fixes."""

from _real_data import DATA, OUT

import jaxtrack

seal = DATA / "fur_seal"
paths = jaxtrack.meld(seal / "trip1_gps.csv", seal / "trip1_dr.csv", gps_sd=250, cv=5)
print(paths)
paths.save(OUT / "seal_path.csv")
paths.plot().savefig(OUT / "seal_path.png")
