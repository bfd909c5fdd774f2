"""The thesis's model: exact fixes and independent steps, by least squares, alone or in a mixture."""

from ._fit import fit
