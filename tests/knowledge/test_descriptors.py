"""Numbers that describe choices."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import approx_fprime

from rbfsearch import Categorical, RBFOptimizer, Real
from rbfsearch.space import Space
from rbfsearch.strategy.auto.gp import (
    Hyperparameters,
    Hyperprior,
    fit_hyperparameters,
    negative_log_likelihood,
)

NAMES = [f"solvent {index}" for index in range(80)]


def solvents(seed):
    """Three properties of each solvent, and a loss that is least near one blend of them."""
    rng = np.random.default_rng(seed)
    table = pd.DataFrame(rng.standard_normal((80, 3)), NAMES, ["polarity", "size", "acidity"])
    return table, ((table - 0.7 * rng.standard_normal(3)) ** 2).sum(axis=1), rng


def asks(descriptors, losses, count, names=NAMES, seed=0):
    optimizer = RBFOptimizer({"c": Categorical(names, descriptors=descriptors)}, seed=seed)
    for _ in range(count):
        params = optimizer.ask()
        optimizer.tell(params, losses[params["c"]])
    return [params["c"] for params in optimizer.told]


def as_given(table, rng):
    return table


def with_gaps(table, rng):
    return table.mask(rng.random(table.shape) < 0.03).assign(unknown=np.nan)


def as_many_correlated_columns(table, rng):
    return table @ rng.standard_normal((3, 200)) + 0.2 * rng.standard_normal((80, 200))


@pytest.mark.slow
@pytest.mark.parametrize("change", [as_given, with_gaps, as_many_correlated_columns])
def test_the_best_of_eighty_is_found_in_a_quarter_of_them(change):
    found = 0
    for seed in range(12):
        table, losses, rng = solvents(seed)
        found += losses.idxmin() in asks(change(table, rng), losses, 20, seed=seed)
    assert found >= 9  # By chance it would be 3.


@pytest.mark.slow
def test_descriptors_that_explain_nothing_do_not_keep_the_choices_from_being_told_apart():
    _, losses, rng = solvents(0)
    variable = Categorical(NAMES[:8], descriptors={name: rng.random(2) for name in NAMES})
    optimizer = RBFOptimizer({"c": variable, "x": Real(0, 1)}, seed=0)
    for _ in range(40):
        params = optimizer.ask()
        optimizer.tell(params, losses[params["c"]] + (params["x"] - 0.3) ** 2)
    assert optimizer.best_params == {"c": losses[:8].idxmin(), "x": pytest.approx(0.3, abs=0.02)}


@pytest.mark.parametrize("explain", [True, False])
def test_the_descriptors_of_few_choices_count_only_if_they_explain_the_results(explain):
    table, _, rng = solvents(4)
    space = Space({"c": Categorical(NAMES[:20], descriptors=table)})
    features = space.embed(np.array([space.encode({"c": name}) for name in NAMES[:15]]))
    values = table[["size"]][:15].to_numpy() if explain else rng.standard_normal((15, 1))
    prior = Hyperprior(space, noisy=False)
    theta = fit_hyperparameters(space, prior, prior.mean, features, values)
    assert np.isfinite(theta.log_lengths).tolist() == [True, explain, explain, explain]


def test_form_order_units_and_useless_columns_change_nothing():
    table, losses, _ = solvents(1)
    expected = asks(table, losses, 8)
    padded = table.assign(constant=7, twice=1 - 2 * table["size"], empty=np.nan)
    assert asks(padded, losses, 8) == expected
    assert asks(table * [1e200, 1e-9, 3] + [0, 0, 100], losses, 8) == expected
    assert asks(table[::-1], losses, 8, names=NAMES[40:] + NAMES[:40]) == expected
    assert asks(dict(zip(NAMES, table.to_numpy(), strict=True)), losses, 8) == expected
    assert asks(dict.fromkeys(NAMES, 1.0), losses, 8) == asks(None, losses, 8) != expected


def test_the_gradient_of_the_likelihood_covers_the_descriptors():
    table, _, rng = solvents(2)
    space = Space({"x": Real(0, 1), "c": Categorical(NAMES[:9], descriptors=table)})
    features, values = space.embed(space.snap(rng.random((15, 2)))), rng.random((15, 1))

    def at(vector):
        return negative_log_likelihood(space, Hyperparameters.from_vector(vector), features, values)

    vector = Hyperprior(space, noisy=True).mean.vector
    assert len(vector) == 2 + 3 + 5
    np.testing.assert_allclose(at(vector)[1], approx_fprime(vector, lambda v: at(v)[0]), atol=1e-4)


def test_a_run_resumes_exactly_and_keeps_its_own_copy(tmp_path):
    table, losses, rng = solvents(3)
    table = with_gaps(table, rng)
    optimizer = RBFOptimizer({"c": Categorical(NAMES, descriptors=table), "x": Real(0, 1)}, seed=0)
    reordered = {"c": Categorical(NAMES[::-1], descriptors=table), "x": Real(0, 1)}
    table.iloc[:] = 0
    for params in optimizer.ask(8):
        optimizer.tell(params, losses[params["c"]])
    optimizer.tell(optimizer.ask(), 1.0)
    optimizer.save(path := tmp_path / "run.json")
    copies = [RBFOptimizer.load(path), RBFOptimizer.load(path, space=reordered)]
    copies.append(pickle.loads(pickle.dumps(optimizer)))
    assert copies[0].space == optimizer.space
    assert [copy.ask(3) for copy in copies] == [optimizer.ask(3)] * 3
    with pytest.raises(ValueError, match="different space: 'c' has descriptors"):
        RBFOptimizer.load(path, space=reordered | {"c": Categorical(NAMES)})


@pytest.mark.parametrize(
    ("descriptors", "message"),
    [
        ({"a": [1], "b": [2]}, r"'c' has no descriptors for \['d'\]"),
        ({"a": [1], "b": [2], "d": [3, 4]}, r"'c' has descriptors of the lengths \[1, 2\]"),
        ({"a": [1], "b": [2], "d": [np.inf]}, "'c' has inf as the descriptor 0 of 'd'"),
        (pd.DataFrame({"smiles": "CO"}, list("abd")), "'CO' as the descriptor 'smiles' of 'a'"),
        (pd.DataFrame({"mass": 1.0}, list("abdd")), "list a choice twice"),
        (pd.DataFrame({"mass": [1, 2, 3]}), "index them by choice"),
        ("table.csv", "give a frame indexed by choice"),
    ],
)
def test_bad_descriptors_are_refused_by_name(descriptors, message):
    with pytest.raises(ValueError, match=message):
        RBFOptimizer({"c": Categorical(list("abd"), descriptors=descriptors)})


def test_descriptors_are_not_ignored_in_silence():
    descriptors = {"a": 1, "b": 2, "d": 4}
    with pytest.raises(ValueError, match="descriptors and ordered=True"):
        RBFOptimizer({"c": Categorical(list("abd"), ordered=True, descriptors=descriptors)})
    with pytest.raises(ValueError, match="does not support descriptors"):
        RBFOptimizer({"c": Categorical(list("abd"), descriptors=descriptors)}, strategy="msrsm")
