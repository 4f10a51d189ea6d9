"""Progress reports, which are also where long work can be cancelled."""

from collections.abc import Callable, Iterable, Iterator, Sized
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

from gisspatialstats.core.context import holding

T = TypeVar("T")
Listener = Callable[[str, float], object]

COMPILING = "Compiling (first run only)"

_listener: ContextVar[Listener | None] = ContextVar("listener", default=None)
_step: ContextVar[tuple[str, float] | None] = ContextVar("step", default=None)


@contextmanager
def on_progress(callback: Listener) -> Iterator[None]:
    """Follow the analyses that run inside the ``with`` block.

    Parameters
    ----------
    callback
        Called with the name of the current step and the fraction of it that is done.
        It may raise `Cancelled` to stop the work.

    Notes
    -----
    The callback belongs to the current thread or task, so analyses elsewhere do not call it.

    Examples
    --------
    >>> import gisspatialstats as gss
    >>> import tempfile
    >>> result, steps = gss.estimate_variogram(gss.datasets.nc_sids(), "SID74"), []
    >>> with gss.on_progress(lambda *step: steps.append(step)), tempfile.TemporaryDirectory() as to:
    ...     folder = result.save(to)
    >>> steps[-1]
    ('Drawing the report', 1.0)
    """
    with holding(_listener, callback), holding(_step, None):
        yield


def announce(label: str, fraction: float = 0.0) -> None:
    """Tell the listener, if there is one, where the work stands."""
    if listener := _listener.get():
        listener(label, fraction)


def track(items: Iterable[T], label: str, total: int | None = None) -> Iterator[T]:
    """Yield the items, and report under ``label`` the fraction of them that is done.

    ``total`` is their number, if they have no length; with neither, the fraction stays 0. A loop
    inside another repeats the outer one's report, so the bar never jumps back and the work can
    still be cancelled.
    """
    if _listener.get() is None:
        yield from items
        return
    if outer := _step.get():
        for item in items:
            announce(*outer)
            yield item
        return
    if total is None:
        total = len(items) if isinstance(items, Sized) else 0
    try:
        announce(label)
        _step.set((label, 0.0))
        for done, item in enumerate(items, start=1):
            yield item
            fraction = min(done / total, 1.0) if total else 0.0
            _step.set((label, fraction))
            announce(label, fraction)
    finally:
        _step.set(None)
