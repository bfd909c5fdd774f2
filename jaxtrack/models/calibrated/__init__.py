"""The default model of `meld`."""

from ._model import PRIORS, Calibrated, Setting

__all__ = ["PRIORS", "Calibrated", "Setting"]
