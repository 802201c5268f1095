"""The record of a run, from which everything else is derived.

`tell`, `tell_history` and `load` each wrap a result in a `Report`. `reports.record` checks it,
removes the pending point that it is for, and adds it to the `History` as an `Evaluation`.
Strategies read the history's arrays of points, losses and constraints.

history      The told results and the pending points.
evaluations  One told result, and a compact list of them.
reports      Checks a told result, and adds it to the history.
related      The results of an earlier run on a similar problem, which are kept apart.
resolution   Notices when an instrument rounds the settings that were asked.
advice       Warns of results that seem to have been told otherwise than was meant.
"""

from rbfsearch.history.evaluations import Evaluation, Evaluations
from rbfsearch.history.history import EXTERNAL_STEP, History, Proposal, is_failure, nondominated

__all__ = [
    "EXTERNAL_STEP",
    "Evaluation",
    "Evaluations",
    "History",
    "Proposal",
    "is_failure",
    "nondominated",
]
