"""Compare rbfsearch with COBYQA and TPE under measured constraints. Finished runs are reused."""

import math

import numpy as np
import optuna

from benchmarks import recommendations, scores
from benchmarks.recommendations import OURS, Entrant, from_pymoo, ours, sampled_by
from benchmarks.solvers import restarted_cobyqa

BUDGET = 250
NEAR = 1.0  # percent of the optimum


def cobyqa(task, seed):
    """Recommend the best feasible point that COBYQA has tried."""
    feasible = []

    def function(point):
        (value,), constraints = task.function(point)
        if (constraints <= 0).all():
            feasible.append((value, point.tolist()))
        return value, constraints

    restarted_cobyqa(task, seed, function)
    return [dict(zip(task.names, point, strict=True)) for _, point in sorted(feasible)[:1]]


ENTRANTS = {
    OURS: Entrant(ours()),
    "COBYQA": Entrant(cobyqa),
    "TPE": Entrant(sampled_by(optuna.samplers.TPESampler)),
}


def tasks():
    from pymoo.problems import get_problem

    names = ("G1", "G4", "G6", "G7", "G8", "G9")
    return [from_pymoo(n, BUDGET, get_problem(n.lower()).pareto_front().item()) for n in names]


def excess(task, values):
    """How far a run ends above the optimum, in percent; infinite if it found nothing feasible."""
    return 100 * (np.min(values, initial=math.inf) - task.optimum) / abs(task.optimum)


def percent(share):
    if math.isinf(share):
        return "infeasible"
    return "< 0.001%" if share < 1e-3 else f"{float(f'{share:.3g}'):g}%"


def report(tasks, recorded):
    rows, near = [], dict.fromkeys(recorded, 0)
    for task in tasks:
        runs = recommendations.scores_by_solver(task, recorded, excess)
        medians = {solver: np.median(seeds) for solver, seeds in runs.items()}
        cells = recommendations.median_cells(medians, min, percent)
        for index, solver in enumerate(recorded):
            cells[index] += f" ({np.isfinite(runs[solver]).sum()} of {len(runs[solver])})"
            near[solver] += medians[solver] <= NEAR
        rows.append([f"{task.name}, {task.dimension} variables", *cells])
    rows.append([f"Problems within {NEAR:g}%", *near.values()])
    return scores.markdown(["", *recorded], [*rows, recommendations.seeds_row(tasks, recorded)])


if __name__ == "__main__":
    recommendations.main("constrained", __doc__, tasks, ENTRANTS, report)
