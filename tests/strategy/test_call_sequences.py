"""Any sequence of legal calls, under any strategy, keeps the optimizer's promises.

Set RBFSEARCH_EXAMPLES for a longer run than CI's.
"""

import math
import os
import pickle
import re
import tempfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    invariant,
    precondition,
    rule,
    run_state_machine_as_test,
)

from rbfsearch import (
    MSRSM,
    Categorical,
    Fidelity,
    Gutmann,
    Integer,
    Linear,
    RBFOptimizer,
    Real,
    SpaceExhausted,
)
from rbfsearch.strategy.auto import constants

# Every space has "kind"; each other variable comes with all its values, or some if it is real.
KINDS = ["a", "b", "c"]
VARIABLES = {
    "x": (Real(-1, 2), [-1.0, 0.25, 0.5, 2.0]),
    "rate": (Real(1e-4, 1, log=True), [1e-4, 0.01, 1.0]),
    "share": (Real(0, 1, step=0.25), [0.0, 0.25, 0.5, 0.75, 1.0]),
    "size": (Integer(1, 40, log=True), list(range(1, 41))),
    "one": (Real(2, 2), [2.0]),
    "level": (Categorical([1, 10, None], ordered=True), [1, 10, None]),
    "flag": (Categorical([False, True]), [False, True]),
    "angle": (Real(0, 360, periodic=True), [0.0, 90.0, 359.9999999999999]),
    "depth": (Integer(1, 3, when={"kind": ["a", "b"]}), [1, 2, 3]),
    "decay": (Real(0, 1, when={"kind": ["a"]}), [0.0, 0.5, 1.0]),
}
CONTINUOUS = {"x", "rate", "decay", "angle", "water", "oil"}
# Any space may get these as well. `BLENDS` are values of theirs that meet the limits.
MIXTURE = {
    "water": (Real(0, 1), [0.0, 0.25, 0.375, 1.0]),
    "oil": (Real(0, 1), [0.0, 0.125, 0.5, 1.0]),
    "drops": (Integer(0, 8), list(range(9))),
}
BLENDS = [(0.25, 0.5, 2), (0.0, 1.0, 0), (0.375, 0.125, 4)]
LIMITS = [
    Linear({"water": 1, "oil": 1, "drops": 0.125}, low=1, high=1),
    Linear({"water": 1, "drops": 0.1}, high=0.9),
]
DESCRIPTORS = {"a": [0, 1], "b": [1, math.nan], "c": [4, 0]}
# The settings of an earlier run in another space.
EARLIER = {
    "kind": ["a", "b", "c", "gone", "a"],
    "x": [0.0, 1.0, 2.5, 0.3, 0.4],
    "depth": [1, 4, None, None, 2],
    "water": [0.1, 0.9, 0.5, 0.5, 0.0],
}
QUICK = {"restart_after": 6, "refinement_frequency": 1, "population": 12, "generations": 1}
MODES = {
    "auto": {},
    "constraints": {},
    "noise": {"noisy": True},
    "objectives": {"direction": ["minimize", "maximize"]},
    "fidelity": {"cost_budget": 300},
    "msrsm": {"strategy": MSRSM(global_steps=2, **QUICK)},
    "gutmann": {"strategy": Gutmann(global_steps=2, inf_step=True, **QUICK)},
}
EXTREME_VALUES = [None, math.nan, math.inf, -math.inf, 0.0, 1e20, -1e308, 1e308, 5e-324]


def without_c(params):
    return params["kind"] != "c"


def not_far_left(params):
    return params.get("x", 0) > -0.5


def bowl(params):
    numbers = [value for value in params.values() if isinstance(value, int | float)]
    return KINDS.index(params["kind"]) + sum((value - 0.3) ** 2 for value in numbers)


OBJECTIVES = [
    bowl,
    lambda params: round(bowl(params), 1),
    lambda params: None if params["kind"] == "b" else bowl(params),
    lambda params: 1.0,
]


