"""Turn the attributes that release 0.1.0 pickled into the state that is pickled today."""

from __future__ import annotations

from typing import Any

from rbfsearch.storage import document
from rbfsearch.storage.compat.old_names import SLOTS
from rbfsearch.storage.state import encode_tree

_OPTIMIZER_ATTRIBUTES = {
    *("_space", "_history", "_direction", "_plan", "_rule", "_settings", "_strategy", "_rng")
}


def upgrade_optimizer(old: dict[str, Any]) -> dict[str, Any]:
    """Return today's state of an optimizer. Its strategy starts afresh from the results."""
    history = vars(old["_history"])
    pending = (proposal for replicates in history["_pending"].values() for proposal in replicates)
    direction, rule = old["_direction"], old["_rule"]
    run = {
        "version": 2,
        "space": vars(old["_space"])["variables"],
        "options": vars(old["_plan"])
        | {"direction": direction, "feasible": rule is not None, "strategy": old["_settings"]},
        "constraint_names": encode_tree(history["constraint_names"]),
        "evaluations": [_upgrade_evaluation(told) for told in history["evaluations"]],
        "pending": [{"params": proposal.params, "step": proposal.step} for proposal in pending],
        "generator": document.encode_generator(old["_rng"]),
        "rule": rule,
        "first_forms": {},
    }
    others = {name: value for name, value in old.items() if name not in _OPTIMIZER_ATTRIBUTES}
    return others | {document.FORMAT: run}


def _upgrade_evaluation(told: Any) -> dict[str, Any]:
    entry = {name: getattr(told, name) for name in SLOTS["Evaluation"]}
    entry |= {"values": list(told.values), "constraints": list(told.constraints)}
    return {name: value for name, value in entry.items() if value is not None}


def upgrade_sampler(attributes: dict[str, Any]) -> dict[str, Any]:
    """Take a sampler's own attributes out of `attributes`, and return today's state of it."""
    del attributes["_offered"]
    arguments = attributes.pop("_options")
    arguments["n_startup_trials"] = arguments.pop("n_initial")
    arguments |= {name: attributes.pop(f"_{name}") for name in ("seed", "constraints_func")}
    return {"version": 0, "arguments": arguments}
