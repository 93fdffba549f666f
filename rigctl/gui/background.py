"""Work that must not hold up the window."""

import traceback
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from typing import Any, TypeVar

from PyQt6.QtCore import QObject, QTimer

from drivers.errors import InstrumentError
from rigctl.errors import InputError, RigError
from rigctl.gui.qt import Child, Signal, connect_queued
from rigctl.shadowing import broken_library

T = TypeVar("T")


def explain(error: BaseException) -> str:
    if isinstance(error, RigError | InstrumentError):
        return str(error)  # it may tell of an output that is still on, so nothing takes its place
    if broken := broken_library(error):
        return broken
    if isinstance(error, InputError):
        return str(error)
    with suppress(OSError):  # the terminal may be gone
        traceback.print_exception(error)
    return f"{error!r}. This is a fault in rigctl; the terminal shows where"


def every(parent: QObject, interval_ms: int, act: Callable[[], object]) -> QTimer:
    timer = QTimer(parent)
    timer.timeout.connect(act)
    timer.start(interval_ms)
    return timer


def once(parent: QObject, delay_ms: int, act: Callable[[], object]) -> QTimer:
    """Return a timer that acts so long after it was last started."""
    timer = every(parent, delay_ms, act)
    timer.stop()
    timer.setSingleShot(True)
    return timer


class Worker(Child):
    """A worker's thread makes calls in turn, and hands each outcome to the window's thread."""

    _finished = Signal(object)

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        self._thread = ThreadPoolExecutor(1)
        self._awaited: deque[Future[Any]] = deque()
        self._closed = False
        connect_queued(self._finished, self._deliver)

    @property
    def busy(self) -> bool:
        return bool(self._awaited)

    def call(
        self,
        work: Callable[[], T],
        done: Callable[[T], object],
        failed: Callable[[BaseException], object],
    ) -> None:
        def conclude(future: Future[T]) -> None:
            if future in self._awaited:
                self._awaited.remove(future)
                if error := future.exception():
                    failed(error)
                else:
                    done(future.result())

        if not self._closed:
            self._awaited.append(future := self._thread.submit(work))
            future.add_done_callback(lambda _: self._finished.emit(partial(conclude, future)))

    def forget(self) -> None:
        """Drop the calls that wait, and the outcome of the one under way."""
        while self._awaited:
            self._awaited.pop().cancel()

    def close(self) -> None:
        """Wait for the call that is under way."""
        self._closed = True
        self.forget()
        self._thread.shutdown()

    def _deliver(self, conclude: Callable[[], None]) -> None:
        conclude()
