"""Plan laboratory experiments that take days, with no program running in between.

Each call opens experiments.json, records any results, and lists what to try next:

    python by_hand.py                  # lists three experiments
    python by_hand.py 61.5 failed 70   # their yields, in the order listed; lists three more
"""

import sys
from pathlib import Path

from rbfsearch import Categorical, Integer, RBFOptimizer, Real

NOTEBOOK = Path("experiments.json")
AT_A_TIME = 3
SPACE = {
    "celsius": Integer(20, 120, step=5),
    "hours": Real(0.5, 8, step=0.5),
    "solvent": Categorical(["water", "ethanol", "acetone"]),
}

if NOTEBOOK.exists():
    optimizer = RBFOptimizer.load(NOTEBOOK)
else:
    optimizer = RBFOptimizer(SPACE, direction="maximize", budget=30)

if results := sys.argv[1:]:
    if len(results) != len(optimizer.pending):
        sys.exit(f"Give {len(optimizer.pending)} results, one for each experiment listed.")
    for params, result in zip(optimizer.pending, results, strict=True):
        optimizer.tell(params, None if result == "failed" else float(result))
if not optimizer.pending:
    optimizer.ask(AT_A_TIME)
optimizer.save(NOTEBOOK)

print(optimizer)
for number, params in enumerate(optimizer.pending, start=1):
    print(f"Experiment {number}: {params}")
