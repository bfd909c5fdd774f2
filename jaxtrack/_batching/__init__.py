"""`batch`: one job over every track of a study."""

from ._driver import batch
from ._result import Batch

__all__ = ["Batch", "batch"]
