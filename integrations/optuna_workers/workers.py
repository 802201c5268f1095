"""Run worker processes on one shared Optuna study. Start it on each machine that should help."""

import argparse
import math
import os
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import optuna
from optuna.exceptions import ExperimentalWarning
from optuna.storages import JournalStorage, RDBStorage
from optuna.storages.journal import JournalFileBackend

from rbfsearch import RBFSampler


def objective(trial):
    """A stand-in for training a model: replace it with your own."""
    loss = (math.log10(trial.suggest_float("rate", 1e-5, 1, log=True)) + 2) ** 2
    loss += (trial.suggest_int("layers", 1, 8) - 3) ** 2 / 10
    if trial.suggest_categorical("optimizer", ["adam", "sgd"]) == "sgd":
        loss += (trial.suggest_float("momentum", 0, 1) - 0.9) ** 2
    else:
        loss += 0.1
    time.sleep(0.1)
    return loss


def open_study(location, name):
    if "://" in location:
        # With heartbeats, the trial of a killed worker fails instead of running for ever.
        with warnings.catch_warnings(action="ignore", category=ExperimentalWarning):
            storage = RDBStorage(location, heartbeat_interval=60)
    else:
        storage = JournalStorage(JournalFileBackend(location))
    return optuna.create_study(
        study_name=name, storage=storage, sampler=RBFSampler(seed=0), load_if_exists=True
    )


def work(location, name, n_trials):
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    open_study(location, name).optimize(objective, n_trials=n_trials)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("storage", help="a database URL, or the path of a journal file")
    parser.add_argument("--study", default="workers", help="the study's name")
    parser.add_argument("--workers", type=int, default=os.cpu_count())
    parser.add_argument("--trials", type=int, default=15, help="trials for each worker")
    args = parser.parse_args()

    # Opened here first, so that the workers do not race to create the tables.
    study = open_study(args.storage, args.study)
    with ProcessPoolExecutor(args.workers, get_context("spawn")) as pool:
        jobs = [
            pool.submit(work, args.storage, args.study, args.trials) for _ in range(args.workers)
        ]
        for job in jobs:
            job.result()

    trials = study.get_trials(states=[optuna.trial.TrialState.COMPLETE])
    distinct = {frozenset(trial.params.items()) for trial in trials}
    print(f"{len(trials)} complete trials, {len(trials) - len(distinct)} repeated")
    print(f"best value {study.best_value:.3g} at {study.best_params}")


if __name__ == "__main__":
    main()
