"""Questions and dialogs. None is modal, which would put the Outputs off button out of reach."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Literal

from PyQt6.QtCore import Qt
from PyQt6.QtWidgets import QDialog, QFileDialog, QMessageBox, QWidget

from rigctl.gui.widgets import Act, button


def bring_up(dialog: QDialog) -> None:
    dialog.show()
    dialog.raise_()
    dialog.activateWindow()


def ask(parent: QWidget, question: str, answers: Mapping[str, Act]) -> None:
    """Cancel is always offered too, and is the default. With no answers, it only tells."""
    icon = QMessageBox.Icon.Question if answers else QMessageBox.Icon.NoIcon
    box = QMessageBox(icon, "rigctl", question, parent=parent)
    box.setTextFormat(Qt.TextFormat.PlainText)
    box.setOption(QMessageBox.Option.DontUseNativeDialog)
    for text, act in answers.items():
        box.addButton(button(text, act), QMessageBox.ButtonRole.AcceptRole)
    buttons = QMessageBox.StandardButton
    box.setDefaultButton(box.addButton(buttons.Cancel if answers else buttons.Close))
    _show_alone(box, parent)


def pick(
    parent: QWidget,
    title: str,
    start: Path,
    then: Callable[[Path], object],
    kinds: str = "",
    mode: Literal["open", "save", "folder"] = "open",
) -> None:
    """Ask for a path. A name to save under takes the suffix of `start` if it has none."""
    dialog = QFileDialog(parent, title)
    option = QFileDialog.Option
    dialog.setOptions(option.DontUseNativeDialog | option.DontConfirmOverwrite)
    dialog.setDirectory(str(start.parent if mode == "save" else start))
    if mode == "folder":
        dialog.setFileMode(QFileDialog.FileMode.Directory)
        dialog.setOption(QFileDialog.Option.ShowDirsOnly)
    else:
        dialog.setNameFilters([kinds, "All files (*)"])
    if mode == "save":
        dialog.setAcceptMode(QFileDialog.AcceptMode.AcceptSave)
        dialog.setDefaultSuffix(start.suffix)
        dialog.selectFile(start.name)

    def picked(name: str) -> None:
        path = Path(name)
        if mode == "save" and path.exists():
            ask(parent, f"{path.name} exists. Replace it?", {"Replace": lambda: then(path)})
        else:
            then(path)

    dialog.fileSelected.connect(picked)
    _show_alone(dialog, parent)


def _show_alone(dialog: QDialog, parent: QWidget) -> None:
    """It takes the place of any unanswered one of its kind."""
    for other in parent.findChildren(type(dialog)):
        if other is not dialog and other.isVisible():
            other.hide()
            other.deleteLater()
    dialog.setWindowModality(Qt.WindowModality.NonModal)
    dialog.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
    dialog.show()
