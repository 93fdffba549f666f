"""Choosing a rig, and seeing its instruments."""

from collections.abc import Mapping
from pathlib import Path

from PyQt6.QtCore import QSettings
from PyQt6.QtGui import QAction
from PyQt6.QtWidgets import QFrame

from rigctl import examples
from rigctl.api.outputs import InstrumentStatus
from rigctl.errors import InputError
from rigctl.gui.asking import pick
from rigctl.gui.layouts import column, holding, row
from rigctl.gui.notices import Notices
from rigctl.gui.running.runner import Runner
from rigctl.gui.widgets import DropDown, button, label, literal, set_look
from rigctl.model.rig import Rig, load_rig
from rigctl.model.roles import OUTPUTS, RoleName

_ROLES: tuple[RoleName, ...] = ("source", "noise", "counter")
_RECENT = 6
PACES = {"Full speed": None, "1000 ×": 1000.0, "100 ×": 100.0, "10 ×": 10.0, "Real time": 1.0}


class RigChoice(DropDown):
    """This offers the built-in rigs, and the files that were used lately.

    A file is read again when chosen.
    """

    def __init__(self, runner: Runner, notices: Notices, settings: QSettings) -> None:
        super().__init__()
        self._runner, self._notices, self._settings = runner, notices, settings
        self.chosen = ""
        self.setSizeAdjustPolicy(self.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
        self.setMinimumContentsLength(10)
        self.activated.connect(lambda index: self._activated(self.itemData(index)))

    def choose(self, name: str) -> bool:
        """Say whether it was taken."""
        try:
            if self._runner.occupied:
                raise InputError("The rig is in use. Stop what is running, then choose another")
            if self._runner.alarm:
                raise InputError("See to this rig's outputs before you choose another")
            rig = load_rig(name)
        except InputError as error:
            self._notices.complain(error)
            return False
        if name not in examples.BUILT_IN_RIGS:
            name = str(Path(name).expanduser().absolute())
            self._settings.setValue("rigs", list(dict.fromkeys([name, *self._recent()]))[:_RECENT])
        self.chosen = name
        self.clear()
        for known in (*examples.BUILT_IN_RIGS, *self._recent()):
            self.addItem(Path(known).name, known)
        self.addItem("From a file…", "")
        self.setCurrentIndex(self.findData(name))
        self.setToolTip(literal(name))
        self._settings.setValue("rig", name)
        self._settings.sync()
        self._runner.use(rig)
        return True

    def _recent(self) -> list[str]:
        return self._settings.value("rigs", [], list)

    def _activated(self, name: str) -> None:
        self.setCurrentIndex(self.findData(self.chosen))  # until the other has loaded
        if name:
            self.choose(name)
        else:
            pick(self, "Open a rig", Path.cwd(), lambda p: self.choose(str(p)), "Rigs (*.toml)")


class RigPanel(QFrame):
    def __init__(self, runner: Runner, actions: Mapping[str, QAction]) -> None:
        super().__init__()
        self._runner = runner
        self._rig: Rig | None = None
        self._headings = {role: label(look="heading") for role in _ROLES}
        self.details = {role: label(wrap=True) for role in _ROLES}
        self._when = label(look="muted")
        self._again = button("Check", runner.look, "Ask each instrument again", "flat")
        self.pace = DropDown()
        self.pace.setToolTip("How much faster than a real ion the simulated one runs")
        self.pace.currentIndexChanged.connect(lambda: runner.set_speed(self.pace.currentData()))
        self._pacing = holding(row(label("Pace of the simulation"), None, self.pace))

        self.setProperty("look", "card")
        self.setLayout(lines := column(margin=8))
        lines.setSpacing(1)
        for role in _ROLES:
            lines.addWidget(self._headings[role])
            lines.addWidget(self.details[role])
            lines.addSpacing(4)
        doctor = actions["doctor"]
        check = button(doctor.text(), doctor.trigger, doctor.statusTip())
        lines.addLayout(row(self._when, None, self._again, check))
        lines.addWidget(self._pacing)
        runner.changed.connect(self._refresh)

    def _refresh(self) -> None:
        runner, seen = self._runner, self._runner.statuses()
        if runner.rig is not self._rig:
            self._rig = runner.rig
            self._offer_paces(runner.speed)
        for role in _ROLES:
            status = seen.get(role)
            self._headings[role].setText(f"{role.capitalize()}{_state(role, status)}")
            self.details[role].setText(_identity(status))
            self.details[role].setToolTip(literal(_particulars(runner.rig, role, status)))
            set_look(self.details[role], "bad" if status and status.fault else "muted")
        when = f"As of {runner.seen_at:%H:%M:%S}" if runner.seen_at else "Asking…"
        self._when.setText("In use" if runner.turn else when)
        self._again.setEnabled(not runner.occupied)

    def _offer_paces(self, speed: float | None) -> None:
        unlisted = {} if speed in PACES.values() else {f"{speed:g} ×": speed}
        paces = PACES | unlisted
        self.pace.clear()
        for name, value in paces.items():
            self.pace.addItem(name, value)
        self.pace.setCurrentIndex(list(paces.values()).index(speed))
        self._pacing.setVisible(self._runner.rig.in_process)


def _state(role: RoleName, status: InstrumentStatus | None) -> str:
    if not status or not (status.identity or status.fault):
        return ""
    if status.fault:
        return " · not reached"
    if role not in OUTPUTS:
        return " · connected"
    return " · output " + {True: "ON", False: "off", None: "unknown"}[status.on]


def _identity(status: InstrumentStatus | None) -> str:
    if not status:
        return "This rig has none"
    who = status.identity
    return status.fault or (f"{who.model}, serial {who.serial}" if who else "…")


def _particulars(rig: Rig, role: RoleName, status: InstrumentStatus | None) -> str:
    lines = [getattr(rig, role).address or "No address"]
    if status and (who := status.identity):
        lines += [f"{who.maker} {who.model}", f"Firmware {who.firmware}"]
        lines += [f"Options {', '.join(who.options)}"] if who.options else []
    return "\n".join(lines)
