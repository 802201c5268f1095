"""One model search: set up its parts, run its loop, and refit the best candidate."""

import math
from dataclasses import replace
from functools import partial
from typing import Any, Protocol

from joblib import effective_n_jobs
from sklearn.base import is_classifier
from sklearn.utils.parallel import Parallel

from rbfsearch.common.arrays import Floats
from rbfsearch.optimizer import RBFOptimizer
from rbfsearch.space import Variable
from rbfsearch.tuning.candidates import SearchSpace
from rbfsearch.tuning.config import Config
from rbfsearch.tuning.data import Data, classes_of, copy_arrays
from rbfsearch.tuning.ensemble import ModelLibrary
from rbfsearch.tuning.estimators.default_spaces import DefaultSpace, build_default_space
from rbfsearch.tuning.estimators.early_stopping import check_early_stopping
from rbfsearch.tuning.estimators.final_step import FinalSteps
from rbfsearch.tuning.estimators.nesting import configured, is_plain_pipeline
from rbfsearch.tuning.evaluation.evaluator import Evaluator, open_pool
from rbfsearch.tuning.evaluation.fold_fit import FitHook, SharedSettings, fit_model
from rbfsearch.tuning.evaluation.jobs import Job, Outcome
from rbfsearch.tuning.evaluation.scoring import Scorer
from rbfsearch.tuning.evaluation.transformer_cache import TransformerCache
from rbfsearch.tuning.notices import warn
from rbfsearch.tuning.scheduling.all_folds import AllFolds
from rbfsearch.tuning.scheduling.budget import TimeBudget
from rbfsearch.tuning.scheduling.race import Race
from rbfsearch.tuning.scheduling.resources import ResourcePolicy
from rbfsearch.tuning.scheduling.runtime import RuntimeModel
from rbfsearch.tuning.scheduling.scheduler import Scheduler
from rbfsearch.tuning.scheduling.shortcuts import Shortcuts, choose_shortcuts
from rbfsearch.tuning.scheduling.subsamples import subsample
from rbfsearch.tuning.searcher import Searcher
from rbfsearch.tuning.trial import Trial

# A race's batch has this many jobs for each worker, so that the workers end at about the same time.
# Without a time limit, `Config.batch_size` stands in for the number of workers.
_JOBS_PER_WORKER = 4
# If this many fits have all failed, as many as three candidates have on five folds, the search
# checks whether any candidate could succeed.
_FIRST_FAILURES = 15


class Listener(Protocol):
    """Follows a search from outside: to print its progress, or to call callbacks."""

    def search_begins(self, n_batches: int | None) -> None:
        """Hear that the search begins, and of how many batches at most, if that is known."""

    def batch_begins(self, jobs: list[Job]) -> None:
        """Hear of some jobs, of which a time limit may leave some out."""

    def hook_for(self, job: Job) -> FitHook:
        """Return what the worker wraps the fit of a job in. It must pickle."""

    def job_ends(self, job: Job, outcome: Outcome) -> None:
        """Hear how a job went."""

    def batch_ends(self, n_candidates: int, best_score: float) -> bool:
        """Hear how far the search has come, and return whether to stop it."""

    def search_ends(self) -> None:
        """Hear that the search has ended without an error."""


