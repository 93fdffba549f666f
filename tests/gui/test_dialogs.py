"""Doctor, calibration and design."""

import pytest
from PyQt6.QtCore import Qt

from rigctl.kinds import parse_plan
from rigctl.model import calibrations
from sim_backend import MISWIRINGS


def test_the_doctor_names_the_cable_and_saves_its_transcript(launch, tmp_path):
    miswiring = next(name for name, w in MISWIRINGS.items() if w.reference == "unlocked")
    (rig := tmp_path / "rig.toml").write_text(f'base = "sim"\nsimulation.miswiring = "{miswiring}"')
    op = launch(str(rig))
    op.go("load")
    op.press("Doctor…")
    dialog = op.w.doctor
    op.click(dialog.start)
    op.until(lambda: dialog.examination)
    assert "failed" in dialog.status.text() and "10 MHz" in dialog.advice.text()
    assert dialog.findings.topLevelItemCount() == len(dialog.examination.findings)
    op.click(dialog.save)
    op.give_path(tmp_path / "doctor.txt")
    assert "*IDN?" in (tmp_path / "doctor.txt").read_text()


def test_calibration_plots_and_stores_each_step_and_heeds_outputs_off(launch):
    op = launch("sim-rough")
    op.go("tune")
    op.press("Calibrate all…")
    dialog, runner = op.w.calibration, op.w.runner
    for item in map(dialog.steps.topLevelItem, range(dialog.steps.topLevelItemCount())):
        if item.text(0) not in ("threshold", "pi-time"):
            item.setCheckState(0, Qt.CheckState.Unchecked)
    op.pace(real_time=True)
    op.click(dialog.start)
    op.until(lambda: runner.turn.bench and op.bench.source.is_on())
    op.press("Outputs off", dialog)
    op.until(lambda: runner.state == "paused" and not runner.switching_off)
    assert not op.bench.source.is_on()

    op.pace(real_time=False)
    op.bar("Resume")
    op.until(lambda: "2 stored" in dialog.status.text())
    stored = calibrations.history(runner.rig)
    assert [entry.name for entry in stored] == ["threshold", "pi-time"]
    assert dialog.plot.chart.marks[-1].y is dialog.results["pi-time"].curve.y
    op.until(lambda: "qubit.pi_time" in dialog.history.toPlainText())


def test_the_doctor_goes_past_a_held_queue_and_leaves_it_held(op):
    op.bar("Run")
    op.bar("Outputs off")
    op.until(lambda: op.w.runner.queue and not op.w.runner.switching_off)
    op.go("load")
    op.press("Doctor…")
    op.click(op.w.doctor.start)
    op.until(lambda: op.w.doctor.examination)
    assert op.w.doctor.examination.ok and op.w.runner.queue and not op.w.runner.turn


def test_design_writes_a_plan_into_the_editor(op):
    op.press("Design…")
    dialog = op.w.design
    dialog.fields["To"].setText("4,5 kHz")
    op.click(dialog.start)
    assert dialog.verdict.text().startswith("To: write a decimal point")
    dialog.fields["To"].setText("3.5 kHz")
    dialog.fields["Resolution"].clear()
    dialog.control.setCurrentIndex(0)
    op.click(dialog.start)
    op.until(dialog.use.isEnabled)
    assert "typical error" in dialog.verdict.text() and dialog.plot.chart.marks
    op.click(dialog.use)
    (stage,) = parse_plan(op.w.editor.text).stage
    assert stage.edges == pytest.approx((2e3, 3.5e3))
    assert op.w.editor.modified
