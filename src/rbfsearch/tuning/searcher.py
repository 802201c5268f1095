"""Where candidates come from: first the starting candidates, and then the optimizer."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rbfsearch.optimizer import RBFOptimizer, SpaceExhausted
from rbfsearch.related import naming
from rbfsearch.space import Params
from rbfsearch.tuning.candidates import Candidate, SearchSpace
from rbfsearch.tuning.config import Config
from rbfsearch.tuning.estimators.default_spaces import DefaultSpace
from rbfsearch.tuning.estimators.nesting import configured


@dataclass(frozen=True, eq=False)
class _Start:
    """A starting candidate. One that comes `after` another is tried only while that is the best.

    A start `is_queued` if it is among the optimizer's ``initial_params``. That is each one that is
    sure to be tried, and has a point of its own.
    """

    candidate: Candidate
    after: Candidate | None
    is_queued: bool


class Searcher:
    """Suggests candidates, and learns from their scores.

    The user's `initial_params` come first, then the portfolio of the default space, and then the
    optimizer's points. Related runs take the place of the portfolio.

    Parameters
    ----------
    config : Config
    space : SearchSpace
        The optimizer's space, which lacks the parameters in `set_by_race`.
    default : DefaultSpace
        Empty if the user gave a space.
    set_by_race : set of str
        The parameters that a race chooses by itself: a booster's rounds, and perhaps its rate.

    Attributes
    ----------
    optimizer : RBFOptimizer
    baseline : tuple or None
        The position among the starts, and the candidate, of the estimator as given, if a race over
        the default space would set other rounds. The race then fits that candidate by itself.
    """

    def __init__(
        self, config: Config, space: SearchSpace, default: DefaultSpace, set_by_race: set[str]
    ) -> None:
        self._config, self.space, self._set_by_race = config, space, set_by_race
        seed = config.seed
        self._seed = seed.randint(2**31 - 1) if isinstance(seed, np.random.RandomState) else seed
        self.baseline: tuple[int, Candidate] | None = None
        self._starts: list[_Start] = []
        for params in config.initial_params:
            self._add_initial(params, default)
        self._related = []
        for index, source in enumerate(config.related):
            with naming(index):
                self._related.append(space.translate(source))
        if not self._related:  # The winners of related runs are better guesses than a portfolio.
            self._add_portfolio(default)
        self.optimizer = self._new_optimizer()

    def _new_optimizer(self) -> RBFOptimizer:
        return RBFOptimizer(
            self.space.variables,
            direction="maximize",
            budget=self._config.n_iter,
            strategy=self._config.strategy,
            initial_params=[s.candidate.point or {} for s in self._starts if s.is_queued],
            related=self._related,
            seed=self._seed,
        )

    def _completed(self, params: Params, default: DefaultSpace) -> Candidate:
        searched = {name: value for name, value in params.items() if name not in self._set_by_race}
        current = configured(self._config.estimator, params).get_params()
        return self.space.complete(searched, current, default.untuned)

    def _add_initial(self, params: Params, default: DefaultSpace) -> None:
        filled_in, point = self._completed(params, default)
        current = self._config.estimator.get_params()
        own = {name: value for name, value in current.items() if name in self._set_by_race}
        if self._set_by_race and self._config.branches is not None:
            # The race tries all round counts at each point, but this start has only one count.
            # Telling its score would mark the point as done, so the start gets no point.
            self._add(Candidate(own | filled_in | params, None))
        elif self._set_by_race and not params:
            self.baseline = len(self._starts), Candidate(own | filled_in, point)
        else:
            self._add(Candidate(filled_in | params, point))

    def _add_portfolio(self, default: DefaultSpace) -> None:
        for position, sequence in enumerate(default.portfolio):
            # With a baseline, no untuned booster is among the trials that explore. In its place,
            # the first sequence is tried to its end, whichever candidate is the best.
            is_unconditional = position == 0 and self.baseline is not None
            previous = None
            for params in sequence:
                candidate = self._completed(params, default)
                if self._has_new_point(candidate):
                    self._add(candidate, None if is_unconditional else previous)
                    previous = candidate

    def _add(self, candidate: Candidate, after: Candidate | None = None) -> None:
        self._starts.append(_Start(candidate, after, not after and self._has_new_point(candidate)))

    def _has_new_point(self, candidate: Candidate) -> bool:
        return candidate.point not in [None, *(start.candidate.point for start in self._starts)]

    @property
    def first(self) -> Candidate:
        """The first start, or else the candidate in the middle of the space."""
        return self._starts[0].candidate if self._starts else self.space.middle()

    def count_due_starts(self, best: Candidate | None) -> int:
        """Return how many starts may be tried now, given the best candidate so far."""
        return len(self._due_starts(best))

    def _due_starts(self, best: Candidate | None) -> list[_Start]:
        def is_due(start: _Start) -> bool:
            if start.after is None:
                return True
            # A race adds parameters to a candidate, but keeps the very same object as its point.
            if best is None or best.point is not start.after.point:
                return False
            return start.candidate.point not in self.optimizer.told + self.optimizer.pending

        return list(filter(is_due, self._starts))

    def next_start(self, best: Candidate | None) -> Candidate | None:
        """Take the next start that is due, if there is one, and make it pending."""
        for start in self._due_starts(best)[:1]:
            self._starts.remove(start)
            if start.is_queued:
                self.optimizer.ask()
            elif start.candidate.point is not None:
                self.optimizer.mark_pending(start.candidate.point)
            return start.candidate
        return None

    def ask(self) -> Candidate | None:
        """Return the optimizer's next candidate, which is then pending; None if none is left."""
        try:
            return self.space.candidate_at(self.optimizer.ask())
        except SpaceExhausted:
            return None

    def cancel(self, candidate: Candidate) -> None:
        """Give up a pending candidate."""
        if candidate.point is not None:
            self.optimizer.cancel(candidate.point)

    def tell(self, candidate: Candidate, score: float) -> None:
        """Learn a candidate's score, which is NaN for a failure."""
        if candidate.point is not None:
            self.optimizer.tell(candidate.point, score)

    def replace_scores(self, candidates: Sequence[Candidate], scores: Sequence[float]) -> None:
        """Forget all scores and pending candidates, and learn these scores."""
        self.optimizer = self._new_optimizer()
        for candidate, score in zip(candidates, scores, strict=True):
            self.tell(candidate, score)

    def cancel_pending(self) -> None:
        """Give up the candidates that were asked and did not finish."""
        for point in self.optimizer.pending:
            self.optimizer.cancel(point)
