"""Change only the sampler of an Optuna study, here one that chooses between two models."""

import optuna
from sklearn.datasets import load_wine
from sklearn.model_selection import cross_val_score
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC

from rbfsearch import RBFSampler

X, y = load_wine(return_X_y=True)


def objective(trial):
    if trial.suggest_categorical("model", ["svc", "neighbors"]) == "svc":
        model = SVC(
            C=trial.suggest_float("C", 1e-2, 1e3, log=True),
            gamma=trial.suggest_float("gamma", 1e-4, 1, log=True),
        )
    else:
        model = KNeighborsClassifier(trial.suggest_int("neighbors", 1, 30))
    return cross_val_score(make_pipeline(StandardScaler(), model), X, y, cv=3).mean()


study = optuna.create_study(direction="maximize", sampler=RBFSampler(seed=0))
study.optimize(objective, n_trials=25)
print(f"Best: {study.best_params}, with an accuracy of {study.best_value:.3f}")
