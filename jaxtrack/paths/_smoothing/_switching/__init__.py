"""The default model of `smooth` on whole tracks: `models.switching`, with its inputs and reports."""

from ._model import SwitchingModel
