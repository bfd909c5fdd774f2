"""A path from GPS fixes and dead reckoning, and an interval for the distance travelled."""

import numpy as np

import jaxtrack

paths = jaxtrack.meld("gps.csv", "dr.csv", gps_sd=50)
print(paths)
paths.save("path.parquet")

(path,) = paths
drawn = [path.plane.project(lon_lat) for lon_lat in path.draw(40)]
kilometres = np.linalg.norm(np.diff(drawn, axis=1), axis=2).sum(axis=1) / 1000
print("distance travelled, 90% interval in km:", np.quantile(kilometres, [0.05, 0.95]).round(1))