class ModelSearch:
    """A search of one configuration on some data. Bad arguments are refused on construction.

    Parameters
    ----------
    config : Config
    data : Data
    start : float
        The time, by `config.clock`, from which the time limit counts.

    Attributes
    ----------
    trials : list of Trial
        One for each candidate that has a result, in order. `run` fills it, however that ends.
    scorer : Scorer
    classes : ndarray or None
        The classes of the target, for a classifier that is raced or averaged.
    """

    def __init__(self, config: Config, data: Data, start: float) -> None:
        self._config, self._data, estimator = config, data, config.estimator
        # A race learns too little of the losers for any other rule than the highest target.
        races = config.race and config.best_by_target
        default = _default_space(config, data, races) if config.branches is None else DefaultSpace()
        self._space = space = SearchSpace(config.branches or [default.variables])
        self.scorer = Scorer(estimator, config.scoring, raises=config.raises)
        uses_classes = (races or config.ensemble) and is_classifier(estimator)
        self.classes = classes_of(data.y) if uses_classes else None
        branches = range(len(space.branches))
        examples = [*config.initial_params, *(e for k in branches for e in space.examples(k))]

        # The spare memory is split among a race's winner, an ensemble and a transformer cache.
        n_shares = races + config.ensemble + (races and is_plain_pipeline(estimator))
        max_bytes = config.spare_bytes // max(n_shares, 1)
        self._library = None
        if config.ensemble:
            self._library = ModelLibrary(config, data, self.classes, examples, max_bytes)
        self._shortcuts = Shortcuts([ResourcePolicy() for _ in branches], data.folds)
        if races:
            self._shortcuts = choose_shortcuts(config, data, space, self.scorer, max_bytes)
        self._evaluator = self._make_evaluator(max_bytes)
        check_early_stopping(estimator, data.fit_params, examples, self._evaluator.fit_error)

        set_by_race = [policy.chosen_names for policy in self._shortcuts.policies]
        searched = space.without(set_by_race) if any(set_by_race) else space
        self._searcher = Searcher(config, searched, default, set().union(*set_by_race))
        self._budget = self._make_budget(start)
        self._scheduler, self._n_batches = self._make_race() if races else self._make_all_folds()
        self._has_failed: list[bool] = []  # For each fit so far.
        self._refits: dict[tuple[int, int], tuple[Any, float]] = {}
        self.trials: list[Trial] = []

    @property
    def optimizer(self) -> RBFOptimizer:
        """The optimizer, with the scores that it has been told."""
        return self._searcher.optimizer

    @property
    def variables(self) -> dict[str, Variable]:
        """The variables that are searched. A rate and rounds that a race sets are not."""
        return self.optimizer.space if self._shortcuts.grows_winner else dict(self._space.variables)

    def run(self, listener: Listener) -> None:
        """Search until the candidates, the space or the time run out, or the listener says stop."""
        scheduler = self._scheduler
        listener.search_begins(self._n_batches)
        try:
            with open_pool(self._config.n_jobs, self._config.pre_dispatch) as pool:
                for batch in scheduler.batches():
                    listener.batch_begins(batch)
                    n_before = len(self._has_failed)
                    for jobs in scheduler.dispatches(batch):
                        self._evaluate(jobs, pool, listener)
                    scheduler.stopped |= listener.batch_ends(*scheduler.end_batch())
                    if n_before < _FIRST_FAILURES <= len(self._has_failed) and all(
                        self._has_failed
                    ):
                        scheduler.stopped |= self._cannot_succeed()
        finally:
            self.trials = scheduler.finish()
        listener.search_ends()

    def _evaluate(self, jobs: list[Job], pool: Parallel, listener: Listener) -> None:
        """Run some jobs together, and hand each outcome to the parts that learn from it."""
        start, finished, library = self._config.clock(), [], self._library
        if library:
            jobs = [replace(j, keeps_model=True) if library.wants(j.fold) else j for j in jobs]
        hooks = [listener.hook_for(job) for job in jobs]
        for job, outcome, kept in self._evaluator.run(jobs, hooks, pool):
            listener.job_ends(job, outcome)
            self._scheduler.record(job, outcome)
            finished.append((job, outcome))
            if not (job.fold.sample_size and outcome.largest.error):  # All rows may still work.
                self._has_failed.append(bool(outcome.largest.error))
            if kept and library:
                library.add(job, kept)
            if kept and job.is_refit:
                self._refits[job.number, job.counts[0]] = kept.model, outcome.largest.fit_seconds
            del kept  # A large model must not live on here while the next is being fitted.
        self._budget.observe(finished, self._config.clock() - start)

    def _cannot_succeed(self) -> bool:
        branches = range(len(self._space.branches))
        return self._evaluator.always_fails([e for k in branches for e in self._space.extremes(k)])

    def refit(self, trial: Trial, hook: FitHook) -> tuple[Any, float]:
        """Return a trial's candidate fitted to all rows, and the seconds of that fit."""
        data, clock = (self._data.X, self._data.y, self._data.fit_params), self._config.clock
        done = self._refits.get((trial.number, trial.best_count))
        model, seconds = done or (configured(self._config.estimator, trial.params), 0.0)
        with hook(model, *data):
            start = clock()
            if not done:
                fit_model(model, *copy_arrays(data))
            return model, seconds + clock() - start

    def select_ensemble(self, best: Trial, refitted: Any) -> tuple[list[Any], Floats] | None:
        """Return the ensemble's models and their weights, if the search keeps models for one."""
        return self._library.select(best, refitted) if self._library else None

    # Setting up

    def _make_evaluator(self, max_bytes: int) -> Evaluator:
        config, data, cache = self._config, self._data, None
        if self._shortcuts.caches_steps:
            searched = set().union(*self._space.branches, *config.initial_params)
            cache = TransformerCache(config.estimator, searched, data, max_bytes, config.clock)
        shared = SharedSettings(
            fit_params=data.fit_params,
            score_params=data.score_params,
            scorer=self.scorer,
            classes=self.classes,
            target=config.target,
            scores_train=config.scores_train,
            raises=config.raises,
            clock=config.clock,
        )
        return Evaluator(config.estimator, data, shared, cache)

    def _make_budget(self, start: float) -> TimeBudget:
        config, shortcuts = self._config, self._shortcuts
        # A forest's final trial out of bag is fitted to all rows, and so is its own refit.
        needs_refit = config.refit and not (
            shortcuts.grows_winner and shortcuts.folds[0].out_of_bag
        )
        return TimeBudget(
            config.timeout,
            start,
            config.clock,
            workers=int(effective_n_jobs(config.n_jobs)),
            refit_rows=self._data.n_rows if needs_refit else 0,
            runtime=RuntimeModel(self._searcher.space.features, FinalSteps(config.estimator).cost),
        )

    @property
    def _batch_size(self) -> int:
        config, budget = self._config, self._budget
        size = config.batch_size or math.ceil(budget.workers / len(self._data.folds))
        # Time and not candidates is scarce here, so it pays to leave fewer workers idle.
        is_timed_ensemble = config.ensemble and budget.is_limited and budget.workers > 1
        return max(size, 2) if is_timed_ensemble else size

    def _make_all_folds(self) -> tuple[Scheduler, int | None]:
        config, size = self._config, self._batch_size
        scheduler = AllFolds(self._searcher, self._budget, config, self._data.folds, size)
        return scheduler, config.n_iter and math.ceil(config.n_iter / size)

    def _make_race(self) -> tuple[Scheduler, int | None]:
        budget, shortcuts = self._budget, self._shortcuts
        # Without a time limit, a race's jobs follow from the batch size alone, so that a seeded
        # search with a given batch size repeats with any number of workers.
        width = _JOBS_PER_WORKER * self._batch_size
        if budget.is_limited:
            width = max(
                self._batch_size, _JOBS_PER_WORKER * budget.workers if budget.workers > 1 else 1
            )
        sampler = partial(subsample, shortcuts.folds, y=self._data.y, classes=self.classes)
        return Race(self._searcher, budget, self._config, shortcuts, sampler, width), None


def _default_space(config: Config, data: Data, for_race: bool) -> DefaultSpace:
    space = build_default_space(
        config.estimator,
        data.X,
        data.y,
        fit_params=data.fit_params,
        smallest_fold=min(fold.n_train for fold in data.folds),
        for_race=for_race,
    )
    if not space.variables:
        warn(
            f"{config.estimator!r} leaves nothing to tune. Leave parameters at their defaults to "
            "have them searched, or pass param_distributions."
        )
    return space
