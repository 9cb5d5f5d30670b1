"""Stopping on a signal, at the next point where all ranks can stop together."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

_SIGNALS = [
    getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGUSR1") if hasattr(signal, name)
]

requested = threading.Event()


class Stopped(KeyboardInterrupt):
    """Raised on every rank at the same point, after any of them got a signal."""


def check() -> None:
    if requested.is_set():
        raise Stopped


@contextmanager
def stopping_on_signals() -> Iterator[None]:
    """A second Ctrl-C stops at once."""

    def handle(number: int, frame: FrameType | None) -> None:
        if requested.is_set() and number == signal.SIGINT:
            raise KeyboardInterrupt
        requested.set()

    before = [signal.signal(number, handle) for number in _SIGNALS]
    try:
        yield
    finally:
        for number, handler in zip(_SIGNALS, before, strict=True):
            # A late copy of the signal must not kill a process that is already on its way out.
            late = requested.is_set() and number != signal.SIGINT
            signal.signal(number, signal.SIG_IGN if late else handler)
        requested.clear()
