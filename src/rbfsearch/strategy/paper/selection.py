"""The choice of kernel by leave-one-out rank error (paper, section 4.5)."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from statistics import mode
from typing import Annotated

import numpy as np

from rbfsearch.common.arrays import Floats
from rbfsearch.surrogate.kernels import RadialKernel
from rbfsearch.surrogate.model import Surrogate

# The kernels of automatic selection, with their shapes. The first is used until there are enough
# nodes to compare them.
SHORT_LIST = {
    "thin_plate_spline": (0.1,),
    "cubic": (0.1,),
    "multiquadric": (0.1, 1.0),
    "linear": (0.1,),
    "gaussian": (0.1, 1.0),
}
# A kernel is judged on this share of the nodes, the best ones, for local and for global steps.
LOCAL_SHARE = 0.1
GLOBAL_SHARE = 0.7


def candidate_kernels(name: str, shape: float | None) -> dict[str, RadialKernel]:
    """Return the kernels that the settings allow, by the labels under which they are saved."""
    listed = SHORT_LIST if name == "auto" else {name: (RadialKernel.shape,)}
    return {
        f"{kind} {gamma}": RadialKernel(kind, gamma)
        for kind, shapes in listed.items()
        for gamma in (shapes if shape is None else [shape])
    }


def rank_errors(values: Floats, predictions: Floats) -> Floats:
    """Return the paper's q for each node, in increasing order of value.

    It is the number of other nodes whose values lie strictly between the node's value and its
    prediction, so ties cost nothing. A prediction that is not finite gets the largest error.
    """
    order = np.argsort(values, kind="stable")
    ranked, predictions = values[order], predictions[order]
    low, high = np.minimum(ranked, predictions), np.maximum(ranked, predictions)
    passed = np.searchsorted(ranked, high, side="left") - np.searchsorted(ranked, low, side="right")
    return np.where(np.isfinite(predictions), np.maximum(passed, 0), len(values) - 1.0)


def model_errors(model: Surrogate[RadialKernel] | None) -> tuple[float, float]:
    """Return the mean rank errors that matter to local and to global steps.

    None stands for a singular system, whose errors are infinite.
    """
    if model is None:
        return np.inf, np.inf
    errors = rank_errors(model.values[:, 0], model.leave_one_out()[:, 0])
    few, most = (max(int(share * len(errors)), 1) for share in (LOCAL_SHARE, GLOBAL_SHARE))
    return float(errors[:few].mean()), float(errors[:most].mean())


@dataclass
class Selection:
    """The label of the kernel that won each round, for local and for global steps."""

    local_winners: Annotated[list[str], "for local steps"] = field(default_factory=list)
    global_winners: Annotated[list[str], "for global steps"] = field(default_factory=list)

    def compare(self, models: Mapping[str, Surrogate[RadialKernel] | None]) -> None:
        """Record which kernel has the least errors in this round. The earliest wins a tie."""
        errors = {label: model_errors(model) for label, model in models.items()}
        self.local_winners.append(min(errors, key=lambda label: errors[label][0]))
        self.global_winners.append(min(errors, key=lambda label: errors[label][1]))

    def choice(self, max_rounds: int, *, local: bool) -> str:
        """Return the latest winner, or the most frequent after `max_rounds`; '' before a round."""
        winners = (self.local_winners if local else self.global_winners) or [""]
        return winners[-1] if len(winners) < max_rounds else mode(winners)
