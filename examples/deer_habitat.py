"""Whether a red deer chooses forest, and at what time of day."""

from _real_data import DATA, OUT

import jaxtrack

fixes, forest = DATA / "tracks/deer.csv", {"forest": DATA / "tracks/deer_forest.tif"}
field = jaxtrack.potential_field(fixes, covariates=forest)
print(field)
field.save(OUT / "deer")  # use.tif and selection.tif open in a GIS

by_hour = jaxtrack.potential_field(fixes, covariates=forest, vary="day")
print(by_hour.over_time.query("at % 6 == 0").round(2).to_string(index=False))
by_hour.plot("effects").savefig(OUT / "deer_by_hour.png")

by_steps = jaxtrack.potential_field(fixes, covariates=forest, every="6h", vary="light")
print(by_steps)
by_steps.save(OUT / "deer_steps")
