"""What pulls a foraging fur seal: one field, and a mixture of two."""

from _real_data import DATA, OUT

import jaxtrack

fixes = jaxtrack.read(DATA / "fur_seal/trip1_gps.csv")
fields = {
    "spline": jaxtrack.potential_field(fixes),
    "quadratic": jaxtrack.potential_field(fixes, "quadratic"),
    "mixture": jaxtrack.potential_field(fixes, "quadratic", components=2),
}
for name, field in fields.items():
    print(name, field)
    field.plot().savefig(OUT / f"seal_{name}.png")
