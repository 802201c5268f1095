"""Tune a conditional search space with the module as published in the registry."""

import math

import optuna
import optunahub


def objective(trial):
    rate = trial.suggest_float("rate", 1e-5, 1, log=True)
    loss = (math.log10(rate) + 2) ** 2
    if trial.suggest_categorical("optimizer", ["adam", "sgd"]) == "adam":
        return loss + 0.1
    return loss + (trial.suggest_float("momentum", 0, 1) - 0.9) ** 2


if __name__ == "__main__":
    module = optunahub.load_module("samplers/rbfsearch")
    study = optuna.create_study(sampler=module.RBFSampler(seed=0))
    study.optimize(objective, n_trials=40)
    print(study.best_params)
