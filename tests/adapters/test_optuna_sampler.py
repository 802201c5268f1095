"""RBFSampler in serial studies."""

import copy
import io
import math
import pickle
import sys
import warnings

import numpy as np
import optuna
import pytest
from optuna.distributions import FloatDistribution
from optuna.trial import TrialState
from threadpoolctl import threadpool_info

import rbfsearch
from rbfsearch import MSRSM, RBFOptimizer, RBFSampler

pytestmark = pytest.mark.filterwarnings("ignore::optuna.exceptions.ExperimentalWarning")
needs_set_constraint = pytest.mark.skipif(
    not hasattr(optuna.Trial, "set_constraint"), reason="new in Optuna 5"
)


class WatchedSampler(RBFSampler):
    """Notes which trials needed `sample_independent`."""

    def __init__(self, **options):
        super().__init__(**options)
        self.independent = set()

    def sample_independent(self, study, trial, param_name, param_distribution):
        self.independent.add(trial.number)
        return super().sample_independent(study, trial, param_name, param_distribution)


def run(objective, n_trials, sampler=None, catch=(), **study_options):
    study = optuna.create_study(sampler=sampler or RBFSampler(seed=0), **study_options)
    study.optimize(objective, n_trials=n_trials, catch=catch)
    return study


def bowl(trial):
    return (trial.suggest_float("x", 0, 1) - 0.3) ** 2 + (trial.suggest_float("y", 0, 1) - 0.7) ** 2


def params_of(study):
    return [trial.params for trial in study.trials]


def n_repeats(study):
    return len(study.trials) - len({frozenset(params.items()) for params in params_of(study)})


def best_since(study, number):
    return min(trial.value for trial in study.trials[number:])


def test_maximizing_the_negative_gives_the_same_trials():
    down = run(bowl, 40)
    up = run(lambda trial: -bowl(trial), 40, direction="maximize")
    assert params_of(up) == params_of(down)
    assert down.best_value < 1e-4


def test_seed_and_size_of_design_change_the_trials():
    samplers = [RBFSampler(seed=0), RBFSampler(seed=1), RBFSampler(seed=0, n_startup_trials=9)]
    first, second, third = (params_of(run(bowl, 8, sampler)) for sampler in samplers)
    assert second != first != third


@pytest.mark.parametrize(
    "options",
    [{"seed": "a"}, {"strategy": "a"}, {"n_startup_trials": -1}, {"constraints_func": 1}],
    ids=lambda options: next(iter(options)),
)
def test_bad_options_are_refused_at_once(options):
    with pytest.raises((TypeError, ValueError), match=next(iter(options))):
        RBFSampler(**options)


def test_repr_shows_the_arguments():
    assert repr(RBFSampler(seed=3, n_startup_trials=5)) == (
        "RBFSampler(seed=3, strategy='auto', n_startup_trials=5, noisy=False, "
        "constraints_func=None)"
    )


@pytest.mark.parametrize("strategy", ["msrsm", "gutmann"])
def test_strategies_of_the_paper(strategy):
    assert run(bowl, 40, RBFSampler(seed=0, strategy=strategy)).best_value < 1e-2
    with pytest.raises(ValueError, match="constraints"):
        RBFSampler(strategy=strategy, constraints_func=lambda trial: [0.0])


def test_each_trial_is_told_once_to_one_optimizer(monkeypatch):
    study = run(bowl, 2)
    told, tell = [], RBFOptimizer.tell

    def watched_tell(optimizer, params, value, **options):
        told.append((optimizer, params))
        tell(optimizer, params, value, **options)

    monkeypatch.setattr(RBFOptimizer, "tell", watched_tell)
    study.optimize(bowl, n_trials=10)
    assert [params for _, params in told] == params_of(study)[1:-1]
    assert len({optimizer for optimizer, _ in told}) == 1


@pytest.mark.slow
def test_trivial_objective_runs_long_and_leaves_thread_settings_alone():
    before = threadpool_info()
    study = run(lambda trial: trial.suggest_float("x", 0, 1), 150)
    assert study.best_value < 1e-6
    assert n_repeats(study) == 0
    assert threadpool_info() == before


