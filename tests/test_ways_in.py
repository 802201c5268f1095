"""The same results get the same states and the same best, whichever way they come in.

For a long run, set RBFSEARCH_EXAMPLES to the number of examples, and RBFSEARCH_SEED for others.
"""

import math
import os
import pickle
import tempfile
from dataclasses import dataclass
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import HealthCheck, given, seed, settings
from hypothesis import strategies as st
from scipy import stats

from rbfsearch import Categorical, Fidelity, Integer, Linear, RBFOptimizer, Real

OTHERS = {
    "rate": Real(1e-4, 10, log=True),
    "shift": Real(-3, 7),
    "angle": Real(0, 360, periodic=True),
    "dose": Real(0, 2, step=0.05),
    "count": Integer(1, 5000, log=True),
    "size": Categorical([0.5, 2, 8, None], ordered=True),
    "flag": Categorical([False, True]),
    "shape": Categorical([(1, 2), "a, b", "größe", 3]),
    "scale": stats.gamma(2),
    "depth": Integer(1, 9, when={"kind": ["tree", "forest"]}),
    "width": Real(0, 1, when={"kind": ["net"]}),
    "epochs": Fidelity(1, 4),
}
WRITERS = {
    "csv": lambda table, path: table.to_csv(path, index=False),
    "tsv": lambda table, path: table.to_csv(path, sep="\t"),
    "xlsx": lambda table, path: table.to_excel(path, index=False),
}
NUMBERS = st.integers(-40, 40).map(lambda n: n / 8) | st.sampled_from([1e-9, -1234.5, 3e12])
MISHAPS = st.sampled_from([None, math.nan, math.inf, -math.inf])


def no_forest(params):
    return params["kind"] != "forest"


def ordered_shares(params):
    return params["s0"] <= params["s1"]


def two_shares_at_most(params):
    return sum(params[name] > 0 for name in shares_of(params)) <= 2


def shares_of(params):
    return [name for name in params if name[1:].isdigit()]


@dataclass
class Problem:
    space: dict
    options: dict
    constraints: list

    def start(self, **changes):
        return RBFOptimizer(self.space, **self.options | changes)

    @property
    def objectives(self):
        direction = self.options["direction"]
        several = not isinstance(direction, str)
        return [f"value_{k}" for k in range(len(direction))] if several else ["value"]


@st.composite
def problems(draw):
    """Shares with a limit on their sum, a parent, and some other variables."""
    total = draw(st.sampled_from([1, 100, 0.02]))
    variable = draw(
        st.sampled_from(
            [Real(0, total), Real(0, 3 * total), Real(0, 1e7), Real(0, total, step=total / 50)]
        )
    )
    shares = [f"s{k}" for k in range(draw(st.sampled_from([2, 3, 7])))]
    weights = {name: draw(st.sampled_from([1, 1, 2])) for name in shares}
    sides = [{"high": total}, {"low": total, "high": total}, {"low": total / 2, "high": total}]
    others = draw(st.lists(st.sampled_from(list(OTHERS)), max_size=3, unique=True))
    directions = ["minimize", "maximize"]
    directions += [] if "epochs" in others else [["minimize", "maximize"], ["maximize"] * 3]
    has_costs = draw(st.booleans())  # A user's own column of costs is read only with a budget.
    return Problem(
        dict.fromkeys(shares, variable)
        | {name: OTHERS[name] for name in others}
        | {"kind": ["tree", "forest", "net"]},
        {
            "linear": draw(st.sampled_from([[Linear(weights, **side)] for side in sides] + [[]])),
            "feasible": draw(
                st.sampled_from([None, no_forest, ordered_shares, two_shares_at_most])
            ),
            "direction": draw(st.sampled_from(directions)),
            "cost_budget": 1000 if has_costs else None,
            "n_initial": 99,
            "seed": draw(st.integers(0, 999)),
        },
        draw(st.sampled_from([[], ["0"], ["stress", "heat"]])),
    )


def as_used(draw, problem, asked):
    """Return the settings of an experiment: as asked, rounded, drifted or with a slip."""
    fate = draw(st.sampled_from(["exact", "rounded", "rounded", "drifted", "slip"]))
    if fate == "slip":
        return asked | draw(st.sampled_from([{"s0": asked["s1"]}, {"s1": 0.0}, {"s0": -0.5}]))
    digits = draw(st.sampled_from([1, 2, 3, 6]))
    factor = draw(st.sampled_from([0.98, 0.997, 1.004, 1.03])) if fate == "drifted" else 1
    reals = [name for name in asked if isinstance(asked[name], float) and name != "size"]
    return asked | {n: float(f"{factor * asked[n]:.{digits}g}") for n in reals if fate != "exact"}


def as_measured(draw, problem):
    """Return the arguments of `tell` that follow the params."""
    outputs = st.one_of(NUMBERS, NUMBERS.map(abs), NUMBERS.map(lambda x: -abs(x)), MISHAPS)
    values = [draw(outputs) for _ in problem.objectives]
    levels = st.sampled_from([-1.5, -1e-9, 0.0, -2.0, 1e-9, math.nan])
    return {
        "value": values if len(values) > 1 else values[0],
        "constraints": {name: draw(levels) for name in problem.constraints},
        "cost": draw(st.sampled_from([0.25, 3.0, None]))
        if problem.options["cost_budget"]
        else None,
    }


