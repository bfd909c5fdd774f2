"""The states of an effect, and the priors that a user can set."""

from typing import NamedTuple

NULL, CONSTANT, VARYING, CURVED = range(4)
INTERCEPT_VARIANCE = 100.0


class Priors(NamedTuple):
    """For standardised covariates and responses. The defaults are those of Reich and others.

    Attributes:
        included: Beta parameters of π₁, the chance that a covariate has any effect.
        varying: Of π₂, the chance that such an effect is not linear and the same everywhere.
        slab: The inverse-gamma shape and scale of the variance of α.
        wishart: The ε of InvWishart(k + ε, εI), for Σ, the levels' variance and each Ω.
        pooled: If false, π₁ = π₂ = ½ and the slab's variance is one, for every covariate.
        surfaces: If given, the a and b of InvWishart(k + a, bI) for each Ω but the intercept's.
            Only `GeneralisedGibbs` takes it.
    """

    included: tuple[float, float] = (1.0, 1.0)
    varying: tuple[float, float] = (1.0, 1.0)
    slab: tuple[float, float] = (0.5, 0.5)
    wishart: float = 0.1
    pooled: bool = True
    surfaces: tuple[float, float] | None = None
