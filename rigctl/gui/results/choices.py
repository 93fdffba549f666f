"""The choices of how a run is estimated and drawn."""

from dataclasses import replace
from typing import Any

from PyQt6.QtWidgets import QCheckBox, QLineEdit, QWidget

from rigctl.analysis.estimate import Estimate
from rigctl.analysis.estimators import ESTIMATORS
from rigctl.api.snapshot import Snapshot
from rigctl.errors import InputError
from rigctl.gui import words
from rigctl.gui.layouts import column, holding, row
from rigctl.gui.plans.fields import show_error
from rigctl.gui.results.follower import Follower
from rigctl.gui.widgets import Act, DropDown, button, error_label, label, literal
from rigctl.model.kind import kind_name
from rigctl.report.conversions import Conversion
from rigctl.units import positive

# What each asks for, with its unit and what an empty field shows.
_UNITS = {
    "Frequency noise": None,
    "Phase noise": ("Carrier", "Hz", "carrier: the qubit's"),
    "Field noise": ("Sensitivity", "Hz/T", "such as 1.4 MHz/G"),
}


class ViewChoices(QWidget):
    def __init__(self, follower: Follower, overlay: Act) -> None:
        super().__init__()
        self._follower = follower
        self.units, self.scale, self.error = DropDown(_UNITS), QLineEdit(), error_label()
        self.units.setAccessibleName("Units")
        self.scale.setFixedWidth(22 * self.fontMetrics().averageCharWidth())
        self.estimator = DropDown(ESTIMATORS, words.choice)
        self.estimator.setToolTip("analysis.estimator: the way from the counts to the spectrum")
        self.corrections = self._switch("Corrections", "corrections", "Off: the paper's formula")
        self.log_x = self._switch("Log f", "log_x", "Frequency on a logarithmic axis")
        self.log_y = self._switch("Log PSD", "log_y", "PSD on a logarithmic axis")
        self.overlay = button(
            "Overlay a file…", overlay, "An analyser's spectrum, or a probe's trace"
        )
        self._estimating = holding(row(label("Estimator"), self.estimator, self.corrections))
        line = row(
            self.units, self.scale, self.log_x, self.log_y, self.overlay, None, self._estimating
        )
        self.setLayout(column(line, self.error))
        self.estimator.activated.connect(
            lambda: self._choose(estimator=self.estimator.currentData())
        )
        self.units.currentIndexChanged.connect(self._ask_for_scale)
        self.scale.editingFinished.connect(self._convert)
        self._ask_for_scale()

    def suit(self, run: Snapshot | None) -> None:
        """A kind of run that has no estimators to choose from must not inherit a choice."""
        chooses = bool(run and kind_name(run.plan) == "spectra")
        self.setVisible(bool(run and (chooses or isinstance(run.result, Estimate))))
        for part in (self._estimating, self.log_x, self.log_y):  # the others are always log-log
            part.setVisible(chooses)
        if run and chooses:
            self.estimator.setCurrentIndex(self.estimator.findData(run.estimator))
        elif (
            run
            and run.result is None
            and (self._follower.options.estimator or not self.corrections.isChecked())
        ):
            self._choose(estimator=None)
            self.corrections.setChecked(True)

    def _switch(self, text: str, option: str, tip: str) -> QCheckBox:
        box = QCheckBox(text)
        box.setToolTip(tip)
        box.setChecked(getattr(self._follower.options, option))
        box.toggled.connect(lambda on: self._choose(**{option: on}))
        return box

    def _choose(self, **options: Any) -> None:
        self._follower.choose(replace(self._follower.options, **options))

    def _ask_for_scale(self) -> None:
        asked = _UNITS[self.units.currentData()]
        self.scale.clear()
        self.scale.setVisible(bool(asked))
        if asked:
            self.scale.setAccessibleName(asked[0])
            self.scale.setToolTip(literal(asked[0]))
            self.scale.setPlaceholderText(asked[2])
        self._convert()

    def _convert(self) -> None:
        conversion, problem, text = None, "", self.scale.text().strip()
        try:
            match _UNITS[self.units.currentData()]:
                case (name, "Hz", _):
                    conversion = Conversion(positive(name, text, "Hz") if text else None)
                case (name, unit, _) if text:
                    conversion = Conversion(hz_per_tesla=positive(name, text, unit))
                case (_, _, _):
                    problem = "Type how far a field moves the qubit, and press Return."
        except InputError as error:
            problem = str(error)
        show_error(self.scale, self.error, problem)
        if conversion != self._follower.extras.conversion:
            self._follower.present(replace(self._follower.extras, conversion=conversion))