def state_of(values):
    """Return what a user would write beside blank cells: NaN failed, and None was not measured."""
    measured = [value for value in values if value is not None]
    if not measured or pd.isna(measured).any():
        return "failed"
    return "incomplete" if len(measured) < len(values) else None


def by_hand(problem, results):
    """Return the table that a user would keep, with the variables' bare names."""
    rows = []
    for used, measured in results:
        values = measured["value"] if len(problem.objectives) > 1 else [measured["value"]]
        rows.append(
            used
            | dict(zip(problem.objectives, values, strict=True))
            | {f"constraint_{name}": level for name, level in measured["constraints"].items()}
            | {"cost": measured["cost"], "state": state_of(values)}
        )
    return pd.DataFrame(rows, dtype=object)


def approximately(points):
    """A workbook keeps 16 digits."""
    return [
        {k: pytest.approx(x, rel=1e-14) if isinstance(x, float) else x for k, x in params.items()}
        for params in points
    ]


def assert_alike(optimizer, expected, way):
    history, wanted = optimizer.history(), expected.history()
    assert optimizer.told == approximately(expected.told), way
    assert history["state"].tolist() == wanted["state"].tolist(), way
    outputs = "^(value|constraint_|cost)"
    pd.testing.assert_frame_equal(
        history.filter(regex=outputs), wanted.filter(regex=outputs), obj=way
    )
    assert optimizer.pareto_front().index.equals(expected.pareto_front().index), way
    if isinstance(expected.direction, str) and len(expected.pareto_front()):
        assert optimizer.best_value == expected.best_value, way
        assert [optimizer.best_params] == approximately([expected.best_params]), way


def check_tables(problem, told, results, folder):
    for origin, table in {"history": told.history(), "hand": by_hand(problem, results)}.items():
        sources = {"frame": table}
        for suffix, write in WRITERS.items():
            write(table, sources.setdefault(suffix, folder / f"{origin}.{suffix}"))
        for name, source in sources.items():
            optimizer = problem.start()
            optimizer.tell_history(source)
            assert_alike(optimizer, told, f"{name} of {origin}")


def check_pending(problem, waiting, results):
    """Without `asked=`, a table settles the pending points that `tell` would."""
    told, read = (pickle.loads(waiting) for _ in range(2))
    for used, measured in results:
        told.tell(used, **measured)
    read.tell_history(by_hand(problem, results))
    assert_alike(read, told, "pending")
    assert read.pending == told.pending


def check_saving(problem, told, folder):
    told.save(folder / "run.json")
    loaded = RBFOptimizer.load(folder / "run.json", feasible=problem.options["feasible"])
    for way, copy in {"load": loaded, "pickle": pickle.loads(pickle.dumps(told))}.items():
        assert_alike(copy, told, way)
        assert copy.pending == told.pending, way


def check_candidates(problem, told, folder):
    """Just those rows are offered, and stay pending under new limits, that `tell` allows."""
    inside = [told.told[row] for row in told.history().query("state != 'outside'").index]
    judge, marked = problem.start(direction="minimize"), problem.start(linear=[], feasible=None)
    for params in inside:
        judge.tell(params, 0)
        marked.mark_pending(params)
    allowed = [inside[row] for row in judge.history().query("state == 'complete'").index]
    allowed = [params for row, params in enumerate(allowed) if params not in allowed[:row]]
    for among in (inside, pd.DataFrame(inside)) if inside else ():
        if allowed:
            offered = problem.start().ask(len(inside), among=among)
            assert sorted(offered, key=inside.index) == allowed
        else:
            with pytest.raises(ValueError, match="row of among"):
                problem.start().ask(among=among)
    marked.save(folder / "marked.json")
    assert RBFOptimizer.load(folder / "marked.json", **problem.options).pending == allowed


@pytest.mark.filterwarnings(
    "ignore:.*rows are outside the space",
    "ignore:the result for .* stays pending",
    "ignore:an asked point came back rounded",
    "ignore:the rule or the limits now forbid",
)
@seed(int(os.environ.get("RBFSEARCH_SEED", "0")))
@settings(
    max_examples=int(os.environ.get("RBFSEARCH_EXAMPLES", "7")),
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
@given(problems(), st.data())
def test_the_ways_in_agree(problem, data):
    told, results = problem.start(), []
    batch = told.ask(data.draw(st.integers(2, 9)))
    waiting = pickle.dumps(told)
    for asked in batch[1:]:  # The first stays pending.
        used, measured = as_used(data.draw, problem, asked), as_measured(data.draw, problem)
        told.tell(used, **measured, asked=asked)
        results.append((used, measured))
        if used == asked and not problem.constraints:
            assert told.history()["state"].iloc[-1] in ("complete", "incomplete", "failed")
    if inside := told.history().query("state != 'outside'").index.tolist():
        check_pending(problem, waiting, [results[row] for row in inside])
    with tempfile.TemporaryDirectory() as name:
        check_tables(problem, told, results, Path(name))
        check_saving(problem, told, Path(name))
        check_candidates(problem, told, Path(name))
