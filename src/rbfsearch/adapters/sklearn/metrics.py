"""The names of a search's metrics, and the one that it maximizes."""

from collections.abc import Callable
from typing import Any

from rbfsearch.tuning.evaluation.scoring import UNNAMED, Scores


class Metrics:
    """The names of the metrics, and the one that the search maximizes.

    An unclear target is refused as early as can be: a callable shows its metrics only by scoring.

    Attributes
    ----------
    names : list of str
    target : str
    named : bool
        Whether the metrics have names of their own, as `multimetric_` tells.
    """

    def __init__(
        self, scoring: Any, refit: bool | str | Callable[..., int], target_metric: str | None
    ) -> None:
        self._refit, self._target_metric = refit, target_metric
        self._may_be_named = not isinstance(scoring, str | None)
        self.names, self.target, self.named = [UNNAMED], UNNAMED, False
        if isinstance(scoring, list | tuple | dict):
            self._adopt(list(scoring))
        elif not callable(scoring) and target_metric not in (None, UNNAMED, scoring):
            raise ValueError(
                f"target_metric={target_metric!r} is not in scoring={scoring!r}; "
                "list it there, or leave it out"
            )

    @property
    def requested(self) -> str | None:
        """The target as the arguments name it, which is known before any score."""
        return self._target_metric or (self._refit if isinstance(self._refit, str) else None)

    @property
    def best_by_target(self) -> bool:
        """Whether the best candidate is the one with the highest target."""
        is_other = (
            self._may_be_named and isinstance(self._refit, str) and self.requested != self._refit
        )
        return not callable(self._refit) and not is_other

    def learn_from(self, scores: Scores) -> None:
        """Take the names from the first scores that have any."""
        if scores.named and not self.named:
            self._adopt(list(scores.values))

    def _adopt(self, names: list[str]) -> None:
        refit = self._refit
        if refit and not callable(refit) and refit not in names:
            raise ValueError(
                "For multi-metric scoring, the parameter refit must be set to a scorer key, "
                f"one of {names}, to a callable or to False. {refit!r} was passed."
            )
        target = self._target_metric or refit
        if len(names) == 1 and self._target_metric is None:
            target = names[0]
        if not isinstance(target, str) or target not in names:
            raise ValueError(
                f"The search maximizes one metric, and target_metric={self._target_metric!r} with "
                f"refit={refit!r} names none. Set target_metric to one of {names}."
            )
        self.names, self.target, self.named = names, target, True
