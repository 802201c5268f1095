"""`minimize` in one process: results, stopping, errors, threads and checkpoints."""

import itertools
import json
import math
import signal
import threading
import time
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from concurrent.futures.process import BrokenProcessPool, _RemoteTraceback
from contextlib import nullcontext

import numpy as np
import pytest
from scipy.optimize import Bounds, OptimizeResult

from rbfsearch import Categorical, Integer, Linear, RBFOptimizer, Real, minimize

SPACE = {"x": Real(-1, 2), "y": Real(-1, 2)}
PATIENCE = 60  # seconds before a test that would otherwise hang fails


def bowl(params):
    return (params["x"] - 0.3) ** 2 + (params["y"] - 0.7) ** 2


def raising_at(call, error):
    calls = itertools.count(1)

    def fun(params):
        if next(calls) == call:
            raise error
        return bowl(params)

    return fun


def test_a_serial_run_is_the_ask_tell_loop(capsys):
    optimizer = RBFOptimizer(SPACE, budget=15, seed=1)
    for _ in range(15):
        params = optimizer.ask()
        optimizer.tell(params, bowl(params))
    result = minimize(bowl, SPACE, budget=15, seed=1)
    assert isinstance(result, OptimizeResult)
    assert result.optimizer.history().equals(optimizer.history())
    assert (result.x, result.fun) == (optimizer.best_params, optimizer.best_value)
    assert (result.nfev, result.success) == (15, True)
    assert "budget" in result.message
    assert capsys.readouterr() == ("", "")


@pytest.mark.parametrize("bounds", [[(0, 1)] * 12, np.array([[0, 1]] * 12), Bounds(0, np.ones(12))])
def test_bounds_give_arrays_to_the_function_the_rule_and_the_result(bounds):
    weights = np.arange(12)
    result = minimize(lambda x: x @ weights, bounds, budget=5, feasible=lambda x: x[11] > 0.6)
    assert result.x @ weights == result.fun
    assert (result.optimizer.history()["param_x11"] > 0.6).all()


def test_the_function_may_consume_its_argument():
    result = minimize(lambda params: params.pop("x"), SPACE, budget=4)
    assert result.fun == result.x["x"]


def test_a_result_prints_whatever_its_choices():
    result = minimize(lambda params: 0, {"weights": Categorical([{0: 1}])}, budget=1)
    assert "{'weights': {0: 1}}" in repr(result)


@pytest.mark.parametrize("wrap", [lambda g: [g], lambda g: {"0": g}, np.atleast_1d])
def test_constraints_come_second(wrap):
    result = minimize(lambda p: (p["n"], wrap(3 - p["n"])), {"n": Integer(0, 5)}, budget=6)
    assert (result.x, result.fun) == ({"n": 3}, 3)


@pytest.mark.parametrize("constrained", [False, True])
def test_several_objectives_give_the_front(constrained):
    def fun(params):
        values = (params.get("n", 0), params.get("n", 0) % 3)
        return (values, [params.get("n", 0) - 1]) if constrained else values

    space = {"kind": Categorical([None, "deep"]), "n": Integer(1, 4, when={"kind": ["deep"]})}
    result = minimize(fun, space, budget=5, direction=["minimize", "maximize"])
    front = sorted(zip(result.fun.tolist(), map(repr, result.x), strict=True))
    expected = [([0, 0], "{'kind': None}"), ([1, 1], "{'kind': 'deep', 'n': 1}")]
    assert front == expected + ([] if constrained else [([2, 2], "{'kind': 'deep', 'n': 2}")])


@pytest.mark.parametrize(("direction", "sign"), [("minimize", 1), ("maximize", -1)])
def test_target_stops_at_the_first_value_as_good(direction, sign):
    values = iter([5, None, 3, 2, 1])
    fun = lambda params: (value := next(values)) and sign * value  # noqa: E731
    result = minimize(fun, SPACE, budget=9, target=2 * sign, direction=direction)
    assert (result.nfev, result.fun) == (4, 2 * sign)
    assert "target" in result.message


