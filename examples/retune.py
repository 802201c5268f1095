"""Retune a model on new data in a few candidates, starting from last week's search."""

from sklearn.datasets import load_digits
from sklearn.svm import SVC

from rbfsearch import RBFSearchCV, Real

X, y = load_digits(return_X_y=True)
space = {"C": Real(1e-4, 1e4, log=True), "gamma": Real(1e-8, 1e2, log=True)}
options = {"cv": 3, "random_state": 0}

last_week = RBFSearchCV(SVC(), space, n_iter=25, **options).fit(X[:300], y[:300])

X, y = X[:900], y[:900]
afresh = RBFSearchCV(SVC(), space, n_iter=4, **options).fit(X, y)
retuned = RBFSearchCV(SVC(), space, n_iter=4, related=[last_week], **options).fit(X, y)

print(f"Accuracy after 4 candidates, afresh:         {afresh.best_score_:.3f}")
print(f"Accuracy after 4 candidates, from last week: {retuned.best_score_:.3f}")
