"""Covariates on the tracks' plane: rasters, distances to features, and cycles in time."""

from ._cycles import Columns, Cycle, Locate, locator
from ._habitat import Habitat
from ._map import Map, Places
from ._read import read_habitats