def test_an_infeasible_value_does_not_reach_the_target():
    result = minimize(lambda params: (0, [1]), SPACE, budget=3, target=1)
    assert (result.nfev, result.success, result.x) == (3, False, None)


def test_timeout_lets_the_evaluation_under_way_finish_and_starts_no_other(monkeypatch):
    minutes = []
    clock = time.monotonic
    monkeypatch.setattr(time, "monotonic", lambda: clock() + 60 * len(minutes))
    result = minimize(lambda params: minutes.append(1) or 1, SPACE, budget=99, timeout=150)
    assert (result.nfev, len(minutes), result.optimizer.pending) == (3, 3, [])
    assert "timeout" in result.message


@pytest.mark.parametrize("stop", [lambda: True, lambda: next(iter([]))])
def test_callback_sees_each_result_and_can_stop(stop):
    seen = []

    def callback(result):
        seen.append((result.nfev, result.fun))
        return stop() if result.nfev == 4 else len(seen)

    result = minimize(bowl, SPACE, budget=9, callback=callback)
    assert seen == list(enumerate(result.optimizer.history()["value"].cummin(), start=1))
    assert result.nfev == 4


@pytest.mark.parametrize("direction", ["maximize", ["minimize", "maximize"]])
def test_the_result_so_far_is_always_the_optimizers_own(direction, tmp_path):
    draws = np.random.default_rng(0)

    def fun(params):
        value = draws.choice([0, 1, 2, math.inf], size=np.shape(direction)).tolist()
        return value, [draws.choice([-1, -1, 1])]

    def compare(result):
        optimizer, front = result.optimizer, result.optimizer.pareto_front()
        if front.empty:
            assert result.x is None
        elif direction == "maximize":
            assert (result.x, result.fun) == (optimizer.best_params, optimizer.best_value)
        else:
            assert result.x == [optimizer.told[row] for row in front.index]
            assert result.fun.tolist() == front[["value_0", "value_1"]].values.tolist()

    options = {"direction": direction, "n_initial": 30, "checkpoint": tmp_path / "run"}
    for budget in (15, 30):
        assert minimize(fun, SPACE, budget=budget, callback=compare, **options).success


def test_a_small_space_runs_out():
    with ThreadPoolExecutor(8) as threads:
        result = minimize(lambda p: p["n"], {"n": Integer(1, 3)}, budget=9, executor=threads)
    assert (result.nfev, result.fun, result.success) == (3, 1, True)
    assert "exhausted" in result.message


def test_progress_shows_the_best_value(capsys):
    minimize(lambda params: 0.125, SPACE, budget=3, progress=True)
    shown = capsys.readouterr().err
    assert "3/3" in shown
    assert "best=0.125" in shown


@pytest.mark.parametrize("catch", [KeyError, (OSError, LookupError), [KeyError]])
def test_caught_exceptions_are_failures(catch):
    result = minimize(raising_at(2, KeyError("mesh")), SPACE, budget=3, catch=catch)
    assert result.optimizer.history()["state"].tolist() == ["complete", "failed", "complete"]
    assert "KeyError('mesh')" in result.message


def test_a_run_of_failures_is_no_success():
    result = minimize(lambda params: 1 / 0, SPACE, budget=3, catch=Exception)
    assert (result.success, result.x, result.nfev) == (False, None, 3)
    assert math.isnan(result.fun)


def test_a_forgotten_return_is_pointed_out():
    assert "fun returned None" in minimize(lambda params: None, SPACE, budget=2).message


@pytest.mark.parametrize("kind", [OSError, StopIteration, KeyboardInterrupt, SystemExit])
def test_other_exceptions_carry_the_finished_results(kind):
    with pytest.raises(kind) as caught:
        minimize(raising_at(4, kind()), SPACE, budget=9, catch=KeyError)
    assert caught.value.optimizer.n_told == 3
    assert "`optimizer` attribute" in caught.value.__notes__[-1]


