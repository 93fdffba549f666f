"""What a spectrum means: coherence times, gate errors, a fit, its lines and its flags."""

import html
from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from pathlib import Path

from PyQt6.QtGui import QHideEvent, QShowEvent
from PyQt6.QtWidgets import QTextEdit

from rigctl.analysis.estimate import Estimate
from rigctl.analysis.meaning.predictions import Prediction
from rigctl.analysis.meaning.survey import SurveyResult
from rigctl.api.interpreting import Interpreter, PowerLawFit
from rigctl.api.snapshot import Snapshot
from rigctl.errors import InputError
from rigctl.gui.background import Worker, explain
from rigctl.gui.results.follower import Follower
from rigctl.report.wide import line_sentences


class MeaningTab(QTextEdit):
    """It works only while it is in sight, and then has its fit drawn on the plot."""

    def __init__(self, follower: Follower) -> None:
        super().__init__()
        self.setReadOnly(True)
        self.setTabChangesFocus(True)
        self._follower, self._worker = follower, Worker(self)
        self._asked: object = None  # what was last worked out
        self._worked_out = ""
        follower.updated.connect(self._refresh)
        follower.retargeted.connect(self._refresh)

    def showEvent(self, event: QShowEvent | None) -> None:
        self._refresh()

    def hideEvent(self, event: QHideEvent | None) -> None:
        self._worker.forget()
        self._asked = None
        self._draw(None)

    def _refresh(self) -> None:
        follower = self._follower
        if not (run := follower.snapshot) or not self.isVisible():
            self._worker.forget()
            self._asked, self._worked_out = None, ""
            self.clear()
            return
        result = run.result if isinstance(run.result, Estimate) else None
        asked = run.path, result and (result.estimator, result.psd.tobytes())
        if asked != self._asked and not self._worker.busy:
            self._asked = asked
            self._worked_out = (self._worked_out or "<p>Working it out…</p>") if result else ""
            if result:
                self._worker.call(partial(_work_out, result, run.path), self._take, self._fail)
        self._write(run)

    def _take(self, outcome: tuple[str, PowerLawFit | None]) -> None:
        self._worked_out = outcome[0]
        self._draw(outcome[1])
        self._refresh()

    def _fail(self, error: BaseException) -> None:
        self._take((_section("Nothing could be worked out", [explain(error)]), None))

    def _draw(self, model: PowerLawFit | None) -> None:
        if model is not self._follower.extras.model:
            self._follower.present(replace(self._follower.extras, model=model))

    def _write(self, run: Snapshot) -> None:
        bar = self.verticalScrollBar()
        place = bar.value() if bar else 0
        self.setHtml(_section("Remarks and flags", run.remarks) + self._worked_out)
        if bar:
            bar.setValue(place)


def _section(title: str, lines: Iterable[str]) -> str:
    paragraphs = "".join(
        f"<p style='margin: 3px 0'>{html.escape(line).replace('+-', '±')}</p>" for line in lines
    )
    return f"<h4 style='margin: 8px 0 0'>{title}</h4>{paragraphs}" if paragraphs else ""


def _work_out(estimate: Estimate, path: Path) -> tuple[str, PowerLawFit | None]:
    from rigctl.report.interpretation import model_text, prediction_cells  # with Matplotlib

    def sentence(prediction: Prediction) -> str:
        name, value, error, unmeasured, flagged = prediction_cells(prediction)
        shows = prediction.unmeasured > 0.005  # as a whole per cent
        caveats = [f"{unmeasured} of its noise is unmeasured"] if shows else []
        caveats += [f"{flagged} is flagged"] * bool(flagged)
        text = f"{name}: {value} ± {error}" if error else f"{name}: {value}"
        return f"{text} ({', '.join(caveats)})" if caveats else text

    interpreter = Interpreter(estimate, path)
    # A survey predicts these two itself, for the very decays that it measures.
    is_said = isinstance(estimate, SurveyResult) and bool(estimate.times)
    try:
        predicted = list(map(sentence, interpreter.predict(with_ramsey_and_echo=not is_said)))
    except InputError as error:
        predicted = [f"Nothing: {error}."]
    try:
        model = interpreter.fit("dephasing")
        fitted = model_text(model, "dephasing").splitlines()
    except InputError as error:
        model, fitted = None, [f"None: {error}."]
    parts = (
        ("Narrow lines", line_sentences(estimate)),
        ("Predicted", predicted),
        ("Fit to the dephasing", fitted),
    )
    return "".join(_section(*part) for part in parts), model
