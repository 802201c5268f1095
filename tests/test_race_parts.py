"""Each switch of the benchmark of a race's parts really turns its part off."""

import pytest
from sklearn.datasets import make_classification
from sklearn.ensemble import HistGradientBoostingClassifier, RandomForestClassifier
from sklearn.pipeline import make_pipeline

from benchmarks.race_parts import PARTS, WHOLE_RACE, summary
from rbfsearch import Real
from tests.adapters.spies import Counted, Peak, notes, now, numbered  # noqa: F401
from tests.adapters.test_race import race

CLASSES = make_classification(120, 6, flip_y=0.3, random_state=0)
PLANE = {"a": Real(0, 1), "b": Real(0, 1)}


def with_and_without(part, measure):
    with PARTS[part][0]():
        without = measure()
    return measure(), without


def scored_on(search, *data):
    return lambda: set(search.fit(*data).cv_results_["scored_on"])


def test_dropping():
    on, off = with_and_without(
        "dropping by fold", scored_on(race(Peak(), PLANE, n_iter=9), numbered(50))
    )
    assert on > off == {"all folds"}


def test_subsamples():
    on, off = with_and_without(
        "subsamples", scored_on(race(Peak(), PLANE, n_iter=6), numbered(60_000))
    )
    assert [any("rows" in label for label in each) for each in (on, off)] == [True, False]


def test_rate_scaling():
    search = race(HistGradientBoostingClassifier(max_leaf_nodes=2), n_iter=1, cv=2)
    on, off = with_and_without(
        "learning-rate scaling", lambda: search.fit(*CLASSES).optimizer_.space
    )
    assert off.keys() - on.keys() == {"learning_rate"}


def test_out_of_bag_scores():
    search = race(RandomForestClassifier(30), n_iter=1, cv=2)
    assert with_and_without("out-of-bag scores", scored_on(search, *CLASSES)) == (
        {"out of bag"},
        {"all folds"},
    )


def test_the_transformer_cache(notes):
    def count():
        notes.clear()
        race(make_pipeline(Counted(), Peak()), {"peak__cost": [1, 2]}).fit(numbered(50))
        return sum(note[0] == "step" for note in notes)

    assert with_and_without("the transformer cache", count) == (5 + 1, 10 + 1)


@pytest.mark.slow
def test_the_runtime_model(now):
    space = PLANE | {"cost": Real(1, 300, log=True)}

    def longest():
        seconds = []
        for seed in range(6):
            now[0] = 0
            estimator = Peak(per_row=1e-4, power=1.2)
            race(estimator, space, n_iter=None, timeout=15, random_state=seed).fit(numbered(100))
            seconds.append(now[0])
        return max(seconds)

    on, off = with_and_without("the runtime model's Gaussian process", longest)
    assert on <= 1.01 * 15 < off


def test_the_summary_pairs_each_run_with_the_whole_race_of_its_seed():
    gains = {(WHOLE_RACE, 0): 1, (WHOLE_RACE, 1): 9, ("Without it", 1): 5, ("Without it", 0): -1}
    common = {"task": "t", "size": "small", "used": 1, "candidates": 4}
    records = [common | {"variant": v, "seed": s, "gain": g} for (v, s), g in gains.items()]
    assert summary(records) == [["small", "Without it", 2, "-3.0 ± 1.0", "1.00", "1.00"]]
