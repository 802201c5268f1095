"""One fit of a search: put its parts together from its arguments, and run them."""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from joblib import effective_n_jobs
from sklearn import get_config
from sklearn.base import is_classifier

from rbfsearch.adapters.sklearn.branches import Branches
from rbfsearch.adapters.sklearn.callbacks import Task
from rbfsearch.adapters.sklearn.clock import Clock
from rbfsearch.adapters.sklearn.cv_results import CVResults
from rbfsearch.adapters.sklearn.default_spaces import DefaultSpace, build_default_space
from rbfsearch.adapters.sklearn.dispatcher import Dispatcher
from rbfsearch.adapters.sklearn.early_stopping import check_early_stopping
from rbfsearch.adapters.sklearn.ensembling.library import (
    Library,
    check_averageable,
    serves_squared_error,
)
from rbfsearch.adapters.sklearn.evaluation import CrossValidation, Setup, open_pool
from rbfsearch.adapters.sklearn.final_step import FinalStep
from rbfsearch.adapters.sklearn.grading import Grading
from rbfsearch.adapters.sklearn.heads import Heads
from rbfsearch.adapters.sklearn.memory import SPARE_BYTES
from rbfsearch.adapters.sklearn.nesting import is_plain_pipeline
from rbfsearch.adapters.sklearn.notices import warn
from rbfsearch.adapters.sklearn.racing.race import Race
from rbfsearch.adapters.sklearn.racing.shortcuts import Shortcuts, choose_shortcuts
from rbfsearch.adapters.sklearn.racing.tactic import Tactic
from rbfsearch.adapters.sklearn.rows import Fold, check_query_groups, classes_of, count_rows
from rbfsearch.adapters.sklearn.scoring import Metrics, Scorer
from rbfsearch.adapters.sklearn.search_loop import SearchLoop
from rbfsearch.adapters.sklearn.starts import place_starts, read_starts
from rbfsearch.adapters.sklearn.steering import Steering
from rbfsearch.adapters.sklearn.verbosity import Printer
from rbfsearch.optimizer import RBFOptimizer
from rbfsearch.space import Params, Variable

# Candidates looked at, not fitted, to see what the space can make of the estimator.
_PROBES = 32
# Fits under way in a race, per worker or per candidate of a batch: enough to end together.
_RACE_WIDTH = 4


