"""Finding out whether Qt can start here. Left to itself, it aborts the process if it cannot."""

import ctypes
import os
import subprocess
import sys

from rigctl.errors import InputError
from rigctl.shadowing import import_failure

# What Qt and its X11 plugin load, and the Debian package that holds each.
PACKAGES = {
    "libEGL.so.1": "libegl1",
    "libGL.so.1": "libgl1",
    "libglib-2.0.so.0": "libglib2.0-0",
    "libdbus-1.so.3": "libdbus-1-3",
    "libfontconfig.so.1": "libfontconfig1",
    "libxkbcommon.so.0": "libxkbcommon0",
    "libxkbcommon-x11.so.0": "libxkbcommon-x11-0",
    "libX11-xcb.so.1": "libx11-xcb1",
    "libxcb-cursor.so.0": "libxcb-cursor0",
    "libxcb-icccm.so.4": "libxcb-icccm4",
    "libxcb-image.so.0": "libxcb-image0",
    "libxcb-keysyms.so.1": "libxcb-keysyms1",
    "libxcb-randr.so.0": "libxcb-randr0",
    "libxcb-render-util.so.0": "libxcb-render-util0",
    "libxcb-shape.so.0": "libxcb-shape0",
    "libxcb-sync.so.1": "libxcb-sync1",
    "libxcb-xfixes.so.0": "libxcb-xfixes0",
    "libxcb-xkb.so.1": "libxcb-xkb1",
}
_IMPORTED = "Qt is imported"
_TRIAL = (
    f"from PyQt6.QtWidgets import QApplication; print({_IMPORTED!r}, flush=True); QApplication([])"
)


def require_qt() -> None:
    """Start Qt in another process, and say what to do if that fails."""
    trial = subprocess.run(
        [sys.executable, "-c", _TRIAL], capture_output=True, text=True, errors="replace"
    )
    if not trial.returncode:
        return
    said = trial.stderr.strip().splitlines() or [f"Python ended with status {trial.returncode}"]
    # The import itself never looks for a display, and names any system library that it lacks.
    lacks_library = "cannot open shared object" in said[-1] and "libQt6" not in said[-1]
    if _IMPORTED in trial.stdout or (lacks_library and _missing_packages()):
        causes = (_causes() if sys.platform == "linux" else []) or said
    else:
        causes = [import_failure(["PyQt6"], said[-1])]
    raise InputError("\n".join(["the window cannot start", *causes]))


def _missing_packages() -> list[str]:
    return [package for library, package in PACKAGES.items() if not _loads(library)]


def _causes() -> list[str]:
    causes = []
    if missing := _missing_packages():
        causes.append(
            "Qt's system libraries are missing. On Debian or Ubuntu: "
            f"sudo apt-get install {' '.join(missing)}"
        )
    if not (os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")):
        causes.append("There is no display: use a desktop or ssh -X. Other commands need none")
    return causes


def _loads(library: str) -> bool:
    try:
        ctypes.CDLL(library)
    except OSError:
        return False
    return True
