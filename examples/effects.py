"""Which covariates matter for which tree, and whose effect varies over the map."""

import jaxtrack

effects = jaxtrack.select("plots.csv", responses=["beech", "maple"], covariates=["elev", "slope"])
print(effects)
print(effects.inclusion.round(2))
