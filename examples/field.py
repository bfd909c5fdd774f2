"""Which of two places pulls the walkers."""

import jaxtrack
from jaxtrack.fields import Attraction

field = jaxtrack.potential_field("trips.csv", Attraction({"well": (3, -2), "tree": (-20, 15)}))
print(field)
print(field.coefficients.round(3))
