"""A resumed run obeys the rule, the limits and the options that it is given."""

import pytest

from rbfsearch import Fidelity, Linear, RBFOptimizer, Real, minimize

SPACE = {"x": Real(0, 1), "y": Real(0, 1)}
NARROWER = [{"feasible": lambda p: p["x"] <= 0.1}, {"linear": Linear({"x": 1}, high=0.1)}]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.json"


def advance(optimizer, count):
    for _ in range(count):
        optimizer.tell(params := optimizer.ask(), (params["x"] - 0.7) ** 2 + params["y"])
    return optimizer


@pytest.mark.parametrize("change", NARROWER)
@pytest.mark.parametrize("marked", [False, True])
def test_a_pending_point_that_is_now_forbidden_is_cancelled(change, marked, path):
    optimizer = advance(RBFOptimizer(SPACE, seed=0), 8)
    kept = optimizer.ask(fixed={"x": 0.05})
    optimizer.mark_pending({"x": 0.9, "y": 0}) if marked else optimizer.ask(fixed={"x": 0.9})
    optimizer.save(path)
    with pytest.warns(UserWarning, match=r"forbid 1 .*'x': 0\.9.*cancelled") as caught:
        assert RBFOptimizer.load(path, **change).pending == [kept]
    assert caught[0].filename == __file__
    with pytest.warns(UserWarning, match="cancelled"):
        result = minimize(lambda p: -p["x"], SPACE, budget=16, checkpoint=path, **change)
    assert result.optimizer.told[8] == kept
    assert max(params["x"] for params in result.optimizer.told[8:]) <= 0.1


def test_a_stricter_rule_cancels_too(path):
    optimizer = RBFOptimizer(SPACE, feasible=lambda p: p["x"] < 0.95)
    optimizer.ask(fixed={"x": 0.9})
    optimizer.save(path)
    with pytest.warns(UserWarning, match="cancelled"):
        assert not RBFOptimizer.load(path, **NARROWER[0]).pending


@pytest.mark.parametrize("options", NARROWER)
def test_a_marked_point_that_was_always_forbidden_stays(options, path):
    optimizer = RBFOptimizer(SPACE, **options)
    optimizer.mark_pending({"x": 0.9, "y": 0})
    optimizer.save(path)
    assert RBFOptimizer.load(path, **options).pending == optimizer.pending


@pytest.mark.parametrize("strategy", ["auto", "msrsm"])
def test_the_design_takes_its_new_size(strategy, path):
    advance(RBFOptimizer(SPACE, n_initial=10, strategy=strategy, seed=0), 4).save(path)
    for size in (5, 14):
        steps = advance(RBFOptimizer.load(path, n_initial=size), 12).history()["step"]
        assert (steps == "initial").sum() == size


def test_another_strategy_takes_over(path):
    advance(RBFOptimizer(SPACE, seed=0), 8).save(path)
    resumed = RBFOptimizer.load(path, strategy="msrsm")
    assert resumed.ask(3) != RBFOptimizer.load(path).ask(3)
    resumed.save(path)
    with pytest.raises(ValueError, match="MSRSM does not support noisy"):
        RBFOptimizer.load(path, noisy=True)


def test_noise_is_switched_on_and_off(path):
    advance(RBFOptimizer({"x": [0, 1], "y": [0, 1]}), 4).save(path)
    noisy = advance(RBFOptimizer.load(path, noisy=True), 2)
    noisy.save(path)
    assert (noisy.exhausted, RBFOptimizer.load(path, noisy=False).exhausted) == (False, True)


@pytest.mark.parametrize(("name", "least"), [("budget", 10), ("cost_budget", 2.5)])
def test_a_smaller_budget_ends_at_the_top_level(name, least, path):
    unchanged = []
    for seed in range(4):
        optimizer = RBFOptimizer(SPACE | {"n": Fidelity(1, 81)}, seed=seed, **{name: 500})
        advance(optimizer, 8).save(path)
        unchanged += [params["n"] for params in RBFOptimizer.load(path).ask(2)]
        ending = RBFOptimizer.load(path, **{name: least}).ask(2)
        assert [params["n"] for params in ending] == [81, 81]
    assert min(unchanged) < 81


def test_limits_can_be_dropped(path):
    optimizer = RBFOptimizer(SPACE, seed=0, **NARROWER[1])
    optimizer.tell({"x": 0.7, "y": 0}, 0)
    advance(optimizer, 1).save(path)
    resumed = RBFOptimizer.load(path, linear=[])
    assert resumed.best_params == {"x": 0.7, "y": 0}
    assert max(params["x"] for params in resumed.ask(4)) > 0.1
