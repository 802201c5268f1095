import multiprocessing
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing.pool import ThreadPool

import optuna
import pytest
from threadpoolctl import ThreadpoolController
from tqdm import TMonitor, tqdm

from rbfsearch import RBFOptimizer, RBFSampler, Real, minimize
from rbfsearch.common.blas import one_blas_thread
from rbfsearch.strategy.auto.strategy import AutoStrategy

BLAS = ThreadpoolController().select(user_api="blas")


def thread_counts():
    return {library["num_threads"] for library in BLAS.info()}


@pytest.fixture(autouse=True)
def without_threads_left_by_other_tests(monkeypatch):
    alive = threading.enumerate
    left = set(alive()) - {threading.current_thread()}
    monkeypatch.setattr(threading, "enumerate", lambda: [t for t in alive() if t not in left])


@pytest.fixture(autouse=True)
def two_threads():
    """As if the process had started with two, so that no thread is left in control of the count."""
    original = thread_counts()
    with ThreadPoolExecutor(1) as pool:
        limiter = pool.submit(BLAS.limit, limits=2).result()
    if thread_counts() != {2}:
        pytest.skip("this BLAS has no thread count for the whole process")
    yield
    with ThreadPoolExecutor(1) as pool:
        pool.submit(limiter.restore_original_limits).result()
    assert thread_counts() == original


def test_the_limit_is_lifted_even_after_an_error():
    with one_blas_thread():
        with one_blas_thread():
            pass
        assert thread_counts() == {1}
    with pytest.raises(KeyError), one_blas_thread():
        raise KeyError
    assert thread_counts() == {2}


@pytest.mark.parametrize("kind", [ThreadPoolExecutor, ThreadPool], ids=["plain", "daemon"])
def test_a_limit_that_another_thread_begins_during_an_ask_restores_the_true_count(kind):
    limits = []

    def rule(params):
        if not limits:
            limits.extend(pool.map(lambda count: BLAS.limit(limits=count).__enter__(), [1]))
        return True

    with kind(1) as pool:
        list(pool.map(abs, [0]))  # The executor starts its thread only now.
        RBFOptimizer({"x": Real(0, 1)}, feasible=rule).ask()
        list(pool.map(lambda limit: limit.__exit__(None, None, None), limits))
    assert limits
    assert thread_counts() == {2}


def test_a_study_on_two_threads_ends_with_the_count_that_it_began_with(monkeypatch):
    first_is_running, asking, limited, asked = (threading.Event() for _ in range(4))
    first = threading.Lock()

    def objective(trial):
        if first.acquire(blocking=False):
            first_is_running.set()
            assert asking.wait(60)
            with BLAS.limit(limits=1):
                limited.set()
                assert asked.wait(60)
            return 0
        assert first_is_running.wait(60)
        x = trial.suggest_float("x", 0, 1)
        asked.set()
        return x

    def slowly(*arguments, propose=AutoStrategy.propose):
        asking.set()
        assert limited.wait(60)
        return propose(*arguments)

    monkeypatch.setattr(AutoStrategy, "propose", slowly)
    study = optuna.create_study(sampler=RBFSampler(seed=0))
    study.optimize(objective, n_trials=2, n_jobs=2)
    assert thread_counts() == {2}


def test_threads_that_only_keep_house_leave_us_the_limit():
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        pool.submit(abs, 0).result()
        monitor = TMonitor(tqdm, 60)
        with one_blas_thread():
            counts = thread_counts()
        monitor.exit()
    assert counts == {1}


def test_other_threads_can_still_set_the_count_afterwards():
    def limited():
        with BLAS.limit(limits=1):
            return thread_counts()

    with one_blas_thread():
        pass
    with ThreadPoolExecutor(1) as other_thread:
        assert other_thread.submit(limited).result() == {1}


@pytest.mark.parametrize("theirs", [1, 3])
def test_another_threads_temporary_limit_is_not_restored_after_it_has_ended(theirs):
    with ThreadPoolExecutor(1) as other_thread:
        limit = other_thread.submit(lambda: BLAS.limit(limits=theirs).__enter__()).result()
        with one_blas_thread():
            other_thread.submit(limit.__exit__, None, None, None).result()
    assert thread_counts() == {2}


def test_a_run_on_threads_ends_with_the_count_that_it_began_with(monkeypatch):
    first_is_in, second_is_in, first_is_out = (threading.Event() for _ in range(3))

    def fun(params):
        """Overlap two limits as KMeans does, so that the second restores the first one's."""
        is_second = params["n"] == 1 and first_is_in.wait(60)
        with BLAS.limit(limits=1):
            (second_is_in if is_second else first_is_in).set()
            assert (first_is_out if is_second else second_is_in).wait(60)
        first_is_out.set()
        return 0

    with ThreadPoolExecutor(2) as threads:
        minimize(fun, {"n": [0, 1]}, budget=2, executor=threads)
        assert thread_counts() == {2}
