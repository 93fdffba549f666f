import os

os.environ["QT_QPA_PLATFORM"] = "offscreen"

import tomllib
from contextlib import ExitStack
from dataclasses import replace

import pytest
from PyQt6.QtCore import QSettings

import rigctl
from rigctl.gui.app import tuned
from rigctl.gui.window import Window
from rigctl.model.rig import load_rig
from rigctl.station.emulation import emulating, write_rig
from tests.gui.operator import PLAN, Operator


@pytest.fixture
def launch(qtbot, tmp_path, monkeypatch):
    """Opens a window in an empty folder. Windows of one test share their settings."""
    folder = tmp_path / "runs"
    folder.mkdir()
    monkeypatch.chdir(folder)
    monkeypatch.setenv("RIGCTL_HOME", str(tmp_path / "home"))
    for kind in (QSettings.Format.NativeFormat, QSettings.Format.IniFormat):  # for Qt's own use
        QSettings.setPath(kind, QSettings.Scope.UserScope, str(tmp_path / "home"))
    monkeypatch.setattr("rigctl.gui.results.follower._PAUSE_MS", 60)
    monkeypatch.setattr("rigctl.gui.plans.preview._TYPING_MS", 60)
    windows = []

    def open_window(rig="sim", plan=PLAN):
        settings = QSettings(str(tmp_path / "window.ini"), QSettings.Format.IniFormat)
        windows.append(window := Window(settings, rig))
        window.resize(1366, 700)
        window.show()
        if plan:
            window.editor.load(plan, "small", folder)
        return Operator(qtbot, window)

    with tuned():
        yield open_window
        for window in windows:
            window.shut_down()
            window.hide()
            window.deleteLater()


@pytest.fixture
def op(launch):
    return launch()


@pytest.fixture(scope="session")
def _compiled(tmp_path_factory):
    """An emulator that is still compiling its kernels would pass for a dead one."""
    rigctl.run(tomllib.loads(PLAN), out=tmp_path_factory.mktemp("first") / "run.sqlite")


@pytest.fixture
def emulator(tmp_path, _compiled):
    """The simulated instruments on loopback: a rig file that is quick to give up, and the bench."""

    class Emulator(ExitStack):
        def start(self, faults=None, timeout_s=2.0):
            sim = load_rig("sim")
            wired, self.bench = self.enter_context(emulating(sim, 5, faults))
            self.rig = replace(
                wired,
                link=replace(wired.link, timeout=timeout_s, attempts=2),
                counter=replace(wired.counter, options={"arm_delay_s": "0"}),
            )
            write_rig(self.rig, sim, tmp_path / "wire.toml")
            return str(tmp_path / "wire.toml")

    with Emulator() as serving:
        yield serving


@pytest.fixture(params=["sim", "emulator"])
def either(request, emulator, launch):
    """A window on the in-process rig, and one on the emulator."""
    if request.param == "sim":
        return launch()
    operator = launch(emulator.start())
    operator.emulated = emulator.bench
    return operator