class TestDistributions:
    @pytest.mark.parametrize(
        ("direction", "ends"),
        [("minimize", [0.01, 64, 0.0, 1, 2.0]), ("maximize", [1.0, 1184, 1.0, 1024, 2.0])],
    )
    def test_ends_are_reached_without_independent_sampling(self, direction, ends):
        def objective(trial):
            return (
                math.log10(trial.suggest_float("log", 0.01, 1, log=True))
                + trial.suggest_int("stepped", 64, 1184, step=160) / 1000
                + trial.suggest_float("tenths", 0, 1, step=0.1)
                + math.log10(trial.suggest_int("log_int", 1, 1024, log=True))
                + trial.suggest_float("single", 2, 2)
            )

        sampler = WatchedSampler(seed=0)
        study = run(objective, 60, sampler, direction=direction)
        assert list(study.best_params.values()) == pytest.approx(ends)
        assert sampler.independent == {0}

    def test_awkward_choices_come_back_and_are_each_tried_once(self):
        choices = [None, math.nan, "a", True, 1, 2.5]
        seen = []
        run(lambda trial: seen.append(trial.suggest_categorical("c", choices)) or 0.0, 5)
        # Optuna itself cannot tell 1 from True.
        assert sorted(map(repr, seen)) == ["'a'", "2.5", "None", "True", "nan"]

    def test_grid_values_with_rounding_errors_are_recognized(self):
        def objective(trial):
            return trial.suggest_float("x", -0.3, 0.3, step=0.1)

        study = optuna.create_study(sampler=RBFSampler(seed=0))
        study.enqueue_trial({"x": -0.3 + 3 * 0.1})
        study.optimize(objective, n_trials=7)
        assert sorted(round(10 * trial.value) for trial in study.trials) == list(range(-3, 4))

    @pytest.mark.slow
    def test_integers_do_not_repeat(self):
        assert n_repeats(run(lambda trial: (trial.suggest_int("n", 1, 100) - 40) ** 2, 60)) == 0

    def test_exhausted_grid_warns_once_and_repeats(self):
        with pytest.warns(UserWarning, match="no untried parameters") as caught:
            study = run(lambda t: t.suggest_int("a", 0, 2) + t.suggest_int("b", 0, 2), 20)
        assert len(caught) == 1
        assert len({tuple(params.values()) for params in params_of(study)[:9]}) == 9

    def test_noisy_study_may_repeat_without_warning(self):
        rng = np.random.default_rng(0)
        sampler = RBFSampler(seed=0, noisy=True)
        study = run(lambda t: t.suggest_int("n", 0, 4) + rng.normal(0, 0.1), 20, sampler)
        assert study.best_params == {"n": 0}


class TestOpenRanges:
    """Objectives that are undefined at values which a random sampler never draws."""

    def test_proportions_from_logarithms(self):
        def objective(trial):
            weights = np.array([-math.log(trial.suggest_float(f"u{i}", 0, 1)) for i in range(6)])
            return float(np.sum((weights / weights.sum() - [0.5, 0.3, 0.2, 0, 0, 0]) ** 2))

        study = run(objective, 40)
        assert study.best_value < study.trials[0].value / 2

    @pytest.mark.parametrize("sign", [1, -1])
    @pytest.mark.parametrize(
        ("low", "high", "log"),
        [(0, 1, False), (1e6, 1e6 + 1, False), (1e-9, 1, True), (0.1, 10, True)],
    )
    def test_an_end_is_approached_to_many_digits_and_never_reached(self, low, high, log, sign):
        def objective(trial):
            x = trial.suggest_float("x", low, high, log=log)
            assert low == 0 or math.log(low) < math.log(x) < math.log(high)
            share = math.log(x / low, high / low) if log else (x - low) / (high - low)
            assert 0 < share < 1
            return share if sign > 0 else 1 - share

        study = run(objective, 20)
        assert study.best_value < 1e-8
        assert n_repeats(study) == 0

    def test_a_whole_shared_out_in_turn_always_leaves_a_remainder(self):
        def objective(trial):
            shares = []
            for index in range(4):
                shares.append(trial.suggest_float(f"share{index}", 0, 1 - sum(shares)))
            assert min(*shares, 1 - sum(shares)) > 0
            return 4 * (1 - shares[0]) + sum(1 - sum(shares[:k]) for k in (2, 3, 4))

        study = run(objective, 40)
        assert study.best_value < 1e-8
        assert n_repeats(study) == 0

    def test_no_parameter_is_exactly_central_or_equal_to_another(self):
        def objective(trial):
            x, y = (trial.suggest_float(name, -1, 1) for name in "xy")
            assert 0 != x != y != 0
            return x + y

        assert run(objective, 20).best_value < -2 + 1e-8

    def test_an_enqueued_end_counts_as_tried(self):
        study = optuna.create_study(sampler=RBFSampler(seed=0))
        study.enqueue_trial({"x": 0.0})
        study.optimize(lambda trial: trial.suggest_float("x", 0, 1), n_trials=15)
        assert study.best_value == 0
        assert best_since(study, 1) > 1e-9


