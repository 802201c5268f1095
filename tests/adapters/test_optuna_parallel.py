"""RBFSampler with batches, threads and processes."""

import math
import multiprocessing
import sqlite3
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import optuna
import pytest
from optuna.storages.journal import JournalFileBackend, JournalStorage
from scipy.spatial.distance import pdist
from sqlalchemy.pool import NullPool

from rbfsearch import RBFPruner, RBFSampler
from rbfsearch.adapters.optuna import private_api

N_WORKERS = 4


def bowl(trial):
    return (trial.suggest_float("x", 0, 1) - 0.3) ** 2 + (trial.suggest_float("y", 0, 1) - 0.7) ** 2


def grid(trial):
    return trial.suggest_int("a", 0, 4) + trial.suggest_int("b", 0, 3)


def training(trial):
    """Flat curves, of which only the first four and one later one are any good."""
    loss = 1 + bowl(trial) if trial.number > 3 and trial.number != 9 else 1 / (2 + trial.number)
    for epoch in range(10):
        trial.report(loss, epoch)
        if trial.should_prune():
            return None
    return loss


def points(trials):
    return [tuple(trial.params.values()) for trial in trials]


@pytest.mark.parametrize("n_before", [0, 20])
def test_batch_filled_in_one_parameter_at_a_time(n_before):
    study = optuna.create_study(sampler=RBFSampler(seed=0))
    study.optimize(bowl, n_trials=n_before)
    batch = [study.ask() for _ in range(10)]
    for name in "xy":
        for trial in batch:
            trial.suggest_float(name, 0, 1)
    assert pdist(points(batch)).min() > 1e-4
    for trial in batch:
        study.tell(trial, bowl(trial))


def test_first_batch_with_many_parameters_has_no_repeat():
    study = optuna.create_study(sampler=RBFSampler(seed=0))
    batch = [study.ask() for _ in range(4)]
    for index in range(24):
        for trial in batch:
            trial.suggest_int(f"bit{index}", 0, 1)
    assert len(set(points(batch))) == 4


@pytest.mark.slow
def test_threads_with_half_filled_trials():
    def objective(trial):
        n = trial.suggest_int("n", 1, 50)
        time.sleep(0.002)
        return (n - 20) ** 2 + "abc".index(trial.suggest_categorical("c", ["a", "b", "c"]))

    study = optuna.create_study(sampler=RBFSampler(seed=0))
    study.optimize(objective, n_trials=100, n_jobs=4)
    assert len(set(points(study.trials))) == 100
    assert study.best_value == 0


def test_running_trial_of_another_sampler_is_avoided():
    storage = optuna.storages.InMemoryStorage()
    other = optuna.create_study(storage=storage, sampler=optuna.samplers.RandomSampler(0))
    other.ask().suggest_int("n", 0, 9)
    study = optuna.load_study(study_name=None, storage=storage, sampler=RBFSampler(seed=0))
    study.optimize(lambda trial: trial.suggest_int("n", 0, 9), n_trials=9)
    assert len(set(points(study.trials))) == 10


@pytest.mark.parametrize("n_before", [0, 6])
@pytest.mark.parametrize("offset", [0, 1e-3])
def test_worker_gives_way_to_one_that_chose_alike_meanwhile(monkeypatch, n_before, offset):
    storage = optuna.storages.InMemoryStorage()
    study = optuna.create_study(storage=storage, sampler=RBFSampler(seed=0))
    study.optimize(bowl, n_trials=n_before)
    write_proposal, first_choice = private_api.write_proposal, {}

    def write_after_a_rival(study, trial, proposal):
        monkeypatch.undo()
        first_choice.update(proposal)
        rival = optuna.load_study(study_name=None, storage=storage)
        rival.enqueue_trial({name: abs(value - offset) for name, value in proposal.items()})
        rival.ask(dict.fromkeys(proposal, optuna.distributions.FloatDistribution(0, 1)))
        write_proposal(study, trial, proposal)

    monkeypatch.setattr(private_api, "write_proposal", write_after_a_rival)
    study.optimize(bowl, n_trials=1)
    assert not first_choice.items() <= study.trials[n_before].params.items()


def test_a_rival_is_compared_when_some_parameters_are_inactive(monkeypatch):
    def branches(trial):
        kind = trial.suggest_categorical("kind", ["x", "y"])
        return trial.suggest_float(kind, 0, 1)

    study = optuna.create_study(sampler=RBFSampler(seed=0))
    study.optimize(branches, n_trials=6)
    write_proposal, first_choice = private_api.write_proposal, {}

    def write_after_a_rival(study, trial, proposal):
        monkeypatch.undo()
        first_choice.update(proposal, kind="xy"[proposal["kind"]])
        study.enqueue_trial(first_choice)
        write_proposal(study, trial, proposal)

    monkeypatch.setattr(private_api, "write_proposal", write_after_a_rival)
    study.optimize(branches, n_trials=1)
    assert study.trials[6].params.keys() < {"kind", "x", "y"}
    assert study.trials[6].params != first_choice


