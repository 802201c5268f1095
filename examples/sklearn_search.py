"""Tune a scikit-learn pipeline without writing a search space."""

from sklearn.datasets import load_diabetes
from sklearn.model_selection import train_test_split
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVR

from rbfsearch import RBFSearchCV

X_train, X_test, y_train, y_test = train_test_split(*load_diabetes(return_X_y=True), random_state=0)
model = make_pipeline(StandardScaler(), SVR())

search = RBFSearchCV(model, n_iter=20, cv=3, random_state=0).fit(X_train, y_train)

print(f"Searched: {search.search_space_}")
print(f"Best: {search.best_params_}")
print(f"Held-out R2, untuned: {model.fit(X_train, y_train).score(X_test, y_test):.3f}")
print(f"Held-out R2, tuned:   {search.score(X_test, y_test):.3f}")
