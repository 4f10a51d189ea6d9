"""Notes, progress and the executor travel in context variables, set for a block at a time."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

T = TypeVar("T")


@contextmanager
def holding(variable: ContextVar[T], value: T) -> Iterator[None]:
    """Give a context variable a value inside the ``with`` block, and restore the old one after."""
    token = variable.set(value)
    try:
        yield
    finally:
        variable.reset(token)
