"""Model selection: tune an estimator by cross-validation, with `RBFOptimizer` choosing candidates.

This package knows estimators, but not `RBFSearchCV`, which only fills in a `Config` and a `Data`,
runs a `ModelSearch`, and presents its trials.

Glossary
--------
candidate        One setting of the estimator's parameters.
branch           One of several alternative spaces that share a search.
job              One fit of one candidate to one fold. It gives a `FoldResult` for each count.
trial            A candidate with its results on some folds. A race may give a candidate several
                 trials, of which the last is its row of ``cv_results_``.
batch            Jobs that are planned together, before the result of any of them is known. The
                 option ``batch_size`` counts the candidates that those jobs belong to.
score            Unless a metric is named, the test score in the one metric that is maximized.
rung             The trials of a race that share one list of folds, whole or subsampled.
incumbent        The best trial of a rung so far. The others still in the race are challengers.
count            A number of boosting rounds or of trees. One fit can be scored at several counts.
effort           The factor by which the models are made larger while exploring, if time is ample.
baseline         A booster exactly as given, in a race that sets the rate and rounds of all others.
family           What is known of one kind of estimator: its default space, and its shortcuts.

The algorithm
-------------
`ModelSearch.run` is the one loop. The scheduler plans a batch, with new candidates from the
`Searcher`; the `Evaluator` runs the jobs; and the scheduler tells the searcher the scores. The
first candidates are the user's, the estimator as given and the family's portfolio; the optimizer
chooses the rest. With a time limit, a `RuntimeModel` foresees each job's time, and a candidate is
passed over unless it and the refit would end in time. The first candidate, one fit of a race's
winner and the refit of the best candidate to all rows are run in any case.

There are two schedulers. `AllFolds`, the plain search, fits each candidate to every fold. `Race`:

1. Explore. Each new candidate is fitted to one fold at a time, and is dropped as soon as it is
   clearly behind the incumbent on the folds that both have run, as in F-Race [1]. The optimizer is
   told the incumbent's estimate plus the mean difference; the first incumbent's estimate is its
   first score. All this is done on a subsample if the folds are very large or, under a time
   limit, if a few small fits that are timed first show a fit to a whole fold to be too slow.
2. Promote. After a subsample, the best few race again on four times the rows, and so on, as in
   successive halving [2] and FLAML [3]. They end on the whole folds, unless the winner is to grow
   in the next phase: then they stop at the largest subsample.
3. Finish. The incumbent is fitted to its remaining folds; under a time limit, time is kept only
   for as many as hold some thousand test rows. In a default space, forests and boosters
   were explored as small models, so the winner is first given more trees, or a lower learning rate
   with more rounds. If time is short, a winner from a subsample is scored only on one fold of the
   largest subsample.

The baseline stays outside these phases. It gets one fold of the first rung, after the first of the
portfolio's fits and only if there is time; otherwise it has no row. If the winner ends on that
rung's folds, the baseline gets more of them while it is ahead, and wins if it is ahead on all.

A race also fits a pipeline's unchanged steps once per fold, scores all round counts of a booster
from one fit, and scores a forest out of bag [4]. The last two, and the small models, are only for
the classes, options and scorers that `scheduling.shortcuts` lists; others are fitted as they are.

For an ensemble, the `ModelLibrary` keeps the best models of each fold as the loop goes, and at the
end weighs them by greedy selection [5].

[1] Birattari et al., A racing algorithm for configuring metaheuristics, 2002.
[2] Jamieson and Talwalkar, Non-stochastic best arm identification and hyperparameter optimization,
    2016.
[3] Wang et al., FLAML: a fast and lightweight AutoML library, 2021.
[4] Probst et al., Hyperparameters and tuning strategies for random forest, 2019.
[5] Caruana et al., Ensemble selection from libraries of models, 2004.
"""

from rbfsearch.tuning.config import Config
from rbfsearch.tuning.data import Data, Fold
from rbfsearch.tuning.estimators.default_spaces import build_default_space
from rbfsearch.tuning.loop import ModelSearch
from rbfsearch.tuning.trial import Trial

__all__ = ["Config", "Data", "Fold", "ModelSearch", "Trial", "build_default_space"]