class TestDefineByRun:
    @staticmethod
    def branches(trial):
        shared = (trial.suggest_float("shared", 0, 1) - 0.2) ** 2
        if trial.suggest_categorical("branch", ["A", "B"]) == "A":
            return shared + bowl(trial)
        return shared + 0.1 + (trial.suggest_int("n", 0, 20) / 20 - 0.3) ** 2

    @pytest.mark.slow
    def test_branches_are_modeled_and_beat_tpe(self):
        samplers = [WatchedSampler(seed=seed) for seed in range(3)]
        ours = [run(self.branches, 60, sampler).best_value for sampler in samplers]
        tpe = [run(self.branches, 60, optuna.samplers.TPESampler(seed=s)) for s in range(3)]
        assert np.median(ours) < np.median([study.best_value for study in tpe]) / 10
        assert all(len(sampler.independent) == 2 for sampler in samplers)

    def test_conditional_grid_is_covered_without_repeats(self):
        def objective(trial):
            n_layers = trial.suggest_int("n_layers", 1, 3)
            return sum(trial.suggest_int(f"units_{i}", 0, 1) for i in range(n_layers))

        assert n_repeats(run(objective, 2 + 4 + 8)) == 0

    def test_branch_on_a_real_number(self):
        def objective(trial):
            x = trial.suggest_float("x", 0, 1)
            return (x - 0.7) ** 2 + (
                (trial.suggest_float("y", 0, 1) - 0.2) ** 2 if x > 0.4 else 0.2
            )

        assert run(objective, 50).best_value < 1e-3

    def test_late_parameter_is_not_misled_by_the_better_values_before_it(self):
        study = run(lambda trial: (trial.suggest_float("x", 0, 1) - 0.3) ** 2, 20)
        study.optimize(lambda trial: 1 + bowl(trial), n_trials=30)
        assert best_since(study, 20) < 1 + 1e-4

    def test_added_parameter_whose_first_trials_all_fail(self):
        study = run(lambda trial: (trial.suggest_float("x", 0, 1) - 0.3) ** 2, 15)
        study.optimize(lambda trial: bowl(trial) * math.nan, n_trials=8)
        study.optimize(bowl, n_trials=25)
        assert best_since(study, 23) < 1e-3

    @pytest.mark.slow
    @pytest.mark.parametrize("situation", ["first", "beside an open trial", "after others"])
    def test_work_on_new_parameters_is_linear_in_their_number(self, situation):
        def count_calls(n_parameters):
            study = run(bowl, 3 * (situation == "after others"))
            if situation == "beside an open trial":
                bowl(study.ask())
            trial, calls = study.ask(), []
            sys.setprofile(lambda frame, event, _: event == "call" and calls.append(None))
            try:
                for index in range(n_parameters):
                    trial.suggest_float(f"x{index}", 0, 1)
            finally:
                sys.setprofile(None)
            return len(calls)

        count_calls(2)  # Imports and caches.
        few, more, most = map(count_calls, [20, 120, 220])
        assert most - more < 1.1 * (more - few)

    def test_removed_parameter(self):
        study = run(bowl, 20)
        study.optimize(lambda trial: 1 + (trial.suggest_float("x", 0, 1) - 0.6) ** 2, n_trials=20)
        assert best_since(study, 20) < 1 + 1e-4

    @pytest.mark.slow
    def test_widened_then_narrowed_range(self):
        study = optuna.create_study(sampler=RBFSampler(seed=0))
        for low, high, optimum in [(0, 1, 1), (0, 2, 1.5), (1.4, 1.6, 1.5), (3, 4, 3)]:
            study.optimize(
                lambda t, low=low, high=high: (t.suggest_float("x", low, high) - 1.5) ** 2, 25
            )
            xs = [params["x"] for params in params_of(study)[-25:]]
            assert all(low <= x <= high for x in xs)
            assert min(abs(x - optimum) for x in xs) < 5e-3
        assert n_repeats(study) == 0

    @pytest.mark.parametrize(("target", "least"), [(0.2, 0.0), (0.8, 0.02)])
    def test_range_that_depends_on_another_parameter(self, target, least):
        def objective(trial):
            x = trial.suggest_float("x", 0, 1)
            y = trial.suggest_float("y", 0, x)
            assert 0 <= y <= x
            return (x - 0.6) ** 2 + (y - target) ** 2

        assert run(objective, 50).best_value < least + 1e-4

    def test_dependent_integer_range(self):
        def objective(trial):
            n = trial.suggest_int("n", 1, 40)
            return (n - 30) ** 2 + (trial.suggest_int("k", 0, n) - 7) ** 2

        study = run(objective, 45)
        assert study.best_value == 0
        assert n_repeats(study) == 0

    def test_range_that_depends_on_a_category(self):
        def objective(trial):
            slow = trial.suggest_categorical("method", ["slow", "fast"]) == "slow"
            rate = trial.suggest_float("rate", *((1e-6, 1e-3) if slow else (1e-2, 1)), log=True)
            return (math.log10(rate) + 4) ** 2 if slow else 1 + (math.log10(rate) + 1) ** 2

        assert run(objective, 40).best_value < 1e-3


