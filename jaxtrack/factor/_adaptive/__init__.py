"""The model whose curves adapt as the counts drift. `_model.py` states it."""

from ._fit import fit
