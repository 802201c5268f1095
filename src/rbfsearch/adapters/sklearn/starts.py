"""The first candidates of a search: the user's, the untuned estimator, then its family's."""

from collections.abc import Mapping
from typing import Any

from rbfsearch.adapters.sklearn.branches import Branches, Candidate
from rbfsearch.adapters.sklearn.default_spaces import DefaultSpace
from rbfsearch.adapters.sklearn.evaluation import configured
from rbfsearch.adapters.sklearn.racing.tactic import Tactic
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
    estimator: Any, given: list[Params], default: DefaultSpace, branches: Branches, tactic: Tactic
) -> list[Start]:
    """Return all first candidates with their points in `branches`, less what the tactic holds."""

    def placed(params: Params) -> Candidate:
        free = {name: value for name, value in params.items() if name not in tactic.held}
        return branches.complete(free, configured(estimator, params).get_params(), default.untuned)

    current = estimator.get_params()
    own = {name: current.get(name) for name in tactic.held}
    starts = []
    for params in given:
        candidate = placed(params)
        if own and not tactic.scales:
            # This start has one of the round counts, and its point would stand for all of them.
            starts.append(Start(Candidate(own | candidate.params | params, None)))
        elif own and not params:
            as_given = {name: current[name] for name in own if name in current} | candidate.params
            starts.append(Start(candidate._replace(params=as_given), baseline=True))
        else:
            starts.append(Start(candidate._replace(params=candidate.params | params)))
    # The next of a line comes before the first of another, since it is tried only after a success.
    for line in default.portfolio:
        before = None
        for candidate in map(placed, line):
            if all(candidate.point not in (None, start.candidate.point) for start in starts):
                # Beside a baseline, the first line is followed to its end in any case.
                is_certain = line is default.portfolio[0] and any(each.baseline for each in starts)
                starts.append(Start(candidate, None if is_certain else before))
                before = candidate
    return starts
