"""`batch`: one job over every track of a study."""

from ._driver import batch, run_job
from ._jobs import Job, Verb
from ._result import COLUMNS, Batch
from ._sources import Inputs, expand
from ._task import Task
from ._work import file_name

__all__ = ["Batch", "batch"]
