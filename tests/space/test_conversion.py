import numpy as np
import pytest
from optuna import distributions
from scipy import stats

from rbfsearch.space import Categorical, Distribution, Integer, Real, Space, as_variable


@pytest.mark.parametrize(
    ("spec", "variable"),
    [
        (distributions.FloatDistribution(1e-3, 1, log=True), Real(1e-3, 1, log=True)),
        (distributions.FloatDistribution(0, 1, step=0.25), Real(0, 1, step=0.25)),
        (distributions.IntDistribution(0, 10, step=2), Integer(0, 10, step=2)),
        (distributions.CategoricalDistribution([3, 1, 2]), Categorical([3, 1, 2])),
        (stats.uniform(2, 3), Real(2, 5)),
        (stats.loguniform(1, 100), Real(1, 100, log=True)),
        (stats.randint(1, 4), Integer(1, 3)),
        ([500, 250], Categorical([250, 500], ordered=True)),
        ((3, 1, 2), Categorical([1, 2, 3], ordered=True)),
        (np.array([0.5, 0.1]), Categorical([0.1, 0.5], ordered=True)),
        (range(10**18), Categorical(range(10**18), ordered=True)),
        ([True, False], Categorical([True, False])),
        ([5, None], Categorical([5, None])),
        (("l1", "l2"), Categorical(["l1", "l2"])),
    ],
)
def test_what_users_have_becomes_the_variable_it_means(spec, variable):
    assert as_variable("x", spec) == variable


def test_scikit_optimize_dimensions():
    skopt = pytest.importorskip("skopt.space")
    assert as_variable("x", skopt.Real(1e-3, 1, "log-uniform")) == Real(1e-3, 1, log=True)
    assert as_variable("x", skopt.Integer(1, 9)) == Integer(1, 9)
    assert as_variable("x", skopt.Categorical(["a", "b"])) == Categorical(["a", "b"])


@pytest.mark.parametrize(
    "frozen", [stats.loguniform(1, 100, loc=5), stats.loguniform(1, 100, 5), stats.norm(3, 2)]
)
def test_other_distributions_keep_their_median(frozen):
    assert as_variable("x", frozen) == Distribution(frozen)
    assert Space({"x": frozen}).decode(np.array([0.5]))["x"] == pytest.approx(frozen.median())


def test_scipys_newer_random_variables():
    assert Space({"x": stats.Normal(mu=3)}).decode(np.array([0.5]))["x"] == pytest.approx(3)


@pytest.mark.parametrize(
    ("pair", "spellings"),
    [
        ((0, 1), r"Real\(0, 1\), Integer\(0, 1\) or Categorical\(\[0, 1\]\)"),
        ((0.1, 1, "log-uniform"), r"Real\(0.1, 1, log=True\)"),
    ],
)
def test_a_bare_pair_is_refused_with_both_spellings(pair, spellings):
    with pytest.raises(ValueError, match=f"'x'.*{spellings}"):
        as_variable("x", pair)


@pytest.mark.parametrize("spec", [3, "abc", None, {"low": 0}, stats.dirichlet([1, 1])])
def test_anything_else_is_refused_by_name(spec):
    with pytest.raises(TypeError, match="'x' got"):
        as_variable("x", spec)
