"""Any fitted path, kept out of a barrier.

The *free* path is the model's own posterior. `_knots` picks the times at which it comes near the
shore, `_chain` conditions its positions there on the barrier, and `_bending` carries that change to
every other time.
"""

from ._model import BarrierModel, bounded, finished