class TestTrialStates:
    @pytest.mark.slow
    @pytest.mark.parametrize("failure", ["raise", "prune", math.nan, math.inf])
    def test_failing_region_is_avoided(self, failure):
        def objective(trial):
            size = trial.suggest_float("size", 0, 1)
            if size > 0.7 and isinstance(failure, str):
                raise MemoryError if failure == "raise" else optuna.TrialPruned
            return failure if size > 0.7 else -size

        study = run(objective, 80, catch=MemoryError)
        assert study.best_value < -0.69
        assert n_repeats(study) == 0
        assert sum(params["size"] > 0.75 for params in params_of(study)[40:]) < 10

    def test_infinitely_good_value(self):
        study = run(lambda trial: -math.inf if trial.number == 3 else bowl(trial), 15)
        assert n_repeats(study) == 0

    @pytest.mark.slow
    @pytest.mark.parametrize("is_pruned", [lambda n: n % 3 == 0, lambda n: n < 20])
    def test_trials_pruned_before_their_last_parameter(self, is_pruned):
        def objective(trial):
            trial.suggest_float("x", 0, 1)
            if is_pruned(trial.number):
                if trial.number % 2:
                    trial.report(0.5, step=0)
                raise optuna.TrialPruned
            return bowl(trial)

        study = run(objective, 60)
        assert study.best_value < 5e-3
        assert n_repeats(study) == 0

    def test_early_value_of_a_pruned_trial_is_not_taken_as_final(self):
        def objective(trial):
            loss = bowl(trial)
            diverges = trial.params["x"] > 0.6
            trial.report(-100.0 if diverges else loss + 1, step=0)
            if diverges:
                raise optuna.TrialPruned
            return loss

        study = run(objective, 50)
        assert study.best_value < 1e-3
        assert sum(trial.state == TrialState.PRUNED for trial in study.trials[10:]) < 16

    @pytest.mark.parametrize(
        "pruner", [optuna.pruners.MedianPruner(), optuna.pruners.HyperbandPruner(max_resource=9)]
    )
    def test_pruners(self, pruner):
        def objective(trial):
            loss = bowl(trial)
            for step in range(10):
                trial.report(loss + 1 / (step + 1), step)
                if trial.should_prune():
                    raise optuna.TrialPruned
            return loss

        study = run(objective, 50, pruner=pruner, study_name="fixes the brackets")
        assert any(trial.state == TrialState.PRUNED for trial in study.trials)
        assert study.best_value < 1e-3
        assert n_repeats(study) == 0

    def test_enqueued_trials_run_as_given(self):
        def objective(trial):
            return (trial.suggest_float("x", 0, 10) - 3) ** 2 + trial.suggest_float("y", 0, 1)

        study = optuna.create_study(sampler=RBFSampler(seed=0))
        given = [{"x": 1.0, "y": 0.5}, {"x": 1.0, "y": 0.5}, {"y": 0.9}, {"x": 50.0}]
        for params in given:
            study.enqueue_trial(params)
        with pytest.warns(UserWarning, match="out of range"):
            study.optimize(objective, n_trials=34)
        assert all(a.items() <= b.items() for a, b in zip(given, params_of(study), strict=False))
        assert all(0 <= params["x"] <= 10 for params in params_of(study)[4:])
        assert study.best_value < 1e-2

    def test_the_rest_of_a_partly_enqueued_trial_is_chosen_for_it(self):
        study = optuna.create_study(sampler=RBFSampler(seed=0))
        for a in [0, 1, 1, 1, 1]:
            study.enqueue_trial({"a": a})
        study.optimize(lambda t: t.suggest_int("b", 0, 3) + t.suggest_int("a", 0, 9), n_trials=5)
        assert sorted(params["b"] for params in params_of(study)[1:]) == [0, 1, 2, 3]

    def test_running_out_under_enqueued_values_is_not_exhaustion(self):
        study = optuna.create_study(sampler=RBFSampler(seed=0))
        for _ in range(5):
            study.enqueue_trial({"a": 7})
        with warnings.catch_warnings(action="error"):
            study.optimize(lambda t: t.suggest_int("b", 0, 1) + t.suggest_int("a", 0, 50), 12)
        assert n_repeats(study) == 3

    def test_interrupted_trial_is_a_failure_that_can_be_enqueued_again(self):
        def interrupted(trial):
            bowl(trial)
            raise KeyboardInterrupt

        study = run(bowl, 8)
        with pytest.raises(KeyboardInterrupt):
            study.optimize(interrupted, n_trials=1)
        assert study.trials[8].state == TrialState.FAIL
        study.enqueue_trial(study.trials[8].params)
        study.optimize(bowl, n_trials=20)
        assert params_of(study)[9] == params_of(study)[8]
        assert n_repeats(study) == 1
        assert study.best_value < 1e-4

    @pytest.mark.parametrize("ending", ["complete", "pruned"])
    def test_trial_that_ended_on_a_bound_before_its_last_parameter_is_not_repeated(self, ending):
        def objective(trial):
            x = trial.suggest_float("x", 0, 1)
            if x > 0.1:
                return x + 0.1 * trial.suggest_float("y", 0, 1)
            if ending == "pruned":
                raise optuna.TrialPruned
            return x

        assert n_repeats(run(objective, 30)) == 0

    @pytest.mark.parametrize("high", [1.0, 0.2], ids=["inside", "mostly outside"])
    def test_added_trials_are_used(self, high):
        def loss(x, *others):
            return (x - 0.1) ** 2 + sum((other - 0.8) ** 2 for other in others)

        names = ["x", "a", "b"]
        distributions = dict.fromkeys(names, FloatDistribution(0, 1))
        study = optuna.create_study(sampler=RBFSampler(seed=0))
        for point in np.random.default_rng(0).uniform([0.2, 0, 0], 1, (60, 3)).tolist():
            params = dict(zip(names, point, strict=True))
            study.add_trial(
                optuna.create_trial(params=params, distributions=distributions, value=loss(*point))
            )
        study.optimize(
            lambda t: loss(*(t.suggest_float(n, 0, high if n == "x" else 1) for n in names)), 6
        )
        assert best_since(study, 60) < 0.01