class Calls(RuleBasedStateMachine):
    """Makes each call on an unbroken optimizer, and on a twin that is saved and loaded."""

    def __init__(self, mode, runs):
        super().__init__()
        self.mode, self.runs = mode, runs
        self.told, self.values, self.pending, self.pair = [], [], [], []
        self.replaced = []  # asked points whose results were told with other settings

    @initialize(
        names=st.lists(st.sampled_from(list(VARIABLES)), min_size=1, max_size=4, unique=True),
        objective=st.sampled_from(OBJECTIVES),
        feasible=st.sampled_from([None, without_c, not_far_left]),
        budget=st.sampled_from([None, 5, 200]),
        n_initial=st.sampled_from([None, 0, 5]),
        constrained=st.booleans(),
        linear=st.sampled_from([[], LIMITS]),
        initial_params=st.sampled_from([None, [{"kind": "a"}, {}, {"kind": "b"}]]),
        informed=st.booleans(),
        seed=st.integers(0, 2**32),
    )
    def start(self, names, objective, constrained, informed, **options):
        informed &= "strategy" not in MODES[self.mode]
        self.space = {"kind": Categorical(KINDS, descriptors=DESCRIPTORS if informed else None)}
        self.space |= {name: VARIABLES[name][0] for name in names}
        if informed:
            values = ["value_0", "value_1"] if self.mode == "objectives" else ["value"]
            options["related"] = [EARLIER | dict.fromkeys(values, (3.0, None, 1.0, 0.0, 2.0))]
        self.levels = {"kind": KINDS} | {name: VARIABLES[name][1] for name in names}
        if self.mode == "fidelity":
            self.space["epochs"] = Fidelity(1, 9, resumable=constrained)
            self.levels["epochs"] = list(range(1, 10))
        self.linear = options["linear"]
        if self.linear:
            self.space |= {name: variable for name, (variable, _) in MIXTURE.items()}
            self.levels |= {name: some for name, (_, some) in MIXTURE.items()}
        self.objective, self.feasible = objective, options["feasible"]
        self.constrained = self.mode == "constraints" or (
            constrained and self.mode in ("noise", "objectives")
        )
        self.costs = options["seed"] % 2 == 1
        self.pair = [RBFOptimizer(self.space, **options, **MODES[self.mode]) for _ in range(2)]

    def active(self, name, params):
        return self.space[name].when is None or params["kind"] in self.space[name].when["kind"]

    def draw_point(self, data):
        drawn = {name: data.draw(st.sampled_from(some)) for name, some in self.levels.items()}
        if self.linear:
            drawn |= zip(MIXTURE, data.draw(st.sampled_from(BLENDS)), strict=True)
        return {name: value for name, value in drawn.items() if self.active(name, drawn)}

    def ask(self, n=None, fixed=None, among=None):
        answers = []
        for optimizer in self.pair:
            try:
                answer = optimizer.ask(n, fixed=fixed, among=among)
                answers.append([answer] if n is None else answer)
            except SpaceExhausted:
                answers.append([])
        assert answers[0] == answers[1]
        for params in answers[0]:
            assert list(params) == [name for name in self.space if self.active(name, params)]
            for name, value in params.items():
                some = self.levels[name]
                assert some[0] <= value <= some[-1] if name in CONTINUOUS else value in some
            assert params.items() >= (fixed or {}).items()
            assert among is None or params in among
            assert self.feasible is None or self.feasible(params)
            for limit in self.linear:
                total = sum(weight * params[name] for name, weight in limit.weights.items())
                assert limit.low - 1e-9 <= total <= limit.high + 1e-9 * (limit.low == limit.high)
            assert self.mode == "noise" or params not in self.told + self.pending
            self.pending.append(params)
        if len(answers[0]) < (n or 1) and among is not None:
            assert all(row in self.told + self.pending + self.replaced for row in among)
        elif len(answers[0]) < (n or 1):
            assert self.mode != "noise"
            assert not CONTINUOUS & {"x", "rate"} & (self.space.keys() - (fixed or {}).keys())
        return answers[0]

    def tell(self, params, value, level=None, asked=None):
        level = 0.4 - params.get("x", 0.2 * len(params)) if level is None else level
        for optimizer in self.pair:
            optimizer.tell(
                params,
                (value, params.get("x", 0.0)) if self.mode == "objectives" else value,
                constraints=[level] if self.constrained else None,
                cost=params.get("epochs", len(self.told) % 3) if self.costs else None,
                asked=asked,
            )
        self.told.append(params)
        self.values.append(math.nan if value is None else value)
        if (asked or params) in self.pending:
            self.pending.remove(asked or params)

    @rule(count=st.sampled_from([3, 12, 30]))
    def run_for_a_while(self, count):
        for _ in range(count):
            for params in self.ask():
                self.tell(params, self.objective(params))

    @rule(n=st.integers(1, 4))
    def ask_for_a_batch(self, n):
        self.ask(n)

    @rule(data=st.data(), count=st.integers(1, 4), fail=st.booleans())
    def run_with_fixed_values(self, data, count, fail):
        point = self.draw_point(data)
        if self.feasible is None or self.feasible(point):
            names = data.draw(st.sets(st.sampled_from(list(point)), min_size=1))
            for _ in range(count):
                for params in self.ask(fixed={name: point[name] for name in sorted(names)}):
                    self.tell(params, None if fail else self.objective(params))

    @precondition(lambda self: self.pending)
    @rule(data=st.data(), outcome=st.sampled_from(["result", "extreme", "cancel"]))
    def settle_a_pending_point(self, data, outcome):
        params = data.draw(st.sampled_from(self.pending))
        if outcome == "cancel":
            self.pending.remove(params)
            for optimizer in self.pair:
                optimizer.cancel(params)
        elif outcome == "result":
            self.tell(params, self.objective(params))
        else:
            self.tell(params, *(data.draw(st.sampled_from(EXTREME_VALUES)) for _ in range(2)))

    @precondition(lambda self: not self.pending)  # A round number may be a pending point's copy.
    @rule(data=st.data(), mark=st.booleans())
    def bring_an_unasked_point(self, data, mark):
        params = self.draw_point(data)
        if mark:
            self.pending.append(params)
            for optimizer in self.pair:
                optimizer.mark_pending(params)
        else:
            self.tell(params, self.objective(params))

    @precondition(lambda self: self.told and not self.pending)
    @rule(data=st.data(), value=st.sampled_from([-1.0, 0.5, *EXTREME_VALUES]))
    def repeat_a_point(self, data, value):
        params = data.draw(st.sampled_from(self.told))
        if self.pair[0].history()["state"][self.told.index(params)] != "outside":
            self.tell(params, value)

    @rule(data=st.data(), n=st.integers(1, 3))
    def ask_among_rows(self, data, n):
        rows = [self.draw_point(data) for _ in range(5)]
        if rows := [row for row in rows if self.feasible is None or self.feasible(row)]:
            self.ask(n, among=rows)

    @precondition(lambda self: self.pending)
    @rule(data=st.data(), error=st.sampled_from([1e-3, 0.2]))
    def tell_as_measured(self, data, error):
        asked = data.draw(st.sampled_from(self.pending))
        error += 1e-4 * math.sin(len(self.told))  # No two measurements are the same.
        drifted = {name: asked[name] + error for name in ("x", "share", "oil") if name in asked}
        self.replaced.append(asked)
        self.tell(asked | drifted, self.objective(asked), asked=asked)

    @precondition(lambda self: self.told)
    @rule(data=st.data())
    def forget(self, data):
        rows = data.draw(st.sets(st.integers(0, len(self.told) - 1), min_size=1, max_size=3))
        for optimizer in self.pair:
            optimizer.forget(rows)
        for row in sorted(rows, reverse=True):
            del self.told[row], self.values[row]

    @rule(pickled=st.booleans())
    def save_and_load(self, pickled):
        if pickled:
            self.pair[1] = pickle.loads(pickle.dumps(self.pair[1]))
            return
        with tempfile.TemporaryDirectory() as folder:
            self.pair[1].save(Path(folder) / "run.json")
            self.pair[1] = RBFOptimizer.load(Path(folder) / "run.json", feasible=self.feasible)

    @precondition(lambda self: np.isfinite(self.values).any())
    @rule()
    def read_the_model(self):
        inside = self.pair[1].history().query("state != 'outside'").index[-5:]
        assert np.isfinite(self.pair[1].predict([self.told[row] for row in inside])).all()
        assert repr(self.pair[1]) == repr(self.pair[0])
        fronts = [optimizer.pareto_front() for optimizer in self.pair]
        assert fronts[0].equals(fronts[1])
        assert set(fronts[0]["state"]) <= {"complete"}

    @invariant()
    def nothing_is_lost(self):
        for optimizer in self.pair:
            assert optimizer.told == self.told
            assert sorted(map(repr, optimizer.pending)) == sorted(map(repr, self.pending))

    def teardown(self):
        if self.pair:
            unbroken, loaded = (optimizer.history() for optimizer in self.pair)
            assert loaded.equals(unbroken)
            np.testing.assert_array_equal(unbroken.filter(regex="^value").iloc[:, 0], self.values)
            self.runs.append(" ".join(unbroken["step"]))


@pytest.mark.slow
@pytest.mark.parametrize("mode", MODES)
def test_legal_calls_in_any_order(mode, monkeypatch):
    monkeypatch.setattr(constants, "PATIENCE", 0.7)  # As in QUICK, so that short runs restart.
    runs = []
    run_state_machine_as_test(
        lambda: Calls(mode, runs),
        settings=settings(
            max_examples=int(os.environ.get("RBFSEARCH_EXAMPLES", "6")),
            stateful_step_count=25,
            derandomize=True,
            deadline=None,
            phases=[Phase.generate],  # Shrinking a long run takes minutes.
            suppress_health_check=list(HealthCheck),
        ),
    )
    restarts = mode not in ("noise", "objectives", "fidelity")
    assert any(
        re.search("global.* (initial|restart)" if restarts else "global", steps) for steps in runs
    )
