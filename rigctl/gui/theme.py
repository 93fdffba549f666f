"""The light and the dark theme."""

import re
import time
from dataclasses import dataclass
from functools import partial

from PyQt6 import sip
from PyQt6.QtCore import Qt, QTimer
from PyQt6.QtGui import QColor, QPalette
from PyQt6.QtWidgets import QApplication, QToolTip, QWidget


@dataclass(frozen=True)
class Theme:
    window: str
    base: str
    border: str
    text: str
    muted: str
    accent: str
    bad: str
    tints: tuple[str, str, str]  # behind a note, a warning and a fault
    series: tuple[str, ...]  # Okabe and Ito's colours, which the colour-blind can tell apart


THEMES = {
    "light": Theme(
        window="#F1F3F5",
        base="#FFFFFF",
        border="#CFD4DA",
        text="#1C2128",
        muted="#5C6672",
        accent="#0072B2",
        bad="#B3261E",
        tints=("#DDECF7", "#FCEFCB", "#FBDEDB"),
        series=("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9"),
    ),
    "dark": Theme(
        window="#23272E",
        base="#181B20",
        border="#3E4550",
        text="#E4E7EB",
        muted="#9AA4B0",
        accent="#1F7FBD",
        bad="#FF8F85",
        tints=("#1C384C", "#4A3C14", "#55231F"),
        series=("#56B4E9", "#E69F00", "#2BC29A", "#CC79A7", "#F0E442", "#D55E00"),
    ),
}
_SLICE_S = 0.015
_RED, _AMBER, _VIOLET = "#C4261D", "#F5B301", "#6B4FBB"


def current() -> Theme:
    return THEMES["dark" if QApplication.palette().window().color().lightness() < 128 else "light"]


def system_is_dark() -> bool:
    hints = QApplication.styleHints()
    return hints is not None and hints.colorScheme() == Qt.ColorScheme.Dark


def apply(name: str, window: QWidget) -> None:
    """Both themes are in one style sheet, since setting another would hold up the window."""
    app: object = QApplication.instance()
    assert isinstance(app, QApplication)
    if not app.styleSheet():
        app.setStyle("Fusion")  # the one style that follows a palette on every system
        app.setStyleSheet("".join(_within(key, _style_sheet(THEMES[key])) for key in THEMES))
    window.setProperty("theme", name)
    app.setPalette(_palette(THEMES[name]))
    QToolTip.setPalette(app.palette())
    _restyle(sorted(window.findChildren(QWidget), key=QWidget.isVisible))


def _within(name: str, sheet: str) -> str:
    """Make each selector hold only inside a window of this theme."""
    return re.sub(r"(?:(?<=[},])|^)(\s*)(?=Q)", rf"\1QMainWindow[theme={name}] ", sheet)


def _restyle(widgets: list[QWidget]) -> None:
    """Take them from the end, a few at a time."""
    until = time.monotonic() + _SLICE_S
    while widgets and time.monotonic() < until:
        if not sip.isdeleted(widget := widgets.pop()) and (style := widget.style()):
            style.unpolish(widget)
            style.polish(widget)
            QWidget.update(widget)
    if widgets:
        QTimer.singleShot(0, partial(_restyle, widgets))


def _palette(theme: Theme) -> QPalette:
    role, palette = QPalette.ColorRole, QPalette(QColor(theme.window))
    texts = (role.WindowText, role.Text, role.ButtonText, role.ToolTipText)
    for roles, colour in (
        (texts, theme.text),
        ((role.Base, role.ToolTipBase), theme.base),
        ((role.AlternateBase,), theme.window),
        ((role.Highlight, role.Link), theme.accent),
        ((role.HighlightedText,), "white"),
    ):
        for part in roles:
            palette.setColor(part, QColor(colour))
    faded = QColor(theme.muted)
    faded.setAlpha(150)
    palette.setColor(role.PlaceholderText, faded)
    for part in texts:
        palette.setColor(QPalette.ColorGroup.Disabled, part, faded)
    return palette