class TestLifetime:
    @pytest.mark.parametrize(("before", "after"), [(5, 25), (20, 20)])
    def test_resumed_study_replays_nothing(self, before, after):
        storage = optuna.storages.InMemoryStorage()
        run(bowl, before, storage=storage, study_name="s")
        study = run(bowl, after, storage=storage, study_name="s", load_if_exists=True)
        assert n_repeats(study) == 0
        assert study.best_value < 1e-3

    def test_pickled_study_continues_exactly(self):
        study = pickle.loads(pickle.dumps(run(bowl, 10)))
        study.optimize(bowl, n_trials=10)
        assert params_of(study) == params_of(run(bowl, 20))

    @pytest.mark.parametrize("stop", [1, 2, 5, 13])
    def test_pickled_study_with_a_changing_space_continues_exactly(self, stop):
        def objective(trial):
            n = trial.suggest_int("n", 1, 6)
            loss = abs(trial.suggest_int("k", 0, n) - 2) + n / 10
            if trial.suggest_categorical("branch", ["a", "b", "c"]) != "a":
                loss += trial.suggest_float("x", 0, 1 if trial.number < 12 else 0.5)
            trial.report(loss, step=0)
            if trial.number % 4 == 3:
                raise optuna.TrialPruned
            return loss + (trial.suggest_float("late", 0, 1) if trial.number > 3 else 0)

        unbroken = run(objective, stop)
        objective(unbroken.ask())
        resumed = pickle.loads(pickle.dumps(unbroken))
        for study in (unbroken, resumed):
            study.optimize(objective, n_trials=8)
        assert params_of(resumed) == params_of(unbroken)

    def test_pickle_names_only_public_classes_and_keeps_a_subclass_whole(self):
        class Watching(pickle.Unpickler):
            def find_class(self, module, name):
                found = super().find_class(module, name)
                assert module.split(".")[0] != "optuna"
                assert module.split(".")[0] != "rbfsearch" or getattr(rbfsearch, name) is found
                return found

        sampler = WatchedSampler(seed=0, strategy=MSRSM(kernel="cubic"))
        run(TestDefineByRun.branches, 8, sampler)
        restored = Watching(io.BytesIO(pickle.dumps(sampler))).load()
        assert (repr(restored), restored.independent) == (repr(sampler), sampler.independent)

    def test_copy_of_a_sampler_shares_nothing_with_it(self):
        first = run(bowl, 8)
        second = copy.deepcopy(first)
        second.sampler = copy.copy(first.sampler)
        for study in (first, second):
            study.optimize(bowl, n_trials=4)
        assert params_of(first) == params_of(second)

    @pytest.mark.parametrize("pickled", [False, True])
    @pytest.mark.parametrize("change", ["direction", "values", "objectives"])
    def test_sampler_follows_a_second_study_of_the_same_name_and_trials(self, change, pickled):
        def objective(trial):
            x = trial.suggest_float("x", 0, 1)
            return {"direction": x, "values": -x, "objectives": [x, 1 - x]}[change]

        first = run(lambda trial: trial.suggest_float("x", 0, 1), 10, study_name="s")
        reused = pickle.loads(pickle.dumps(first.sampler)) if pickled else first.sampler
        directions = {"direction": ["maximize"], "values": ["minimize"]}
        found = []
        for sampler in (reused, RBFSampler(seed=0)):
            study = optuna.create_study(
                study_name="s", sampler=sampler, directions=directions.get(change, ["minimize"] * 2)
            )
            for trial in first.trials:
                trial.values = np.ravel(objective(trial)).tolist()
                study.add_trial(trial)
            study.optimize(objective, n_trials=4)
            found.append(params_of(study))
        assert found[0] == found[1]

    def test_reused_sampler_behaves_like_a_new_one(self):
        sampler = RBFSampler(seed=0)
        run(lambda t: t.suggest_int("x", 5, 50), 1, sampler, study_name="s", direction="maximize")
        assert params_of(run(bowl, 12, sampler, study_name="s")) == params_of(run(bowl, 12))

    def test_one_sampler_serves_two_studies_in_turn(self):
        sampler = RBFSampler(seed=0)
        studies = [optuna.create_study(sampler=sampler) for _ in range(2)]
        for study in studies * 12:
            study.optimize(bowl, n_trials=1)
        assert params_of(studies[0]) == params_of(studies[1]) == params_of(run(bowl, 12))

    def test_inside_partial_fixed_sampler(self):
        def objective(trial):
            x, y = trial.suggest_float("x", 0, 1), trial.suggest_float("y", 0, 1)
            return (x - y) ** 2 + y

        study = run(objective, 20)
        study.sampler = optuna.samplers.PartialFixedSampler({"y": 0.8}, study.sampler)
        study.optimize(objective, n_trials=15)
        assert best_since(study, 20) == pytest.approx(0.8, abs=1e-3)

    def test_as_the_independent_sampler_of_another(self):
        def objective(trial):
            shift = (trial.suggest_float("x", 0, 1) - 0.3) ** 2
            return shift + int(trial.suggest_categorical("c", list("3102")))

        with warnings.catch_warnings(action="ignore"):
            outer = optuna.samplers.QMCSampler(independent_sampler=RBFSampler(seed=0), seed=0)
            study = run(objective, 20, outer)
        assert study.best_params["c"] == "0"


