"""Keeping up with the runs that are shown, whoever writes them."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from PyQt6.QtCore import QObject

from rigctl.api.snapshot import Extras, Reader, Snapshot
from rigctl.errors import InputError
from rigctl.gui.background import Worker, explain, once
from rigctl.gui.qt import Child, Signal
from rigctl.model.kind import Options

_PAUSE_MS = 350  # from the end of one look to the next, so that a slow estimator cannot pile up


class Follower(Child):
    updated = Signal(Snapshot)
    failed = Signal(str)
    retargeted = Signal()

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        self.path: Path | None = None
        self.overlays: tuple[Path, ...] = ()
        self.options, self.extras = Options(), Extras()
        self.snapshot: Snapshot | None = None  # only ever of `path`
        self._reader, self._worker = Reader(), Worker(self)
        self._pause = once(self, _PAUSE_MS, self._look)
        self._owed = False  # a snapshot, even if the files have not changed

    @property
    def paths(self) -> list[Path]:
        return list(dict.fromkeys([self.path, *self.overlays] if self.path else self.overlays))

    def follow(self, path: Path | None) -> None:
        if path != self.path:
            self.path, self.snapshot = path, None
            self.extras = replace(self.extras, model=None, outside=())
        self._restart()

    def overlay(self, paths: Sequence[Path]) -> None:
        self.overlays = tuple(paths)
        self.follow(self.path or next(iter(paths), None))

    def choose(self, options: Options) -> None:
        self.options = options
        self._restart()

    def present(self, extras: Extras) -> None:
        self.extras = extras
        self._restart()

    def _restart(self) -> None:
        self._worker.forget()
        self._pause.stop()
        self._owed = True
        self.retargeted.emit()
        self._look()

    def _look(self) -> None:
        if self.path:
            work = partial(self._reader.read, self.paths, self.options, self.extras, self._owed)
            self._worker.call(work, self._show, self._fail)

    def _show(self, snapshot: Snapshot | None) -> None:
        self._owed = False
        self._pause.start()
        if snapshot:
            self.snapshot = snapshot
            self.updated.emit(snapshot)

    def _fail(self, error: BaseException) -> None:
        self._owed = True
        if isinstance(error, InputError):  # a network drive may come back
            self._pause.start()
        self.failed.emit(explain(error))
