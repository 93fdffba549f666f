"""Use the manual's `[flop]` as an operator would. `test_manual` runs this where it is added."""

import os
import time
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import binom

import rigctl
from rigctl.cli import main


def status(line):
    with pytest.raises(SystemExit) as ended:
        main(line.split())
    return ended.value.code


def stop(run):
    raise rigctl.StopRun


assert status("check flop.toml") == 0
run = rigctl.run("flop.toml", rig="ideal", out="flop.sqlite", on_block=stop)
assert run.progress == 1 / 4
assert status("resume flop.sqlite") == 0
assert status("analyse flop.sqlite --json --csv flop.csv --plot flop.png") == 0
times_s, bright, _ = np.loadtxt("flop.csv", delimiter=",", skiprows=1).T
low, high = binom.interval(1 - 1e-4 / 14, 400, np.sin(np.pi / 2 * times_s / 35e-6) ** 2)
assert len(bright) == 14 and np.all((low <= 400 * bright) & (400 * bright <= high))

assert status("export flop.sqlite --counts counts.csv --netcdf flop.nc") == 0
assert status("import flop.toml counts.csv --out imported.sqlite") == 0
assert status("analyse imported.sqlite --csv again.csv") == 0
assert Path("again.csv").read_text() == Path("flop.csv").read_text()
assert status("predict flop.sqlite") == 2
assert run.plot().axes[0].get_ylabel() == "Share that reads bright"
with pytest.raises(rigctl.InputError, match="another kind of run than map"):
    rigctl.load_plan(run.plan.to_dict() | rigctl.example("tone-map"))

os.environ["QT_QPA_PLATFORM"] = "offscreen"
try:
    from PyQt6.QtCore import QSettings
    from PyQt6.QtWidgets import QApplication

    from rigctl.gui.window import Window
except ImportError:
    raise SystemExit(1 if os.environ.get("CI") else 0) from None


def until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        app.processEvents()
        time.sleep(0.01)


app = QApplication([])
window = Window(QSettings("settings.ini", QSettings.Format.IniFormat))
window.show()
try:
    window.commands.open(Path("flop.toml"))
    until(lambda: " in 4 blocks" in window.preview.summary.text())
    assert ("flop", "times") in window.editor.form.fields
    window.commands.run()
    until(lambda: window.follower.snapshot and window.follower.snapshot.state == "finished")
    assert list(window.spectra.plots[0].chart.marks[0].x) == pytest.approx(times_s)
finally:
    window.shut_down()
