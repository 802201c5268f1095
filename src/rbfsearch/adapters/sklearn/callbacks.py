"""Report to the callbacks of scikit-learn 1.9 and later, and do nothing on earlier versions."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Task:
    """A node in the tree of tasks of a search's fit; without a `context`, a silent one."""

    search: Any
    context: Any

    def begin(self, name: str, *, subtasks: int, sequential: bool = True) -> "Task":
        """Start a subtask that will have at most `subtasks` of its own."""
        if self.context is None:
            return self
        context = self.context.subcontext(
            task_name=name, max_subtasks=subtasks, sequential_subtasks=sequential
        )
        return Task(self.search, context.call_on_fit_task_begin(estimator=self.search))

    def as_keyword(self) -> dict[str, Any]:
        """What to pass to `evaluate_candidates` for its fits to be subtasks of this task."""
        return {} if self.context is None else {"callback_ctx": self.context}

    def end(self) -> bool:
        """End the task, and return whether a callback asked to stop."""
        if self.context is None:
            return False
        return bool(self.context.call_on_fit_task_end(estimator=self.search))
