"""Choosing an analyser's file to lay over a spectrum, and seeing how it was understood."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from PyQt6.QtWidgets import QDialog, QFormLayout, QLineEdit, QWidget

from rigctl.api.tables import NoiseTable, account_of, choices_of
from rigctl.gui.asking import pick
from rigctl.gui.background import Worker, explain
from rigctl.gui.layouts import column, row
from rigctl.gui.results.follower import Follower
from rigctl.gui.widgets import button, label, say
from rigctl.tables.spectra import Outside

# Each is a flag of `rigctl psd`, with an example.
_FIELDS = {
    "unit": "dBc/Hz",
    "carrier": "100 MHz",
    "sensitivity": "1.4 MHz/G",
    "columns": "1, 3",
    "trace": "2",
    "rate": "1 kHz",
}


class OutsideDialog(QDialog):
    def __init__(self, parent: QWidget, follower: Follower) -> None:
        super().__init__(parent)
        self.setWindowTitle("Overlay a file")
        self._follower, self._worker = follower, Worker(self)
        self.file, self.account = QLineEdit(), label(wrap=True)
        self.fields = {name: QLineEdit() for name in _FIELDS}
        form = QFormLayout()
        browse = partial(
            pick, self, "A spectrum or a time trace", Path.cwd(), self._take, "Any (*)"
        )
        form.addRow("File", row(self.file, button("Browse…", browse)))
        form.addRow(label("Fill in only what the file itself does not say.", "muted"))
        for name, field in self.fields.items():
            field.setPlaceholderText(f"such as {_FIELDS[name]}")
            form.addRow(name.capitalize(), field)
        self.draw = button("Draw it", self._read, look="primary")
        foot = row(None, button("Take it off", partial(self._show, [])), self.draw)
        self.setLayout(column(form, self.account, None, foot, margin=10))
        self.resize(520, 380)
        for line in (self.file, *self.fields.values()):
            line.returnPressed.connect(self._read)

    def _take(self, path: Path) -> None:
        self.file.setText(str(path))
        self._read()

    def _read(self) -> None:
        if run := self._follower.snapshot:
            texts = {name: field.text().strip() for name, field in self.fields.items()}
            given: dict[str, Any] = {name: text for name, text in texts.items() if text}
            given["columns"] = [*filter(None, map(str.strip, texts["columns"].split(",")))]
            path = Path(self.file.text().strip())

            def work() -> list[Outside]:
                return NoiseTable(path.expanduser(), choices_of(**given)).for_qubit(run.qubit_hz)

            say(self.account, "Reading…", "muted")
            self._worker.call(work, self._show, self._refuse)

    def _show(self, spectra: list[Outside]) -> None:
        self._follower.present(replace(self._follower.extras, outside=tuple(spectra)))
        say(self.account, "\n".join(account_of(spectra)))

    def _refuse(self, error: BaseException) -> None:
        self._show([])
        say(self.account, explain(error), "bad")
