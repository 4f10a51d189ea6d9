"""Running a kernel on every core.

Plain threads over kernels that release the GIL compile faster than numba's own parallel
loops, are safe beside forks and other threads, and can report progress between chunks.
"""

import contextvars
import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

from gisspatialstats.core.progress import track

T = TypeVar("T")

_is_pool_thread: contextvars.ContextVar[bool] = contextvars.ContextVar("alone", default=False)
_blas_lock = threading.Lock()
_blas_limits: list[Any] = []  # one for each caller; the first holds the user's own setting


def over_chunks(
    work: Callable[[int, int], T],
    n: int,
    label: str | None = None,
    *,
    smallest: int = 256,
    most: int = 64,
) -> list[T]:
    """Call ``work(start, stop)`` on chunks of ``range(n)`` in threads; list the results in order.

    There are at most ``most`` chunks, of at least ``smallest`` items unless n is fewer. Their edges
    depend on nothing else, so sums over the results do not change with the number of threads. With
    a ``label``, progress is reported under it.
    """
    count = max(1, min(most, n // max(smallest, 1)))
    chunks = [(n * k // count, n * (k + 1) // count) for k in range(count)]
    threads = _thread_count()
    if count == 1 or threads == 1 or _is_pool_thread.get():
        return [work(*chunk) for chunk in (track(chunks, label) if label else chunks)]

    def in_thread(chunk: tuple[int, int]) -> T:
        _is_pool_thread.set(True)  # a nested call must not wait for the pool that it occupies
        return work(*chunk)

    pool = _pool(os.getpid(), threads)
    futures = [pool.submit(contextvars.copy_context().run, in_thread, chunk) for chunk in chunks]
    try:
        return [future.result() for future in (track(futures, label) if label else futures)]
    except BaseException:
        wait([future for future in futures if not future.cancel()])
        raise


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Keep the BLAS, which does NumPy's and SciPy's linear algebra, on one thread.

    Its sums are added in an order that depends on its number of threads, and an iterative fit
    carries a difference in the last bit into the seventh digit. On small matrices its other
    threads also only spin, which takes the cores from `over_chunks`.
    """
    with _blas_lock:
        _blas_limits.append(_libraries().limit(limits=1, user_api="blas"))
    try:
        yield
    finally:
        with _blas_lock:
            _blas_limits.pop().restore_original_limits()


@cache
def _libraries() -> ThreadpoolController:
    """Return the controller of the BLAS libraries' thread pools."""
    import scipy.linalg  # noqa: F401  (it has its own BLAS, which must be loaded to be found)

    return ThreadpoolController()


def _thread_count() -> int:
    """Return NUMBA_NUM_THREADS, or else the number of usable cores, without loading numba."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    given = os.environ.get("NUMBA_NUM_THREADS", "")
    return max(int(given) if given.isdecimal() else cores or 1, 1)


@cache
def _pool(pid: int, threads: int) -> ThreadPoolExecutor:
    """One pool per process: threads do not survive a fork."""
    return ThreadPoolExecutor(threads, thread_name_prefix="gisspatialstats")