class TestConstraintsAndObjectives:
    @staticmethod
    def line(trial):
        return trial.suggest_float("x", 0, 12)

    def test_constraints_func(self):
        sampler = RBFSampler(seed=0, constraints_func=lambda trial: [5 - trial.params["x"]])
        assert 5 <= run(self.line, 30, sampler).best_value < 5.05

    @pytest.mark.parametrize("seed", range(3))
    def test_constraints_func_added_to_an_old_study(self, seed):
        study = run(self.line, 10, RBFSampler(seed=seed))
        study.sampler = RBFSampler(seed=seed, constraints_func=lambda t: [5 - t.params["x"]])
        study.optimize(self.line, n_trials=30)
        assert min(trial.value for trial in study.trials[10:] if trial.value >= 5) < 5.001

    def test_constraints_func_must_return_numbers(self):
        with pytest.raises(TypeError, match=r"constraints_func returned 0\.5 for trial 0"):
            run(self.line, 1, RBFSampler(constraints_func=lambda trial: 0.5))

    def test_trial_with_a_nan_constraint_is_never_the_best(self):
        def constraints(trial):
            return [math.nan if trial.params["x"] < 3 else -1.0]

        study = run(self.line, 30, RBFSampler(seed=0, constraints_func=constraints))
        assert min(trial.value for trial in study.trials) < 3
        assert 3 <= study.best_trial.value < 3.5

    def test_trial_whose_constraints_func_raised_is_never_the_best(self):
        sampler = RBFSampler(seed=0, constraints_func=lambda trial: [-1 / trial.params["x"], -1])
        study = optuna.create_study(sampler=sampler)
        study.enqueue_trial({"x": 0.0})
        with pytest.raises(ZeroDivisionError):
            study.optimize(self.line, n_trials=1)
        study.optimize(self.line, n_trials=8)
        assert (study.trials[0].value, study.best_trial.number > 0) == (0, True)

    @needs_set_constraint
    @pytest.mark.parametrize("only_if_violated", [False, True])
    def test_set_constraint(self, only_if_violated):
        def objective(trial):
            x = self.line(trial)
            if x < 5 or not only_if_violated:
                trial.set_constraint("large enough", 5 - x)
            return x

        assert 5 <= run(objective, 40).best_value < 5.1

    @pytest.mark.slow
    def test_two_directions(self):
        def objective(trial):
            x, y = trial.suggest_float("x", 0, 1), trial.suggest_float("y", 0, 1)
            return x + (y - 0.2) ** 2, 1000 * (math.sqrt(x) - (y - 0.2) ** 2)

        front = run(objective, 50, directions=["minimize", "maximize"]).best_trials
        xs = [trial.params["x"] for trial in front if abs(trial.params["y"] - 0.2) < 0.05]
        assert len(xs) >= 15
        assert np.diff(sorted([0, *xs, 1])).max() < 0.3
