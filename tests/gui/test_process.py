"""The window as a program: how it starts, what it remembers, and how it ends."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from PyQt6.QtCore import QRect

from rigctl.errors import InputError
from rigctl.gui import system, theme
from rigctl.gui.menus import TASKS
from rigctl.kinds import read_run
from tests.gui.operator import PLAN

# `rigctl gui`, with Run pressed as soon as the window is up.
PRESSING_RUN = """
import sys
from rigctl.cli import main
from rigctl.gui.window import Window
Window.showEvent = lambda self, event: self.acts["run"].trigger()
main(["gui", *sys.argv[1:]])
"""


@pytest.mark.skipif(os.name == "nt", reason="Windows has no SIGTERM that a process can catch")
def test_sigterm_stops_the_run_with_the_outputs_off(emulator, qtbot, tmp_path):
    (tmp_path / "plan.toml").write_text(PLAN)
    command = [sys.executable, "-c", PRESSING_RUN, "plan.toml", "--rig", emulator.start()]
    bench, environment = emulator.bench, os.environ | {"RIGCTL_HOME": str(tmp_path)}
    bench.speed = 1.0
    with subprocess.Popen(command, cwd=tmp_path, env=environment) as process:
        try:
            qtbot.waitUntil(lambda: any(tmp_path.glob("*.sqlite")), timeout=90_000)
            qtbot.waitUntil(lambda: bench.noise.is_on() and bench.source.is_on(), timeout=90_000)
            process.send_signal(signal.SIGTERM)
            assert process.wait(60) == 130
        finally:
            process.kill()
    assert not bench.source.is_on() and not bench.noise.is_on()
    (run,) = tmp_path.glob("*.sqlite")
    assert read_run(run).state == "stopped"


def test_the_command_line_and_the_launcher_import_no_qt():
    code = (
        "import sys, rigctl.cli, rigctl.gui; print([m for m in sys.modules if 'qt' in m.lower()])"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere, Qt brings all that it needs")
def test_a_missing_library_or_display_is_named(monkeypatch):
    monkeypatch.setenv("QT_QPA_PLATFORM", "xcb")
    monkeypatch.delenv("DISPLAY", raising=False)
    monkeypatch.delenv("WAYLAND_DISPLAY", raising=False)
    monkeypatch.setattr(system, "PACKAGES", {"libEGL.so.1": "libegl1", "libabsent.so": "absent1"})
    with pytest.raises(InputError, match="apt-get install absent1\nThere is no display"):
        system.require_qt()


def test_the_theme_and_the_folder_are_remembered(launch, tmp_path):
    op = launch()
    op.w.acts["dark"].trigger()
    op.w.acts["folder"].trigger()
    op.give_path(tmp_path)
    op.w.close()
    op.until(lambda: not op.w.isVisible())

    w = launch().w
    assert theme.current() is theme.THEMES["dark"] and w.browser.folder == Path(tmp_path)


@pytest.mark.parametrize("size", [(1366, 700), (960, 500)])  # the second is 1920 x 1080 at 200 %
def test_every_page_fits_a_small_screen_with_outputs_off_in_sight(op, size):
    op.w.resize(*size)
    op.type(("title",), "A very long title " * 6)
    op.run()
    if size[1] == 700:
        assert min(plot.view.height() for plot in op.w.spectra.plots) > 170
    op.w.notices.post("fault", "fault", "/a/very/long/path" * 200)
    for task in TASKS:
        op.go(task)
        op.qtbot.wait(10)
        assert (op.w.width(), op.w.height()) == size
        page, off = op.w.pages.currentWidget(), op.w.bar.buttons["off"]
        assert page.minimumSizeHint().width() <= page.width()
        assert op.w.rect().contains(QRect(off.mapTo(op.w, off.rect().topLeft()), off.size()))
