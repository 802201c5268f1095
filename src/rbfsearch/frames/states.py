"""The words by which a table says how far an evaluation has come."""

from __future__ import annotations

import re
from typing import Any

# Our states, Optuna's, and what people write. A pruned trial's value is only an intermediate one.
FAILED = ("failed", "fail")
UNFINISHED = (
    *("pending", "running", "waiting", "pruned", "queued", "planned", "scheduled", "ongoing"),
    *("in progress", "to do", "todo", "tbd", "not done", "not run", "not started"),
)
_FINISHED = ("complete", "infeasible", "incomplete", "outside", "completed", "done", "finished")
STATES = (*_FINISHED, *FAILED, *UNFINISHED)


def parse_state(cell: Any) -> str:
    """Return a cell's text as `STATES` would spell it."""
    name = getattr(cell, "name", cell)  # of Optuna's enumeration
    text = name.lower().strip().removeprefix("trialstate.") if isinstance(name, str) else ""
    return " ".join(word for word in re.findall(r"[^\W_]+", text) if word != "yet")
