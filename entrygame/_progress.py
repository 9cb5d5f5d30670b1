"""Lets any layer say what it is doing, without knowing whether anyone listens."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

Item = TypeVar("Item")
Listener = Callable[[str, int, int], None]

_listener: ContextVar[Listener | None] = ContextVar("listener", default=None)


@contextmanager
def reporting_to(listener: Listener) -> Iterator[None]:
    """Call ``listener(step, done, total)`` as the work inside the block advances."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


def track(step: str, items: Sequence[Item]) -> Iterator[Item]:
    listener = _listener.get() or (lambda step, done, total: None)
    for done, item in enumerate(items):
        listener(step, done, len(items))
        yield item
    listener(step, len(items), len(items))
