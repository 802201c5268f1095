"""What `minimize` returns."""

from __future__ import annotations

from typing import Any, SupportsIndex

from scipy.optimize import OptimizeResult


class _Result(OptimizeResult):
    """SciPy's result, which takes every dict for a nested one and so cannot print ``{0: 1}``."""

    __module__ = "rbfsearch.minimize"  # the name that pickles know it by, for good

    def __init__(self, **fields: Any) -> None:
        self.update(fields)

    def __repr__(self) -> str:
        shown = OptimizeResult()
        shown.update({key: repr(v) if isinstance(v, dict) else v for key, v in self.items()})
        return repr(shown)

    def __reduce_ex__(self, protocol: SupportsIndex) -> Any:
        """Pickle as SciPy's own class, unless that might not print."""
        choices = self["x"].values() if isinstance(self.get("x"), dict) else ()
        if any(isinstance(choice, dict) for choice in choices):
            return super().__reduce_ex__(protocol)
        return OptimizeResult, (), None, None, iter(self.items())


def make_result(**fields: Any) -> OptimizeResult:
    """Return a result that prints whatever its choices."""
    return _Result(**fields)
