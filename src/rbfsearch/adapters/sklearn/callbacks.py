"""Report to the callbacks of scikit-learn 1.9 and later, and do nothing on earlier versions."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from importlib.util import find_spec
from typing import Any, TypeVar

from rbfsearch.space import Params

_Method = TypeVar("_Method", bound=Callable[..., Any])

_HAS_CALLBACKS = find_spec("sklearn.callback") is not None


def with_callbacks(fit: _Method) -> _Method:
    """Make a `fit` method tear down its estimator's callbacks, however it ends."""
    if _HAS_CALLBACKS:
        from sklearn import callback

        fit = callback.with_callbacks(fit)
    return fit


@dataclass(frozen=True)
class Task:
    """A node in the tree of tasks of a search's fit; without a `context`, a silent one."""

    search: Any = None
    context: Any = None

    @classmethod
    def root(cls, search: Any, *, subtasks: int) -> "Task":
        """Set up the search's callbacks, and return the task that is its whole fit."""
        if not _HAS_CALLBACKS:
            return cls()
        return cls(search, search._init_callback_context(max_subtasks=subtasks))

    def subtask(
        self,
        name: str,
        index: int | None = None,
        *,
        subtasks: int | None = 0,
        sequential: bool = True,
    ) -> "Task":
        """Add a subtask, which needs an `index` unless this task's subtasks are sequential."""
        if self.context is None:
            return self
        context = self.context.subcontext(
            task_name=name, task_id=index, max_subtasks=subtasks, sequential_subtasks=sequential
        )
        return Task(self.search, context)

    def begin(self, X: Any = None, y: Any = None, params: Params | None = None) -> "Task":
        """Begin the task, on the given data and fit parameters if it has any."""
        if self.context is not None:
            self.context.call_on_fit_task_begin(**self._arguments(X, y, params))
        return self

    def end(self, X: Any = None, y: Any = None, params: Params | None = None) -> bool:
        """End the task, and return whether a callback asked to stop."""
        if self.context is None:
            return False
        return bool(self.context.call_on_fit_task_end(**self._arguments(X, y, params)))

    @contextmanager
    def around_fit(self, model: Any, X: Any, y: Any, params: Params) -> Iterator[None]:
        """Make this task the fit of a model, whose own tasks the callbacks then hear of."""
        has_context = self.context is not None
        with self.context.propagate_callback_context(model) if has_context else nullcontext():
            self.begin(X, y, params)
            try:
                yield
            finally:
                self.end(X, y, params)

    def _arguments(self, X: Any, y: Any, params: Params | None) -> dict[str, Any]:
        weights = (params or {}).get("sample_weight")
        metadata = None if weights is None else {"sample_weight": weights}
        return {"estimator": self.search, "X": X, "y": y, "metadata": metadata}
