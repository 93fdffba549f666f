"""Turning the signals that end a process into an exception, so that the way out runs."""

import atexit
import logging
import math
import os
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any

_NAMES = ("SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT", "SIGBREAK")
_WAY_OUT_S = 90.0  # a worker may be waiting for a slow reply when it is asked to stop

# For each worker thread that holds a rig: what it sets when it has let go, and how to stop it.
_workers: dict[threading.Event, Callable[[str], object]] = {}
_our_handlers: list[object] = []


@contextmanager
def handling(handler: Any) -> Iterator[None]:
    previous = {}
    if threading.current_thread() is threading.main_thread():
        for number in (getattr(signal, name) for name in _NAMES if hasattr(signal, name)):
            # Under nohup, a closed terminal is meant to be ignored.
            ignored = signal.getsignal(number) == signal.SIG_IGN and number != signal.SIGINT
            if signal.getsignal(number) is not None and not ignored:
                previous[number] = signal.signal(number, handler)
    _our_handlers.extend([handler] if previous else [])
    try:
        yield
    finally:
        if previous:
            _our_handlers.remove(handler)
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


def guard_worker_threads() -> None:
    """Make SIGTERM, SIGHUP and the program's exit stop any run in a worker thread first.

    Python lets only the main thread set a handler, so this is done when rigctl is imported.
    Afterwards each signal does whatever it did before.
    """
    atexit.register(_stop_workers, "the program is ending")
    if hasattr(os, "register_at_fork"):  # a child has none of its parent's threads
        os.register_at_fork(after_in_child=_workers.clear)
    if threading.current_thread() is not threading.main_thread():
        return
    numbers = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
    previous = {number: signal.getsignal(number) for number in numbers}

    def stop_then_go_on(number: int, frame: Any) -> None:
        _stop_workers(f"the program received {signal.Signals(number).name}")
        if callable(before := previous[number]):
            before(number, frame)
        else:
            signal.signal(number, signal.SIG_DFL)
            signal.raise_signal(number)

    _our_handlers.append(stop_then_go_on)
    for number, before in previous.items():
        if before not in (None, signal.SIG_IGN):
            signal.signal(number, stop_then_go_on)


def _stop_workers(reason: str) -> None:
    workers = _workers.copy()
    for stop in workers.values():
        stop(reason)
    for ended in workers:
        ended.wait(_WAY_OUT_S)


@contextmanager
def stoppable_in_a_worker(stop: Callable[[str], object]) -> Iterator[None]:
    """Enrol a worker thread with `guard_worker_threads`, or warn that SIGTERM will not reach it."""
    if threading.current_thread() is threading.main_thread():
        yield
        return
    if signal.getsignal(signal.SIGTERM) not in (signal.SIG_IGN, *_our_handlers):
        logging.getLogger("rigctl").warning(
            "warning: SIGTERM cannot switch the outputs off for a run in this thread. Import "
            "rigctl in the main thread, after any handler of your own is set, or use rigctl off"
        )
    _workers[ended := threading.Event()] = stop
    try:
        yield
    finally:
        del _workers[ended]
        ended.set()