class Assembly:
    """Checks a search's arguments against its data, and then runs it.

    Attributes
    ----------
    validation : CrossValidation
    steering : Steering
    results : CVResults
    library : Library or None
    refit : tuple or None
        As for `Race`.
    """

    def __init__(
        self,
        search: Any,
        X: Any,
        y: Any,
        folds: list[Fold],
        fit_params: Params,
        score_params: Params,
    ) -> None:
        self._search, estimator = search, search.estimator
        check_query_groups(fit_params, count_rows(X))
        raises, scores_train = search.error_score == "raise", search.return_train_score
        metrics = Metrics(search.scoring, search.refit, search.target_metric)
        self.results = CVResults(
            metrics, len(folds), scores_train=scores_train, error_score=search.error_score
        )
        # A race finds the highest target, and tells too little of the others to choose otherwise.
        races = search.race and metrics.refits_target
        default, is_default = DefaultSpace(), search.param_distributions is None
        if is_default:
            default = _default_space(estimator, X, y, folds, fit_params, extras=races)
        self._branches = Branches(default.variables if is_default else search.param_distributions)
        grading = Grading(Scorer(estimator, search.scoring, raises=raises), metrics.wanted)
        if (races or search.ensemble) and is_classifier(estimator):
            grading = replace(grading, classes=classes_of(y))
        setup = Setup(fit_params, score_params, grading, scores_train, raises)
        self.validation = CrossValidation(estimator, X, y, folds, setup)

        given = read_starts(search.initial_params, search.n_iter, untuned=is_default)
        probes = [*given, *self._branches.draw(_PROBES)]
        self._searched = self._branches.names.union(*given)
        self._step = FinalStep.find(estimator, self._searched)
        check_early_stopping(self.validation, probes)
        self._extremes = list(self._branches.extremes())
        probes += self._extremes
        if search.ensemble:
            check_averageable(estimator, y, grading.classes, probes)

        # The memory goes to those that use any: a larger winner, an ensemble, a pipeline's heads.
        has_heads = races and is_plain_pipeline(estimator)
        users = sum(map(bool, [races, search.ensemble, has_heads]))
        self._room = room = SPARE_BYTES // max(users, 1)
        self.library, self._shortcuts = None, None
        if search.ensemble:
            self.library = Library(
                self.validation,
                room,
                aligned=serves_squared_error(search.scoring, self._step),
                refits=bool(search.refit),
            )
        if races:
            self._shortcuts = choose_shortcuts(
                search, self.validation, self._step, self._branches, probes, room
            )
            setup = replace(setup, grading=replace(grading, smooths=self._shortcuts.smooths))
            self.validation = replace(self.validation, setup=setup)
        self.steering = self._steer(given, default)
        self.refit: tuple[Any, float] | None = None

    @property
    def space(self) -> dict[str, Variable]:
        """The variables that are searched."""
        is_paced = self._shortcuts and self._shortcuts.tactic.scales
        return self.steering.optimizer.space if is_paced else dict(self._branches.variables)

    def _steer(self, given: list[Params], default: DefaultSpace) -> Steering:
        search, seed = self._search, self._search.random_state
        tactic = self._shortcuts.tactic if self._shortcuts else Tactic()
        held = tactic.held
        branches = self._branches.without(held) if held else self._branches
        new_optimizer = partial(
            RBFOptimizer,
            branches.variables,
            direction="maximize",
            budget=search.n_iter,
            strategy=search.strategy,
            seed=seed.randint(2**31 - 1) if isinstance(seed, np.random.RandomState) else seed,
        )
        starts = place_starts(search.estimator, given, default, branches, tactic)
        return Steering(branches, starts, new_optimizer)

    def run(self, root: Task, start: float) -> None:
        """Fill `results`, by a time limit that counts from `start`."""
        search, results = self._search, self.results
        workers, n_iter = int(effective_n_jobs(search.n_jobs)), search.n_iter or math.inf
        size = search.batch_size
        size = math.ceil(workers / results.n_folds) if isinstance(size, str) else size
        if search.ensemble and search.timeout is not None and workers > 1:
            size = max(size, 2)  # Time and not candidates is scarce, so leave fewer workers idle.
        is_counted = search.n_iter and not self._shortcuts
        task = root.subtask("search", subtasks=math.ceil(n_iter / size) if is_counted else None)
        clock = self._clock(start, workers)
        printer = Printer(search.verbose, search.n_iter, results)
        task.begin()
        with open_pool(search.n_jobs, search.pre_dispatch) as pool:
            dispatcher = Dispatcher(
                self.validation,
                pool,
                task,
                clock,
                results.metrics,
                printer,
                self._extremes,
                self.library,
            )
            if self._shortcuts:
                # Without a time limit, the workers must not change the result.
                by_workers = max(size, _RACE_WIDTH * workers if workers > 1 else 1)
                width = by_workers if clock.limited else _RACE_WIDTH * size
                self._race(self._shortcuts, dispatcher, n_iter, width)
            else:
                SearchLoop(dispatcher, self.steering, results, n_iter).run(size)
        task.end()

    def _clock(self, start: float, workers: int) -> Clock:
        search, shortcuts = self._search, self._shortcuts
        refits = search.refit and not (shortcuts and shortcuts.ends_with_refit)
        return Clock(
            math.inf if search.timeout is None else search.timeout,
            start,
            workers,
            (count_rows(self.validation.X) or 0) if refits else 0,
            self.steering.branches.features,
            self._step.work if self._step else lambda params: 1.0,
        )

    def _race(
        self, shortcuts: Shortcuts, dispatcher: Dispatcher, n_iter: float, width: int
    ) -> None:
        data = self.validation
        has_metadata = data.setup.fit_params or data.setup.score_params
        if not (has_metadata and get_config()["enable_metadata_routing"]):
            dispatcher.heads = Heads(
                data.estimator, self._searched, data.X, data.y, data.setup.fit_params, self._room
            )
        race = Race(
            dispatcher,
            self.steering,
            self.results,
            shortcuts.tactic,
            shortcuts.full,
            shortcuts.sample,
        )
        race.run(n_iter, width)
        self.refit = race.refit


def _default_space(
    estimator: Any, X: Any, y: Any, folds: list[Fold], fit_params: Params, *, extras: bool
) -> DefaultSpace:
    fewest = min(fold.n_train for fold in folds)
    space = build_default_space(
        estimator, X, y, fit_params=fit_params, smallest_fold=fewest, extras=extras
    )
    if not space.variables:
        warn(
            f"{estimator!r} leaves nothing to tune. Leave parameters at their defaults to have "
            "them searched, or pass param_distributions."
        )
    return space