def test_an_answer_that_is_no_number_names_its_point():
    with pytest.raises(TypeError, match=r"fun returned 'low' for .'x'"):
        minimize(lambda params: "low", SPACE, budget=3)


def test_ctrl_c_while_a_result_is_recorded_does_not_lose_it(tmp_path):
    class Interrupting:
        def __float__(self):
            signal.raise_signal(signal.SIGINT)
            return 7.0

    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            minimize(lambda params: Interrupting(), SPACE, budget=3, checkpoint=tmp_path / "run")
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, before)
    assert RBFOptimizer.load(tmp_path / "run").history()["value"].tolist() == [7]


@pytest.mark.parametrize(
    ("argument", "value"),
    [
        ("fun", 3),
        ("fun", lambda x, y: x + y),
        ("space", [0, 1]),
        ("budget", 0),
        ("budget", None),
        ("n_jobs", 0),
        ("n_jobs", 1.5),
        ("executor", ThreadPoolExecutor),
        ("executor", "threads"),
        ("timeout", -1),
        ("target", math.nan),
        ("callback", []),
        ("catch", "ValueError"),
        ("direction", "up"),
    ],
)
def test_bad_arguments_are_named_before_anything_is_done(argument, value, tmp_path):
    arguments = {"fun": pytest.fail, "space": SPACE, "budget": 3, argument: value}
    with pytest.raises((TypeError, ValueError), match=argument):
        minimize(**arguments, checkpoint=tmp_path / "run")
    assert not list(tmp_path.iterdir())


def test_a_slow_evaluation_holds_up_no_other_worker():
    calls, others_done = itertools.count(), threading.Event()

    def fun(params):
        if next(calls) == 0:
            assert others_done.wait(PATIENCE)
        return bowl(params)

    def callback(result):
        assert len(result.optimizer.pending) <= 1
        if result.nfev == 9:
            others_done.set()

    with ThreadPoolExecutor(2) as threads:
        result = minimize(fun, SPACE, budget=10, executor=threads, callback=callback)
        assert threads.submit(abs, -1).result() == 1
    history = result.optimizer.history()
    assert history["value"].tolist() == [bowl({"x": x, "y": y}) for x, y in history.values[:, :2]]


@pytest.mark.parametrize(("n_jobs", "together"), [(1, 4), (3, 3)])
def test_an_executor_is_filled_unless_n_jobs_says_otherwise(n_jobs, together):
    barrier = threading.Barrier(together, timeout=PATIENCE)
    with ThreadPoolExecutor(4) as threads:
        result = minimize(
            lambda params: barrier.wait(),
            SPACE,
            budget=99,
            n_jobs=n_jobs,
            executor=threads,
            callback=lambda result: True,
        )
    assert (result.nfev, result.optimizer.pending) == (together, [])


def test_an_error_waits_for_the_evaluations_that_cannot_be_stopped():
    barrier = threading.Barrier(3, timeout=PATIENCE)

    def fun(params):
        if barrier.wait() == 0:
            raise OSError
        time.sleep(0.1)
        return 1

    with ThreadPoolExecutor(3) as threads, pytest.raises(OSError) as caught:  # noqa: PT011
        minimize(fun, SPACE, budget=3, executor=threads)
    assert caught.value.optimizer.n_told == 2


def broken_pool(cause):
    error = BrokenProcessPool()
    error.__cause__ = cause and _RemoteTraceback(cause)
    return error


@pytest.mark.parametrize(
    ("cause", "is_death"),
    [
        (None, True),
        ("Process 7 terminated abruptly with exit code 9", True),  # from Python 3.15
        ("Traceback (most recent call last):\n...\nUnpicklingError", False),
    ],
)
def test_only_a_death_in_a_pool_is_a_failed_evaluation(cause, is_death):
    class Breaking:
        def submit(self, task):
            future = Future()
            future.set_exception(broken_pool(cause))
            return future

    with nullcontext() if is_death else pytest.raises(BrokenProcessPool):
        assert "worker died" in minimize(bowl, SPACE, budget=2, executor=Breaking()).message


