"""Turning the signals that end a process into an exception, so that the way out runs."""

import math
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any

_NAMES = ("SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT", "SIGBREAK")


@contextmanager
def handling(handler: Any) -> Iterator[None]:
    previous = {}
    if threading.current_thread() is threading.main_thread():
        for number in (getattr(signal, name) for name in _NAMES if hasattr(signal, name)):
            # Under nohup, a closed terminal is meant to be ignored.
            ignored = signal.getsignal(number) == signal.SIG_IGN and number != signal.SIGINT
            if signal.getsignal(number) is not None and not ignored:
                previous[number] = signal.signal(number, handler)
    try:
        yield
    finally:
        for number, before in previous.items():
            signal.signal(number, before)


def interruptible() -> AbstractContextManager[None]:
    """Such a signal raises KeyboardInterrupt. A second on its heels cannot skip the way out."""
    heard_at = -math.inf

    def interrupt(*_: object) -> None:
        nonlocal heard_at
        if time.monotonic() - heard_at > 1:
            heard_at = time.monotonic()
            raise KeyboardInterrupt

    return handling(interrupt)


def uninterrupted() -> AbstractContextManager[None]:
    return handling(lambda *_: None)
