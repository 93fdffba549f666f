"""The window: a thin view on `rigctl.api`. Importing this much needs no Qt.

`tasks` loads and tunes the ion, `plans` edits and previews a plan,
`running` queues it on a rig, and `results` follows the run file.
"""

from pathlib import Path

from rigctl.gui.system import require_qt


def launch(file: Path | None = None, rig: str | None = None) -> int:
    """Open the window on a plan or a run, and return the exit status once it has closed."""
    require_qt()
    from rigctl.gui.app import main

    return main(file, rig)
