"""Compare rbfsearch with Optuna's samplers on several objectives. Finished runs are reused."""

import numpy as np
import optuna

from benchmarks import recommendations, scores
from benchmarks.recommendations import OURS, Entrant, from_pymoo, ours, sampled_by
from benchmarks.solvers import gp_sampler

BUDGET = 100
REFERENCE = 1.1  # in each objective, once the true front spans 0 to 1
ENTRANTS = {
    OURS: Entrant(ours()),
    "TPE": Entrant(sampled_by(optuna.samplers.TPESampler)),
    "NSGA-II": Entrant(sampled_by(optuna.samplers.NSGAIISampler)),
    "GPSampler": Entrant(sampled_by(gp_sampler), seeds=2),
}
# The points at the corners of each true front. pymoo's own fronts would not do: it downloads
# that of OSY, and that of SRN leaves out both ends.
CORNERS = {
    "ZDT1": [(0, 0, 0, 0, 0, 0), (1, 0, 0, 0, 0, 0)],
    "ZDT2": [(0, 0, 0, 0, 0, 0), (1, 0, 0, 0, 0, 0)],
    "ZDT3": [(0, 0, 0, 0, 0, 0), (0.8518, 0, 0, 0, 0, 0)],
    "DTLZ2": [(*angles, 0.5, 0.5, 0.5, 0.5) for angles in [(0, 0), (0, 1), (1, 0)]],
    "DTLZ7": [(0, 0, 0, 0, 0, 0), (0.8594, 0.8594, 0, 0, 0, 0)],
    "BNH": [(0, 0), (5, 3)],
    "SRN": [(1.1, 3.7), (-4.841, 14.1973)],
    "OSY": [(5, 1, 5, 0, 5, 0), (1, 1, 1, 0, 1, 0)],
}


def tasks():
    def make(name):
        is_scalable = name.startswith(("ZDT", "DTLZ"))
        return from_pymoo(name, BUDGET, **{"n_var": 6} if is_scalable else {})

    return list(map(make, CORNERS))


def hypervolume(task, values):
    """The volume that some values dominate up to the reference point, after normalizing."""
    from pymoo.indicators.hv import HV

    if not values:
        return 0.0
    corners = np.array([task.function(np.array(point, float))[0] for point in CORNERS[task.name]])
    normalized = (values - corners.min(axis=0)) / np.ptp(corners, axis=0)
    return HV(ref_point=np.full(task.n_objectives, REFERENCE))(normalized)


def report(tasks, recorded):
    rows = []
    for task in tasks:
        runs = recommendations.scores_by_solver(task, recorded, hypervolume)
        medians = {solver: np.median(seeds) for solver, seeds in runs.items()}
        cells = recommendations.median_cells(medians, max, "{:.4f}".format)
        rows.append([f"{task.name}, {task.dimension} variables", *cells])
    return scores.markdown(["", *recorded], [*rows, recommendations.seeds_row(tasks, recorded)])


if __name__ == "__main__":
    recommendations.main("objectives", __doc__, tasks, ENTRANTS, report)
