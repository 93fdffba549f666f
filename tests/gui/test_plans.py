"""The plan's form, its text, and its preview."""

import tomllib
from dataclasses import dataclass
from typing import Annotated

import pytest
from PyQt6.QtCore import QLocale

from rigctl import examples
from rigctl.gui.plans import document, spelling
from rigctl.gui.plans.fine_scan import fine_scan
from rigctl.kinds import load_plan, parse_plan
from rigctl.model.chart import Line
from rigctl.model.plan import Plan
from rigctl.schema.keys import FAMILIES, keys_of
from sequences.control import Stage
from sequences.controls import KINDS
from sequences.controls.cpmg import cpmg
from sequences.declare import Param
from sequences.noise.shapes import Shape
from tests.gui.operator import PLAN

PLANS = [name for name in examples.paths() if "[[stage]]" in examples.text(name)]
DURATION = ("stage", 0, "duration")


def comments(text):
    return [line.partition("#")[2] for line in text.split("\n") if "#" in line]


def test_saving_changes_only_what_was_edited(op, tmp_path):
    (path := tmp_path / "plan.toml").write_text(PLAN, newline="\r\n", encoding="utf-8-sig")
    op.w.commands.open(path)
    op.type(DURATION, "2.5 ms")
    op.type(("stage", 0, "centres"), "3 kHz, 5 kHz")
    op.type(("stage", 0, "orders"), "0,1")
    assert op.w.windowTitle().startswith("plan.toml*")
    op.press("Save")
    assert path.read_text() == PLAN.replace('"2 ms"', '"2.5 ms"').replace(
        '{ start = "4 kHz", stop = "10 kHz", count = 4 }', '["3 kHz", "5 kHz"]\norders = [0, 1]'
    )
    assert not op.w.editor.modified


def test_an_error_shows_at_its_field_and_refuses_the_run(op):
    form, angle = op.w.editor.form, ("stage", 0, "peak_angle")
    op.type(("stage", 0, "centres"), "4 kHz to 40 kHz, 3 points")
    op.previewed()
    assert form.errors[angle].isVisible() and "Rabi frequency" in form.errors[angle].text()
    op.bar("Run")
    op.until(lambda: "cannot run" in op.w.notices.texts.get("request", ""))
    assert not op.w.runner.turn and not op.w.runner.queue

    op.w.acts["undo"].trigger()
    op.previewed()
    assert op.w.editor.text == PLAN and not form.errors[angle].isVisible()

    op.w.editor.source.setPlainText(PLAN + "colour = 3\n")
    op.previewed()
    assert "colour: unknown key" in form.errors["inject", "dephasing", 0].text()
    op.w.editor.source.setPlainText("[[stage")
    op.previewed()
    assert "not valid TOML" in form.errors[()].text()


def test_a_german_locale_changes_no_number(op):
    QLocale.setDefault(QLocale(QLocale.Language.German))
    try:
        op.w.editor.source.setPlainText(PLAN + "\n")  # so that the fields are made under it
        op.type(DURATION, "1.5 ms")
        op.type(("stage", 0, "nw"), "2.5")
        (stage,) = parse_plan(op.w.editor.text).stage
        assert (stage.duration, stage.nw) == (1.5e-3, 2.5)
        for path, text in ((DURATION, "1,5 ms"), (("stage", 0, "centres"), "1,5 kHz, 3 kHz")):
            op.type(path, text)
            op.previewed()
            assert "decimal point" in op.w.editor.form.errors[path].text()
    finally:
        QLocale.setDefault(QLocale.system())


def test_the_preview_follows_the_typing(op):
    before = op.previewed().summary.text()
    op.type(DURATION, "3 ms")
    preview = op.previewed()
    assert preview.summary.text() != before and "ion time" in op.w.editor.verdict.text()
    in_phase = preview.waveform.chart.marks[1]
    assert in_phase.x.max() == pytest.approx(3e-3, rel=0.01)
    assert in_phase.y.max() == pytest.approx(0.5 * 8e3, rel=0.1)  # the angle times the centre
    lines = {m.name: m for m in preview.filters[0].chart.marks if isinstance(m, Line)}
    assert lines["Filter"].x[lines["Filter"].y.argmax()] == pytest.approx(8e3, rel=0.01)
    assert lines["Injected"].y.max() == pytest.approx(300, rel=0.01)
    assert preview.signals.chart.marks[0].y.argmax() in (1, 2)


def test_every_kind_has_every_key_in_the_form_with_its_help(op):
    form = op.w.editor.form
    for family, path in ((Stage, ("stage", 0)), (Shape, ("inject", "dephasing", 0))):
        tag, kinds = FAMILIES[family]
        for name, kind in kinds.items():
            op.choose(form.fields[*path, tag], name)
            keys = keys_of(kind, "dephasing" if family is Shape else None)
            for key in keys:
                op.field(*path, key.name)
            assert {p[-1] for p in form.fields if p[:-1] == path} == {tag, *(k.name for k in keys)}
            for key in keys:
                words = form.fields[*path, key.name].accessibleDescription()
                assert key.param.help in words and key.unit in words and key.limits in words
                assert key.name in form.fields[*path, key.name].toolTip()


