"""The record of a run, from which everything else is derived.

history      The told results and the pending points.
reports      Checks a told result, and adds it to the history.
resolution   Notices when an instrument rounds the settings that were asked.
advice       Warns of results that seem to have been told otherwise than was meant.
"""

from rbfsearch.history.history import (
    EXTERNAL_STEP,
    Evaluation,
    Evaluations,
    History,
    Proposal,
    is_failure,
    nondominated,
)

__all__ = [
    "EXTERNAL_STEP",
    "Evaluation",
    "Evaluations",
    "History",
    "Proposal",
    "is_failure",
    "nondominated",
]
