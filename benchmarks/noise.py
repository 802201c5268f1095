"""Compare the points that solvers recommend on noisy functions. Finished runs are reused."""

import numpy as np
import optuna

from benchmarks import problems, recommendations, scores
from benchmarks.recommendations import OURS, Entrant, Task, ours, sampled_by
from benchmarks.suites import COCO_INSTANCE

# The noise's deviation is a share of how far a good random point lies above the optimum. A share
# of the whole range would drown every valley of the functions that have steep walls.
NOISE_SHARE = 0.25
GOOD_PERCENTILE = 1
RANDOM_POINTS = 2_000
SEEDS = 15  # With five, chance decides several of the close rows.
ENTRANTS = {
    OURS: Entrant(ours(noisy=True), SEEDS),
    "noisy=False": Entrant(ours(), SEEDS),
    "TPE": Entrant(sampled_by(optuna.samplers.TPESampler), SEEDS),
}


def with_noise(problem):
    points = problem.sample(np.random.default_rng(0), RANDOM_POINTS)
    good = np.percentile([problem.function(point) for point in points], GOOD_PERCENTILE)
    return Task(
        problem.name,
        lambda point: (np.array([problem.function(point)]), np.empty(0)),
        problem.lower,
        problem.upper,
        problem.kinds,
        problem.optimum,
        problem.budget,
        noise=NOISE_SHARE * (good - problem.optimum),
    )


def tasks():
    return [with_noise(problem) for problem in problems.bbob(5, COCO_INSTANCE)]


def regret(task, values):
    """How far the recommended point truly is above the optimum, in deviations of the noise."""
    return (np.min(values) - task.optimum) / task.noise


def report(tasks, recorded):
    rows, beaten = [], dict.fromkeys(recorded, 0)
    for task in tasks:
        runs = recommendations.scores_by_solver(task, recorded, regret)
        medians = {solver: np.median(seeds) for solver, seeds in runs.items()}
        cells = recommendations.median_cells(medians, min, "{:.2f}".format)
        rows.append([task.name.removesuffix("_d5"), *cells])
        for solver, median in medians.items():
            beaten[solver] += medians.get(OURS, np.inf) < median
    if OURS in recorded:
        cells = ["" if solver == OURS else f"{beaten[solver]} of {len(tasks)}" for solver in beaten]
        rows.append([f"{OURS} is better on", *cells])
    return scores.markdown(["", *recorded], [*rows, recommendations.seeds_row(tasks, recorded)])


if __name__ == "__main__":
    recommendations.main("noise", __doc__, tasks, ENTRANTS, report)
