"""The state-space form of `models.calibrated`, under its earlier name."""

from ..models.calibrated import PRIORS, Calibrated, Setting

__all__ = ["PRIORS", "Calibrated", "Setting"]
