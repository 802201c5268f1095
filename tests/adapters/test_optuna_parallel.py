"""RBFSampler with batches, threads and processes."""

import multiprocessing
import time
from concurrent.futures import ProcessPoolExecutor

import optuna
import pytest
from optuna.storages.journal import JournalFileBackend, JournalStorage
from scipy.spatial.distance import pdist
from sqlalchemy.pool import NullPool

from rbfsearch import RBFSampler
from rbfsearch.adapters.optuna import storage as sampler_storage

N_WORKERS = 4


def bowl(trial):
    return (trial.suggest_float("x", 0, 1) - 0.3) ** 2 + (trial.suggest_float("y", 0, 1) - 0.7) ** 2


def grid(trial):
    return trial.suggest_int("a", 0, 4) + trial.suggest_int("b", 0, 3)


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


@pytest.mark.parametrize("n_before", [0, 19])
def test_worker_gives_way_to_one_that_chose_the_same_point_meanwhile(monkeypatch, n_before):
    def line(trial):
        return trial.suggest_int("n", 0, 20)

    storage = optuna.storages.InMemoryStorage()
    first = optuna.create_study(storage=storage, sampler=RBFSampler(seed=0))
    first.optimize(line, n_trials=n_before)
    write_plan = sampler_storage.write_plan

    def write_after_a_rival(study, trial, plan):
        monkeypatch.undo()
        second = optuna.load_study(study_name=None, storage=storage)
        second.enqueue_trial(plan)
        line(second.ask())
        write_plan(study, trial, plan)

    monkeypatch.setattr(sampler_storage, "write_plan", write_after_a_rival)
    first.optimize(line, n_trials=1)
    assert len(set(points(first.trials))) == n_before + 2


def open_storage(path):
    if path.suffix == ".log":
        return JournalStorage(JournalFileBackend(str(path)))
    options = {"connect_args": {"timeout": 60}, "poolclass": NullPool}
    return optuna.storages.RDBStorage(f"sqlite:///{path}", engine_kwargs=options)


def work_in_step(path, objective, n_trials, barrier):
    """Sample at the same moment as the other workers, and finish only when all have."""
    study = optuna.load_study(
        study_name=None, storage=open_storage(path), sampler=RBFSampler(seed=0)
    )
    for _ in range(n_trials):
        trial = study.ask()
        barrier.wait(120)
        value = objective(trial)
        barrier.wait(120)
        study.tell(trial, value)


@pytest.fixture(scope="module")
def run_workers():
    context = multiprocessing.get_context("spawn")
    with context.Manager() as manager, ProcessPoolExecutor(N_WORKERS, context) as pool:

        def run(path, objective, n_trials):
            study = optuna.create_study(storage=open_storage(path))
            job = (work_in_step, path, objective, n_trials, manager.Barrier(N_WORKERS))
            for future in [pool.submit(*job) for _ in range(N_WORKERS)]:
                future.result()
            return study

        yield run


@pytest.mark.parametrize("file", ["study.log", "study.db"])
class TestProcessesWithOneSeed:
    def test_grid_is_covered_without_repeats(self, run_workers, tmp_path, file):
        study = run_workers(tmp_path / file, grid, 5)
        assert len(set(points(study.trials))) == 20

    def test_running_points_are_apart(self, run_workers, tmp_path, file):
        study = run_workers(tmp_path / file, bowl, 6)
        assert pdist(points(study.trials[:8])).min() > 0.01
        assert pdist(points(study.trials)).min() > 1e-6
        assert study.best_value < 0.01
