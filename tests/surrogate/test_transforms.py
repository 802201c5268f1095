"""Maps of values, against SciPy's."""

import numpy as np
import pytest
from scipy.stats import rankdata

from rbfsearch.surrogate.transforms import ranks


def test_ranks_are_scipys_as_shares_with_ties_in_the_middle():
    values = np.random.default_rng(0).integers(8, size=30).astype(float)
    assert ranks(values) == pytest.approx((rankdata(values) - 0.5) / 30)
