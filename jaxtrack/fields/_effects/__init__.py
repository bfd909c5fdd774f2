"""What both models of habitat selection share: intervals, the verdict, tables and pictures."""

from ._check import used_against_predicted
from ._dependence import DecoyScores, Evidence, clusters_of, decoy_scores, decoy_shifts
from ._estimates import Estimates
from ._part import Panel, Part, Question, questions_about
from ._result import HabitatField
