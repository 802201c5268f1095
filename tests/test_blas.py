from concurrent.futures import ThreadPoolExecutor

import pytest
from threadpoolctl import ThreadpoolController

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
