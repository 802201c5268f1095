"""Solvers, each a function `solve(problem, seed)` that spends the problem's budget.

The peers run at their default settings.
"""

import io
import warnings
from unittest import mock

import numpy as np
import optuna

import rbfsearch


def ours(**options):
    """A solver that passes `options`, such as a strategy, to RBFOptimizer."""

    def solve(problem, seed):
        settings = {"budget": problem.budget, "seed": seed} | options
        optimizer = rbfsearch.RBFOptimizer(problem.space, **settings)
        for _ in range(problem.budget):
            if optimizer.exhausted:
                break
            params = optimizer.ask()
            optimizer.tell(params, problem(params))

    return solve


def sampled_by(sampler_class):
    """A solver that runs an Optuna study with `sampler_class(seed=seed)`."""

    def solve(problem, seed):
        optuna.logging.set_verbosity(optuna.logging.ERROR)
        with warnings.catch_warnings(action="ignore"):
            study = optuna.create_study(sampler=sampler_class(seed=seed))
            study.optimize(lambda trial: problem(problem.suggest(trial)), n_trials=problem.budget)

    return solve


def gp_sampler(seed):
    """Optuna's GPSampler, on one thread like the other solvers."""
    import torch

    torch.set_num_threads(1)
    return optuna.samplers.GPSampler(seed=seed)


def rbfopt(problem, seed):
    """RBFOpt, the paper's own solver, with SciPy in Bonmin's place."""
    from rbfopt import RbfoptAlgorithm, RbfoptSettings, RbfoptUserBlackBox

    from benchmarks.bonmin import minimize_rbf

    kinds = np.array(list(problem.kinds))
    box = RbfoptUserBlackBox(
        problem.dimension, problem.lower, problem.upper, kinds, problem.function
    )
    settings = RbfoptSettings(
        max_evaluations=problem.budget, max_iterations=10 * problem.budget, rand_seed=seed
    )
    with (
        mock.patch("rbfopt.rbfopt_aux_problems.minimize_rbf", minimize_rbf),
        warnings.catch_warnings(action="ignore"),
    ):
        algorithm = RbfoptAlgorithm(settings, box)
        algorithm.set_output_stream(io.StringIO())
        algorithm.optimize()


def random_search(problem, seed):
    for point in problem.sample(np.random.default_rng(seed), problem.budget):
        problem.function(point)


SOLVERS = {
    "rbfsearch": ours(),
    "msrsm": ours(strategy="msrsm"),
    "gutmann": ours(strategy="gutmann"),
    "RBFOpt": rbfopt,
    "GPSampler": sampled_by(gp_sampler),
    "TPE": sampled_by(optuna.samplers.TPESampler),
    "random": random_search,
}
