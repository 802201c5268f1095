"""Tune a neural network while training most candidates for only a few epochs.

The same training loop is driven twice: by ask and tell with a `Fidelity`, which resumes the models
that prove promising, and by an Optuna study with `RBFPruner`.
"""

import optuna
from sklearn.datasets import load_digits
from sklearn.metrics import log_loss
from sklearn.model_selection import train_test_split
from sklearn.neural_network import MLPClassifier

from rbfsearch import Fidelity, Integer, RBFOptimizer, RBFPruner, RBFSampler, Real

EPOCHS = 16
TOTAL_EPOCHS = 10 * EPOCHS

X, y = load_digits(return_X_y=True)
X_train, X_test, y_train, y_test = train_test_split(X / 16, y, train_size=600, random_state=0)


class Training:
    """A network that remembers how many epochs it has had."""

    def __init__(self, rate, units):
        self.network = MLPClassifier((units,), learning_rate_init=rate, random_state=0)
        self.epochs = 0

    def train_to(self, epochs):
        """Go on to so many epochs, and return the loss on held-out rows."""
        while self.epochs < epochs:
            self.network.partial_fit(X_train, y_train, classes=range(10))
            self.epochs += 1
        return log_loss(y_test, self.network.predict_proba(X_test))


space = {
    "rate": Real(1e-4, 1, log=True),
    "units": Integer(8, 128, log=True),
    "epochs": Fidelity(1, EPOCHS, resumable=True),
}
optimizer = RBFOptimizer(space, cost_budget=TOTAL_EPOCHS, seed=0)
trainings, spent = {}, 0
while spent < TOTAL_EPOCHS:
    params = optimizer.ask()
    settings = params["rate"], params["units"]
    training = trainings.setdefault(settings, Training(*settings))
    # Epochs are the cost here, which keeps the run repeatable. Seconds would do as well.
    cost = max(params["epochs"] - training.epochs, 0)
    optimizer.tell(params, training.train_to(params["epochs"]), cost=cost)
    spent += cost
print(f"Ask and tell: {len(trainings)} networks, loss {optimizer.best_value:.3f}")


def objective(trial):
    rate = trial.suggest_float("rate", 1e-4, 1, log=True)
    training = Training(rate, trial.suggest_int("units", 8, 128, log=True))
    for epoch in range(1, EPOCHS + 1):
        loss = training.train_to(epoch)
        trial.report(loss, epoch)
        if epoch < EPOCHS and trial.should_prune():
            raise optuna.TrialPruned
    return loss


optuna.logging.set_verbosity(optuna.logging.WARNING)
study = optuna.create_study(sampler=RBFSampler(seed=0), pruner=RBFPruner())
while sum(len(trial.intermediate_values) for trial in study.trials) < TOTAL_EPOCHS:
    study.optimize(objective, n_trials=1)
print(f"Optuna: {len(study.trials)} networks, loss {study.best_value:.3f}")
