"""What an individual was doing at each step, and what changes that, by hidden Markov models."""

from ._analyse import analyse
from ._options import BehaviourOptions
from ._result import FILES, Behaviour

__all__ = ["Behaviour", "BehaviourOptions"]
