import numpy as np
import pytest

from rbfsearch.surrogate.kernels import RadialKernel
from rbfsearch.surrogate.model import Surrogate
from rbfsearch.surrogate.outliers import find_outliers

NODES = np.random.default_rng(0).random((60, 2))
SMOOTH = np.sin(2 * NODES).sum(axis=1) + np.random.default_rng(1).normal(0, 0.01, 60)


def found(values):
    return find_outliers(Surrogate(RadialKernel("matern", ridge=1e-3), NODES, values[:, None]))


@pytest.mark.parametrize("period", [3, 7, 60])
def test_scattered_high_values_are_found_even_where_they_mask_each_other(period):
    struck = np.arange(60) % period == 0
    assert (found(SMOOTH + struck) == struck).all()


@pytest.mark.parametrize(
    "values", [SMOOTH, SMOOTH + (NODES[:, 0] > 0.75), np.ones(60)], ids=["smooth", "cliff", "flat"]
)
def test_the_function_itself_has_no_outliers(values):
    assert found(values).sum() <= 3


@pytest.mark.parametrize("period", [3, 7])
def test_what_lies_above_a_plateau_of_ties_is_not_all_set_aside(period):
    above = np.arange(60) % period == 0
    assert found(np.where(above, 2 + SMOOTH, 0)).sum() < above.sum() / 2
