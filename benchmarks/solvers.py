"""Solvers, each a function `solve(problem, seed)` that spends the problem's budget.

The peers run at their default settings.
"""

import io
import warnings
from contextlib import suppress
from functools import cache
from unittest import mock

import numpy as np
import optuna
from scipy.optimize import NonlinearConstraint, minimize

import rbfsearch

# COBYQA's first trust radius, as a share of each range. SciPy's default would span the box.
COBYQA_RADIUS = 0.2
# How far inside the constraints it aims, since it nears them from outside.
COBYQA_MARGIN = 1e-4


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


def cobyqa(problem, seed):
    """SciPy's quadratic trust-region method, on rounded values of any discrete variables."""
    restarted_cobyqa(problem, seed, lambda point: (problem.function(point), []))


def restarted_cobyqa(problem, seed, function):
    """Spend the budget on a function that gives a value and constraints, from the center first."""
    rng, spent = np.random.default_rng(seed), []
    discrete = np.array([kind != "R" for kind in problem.kinds])

    @cache  # It asks for the constraints at a point several times.
    def evaluate(*shares):
        if len(spent) == problem.budget:
            raise _Spent
        point = problem.lower + np.clip(shares, 0, 1) * (problem.upper - problem.lower)
        spent.append(point := np.where(discrete, point.round(), point))
        return function(point)

    start, bounds = np.full(problem.dimension, 0.5), [(0, 1)] * problem.dimension
    with suppress(_Spent), warnings.catch_warnings(action="ignore"):
        limits = NonlinearConstraint(lambda x: evaluate(*x)[1], -np.inf, -COBYQA_MARGIN)
        limits = limits if len(evaluate(*start)[1]) else ()
        while True:
            minimize(
                lambda x: evaluate(*x)[0],
                start,
                method="COBYQA",
                bounds=bounds,
                constraints=limits,
                options={"initial_tr_radius": COBYQA_RADIUS},
            )
            start = rng.random(problem.dimension)


class _Spent(Exception):
    pass


def random_search(problem, seed):
    for point in problem.sample(np.random.default_rng(seed), problem.budget):
        problem.function(point)


SOLVERS = {
    "rbfsearch": ours(),
    "COBYQA": cobyqa,
    "RBFOpt": rbfopt,
    "GPSampler": sampled_by(gp_sampler),
    "TPE": sampled_by(optuna.samplers.TPESampler),
    "random": random_search,
}
