"""RBFPruner, and what the sampler learns from pruned trials, in real studies."""

import math

import numpy as np
import optuna
import pytest
from optuna.trial import TrialState

from rbfsearch import RBFPruner, RBFSampler
from rbfsearch.adapters.optuna import curves

OPTIMUM = (0.3, 0.65, 0.2, 0.8)


def bowl(trial):
    return sum((trial.suggest_float(f"x{i}", 0, 1) - c) ** 2 for i, c in enumerate(OPTIMUM))


def follow(trial, curve, steps, sign=1):
    for step in steps:
        trial.report(sign * curve(step), step)
        if trial.should_prune():
            raise optuna.TrialPruned
    return sign * curve(steps[-1])


def run(objective, count, sampler=None, pruner=None, **options):
    sampler, pruner = sampler or RBFSampler(seed=0), pruner or RBFPruner()
    study = optuna.create_study(sampler=sampler, pruner=pruner, **options)
    study.optimize(objective, n_trials=count)
    return study


def reports(study):
    return sum(len(trial.intermediate_values) for trial in study.trials)


@pytest.mark.parametrize(("direction", "sign"), [("minimize", 1), ("maximize", -1)])
def test_slow_starters_are_let_through_for_fewer_epochs(direction, sign):
    def objective(trial):
        rate = trial.suggest_float("rate", 0.001, 1, log=True)
        return follow(trial, lambda epoch: rate + math.exp(-20 * rate * epoch), range(1, 51), sign)

    study = run(objective, 40, direction=direction)
    assert sign * study.best_value < 1.1 * (1 + math.log(1000)) / 1000
    assert reports(study) < 0.9 * 40 * 50


def test_nothing_is_pruned_while_curves_tie():
    def objective(trial):
        loss = bowl(trial) / 4
        return follow(trial, lambda epoch: 1.0 if epoch <= 15 else loss, range(1, 31))

    study = run(objective, 20, optuna.samplers.RandomSampler(0))
    last_steps = [trial.last_step for trial in study.get_trials(states=[TrialState.PRUNED])]
    assert len(last_steps) > 8
    assert min(last_steps) > 15


@pytest.mark.slow
def test_uneven_repeated_and_missing_reports_in_a_database(tmp_path, request):
    rng = np.random.default_rng(0)

    def objective(trial):
        loss, steps = bowl(trial), np.sort(rng.integers(1, 10**6, 8)).tolist()
        return follow(trial, lambda step: math.nan if step == steps[2] else loss, [*steps, 10**6])

    storage = optuna.storages.RDBStorage(f"sqlite:///{tmp_path}/study.db")
    request.addfinalizer(storage.engine.dispose)
    request.addfinalizer(storage.remove_session)
    study = run(objective, 15, optuna.samplers.RandomSampler(0), storage=storage)
    losses = [next(iter(trial.intermediate_values.values())) for trial in study.trials]
    records = [loss == min(losses[: i + 1]) for i, loss in enumerate(losses)]
    assert [trial.state == TrialState.COMPLETE for trial in study.trials] == records


def test_a_diverged_trial_is_stopped_but_not_before_one_has_completed():
    study = run(lambda t: follow(t, lambda _: bowl(t) if t.number == 1 else math.nan, range(9)), 3)
    assert [len(trial.intermediate_values) for trial in study.trials] == [9, 9, 1]


def test_reports_lead_the_search_under_a_threshold_before_any_trial_completes():
    pruner = optuna.pruners.ThresholdPruner(upper=0.03)
    study = run(lambda trial: follow(trial, lambda _: bowl(trial), [0, 1]), 50, pruner=pruner)
    assert study.best_value < 0.01


def test_on_flat_curves_the_steps_change_no_suggestion():
    def suggested(steps_of):
        def objective(trial):
            loss = bowl(trial)
            for step in steps_of(trial.number):
                trial.report(loss, step)
            if trial.number % 3:
                raise optuna.TrialPruned
            return loss

        return [trial.params for trial in run(objective, 20).trials]

    assert suggested(lambda _: [10, 20]) == suggested(lambda n: [11 + 7 * n, 500 + n])


HALVING = optuna.pruners.SuccessiveHalvingPruner(1, 3)


@pytest.mark.slow
def test_under_halving_first_reports_that_foretell_the_end_lead_the_search():
    def objective(trial):
        loss = bowl(trial)
        return follow(trial, lambda epoch: loss + 1 / epoch, range(1, 28))

    assert run(objective, 60, pruner=HALVING).best_value - 1 / 27 < 0.003


