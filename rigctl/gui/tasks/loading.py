"""Loading an ion: live photon counts, and a signal for the oscilloscope."""

import time
from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from PyQt6.QtWidgets import QWidget

from rigctl.api.rigs import Output, Photons, Watch, output_for
from rigctl.gui.layouts import card, column, holding, scrolling, side_by_side
from rigctl.gui.plans.quick_form import QuickForm
from rigctl.gui.plot import Plot
from rigctl.gui.qt import Signal
from rigctl.gui.running.claiming import claim
from rigctl.gui.running.jobs import Job, JobContext
from rigctl.gui.running.rig_panel import RigPanel
from rigctl.gui.running.runner import Runner
from rigctl.gui.widgets import button, label
from rigctl.model.chart import Chart, Line, Mark, Rule
from rigctl.model.rig import Rig
from rigctl.report.health import PHOTONS, histogram_line
from rigctl.schema.parsing import from_document
from rigctl.text import span
from sequences.declare import si

_TRACE_BLOCKS, _HISTOGRAM_BLOCKS = 300, 25  # about a minute, and five seconds
_TRACE = "Photons in a shot"
_MOST_BINS = 2000


class LoadingPage(QWidget):
    _counted = Signal(Photons)

    def __init__(self, runner: Runner, rig_panel: RigPanel) -> None:
        super().__init__()
        self._runner, self._rig = runner, runner.rig
        self.blocks: deque[Photons] = deque(maxlen=_TRACE_BLOCKS)
        self._watching: Job | None = None
        self._playing: Job | None = None
        self._off_at = 0.0
        self.watch_form = QuickForm(
            runner, Watch, {"time": "10 min"}, [("light",), ("time",)], _watch
        )
        paths: list[Any] = [("pulse",), ("amplitude",), ("time",)]
        self.output_form = QuickForm(
            runner, Output, {"amplitude": "100 %", "time": "30 s"}, paths, _output
        )
        self.watch = button("", self._toggle_watch, look="primary")
        self.play = button("", self._toggle_output)
        self.watch_form.entered.connect(self.watch.click)
        self.reading = label(look="reading", wrap=True)
        self.trace, self.histogram = Plot(), Plot()
        scope = card("For the oscilloscope", self.output_form, self.play)
        left = column(card("Photon counts", self.watch_form, self.watch), rig_panel, scope, None)
        right = column(self.reading, (self.trace, 1), (self.histogram, 1))
        self.setLayout(column(side_by_side(scrolling(left), holding(right), (3, 7))))
        self._counted.connect(self._add)
        runner.changed.connect(self._refresh)
        self._draw()

    def _is_on(self, job: Job | None) -> bool:
        return bool(job) and (self._runner.job is job or job in self._runner.queue)

    def _end(self, job: Job | None) -> None:
        self._runner.stop() if self._runner.job is job else self._runner.withdraw(job)

    def _toggle_watch(self) -> None:
        def start(watch: Watch) -> None:
            def work(turn: JobContext) -> None:
                turn.watch_photons(turn.rig, watch, time.time_ns(), self._counted.emit)

            self.blocks.clear()
            self._watching = Job("Counting photons", work, holds_queue=True, gives_way=True)
            claim(self, self._runner, self._watching)

        self._end(self._watching) if self._is_on(self._watching) else self.watch_form.submit(start)

    def _toggle_output(self) -> None:
        def start(output: Output) -> None:
            def work(turn: JobContext) -> None:
                self._off_at = time.monotonic() + output.time
                turn.play(turn.rig, output)

            self._playing = Job(_what(output), work, holds_queue=True, gives_way=True)
            claim(self, self._runner, self._playing)

        self._end(self._playing) if self._is_on(self._playing) else self.output_form.submit(start)

    def _refresh(self) -> None:
        if self._runner.rig is not self._rig:  # one rig's counts must not pass for another's
            self._rig = self._runner.rig
            self.blocks.clear()
            self._draw()
        live, left_s = self._is_on(self._watching), round(self._off_at - time.monotonic())
        self.watch.setText("Stop counting" if live else "Count photons")
        left = f" ({span(left_s)} left)" if self._runner.job is self._playing and left_s > 0 else ""
        self.play.setText(f"Switch it off{left}" if self._is_on(self._playing) else "Switch it on")
        reading = _reading(list(self.blocks)[-5:]) if self.blocks else "Not counting"
        stale = self.blocks and (not live or self._runner.trouble)
        self.reading.setText(f"Not counting. Last seen: {reading}" if stale else reading)

    def _add(self, photons: Photons) -> None:
        self.blocks.append(photons)
        self._draw()

    def _draw(self) -> None:
        self.trace.draw(_trace(list(self.blocks)), after_ms=1)
        self.histogram.draw(_histogram(list(self.blocks)[-_HISTOGRAM_BLOCKS:]), after_ms=60)


