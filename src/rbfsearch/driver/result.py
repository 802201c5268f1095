"""What `minimize` returns."""

from __future__ import annotations

from typing import Any, SupportsIndex

from scipy.optimize import OptimizeResult


class _Result(OptimizeResult):
    """SciPy's result, but able to print any dict. SciPy's own fails on a key such as 0."""

    __module__ = "rbfsearch.minimize"  # Released pickles name this module, which is a stub.

    def __init__(self, **fields: Any) -> None:
        self.update(fields)

    def __repr__(self) -> str:
        shown = OptimizeResult()
        shown.update({key: repr(v) if isinstance(v, dict) else v for key, v in self.items()})
        return repr(shown)

    def __reduce_ex__(self, protocol: SupportsIndex) -> Any:
        """Pickle as SciPy's own class, unless a choice is a dict that it might fail to print."""
        choices = self["x"].values() if isinstance(self.get("x"), dict) else ()
        if any(isinstance(choice, dict) for choice in choices):
            return super().__reduce_ex__(protocol)
        return OptimizeResult, (), None, None, iter(self.items())


def make_result(**fields: Any) -> OptimizeResult:
    """Return a result that prints whatever its choices."""
    return _Result(**fields)