@pytest.mark.slow
def test_under_halving_first_reports_of_chance_do_not_mislead_the_search():
    def best_of(seed):
        rng = np.random.default_rng(seed)

        def objective(trial):
            loss, luck = bowl(trial), 3 + rng.random()
            return follow(trial, lambda epoch: luck if epoch < 4 else loss, range(1, 28))

        return run(objective, 150, RBFSampler(seed=seed), HALVING).best_value

    assert np.median([best_of(seed) for seed in range(3)]) < 0.05


@pytest.mark.slow
@pytest.mark.parametrize("pruner", [HALVING, optuna.pruners.HyperbandPruner(1, 27)])
def test_a_trial_that_fell_at_the_first_rung_is_not_repeated(pruner):
    def objective(trial):
        a, b = trial.suggest_int("a", 0, 5), trial.suggest_int("b", 0, 4)
        return follow(
            trial, lambda epoch: a + b if epoch > 3 else math.sin(9 * a + b), range(1, 28)
        )

    study = run(objective, 30, pruner=pruner, study_name="grid")
    assert len({tuple(trial.params.values()) for trial in study.trials}) == 30


STEADY = {
    "line": lambda epoch: 1 - 0.0099 * epoch,
    "decay": lambda epoch: 0.01 ** (epoch / 100),
    "ragged line": lambda epoch: 1 - 0.0099 * epoch + 0.001 * (-1) ** (epoch + 1),
}


def after_short_trials(lengths, curve, epochs, sign=1, *, is_parameter=False):
    """Return a trial that follows complete ones of some lengths, all of which end near 0.5."""

    def objective(trial):
        length = [*lengths, epochs][trial.number]
        if is_parameter:
            trial.suggest_int("epochs", length, length)
        if trial.number == len(lengths):
            return follow(trial, curve, range(1, length + 1), sign)
        for epoch in range(1, length + 1):
            trial.report(sign * (0.5 + 0.4 / epoch - 0.4 / length), epoch)
        return sign * 0.5

    direction = "minimize" if sign == 1 else "maximize"
    sampler = optuna.samplers.RandomSampler(0)
    return run(objective, len(lengths) + 1, sampler, direction=direction).trials[-1]


@pytest.mark.parametrize("shape", STEADY)
@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    ("lengths", "is_parameter"), [([5], False), ([5, 8, 6, 5], False), ([5] * 6, True)]
)
def test_a_long_trial_that_falls_steadily_outlasts_short_ones(lengths, is_parameter, sign, shape):
    trial = after_short_trials(lengths, STEADY[shape], 100, sign, is_parameter=is_parameter)
    assert trial.state == TrialState.COMPLETE


def test_a_long_trial_that_levels_off_behind_a_short_one_is_pruned():
    assert after_short_trials([5], lambda epoch: 0.9 + 0.2 / epoch, 100).last_step == 3


def test_a_steady_trial_that_is_too_slow_is_pruned_once_the_length_is_known():
    assert after_short_trials([20] * 4, STEADY["line"], 20).last_step == 3


def test_the_pruner_reads_each_report_once():
    read = []

    class Report(float):
        def __rmul__(self, sign):
            read.append(self)
            return sign * float(self)

    study, pruner = optuna.create_study(), RBFPruner()
    best = {step: Report(1 / step) for step in range(1, 201)}
    study.add_trial(optuna.create_trial(value=0.005, intermediate_values=best))
    study.ask()
    running = study.trials[1]
    for step in range(1, 201):
        running.intermediate_values[step] = Report(1 / step - 1)
        assert not pruner.prune(study, running)
    # Each call also looks at one of the last two reports, to see whether the trial has diverged.
    assert len(read) == 400 + 200


@pytest.mark.parametrize("seed", range(5))
def test_reports_read_bit_by_bit_give_the_whole_curve(seed):
    rng, study = np.random.default_rng(seed), optuna.create_study()
    running, snapshots = [study.ask(), study.ask()], []
    for step in np.argsort(np.arange(60) + rng.normal(0, 1, 60)).tolist():
        value = rng.choice([rng.random(), math.nan, math.inf], p=[0.7, 0.2, 0.1])
        running[rng.integers(2)].report(value, step)
        snapshots += [*study.trials, optuna.trial.create_trial(value=0, intermediate_values={0: 1})]
        for trial in snapshots[-rng.integers(1, 7) :][: rng.integers(4)]:
            curve = curves.cached_curve(study, trial, -1)
            pairs = sorted(trial.intermediate_values.items())
            assert curve.last_steps == tuple(step for step, _ in pairs[-2:])
            found = list(zip(curve.steps, -curve.losses, strict=True))
            assert found == [pair for pair in pairs if math.isfinite(pair[1])]
