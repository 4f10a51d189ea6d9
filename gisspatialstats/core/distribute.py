"""Running groups, replicates and tiles here, or on a Dask client's workers."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sized
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

import numpy as np

from gisspatialstats.core.checks import whole_number
from gisspatialstats.core.context import holding
from gisspatialstats.core.errors import InputError
from gisspatialstats.core.progress import track
from gisspatialstats.core.threads import one_blas_thread
from gisspatialstats.core.types import Executor

T = TypeVar("T")
R = TypeVar("R")
Seed = int | np.random.SeedSequence | np.random.Generator | None

_executor: ContextVar[Executor | None] = ContextVar("executor", default=None)


@contextmanager
def using(executor: Executor | None) -> Iterator[None]:
    """Run the block's calls of `spread` and `stream` on a Dask client; None changes nothing."""
    if executor is not None and not hasattr(executor, "submit"):
        raise InputError(
            f"executor must be a Dask client, not {type(executor).__name__}. "
            "Make one with distributed.Client(address)."
        )
    with holding(_executor, _executor.get() if executor is None else executor):
        yield


def spread(function: Callable[[T], R], tasks: Iterable[T], label: str) -> list[R]:
    """List ``function(task)`` for each task in order, on the Dask client if `using` set one.

    ``label`` names the step in progress reports.
    """
    return list(stream(function, tasks, label))


def stream(
    function: Callable[[T], R], tasks: Iterable[T], label: str, total: int | None = None
) -> Iterator[R]:
    """Yield ``function(task)`` for each task in order, holding only a few at a time.

    It runs where `spread` does. ``total`` is the number of tasks, for the progress reports under
    ``label``, and is needed only if ``tasks`` has no length.
    """
    if total is None and isinstance(tasks, Sized):
        total = len(tasks)
    executor = _executor.get()
    if executor is None:
        return map(function, track(tasks, label, total))
    return track(_results_from_workers(executor, function, tasks), label, total)


def as_seed(seed: Seed) -> np.random.SeedSequence:
    """Check a user's seed, and return a new SeedSequence, from which nothing was spawned yet."""
    if isinstance(seed, np.random.SeedSequence):
        return np.random.SeedSequence(seed.entropy, spawn_key=seed.spawn_key)
    if isinstance(seed, np.random.Generator):
        return np.random.SeedSequence(int(seed.integers(2**63)))
    return np.random.SeedSequence(None if seed is None else whole_number(seed, "seed"))


def seeded_batches(seed: Seed, total: int, size: int) -> list[tuple[int, np.random.SeedSequence]]:
    """Split ``total`` replicates into batches of at most ``size``, each a count and a seed."""
    counts = [min(size, total - start) for start in range(0, total, size)]
    return list(zip(counts, as_seed(seed).spawn(len(counts))))


def _results_from_workers(
    executor: Any, function: Callable[[T], R], tasks: Iterable[T]
) -> Iterator[R]:
    """Yield the tasks' results in order, with about four tasks submitted for each worker thread."""
    is_dask = hasattr(executor, "nthreads")
    ahead = 4 * max(sum(executor.nthreads().values()), 2) if is_dask else 64
    options = {"pure": False} if is_dask else {}
    pending: deque[Any] = deque()
    try:
        for task in tasks:
            pending.append(executor.submit(_Call(function, task), **options))
            if len(pending) >= ahead:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        for future in pending:
            future.cancel()


class _Call:
    """A task as one opaque callable, so that Dask does not look for graphs in its arguments."""

    def __init__(self, function: Callable[[Any], Any], task: Any) -> None:
        self.function, self.task = function, task

    def __call__(self) -> Any:
        with holding(_executor, None), one_blas_thread():  # work is spread at one level only
            return self.function(self.task)
