"""The first candidates of a search: the user's, the untuned estimator, then its family's."""

from collections.abc import Collection, Mapping
from typing import Any

from rbfsearch.adapters.sklearn.branches import Branches, Candidate
from rbfsearch.adapters.sklearn.default_spaces import DefaultSpace
from rbfsearch.adapters.sklearn.evaluation import configured
from rbfsearch.adapters.sklearn.steering import Start
from rbfsearch.space import Params


def read_starts(initial_params: Any, n_iter: int | None, *, untuned: bool) -> list[Params]:
    """Return the user's first candidates, and then the `untuned` one if they lack it."""
    starts = [initial_params] if isinstance(initial_params, Mapping) else list(initial_params or [])
    for start in starts:
        if not isinstance(start, Mapping):
            raise TypeError(f"initial_params holds {start!r}; give a dict or a list of dicts")
    starts += [{}] if untuned and {} not in starts else []
    if n_iter is not None and len(starts) > n_iter:
        raise ValueError(f"n_iter={n_iter} is short of {len(starts)} start points; raise it")
    return [dict(start) for start in starts]


def place_starts(
    estimator: Any,
    given: list[Params],
    default: DefaultSpace,
    branches: Branches,
    held: Collection[str],
) -> list[Start]:
    """Return all first candidates with their points in `branches`, which lack the `held` names."""

    def placed(params: Params) -> Candidate:
        free = {name: value for name, value in params.items() if name not in held}
        return branches.complete(free, configured(estimator, params).get_params(), default.untuned)

    starts = []
    for params in given:
        candidate = placed(params)
        starts.append(Start(Candidate(candidate.params | params, candidate.point)))
    # The next of a line comes before the first of another, since it is tried only after a success.
    for line in default.portfolio:
        before = None
        for candidate in map(placed, line):
            if all(candidate.point not in (None, start.candidate.point) for start in starts):
                starts.append(Start(candidate, before))
                before = candidate
    first = len(given)
    if held and given[-1:] == [{}] and starts[first + 1 :] and starts[first + 1].after:
        # A tactic changes the untuned estimator anyway, and it then seldom wins. Its turn goes to
        # the far end of the likeliest line.
        far = starts[first + 1].candidate
        starts[first + 1] = Start(far)
        starts.append(Start(starts.pop(first - 1).candidate, after=far))
    return starts