def _watch(document: Mapping[str, Any], rig: Rig) -> tuple[Watch, str]:
    watch = from_document(Watch, document, "counting", Path())
    return watch, "This turns the RF on, for a pi pulse." if watch.light == "detection" else ""


def _what(output: Output) -> str:
    return f"A pulse of {si(output.pulse, 's')}, repeated" if output.pulse else "A steady tone"


def _output(document: Mapping[str, Any], rig: Rig) -> tuple[Output, str]:
    output = output_for(document, rig)
    level_dbm = rig.source.level + 20 * np.log10(output.amplitude)
    return output, f"{_what(output)}, at {level_dbm:.1f} dBm, for {span(output.time)}."


def _series(blocks: Sequence[Photons]) -> dict[str, list[Any]]:
    if not len(blocks[-1].after_pi_pulse):
        return {"Cooling light": [block.without_pulse for block in blocks]}
    return {
        "With no pulse": [block.without_pulse for block in blocks],
        "After a pi pulse": [block.after_pi_pulse for block in blocks],
    }


def _reading(blocks: Sequence[Photons]) -> str:
    shots = {name: np.concatenate(parts) for name, parts in _series(blocks).items()}
    means = ", ".join(f"{name.lower()} {photons.mean():.2f}" for name, photons in shots.items())
    if len(shots) == 1:
        return f"{means.capitalize()} photons"
    dark, bright = (np.mean(photons >= blocks[-1].threshold) for photons in shots.values())
    return f"{'An ion answers' if bright - dark > 0.5 else 'No ion answers'}: {means} photons"


def _trace(blocks: Sequence[Photons]) -> Chart:
    if not blocks:
        return Chart(_TRACE, empty="Press Count photons to watch the ion, block by block.")
    times = np.array([block.time for block in blocks])
    lines = [
        Line(times, np.array([shots.mean() for shots in parts]), colour, name)
        for colour, (name, parts) in enumerate(_series(blocks).items())
    ]
    if len(lines) > 1:
        threshold = np.full(len(times), blocks[-1].threshold - 0.5)
        lines.append(Line(times, threshold, "muted", "Threshold"))
    top = 1.1 * max(1.0, *(line.y.max() for line in lines))
    x_span = min(times[0], times[-1] - 10), times[-1]
    return Chart(_TRACE, lines, x_unit="clock", x_span=x_span, y_span=(0, top))


def _histogram(blocks: Sequence[Photons]) -> Chart:
    if not blocks:
        return Chart(PHOTONS, empty="The last five seconds, with the threshold.")
    threshold, marks = blocks[-1].threshold, list[Mark]()
    for colour, (name, parts) in enumerate(_series(blocks).items()):
        shots = np.bincount(np.concatenate(parts).clip(max=_MOST_BINS), minlength=threshold + 2)
        marks.append(replace(histogram_line(shots, 0, colour), name=name))
    if len(marks) > 1:
        marks.append(Rule(threshold - 0.5, "text", f"Threshold: {threshold} or more is bright"))
    top = max(mark.y.max() for mark in marks if isinstance(mark, Line))
    return Chart(PHOTONS, marks, x_label="Photons", y_span=(0.7, 2 * top), log_y=True)
