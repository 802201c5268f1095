"""Estimators that note what they are given, and a clock that only their fits move."""

import numpy as np
import pytest
from sklearn.base import BaseEstimator, ClassifierMixin, TransformerMixin

from rbfsearch import RBFSearchCV

NOTES = []  # Of the current test. A list in an estimator would be copied by `clone`.
NOW = [0.0]


@pytest.fixture(autouse=True)
def notes():
    NOTES.clear()
    return NOTES


@pytest.fixture
def now(monkeypatch):
    """Stop the search's clock, so that a test of `timeout` does not depend on the machine."""
    NOW[0] = 0.0
    monkeypatch.setattr(RBFSearchCV, "_clock", staticmethod(lambda: NOW[0]))
    return NOW


def with_spare_bytes(search, size):
    search._spare_bytes = size
    return search


def numbered(rows):
    """Data whose first column numbers the rows."""
    return np.column_stack([np.arange(rows), np.random.default_rng(0).normal(size=rows)])


def numbers(X):
    return np.asarray(X)[:, 0].astype(int)


class Peak(BaseEstimator):
    """Scores best at (0.3, 0.7), plus an offset per fold and `noise` per fold and candidate.

    A fit takes `per_row` seconds per row to the `power`, times `cost`.
    """

    def __init__(self, a=0.0, b=0.0, noise=0.0, per_row=0.0, power=1, cost=1.0, fails_without=None):
        self.a, self.b, self.noise, self.fails_without = a, b, noise, fails_without
        self.per_row, self.power, self.cost = per_row, power, cost

    def fit(self, X, y=None):
        NOTES.append((self.a, self.b, numbers(X)))
        NOW[0] += self.cost * self.per_row * len(X) ** self.power
        if self.fails_without is not None and self.a < 0.5 and self.fails_without not in numbers(X):
            raise ArithmeticError("a is too small")
        self.fitted_ = True
        return self

    def score(self, X, y=None):
        first = numbers(X)[0]
        luck = np.random.default_rng([first, int(1e9 * self.a), int(1e9 * self.b)]).normal()
        return -((self.a - 0.3) ** 2) - (self.b - 0.7) ** 2 + first % 7 + self.noise * luck


class Counted(TransformerMixin, BaseEstimator):
    """Passes its input on, scaled."""

    def __init__(self, name="step", factor=1.0):
        self.name, self.factor = name, factor

    def fit(self, X, y=None, sample_weight=None):
        NOTES.append((self.name, numbers(X), sample_weight))
        self.fitted_ = True
        return self

    def transform(self, X):
        return self.factor * np.array(X, dtype=float)


class Hungry(ClassifierMixin, BaseEstimator):
    """Scores nothing unless it has `needs` rows; below that it ties, or raises if `strict`."""

    def __init__(self, a=0.0, needs=0, strict=False):
        self.a, self.needs, self.strict = a, needs, strict

    def fit(self, X, y):
        NOTES.append((self.a, X, y))
        self.classes_, self.fed_ = np.unique(y), len(X) >= self.needs
        if self.strict and not self.fed_:
            raise ArithmeticError("too few rows")
        return self

    def score(self, X, y):
        return self.fed_ * (1 - abs(self.a - 3) / 10)