def test_a_control_that_is_registered_later_can_be_typed_in_and_run(launch, monkeypatch):
    @dataclass(frozen=True, kw_only=True)
    class Doubled(Stage):
        pairs: Annotated[int, Param("Pairs of pulses", at_least=1)]

        def controls(self, drive):
            return [cpmg(2 * self.pairs, self.duration, drive, None, "pairs")]

    monkeypatch.setitem(KINDS, "doubled", Doubled)
    op = launch()
    op.choose(op.w.editor.form.fields["stage", 0, "control"], "doubled")
    op.type(("stage", 0, "pairs"), "7")
    assert op.run().plan.stage == (Doubled(duration=2e-3, pairs=7),)


def test_tables_are_added_and_removed_with_the_comments_left_in_place(op):
    fields = lambda: op.w.editor.form.fields  # noqa: E731
    op.click(fields()["stage", 1])
    op.type(("stage", 1, "duration"), "4 ms")
    op.click(fields()["stage", 0])
    op.click(fields()["inject", "amplitude", 0])
    for name, text in (("height", "1e-7 /Hz"), ("low", "0 Hz"), ("high", "9 kHz")):
        op.type(("inject", "amplitude", 0, name), text)
    plan = parse_plan(op.w.editor.text)
    assert [stage.duration for stage in plan.stage] == [4e-3]
    assert plan.inject.amplitude[0].height == 1e-7
    assert "\n\n# Engineered noise.\n[[inject.dephasing]]" in op.w.editor.text


@pytest.mark.parametrize("name", PLANS)
def test_each_edit_of_an_example_changes_that_key_alone(name):
    text = examples.text(name)
    stages = len(tomllib.loads(text)["stage"])
    sweep = {"start": "1 Hz", "stop": "2 Hz", "count": 2}
    for path, value in (
        (("seed",), 9),
        (("title",), None),
        (("measure", "echoes"), False),
        (("stage", 0, "centres"), sweep),
        (("stage", stages), {"control": "ramsey", "centres": sweep}),
        (("stage", stages - 1), None),
        (("analysis", "estimator"), "nnls"),
        (("refine",), {}),
    ):
        expected = tomllib.loads(text)
        expected.setdefault("analysis", {})
        parent = document.value_at(expected, path[:-1])
        if value is None:
            del parent[path[-1]]
        elif path[-1] == stages:
            parent.append(value)
        else:
            parent[path[-1]] = value
        edited = document.with_value(text, path, value)
        assert {"analysis": {}, "stage": []} | tomllib.loads(edited) == expected
        if value not in (None, {}):
            assert comments(edited) == comments(text)


@pytest.mark.parametrize("name", PLANS)
def test_a_fields_text_reads_back_as_the_same_value(name):
    for stage in tomllib.loads(examples.text(name))["stage"]:
        for key in keys_of(KINDS[stage["control"]]):
            if key.name in stage:
                value = stage[key.name]  # one number stands for a list of one
                assert spelling.typed(spelling.shown(value), key) in (value, [value])


def test_a_plan_saved_elsewhere_still_finds_its_table(op, tmp_path):
    (op.w.editor.folder / "psd.csv").write_text("frequency,psd\n1000,5\n9000,7\n")
    text = PLAN + '\n[[inject.dephasing]]\nshape = "table"\nfile = "psd.csv"\n'
    op.w.editor.source.setPlainText(text)
    op.w.acts["save as"].trigger()
    op.give_path(tmp_path / "moved")
    plan = load_plan(tmp_path / "moved.toml")
    assert plan.inject.dephasing[1].file.rows == ((1000, 5), (9000, 7))
    # Without the file, a run's plan still opens, with the table that the run holds.
    assert parse_plan(document.text_of(plan, tmp_path / "nowhere")) == plan
    assert parse_plan(fine_scan(plan, 2e3, 3e3)).inject == plan.inject


@pytest.mark.parametrize("name", PLANS)
def test_a_fine_scan_of_any_example_covers_the_band(name):
    fine: Plan = parse_plan(fine_scan(parse_plan(examples.text(name)), -5.0, 1234.5))
    (stage,) = fine.stage
    assert (stage.centres[0], stage.centres[-1]) == (0, 1200)
    assert 1200 / (len(stage.centres) - 1) <= stage.nw / stage.duration
    assert len(stage.centres) <= 25


def test_unsaved_edits_are_not_lost_silently(launch, tmp_path):
    op = launch()
    op.type(("title",), "Mine")
    next(a for a in op.w.examples.actions() if a.text() == "mixed").trigger()
    op.answer("Cancel")
    assert "Mine" in op.w.editor.text

    op.w.closing.interrupt()  # as a signal does: nobody is there to ask
    op.until(lambda: not op.w.isVisible())
    op = launch()
    op.press("Restore")
    assert "Mine" in op.w.editor.text

    (tmp_path / "mine.toml").write_text("# another plan")
    op.w.close()
    op.answer("Save")
    op.give_path(tmp_path / "mine.toml")
    assert op.w.isVisible() and (tmp_path / "mine.toml").read_text() == "# another plan"
    op.answer("Replace")
    op.until(lambda: not op.w.isVisible())
    assert load_plan(tmp_path / "mine.toml").title == "Mine"
    assert not op.w.settings.contains("draft")