def _style_sheet(t: Theme) -> str:
    """A widget's `look` property chooses among these."""
    note, warning, fault = t.tints
    return f"""
    QSplitter::handle {{ background: {t.window}; }}
    QSplitter::handle:hover {{ background: {t.border}; }}
    QTabBar[look=tasks] {{ font-weight: bold; }}
    QTabBar::tab:selected:focus {{ background: {note}; }}
    QFrame[look=card]:focus {{ border-color: {t.accent}; }}
    QLabel[look=reading] {{ font-size: 14pt; }}
    QTabWidget::pane {{ border: none; }}
    QTabBar {{ qproperty-drawBase: 0; }}
    QTabBar::tab {{ padding: 5px 10px; color: {t.muted}; border-bottom: 2px solid transparent; }}
    QTabBar::tab:selected {{ color: {t.text}; border-bottom: 2px solid {t.accent}; }}
    QPushButton {{ background: {t.base}; border: 1px solid {t.border}; border-radius: 4px;
        padding: 4px 10px; }}
    QPushButton:hover, QPushButton:focus {{ border-color: {t.accent}; }}
    QPushButton:pressed {{ background: {note}; }}
    QPushButton:disabled {{ background: {t.window}; }}
    QPushButton::menu-indicator {{ width: 0; }}
    QPushButton[look=primary]:enabled {{ background: {t.accent}; border-color: {t.accent};
        color: white; }}
    QPushButton[look=primary]:focus, QPushButton[look=off]:focus {{ border-color: {t.text}; }}
    QPushButton[look=off] {{ background: {_RED}; border-color: {_RED}; color: white;
        font-weight: bold; padding: 7px 16px; }}
    QPushButton[look=off]:pressed {{ background: #801812; }}
    QPushButton[look=flat] {{ background: none; border-color: transparent; padding: 2px 5px;
        color: {t.muted}; }}
    QPushButton[look=fold] {{ background: none; border-color: transparent; padding: 2px 0;
        font-weight: bold; text-align: left; }}
    QPushButton[look=flat]:hover, QPushButton[look=flat]:focus, QPushButton[look=fold]:focus {{
        border-color: {t.accent}; }}
    QLineEdit {{ background: {t.base}; border: 1px solid {t.border}; border-radius: 3px;
        padding: 2px 3px; }}
    QLineEdit:focus {{ border-color: {t.accent}; }}
    QLineEdit[look=bad] {{ border-color: {t.bad}; background: {fault}; }}
    QCheckBox::indicator:unchecked, QTreeView::indicator:unchecked {{ width: 11px; height: 11px;
        background: {t.base}; border: 1px solid {t.text}; border-radius: 2px; }}
    QProgressBar {{ background: {t.border}; border: none; border-radius: 3px; max-height: 6px; }}
    QProgressBar::chunk {{ background: {t.accent}; border-radius: 3px; }}
    QPlainTextEdit, QTextEdit, QTreeView, QListView, QFrame[look=card] {{ background: {t.base};
        border: 1px solid {t.border}; border-radius: 5px; }}
    QTreeView::item, QListView::item {{ padding: 2px; }}
    QLabel[look=muted] {{ color: {t.muted}; }}
    QLabel[look=bad] {{ color: {t.bad}; }}
    QLabel[look=heading] {{ font-weight: bold; }}
    QLabel[look=dark], QLabel[look=lit], QLabel[look=simulated], QLabel[look=real] {{
        border-radius: 4px; padding: 4px 8px; font-weight: bold; }}
    QLabel[look=dark] {{ color: {t.muted}; }}
    QLabel[look=lit] {{ background: {_AMBER}; color: black; }}
    QLabel[look=simulated] {{ background: {_VIOLET}; color: white; }}
    QLabel[look=real] {{ background: {t.text}; color: {t.base}; }}
    QFrame[look=note] {{ background: {note}; border-radius: 5px; }}
    QFrame[look=warning] {{ background: {warning}; border-radius: 5px; }}
    QFrame[look=fault] {{ background: {fault}; border-radius: 5px; }}
    QFrame[look=alarm] {{ background: {_RED}; border: 4px solid {_AMBER}; border-radius: 5px; }}
    QFrame[look=alarm] QLabel {{ color: white; font-size: 11pt; font-weight: bold; }}
    """
