"""`default_space`. Users' pickles name this module."""

from typing import Any

from rbfsearch.space import Variable
from rbfsearch.tuning import build_default_space


def default_space(estimator: Any, X: Any, y: Any = None) -> dict[str, Variable]:
    """Return the space that `RBFSearchCV` searches when it is given none.

    A search that is given this space lacks the first candidates that come with the default one,
    and its race takes the rounds, the rate and the trees as the space has them.

    Parameters
    ----------
    estimator : estimator object
        A known estimator, a subclass of one, or a pipeline or meta-estimator around them.
        Parameters that it sets to other than their defaults are left out of the space.
    X : array-like or sparse matrix
        Training data, by whose size and scale the ranges are set.
    y : array-like, optional
        Training target. Rows are taken to weigh what the estimator's ``class_weight`` says, so
        sample weights for a search over this space should average 1.

    Returns
    -------
    dict
        Parameter names, as `set_params` takes them, to variables. It is yours to edit.

    Raises
    ------
    ValueError
        If no default space is known for the estimator.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from sklearn.svm import SVC
    >>> sorted(default_space(SVC(), *load_iris(return_X_y=True)))
    ['C', 'gamma']
    """
    return build_default_space(estimator, X, y).variables