def test_a_broken_pool_of_the_functions_own_is_its_error():
    with ThreadPoolExecutor(1) as threads, pytest.raises(BrokenProcessPool):
        minimize(raising_at(1, broken_pool(None)), SPACE, budget=2, executor=threads)


def test_a_task_that_the_executor_drops_ends_the_run():
    class Dropping:
        def submit(self, task):
            future = Future()
            future.cancel()  # as `shutdown(cancel_futures=True)` does, waking no waiter
            return future

    with pytest.raises(CancelledError):
        minimize(bowl, SPACE, budget=3, executor=Dropping())


def test_threads_may_share_an_optimizer(tmp_path):
    optimizer = RBFOptimizer(SPACE, seed=0)

    def work(_):
        params = optimizer.ask()
        optimizer.save(tmp_path / "run")
        optimizer.tell(params, bowl(params))
        return len(optimizer.history()), RBFOptimizer.load(tmp_path / "run").n_told

    with ThreadPoolExecutor(4) as threads:
        assert max(threads.map(work, range(24)))[0] == 24
    assert not optimizer.history().duplicated(["param_x", "param_y"]).any()


def test_a_checkpoint_resumes_the_very_same_run(tmp_path):
    options = {"budget": 14, "seed": 2, "checkpoint": tmp_path / "run"}
    for call in (1, 3, 7):
        with pytest.raises(KeyboardInterrupt):
            minimize(raising_at(call, KeyboardInterrupt()), SPACE, **options)
    resumed = minimize(raising_at(7, AssertionError("only 6 were left")), SPACE, **options)
    unbroken = minimize(bowl, SPACE, budget=14, seed=2)
    assert resumed.optimizer.history().equals(unbroken.optimizer.history())
    assert minimize(pytest.fail, SPACE, **options).fun == unbroken.fun


def test_a_resumed_run_starts_with_its_pending_points_and_takes_a_new_budget(tmp_path):
    optimizer = RBFOptimizer(SPACE, budget=2)
    asked = optimizer.ask(2)
    optimizer.save(tmp_path / "run")
    result = minimize(bowl, SPACE, budget=5, checkpoint=tmp_path / "run")
    assert result.optimizer.history()["value"].tolist()[:2] == list(map(bowl, asked))
    assert (result.nfev, result.optimizer.budget, result.optimizer.pending) == (5, 5, [])


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"space": SPACE | {"y": Real(-1, 3)}}, "different space: 'y' has high 2.0"),
        ({"space": {"x": SPACE["x"]}}, "different space: 'y' is only in the file"),
        ({"direction": "maximize"}, "direction"),
    ],
)
def test_a_checkpoint_of_another_problem_is_left_alone(change, cause, tmp_path):
    options = {"space": SPACE, "budget": 2, "checkpoint": tmp_path / "run"}
    minimize(bowl, **options)
    before = (tmp_path / "run").read_bytes()
    with pytest.raises(ValueError, match=cause):
        minimize(pytest.fail, **options | change)
    assert (tmp_path / "run").read_bytes() == before


@pytest.mark.parametrize("content", [b"", b"my notes", b'{"format": "rbfsearch", "vers'])
def test_an_unreadable_checkpoint_is_left_alone(content, tmp_path):
    (tmp_path / "run").write_bytes(content)
    with pytest.raises(ValueError, match="cannot load"):
        minimize(pytest.fail, SPACE, budget=2, checkpoint=tmp_path / "run")
    assert (tmp_path / "run").read_bytes() == content


def test_an_unwritable_checkpoint_fails_before_the_first_evaluation(tmp_path):
    with pytest.raises(FileNotFoundError, match="run"):
        minimize(pytest.fail, SPACE, budget=2, checkpoint=tmp_path / "nowhere" / "run")


