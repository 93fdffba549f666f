"""What another thread may ask of the engine. Each call only leaves a request, and returns."""

import threading
from typing import Any

from rigctl.errors import StopRun


class Requests:
    def __init__(self) -> None:
        self._changed = threading.Condition()
        self.paused = False
        self.halted = False
        self.stopped = False
        self.stop_reason = ""  # if the stop came from outside the program

    def on_station(self, station: Any) -> None:
        """A subclass learns here of the station that serves it, before anything is switched on."""

    def pause(self) -> None:
        """Finish this block, then wait with the outputs off."""
        self._set(paused=True)

    def outputs_off(self) -> None:
        """Drop this block at once, then wait with the outputs off."""
        self._set(paused=True, halted=True)

    def resume(self) -> None:
        self._set(paused=False, halted=False)

    def stop(self, reason: str = "") -> None:
        """Drop this block and end the run, which can be resumed later."""
        self._set(stopped=True, stop_reason=reason)

    def sleep(self, seconds: float) -> None:
        """Sleep, but wake for any request, and raise `StopRun` if it is to stop."""
        with self._changed:
            if seconds > 0 and not self.stopped:
                self._changed.wait(seconds)
            if self.stopped:
                raise StopRun(self.stop_reason)

    def _set(self, **flags: bool | str) -> None:
        with self._changed:
            vars(self).update(flags)
            self._changed.notify_all()
