"""What the sampler concludes from trials: variables, conditions, estimates and constraints."""

import math

import optuna
import pytest
from optuna.distributions import FloatDistribution, IntDistribution
from optuna.trial import TrialState

from rbfsearch import RBFOptimizer, Real
from rbfsearch.adapters.optuna.inference import CLIPPED, ERA, InferredSpace
from rbfsearch.adapters.optuna.parameters import Parameter
from rbfsearch.adapters.optuna.trial_results import TrialResults


def infer(objective, n_trials=60):
    study = optuna.create_study(sampler=optuna.samplers.RandomSampler(0))
    study.optimize(lambda trial: objective(trial) or 0.0, n_trials=n_trials)
    space = InferredSpace()
    for trial in study.trials:
        space.observe(trial)
        space.revise([trial])
    return space.space.variables


def as_told(trial, trials, direction="minimize", constraints_required=False):
    """The row that a trial makes in an optimizer's history, in the light of other trials."""
    results = TrialResults([direction], constraints_required)
    for each in trials:
        results.observe(each)
    optimizer = RBFOptimizer({"x": Real(0, 1)}, direction=direction)
    results.tell(optimizer, {"x": 0.5}, trial)
    return optimizer.history().iloc[0]


def conditions(variables):
    return {
        name: {parent: list(values) for parent, values in variable.when.items()}
        for name, variable in variables.items()
        if variable.when
    }


def test_nested_joint_and_threshold_conditions():
    def objective(trial):
        booster = trial.suggest_categorical("booster", ["linear", "tree", "dart"])
        scaled = trial.suggest_categorical("scaled", [False, True])
        if booster != "linear" and trial.suggest_int("depth", 1, 4) >= 3:
            trial.suggest_float("pruning", 0, 1)
        if booster == "linear" and scaled:
            trial.suggest_float("penalty", 0, 1)

    assert conditions(infer(objective)) == {
        "depth": {"booster": [1, 2]},
        "pruning": {"depth": [3, 4]},
        "penalty": {"booster": [0], "scaled": [1]},
    }


def test_parameter_that_depends_on_a_real_number_has_no_condition():
    def objective(trial):
        trial.suggest_categorical("unrelated", ["a", "b"])
        if trial.suggest_float("x", 0, 1) > 0.5:
            trial.suggest_float("y", 0, 1)

    assert conditions(infer(objective)) == {}


def test_added_and_removed_parameters_belong_to_eras():
    def objective(trial):
        if trial.number < 40:
            trial.suggest_float("old", 0, 1)
        if trial.suggest_categorical("c", ["a", "b"]) == "b" and trial.number >= 20:
            trial.suggest_float("new", 0, 1)

    assert conditions(infer(objective)) == {"old": {ERA: [0, 1]}, "new": {"c": [1], ERA: [1, 2]}}


def test_edited_range_is_the_latest_and_computed_range_is_a_fraction():
    def objective(trial):
        edited = trial.suggest_float("edited", 0, 6 - trial.number // 10)
        trial.suggest_float("computed", 0, edited)

    variables = infer(objective)
    assert variables.keys() == {"edited", "computed (fraction)", CLIPPED}
    assert (variables["edited"].low, variables["edited"].high) == pytest.approx((0, 1), abs=1e-10)


@pytest.mark.parametrize(
    ("distribution", "values"),
    [
        (IntDistribution(3, 9, step=2), [3, 5, 7, 9]),
        (IntDistribution(1, 3, log=True), [1, 2, 3]),
        (FloatDistribution(0, 0.3, step=0.1), [0, 0.1, 0.2, 0.3]),
    ],
)
def test_fractions_reach_a_whole_grid_and_map_back(distribution, values):
    parameter = Parameter("x", distribution)

    def at(fraction):
        return parameter.proposed({"x (fraction)": fraction}, distribution)

    assert sorted({at(i / 50) for i in range(51)}) == values
    assert [at(parameter.fraction(value, {}, distribution)) for value in values] == values


@pytest.mark.parametrize("direction", ["minimize", "maximize"])
@pytest.mark.parametrize(
    ("reports", "estimate"),
    [
        ({0: 25.0}, 2.5),
        ({0: 50.0}, 5.0),
        ({0: 12.0}, 1.5),
        ({0: -99.0}, math.nan),
        ({0: math.nan}, math.nan),
        ({7: 25.0}, 2.5),
        ({}, math.nan),
    ],
)
def test_estimate_for_a_pruned_trial(direction, reports, estimate):
    sign = 1 if direction == "minimize" else -1
    complete = [
        optuna.create_trial(value=sign * loss, intermediate_values={0: sign * 10 * loss})
        for loss in [1.0, 2.0, 3.0]
    ]
    signed = {step: sign * report for step, report in reports.items()}
    pruned = optuna.create_trial(state=TrialState.PRUNED, intermediate_values=signed)
    told = as_told(pruned, complete, direction)
    assert told["value"] == pytest.approx(sign * estimate, nan_ok=True)


@pytest.mark.parametrize(
    ("measured", "required", "missing"),
    [
        ([False, True, True], False, math.nan),
        ([False, True, False], False, 0.0),
        ([False, True, False], True, math.nan),
    ],
)
def test_meaning_of_a_missing_constraint(measured, required, missing):
    study = optuna.create_study()
    for present in measured:
        attributes = {"constraints": [1.0]} if present else {}
        study.add_trial(optuna.create_trial(value=0.0, system_attrs=attributes))
    first, second = (as_told(t, study.trials, "minimize", required) for t in study.trials[:2])
    assert first["constraint_0"] == pytest.approx(missing, nan_ok=True)
    assert second["constraint_0"] == 1.0
