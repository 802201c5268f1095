"""A search over arrays of another library, on a device that NumPy cannot read."""

import os
import subprocess
import sys
from importlib.util import find_spec

import pytest

# SciPy reads its switch when it is imported, so this needs a process of its own.
PROGRAM = """
import array_api_strict as xp, numpy as np, sklearn
from sklearn.datasets import make_regression
from sklearn.linear_model import Ridge
from rbfsearch import RBFSearchCV, Real

def scores(convert, convert_rows):
    X, y = map(convert, make_regression(40, 3, noise=9, random_state=0))
    first, second = map(convert_rows, np.split(np.arange(40), 2))
    cv, space = [(first, second), (second, first)], {"alpha": Real(1, 9)}
    search = RBFSearchCV(Ridge(solver="svd"), space, n_iter=2, cv=cv, random_state=0)
    return search.fit(X, y).cv_results_["mean_test_score"]

def on_device(array):
    return xp.asarray(array, device=xp.Device("device1"))

expected = scores(np.asarray, np.asarray)
sklearn.set_config(array_api_dispatch=True)
for convert_rows in (np.asarray, on_device):
    np.testing.assert_allclose(scores(on_device, convert_rows), expected, equal_nan=False)
"""


def test_scores_are_those_of_numpy_arrays():
    pytest.importorskip("array_api_strict")
    if not find_spec("sklearn.externals.array_api_compat"):
        # Scikit-learn 1.6 needs it, and yet its estimator checks cannot be imported beside it.
        pytest.importorskip("array_api_compat")
    environment = os.environ | {"SCIPY_ARRAY_API": "1"}
    subprocess.run([sys.executable, "-c", PROGRAM], env=environment, check=True)
