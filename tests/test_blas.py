import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from threadpoolctl import ThreadpoolController

from rbfsearch import minimize
from rbfsearch.blas import one_blas_thread

BLAS = ThreadpoolController().select(user_api="blas")


def thread_counts():
    return {library["num_threads"] for library in BLAS.info()}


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


def test_overlapping_callers_leave_the_count_as_it_was():
    first = one_blas_thread()
    with ThreadPoolExecutor(1) as other_thread:
        other_thread.submit(first.__enter__).result()
        with one_blas_thread():
            assert thread_counts() == {1}
            other_thread.submit(first.__exit__, None, None, None).result()
        assert thread_counts() == {2}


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


def test_a_run_on_threads_ends_with_the_count_that_it_began_with():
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