def open_storage(path):
    if path.suffix == ".log":
        return JournalStorage(JournalFileBackend(str(path)))

    def connect():
        connection = sqlite3.connect(path, timeout=60)
        connection.execute("PRAGMA synchronous = OFF")
        return connection

    options = {"creator": connect, "poolclass": NullPool}
    return optuna.storages.RDBStorage(f"sqlite:///{path}", engine_kwargs=options)


@pytest.mark.slow
def test_trials_added_beside_another_worker(tmp_path):
    """On Optuna 4.5, each worker's cache then lacks some of the other's trials."""
    optuna.create_study(storage=open_storage(path := tmp_path / "study.db"))
    first, second = (
        optuna.load_study(study_name=None, storage=open_storage(path), sampler=RBFSampler(seed=0))
        for _ in range(2)
    )
    for _ in range(2):
        first.optimize(bowl, n_trials=1)
        earlier = first.trials[0]  # Read now, since reading later would fill the cache.
        second.optimize(bowl, n_trials=1)
        handed_over = second.ask()
        first.add_trial(earlier)
        second.tell(handed_over, bowl(optuna.Trial(first, handed_over._trial_id)))
    first.optimize(bowl, n_trials=2)
    trials = optuna.load_study(study_name=None, storage=open_storage(path)).trials
    assert [trial.state.name for trial in trials] == ["COMPLETE"] * 10
    assert len(set(points(trials))) == 8


def work_in_step(storage, objective, n_trials, barrier):
    """Sample at the same moment as the other workers, and finish only when all have."""
    study = optuna.load_study(
        study_name=None, storage=storage, sampler=RBFSampler(seed=0), pruner=RBFPruner()
    )
    for _ in range(n_trials):
        trial = study.ask()
        barrier.wait(120)
        value = objective(trial)
        barrier.wait(120)
        study.tell(trial, value, optuna.trial.TrialState.PRUNED if value is None else None)
        barrier.wait(120)


def work_on_file(path, *arguments):
    work_in_step(open_storage(path), *arguments)


@pytest.mark.slow
def test_workers_on_a_slow_storage_do_not_dodge_each_other_in_step():
    class SlowStorage(optuna.storages.InMemoryStorage):
        def get_all_trials(self, *arguments, **options):
            time.sleep(0.03)
            return super().get_all_trials(*arguments, **options)

    storage, barrier = SlowStorage(), threading.Barrier(N_WORKERS)
    study = optuna.create_study(storage=storage)
    with ThreadPoolExecutor(N_WORKERS) as pool:
        list(pool.map(lambda _: work_in_step(storage, grid, 5, barrier), range(N_WORKERS)))
    assert len(set(points(study.trials))) == 20


@pytest.fixture(scope="module")
def run_workers():
    # A fork server pays for the imports once.
    forks = "forkserver" in multiprocessing.get_all_start_methods()
    context = multiprocessing.get_context("forkserver" if forks else "spawn")
    context.set_forkserver_preload(
        ["alembic", "pytest", "rbfsearch.adapters.optuna", "sqlalchemy.orm"]
    )
    with context.Manager() as manager, ProcessPoolExecutor(N_WORKERS, context) as pool:

        def run(path, objective, n_trials):
            study = optuna.create_study(storage=open_storage(path))
            job = (work_on_file, path, objective, n_trials, manager.Barrier(N_WORKERS))
            for future in [pool.submit(*job) for _ in range(N_WORKERS)]:
                future.result()
            return study

        yield run


@pytest.mark.parametrize("file", ["study.log", "study.db"])
class TestProcessesWithOneSeed:
    @pytest.mark.slow
    def test_grid_is_covered_without_repeats(self, run_workers, tmp_path, file):
        study = run_workers(tmp_path / file, grid, 5)
        assert len(set(points(study.trials))) == 20

    @pytest.mark.slow
    def test_running_points_are_apart_and_the_study_optimizes(self, run_workers, tmp_path, file):
        study = run_workers(tmp_path / file, bowl, 6)
        found = points(study.trials)
        assert pdist(found[:8]).min() > 0.01
        assert len(set(found)) == 24
        # Only a search that has converged has a reason to take so short a step.
        assert pdist([point for point in found if math.dist(point, (0.3, 0.7)) > 1e-5]).min() > 1e-6
        for start in range(0, 24, N_WORKERS):
            assert pdist(found[start : start + N_WORKERS]).min() > 1e-4
        assert study.best_value < 0.01

    @pytest.mark.slow
    def test_trials_are_pruned_by_the_curves_of_other_processes(self, run_workers, tmp_path, file):
        trials = run_workers(tmp_path / file, training, 3).trials
        lengths = [10 if trial.number in (0, 1, 2, 3, 9) else 3 for trial in trials]
        assert [len(trial.intermediate_values) for trial in trials] == lengths