def test_a_write_that_fails_later_ends_the_run_with_its_results(tmp_path):
    def fun(params):
        (tmp_path / "disk").rename(tmp_path / "unmounted")
        return 7

    (tmp_path / "disk").mkdir()
    with pytest.raises(OSError, match="Cannot save") as caught:
        minimize(fun, SPACE, budget=5, checkpoint=tmp_path / "disk" / "run")
    assert caught.value.optimizer.best_value == 7


def test_a_checkpoint_stays_put_when_the_function_changes_directory(tmp_path, monkeypatch):
    (tmp_path / "case").mkdir()
    monkeypatch.chdir(tmp_path)
    minimize(lambda params: monkeypatch.chdir(tmp_path / "case"), SPACE, budget=2, checkpoint="run")
    assert RBFOptimizer.load(tmp_path / "run").n_told == 2


def test_a_noisy_result_is_the_optimizers_estimate():
    noise = np.random.default_rng(0)
    options = {"budget": 12, "noisy": True, "direction": "maximize", "seed": 0}
    result = minimize(lambda params: noise.normal() - bowl(params), SPACE, **options)
    assert (result.x, result.fun) == (result.optimizer.best_params, result.optimizer.best_value)
    assert result.fun != result.optimizer.history()["value"].max()


@pytest.mark.parametrize(
    "change",
    [{"strategy": "msrsm"}, {"n_initial": 9}, {"noisy": True}, {"cost_budget": 7.0}],
    ids=str,
)
def test_a_resumed_run_takes_a_new_option_and_keeps_it(change, tmp_path):
    def saved_options(name):
        return json.loads((tmp_path / name).read_text())["options"]

    minimize(bowl, SPACE, budget=6, checkpoint=tmp_path / "fresh", **change)
    for budget, options in [(2, {}), (4, change), (6, {})]:
        minimize(bowl, SPACE, budget=budget, checkpoint=tmp_path / "resumed", **options)
    assert saved_options("resumed") == saved_options("fresh")


def test_a_resumed_timed_run_plans_for_its_new_seconds(tmp_path):
    earlier = RBFOptimizer(SPACE, cost_budget=100)
    earlier.tell(earlier.ask(), 1, cost=99)
    earlier.save(tmp_path / "run")
    options = {"timeout": 100, "callback": lambda result: True, "checkpoint": tmp_path / "run"}
    assert minimize(bowl, SPACE, **options).optimizer.cost_budget == 199


def test_a_timed_run_resumes_with_a_strategy_that_takes_no_cost_budget(tmp_path):
    options = {"timeout": 100, "callback": lambda result: True, "checkpoint": tmp_path / "run"}
    for count, change in enumerate([{}, {"strategy": "msrsm"}, {}], 1):
        assert minimize(bowl, SPACE, **options, **change).nfev == count


@pytest.mark.parametrize("is_marked", [False, True])
@pytest.mark.parametrize(
    ("old", "new"),
    [
        ({}, {"feasible": lambda params: params["x"] <= 0.1}),
        ({"feasible": lambda params: True}, {"feasible": lambda params: params["x"] <= 0.1}),
        ({}, {"linear": Linear({"x": 1}, high=0.1)}),
    ],
)
def test_a_resumed_run_evaluates_no_pending_point_that_is_now_forbidden(
    old, new, is_marked, tmp_path
):
    earlier = RBFOptimizer(SPACE, seed=0, **old)
    if is_marked:
        earlier.mark_pending({"x": 0.9, "y": 0.0})
    else:
        earlier.ask(fixed={"x": 0.9})
    allowed = earlier.ask(fixed={"x": 0.0})
    earlier.save(tmp_path / "run")
    with pytest.warns(UserWarning, match="cancelled"):
        told = minimize(bowl, SPACE, budget=4, checkpoint=tmp_path / "run", **new).optimizer.told
    assert told[0] == allowed
    assert max(params["x"] for params in told) <= 0.1 + 1e-9
    assert json.loads((tmp_path / "run").read_text())["pending"] == []
